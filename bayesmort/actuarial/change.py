"""Why a liability moved between two valuations, one cause at a time."""

import warnings

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.actuarial.dates import elapsed
from bayesmort.actuarial.valuation import Valuation
from bayesmort.demography.capital import mean_error
from bayesmort.demography.streams import Valuer
from bayesmort.forecast.long_term import with_long_term_rate
from bayesmort.forecast.projection import Projection, Variation

# What each step holds, in the order in which they are taken.
STEPS = {
    "time": "interest earned, less the payments that were expected",
    "members": "deaths, entries, exits and increases that were not as expected",
    "interest": "the change in interest rates",
    "new data": "what further deaths showed of mortality",
    "model and assumptions": "another model, table or long-term rate",
    "new data and model": "further deaths, together with another model or assumptions",
    "simulation": "chance in the draws, which more of them would shrink",
}


def analysis_of_change(old: Valuation, members: Valuation, new: Valuation, updated: Valuation | None) -> pd.DataFrame:
    """`members` is the new valuation on the old mortality; `updated`, on the old model and the new data."""
    (first, last), curve = (old.basis.date, new.basis.date), old.basis.curve
    if (years := round(last.year + elapsed(last) - first.year - elapsed(first), 9)) < 0:
        raise BayesmortError(f"old_date={first} is after the new date, {last}. Exchange the two.")
    flows, foreseen = old.by_year(years % 1 or 1), Valuer(members.streams, curve.after(years))
    opening, paid = old.over_draws(lambda q: [old.valuer.value(q), flows(q)[: int(np.ceil(years))].sum(axis=0)])
    expected = (opening - paid) / curve.discount(np.array(years))
    rolled, before = members.over_draws(lambda q: [foreseen.value(q), members.valuer.value(q)])
    changes = {"time": (expected, opening), "members": (rolled, expected), "interest": (before, rolled)}

    def on_shared_futures(valuation: Valuation, viewed_like: Valuation) -> np.ndarray:
        projection, view = valuation.basis.projection, _view(viewed_like)
        if (projection.seed, _view(valuation)) == (seed, view):
            return closing if valuation is new else valuation.values()
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            projection = projection.varied(Variation(None if projection.seed == seed else seed, view=lambda own: own))
        # A long-term rate is met by the draws' own mean, so it is laid over the new ones afresh.
        return valuation.values(projection=with_long_term_rate(projection, *view) if view[1] else projection)

    closing, seed = new.values(), old.basis.projection.seed
    after, seen = on_shared_futures(new, new), [_seen(old), _seen(new)]
    if updated is not None:
        middle = on_shared_futures(updated, updated)
    elif seen[0] == seen[1] or not all(seen):
        middle = before
    elif (assumed := _assumed(old.basis.projection)) is not None and assumed == _assumed(new.basis.projection):
        middle = after if _view(old) == _view(new) else on_shared_futures(new, old)
    else:
        middle, changes["new data and model"] = None, (after, before)
    if middle is not None:
        changes |= {"new data": (middle, before), "model and assumptions": (after, middle)}
    if (closing != after).any():
        changes["simulation"] = closing, after

    steps = pd.DataFrame({"change": {name: to.mean() - start.mean() for name, (to, start) in changes.items()}})
    steps["share"], steps["value"] = steps["change"] / opening.mean(), opening.mean() + steps["change"].cumsum()
    steps["monte_carlo_error"], steps.index.name = [_error(*pair) for pair in changes.values()], "step"
    steps.attrs.update(old_date=first.isoformat(), date=last.isoformat())
    return steps


def checked_steps(steps: pd.DataFrame) -> pd.DataFrame:
    whole = isinstance(steps, pd.DataFrame) and {"change", "share", "value", "monte_carlo_error"} <= set(steps)
    if not whole or "old_date" not in steps.attrs or not set(steps.index) <= STEPS.keys():
        raise BayesmortError("The changes must be the result of bm.explain, as it stands.")
    return steps


def _error(after: np.ndarray, before: np.ndarray) -> float:
    """Of the difference in their means: draw by draw if they pair off. One draw is a table, and has none."""
    if after.shape == before.shape:
        return mean_error(after - before)
    return float(np.linalg.norm([mean_error(own) for own in (after, before) if own.size > 1]))


def _seen(valuation: Valuation) -> list[str]:
    return [data.fingerprint() for _, data in valuation.basis.projection.observed_lives() if data.mask.any()]


def _view(valuation: Valuation) -> tuple:
    arguments = valuation.basis.projection.recipe().forecast or {}
    return arguments.get("long_term_rate"), arguments.get("convergence_years")


def _assumed(projection: Projection) -> object:
    """All that was chosen, but the long-term rate and the random numbers; None where some of it is not known."""
    recipe, free = projection.recipe(), ("seed", "paths", "chains", "draws", "long_term_rate", "convergence_years")
    calls = {
        call: {name: own for name, own in arguments.items() if name not in free}
        for call in ("fit", "book", "forecast")
        if (arguments := getattr(recipe, call)) is not None
    }
    if not recipe.fit or ... in calls.get("forecast", {}).values():
        return None
    return calls, recipe.methods, recipe.model, projection.assumptions().get("base_table_hash")

"""Why a liability moved between two valuations, one cause at a time."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.actuarial.dates import elapsed
from bayesmort.actuarial.valuation import Valuation
from bayesmort.demography.capital import mean_error
from bayesmort.demography.streams import Valuer
from bayesmort.forecast.long_term import with_long_term_rate
from bayesmort.forecast.projection import Projection, Variation

# The values (chain, draw) after a step and before it.
type Step = tuple[np.ndarray, np.ndarray]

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
# Of the error that independent posterior draws would leave in a mean, about this share is left by centred ones.
_LEFT_BY_CENTRING = 0.25
# Other futures come from seeds that are so much larger, and so many draws show what they change.
_OTHER_SEEDS, _OTHER_DRAWS = 2**33, 500


def analysis_of_change(old: Valuation, members: Valuation, new: Valuation, updated: Valuation | None) -> pd.DataFrame:
    """`members` is the new valuation on the old mortality; `updated`, on the old model and the new data."""
    changes = _changes(old, members, new, updated, 0)
    projections = (one.basis.projection for one in (old, new, updated or new))
    centred = all(one.centred or one.noise()["family"].size == 1 for one in projections)
    opening, again = changes["time"][1].mean(), _changes(old, members, new, updated, _OTHER_SEEDS) if centred else {}
    steps = pd.DataFrame({"change": {name: to.mean() - start.mean() for name, (to, start) in changes.items()}})
    steps["share"], steps["value"] = steps["change"] / opening, opening + steps["change"].cumsum()
    steps["monte_carlo_error"] = [_error(pair, again.get(name)) for name, pair in changes.items()]
    steps.attrs.update(old_date=old.basis.date.isoformat(), date=new.basis.date.isoformat())
    return steps.rename_axis("step")


def _changes(
    old: Valuation, members: Valuation, new: Valuation, updated: Valuation | None, shift: int
) -> dict[str, Step]:
    """The steps share the futures of the old forecast's seed. A `shift` of the seeds gives others, for a few draws."""

    @cache
    def on(valuation: Valuation, seed: int, viewed_like: Valuation) -> Valuation:
        projection, view, seed = valuation.basis.projection, _view(viewed_like), seed + shift
        if (projection.seed, _view(valuation)) == (seed, view):
            return valuation
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            projection = projection.varied(Variation(None if projection.seed == seed else seed, view=lambda own: own))
            # A long-term rate is met by the draws' own mean, so it is laid over the new ones afresh.
            projection = with_long_term_rate(projection, *view) if view[1] else projection
            return valuation.but(projection=projection, draws=_OTHER_DRAWS if shift else None)

    (first, last), curve, seed = (old.basis.date, new.basis.date), old.basis.curve, old.basis.projection.seed
    if (years := round(last.year + elapsed(last) - first.year - elapsed(first), 9)) < 0:
        raise BayesmortError(f"old_date={first} is after the new date, {last}. Exchange the two.")
    flows, foreseen = old.by_year(years % 1 or 1), Valuer(members.streams, curve.after(years))
    passed, values = slice(int(np.ceil(years))), cache(Valuation.values)
    opening, paid = on(old, seed, old).over_draws(lambda q: [old.valuer.value(q), flows(q)[passed].sum(axis=0)])
    expected = (opening - paid) / curve.discount(np.array(years))
    rolled, before = on(members, seed, old).over_draws(lambda q: [foreseen.value(q), members.valuer.value(q)])
    changes = {"time": (expected, opening), "members": (rolled, expected), "interest": (before, rolled)}

    after, seen = values(on(new, seed, new)), [_seen(old), _seen(new)]
    if updated is not None:
        middle = values(on(updated, seed, updated))
    elif seen[0] == seen[1] or not all(seen):
        middle = before
    elif (assumed := _assumed(old.basis.projection)) is not None and assumed == _assumed(new.basis.projection):
        middle = after if _view(old) == _view(new) else values(on(new, seed, old))
    else:
        middle, changes["new data and model"] = None, (after, before)
    if middle is not None:
        changes |= {"new data": (middle, before), "model and assumptions": (after, middle)}
    if ((closing := values(on(new, new.basis.projection.seed, new))) != after).any():
        changes["simulation"] = closing, after
    return changes


def checked_steps(steps: pd.DataFrame) -> pd.DataFrame:
    whole = isinstance(steps, pd.DataFrame) and {"change", "share", "value", "monte_carlo_error"} <= set(steps)
    if not whole or "old_date" not in steps.attrs or not set(steps.index) <= STEPS.keys():
        raise BayesmortError("The changes must be the result of bm.explain, as it stands.")
    return steps


def _error(step: Step, again: Step | None) -> float:
    """Of the step's change in the mean. Centred draws come `again` with other futures, whose error stays whole."""

    def parts(after: np.ndarray, before: np.ndarray) -> list[np.ndarray]:
        """Draw by draw if they pair off."""
        return [after - before] if step[0].shape == step[1].shape else [after, before]

    variance = 0.0
    for draws, others in zip(parts(*step), parts(*(again or step)), strict=True):
        futures = np.var(draws[:, : others.shape[1]] - others) / 2 / draws.size
        # One draw is a table, and has no error.
        posterior = max(mean_error(draws) ** 2 - futures, 0) if draws.size > 1 else 0
        variance += futures + posterior * (_LEFT_BY_CENTRING**2 if again else 1)
    return float(np.sqrt(variance))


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

"""Why a liability moved between two valuations, one cause at a time."""

import warnings

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.actuarial.portfolio import Portfolio
from bayesmort.demography.capital import mean_error
from bayesmort.demography.streams import Mortality, Valuer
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


def analysis_of_change(old: Portfolio, members: Portfolio, new: Portfolio, updated: Portfolio | None) -> pd.DataFrame:
    """`members` is the new valuation on the old mortality; `updated`, on the old model and the new data."""
    years = round(new.met.year + new.met.elapsed - old.met.year - old.met.elapsed, 9)
    if years < 0:
        raise BayesmortError(f"old_date={old.met.date} is after the new date, {new.met.date}. Exchange the two.")
    opening, paid = old.each([old.valuer.value, lambda mortality: _paid_within(old, mortality, years)])
    expected = (opening - paid) / old.met.curve.discount(np.array(years))
    foreseen = Valuer(members.scheme.liabilities.streams, old.met.curve.after(years))
    rolled, before = members.each([foreseen.value, members.valuer.value])
    changes = {"time": expected - opening, "members": rolled - expected, "interest": before - rolled}

    def on_shared_futures(portfolio: Portfolio) -> np.ndarray:
        projection, seed = portfolio.basis.projection, old.basis.projection.seed
        if projection.seed == seed:
            return closing if portfolio is new else portfolio.values()
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            projection, view = projection.varied(Variation(future_seed=seed)), _view(projection)
            # A long-term rate is met by the draws' own mean, so it is laid over the new ones afresh.
            return portfolio.but(projection=with_long_term_rate(projection, *view) if view[1] else projection).values()

    closing = new.values()
    after, between = on_shared_futures(new), updated or _between(members, new)
    if between is None:
        changes["new data and model"] = _difference(after, before)
    else:
        middle = before if between is members else after if between is new else on_shared_futures(between)
        changes |= {"new data": _difference(middle, before), "model and assumptions": _difference(after, middle)}
    if (closing != after).any():
        changes["simulation"] = closing - after

    steps = pd.DataFrame({"change": {name: own.mean() for name, own in changes.items()}}).rename_axis("step")
    steps["share"], steps["value"] = steps["change"] / opening.mean(), opening.mean() + steps["change"].cumsum()
    steps["monte_carlo_error"] = [mean_error(own) for own in changes.values()]
    steps.attrs.update(old_date=old.met.date.isoformat(), date=new.met.date.isoformat())
    return steps


def checked_steps(steps: pd.DataFrame) -> pd.DataFrame:
    whole = isinstance(steps, pd.DataFrame) and {"change", "share", "value", "monte_carlo_error"} <= set(steps)
    if not whole or "old_date" not in steps.attrs or not set(steps.index) <= STEPS.keys():
        raise BayesmortError("The changes must be the result of bm.explain, as it stands.")
    return steps


def _paid_within(portfolio: Portfolio, mortality: Mortality, years: float) -> np.ndarray:
    """The present value of the payments in so many years from now."""
    whole, part = int(years), years % 1
    paid = portfolio.valuer.by_year(mortality)[:whole].sum(axis=0) if whole else np.zeros(mortality.draws)
    if part:
        early = Valuer(portfolio.scheme.liabilities.streams, portfolio.met.curve, part)
        paid += early.by_year(mortality)[whole : whole + 1].sum(axis=0)
    return paid


def _difference(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Draw by draw if they pair off; or else the larger set, spread so that its mean has the error of both."""
    if after.shape == before.shape:
        return after - before
    larger, smaller = sorted((after, before), key=np.size, reverse=True)
    widening = np.hypot(1, np.nan_to_num(mean_error(smaller)) / (mean_error(larger) or np.inf))
    return after.mean() - before.mean() + (larger - larger.mean()) * np.nan_to_num(widening, nan=1)


def _between(members: Portfolio, new: Portfolio) -> Portfolio | None:
    """The valuation on the new data and the old assumptions, if it can be had without a refit."""
    old, now = members.basis.projection, new.basis.projection
    seen = [[data.fingerprint() for _, data in one.observed_lives() if data.mask.any()] for one in (old, now)]
    if seen[0] == seen[1] or not all(seen):
        return members
    if (assumed := _assumed(old)) is None or assumed != _assumed(now):
        return None
    if (view := _view(old)) == _view(now):
        return new
    return new.but(
        projection=with_long_term_rate(now, *view) if view[1] else now.varied(Variation(view=lambda own: own))
    )


def _view(projection: Projection) -> tuple:
    arguments = projection.recipe().forecast or {}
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

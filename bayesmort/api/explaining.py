"""This year's valuation against last year's."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from bayesmort import plots
from bayesmort._errors import BayesmortError
from bayesmort.actuarial.change import analysis_of_change, checked_steps
from bayesmort.actuarial.dates import Day
from bayesmort.actuarial.members import MemberOptions, MemberTable
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.valuation import Basis
from bayesmort.api.forecast import Forecast
from bayesmort.api.result import projection_of
from bayesmort.demography.annuities import Interest
from bayesmort.demography.kannisto import Kannisto

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def explain(
    old: Forecast,
    new: Forecast,
    members: MemberTable,
    interest: Interest = 0.03,
    *,
    date: Day | None = None,
    old_members: MemberTable | None = None,
    old_date: Day | None = None,
    old_interest: Interest | None = None,
    updated: Forecast | None = None,
    timing: str = "due",
    frequency: int = 1,
    closure: Kannisto | None = None,
    **options: Unpack[MemberOptions],
) -> pd.DataFrame:
    """Split the change in the mean of `portfolio` into time, members, interest, new data, and model and assumptions.

    Parameters
    ----------
    old, new : Forecast
        The bases of the two valuations.
    members, interest, date, timing, frequency, closure, **options
        As for the new forecast's `portfolio`.
    old_members, old_date, old_interest : optional
        Those of the old valuation, where they differed. A date needs the members as they were then.
    updated : Forecast, optional
        The old model and assumptions on the new data, as from `Fit.update`. Without it, a change in both the data and
        the model is one step, "new data and model". A change of long-term rate needs none.

    Returns
    -------
    pandas.DataFrame
        By step: the `change`, its `share` of the old value, the `value` after it, and its `monte_carlo_error`. The
        steps share their future random numbers. If the forecasts' seeds differ, a last step, "simulation", holds what
        that alone changed.
    """
    if not all(isinstance(one, Forecast) for one in (old, new, updated or new)):
        raise BayesmortError(
            "explain compares forecasts, as in bm.explain(old.forecast(30), new.forecast(30), members)."
        )
    if old_date is not None and old_members is None:
        raise BayesmortError("old_date needs the members as they were on that day. Give old_members too.")
    valued = partial(Scheme, timing=timing, frequency=frequency, **options)
    now = Basis.of(projection_of(new), interest, None, date, closure)
    opening = rolled = valued(replace(now, projection=projection_of(old)), members)
    if old_members is not None or old_interest is not None:
        curve = now.curve if old_interest is None else old_interest
        then = Basis.of(projection_of(old), curve, None, old_date or now.date, closure)
        opening = valued(then, members if old_members is None else old_members)
    between = None if updated is None else valued(replace(now, projection=projection_of(updated)), members)
    return analysis_of_change(opening, rolled, valued(now, members), between)


def plot_changes(steps: pd.DataFrame) -> "Figure":
    """Draw the result of `explain` as a waterfall."""
    return plots.waterfall(checked_steps(steps))

"""Deaths that are reported late. Time lived shortly before the extract counts by the share reported by then."""

from dataclasses import replace

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.data.records.counting import Spells
from bayesmort.data.records.study import Study
from bayesmort.data.records.times import as_day

_DAYS = 365.25
# With fewer dates than these, or more of the deaths to come, the correction would be mostly a guess.
_FEWEST_REPORTS, _LEAST_DATED, _MOST_UNREPORTED = 10, 0.5, 0.4


def share_reported(delays: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """By each whole day after a death, from the delays in days and the `longest` that each could have shown.

    This is Lynden-Bell's estimate for truncated data: of the deaths that were reported within a day, and could have
    been as late as that, so many took just that long. One is added to their number, so that no share is zero.
    """
    size = longest.max() + 1
    taking, ending = np.bincount(delays, minlength=size), np.bincount(longest, minlength=size)
    able = taking.cumsum() - ending.cumsum() + ending
    return np.append(np.cumprod((1 - taking / (able + 1))[:0:-1])[::-1], 1)


def allowing_for_delay(study: Study, observed: Spells, reported: np.ndarray) -> tuple[Spells, str]:
    """The spells with their `clock`, and a sentence on it. `reported` is when each row's day of notification ends."""
    table, kept, dead = study.table, study.kept, study.kept & observed.died
    heading = table.heading("reported")
    mend = f"Correct them, or leave them out with columns={{{heading!r}: None}} and end the study some months earlier."
    study.report(dead & (reported < observed.stop - 1 / _DAYS), "kept, though reported before the death")
    dated = dead & (reported >= observed.stop - 1 / _DAYS)
    if dated.sum() < _FEWEST_REPORTS:
        study.findings.append(f"Under {_FEWEST_REPORTS} deaths have a date in {heading!r}, too few to show the delay.")
        return observed, ""
    latest = np.unique(reported[np.isfinite(reported)])
    if (
        latest[-1] > np.append(latest[:-1], observed.stop[kept].max()).max() + 1
        and (reported == latest[-1]).sum() < _FEWEST_REPORTS
    ):
        cause = "is over a year after every other date, and would be taken for that of the extract. Correct it."
        table.refuse(reported == latest[-1], "reported", cause)
    extract = max(latest[-1], observed.stop[kept].max())
    # Old deaths may well lack the date. Recent ones that do are no fair sample of the delays.
    if dated[recent := dead & (observed.stop > extract - 2)].sum() < _LEAST_DATED * recent.sum():
        raise BayesmortError(
            f"Most of the last two years' deaths have no date in {heading!r}, or an earlier one. {mend}"
        )

    delays, longest = (
        np.rint((own - observed.stop[dated]) * _DAYS).clip(0).astype(int) for own in (reported[dated], extract)
    )
    # Days before the extract, and the time that is lost from them. The longest delay seen is taken as the longest.
    lost = np.append(0, np.cumsum(1 - share_reported(delays, longest))) / _DAYS
    days = np.arange(lost.size)
    observed = replace(observed, clock=lambda times: times + np.interp((extract - times) * _DAYS, days, lost))
    begin, stop = observed.begin[kept], observed.stop[kept]
    missing = 1 - np.sum(observed.clock(stop) - observed.clock(begin)) / np.sum(stop - begin)
    if missing > _MOST_UNREPORTED:
        raise BayesmortError(
            f"By the dates in {heading!r}, {missing:.0%} of the deaths are still to be reported, as if they were not "
            f"the days on which the deaths became known. {mend}"
        )
    return observed, (
        f"By {heading!r}, about {missing:.1%} of the deaths were not yet reported on {as_day(extract - 1e-6)}. The "
        "exposure is scaled down to match."
    )

"""The span of time for which the records hold the deaths. Time lived outside it is no exposure.

Deaths are counted by lives, whatever the weight, and set month by month against those of a standard table.
"""

import numpy as np
from scipy.special import bdtr

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.data.levels import usual_rates
from bayesmort.data.records.counting import DAY, Spells, in_years
from bayesmort.data.records.study import Study
from bayesmort.data.records.times import as_day
from bayesmort.demography.shocks import COVID_YEARS

_OVERRULE = "If the records do hold every death, pass complete=True."
_ADULT = 15
# No adults die at less than this share of the standard table; and a stretch needs so many deaths on it to tell.
_LEAST_SHARE, _FEWEST_EXPECTED = 0.15, 3
# A stretch without its deaths may still hold a few, by mistyped dates. It is found by this log likelihood ratio.
_STRAYS, _CLEAR = 0.03, 6
# Late reports are sought in the last so many months, against the same months of the years before.
_LONGEST_DELAY, _MONTHS_BEFORE, _LONGEST_MARGIN = 24, 36, 12
# Improvement and a mild winter may take deaths this low, and a pandemic may raise the years before so far.
_MILD, _PANDEMIC_EXCESS = 0.9, 1.12
_BY_CHANCE = 1e-3


def while_deaths_are_whole(study: Study, observed: Spells) -> Spells:
    """The spells without any first or last stretch of time whose deaths the records lack."""
    own = observed[study.kept]
    born, begin, stop, died = own.born.astype(int), own.begin, own.stop, own.died
    opening, closing = (as_day(time).astype("M8[M]").astype(int) for time in (begin.min(), stop.max()))
    months = np.arange(opening, closing + 2).astype("M8[M]")
    edges, years = in_years(months.astype("M8[D]")), months.astype("M8[Y]").astype(int) + 1970
    actual = np.bincount(np.searchsorted(edges, stop[died & (stop - born > _ADULT)]) - 1, minlength=edges.size - 1)
    expected = _expected(born, begin, stop, edges) * np.diff(own.clock(edges))
    if expected.sum() * _LEAST_SHARE < 1:
        return observed
    new_year, lived = months.astype(int) % 12 == 0, np.flatnonzero(expected)
    whole = first, last = int(lived[0]), int(lived[-1]) + 1
    for _ in range(2):
        last -= _empty_months(actual[first:last][::-1], expected[first:last][::-1], new_year[first : last + 1][::-1])
        first += _empty_months(actual[first:last], expected[first:last], new_year[first : last + 1])
    _refuse_gaps(actual[first:last], expected[first:last], years[first:last])
    late = _late_months(actual[first:last], expected[first:last], years[first:last])
    last -= late

    def shortfall(outside: slice) -> str:
        usual = expected[outside].sum() * actual[first:last].sum() / expected[first:last].sum()
        return f"the records hold {actual[outside].sum():,} deaths, where the rates of the rest give {usual:,.0f}"

    if first > whole[0]:
        observed, day = observed.between(edges[first], np.inf), months[first].astype("M8[D]")
        study.findings.append(f"The study starts on {day}: before then {shortfall(slice(first))}. {_OVERRULE}")
    if last < whole[1]:
        observed, day = observed.between(-np.inf, edges[last]), months[last].astype("M8[D]") - DAY
        how = shortfall(slice(last, None)) + ", as when deaths are reported late" * bool(late)
        study.findings.append(f"The study ends on {day}: after that {how}. {_OVERRULE}")
    study.kept &= observed.stop > observed.begin
    return observed


def _expected(cohort: np.ndarray, begin: np.ndarray, stop: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each month's deaths a year among adults on the standard table, with each life born in the middle of its year."""
    cohorts, size = np.arange(cohort.min(), cohort.max() + 1), edges.size
    at_risk = np.zeros((cohorts.size, size))
    for times, sign in ((begin, 1), (stop, -1)):
        month, part = np.divmod(np.interp(times, edges, np.arange(size)), 1)
        cell = (cohort - cohorts[0]) * size + month.astype(int)
        steps, parts = (np.bincount(cell, own, at_risk.size).reshape(at_risk.shape) for own in (None, part))
        at_risk += sign * (steps.cumsum(axis=1) - parts)
    ages = (edges[:-1] - cohorts[:, None] - 0.5).clip(0, 130)
    return (at_risk[:, :-1].round(6) * usual_rates(ages) * (ages > _ADULT)).sum(axis=0)


def _empty_months(actual: np.ndarray, expected: np.ndarray, new_year: np.ndarray) -> int:
    """How many of the first months have next to none of their deaths. `new_year` flags the months' edges."""
    seen, due = (np.append(0, own.cumsum()[:-1]) for own in (actual, expected))
    evidence = seen * np.log(_STRAYS) - actual.sum() * np.log1p((_STRAYS - 1) * due / expected.sum())
    evidence[(due < _FEWEST_EXPECTED) | (seen > _LEAST_SHARE * due)] = 0
    if evidence.max() < _CLEAR:
        return 0
    # Records most often begin and end with a year, and a small scheme may go months without a death.
    likely = new_year[:-1] & (evidence > evidence.max() - 2)
    return int(np.argmax(evidence * likely if likely.any() else evidence))


def _refuse_gaps(actual: np.ndarray, expected: np.ndarray, years: np.ndarray) -> None:
    seen, due = (np.bincount(years - years[0], own) for own in (actual, expected))
    if seen.sum() < _LEAST_SHARE / 3 * due.sum() and due.sum() > 4 * _FEWEST_EXPECTED:
        raise BayesmortError(
            f"The records hold {seen.sum():,.0f} deaths, where lives of these ages would have about {due.sum():,.0f}. "
            f"Give a row for everyone who was observed, the dead too, and check the column that says who died. "
            f"{_OVERRULE}"
        )
    unlikely = bdtr(seen, int(seen.sum()), due / due.sum() / 2) < _BY_CHANCE / seen.size
    if (gaps := unlikely & (seen < _LEAST_SHARE * due)).any():
        raise BayesmortError(
            f"The records hold next to no deaths in {runs(years[0] + np.flatnonzero(gaps))}, though lives were "
            f"observed then. Add those deaths, or choose other years with start= and end=. {_OVERRULE}"
        )


def _late_months(actual: np.ndarray, expected: np.ndarray, years: np.ndarray) -> int:
    """How many of the last months to leave out, for deaths that have not all been reported yet."""
    back, chances = np.arange(actual.size)[::-1], [_BY_CHANCE]
    raised = expected * np.where(np.isin(years, COVID_YEARS), _PANDEMIC_EXCESS, 1)
    for length in range(1, min(_LONGEST_DELAY, actual.size // 2) + 1):
        inside, before = back < length, (back >= length) & (back < length + _MONTHS_BEFORE)
        alike = before & (back % 12 < length)
        before, mild = (alike, _MILD) if raised[alike].any() else (before, _MILD**3)
        due = mild * expected[inside].sum()
        share = due / (due + raised[before].sum()) if due > _FEWEST_EXPECTED else 0
        chances.append(bdtr(actual[inside].sum(), actual[inside | before].sum(), share))
    # In a large scheme many chances round to zero, and the longest such stretch is wanted.
    length = len(chances) - 1 - int(np.argmin(chances[::-1]))
    # The dip that shows is about as long as the mean delay. Three times that holds 95% of the missing deaths.
    return min(3 * length, length + _LONGEST_MARGIN, actual.size // 2)

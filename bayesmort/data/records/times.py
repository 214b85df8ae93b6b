"""The columns that say when, as dates or as decimal years."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.data.records.counting import DAY, in_years
from bayesmort.data.records.study import AGE_BASES, MANY_ROWS, Study
from bayesmort.io import limits
from bayesmort.io.readers import dates
from bayesmort.io.user_table import UserTable

# For "not yet", systems write 9999-12-31, or the day from which they count.
_DAY_ZERO = np.array(["1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], "M8[D]")
_YEAR = re.compile(r"\d[,.\s]?\d{3}([.,]\d*)?|\d[.,]\d+[eE]\+?0?3")
_NAMES = ("birth", "entry", "exit", "death", "reported")


class Times(NamedTuple):
    """When each row's day begins and ends, in years; NaN where blank. A decimal year is an instant, with no `days`."""

    begins: np.ndarray
    ends: np.ndarray
    days: np.ndarray | None = None


def read_times(study: Study) -> dict[str, Times]:
    """The birth, entry, exit, death and its report, blank where the table has no such times."""
    table = study.table
    if "death" not in table and holds_times(table, "died"):
        table.rename("died", "death")
    names = [name for name in _NAMES if (holds_times(table, name) if name in _NAMES[3:] else name in table)]
    decimal = {name: _decimal_years(table, name) for name in names if _is_in_years(table, name)}
    _refuse_whole_years(table, decimal)
    blank = np.full(len(table), np.nan)
    times = {name: Times(decimal.get(name, blank), decimal.get(name, blank)) for name in _NAMES}
    dated = [name for name in names if name not in decimal]
    for name, days in zip(dated, table.dates(*dated, order=study.date_order, strict=False), strict=True):
        if name == "reported":
            study.report(np.isnat(days) & ~table.blank(name), "kept, though there is no such date of report")
        else:
            study.leave_out(np.isnat(days) & ~table.blank(name), f"there is no such date of {name}")
        unset = days >= np.datetime64(str(limits.LAST_YEAR))
        unset |= np.isin(days, _DAY_ZERO) & (in_years(days) < times["birth"].begins)
        days[unset] = np.datetime64("NaT", "D")
        times[name] = Times(in_years(days), in_years(days + DAY), days)
    return times


def holds_times(table: UserTable, name: str) -> bool:
    return any(map(dates.is_date_like, table.distinct(name)[1]))


def are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).any() and (values[np.isfinite(values)] % 1 == 0).all())


def entry_ages(study: Study) -> np.ndarray:
    """Exact ages. Half a year of age is 5% of a death rate, so whole ages must say how they were rounded."""
    table = study.table
    ages = table.ages("entry_age")
    if study.age_basis is None and are_whole(ages):
        advice = "Pass age_basis='last' if they are ages last birthday, or 'nearest', 'next' or 'exact'."
        if len(table) >= MANY_ROWS:
            raise BayesmortError(f"The ages in {table.heading('entry_age')!r} are whole numbers. {advice}")
        study.findings.append(f"The entry ages are whole numbers, and were read as exact. {advice}")
    return ages + AGE_BASES[study.age_basis or "exact"]


def as_day(time: float) -> np.datetime64:
    """The day in which a time falls."""
    first, following = (np.datetime64(f"{int(time + 1e-9) + later:04}-01-01") for later in (0, 1))
    return first + int(max(time - int(time + 1e-9), 0) * ((following - first) / DAY) + 1e-6) * DAY


def _is_in_years(table: UserTable, name: str) -> bool:
    """By most of its first values, so that a stray one is refused as what it is."""
    texts = list(islice(filter(dates.is_date_like, table.distinct(name)[1]), MANY_ROWS))
    return 2 * sum(bool(_YEAR.fullmatch(text)) for text in texts) >= len(texts) > 0


def _decimal_years(table: UserTable, name: str) -> np.ndarray:
    years = table.numbers(name, limits.FIRST_YEAR, 10_000, blank=np.nan)
    hundredths = np.round(years[np.isfinite(years)] % 1 * 100, 6)
    if np.isin(hundredths, np.arange(1, 13)).all():
        raise BayesmortError(
            f"The column {table.heading(name)!r} seems to hold a year and a month, as 1950.07 for July. Write dates, "
            "as in 1950-07-15, or decimal years, as in 1950.54."
        )
    return np.where(years < limits.LAST_YEAR, years, np.nan)


def _refuse_whole_years(table: UserTable, decimal: dict[str, np.ndarray]) -> None:
    """A bare year may be any day in it, unless it is one instant for all or stands among a few decimal years."""
    whole = [name for name, years in decimal.items() if are_whole(years)]
    for name in whole:
        distinct = np.unique(decimal[name][np.isfinite(decimal[name])]).size
        if len(whole) == len(decimal) or (len(table) >= MANY_ROWS and (distinct > 1 or name == "birth")):
            raise BayesmortError(
                f"The column {table.heading(name)!r} holds whole years, which do not say when in the year. Write "
                "dates, or decimal years such as 1950.5 for the middle of 1950."
            )

"""`read_records`: from a row for each life to a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, SEXES, as_list
from bayesmort._errors import BayesmortError, unknown, warn, whole_number
from bayesmort.data.arrays import Groups, PanelArrays
from bayesmort.data.checks import checked_counts
from bayesmort.data.factors import band_labels
from bayesmort.data.levels import implausible
from bayesmort.data.panel import MortalityData, panel_of
from bayesmort.data.population_groups import grouping_name
from bayesmort.data.records import columns as record_columns
from bayesmort.data.records.counting import Spells, counts, in_years
from bayesmort.data.records.delays import allowing_for_delay
from bayesmort.data.records.lives import NOMINAL_YEAR, spells, while_deaths_are_whole
from bayesmort.data.records.screen import Screen, Study
from bayesmort.data.records.times import AGE_BASES, DAY, read_times
from bayesmort.io import limits
from bayesmort.io.readers import dates, labels
from bayesmort.io.readers.columns import role_of
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.user_table import UserTable, read_table

_NO_BEARING = ("name", "surname", "first name", "last name", "forename")

# For each column to split by, its grouping's name, and the edges of its bands if it has any.
type Splits = dict[str, tuple[str, np.ndarray | None]]


def read_records(
    source: Any,
    *,
    start: Any = None,
    end: Any = None,
    weight: Literal["lives", "amounts"] = "lives",
    by: str | Sequence[str] | Mapping[str, Sequence[float] | None] | None = None,
    reported: str | None = None,
    population: str | None = None,
    year: int | None = None,
    open_age: int | None = None,
    columns: Mapping[str, str | None] | Sequence[str | None] | None = None,
    sexes: Mapping[Any, str] | None = None,
    died: Any = None,
    date_order: Literal["day_first", "month_first"] | None = None,
    age_basis: Literal["exact", "last", "nearest", "next"] | None = None,
    death_within: int | None = None,
    undated_deaths: Literal["spread"] | None = None,
    drop_faulty: bool = False,
    complete: bool = False,
    sheet: str | Sequence[str] | None = None,
    separator: str | None = None,
    header: int | tuple[int, int] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Turn a row for each life into deaths and central exposures by age last birthday and calendar year.

    A row has `birth`, `entry` and `exit` as dates or decimal years, or an `entry_age` and a `duration` in years; and
    `died`, or a date of `death`. It may have a `sex`, an `id` and an `amount`. The study is narrowed to the time for
    which the records hold the deaths. Warnings say so, and name the rows that are duplicates or were left out.

    Parameters
    ----------
    source : path, DataFrame, or a list of these
        Any kind of file that `read` opens. Every sheet is read.
    start, end : date, str or int, optional
        The first and last days of the study; a year stands for its first or last day. A life with no entry is observed
        from `start`, and one with no exit until `end`.
    weight : {"lives", "amounts"}
        By amounts, deaths and exposure are sums of `amount`, and models use their `effective_counts`.
    by : str, list or dict, optional
        Rating factors: each column is one of `data.groups`, and each combination of their labels is a population. A
        dict gives the edges of bands, as in `{"amount": [5000, 20000], "postcode": None}`.
    reported : str, optional
        The column of the dates on which deaths became known, unless it has a heading such as `notified`. The latest
        exposure is then scaled by the share of its deaths that have been reported.
    population : str, optional
        The name of the population, which goes before each group's.
    year : int, optional
        The year under which to put lives that have no dates.
    open_age : int, optional
        The age from which the last group is open.
    columns : dict or list, optional
        What the file's headings mean, as in `{"Geboren": "birth", "Remarks": None}`; a list names every column.
    died : label or list, optional
        The labels in the column `died` that mean a death, if they are not 1, yes or dead.
    date_order : {"day_first", "month_first"}, optional
        How to read 01/02/1950, if no other date shows it.
    age_basis : {"exact", "last", "nearest", "next"}, optional
        The birthday to which whole ages refer.
    death_within : int, optional
        A death up to so many days after the exit is the cause of it, and counts. By default 31, or a year where
        `died` says so; many deaths a little later are refused until you say.
    undated_deaths : {"spread"}, optional
        Spread the deaths that have no date over time, as the others are.
    drop_faulty : bool
        Leave out the rows that cannot be right even where that biases the rates, which is otherwise refused.
    complete : bool
        The records hold every death from `start` to `end`: do not look for years without them, or for late reports.
    sexes, sheet, separator, header, decimal, encoding : optional
        As for `read`.

    Returns
    -------
    MortalityData

    Examples
    --------
    >>> bm.read_records("members.csv", start=2015, end=2024, by={"amount": [10_000]})  # doctest: +SKIP
    """
    of_file: dict[str, Any] = {"sheet": sheet, "separator": separator, "header": header, "decimal": decimal}
    options = Options(open_age, year=year, columns=columns, sexes=sexes, encoding=encoding, **of_file)
    for name, given, choices in (
        ("weight", weight, ("lives", "amounts")),
        ("date_order", date_order, (None, "day_first", "month_first")),
        ("age_basis", age_basis, (None, *AGE_BASES)),
        ("undated_deaths", undated_deaths, (None, "spread")),
        ("drop_faulty", drop_faulty, (True, False)),
        ("complete", complete, (True, False)),
    ):
        if given not in choices:
            raise unknown(name, given, [choice for choice in choices if choice is not None])
    for name, text, example in (("population", population, "scheme"), ("reported", reported, "notified")):
        if not isinstance(text, str | None):
            raise BayesmortError(f"{name}= is a name, such as {example!r}, not {text!r:.60}.")
    first, last = _day("start", start, "01-01", date_order), _day("end", end, "12-31", date_order)
    if first is not None and last is not None and last < first:
        raise BayesmortError(f"The study's end, {last}, is before its start, {first}. Swap them.")
    study = Study(
        -np.inf if first is None else float(in_years(np.array(first))),
        np.inf if last is None else float(in_years(np.array(last + DAY))),
        date_order,
        None if died is None else as_list("died", died),
        age_basis,
        None if death_within is None else whole_number("death_within", death_within, 0),
        undated_deaths,
        drop_faulty,
    )
    told = columns if isinstance(columns, Mapping) else {}
    groups = _groups(by, told)
    roles = record_columns.roles(groups, told.values(), reported)
    table = read_table(source, "the records", roles, ["birth or entry_age"], options)

    screen = Screen(table)
    sex = table.sexes(blank="unstated") if "sex" in table else np.full(len(table), "total", object)
    screen.leave_out(sex == "unstated", "the sex is missing")
    weights = _weights(screen, weight)
    names, group, labelled = _populations(screen, groups, population)
    times = read_times(screen, study)
    observed, dated = spells(screen, study, times)
    record_columns.refuse_unread_times(table)
    if dated and year is not None:
        raise BayesmortError("year= is for lives with no dates. Choose the years of these with start= and end=.")
    if not dated and end is not None:
        raise BayesmortError("end= needs dates, and these lives have none. Pass start= too if they all entered then.")
    if not screen.kept.any():
        raise BayesmortError(f"No life is left. {' '.join(screen.findings)}")
    account = ""
    if dated and np.isfinite(times["reported"].ends).any():
        observed, account = allowing_for_delay(screen, observed, times["reported"].ends)
    elif reported is not None:
        has = listed([repr(heading) for heading in table.headings], 12)
        raise BayesmortError(
            f"reported= needs dated lives, and dates in a column {reported!r}. The records have {has}."
        )
    if dated and not complete:
        observed = while_deaths_are_whole(screen, observed)
    if not dated and year is None:
        screen.findings.append(
            f"The records have no dates, so all are put under the year {NOMINAL_YEAR}. To set them against "
            "other rates, pass year= with the middle of the study, or start= if all entered on one day."
        )
    pooled_in = None if dated else options.year or NOMINAL_YEAR
    arrays = _counted(observed, screen.kept, names, group, sex, weights, pooled_in)
    data = panel_of(arrays.but(undated=not dated and year is None, reading=(account,) * bool(account)))
    data = data.with_groups(**labelled)
    data = data if open_age is None else data.group_ages(open_age=options.open_age)
    for finding in (*screen.findings, *dict(implausible(data.effective_counts().arrays))):
        warn(finding)
    options.warn("sexes")
    spare = [table.heading(name) for name in ("amount", "population") if name in table]
    if unused := table.with_hints(table.unused([*_NO_BEARING, *spare]), record_columns.ROLES):
        warn(f"In the records, these columns were not used: {unused}. Name any that count.")
    return data


def require_dates(experience: MortalityData) -> None:
    """Refuse to set lives that have no dates against the rates of a year that nobody chose."""
    if experience.arrays.undated:
        raise BayesmortError(
            "These records have no dates, so it is not known which year's rates they should meet. Read them again "
            "with year= for the middle of the study, or start= if all entered on one day."
        )


def _day(name: str, given: Any, in_the_year: str, order: str | None) -> np.datetime64 | None:
    if given is None:
        return None
    text = labels.code(str(given))
    both = dates.readings(f"{text}-{in_the_year}" if len(text) == 4 else text)
    meanings = set(both if order is None else [both[order == "month_first"]]) - {None}
    if len(meanings) != 1 or any(day and day.year > limits.LAST_YEAR for day in meanings):
        raise BayesmortError(f"{name}= must be a year or a date such as '2020-{in_the_year}', not {given!r:.60}.")
    return np.datetime64(meanings.pop(), "D")


def _groups(by: Any, told: Mapping[str, str | None]) -> Splits:
    """The sexes are always apart."""
    given = by if isinstance(by, Mapping) else dict.fromkeys([] if by is None else as_list("by", by))
    groups: Splits = {}
    for heading, edges in given.items():
        name = role_of(said := str(told.get(heading) or heading), record_columns.ROLES) or said
        try:
            own = None if edges is None else np.unique(np.asarray(edges, float))
        except (TypeError, ValueError):
            raise BayesmortError(f"The bands of {heading!r} need numbers as edges, as in [5000, 20000].") from None
        groups[name] = grouping_name(name if told.get(heading) else said), own
    return {name: own for name, own in groups.items() if name != "sex"}


def _weights(screen: Screen, weight: str) -> np.ndarray | None:
    if weight == "lives":
        return None
    _require(screen.table, "amount", "weight='amounts'")
    amounts = screen.table.numbers("amount", blank=np.nan)
    screen.leave_out(~(amounts > 0), "the amount is missing, zero or negative")
    return amounts


def _require(table: UserTable, name: str, purpose: str) -> None:
    if name not in table:
        has = listed([repr(heading) for heading in table.headings], 12)
        raise BayesmortError(f"{purpose} needs a column {name!r}, and the records have {has}.")


def _populations(screen: Screen, groups: Splits, population: str | None) -> tuple[list[str], np.ndarray, Groups]:
    """The populations' names, each row's place among them, and their labels in each column."""
    table = screen.table
    if "population" in table and "population" not in groups:
        groups = {"population": (grouping_name("population"), None), **groups}
    codes, names = np.zeros(len(table), np.int64), [population or ("" if groups else "scheme")]
    found: dict[str, np.ndarray] = {}
    for name, (grouping, edges) in groups.items():
        _require(table, name, "by=")
        own, texts = _labels(table, name) if edges is None else _bands(table, name, edges)
        screen.leave_out(own < 0, f"the {name} is missing")
        pairs, codes = np.unique(codes * len(texts) + own.clip(0), return_inverse=True)
        names = ["/".join(filter(None, (names[pair // len(texts)], texts[pair % len(texts)]))) for pair in pairs]
        found = {other: theirs[pairs // len(texts)] for other, theirs in found.items()}
        found[grouping] = np.array(texts, object)[pairs % len(texts)]
    labelled = {grouping: dict(zip(names, own, strict=True)) for grouping, own in found.items()}
    return names, codes, {} if list(groups) == ["population"] else labelled


def _labels(table: UserTable, name: str) -> tuple[np.ndarray, list[str]]:
    codes, texts = pd.factorize(table.texts(name), sort=True)
    return np.where(texts[codes] == "", -1, codes), texts.tolist()


def _bands(table: UserTable, name: str, edges: np.ndarray) -> tuple[np.ndarray, list[str]]:
    values = table.numbers(name, blank=np.nan)
    if not edges.size or not np.isfinite(edges).all():
        raise BayesmortError(f"The bands of {name!r} need finite edges, as in [5000, 20000].")
    return np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right")), band_labels(edges)


def _counted(
    observed: Spells,
    kept: np.ndarray,
    names: list[str],
    group: np.ndarray,
    sex: np.ndarray,
    weights: np.ndarray | None,
    pooled_in: int | None,
) -> PanelArrays:
    rows = np.flatnonzero(kept)
    populations, group = np.unique(group[rows], return_inverse=True)
    sex_codes, sexes = pd.factorize(sex[rows], sort=True)
    if SEXES[-1] in sexes and len(sexes) > 1:
        raise BayesmortError("Some lives have the sex 'total' and others do not. Give every life's sex, or none.")
    chosen = replace(
        observed,
        birthday=lambda year, seen: observed.birthday(year, rows[seen]),
        **{name: getattr(observed, name)[rows] for name in ("birth_year", "begin", "stop", "died")},
    )
    own_weights = None if weights is None else weights[rows]
    ages, years, sums = counts(chosen, group * len(sexes) + sex_codes, populations.size * len(sexes), own_weights)
    if pooled_in is not None:
        years, sums = np.array([pooled_in]), sums.sum(axis=3)
    sums = sums.reshape(-1, populations.size, len(sexes), ages.size, years.size)
    coords = dict(zip(CELL_DIMS, ([names[code] for code in populations], list(sexes), ages, years), strict=True))
    arrays = checked_counts(xr.DataArray(sums[0], coords, CELL_DIMS), xr.DataArray(sums[1], coords, CELL_DIMS), 1)
    return arrays.but(squares=None if weights is None else sums[2], lives=tuple(sums[3:]), from_records=True)

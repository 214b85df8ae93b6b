"""`read_records`: from a row for each life to a panel."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesmort._dimensions import SEXES, as_list
from bayesmort._errors import BayesmortError, warn
from bayesmort.data.arrays import Groups
from bayesmort.data.factors import band_labels
from bayesmort.data.levels import implausible
from bayesmort.data.panel import MortalityData, panel_of
from bayesmort.data.population_groups import grouping_name
from bayesmort.data.records import columns as record_columns
from bayesmort.data.records.counting import counted
from bayesmort.data.records.coverage import while_deaths_are_whole
from bayesmort.data.records.delays import allowing_for_delay
from bayesmort.data.records.lives import NOMINAL_YEAR, spells
from bayesmort.data.records.study import Study
from bayesmort.data.records.times import read_times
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
    for name, text, example in (("population", population, "scheme"), ("reported", reported, "notified")):
        if not isinstance(text, str | None):
            raise BayesmortError(f"{name}= is a name, such as {example!r}, not {text!r:.60}.")
    told = columns if isinstance(columns, Mapping) else {}
    groups = _groups(by, told)
    roles = record_columns.roles(groups, told.values(), reported)
    table = read_table(source, "the records", roles, ["birth or entry_age"], options)

    study = Study(
        table, start, end, weight, died, date_order, age_basis, death_within, undated_deaths, drop_faulty, complete
    )
    sex = table.sexes(blank="unstated") if "sex" in table else np.full(len(table), "total", object)
    study.leave_out(sex == "unstated", "the sex is missing")
    amounts = _amounts(study) if weight == "amounts" else None
    labels, times = _labels(study, groups), read_times(study)
    observed, dated = spells(study, times)
    record_columns.refuse_unread_times(table)
    if dated and year is not None:
        raise BayesmortError("year= is for lives with no dates. Choose the years of these with start= and end=.")
    if not dated and end is not None:
        raise BayesmortError("end= needs dates, and these lives have none. Pass start= too if they all entered then.")
    if not study.kept.any():
        raise BayesmortError(f"No life is left. {' '.join(study.findings)}")
    account = ""
    if dated and np.isfinite(times["reported"].ends).any():
        observed, account = allowing_for_delay(study, observed, times["reported"].ends)
    elif reported is not None:
        raise _lacking(table, f"reported= needs dated lives, and dates in a column {reported!r}")
    if dated and not complete:
        observed = while_deaths_are_whole(study, observed)
    if not dated and year is None:
        study.findings.append(
            f"The records have no dates, so all are put under the year {NOMINAL_YEAR}. To set them against "
            "other rates, pass year= with the middle of the study, or start= if all entered on one day."
        )
    sexes_kept, (populations, labelled) = pd.Categorical(sex[study.kept]), _populations(labels[study.kept], population)
    if SEXES[-1] in sexes_kept and sexes_kept.categories.size > 1:
        raise BayesmortError("Some lives have the sex 'total' and others do not. Give every life's sex, or none.")
    arrays = counted(observed[study.kept], populations, sexes_kept, None if amounts is None else amounts[study.kept])
    if not dated:
        arrays = arrays.mapped(lambda own: own.sum(3, keepdims=True), year=np.array([options.year or NOMINAL_YEAR]))
    arrays = arrays.but(from_records=True, undated=not dated and year is None, reading=(account,) * bool(account))
    data = panel_of(arrays).with_groups(**labelled if groups.keys() - {"population"} else {})
    data = data if open_age is None else data.group_ages(open_age=options.open_age)
    for finding in (*study.findings, *dict(implausible(data.effective_counts().arrays))):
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


def _groups(by: Any, told: Mapping[str, str | None]) -> Splits:
    """The sexes are always apart."""
    given = by if isinstance(by, Mapping) else dict.fromkeys([] if by is None else as_list("by", by))
    groups: Splits = {}
    for heading, edges in given.items():
        name = role_of(said := str(told.get(heading) or heading), record_columns.ROLES) or said
        try:
            own = None if edges is None else np.unique(np.asarray_chkfinite(edges, float))
        except (TypeError, ValueError):
            own = np.array([])
        if own is not None and not own.size:
            raise BayesmortError(f"The bands of {heading!r} need finite numbers as edges, as in [5000, 20000].")
        groups[name] = grouping_name(name if told.get(heading) else said), own
    return {name: own for name, own in groups.items() if name != "sex"}


def _lacking(table: UserTable, need: str) -> BayesmortError:
    return BayesmortError(f"{need}. The records have {listed([*map(repr, table.headings)], 12)}.")


def _amounts(study: Study) -> np.ndarray:
    if "amount" not in study.table:
        raise _lacking(study.table, "weight='amounts' needs a column 'amount'")
    amounts = study.table.numbers("amount", blank=np.nan)
    study.leave_out(~(amounts > 0), "the amount is missing, zero or negative")
    return amounts


def _labels(study: Study, groups: Splits) -> pd.DataFrame:
    """Each row's label in each grouping, as categories that are in order."""
    table, found = study.table, pd.DataFrame(index=range(len(study.table)))
    if "population" in table and "population" not in groups:
        groups = {"population": (grouping_name("population"), None), **groups}
    for name, (grouping, edges) in groups.items():
        if name not in table:
            raise _lacking(table, f"by= needs a column {name!r}")
        if edges is None:
            found[grouping] = pd.Series(table.texts(name)).replace("", None).astype("category")
        else:
            found[grouping] = pd.cut(
                table.numbers(name, blank=np.nan), [-np.inf, *edges, np.inf], False, band_labels(edges)
            )
        study.leave_out(found[grouping].isna().to_numpy(), f"the {name} is missing")
    return found


def _populations(labels: pd.DataFrame, population: str | None) -> tuple[pd.Categorical, Groups]:
    """Each row's population, which is a combination of labels; and the label of each population in each grouping."""
    if labels.columns.empty:
        return pd.Categorical.from_codes(np.zeros(len(labels), int), [population or "scheme"]), {}
    combined = labels.groupby([*labels], observed=True)
    own = combined.size().index.to_frame()
    own.index = ["/".join(filter(None, (population, *row))) for row in own.to_numpy()]
    for name in own.index[own.index.duplicated()]:
        raise BayesmortError(f"Two combinations of labels are both called {name!r}. Take the slashes out of them.")
    return pd.Categorical.from_codes(combined.ngroup(), own.index), own.to_dict()

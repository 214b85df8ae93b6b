"""From a published column of q, lx, px or mx, on any basis of ages, to one-year q at exact ages."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from bayesmort._errors import BayesmortError
from bayesmort.demography.arguments import one_of
from bayesmort.forecast.base_columns import Column, is_attained
from bayesmort.io.readers import labels
from bayesmort.io.series import TableSeries, unit_in

# How much older than their label its lives are, on average, as their year begins.
_OLDER = {"exact": 0.0, "nearest": 0.0, "last": 0.5, "next": -0.5}
_BASES = {
    "nearest": r"\bANB\b|(?i:age nearest)",
    "last": r"\bALB\b|(?i:basis\W+age last)",
    "next": r"\bAXB\b|(?i:age next|[aâ]ge (atteint|reached))",
}
_ABRIDGED = r"(?i)abridged|\b[n5]_?[qp] ?\(?x|q\(x, ?(n|x ?\+ ?[n5])"
# No table of human mortality is further than this factor from 1% at 65, rising by a tenth a year.
_FURTHEST = 30


def one_year_q(
    column: Column, exposures: list[Column], age_basis: str | None, where: str
) -> tuple[pd.DataFrame, list[str]]:
    """The columns q and perhaps exposure by age, and a phrase for each conversion."""
    series, frame = column.series, _by_age(column.series, column.kind, where)
    if not column.is_named and frame["value"].is_monotonic_decreasing and frame["value"].iloc[0] % 1000 == 0:
        column = replace(column, kind="lx")
    widths, steps = _widths(frame, column, where), [f"q from {column.kind}"] * (column.kind != "q")
    q = _probabilities(frame["value"], widths, column, where)
    if _ends_in_an_open_group(q, widths):
        q, steps = q.iloc[:-1], [*steps, f"without the open group {q.index[-1]}+"]
    if (widths := widths[q.index].replace(np.inf, 1).astype(int)).max() > 1:
        q, steps = _single_years(q, widths.to_numpy()), [*steps, "spread over single ages"]
    elif series.block.options.age_width == 1:
        q, steps = _at(q, 0, np.arange(q.index[0], q.index[-1] + 1)), [*steps, "interpolated between its ages"]
    _check_is_mortality(q, series, where)
    if older := _OLDER[basis := one_of("age_basis", age_basis or _stated_basis(series), tuple(_OLDER))]:
        q, steps = _at(q, older, q.index), [*steps, f"moved from age {basis} birthday to exact ages"]
    for lives in (other.series for other in exposures if other.sex in (column.sex, None)):
        if lives.block is series.block and lives.shared == series.shared:
            return q.to_frame("q").assign(exposure=_by_age(lives, "exposure", where)["value"]), steps
    return q.to_frame("q"), steps


def _by_age(series: TableSeries, name: str, where: str) -> pd.DataFrame:
    """The numbers in their unit, and the width of each age's label: NaN for a bare age."""
    (values, unit), keys = series.numbers(name), series.keys()
    if name in ("q", "px", "mx"):
        # A title's unit may be that of another column.
        values = values * (unit or (np.nanmax(values, initial=0) > 1.5 and unit_in(series.block.titles)) or 1)
    shift = not is_attained(series.key_heading) and re.match(r"q\W*x ?\+ ?(\d+)", series.said or series.name)
    rows, spans = {}, labels.ages(keys)
    for at in (at for at in np.flatnonzero(~np.isnan(values)).tolist() if not labels.is_total(keys[at])):
        if (span := spans[keys[at]]) is None or span.start < 0:
            raise series.fault(at, f"the age {keys[at]!r} is not a whole number of years. Correct it.")
        if (age := span.start + int(shift[1] if shift else 0)) in rows:
            raise series.fault(at, f"the age {age} comes more than once. Give one table, or label the rows of each.")
        rows[age] = values[at], span.width
    if len(rows) < 2:
        raise BayesmortError(f"{where} needs at least two ages, and {series.name!r} has {len(rows)}.")
    return pd.DataFrame.from_dict(rows, "index", columns=["value", "width"]).sort_index()


def _widths(frame: pd.DataFrame, column: Column, where: str) -> pd.Series:
    """The years of age that each number covers."""
    steps = pd.Series(frame.index, frame.index).diff().shift(-1).ffill()
    options = column.series.block.options
    # Gaps here and there are ages that are missing, and regular steps are groups.
    single = column.kind != "lx" and (options.age_width == 1 or not steps.loc[30:].median() > 1)
    said = " ".join([column.series.name, *column.series.block.titles])
    if not (single or options.age_width or column.kind in ("lx", "mx") or re.search(_ABRIDGED, said)):
        raise BayesmortError(
            f"{where} lacks the ages between {frame.index[-2]} and {frame.index[-1]}, and others. If its q are of "
            f"dying within a whole group, pass age_width={steps.median():.0f}; if within one year, age_width=1."
        )
    return (steps**0 if single else steps).mask(np.isinf(frame["width"]), np.inf)


def _probabilities(values: pd.Series, widths: pd.Series, column: Column, where: str) -> pd.Series:
    """The probability of dying within each age or group."""
    if column.kind == "lx":
        q = (1 - values.shift(-1) / values)[values > 0].dropna()
    elif column.kind == "mx":
        q = (values / (1 + values / 2)).clip(upper=1).where(widths == 1, -np.expm1(-values * widths).fillna(-1))
    else:
        q = 1 - values if column.kind == "px" else values
    if (wrong := q[~q.between(0, 1)]).size:
        unit = f"If per thousand, pass columns={{{column.key!r}: '{column.kind} (per 1000)'}}; if survivors, 'lx'."
        raise BayesmortError(
            f"{where} has q = {wrong.iloc[0]:g} at age {wrong.index[0]}. A probability of death is from 0 to 1. "
            + ("Survivors cannot increase." if column.kind == "lx" else unit)
        )
    if not q.between(0, 1, "neither").any():
        raise BayesmortError(f"{where} has no q between 0 and 1. Choose another column with columns=.")
    # Some tables fill the ages past their end with zeros.
    last = q[q > 0].index.max()
    return q.loc[:last] if q.get(last, 0) > 0.3 else q


def _ends_in_an_open_group(q: pd.Series, widths: pd.Series) -> bool:
    """Its q of 1 does not mean that all die within a year, so the forecast's closure must take over."""
    if q.size < 2 or (top := q.index[-1]) >= 110:
        return False
    return bool(np.isinf(widths[top]) or (q[top] == 1 and (widths[top] > 1 or (q.iloc[-2] < 0.25 and top < 100))))


def _single_years(q: pd.Series, widths: np.ndarray) -> pd.Series:
    """One-year q whose log force runs straight between the groups' middles, and that keep each group's survival."""
    total, group = -np.log1p(-q.to_numpy().clip(1e-12, 1 - 1e-12)), np.repeat(np.arange(q.size), widths)
    ages = np.concatenate([start + np.arange(width) for start, width in zip(q.index, widths, strict=True)])
    force = np.exp(make_interp_spline(q.index + (widths - 1) / 2, np.log(total / widths), k=1)(ages))
    single = -np.expm1(-force * (total / np.bincount(group, force))[group])
    return pd.Series(np.where(q.to_numpy()[group] == 1, 1, single), ages)


def _stated_basis(series: TableSeries) -> str:
    texts = [series.key_heading, *series.heading, *series.block.titles]
    for text in texts:
        if len(found := [basis for basis, words in _BASES.items() if re.search(words, text)]) == 1:
            return found[0]
    if re.search("(?i)last birthday", " ".join(texts)):
        raise BayesmortError(
            f"{series.block.where} goes by age last birthday. Pass age_basis='exact' if its q are of dying "
            "between one birthday and the next, or age_basis='last' if their year begins between birthdays."
        )
    return "exact"


def _at(q: pd.Series, older: float, ages: np.ndarray) -> pd.Series:
    """At these exact ages, with a force of mortality that is exponential between those given. A q of 0 or 1 stays."""
    inner = q[(q > 0) & (q < 1)]
    force = make_interp_spline(inner.index + older, np.log(-np.log1p(-inner)), k=min(1, inner.size - 1))(ages)
    return q.drop(inner.index).combine_first(pd.Series(-np.expm1(-np.exp(force)), ages))


def _check_is_mortality(q: pd.Series, series: TableSeries, where: str) -> None:
    if len(adult := q[(q > 0) & (q < 1) & (q.index >= 30)]) < 2:
        return
    level, third = (adult / np.minimum(0.01 * 1.1 ** (adult.index - 65.0), 0.5)).median(), len(adult) // 3
    if len(adult) > 20 and adult.iloc[-third:].mean() < 1.2 * adult.iloc[:third].mean():
        cause = "does not rise with age"
    elif not 1 / _FURTHEST < level < _FURTHEST:
        cause = f"is {level:.2g} times a usual table's"
    else:
        return
    raise BayesmortError(
        f"{where} ({series.name!r} of {series.block.where}) {cause}, so it is no table of mortality. Choose the "
        f"column of q, or give its unit, as in columns={{{series.name!r}: 'q (%)'}}."
    )

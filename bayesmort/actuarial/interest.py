"""Interest, as a user gives it: a rate, spot rates, or a table of them."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import dropwhile
from typing import Literal

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, true_or_false, unknown
from bayesmort.demography.annuities import LONGEST_MATURITY, YieldCurve
from bayesmort.demography.arguments import one_of
from bayesmort.forecast.base_tables import ColumnRoles
from bayesmort.io.readers import labels, vocabulary
from bayesmort.io.readers.columns import role_of
from bayesmort.io.readers.options import Options
from bayesmort.io.series import TableSeries, names, read_series, the_one, unit_in

_MATURITY = r"maturit|\bterm\b|tenor|laufzeit|echeance|looptijd|期限"
_TIME = r"years?|months?|duration|t|n"
_TENOR = re.compile(r"(?:[a-z]+[_ ])?(\d*\.?\d+(?:e[-+]?\d+)?)(?:[ -]?([yjamwd])[^\W\d]*\.?)?")
_A_YEAR = {"y": 1, "j": 1, "a": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
# What a heading may call its numbers. The first that fits is meant.
_KINDS = {
    "other": r"forward|\bfwd|\bpar\b|swap|semi-?annual|spread|shock|inflation",
    "factor": r"factor|\bdf\b|\bprice",
    "spot": r"spot|zero",
    "rate": r"rate|yield|interest|\brfr|zins|taux",
}
_kind = partial(role_of, roles=_KINDS)
_UNITS = {"fraction": 1, "percent": 0.01, "bp": 0.0001}
_FROM_ZERO = (
    "has a rate, so it may stand for the first year. If it does, number the years from 1; if not, pass "
    "columns={'column %d': 'maturity'} to bm.read_curve."
)
_BLANK = "has no rate. Fill it in, or leave it out with interest=bm.read_curve(curve, skip_blanks=True)."
_NAME_THE_UNIT = "Say which, as in interest=bm.read_curve(curve, unit='percent') or unit='fraction'"


def yield_curve(interest: object) -> YieldCurve:
    """The curve that `interest` stands for."""
    if isinstance(interest, YieldCurve):
        return interest
    if isinstance(interest, str) and re.fullmatch(r"[-+\d.,\s]+%?", interest):
        raise BayesmortError(f"interest must be a number, such as 0.03 for 3% a year, not the text {interest!r}.")
    if isinstance(interest, str | os.PathLike | pd.DataFrame) or hasattr(interest, "read"):
        return read_curve(interest)
    curve = YieldCurve.of(interest)
    if curve.spots.size > 1 and not -0.02 <= curve.spots.min() <= curve.spots.max() <= 0.2:
        raise BayesmortError(
            f"In interest, {_range(curve.spots)}, which may be fractions or per cent. {_NAME_THE_UNIT}."
        )
    return curve


def read_curve(
    source: object,
    *,
    unit: Literal["fraction", "percent", "bp"] | None = None,
    skip_blanks: bool = False,
    columns: ColumnRoles = None,
    sheet: str | None = None,
    separator: str | None = None,
    header: int | tuple[int, int] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> YieldCurve:
    """Read a yield curve, to pass as `interest`. A file that needs none of these options may be passed as it is.

    Parameters
    ----------
    source : path, open file, DataFrame, Series, dict or list
        Annual effective spot rates by maturity, in years or as 6M and 10Y, down the side or across the top. Discount
        factors and continuously compounded rates are converted if their heading or title says what they are.
    unit : {"fraction", "percent", "bp"}, optional
        Whether 3% a year is written 0.03, 3 or 300, if neither the file nor the size of the rates shows it.
    skip_blanks : bool
        Leave out the maturities that have no rate, so that the curve is filled in as between or beyond any others.
    columns : dict or list, optional
        Which column is the `"maturity"`, and which is the `"spot"`, `"continuous spot"` or `"discount factor"`, as in
        `{"Euro": "spot"}`. A key may also be a label that the curve's rows share, such as its date.
    sheet, separator, header, decimal, encoding : optional
        As for `bm.read`.

    Returns
    -------
    YieldCurve
        With the arrays `maturities` and `spots`.

    Examples
    --------
    >>> euro = bm.read_curve("EIOPA.xlsx", sheet="RFR_spot_no_VA", columns={"Euro": "spot"})  # doctest: +SKIP
    >>> forecast.annuity(65, interest=euro)  # doctest: +SKIP
    """
    options = Options(
        columns=columns, sheet=sheet, separator=separator, header=header, decimal=decimal, encoding=encoding
    )
    if isinstance(source, list | tuple | np.ndarray):
        source = dict(enumerate(source, 1))
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename_axis("maturity").to_frame("spot")
    series = _chosen(read_series(source, "the yield curve", "maturity", _is_maturity, options))
    maturities, values, stated = _points(series, true_or_false("skip_blanks", skip_blanks))
    if _kind(series.said or series.name) == "factor":
        spots = (values * (stated or 1)).clip(1e-99) ** (-1 / maturities) - 1
    else:
        named = unit and _UNITS[one_of("unit", unit, tuple(_UNITS))]
        spots = values * (1 if stated == 1 else named or stated or _evident_unit(values, series))
        if re.search("(?i)continuous", " ".join([series.said, *series.cells, *series.block.titles])):
            spots = np.expm1(spots)
    options.warn("sheet", "encoding")
    return YieldCurve.of(pd.Series(spots, maturities))


def _chosen(series: list[TableSeries]) -> TableSeries:
    """The curve that columns= names, or else the only one of the best kind."""
    if strange := [one.said for one in series if one.said and _kind(one.said) in ("", "other")]:
        raise unknown("name in columns=:", strange[0], ("maturity", "spot", "continuous spot", "discount factor"))
    named = [one for one in series if one.said]
    usable = [one for one in series if _kind(one.name) == "spot" or not _titled_otherwise(one)]
    # A label of rows such as "zero rate" is a kind of rate only if its siblings are; beside "base" it is a scenario.
    vague = {at for one in series for at, (_, text) in enumerate(one.shared) if not _kind(text)}

    def kind_of(one: TableSeries) -> str:
        cells = (text for at, text in enumerate(one.cells) if at not in vague or at >= len(one.shared))
        return "other" if _kind(one.name) == "other" else _kind(" ".join(cells))

    ranks = [[one for one in named if kind_of(one) == _kind(one.said)], named]
    ranks += [[one for one in usable if kind_of(one) == kind] for kind in ("spot", "rate", "factor", "")]
    if not any(ranks):
        raise BayesmortError(
            f"{series[0].block.where}: by its headings or title, {names(series)} are not spot rates. Convert them "
            "to annual effective spot rates; if they are that, name one 'spot' in the columns= of bm.read_curve."
        )
    return the_one(next(filter(None, ranks)), "yield curve, so pass it through bm.read_curve", "spot")


def _titled_otherwise(series: TableSeries) -> bool:
    title = labels.plain(" ".join([series.block.body.name, *series.block.titles])).replace("_", " ")
    return bool(re.search(r"forward|\bfwd|\bpar\b", title)) and not re.search(_KINDS["spot"], title)


def _is_maturity(heading: str, texts: list[str]) -> int:
    if re.search(_MATURITY, labels.unaccented(heading).replace("_", " ")) and not _kind(heading):
        return 3
    if re.fullmatch(_TIME, vocabulary.without_unit(heading)) and not (texts and np.isnan(_years(texts)).all()):
        return 2
    # With no such heading they must rise, perhaps after rows of the curve's parameters, to a whole number of years.
    years = [*dropwhile(np.isnan, _years(texts))]
    rising = len(years) > 1 and (np.diff(years) > 0).all()
    return int(rising and years[-1] in range(1, LONGEST_MATURITY + 1) and not _kind(heading))


def _years(texts: list[str], heading: str = "") -> np.ndarray:
    """Maturities from numbers in the heading's unit, or from tenors such as 6M and 10Y; NaN for any other text."""
    bare = next((word[0] for word in ("year", "month", "week", "day") if word in heading.lower()), "y")
    tenors = (_TENOR.fullmatch(labels.plain(text).replace(",", ".")) for text in texts)
    return np.array([float(tenor[1]) / _A_YEAR[(tenor[2] or bare)[0]] if tenor else np.nan for tenor in tenors])


def _points(series: TableSeries, skip_blanks: bool) -> tuple[np.ndarray, np.ndarray, float | None]:
    """The maturities above 0, their numbers, and the unit that is stated for those."""
    sure = 3 if series.block.told.get(series.key or 0) else _is_maturity(series.key_heading, [])
    if series.key is not None and not _is_maturity(series.key_heading, []):
        series = replace(series, rows=series.rows[np.isnan(_years(series.keys())).argmin() :])
    first = zip(series.block.names, series.block.body.row(series.rows[0]), strict=True)
    dated = any(vocabulary.without_unit(name) == "year" and labels.year(cell) for name, cell in first)
    if sure < 3 and vocabulary.without_unit(series.key_heading) == "month" and dated:
        raise BayesmortError(
            f"{series.block.where}: its year and month seem to be dates, so it has no column of maturities. If "
            f"the months are maturities, pass columns={{{series.key_heading!r}: 'maturity'}} to bm.read_curve."
        )
    (values, unit), years = series.numbers("spot"), _years(series.keys(), series.key_heading)
    given, too_long = ~np.isnan(values), f"must be a number of at most {LONGEST_MATURITY} years from the valuation."
    faults = {
        too_long: given & ~(years <= LONGEST_MATURITY),
        "comes twice. Give one curve.": given & pd.Series(years).duplicated().to_numpy(),
        _FROM_ZERO % ((series.key or 0) + 1): given & (years == 0) & ~np.isin(values, [0, 1]) & (sure < 3),
        _BLANK: ~given & (years > 0) & (years <= LONGEST_MATURITY) & (not skip_blanks),
    }
    for cause, faulty in faults.items():
        if faulty.any():
            raise series.fault(faulty.argmax(), f"the maturity {series.keys()[faulty.argmax()]!r} {cause}")
    if not (given := given & (years > 0)).any():
        raise BayesmortError(f"{series.block.where}: {series.name!r} has no rate at a maturity above 0.")
    return years[given], values[given], unit


def _evident_unit(values: np.ndarray, series: TableSeries) -> float:
    """Fractions or per cent, if only one of the two gives rates that markets have had."""
    titled = unit_in(series.block.titles)
    fractions = values.min() >= -0.02 and values.max() <= 0.1 and np.ptp(values) <= 0.06
    if fractions != bool(titled):
        return titled or 1
    if values.size > 1 and 1.1 < values.max() <= 20:
        return 0.01
    raise BayesmortError(
        f"{series.block.where}: {_range(values)}, which may be fractions or per cent. {_NAME_THE_UNIT}; or head "
        f"the column '{series.name} (%)'."
    )


def _range(rates: np.ndarray) -> str:
    return f"the curve's rates run from {rates.min():g} to {rates.max():g}"

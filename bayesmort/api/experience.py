"""Actual over expected deaths, against a table or a forecast."""

from typing import Literal, Unpack

import pandas as pd

from bayesmort._errors import BayesmortError, whole_number
from bayesmort.actuarial import experience as experiences
from bayesmort.api.book import Book
from bayesmort.api.result import Result, projection_of
from bayesmort.data.tabulating import AgeBands, By
from bayesmort.demography.arguments import as_list
from bayesmort.forecast.base_tables import BaseTable, FileOptions, Percent, TableFile


def actual_over_expected(
    experience: object,
    expected: BaseTable | Result | Book,
    by: By = "sex",
    *,
    age_band: AgeBands = None,
    level: float = 0.95,
    seed: int = 0,
    percent: Percent = 100,
    age_basis: Literal["exact", "nearest", "last", "next"] | None = None,
    age_width: int | None = None,
    **reading: Unpack[FileOptions],
) -> pd.DataFrame:
    """A scheme's deaths over those that a table or a forecast expects of its exposure, by lives and by amounts.

    Parameters
    ----------
    experience : MortalityData, or anything that `bm.read` takes
        Records that were read with `weight="amounts"` give rows by lives and by amounts.
    expected : Fit, Forecast, Book or table
        A table is any that `Forecast.rebase` reads, and is the same in every year. Rebase it to give it improvements.
    by : str, list of str or None
        Any of population, sex, age, year and the experience's groupings, such as its rating factors.
    age_band : int or list of int, optional
        The width of the bands of age, or their first ages. It adds age to `by`.
    level : float
        The probability inside the interval, which allows for chance in the deaths and for the rates' uncertainty.
    seed : int
    percent, age_basis, age_width, **reading
        For a table, as in `Forecast.rebase`.

    Returns
    -------
    pandas.DataFrame
        `weight`, which is "lives" or "amounts"; the `by` columns; then actual, expected, ratio, lower and upper.
    """
    data = experiences.checked_experience(experience)
    if isinstance(expected, Result | Book):
        if reading or age_basis or age_width or percent != 100:
            raise BayesmortError(
                "percent= and the options for reading apply to a table. Leave them out for a forecast."
            )
        rates = experiences.forecast_rates(
            projection_of(expected.forecast(1) if isinstance(expected, Book) else expected), data
        )
    else:
        table = TableFile(expected, "actual_over_expected", age_basis, age_width, reading)
        rates = experiences.table_rates(table, data, percent)
    by = list(dict.fromkeys(["weight", *([] if by is None else as_list(by))]))
    return experiences.actual_over_expected(rates, data, by, age_band, level, whole_number("seed", seed, 0))

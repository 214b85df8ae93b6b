"""The forecast itself: its fans and its tables."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.annuities import streams_of, to_each_life
from bayesmort.actuarial.dates import in_words
from bayesmort.actuarial.life_tables import LifeTables
from bayesmort.actuarial.valuation import Basis
from bayesmort.demography.annuities import Payments
from bayesmort.demography.closure import KINDS
from bayesmort.forecast.blocks import DRAW_DIMS, computed, interval_table
from bayesmort.forecast.schedules import age_grid, chosen_series
from bayesmort.report import page
from bayesmort.report.page import Html

_LEVEL, _YEARS_ON = 0.95, 20
_OLDEST_TABULATED = 100


class Outlook:
    """For the chosen `series`, a population= and a sex=. The `forecast` is the `Forecast` of the basis's projection."""

    def __init__(
        self, forecast: Any, basis: Basis, payments: Payments, age: int, series: Mapping[str, list[str]]
    ) -> None:
        self._forecast, self._basis, self._payments, self._age, self._series = forecast, basis, payments, age, series
        self._tables, self._year = LifeTables(basis.projection, forecast.rates), basis.date.year
        self._expectancies: dict[str, xr.DataArray] = {}
        for kind in KINDS:
            # Given draws may end too soon for the later year, or for a cohort.
            for years in ([self._year, self._year + _YEARS_ON], [self._year]):
                with suppress(BayesmortError):
                    own = self._chosen(self._tables.life_expectancy(age, kind, years, basis.closure))
                    self._expectancies |= {f"{kind.capitalize()}, {at}": own.sel(year=at, drop=True) for at in years}
                    break

    def key_figures(self) -> list[tuple[str, str, str]]:
        if (draws := self._expectancies.get(f"Cohort, {self._year}")) is None:
            return []
        quantiles, unnamed = interval_table(draws, _LEVEL), len(self._series["population"]) == 1
        names = [f"Life expectancy at {self._age}: {' '.join(series[unnamed:])}" for series in quantiles.index]
        return [
            (name, f"{median:.1f}", f"years, with improvement; 95%: {low:.1f} to {high:.1f}")
            for name, (median, low, high) in zip(names, quantiles.to_numpy(), strict=True)
        ]

    def fans(self) -> list[Html]:
        forecast, series = self._forecast, self._series
        return _those_possible(
            lambda: [page.figure(forecast.plot(**series))],
            lambda: [page.figure(forecast.plot_life_expectancy(self._age, closure=self._basis.closure, **series))],
            lambda: [page.figure(forecast.plot_improvement(**series))],
        )

    def tables(self) -> list[Html]:
        return _those_possible(self._expectancy_table, self._annuity_table, self._probability_table)

    def _expectancy_table(self) -> list[Html]:
        meaning = "A period figure keeps one year's rates; a cohort figure follows the life."
        return [
            page.heading(f"Life expectancy at {self._age}"),
            page.table(_intervals(self._expectancies, 1)),
            page.note(f"Medians and 95% intervals. {meaning}"),
        ]

    def _annuity_table(self) -> list[Html]:
        grid, near = age_grid(self._basis.projection), range(self._age - 10, self._age + 21, 10)
        ages = [grid.starting_age(age) for age in near if grid.ages[0] <= age <= _OLDEST_TABULATED] or [self._age]
        values = self._chosen(to_each_life(self._basis, streams_of(self._payments), ages).isel(percent=0, drop=True))
        terms = f"at {values.interest}; {self._payments.describe()}"
        return [
            page.heading(f"The value of 1 a year on {in_words(self._basis.date)}"),
            page.table(_intervals({f"Age {age}": values.sel(age=age, drop=True) for age in ages}, 2)),
            page.note(f"Medians and 95% intervals, on 100% of the table, {terms}."),
        ]

    def _probability_table(self) -> list[Html]:
        first = max(int(age_grid(self._basis.projection).ages[0]), self._age - 10)
        years = self._year + np.arange(0, 41, 10)
        q, _ = self._tables.tabulated(first, "period", years, self._basis.closure, single_years=True)
        ages = [age for age in q["age"].values[:-1] if age % 10 == self._age % 10 and age <= _OLDEST_TABULATED + 5]
        mean = self._chosen(q.sel(column="qx", age=ages or [first], drop=True)).mean(DRAW_DIMS)
        frame = mean.to_series().unstack("year", sort=False).rename_axis(index=str.capitalize)
        return [
            page.heading("Probabilities of death, per 1,000"),
            page.table((1000 * frame).map("{:.2f}".format)),
            page.note(
                f"Means over the draws. Closure: {q.attrs['closure']}. forecast.export gives every age and year."
            ),
        ]

    def _chosen(self, values: xr.DataArray) -> xr.DataArray:
        return computed(chosen_series(values, **self._series))


def _those_possible(*makers: Callable[[], list[Html]]) -> list[Html]:
    """A part that these rates cannot give is replaced by the reason."""
    parts = []
    for make in makers:
        try:
            parts += make()
        except BayesmortError as error:
            parts.append(page.note(f"Something is left out here. {error}"))
    return parts


def _intervals(columns: Mapping[str, xr.DataArray], digits: int) -> pd.DataFrame:
    written = f"{{median:.{digits}f}} ({{lower:.{digits}f}}–{{upper:.{digits}f}})".format_map
    cells = {name: interval_table(values, _LEVEL).apply(written, axis=1) for name, values in columns.items()}
    return pd.DataFrame(cells).rename_axis(index=str.capitalize)

"""Life tables from counts of deaths and exposures."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, warn
from bayesmort.demography import measures, tables
from bayesmort.demography.ages import AgeGrid, by_age
from bayesmort.demography.arguments import Years, chosen_years, one_of
from bayesmort.demography.closure import FEWEST_FIT_GROUPS, FIT_SPAN, KINDS, Closure, plan_closure
from bayesmort.demography.correlations import correlation_table
from bayesmort.demography.improvement import YearSpans, annual_improvement, checked_periods, labelled_by_period
from bayesmort.demography.kannisto import Kannisto, fit_to_counts
from bayesmort.demography.open_group import ALLOWING_FOR_GROWTH, stationary_factors
from bayesmort.demography.standards import Standard, standard_weights, standardised

_AGE_FIRST = ("age", "year", "population", "sex")
_FILLED_FROM = 80
_ENOUGH_DEATHS, _YOUNGEST_FITTED = 200, 70
_TOO_FEW_DEATHS = 20
_ASK_A_FIT = "Fit a Bayesian model, and ask the fit."


class ObservedLifeTables:
    """Life tables for anything with `deaths` and `exposure` (population, sex, age, year) and `age_widths`."""

    deaths: Any
    exposure: Any
    age_widths: Any
    rates: Any
    require_counts: Callable[..., None]
    # With counts that give the rates and say how sure they are, also where the real ones are not known.
    _weighted: Callable[..., "ObservedLifeTables"]

    def life_table(
        self, age: int | None = None, kind: str = "period", *, year: Years = None, closure: Kannisto | None = None
    ) -> xr.Dataset:
        """Life tables of the observed rates.

        Parameters
        ----------
        age : int, optional
            The first age of the table; by default that of the data.
        kind : {"period", "cohort"}
            A cohort table follows those who are `age` in `year`. It exists only for cohorts that the data follow to
            their top age, and is closed along the cohort.
        year : int, list or slice, optional
            By default every year that has a table.
        closure : Kannisto, optional
            By default an open top group is kept, and data without one get `Kannisto()`.

        Returns
        -------
        xarray.Dataset
            `mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx`, `ex` by (population, sex, age, year). `attrs["closure"]` says how
            it was closed. Masked cells from age 80 take the Kannisto curve's rate; one at a younger age leaves NaN
            in whatever depends on it. Top ages that have no data at all are left out.
        """
        self.require_counts("An observed life table", _ASK_A_FIT, or_rates=True)
        return observed_table(self._weighted(), age, kind, year, closure, open_group_factors(self))

    def life_expectancy(
        self, age: int = 65, kind: str = "period", *, year: Years = None, closure: Kannisto | None = None
    ) -> xr.DataArray:
        """Observed years of life left at `age`, as (population, sex, year). The arguments are those of `life_table`."""
        table = self.life_table(age, kind, year=year, closure=closure)
        expectancy = table["ex"].isel(age=0).drop_vars("width").rename("life_expectancy")
        return expectancy.drop_attrs().assign_attrs(table.attrs)

    def standardised_rate(self, standard: Standard = "ESP2013") -> xr.DataArray:
        """Observed deaths per person-year in a standard population, as for a fit. NaN where a group has no data."""
        self.require_counts("An observed standardised rate", _ASK_A_FIT, or_rates=True)
        grid = AgeGrid.of(self.age_widths)
        return standardised(self.rates, standard_weights(standard, grid, self._weighted().exposure), standard, grid)

    def lifespan_disparity(
        self, age: int | None = None, kind: str = "period", *, year: Years = None, closure: Kannisto | None = None
    ) -> xr.DataArray:
        """e†, the years of life expectancy that a death after `age` takes on average. See `life_table`."""
        return _measured(measures.lifespan_disparity, self.life_table(age, kind, year=year, closure=closure))

    def modal_age(self, kind: str = "period", *, year: Years = None, closure: Kannisto | None = None) -> xr.DataArray:
        """The age at which adult deaths are densest in the life table, interpolated. See `life_table`."""
        return measures.checked_modes(
            _measured(measures.modal_age, self.life_table(None, kind, year=year, closure=closure))
        )

    def improvement(self, periods: YearSpans = None) -> xr.DataArray:
        """Observed annual improvement in the probability of death, 1 - (q at the end / q at the start)^(1/years).

        Parameters
        ----------
        periods : (int, int), list of them, or "annual", optional
            First and last years; by default those of the data. "annual" compares each year with the one before.

        Returns
        -------
        xarray.DataArray
            By (population, sex, age, period), or by year if annual. NaN where a period starts with no deaths.
        """
        rates, grid = self.rates, AgeGrid.of(self.age_widths)
        given = rates["year"].values
        spans = checked_periods(periods, given[0], given[-1])
        years = np.unique(spans)
        if not isinstance(periods, str):
            _table_years(given, years, 0)
        improvement = _by_sex(
            lambda m, sex: annual_improvement(m, grid, sex, years, spans),
            rates.reindex(year=years).transpose(*_AGE_FIRST).values,
            rates["sex"].values,
        )
        coords = {dim: rates[dim].values for dim in CELL_DIMS[:3]}
        array = xr.DataArray(improvement, coords, ("age", "period", "population", "sex"))
        return labelled_by_period(array.transpose(*CELL_DIMS[:3], "period"), periods, spans)

    def life_expectancy_correlations(
        self,
        life_expectancy: pd.Series | xr.DataArray | None = None,
        *,
        log: bool = False,
        closure: Kannisto | None = None,
    ) -> pd.DataFrame:
        """How closely each age's mortality moves with life expectancy over the years: the case for Linear-Link.

        Parameters
        ----------
        life_expectancy : pandas.Series or xarray.DataArray, optional
            Published values by year. By default the data's own period life expectancy at their first age.
        log : bool
            Correlate the logarithms.
        closure : Kannisto, optional
            As for `life_table`.

        Returns
        -------
        pandas.DataFrame
            Columns population, sex, age, and the Pearson correlation with `mx`, `qx` and `dx`.
        """
        return correlation_table(self.life_table(closure=closure), life_expectancy, log=log)


def observed_table(
    data: ObservedLifeTables,
    age: int | None,
    kind: str,
    year: Years,
    closure: Kannisto | None,
    of_open_group: xr.DataArray,
) -> xr.Dataset:
    """`data.life_table`, with these factors on the rate of an open group."""
    source = AgeGrid.of(data.age_widths)
    age, kind = source.starting_age(age), one_of("kind", kind, KINDS)
    source = _without_empty_top(source, data.exposure.values, closure)
    end = len(source)
    plan = plan_closure(source, closure, age)
    # Sparse old ages may need younger ones to fit a curve.
    first = min(source.row_of(plan.source.ages[0]), _youngest_fitted(source))
    source = source[first:]
    years = _table_years(data.deaths["year"].values, year, 0 if kind == "period" else _last_age(source) - age)
    factors = xr.ones_like(data.deaths)
    if plan.keeps_open:
        factors[:, :, end - 1] = of_open_group.sel(year=factors["year"]).values
    deaths, exposure = (
        _counts(counts.isel(age=slice(first, end)), source, years, age if kind == "cohort" else None)
        for counts in (data.deaths * factors, data.exposure)
    )
    rates, how = closed_rates(deaths, exposure, source, plan, fixed_ages=bool(closure and closure.fit_ages))
    how += ALLOWING_FOR_GROWTH * bool((factors != 1).any())

    grid, sexes = plan.grid, data.deaths["sex"].values
    if age not in grid.ages:
        onward, how = plan_closure(grid, None, age), f"{how}; split into single years"
        grid, rates = onward.source.single_from(0, onward.to_age), rates[-len(onward.source) :]
        rates = np.concatenate([_by_sex(onward.split, rates, sexes), onward.tail_rates(rates)])
    grid = grid.from_age(age)
    table = _by_sex(lambda m, sex: tables.life_table(m, grid, sex), rates[-len(grid) :], sexes)
    coords = {"population": data.deaths["population"].values, "sex": sexes, "age": grid.ages, "year": years}
    columns = xr.DataArray(table, coords, ("column", *_AGE_FIRST)).transpose("column", *CELL_DIMS)
    _warn_of_holes(columns[0])
    _warn_of_few_deaths(deaths, source)
    return as_dataset(columns, grid, kind, how)


def _measured(measure: Callable[[np.ndarray, AgeGrid], np.ndarray], table: xr.Dataset) -> xr.DataArray:
    columns = table.to_dataarray().transpose("variable", "age", ...)
    found = columns[0, 0].reset_coords(drop=True).copy(data=measure(columns.values, AgeGrid.of(table["width"])))
    return found.rename(measure.__name__)


def open_group_factors(data: ObservedLifeTables) -> xr.DataArray:
    """The `stationary_factors` (population, sex, year), in every year from the data's first to their last."""
    given = data.deaths["year"].values
    deaths, exposure = (
        counts.reindex(year=np.arange(given[0], given[-1] + 1)).transpose(*_AGE_FIRST).reset_coords(drop=True)
        for counts in (data.deaths, data.exposure)
    )
    factors = stationary_factors(deaths.values, exposure.values, AgeGrid.of(data.age_widths))
    return deaths.isel(age=0, drop=True).copy(data=factors).transpose(..., "year")


def as_dataset(columns: xr.DataArray, grid: AgeGrid, kind: str, closure: str) -> xr.Dataset:
    """A life table whose columns lie along the dim `column`, as users get it."""
    variables = {
        name: columns.isel(column=position, drop=True).assign_attrs(long_name=meaning)
        for position, (name, meaning) in enumerate(tables.COLUMNS.items())
    }
    return xr.Dataset(variables, {"width": ("age", grid.widths)}, {"kind": kind, "closure": closure})


def closed_rates(
    deaths: np.ndarray, exposure: np.ndarray, source: AgeGrid, plan: Closure, *, fixed_ages: bool
) -> tuple[np.ndarray, str]:
    """Rates on `plan.grid` from counts (age, ...) on `source`, which may begin younger, and how they were closed."""
    skipped, grid = len(source) - len(plan.source), plan.grid
    rates = (deaths / exposure)[skipped:][: plan.kept + plan.keeps_open]
    how = plan.describe(False, "Poisson likelihood")
    if plan.keeps_open:
        # With no deaths, life in the open group would never end.
        rates[-1] = np.where(rates[-1] > 0, rates[-1], np.nan)
    old = int(np.searchsorted(grid.ages[: len(rates)], _FILLED_FROM))
    holes = np.isnan(rates[old:])
    if plan.keeps_open and not holes.any():
        return rates, how

    usual = np.zeros(len(source), dtype=bool)
    usual[skipped:][plan.fit_rows or slice(0)] = True
    rows = slice(int(usual.argmax()) if fixed_ages else _youngest_fitted(source), None)
    deaths, exposure, usual = deaths[rows], exposure[rows], usual[rows]
    window = by_age(usual, deaths) if fixed_ages else _fit_window(deaths, source[rows])
    curve = fit_to_counts(np.where(window, deaths, np.nan), exposure, source.midpoints[rows])
    fitted = curve.hazard(grid.midpoints[old : len(rates)])
    if plan.keeps_open:
        rest = AgeGrid.single_years(grid.closed_end, max(grid.closed_end, Kannisto.to_age))
        fitted[-1] = 1 / tables.life_expectancy(curve.hazard(rest.ages + 0.5), rest, "total")
    rates[old:] = np.where(holes, fitted, rates[old:])
    if not plan.keeps_open:
        rates = np.concatenate([rates, plan.beyond(curve, (deaths / exposure)[usual])])
        if (window & ~by_age(usual, deaths)).any():
            how += "; younger ages join the fit where those are masked or have few deaths"
    if filled := (holes & np.isfinite(fitted)).sum():
        how += f"; {filled} empty cells from age {_FILLED_FROM} filled from a Kannisto curve"
    return rates, how


def _youngest_fitted(grid: AgeGrid) -> int:
    """The row of the youngest age that a curve may be fitted to."""
    age = min(_YOUNGEST_FITTED, grid.closed_end - FIT_SPAN, grid.ages[max(grid.n_closed - FEWEST_FIT_GROUPS, 0)])
    return max(grid.row_of(age), 0)


def _without_empty_top(grid: AgeGrid, exposure: np.ndarray, closure: Kannisto | None) -> AgeGrid:
    """The ages up to the last that has data, or to any higher one that the closure names."""
    observed = np.flatnonzero(np.isfinite(exposure).any(axis=(0, 1, 3)))
    if not observed.size:
        return grid
    named = [*(closure.fit_ages or ()), (closure.from_age or 0) - 1] if isinstance(closure, Kannisto) else []
    return grid[: max([observed[-1], *map(grid.row_of, named)]) + 1]


def _fit_window(deaths: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """Each schedule's top ten usable closed ages, and more below them while those hold few deaths."""
    usable = np.isfinite(deaths) & by_age(np.isfinite(grid.widths), deaths)

    def above(amounts: np.ndarray | int) -> np.ndarray:
        amounts = np.where(usable, amounts, 0)
        return np.cumsum(amounts[::-1], axis=0)[::-1] - amounts

    short = (above(by_age(grid.widths, deaths)) < FIT_SPAN) | (above(1) < FEWEST_FIT_GROUPS)
    return usable & (short | (above(deaths) < _ENOUGH_DEATHS))


def _last_age(grid: AgeGrid) -> int:
    return grid.closed_end - (not grid.is_open)


def _table_years(given: np.ndarray, year: object, years_to_top: int) -> np.ndarray:
    """The years asked for, each of which the data must follow for `years_to_top` more."""
    complete = given[given + years_to_top <= given[-1]]
    mend = "Fit a model and ask the fit, which continues each cohort into its forecast."
    if not complete.size:
        raise BayesmortError(
            f"The data follow no cohort to their top age: that takes {years_to_top + 1} years, and they run from "
            f"{given[0]} to {given[-1]}. {mend}"
        )
    years = chosen_years(year, complete)
    if isinstance(year, slice) and np.isin(years, complete).any():
        return years[np.isin(years, complete)]
    if (absent := np.setdiff1d(years, given)).size:
        raise BayesmortError(f"The data have no year {absent[0]}. They run from {given[0]} to {given[-1]}.")
    if years[-1] > complete[-1]:
        raise BayesmortError(
            f"The cohort of {years[-1]} outlives the data; the last that reaches their top age is that of "
            f"{complete[-1]}. {mend}"
        )
    return years


def _counts(counts: xr.DataArray, grid: AgeGrid, years: np.ndarray, cohort_age: int | None) -> np.ndarray:
    """Counts (age, year, population, sex): those of each year, or those that its cohort meets in each age group."""
    counts = counts.transpose(*_AGE_FIRST)
    if cohort_age is None:
        return counts.sel(year=years).values
    rows = []
    for row, (age, width) in enumerate(zip(grid.ages, grid.widths, strict=True)):
        passed = years + age - cohort_age + np.arange(1 if np.isinf(width) else int(width))[:, None]
        span = np.arange(passed.min(), passed.max() + 1)
        met = counts.isel(age=row).reindex(year=span).values[passed - span[0]]
        rows.append(np.where(np.isnan(met).all(axis=0), np.nan, np.nansum(met, axis=0) / len(met)))
    return np.stack(rows)


def _by_sex(function: Callable[[np.ndarray, str], np.ndarray], rates: np.ndarray, sexes: np.ndarray) -> np.ndarray:
    return np.stack([function(rates[..., position], str(sex)) for position, sex in enumerate(sexes)], axis=-1)


def _warn_of_few_deaths(deaths: np.ndarray, grid: AgeGrid) -> None:
    first = _youngest_fitted(grid)
    sparse = (np.nansum(deaths[first:], axis=0) < _TOO_FEW_DEATHS) & np.isfinite(deaths[first:]).any(axis=0)
    if sparse.any():
        warn(
            f"{sparse.sum()} life tables rest on fewer than {_TOO_FEW_DEATHS} deaths from age {grid.ages[first]}, so "
            "their life expectancy may be far out. Fit a model, which pools the years, and use its tables."
        )


def _warn_of_holes(rates: xr.DataArray) -> None:
    missing = rates.isnull()
    holed = missing.any("age") & ~missing.all("age")
    if holed.any():
        population, sex, row, year = np.argwhere((missing & holed).values)[0]
        cell = rates[population, sex, row, year]
        warn(
            f"{int(holed.sum())} life tables have no rate at some age, first {cell['population'].item()} "
            f"{cell['sex'].item()} at age {cell['age'].item()} in {cell['year'].item()}, so their life expectancy up "
            "to that age is NaN. Start at a higher age, or fit a model, which gives a rate for every cell."
        )

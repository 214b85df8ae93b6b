"""The rates that lives meet, drawn from a projection across the join of its fitted and forecast years."""

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import among, chosen_years
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.panel_closure import PanelClosure
from bayesmort.forecast.blocks import DIMS, Coords, OfBlock, in_blocks, map_series
from bayesmort.forecast.projection import MAX_HORIZON, Projection, Variation
from bayesmort.modelling.terms.struck import COVID, PANDEMIC_YEARS, WAVE_YEARS

# Small enough that the several copies which a life table makes of a block stay in the tens of megabytes.
_CELLS_PER_BLOCK = 1_500_000


def age_grid(projection: Projection) -> AgeGrid:
    return AgeGrid.of(projection.data.age_widths)


def last_fitted_year(projection: Projection) -> int:
    return int(projection.data.arrays.labels["year"][-1])


def first_year(projection: Projection) -> int:
    """The first with rates: given draws may have no fitted years."""
    return int(next(iter(projection.fitted_rates()["year"].values), last_fitted_year(projection) + 1))


def one_year(projection: Projection, year: object) -> int:
    """The user's `year`, by default the first forecast year."""
    years = chosen_years(year, np.array([last_fitted_year(projection) + 1]))
    if years.size > 1:
        raise BayesmortError(f"year must be one calendar year, not {year!r}.")
    return int(years[0])


def shock_years(projection: Projection) -> set[int]:
    """The fitted years whose rates hold a passing shock, or a pandemic's excess."""
    years: set[int] = set()
    for spec in projection.specs.values():
        years |= {year for term in spec.terms for year in (*term.year_weights, *term.passing_years)}
    return years


def passing_years(projection: Projection) -> set[int]:
    """The years, fitted or future, whose rates may hold some excess: a pandemic's only fades."""
    last = last_fitted_year(projection)
    firsts = [spec.pandemic for spec in projection.specs.values() if spec.pandemic and spec.pandemic <= last]
    fading = range(min(firsts), last + MAX_HORIZON) if firsts else ()
    return {year for year in shock_years(projection) if year <= last} | set(fading)


def excluded_years(projection: Projection) -> set[int]:
    """The fitted years whose deaths the fit did not use."""
    return {year for spec in projection.specs.values() for year in spec.exclude_years}


def unseen_years(projection: Projection) -> set[int]:
    """The years whose deaths may hold an excess of which the rates know nothing: those excluded, and the pandemic's."""
    last, years = last_fitted_year(projection), excluded_years(projection)
    for first in (own for spec in projection.specs.values() for own in (COVID, spec.pandemic or COVID)):
        # A fit that has seen all the waves forecasts what is left of them well enough.
        if last + 1 < first + WAVE_YEARS:
            years |= set(range(max(first, last + 1), first + PANDEMIC_YEARS))
    return years


def underlying(projection: Projection) -> Projection:
    """The same draws, from which improvement is measured: they have no passing excess, and no step at the jump-off."""
    return projection.varied(Variation(shocks=False, joined=True))


def first_comparable_year(projection: Projection) -> int:
    """The year from which the forecast's change is improvement: the last fitted, unless it does not continue that."""
    last = last_fitted_year(projection)
    return last + (projection.observed_jump_off or last in shock_years(projection) or first_year(projection) > last)


def rates_in(projection: Projection, years: np.ndarray) -> xr.DataArray:
    """Lazy rates in any rising years, fitted or future. The forecast is made as long as it has to be."""
    last = last_fitted_year(projection)
    if years[-1] - last > MAX_HORIZON:
        raise BayesmortError(
            f"This needs rates until {years[-1]}, and no forecast goes beyond {last + MAX_HORIZON}, {MAX_HORIZON} "
            "years after the data. Choose an earlier year or a higher age."
        )
    parts = []
    if years[0] <= last:
        fitted, past = projection.fitted_rates(), years[years <= last]
        if (absent := np.setdiff1d(past, fitted["year"].values)).size:
            raise BayesmortError(
                f"There are no rates for {absent[0]}: they begin in {first_year(projection)}. Choose a later year. "
                "A year is the calendar year in which the age is attained, never the year of birth."
            )
        parts.append(projection.fitted_at(_positions(fitted, past)))
    if years[-1] > last:
        future = projection.future_rates(int(years[-1] - last))
        parts.append(future.isel(year=_positions(future, years[years > last])))
    return in_blocks(xr.concat(parts, "year", join="exact") if len(parts) > 1 else parts[0])


def _positions(rates: xr.DataArray, years: np.ndarray) -> slice | np.ndarray:
    positions = np.searchsorted(rates["year"].values, years)
    return slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions


def base_year(projection: Projection) -> int:
    """The year whose closed table the forecast years follow: the last fitted one that holds no passing shock."""
    years = projection.fitted_rates()["year"].values.tolist()
    return max(set(years) - shock_years(projection) or years, default=last_fitted_year(projection) + 1)


class ProjectedClosure(PanelClosure):
    """A projection's, for lives of `age` and over who are followed to the exact age `until`."""

    def __init__(
        self,
        projection: Projection,
        method: Kannisto | None,
        age: int | None = None,
        until: int | None = None,
        **grid: bool,
    ) -> None:
        self.projection, mask = projection, projection.data.mask.values
        super().__init__(age_grid(projection), mask, projection.open_group_factors, method, age, until, **grid)

    def describe(self, last_year: int | None = None) -> str:
        """How the years up to `last_year` were closed; by default they include forecast years."""
        ahead = self.follows and (last_year is None or last_year > last_fitted_year(self.projection))
        return self.description(base_year(self.projection) if ahead else None)

    def position(self, population: str, sex: str) -> tuple[int, int]:
        labels = self.projection.data.arrays.labels
        return list(labels["population"]).index(population), list(labels["sex"]).index(sex)

    def closed(self, rates: xr.DataArray) -> xr.DataArray:
        return self.map(lambda closed, _: closed, rates, {"age": self.grid.ages, "year": rates["year"].values})

    def map(self, function: OfBlock, rates: xr.DataArray, coords: Coords) -> xr.DataArray:
        """`map_series` on the rates closed to the end of life, on `grid`, in blocks that suit such a table."""
        projection, years, first = self.projection, rates["year"].values, self.grid.ages[0]
        last, growing = last_fitted_year(projection), bool((self.factors != 1).any())
        n_own = (years <= last).sum() if self.follows else years.size
        if n_own < years.size:
            base = rates_in(projection, np.array([base_year(projection)]))
            differing = [dim for dim in DIMS[:4] if not base.indexes[dim].equals(rates.indexes[dim])]
            rates = xr.concat([rates, base.sel({dim: rates[dim].values for dim in differing})], "year", join="override")
        dated = rates["year"].values
        if growing:
            dated = np.where(dated > last, base_year(projection), dated)
        draws = max(int(_CELLS_PER_BLOCK // (self.years_of_life(first) * years.size)), 1)

        def closed(block: np.ndarray, at: tuple[int, int], sex: str) -> np.ndarray:
            if n_own == years.size:
                return self.close(block, at, sex)
            future = self.close(block[:, n_own:-1], at, sex, base=block[:, -1:])
            return np.concatenate([self.close(block[:, :n_own], at, sex), future], 1) if n_own else future

        def in_parts(block: np.ndarray, series: dict[str, str]) -> np.ndarray:
            at = self.position(**series)
            if growing:
                block = np.concatenate([block[:-1], block[-1:] * self.factors_in(dated, at)[:, None, None]])
            parts = np.array_split(block, -(-block.shape[-1] // draws), axis=-1)
            found = [function(closed(part, at, series["sex"]), series) for part in parts]
            return np.concatenate(found, axis=-1) if found[1:] else found[0]

        return map_series(in_parts, rates.sel(age=slice(first, None)), coords)


def chosen_series(values: xr.DataArray, population: object, sex: object, age: object = None) -> xr.DataArray:
    """A selection that keeps every dim. None takes all."""
    wanted = {"population": population, "sex": sex, "age": age}
    return values.sel({dim: among(dim, own, values[dim]) for dim, own in wanted.items() if own is not None})

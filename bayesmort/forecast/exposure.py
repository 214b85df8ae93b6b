"""Matching a user's exposure to forecast rates, and drawing deaths for it."""

from numbers import Real

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData, checked_data, require_exposure
from bayesmort.demography.ages import AgeGrid
from bayesmort.forecast.alignment import aligned, listed
from bayesmort.forecast.blocks import CELL_DIMS, DRAW_DIMS, SERIES_DIMS, in_blocks
from bayesmort.modelling.families.noise import Noise

type Exposure = xr.DataArray | MortalityData | float

# Fixed, so that the random numbers do not depend on how the rates happen to be chunked.
_DRAWS_PER_STREAM = 250


def require_same_groups(what: str, data: MortalityData, grid: AgeGrid) -> None:
    """Refuse an age label that stands for other ages in `data` than in the rates."""
    theirs = AgeGrid.of(data.age_widths)
    _, their_rows, our_rows = np.intersect1d(theirs.ages, grid.ages, return_indices=True)
    for their_row, our_row in zip(their_rows.tolist(), our_rows.tolist(), strict=True):
        if theirs.widths[their_row] != grid.widths[our_row]:
            raise BayesmortError(
                f"The {what} has the age group {theirs.label(their_row)} where the rates have {grid.label(our_row)}. "
                "Give both the same groups, or leave that age out."
            )


def held_out_rates(observed: MortalityData, future: xr.DataArray, grid: AgeGrid) -> xr.DataArray:
    """The observed rates in the cells of a forecast; NaN where the data have none."""
    require_same_groups("observed data", checked_data(observed), grid)
    cells = {dim: future[dim].values for dim in CELL_DIMS}
    for dim, labels in cells.items():
        if not np.isin(labels, observed.mask[dim].values).any():
            raise BayesmortError(
                f"The observed data have no {dim} of this forecast ({listed(labels.tolist())}), only "
                f"{listed(observed.mask[dim].values.tolist())}. Give data that were held out of the fit."
            )
    return observed.rates.reindex(cells)


def aligned_exposure(exposure: Exposure, rates: xr.DataArray, grid: AgeGrid) -> np.ndarray:
    """The exposure of every cell of `rates`, as (population, sex, age, year)."""
    if isinstance(exposure, MortalityData):
        require_exposure(exposure, "exposure=")
        require_same_groups("exposure", exposure, grid)
        exposure = exposure.exposure
    elif isinstance(exposure, Real) and not isinstance(exposure, bool):
        exposure = xr.DataArray(float(exposure))
    if not isinstance(exposure, xr.DataArray) or exposure.dtype.kind not in "iuf":
        raise BayesmortError(
            "exposure must be a number, a MortalityData, or an xarray DataArray of numbers labelled by population, "
            "sex, age and year. A pandas Series indexed by those becomes one with .to_xarray()."
        )
    cells, advice = {dim: rates[dim].values for dim in CELL_DIMS}, "Or use one year's for all: exposure.isel(year=-1)."
    values = aligned("exposure", exposure, cells, exact=True, of_years=advice)
    if (values < 0).any() or np.isinf(values).any():
        raise BayesmortError("The exposure has negative or infinite values. Give person-years, and NaN where unknown.")
    return values


def predicted_deaths(rates: xr.DataArray, exposure: np.ndarray, noise: xr.Dataset, seed: int) -> xr.DataArray:
    """Lazy random deaths. Each year has its own stream, so a longer forecast begins with a shorter one's deaths."""
    rates = in_blocks(rates).chunk(chain=1, draw=_DRAWS_PER_STREAM)
    by_draw = Noise.of(noise, rates.isel(age=0, year=0, drop=True).transpose(*DRAW_DIMS, *SERIES_DIMS))

    def one_block(block: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        chain, part, population, sex = block_id[:4]
        draws = (chain, slice(part * _DRAWS_PER_STREAM, (part + 1) * _DRAWS_PER_STREAM), population, sex, None)
        deaths = np.empty(block.shape)
        for year in range(block.shape[-1]):
            deaths[0, :, 0, 0, :, year] = by_draw[draws].draw(
                np.random.default_rng([seed, *block_id[:4], year]),
                exposure[population, sex, :, year],
                block[0, :, 0, 0, :, year],
            )
        return deaths

    deaths = rates.data.map_blocks(one_block, meta=np.empty((0,) * rates.ndim))
    return xr.DataArray(deaths, rates.coords, rates.dims, "deaths")

"""Going through draws of rates a block at a time, so that memory does not grow with the panel."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import _progress
from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS, SERIES_DIMS
from bayesmort.demography.arguments import interval_probabilities

DIMS = (*DRAW_DIMS, *CELL_DIMS)

# A population and a sex.
type SeriesLabel = tuple[str, str]
# The labels along each of a result's own dims.
type Coords = Mapping[str, np.ndarray | Sequence[object]]
# The rates (draw, age, year) of these flat draws, for one population and sex.
type SeriesRates = Callable[[np.ndarray, int, int], np.ndarray]
# From one series' rates (age, year, chain, draw) and its labels, to (..., chain, draw).
type OfBlock = Callable[[np.ndarray, dict[str, str]], np.ndarray]

_LOAD_BYTES = 200e6


def in_blocks(rates: xr.DataArray) -> xr.DataArray:
    """Lazy rates with one series, and all its chains, ages and years, in each block."""
    draws = {} if rates.chunks else {"draw": draws_in_a_block(500 / rates.sizes["chain"])}
    return rates.transpose(*DIMS).chunk({"chain": -1, "population": 1, "sex": 1, "age": -1, "year": -1, **draws})


def draws_in_a_block(about: float) -> int:
    """A power of two, so that the blocks of any two arrays nest, and joining them computes none twice."""
    return 1 << round(np.log2(max(about, 1)))


def lazy(rates: SeriesRates, labels: Coords, sizes: int | tuple[int, ...]) -> xr.DataArray:
    """With a block for each series and run of draws of these `sizes`, in every chain. `labels` give the dims too."""
    import dask.array as da

    shape, name = [len(own) for own in labels.values()], f"rates-{uuid.uuid4().hex}"
    chunks = da.core.normalize_chunks({1: sizes, 2: 1, 3: 1}, shape)
    runs = np.split(np.arange(shape[0] * shape[1]).reshape(shape[:2]), np.cumsum(chunks[1][:-1], dtype=int), axis=1)
    graph = {
        (name, 0, number, *series, *[0] * len(shape[4:])): (partial(_block, rates, draws, *series),)
        for number, draws in enumerate(runs)
        for series in np.ndindex(*shape[2:4])
    }
    return xr.DataArray(da.Array(graph, name, chunks, meta=np.empty((0,) * len(shape))), labels, list(labels), "rates")


def _block(rates: SeriesRates, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
    found = rates(draws.ravel(), population, sex)
    return found.reshape(*draws.shape, 1, 1, *found.shape[1:])


def map_series(function: OfBlock, rates: xr.DataArray, coords: Coords) -> xr.DataArray:
    """Lazily, for each block. The function gives (*coords, chain, draw), and this (chain, draw, *series, *coords)."""
    import dask.array as da

    rates = in_blocks(rates) if rates.chunks is None else rates.transpose(*DIMS).chunk(population=1, sex=1, age=-1)
    labels = {dim: rates[dim].values for dim in (*DRAW_DIMS, *SERIES_DIMS)}

    def one_block(blocks: list[list[np.ndarray]], population: np.ndarray, sex: np.ndarray) -> np.ndarray:
        # The years are joined and the axes turned in one copy.
        joined = np.empty((*rates.shape[4:], *blocks[0][0].shape[:2]), rates.dtype)
        np.concatenate([block[:, :, 0, 0].transpose(2, 3, 0, 1) for block in blocks[0]], axis=1, out=joined)
        result = function(joined, {"population": str(population[0]), "sex": str(sex[0])})
        return np.moveaxis(result, (-2, -1), (0, 1))[:, :, None, None]

    new_axes = {f"new_{dim}": len(values) for dim, values in coords.items()}
    named = [part for dim in SERIES_DIMS for part in (da.from_array(labels[dim].astype(str), chunks=1), (dim,))]
    meta = np.empty((0,) * (len(labels) + len(coords)))
    # Given no name, Dask would make one by pickling the function, and with it every draw of the fit.
    options = {"new_axes": new_axes, "meta": meta, "name": f"series-{uuid.uuid4().hex}"}
    values = da.blockwise(one_block, (*labels, *new_axes), rates.data, DIMS, *named, **options)
    return xr.DataArray(values, {**labels, **coords}, (*labels, *coords)).rename(None)


def computed(values: xr.DataArray) -> xr.DataArray:
    """In memory, one block after another: warnings reach the caller, and no cluster is handed the work."""
    return values.compute(scheduler="synchronous")


def computed_if_small(values: xr.DataArray) -> xr.DataArray:
    return computed(values) if values.nbytes <= _LOAD_BYTES else values


def summarise(values: xr.DataArray, probabilities: list[float]) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean and the quantiles over draws of (chain, draw, population, sex, age, year), a series at a time."""
    values = values.transpose(*DIMS)
    n_draws = values.sizes["chain"] * values.sizes["draw"]
    position = np.asarray(probabilities) * (n_draws - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    mean = np.empty(values.shape[2:])
    quantiles = np.empty((*mean.shape, len(probabilities)))
    for population, sex in _progress.if_slow("Quantiles", " series", list(np.ndindex(mean.shape[:2]))):
        series = computed(values.isel(population=population, sex=sex)).values
        for row in range(mean.shape[2]):
            # Sorting contiguous rows is several times quicker than np.quantile's partitions.
            cells = series[:, :, row].reshape(n_draws, -1).T.copy()
            cells.sort()
            mean[population, sex, row] = cells.mean(axis=1)
            between = cells[:, below] + (cells[:, above] - cells[:, below]) * (position - below)
            quantiles[population, sex, row] = np.where(np.isnan(cells[:, -1:]), np.nan, between)
        del series
    labels = [(dim, values[dim].values) for dim in CELL_DIMS]
    return xr.DataArray(mean, labels), xr.DataArray(quantiles, [*labels, ("quantile", probabilities)])


def interval_table(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """The columns median, lower and upper, indexed by the dims other than chain and draw."""
    probabilities, dims = interval_probabilities(level), [dim for dim in draws.dims if dim not in DRAW_DIMS]
    if set(dims) == set(CELL_DIMS):
        quantiles = summarise(draws, probabilities)[1]
    else:
        quantiles = computed(draws).reset_coords(drop=True).quantile(probabilities, DRAW_DIMS, skipna=False)
    bounds = quantiles.assign_coords(quantile=["lower", "median", "upper"]).to_dataset("quantile")
    return bounds[["median", "lower", "upper"]].to_dataframe(dims)

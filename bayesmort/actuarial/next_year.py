"""Next year's deaths, simulated in each draw and boiled down to the few numbers that can move a forecast."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from bayesmort.demography.ages import AgeGrid
from bayesmort.forecast.blocks import DIMS, SERIES_DIMS, computed
from bayesmort.forecast.projection import ObservedLives, Projection
from bayesmort.forecast.schedules import last_fitted_year, rates_in
from bayesmort.modelling.families.noise import Noise

_MOST_SUMMARIES = 10
# Where nothing says how many lives will be seen, the rates are as good as seen themselves.
_VAST_EXPOSURE = 1e10


def simulated_deaths(futures: Sequence[Projection], rng: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
    """For each series, its expected and its simulated deaths (draw, future, observed age), and each age's noise."""
    for source in zip(*(future.observed_lives() for future in futures), strict=True):
        # A book's experience may run on beyond its nation's data.
        year = np.array([max(last_fitted_year(source[0].projection), source[0].data.mask["year"].values[-1]) + 1])
        rates = [rates_in(own.projection, year).isel(year=0, drop=True).transpose(*DIMS[:-1]) for own in source]
        exposure, noise = _exposure(source[0], rates[0]), source[0].projection.noise()
        for population, sex in np.argwhere(exposure.any(axis=-1)):
            seen = exposure[population, sex] > 0
            own = [computed(one.isel(population=[population], sex=[sex], age=seen)) for one in rates]
            chance, lives = Noise.of(noise, own[0].isel(age=[0])), exposure[population, sex, seen]
            yield (
                np.stack([(lives * one.values).reshape(-1, lives.size) for one in own], axis=1),
                np.stack([chance.draw(rng, lives, one.values).reshape(-1, lives.size) for one in own], axis=1),
                np.sqrt(chance.variance(lives, own[0].values).reshape(-1, lives.size).mean(axis=0)),
            )


def summaries(futures: Sequence[Projection], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The expected and the simulated deaths as (draw, future, summary), in units of their own noise.

    A series' summaries are the patterns by age in which its expected deaths vary most.
    """
    signals, observed = [], []
    for expected, deaths, noise in simulated_deaths(futures, rng):
        flat = ((expected - expected.mean(axis=(0, 1))) / noise).reshape(-1, noise.size)
        patterns = np.linalg.eigh(flat.T @ flat)[1][:, -_MOST_SUMMARIES:] / noise[:, None]
        signals.append(expected @ patterns)
        observed.append(deaths @ patterns)
    return np.concatenate(signals, axis=-1), np.concatenate(observed, axis=-1)


def _exposure(lives: ObservedLives, rates: xr.DataArray) -> np.ndarray:
    """By (population, sex, age) of the rates: each series' last observed year."""
    if not lives.data.mask.any():
        return np.full(rates.shape[2:], _VAST_EXPOSURE)
    exposure = lives.data.exposure.where(lives.data.mask, 0)
    last = exposure.sizes["year"] - 1 - (exposure.sum("age") > 0).isel(year=slice(None, None, -1)).argmax("year")
    latest = exposure.isel(year=last).drop_vars("year").sel({dim: rates[dim].values for dim in SERIES_DIMS})
    # A book's ages may be grouped otherwise than its rates': each group counts at the rates of its middle.
    rows = np.searchsorted(rates["age"].values, AgeGrid.of(lives.data.age_widths).midpoints, side="right") - 1
    return latest.transpose(*SERIES_DIMS, "age").values @ (rows[:, None] == np.arange(rates.sizes["age"]))

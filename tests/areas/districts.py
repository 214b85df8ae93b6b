"""Made-up districts on a lattice, whose true rates are known. None of their terms is the model's own."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import bayesmort as bm

AGES = np.array([0, 1, *range(5, 90, 5)])
MIDDLES = np.array([0, 3, *np.arange(7.5, 85, 5), 90])
SEXES = ["female", "male"]


class Districts(NamedTuple):
    data: bm.MortalityData
    rates: xr.DataArray
    # On the log rate at each age, of one unit of the covariate "deprivation".
    effect: np.ndarray


def districts(rows, columns, years=10, seed=0, people=(5_000, 200_000)):
    rng, count = np.random.default_rng(seed), rows * columns
    names, place = np.array([f"D{one:04}" for one in range(count)]), np.arange(count).reshape(rows, columns)
    x, t = MIDDLES[:, None], np.arange(years) - (years - 1) / 2
    shape = 0.003 * (x == 0) + 1e-4 + 2e-4 * np.exp(-(((x - 22) / 8) ** 2)) + 1.3e-5 * np.exp(0.102 * x)
    nation = (
        np.log(shape) + np.array([0, 0.45])[:, None, None] * (1 - x / 200) - 0.015 * t + rng.normal(0, 0.015, years)
    )

    def own(sd, sexes=1):
        return rng.normal(0, sd, (count, sexes, 1, 1))

    smooth = gaussian_filter(rng.normal(size=(rows, columns)), 1.5).reshape(-1, 1, 1, 1)
    region, deprivation = (place // columns * 3 // rows * 3 + place % columns * 3 // columns).ravel(), own(4)
    effect, fading = 0.03 * np.exp(-((x / 80) ** 3)), np.exp(-((x / 90) ** 4))
    level = own(0.06) + own(0.03, 2) + 0.06 * smooth / smooth.std() + rng.normal(0, 0.04, (9, 1, 1, 1))[region]
    young, walk = own(0.15) * np.exp(-(((x - 25) / 15) ** 2)), rng.normal(0, 0.004, (count, 1, 1, years)).cumsum(-1)
    rates = np.exp(nation + level * (0.4 + fading) + young + own(0.003) * t + walk + effect * deprivation)

    pyramid = np.diff(AGES, append=92) * np.exp(-((MIDDLES / 85) ** 6))
    sizes = np.exp(rng.uniform(*np.log(people), (count, 1, 1, 1)))
    exposure = np.broadcast_to(sizes / 2 * (pyramid / pyramid.sum())[:, None], rates.shape)
    labels = [("population", names), ("sex", SEXES), ("age", AGES), ("year", np.arange(2020 - years, 2020))]
    counts = (xr.DataArray(one, labels) for one in (rng.poisson(exposure * rates).astype(float), exposure))
    pairs = [np.column_stack([one[:-1].ravel(), one[1:].ravel()]) for one in (place, place.T)]
    data = (
        bm.MortalityData(*counts, age_widths=np.diff(AGES, append=np.inf))
        .with_groups(region=pd.Series(region, names))
        .with_neighbours(names[np.vstack(pairs)].tolist())
        .with_covariate("deprivation", pd.Series(deprivation.ravel() + 20, names))
    )
    return Districts(data, xr.DataArray(rates, labels), effect.ravel())


def true_life_expectancy(made):
    """At birth in the last year, by the package's life table of the true rates."""
    exposure = made.data.exposure.isel(year=[-1])
    exact = made.data.with_counts(exposure * made.rates, exposure)
    return exact.life_expectancy(0).isel(year=0)


def suppressed(data):
    """With the counts of 1 to 9 hidden."""
    frame = data.to_frame()
    frame["deaths"] = frame["deaths"].astype(object).mask(frame["deaths"].between(1, 9), "suppressed")
    hidden = bm.read(frame, groups=["region"], suppressed=(1, 9)).with_neighbours(data.neighbours)
    return hidden.with_covariate("deprivation", data.covariates["deprivation"])

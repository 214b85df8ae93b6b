import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


@pytest.fixture(scope="session")
def panel(shared_data):
    return bm.read(shared_data / "panel.csv.gz", open_age=110)


@pytest.fixture(scope="session")
def denmark():
    return bm.datasets.denmark().sel(age=slice(60, 89), year=slice(1988, 2012))


@pytest.fixture(scope="session")
def counts():
    """Data from (population, sex, age, year) deaths and exposures, or from one series' (age, year)."""

    def make(deaths, exposure, first_age=60, first_year=1980):
        deaths, exposure = (np.array(x, dtype=float, ndmin=4) for x in np.broadcast_arrays(deaths, exposure))
        populations, sexes, ages, years = deaths.shape
        coords = {
            "population": [f"P{number:02}" for number in range(populations)],
            "sex": ["female", "male"][:sexes],
            "age": first_age + np.arange(ages),
            "year": first_year + np.arange(years),
        }
        return bm.MortalityData(*(xr.DataArray(x, coords, tuple(coords)) for x in (deaths, exposure)))

    return make


@pytest.fixture(scope="session")
def with_index(counts):
    """Noise-free Lee-Carter data on ten ages, whose index (population, year) moves every log rate one for one."""

    def make(index):
        index = np.array(index, ndmin=2)[:, None, None, :]
        return counts(1e6 * np.exp(-4.5 + 0.1 * np.arange(10)[:, None] + index), 1e6)

    return make

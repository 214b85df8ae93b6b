import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

DIMS = ("population", "sex", "age", "year")


@pytest.fixture(scope="session")
def denmark():
    return bm.datasets.denmark()


@pytest.fixture(scope="session")
def panel():
    """Make a panel from arrays (or numbers) and labels."""

    def make(deaths, exposure, population=("A",), sex=("total",), age=(60, 61, 62), year=(2000, 2001), **options):
        coords = dict(zip(DIMS, map(list, (population, sex, age, year)), strict=True))
        shape = [len(labels) for labels in coords.values()]
        arrays = (xr.DataArray(np.broadcast_to(counts, shape), coords, DIMS) for counts in (deaths, exposure))
        return bm.MortalityData(*arrays, **options)

    return make


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file in a fresh folder, and return its path."""

    def to_file(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return to_file

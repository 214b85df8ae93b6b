"""Files of format version 1 keep opening, whole. Never write these fixtures again: migrate them on loading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.cases import quiet

FOLDER = Path(__file__).with_name("format_1")
EXPECTED = pd.read_csv(FOLDER / "expected.csv", index_col="file")


def figures(fit):
    return {
        "deaths": float(fit.data.deaths.sum()),
        "fitted": float(fit.rates.mean()),
        "forecast": float(fit.forecast(5, force=True).rates.mean()),
    }


@pytest.mark.parametrize("file", EXPECTED.index)
def test_it_opens_and_forecasts_as_it_did(file, tmp_path):
    fit = bm.load(FOLDER / file)
    fit.save(tmp_path / "again.nc")
    assert f"{fit.name}_{fit.method}.nc" == file and fit.seed == 1
    for opened in (fit, bm.load(tmp_path / "again.nc")):
        with quiet():
            np.testing.assert_allclose(pd.Series(figures(opened)), EXPECTED.loc[file], rtol=1e-8)

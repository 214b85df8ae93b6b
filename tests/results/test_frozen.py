"""Saved fits keep the model that they were fitted with. Never make these files, or their figures, again.

Their data are Denmark's (Statistics Denmark), thirteen years late and with a made-up war and pandemic. Those named
`0.2.0` were saved by that release, with its defaults.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm

FOLDER, DRAWS = Path(__file__).with_name("frozen"), ["chain", "draw"]


def figures(fit):
    rates = fit.forecast(15).rates.sel(age=[80, 90], year=[2024, 2037])
    return {
        "likelihood": fit.likelihood,
        "fitted": fit.rates.sel(age=80, year=[2005, 2021]).mean(DRAWS).values.ravel().tolist(),
        "future": rates.quantile([0.1, 0.9], DRAWS).values.ravel().tolist(),
    }


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.nc")))
def test_it_opens_with_its_own_model(name, tmp_path):
    fit, then = bm.load(FOLDER / name), json.loads((FOLDER / name).with_suffix(".json").read_text())
    fit.save(tmp_path / "again.nc")
    for now in map(figures, (fit, bm.load(tmp_path / "again.nc"))):
        assert now["likelihood"] == then["likelihood"]
        for key in ("fitted", "future"):
            np.testing.assert_allclose(now[key], then[key], rtol=1e-6)

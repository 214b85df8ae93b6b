"""Every frozen fit opens whole, with the same draws, and forecasts as the model that it was."""

import json

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.release.frozen import FIGURES, facts, future, opened, saved

# The fits have too few draws for their diagnostics.
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
FROZEN = json.loads(FIGURES.read_text())
# Between them they have every kind of term. The rest of the first release's are slow tests.
QUICK = ("m7", "acf3_gdp", "fuzzy_cae", "smooth_trend_years", "linear_link_years", "logistic_multi_curved", "apc_mle")
QUICK += ("0.2.0_frontier", "0.2.0_edited", "format_3_frontier", "format_3_lee_carter", "format_3_lee_carter_mle")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in FROZEN]
)
def test_it_opens_whole_and_forecasts_as_the_same_model(name):
    fit, then = opened(name), FROZEN[name]
    assert facts(fit) == then["facts"]
    now = saved(fit)
    for label, (layout, number) in then["saved"].items():
        assert now[label] == [layout, pytest.approx(number, rel=1e-6)], label

    # Each allowance is five standard errors of 1,500 paths, so that other random streams pass too.
    ahead, spread = future(fit, 1500), np.array(then["future"]["spread"])
    np.testing.assert_array_less(np.abs(np.subtract(ahead["mean"], then["future"]["mean"])), 0.2 * spread + 1e-5)
    np.testing.assert_allclose(ahead["spread"], spread, rtol=0.15, atol=1e-5)


@pytest.mark.parametrize("name", ["acf3_gdp", "linear_link_mle", "0.2.0_edited"])
def test_it_can_be_saved_again(name, tmp_path):
    fit = opened(name)
    fit.save(tmp_path / "again.nc")
    again = bm.load(tmp_path / "again.nc")
    xr.testing.assert_identical(again.parameters, fit.parameters)
    xr.testing.assert_identical(*(each.forecast(3, force=True).rates.load() for each in (fit, again)))

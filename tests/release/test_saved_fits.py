"""Every fit that release 0.1.0 saved opens whole, and gives the numbers that it gave then."""

import json

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.modelling.processes import arima
from tests.release.frozen import CASES, FIGURES, RESULTS, digest, facts

# The fits have 30 draws, which is too few for their diagnostics and for LOO's.
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
RELEASED = json.loads(FIGURES.read_text())
# NumPy may change its samplers between versions, as it has the binomial's. Under another, counts need only be alike.
COUNTS = ("simulated deaths", "predicted deaths")
ONLY_ALIKE = () if np.__version__.startswith("2.5.") else COUNTS


def assert_as_released(results, released, rtol, only_alike=ONLY_ALIKE):
    assert not [label for label in released if label not in results]
    for label, (layout, *numbers) in released.items():
        found_layout, *found = digest(results[label])
        assert found_layout == layout, label
        if label in only_alike:
            assert found[0] == pytest.approx(numbers[0], rel=0.02), label
        else:
            np.testing.assert_allclose(found, numbers, rtol=rtol, atol=rtol * numbers[0] / 10, err_msg=label)


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_numbers_that_it_gave(name, kind, released_fit, monkeypatch):
    fit = released_fit(name)
    if name == "arima_by_aic_mle":
        # A correction (docs/changelog.md): AIC may no longer choose this root. Nothing else may differ.
        assert abs(fit.parameters["kappa_theta"]).max() > 0.95
        monkeypatch.setattr("bayesmort.modelling.processes.arima._LARGEST_CHOSEN_THETA", np.inf)
        monkeypatch.setattr("bayesmort.modelling.processes.arima._by_statsmodels", arima._by_statsmodels.__wrapped__)
    assert facts(fit) == RELEASED[f"{name} facts"]
    # A point fit's ARIMA is not saved but searched for in each forecast, and the search's end moves with the libraries.
    searched = name in ("arima_by_aic_mle", "arima_111_mle") and kind != "saved"
    # It moves with the processor too, and the least change of a mean can put a rejection sampler's counts out of step.
    tolerances = (1e-3, COUNTS) if searched else (1e-6,)
    assert_as_released(dict(RESULTS[kind](fit)), RELEASED[f"{name} {kind}"], *tolerances)


@pytest.mark.parametrize("name", ["acf3_gdp", "smooth_trend_years", "linear_link_years", "own_file", "m7_mle"])
def test_it_can_be_saved_again(name, released_fit, tmp_path):
    fit = released_fit(name)
    fit.save(tmp_path / "again.nc")
    again = bm.load(tmp_path / "again.nc")
    xr.testing.assert_identical(again.parameters, fit.parameters)
    xr.testing.assert_identical(*(each.forecast(3, paths=5, force=True).rates.load() for each in (fit, again)))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.bayesian])
def test_a_point_estimator_finds_what_it_found(name, released_fit):
    """To the precision of its search. Draws of a posterior are not promised from one release to the next."""
    fit, released = CASES[name].fit(), released_fit(name)
    assert set(fit.parameters) >= set(released.parameters)
    xr.testing.assert_allclose(fit.rates.load(), released.rates.load(), rtol=1e-4)
    xr.testing.assert_allclose(*(each.forecast(3, paths=5).rates.load() for each in (fit, released)), rtol=1e-3)

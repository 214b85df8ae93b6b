import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import A_FEW_CASES, case, denmark, short_fit


@pytest.mark.parametrize("name", A_FEW_CASES)
@pytest.mark.many_cases
def test_every_prior_gives_data_on_the_same_cells(name):
    model, data = case(name)
    if name == "areas":
        with pytest.raises(bm.BayesmortError, match="nation alone"):
            model.simulate(data)
        return
    simulated, truth = model.simulate(data, seed=3, return_truth=True)
    kept = data.without_years(model._spec.exclude_years)
    xr.testing.assert_equal(simulated.exposure, kept.exposure)
    deaths = simulated.deaths.values[kept.mask.values]
    assert (deaths >= 0).all() and (deaths == deaths.round()).all()
    assert all(np.isfinite(values).all() for values in truth.values())
    assert list(simulated.covariates) == ["gdp"]


def test_deaths_scatter_about_the_true_rates_as_poisson_counts():
    simulated, truth = bm.model("lee_carter", textbook=True).simulate(denmark(), seed=1, return_truth=True)
    np.testing.assert_allclose(
        np.log(truth["rates"]), (truth["alpha"] + truth["beta"] * truth["kappa"]).transpose(*truth["rates"].dims)
    )
    expected = truth["rates"] * simulated.exposure
    scores = ((simulated.deaths - expected) / np.sqrt(expected)).values
    assert abs(scores.mean()) < 0.15 and 0.9 < scores.std() < 1.1


def test_a_seed_repeats_a_simulation():
    model, data = case("lee_carter")
    first, again, other = (model.simulate(data, seed=seed).deaths for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_a_fit_simulates_data_like_its_own():
    data = denmark()
    fit = short_fit(bm.model("lee_carter"), data)
    simulated = fit.simulate(seed=1)
    assert simulated.deaths.equals(fit.simulate(seed=1).deaths) and not simulated.deaths.equals(data.deaths)
    np.testing.assert_allclose(simulated.deaths.sum("year"), data.deaths.sum("year"), rtol=0.05)

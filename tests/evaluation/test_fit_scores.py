import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.api import fit_scores


def test_log_likelihood_is_each_labelled_cells_own(simulated, known_fit):
    dispersion = xr.DataArray([50.0, 900.0], {"sex": ["female", "male"]})
    fit = known_fit(simulated, dispersion=dispersion)
    tree = fit.to_arviz()
    values = tree["log_likelihood"]["deaths"]
    assert values.sizes == {"chain": 2, "draw": 200, "cell": 2 * 2 * 20 * 12 - 2}
    assert "log_likelihood" not in fit.idata
    at = {dim: values[dim].drop_vars(values.coords, errors="ignore") for dim in simulated.mask.dims}
    mean, size = (fit.rates.compute() * simulated.exposure).sel(at), dispersion.sel(sex=at["sex"])
    expected = stats.nbinom.logpmf(simulated.deaths.sel(at), size, size.values / (size.values + mean.values))
    np.testing.assert_allclose(values, expected, rtol=1e-9)
    np.testing.assert_array_equal(tree["observed_data"]["deaths"], simulated.deaths.sel(at))


def test_loo_in_small_pieces_equals_arviz(simulated, known_fit, monkeypatch):
    fit = known_fit(simulated.sel(sex="male", age=slice(70, 76)))
    expected = az.loo(fit.to_arviz(), pointwise=True)
    monkeypatch.setattr(fit_scores, "_VALUES_IN_MEMORY", 15_000)
    monkeypatch.setattr(fit_scores, "_VALUES_PER_BLOCK", 2_000)
    result = fit.loo()
    xr.testing.assert_allclose(result.elpd_i, expected.elpd_i, rtol=1e-10)
    assert (result.elpd, result.se, result.p) == pytest.approx((expected.elpd, expected.se, expected.p))
    assert fit.loo() is result


def test_high_pareto_k_warns_each_time_and_names_a_cell(simulated, known_fit):
    fit = known_fit(simulated, spread=0.3)
    for _ in range(2):
        with pytest.warns(bm.BayesmortWarning, match=r"Pareto k is above 0.62 .* age \d+, 20\d\d"):
            assert fit.loo().warning


def test_point_fits_and_large_arrays_are_refused(simulated, known_fit):
    fit = known_fit(simulated)
    with pytest.raises(bm.BayesmortError, match=r"0.0031 GB.*max_gigabytes"):
        fit.to_arviz(max_gigabytes=0.001)
    fit.method = "mle"
    for call in (fit.loo, fit.to_arviz):
        with pytest.raises(bm.BayesmortError, match="needs a posterior"):
            call()


def test_measures_on_fitted_and_held_out_years(simulated, known_fit):
    fit = known_fit(simulated.sel(year=slice(None, 2007)), spread=0)
    truth = known_fit(simulated, spread=0).rates[0, 0].compute()
    error = simulated.rates - truth
    for table, years in [(fit.measures(), slice(2000, 2007)), (fit.measures(simulated), slice(2008, 2011))]:
        part = error.sel(year=years)
        assert (table.first_year == years.start).all() and (table.last_year == years.stop).all()
        np.testing.assert_array_equal(table.cells, part.count(["age", "year"]).to_series())
        np.testing.assert_allclose(table.afe, abs(part).sum(["age", "year"]).to_series())
        np.testing.assert_allclose(table.me, part.mean(["age", "year"]).to_series())
        np.testing.assert_allclose(table.mape, 100 * abs(part / simulated.rates).mean(["age", "year"]).to_series())
    one = fit.measures(simulated.sel(population="B", sex="male"))
    assert one.mse.item() == pytest.approx(fit.measures(simulated).mse["B", "male"])


def test_measures_refuse_what_was_not_fitted(simulated, known_fit):
    fit = known_fit(simulated.sel(population="A", age=slice(70, 80)))
    with pytest.raises(bm.BayesmortError, match="population"):
        fit.measures(simulated)
    with pytest.raises(bm.BayesmortError, match="age"):
        fit.measures(simulated.sel(population="A"))
    opened = bm.MortalityData(fit.data.deaths, fit.data.exposure, open_age=80)
    with pytest.raises(bm.BayesmortError, match="another width"):
        fit.measures(opened)

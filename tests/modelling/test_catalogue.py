"""Every model and option, from the fit to a forecast of the loaded file."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import A_FEW_CASES, case, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


def assert_constrained(fit):
    """The sums that the manual states, in every draw."""
    found, spec, grid = fit.parameters, fit._structure.spec, fit._structure.grid
    for term in () if spec.linear_link else spec.indices:
        time = found[term.time.name]
        if term.by_cohort:
            time = time.sel(cohort=grid.cohorts[grid.seen("cohort", ()).ravel()])
            for power in range(term.time.removed_degree(bayesian=True) + 1):
                np.testing.assert_allclose((time * (time["cohort"] - 1925) ** power).sum("cohort"), 0, atol=1e-7)
        elif "alpha" in found and not spec.exclude_years:
            np.testing.assert_allclose(time.sum("year"), 0, atol=1e-7)
        if term.age.free:
            size = (found[term.age.name] ** (2 if term.age.scale == "unit" else 1)).sum("age")
            np.testing.assert_allclose(size.mean(term.pooled_dims), 1)


@pytest.mark.parametrize("name", A_FEW_CASES)
@pytest.mark.slow
def test_build_fit_forecast_save_and_load(name, tmp_path):
    model, data = case(name)
    built, fit = model.build(data, horizon=2), short_fit(model, data, horizon=2, draws=40, tune=40)
    if not model._spec.linear_link:
        assert set(fit.parameters) - {"area_effect"} <= set(built.named_vars)
    assert_constrained(fit)

    rates = fit.rates.load()
    assert rates.dims == ("chain", "draw", "population", "sex", "age", "year")
    expected = rates.median(["chain", "draw"]) * fit.data.exposure
    assert float(((fit.data.deaths - expected) ** 2 / expected).mean()) < 4

    future = fit.forecast(4, force=True).rates.load()
    assert future["year"].values.tolist() == [2013, 2014, 2015, 2016]
    assert np.isfinite(future).all() and (future.std(["chain", "draw"]) > 0).all()
    assert float(abs(np.log(future[..., 0] / rates[..., -1])).median()) < 0.15

    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.forecast(4, force=True).rates.load(), future)
    assert repr(loaded) == repr(fit)

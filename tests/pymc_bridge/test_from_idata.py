"""Another sampler's draws become a `Fit`, if they are of this model and these data."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import case, denmark, quiet, short_fit

MODEL, DATA = bm.model("lee_carter", departures=False), denmark(first_year=2003, ages=(75, 79), sex=("male",))


def few_draws(built):
    step = pm.NUTS(model=built, max_treedepth=2, early_max_treedepth=2)
    settings = {"progressbar": False, "quiet": True, "compute_convergence_checks": False}
    # An added variable is not scaled, so its first steps overflow.
    with np.errstate(all="ignore"):
        return pm.sample(8, tune=4, chains=2, cores=1, step=step, model=built, random_seed=1, **settings)


@cache
def sampled():
    """With a variable and a view that were added to the `pm.Model` by hand."""
    with MODEL.build(DATA, horizon=3, rates=True) as built:
        pm.Normal("view", built["kappa_future"][0, 0, -1] + pm.Normal("bias", 0, 0.1), 0.1, observed=-1.0)
    return few_draws(built)


def taken(idata, model=MODEL, data=DATA, **settings):
    with quiet():
        return model.from_idata(idata, data, **settings)


@pytest.mark.slow
def test_the_fit_has_the_draws_their_future_and_a_verdict(tmp_path):
    with pytest.warns(bm.BayesmortWarning, match="NOT converged|far apart"):
        fit = MODEL.from_idata(sampled(), DATA)
    fit.save(tmp_path / "fit.nc")
    posterior = sampled()["posterior"]
    for one in (fit, bm.load(tmp_path / "fit.nc"), taken(fit.idata)):
        assert one.method == "imported" and not one.diagnostics().ok
        np.testing.assert_allclose(one.rates, posterior["rates"], rtol=1e-9)
        np.testing.assert_allclose(one.forecast(9, force=True).rates[..., :3], posterior["rates_future"], rtol=1e-9)
        assert one.forecast(9, force=True).rates.equals(taken(sampled()).forecast(9, force=True).rates)
    np.testing.assert_array_equal(fit.idata["posterior"]["bias"], posterior["bias"])
    assert taken(sampled().isel(draw=slice(2, None), missing_dims="ignore")).rates.sizes["draw"] == 6


@pytest.mark.slow
def test_an_edited_model_takes_its_own_draws_only():
    def shifted(size):
        model = bm.model("lee_carter", departures=False)
        return model.with_term("shift", lambda model: pm.Normal("size", 0, size) * np.arange(10.0) ** 2, future="last")

    idata = few_draws(shifted(1e-4).build(DATA, horizon=2, rates=True))
    fit = taken(idata, shifted(1e-4))
    np.testing.assert_allclose(fit.rates, idata["posterior"]["rates"], rtol=1e-9)
    np.testing.assert_allclose(fit.forecast(2, force=True).rates, idata["posterior"]["rates_future"], rtol=1e-9)
    for draws, model in [(idata, shifted(2e-4)), (idata, MODEL), (sampled(), shifted(1e-4))]:
        with pytest.raises(bm.BayesmortError, match="not of this lee_carter model"):
            taken(draws, model)


@pytest.mark.parametrize("name", ["m7", "acf3_gdp", "nested_priors"])
@pytest.mark.slow
def test_bare_draws_of_the_free_variables_are_enough(name):
    model, data = case(name)
    fit = short_fit(model, data, method="laplace", draws=20)
    joint = model._joint(data)
    free = fit.idata["posterior"].to_dataset()[[variable.name for variable in (*joint.sampled, *joint.unseen)]]
    np.testing.assert_allclose(
        taken(free, model, data, seed=1).forecast(5, force=True).rates, fit.forecast(5, force=True).rates, rtol=1e-9
    )


def changed(group, change):
    idata = sampled().copy()
    idata[group] = change(idata[group].to_dataset())
    return idata


def bare(*dropped):
    return sampled()["posterior"].to_dataset().drop_vars(["bias", *dropped])


def more_deaths(factor):
    return DATA.with_counts(DATA.deaths * factor, DATA.exposure)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (
            lambda: taken(sampled(), bm.model("lee_carter", "binomial", departures=False)),
            "not of this lee_carter model",
        ),
        (
            lambda: taken(
                sampled(), bm.model("lee_carter", departures=False, priors={"kappa_drift": "Normal(mu=0, sigma=1)"})
            ),
            "priors or edits",
        ),
        (lambda: taken(sampled(), data=more_deaths(1.001)), "other data"),
        (lambda: taken(sampled(), data=denmark(2003, (75, 79), ("female",))), "other data"),
        (lambda: taken(changed("constant_data", lambda d: d.assign(exposure=2 * d.exposure))), "exposure"),
        (lambda: taken(changed("posterior", lambda d: d.drop_vars("kappa_future_noise"))), "lack kappa_future_noise"),
        (lambda: taken(changed("posterior", lambda d: d.assign(kappa=2 * d.kappa))), "their kappa is not"),
        (lambda: taken(changed("posterior", lambda d: d.assign(alpha=d.alpha * np.nan))), "not finite"),
        (lambda: taken(changed("posterior", lambda d: d.isel(draw=slice(4)))), "sample_stats"),
        (lambda: taken(bare(), data=more_deaths(1.3)), "far worse"),
        (lambda: taken(bare(), data=denmark(2003, (76, 80), ("male",))), "other labels along age"),
        (lambda: taken(bare(), data=denmark(2003, (75, 80), ("male",))), "has the shape"),
        (lambda: taken(bare().assign(gamma=lambda d: d.kappa)), "they have gamma"),
        (lambda: taken(bare(), bm.model("cbd")), "they lack kappa1"),
        (lambda: taken(xr.DataTree()), "no posterior"),
        (lambda: taken({"alpha": np.zeros((2, 8, 5))}), "not a dict"),
    ],
)
@pytest.mark.many_cases
def test_other_draws_are_refused(attempt, cause):
    with pytest.raises(bm.BayesmortError, match=cause):
        attempt()


@pytest.mark.slow
def test_an_intervention_on_a_free_variable_is_kept_and_one_on_a_factor_refused():
    built = MODEL.build(DATA)
    fit = taken(few_draws(pm.do(built, {"kappa_drift": np.full((1, 1), -0.5)})))
    assert (fit.parameters["kappa_drift"] == -0.5).all()
    with pytest.raises(bm.BayesmortError, match="beta was replaced"):
        taken(few_draws(pm.do(built, {"beta": np.full((1, 1, 5), 0.2)})))


@pytest.mark.slow
def test_pm_sample_gives_the_native_fits_annuity():
    data = denmark(ages=(65, 94), sex=("male",))
    settings = {"progressbar": False, "quiet": True, "compute_convergence_checks": False}
    fit = taken(pm.sample(model=MODEL.build(data), chains=4, cores=1, random_seed=1, **settings), data=data)
    assert fit.diagnostics().ok
    with quiet():
        ours, theirs = (
            one.forecast(60).annuity(65, 0.03).values for one in (short_fit(MODEL, data, draws=2000, tune=300), fit)
        )
    # Four standard errors of a difference between two runs that are each worth 2,000 independent draws.
    assert theirs.mean() == pytest.approx(ours.mean(), abs=0.13 * ours.std())
    assert theirs.std() == pytest.approx(ours.std(), rel=0.1)

"""`Model.extend` and `Model.with_term`, from the fit to a saved forecast."""

import json
import pickle
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.api.model import fingerprint_of
from bayesmort.modelling.structure.pymc_model import assemble
from tests.cases import denmark, panel, quiet, short_fit

DATA = denmark(first_year=2003, ages=(75, 79), sex=("male",))
SIGMA, VIEW, DOUBT = 0.15, -3.5, 0.3
WALK = bm.model("lee_carter", priors={"kappa_sigma": {"dist": "Fixed", "value": SIGMA}})
COLD = np.array([0.0, 1, 0, -1, 0, 2, -1, 0, 1, -1])
LAPLACE = {"method": "laplace", "draws": 2000}


def view(model):
    pm.Normal("view", model["kappa_future"][0, 0, 9], DOUBT, observed=VIEW)


def winter(model):
    return pm.Normal("winter", 0, 0.2) * COLD


def flat(draws):
    return draws.values.reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)


def built(model, data=DATA, horizon=0):
    return assemble(model._joint(data), model._edits.horizon or horizon, model._edits)


@cache
def viewed():
    return short_fit(WALK.extend(view, horizon=10), DATA, **LAPLACE)


@cache
def wintry():
    """Deaths with a cold effect of 0.1, which the period term, held to a straight line, cannot take."""
    data = DATA.with_counts(DATA.deaths * np.exp(0.1 * COLD), DATA.exposure)
    line = bm.model("lee_carter", departures=False, priors={"kappa_sigma": {"dist": "Fixed", "value": 1e-3}})
    model = line.with_term("winter", winter, future=lambda model: model["winter"] * np.array([3.0, 0, 0, 1]))
    return short_fit(model, data, method="laplace", horizon=4)


@pytest.mark.slow
def test_a_gaussian_view_moves_the_fan_as_the_closed_form_says_also_after_saving(tmp_path):
    before = short_fit(WALK, DATA, **LAPLACE).parameters
    last, drift, steps = flat(before["kappa"])[:, -1], flat(before["kappa_drift"])[:, 0], np.arange(1, 26)
    trend = last[:, None] + drift[:, None] * steps
    mean, covariance = trend.mean(axis=0), np.cov(trend.T) + SIGMA**2 * np.minimum.outer(steps, steps)
    gain = covariance[9] / (covariance[9, 9] + DOUBT**2)
    moved, spread = mean + gain * (VIEW - mean[9]), np.sqrt(np.diag(covariance) - gain * covariance[9])
    assert abs(moved[9] - mean[9]) > 2 * spread[9]

    viewed().save(tmp_path / "view.nc")
    ours, loaded = (fit.forecast(25) for fit in (viewed(), bm.load(tmp_path / "view.nc")))
    assert loaded.rates.equals(ours.rates)
    future = flat(loaded.terms["kappa_future"])
    # 4,000 draws give a mean to 0.016 of the spread, and a spread to 1.1%; the closed form has errors as large.
    assert np.abs((future.mean(axis=0) - moved) / spread).max() < 0.1
    np.testing.assert_allclose(future.std(axis=0), spread, rtol=0.06)


@pytest.mark.slow
def test_every_forecast_begins_with_the_sampled_years():
    sampled = viewed().idata["posterior"]["kappa_future"]
    assert viewed().forecast().horizon == sampled.sizes["future_year"] == 10
    for horizon, seed in [(4, None), (10, 5), (30, 5)]:
        terms = viewed().forecast(horizon, seed=seed).terms["kappa_future"]
        np.testing.assert_allclose(terms[..., :10], sampled[..., :horizon], rtol=1e-12)
    later = [viewed().forecast(12, seed=seed).terms["kappa_future"][..., -1] for seed in (1, 2)]
    assert not np.allclose(*later)


@pytest.mark.slow
def test_an_added_term_is_recovered_and_reaches_the_rates_and_the_forecast(tmp_path):
    fit = wintry()
    fit.save(tmp_path / "winter.nc")
    for one in (fit, bm.load(tmp_path / "winter.nc"), pickle.loads(pickle.dumps(fit))):
        p = one.parameters
        assert float(p["winter"].mean()) == pytest.approx(0.1, abs=3 * float(p["winter"].std()))
        assert float(p["winter"].std()) < 0.01
        cold = xr.DataArray(COLD, dims="year")
        xr.testing.assert_allclose(np.log(one.rates), (p.alpha + p.beta * p.kappa + p.winter * cold).rename("rates"))
        forecast, ahead = one.forecast(4), xr.DataArray([3.0, 0, 0, 1], dims="future_year")
        expected = p.alpha + p.beta * forecast.terms["kappa_future"] + p.winter * ahead
        np.testing.assert_allclose(np.log(forecast.rates), expected)
        with pytest.raises(bm.BayesmortError, match="sampled for 4 years, and 5 are needed"):
            one.forecast(5)
    # Without the term, the cold years would be out by ten per cent: three or four standard deviations.
    assert float(fit.residuals().std()) < 1.5 and fit.statistics()["deviance"] < 100
    assert "winter" in repr(fit) and len(fit.plot_parameters().axes) >= 3


def with_future(fit, rule):
    tree = fit.idata
    record = json.loads(tree.attrs["record"])
    record["settings"]["edits"]["terms"][0]["future"] = rule
    tree.attrs["record"] = json.dumps(record)
    return fit.__reduce__()[0](tree)


@pytest.mark.slow
def test_a_term_passes_or_stays_or_refuses_to_forecast():
    zero, last = (np.log(with_future(wintry(), rule).forecast(30).rates) for rule in ("zero", "last"))
    np.testing.assert_allclose(last, zero + COLD[-1] * wintry().parameters["winter"])
    with pytest.raises(bm.BayesmortError, match="does not say how it goes on"):
        with_future(wintry(), "unstated").forecast(1)


def test_scores_see_the_term():
    fit = wintry()
    plain = short_fit(
        bm.model("lee_carter", departures=False, priors={"kappa_sigma": "Fixed(value=1e-3)"}),
        fit.data,
        method="laplace",
    )
    with quiet():
        assert bm.compare({"plain": plain, "winter": fit}).index[0] == "winter"
        assert fit.loo().elpd > plain.loo().elpd + 50


def test_arviz_groups_that_would_miss_the_edits_say_so():
    with pytest.raises(bm.BayesmortError, match="cannot draw their prior"):
        wintry().to_arviz(prior=True)
    with pytest.warns(bm.BayesmortWarning, match=r"leaves out what was added in PyMC \(winter"):
        wintry().to_arviz(log_prior=True)


@pytest.mark.slow
def test_nuts_on_an_edited_model_matches_importance_weights():
    """Weighing the unedited draws by the view is exact, whatever the volatility."""
    model, data = bm.model("lee_carter", departures=False), denmark(sex=("male",))

    def on_rates(model):
        pm.Normal("view", pt.log(model["rates_future"][0, 0, 5, 9]), 0.06, observed=-3.65)

    before = np.log(flat(short_fit(model, data, draws=20_000).forecast(20).rates[..., 5, :]))
    weights = np.exp(-0.5 * ((before[:, 9] + 3.65) / 0.06) ** 2)
    mean = np.average(before, axis=0, weights=weights)
    spread = np.sqrt(np.average((before - mean) ** 2, axis=0, weights=weights))
    assert abs(mean[9] - before[:, 9].mean()) > 0.5 * spread[9]
    fit = short_fit(model.extend(on_rates), data, horizon=10, draws=2000, tune=300)
    after = np.log(flat(fit.forecast(20).rates[..., 5, :]))
    assert fit.diagnostics().ok
    assert np.abs((after.mean(axis=0) - mean) / spread).max() < 0.1
    np.testing.assert_allclose(after.std(axis=0), spread, rtol=0.08)


@pytest.mark.parametrize(
    ("term", "dims", "future"),
    [
        (lambda m: pm.Normal("shift", 0, 0.1), (), "last"),
        (lambda m: pm.Normal("by_age", 0, 0.1, dims="age"), ("age",), "last"),
        (lambda m: pm.Normal("by_age", 0, 0.1, dims="age")[:, None] * COLD, ("age", "year"), "unstated"),
        (lambda m: pm.Normal("both", 0, 0.1, dims=("year", "sex")), ("sex", "year"), "unstated"),
        (lambda m: xr.DataArray([0.1, 0.2], {"sex": ["male", "female"]}), ("sex",), "last"),
    ],
)
def test_a_term_is_kept_over_the_dims_that_it_varies_by(term, dims, future):
    found = built(bm.model("cbd").with_term("extra", term), panel(1))
    assert (found.added[-1].name, found.added[-1].dims, found.editor.terms[0].future) == ("extra", dims, future)
    if not found.added[0].reported:
        np.testing.assert_allclose(found.model["extra"].eval(), [0.2, 0.1])


def test_only_the_noise_that_an_edit_refers_to_is_sampled():
    model, data = bm.model("apc"), panel(1).clip_cohorts(2)
    for name, noise in [
        ("kappa_drift", []),
        ("kappa_future", ["kappa_future_noise", "kappa_pair_common_future_noise"]),
        ("gamma_future", ["gamma_unseen_noise", "gamma_future_noise"]),
    ]:
        found = built(model.extend(lambda m, name=name: pm.Potential("view", m[name].sum())), data, 3)
        assert [variable.name for variable in found.reached] == noise
        assert "rates" not in found.model.named_vars


def test_the_prior_is_simulated_with_a_term_but_not_with_a_view():
    data, truth = WALK.with_term("winter", winter).simulate(DATA, seed=1, return_truth=True)
    expected = truth.alpha + truth.beta * truth.kappa + truth.winter * xr.DataArray(COLD, dims="year")
    np.testing.assert_allclose(np.log(truth.rates), expected)
    assert data.deaths.shape == DATA.deaths.shape
    with pytest.raises(bm.BayesmortError, match="'view', a potential or an observation"):
        WALK.extend(view, horizon=10).simulate(DATA)


def test_resume_keys_follow_what_an_edit_builds():
    numbers = {"mean": 0.0}

    def reading(model):
        pm.Potential("view", -((model["kappa_drift"] - numbers["mean"]) ** 2).sum())

    def custom(model):
        mean = numbers["mean"]
        pm.CustomDist("view", model["kappa_drift"], logp=lambda value, x: -((x - mean) ** 2), observed=np.ones((1, 1)))

    def keys():
        return [fingerprint_of(WALK.extend(edit), DATA) for edit in (reading, custom)]

    first, again = keys(), keys()
    numbers["mean"] = 1.0
    assert first == again and len({*first, *keys(), fingerprint_of(WALK, DATA)}) == 5


@pytest.mark.slow
def test_a_backtest_uses_the_edits_or_says_why_it_cannot():
    def doom(model):
        pm.Normal("view", model["kappa_future"][0, 0, -1], 0.05, observed=2.0)

    settings = {"origins": [2010], "method": "laplace", "draws": 100, "baselines": False, "progressbar": False}
    with quiet():
        crps = bm.backtest({"plain": WALK, "doom": WALK.extend(doom, horizon=2)}, DATA, **settings).rates
    crps = crps.groupby("model")["crps"].mean()
    assert crps["doom"] > 2 * crps["plain"]
    with pytest.raises(bm.BayesmortError, match=r"extend\(edit, horizon=30\)"):
        bm.backtest(WALK.extend(doom), DATA, **settings)


@pytest.mark.parametrize(
    ("edited", "cause"),
    [
        (lambda: WALK.extend("view"), "must be a function"),
        (lambda: WALK.extend(lambda m: None), "added nothing"),
        (lambda: WALK.extend(lambda m: m["kapa"]), "Did you mean 'kappa'"),
        (lambda: WALK.extend(lambda m: 1 / 0), "ZeroDivisionError"),
        (lambda: WALK.extend(view), "no future years"),
        (lambda: WALK.extend(view, horizon=10).extend(view, horizon=20), "same future years"),
        (lambda: WALK.extend(lambda m: pm.do(m, {"alpha": np.zeros((1, 1, 5))})), "another pm.Model"),
        (lambda: WALK.extend(lambda m: m.set_data("exposure", np.ones(50))), "changes the model's exposure"),
        (lambda: WALK.extend(lambda m: pm.Normal("kappa_future")), "the model's own"),
        (lambda: WALK.extend(lambda m: pm.Bernoulli("coin", 0.5)), "coin is discrete"),
        (lambda: WALK.extend(lambda m: pm.Potential("wall", pt.log(m["kappa_drift"]).sum())), "not finite"),
        (lambda: WALK.with_term("kappa", winter), "already has a variable"),
        (lambda: WALK.with_term("a b", winter), "must be a word"),
        (lambda: WALK.with_term("a", winter).with_term("a", winter), "already has a term"),
        (lambda: WALK.with_term("a", winter, future="fade"), "Unknown future"),
        (lambda: WALK.with_term("a", lambda m: None), "must return a tensor"),
        (lambda: WALK.with_term("a", lambda m: np.ones(5)), "does not broadcast"),
        (lambda: WALK.with_term("a", lambda m: COLD * np.nan), "not finite in every cell"),
        (lambda: WALK.with_term("a", lambda m: pm.Normal.dist()), "not in the model"),
        (lambda: WALK.with_term("a", lambda m: xr.DataArray([1.0], {"age": [75]})), "no value for the age 76"),
        (lambda: WALK.with_term("a", lambda m: xr.DataArray([1.0], dims="cohort")), "may vary only by"),
        (lambda: bm.model("linear_link").extend(view), "takes no edits"),
    ],
)
def test_a_bad_edit_is_refused(edited, cause):
    with pytest.raises(bm.BayesmortError, match=cause):
        short_fit(edited(), DATA, method="laplace")


def test_an_edited_model_is_a_new_one():
    edited = WALK.extend(view).with_term("winter", winter)
    assert edited != WALK and edited == WALK.extend(view).with_term("winter", winter) and not WALK._edits
    assert "view" in repr(edited) and "winter" in repr(edited)

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq

import bayesmort as bm
from bayesmort.demography.ages import AgeGrid
from bayesmort.linear_link.estimation import fit_classical
from bayesmort.modelling.spec import catalogue
from tests.release.frozen import FITS

# One set of arguments serves every method here, and each method uses a part.
pytestmark = pytest.mark.filterwarnings("ignore:.*(overdispersed|Laplace)", "ignore:(draws and chains|paths). not used")
SMALL = {"seed": 1, "draws": 50, "chains": 2, "progressbar": False}


@pytest.fixture(scope="module")
def fits(denmark):
    return {
        method: bm.model("linear_link").fit(denmark, method=method, **SMALL) for method in ("svd", "mle", "laplace")
    }


def expectancy(rates):
    """At the first of single ages above infancy, the last of them open."""
    dying = rates[:-1] / (1 + rates[:-1] / 2)
    alive = np.append(1, np.cumprod(1 - dying))
    return np.sum(alive[:-1] * (1 - dying / 2)) + alive[-1] / rates[-1]


@pytest.mark.parametrize("method", ["svd", "mle", "laplace"])
@pytest.mark.slow
def test_the_fitted_rates_are_schedules_with_the_observed_life_expectancy(denmark, fits, method):
    fit, observed = fits[method], denmark.life_expectancy(60)
    found = fit.parameters
    assert found.v.min() >= 0
    np.testing.assert_allclose(found.v.sum("age"), 1)
    departure = np.log(fit.rates) - found.beta * np.log(observed) - found.v * found.k
    assert (abs(departure).max() > 1e-9) == (method == "laplace")
    assert abs(fit.life_expectancy(60) - observed).max() < 1e-4
    assert abs(np.log(fit.rates / denmark.rates)).mean() < 0.06


@pytest.mark.parametrize("method", ["svd", "mle", "laplace"])
@pytest.mark.slow
def test_the_default_targets_are_lee_carters_draws(denmark, fits, method):
    lee_carter = bm.model("lee_carter").fit(denmark, method=method, **SMALL)
    for jump_off in ("fitted", "observed"):
        ours, theirs = (fit.forecast(20, jump_off=jump_off, paths=50) for fit in (fits[method], lee_carter))
        np.testing.assert_allclose(ours.life_expectancy(60), theirs.life_expectancy(60), atol=1e-4)


def test_maximum_likelihood_recovers_a_planted_model(denmark, fits):
    truth = fits["mle"]
    assert abs((truth.parameters.k * np.log(denmark.life_expectancy(60))).sum("year")).max() < 1e-8
    exact = denmark.with_counts(denmark.exposure * truth.rates[0, 0].values, denmark.exposure)
    np.testing.assert_allclose(bm.model("linear_link").fit(exact, method="mle").rates, truth.rates, rtol=0.005)


def test_svd_is_the_classical_fit():
    data = bm.datasets.denmark().sel(sex="male", age=slice(30, None))
    fit = bm.model("linear_link").fit(data, method="svd")
    beta, v = fit_classical(data.rates.values[0, 0], AgeGrid.of(data.age_widths), "male")
    k = brentq(lambda k: expectancy(52**beta * np.exp(v * k)) - 52, -200, 200)
    np.testing.assert_allclose(fit.schedule(52).squeeze(), 52**beta * np.exp(v * k), rtol=1e-4)


def test_a_schedule_reaches_the_end_of_life_and_has_its_target(fits):
    targets = xr.DataArray([24.0, 27.5], {"sex": ["male", "female"]})
    rates = fits["laplace"].schedule(targets)
    assert rates.dims == ("chain", "draw", "population", "sex", "age")
    assert rates.age[-1] == 110
    assert [expectancy(one) for one in rates.values[1, 7, 0]] == pytest.approx([27.5, 24], abs=1e-4)


@pytest.mark.slow
def test_every_kind_of_target_is_met(denmark, fits):
    by_year = pd.Series([25.0, 25.2, 25.6], [2013, 2014, 2015])
    joint = bm.model("li_lee").fit(denmark.sel(year=slice(1989, None)), method="mle", seed=2)
    assert joint.diagnostics().ok
    draws = joint.forecast(3, paths=30).life_expectancy(60)
    cases = [(25, 25), (by_year, by_year), (by_year.to_dict(), by_year), (draws, draws)]
    cases += [(joint.forecast(1, paths=30), draws), (joint, joint.forecast(3).life_expectancy(60))]
    for fit in (fits["mle"], fits["laplace"]):
        for given, expected in cases:
            found = fit.forecast(3, targets=given).life_expectancy(60).values
            np.testing.assert_allclose(found - np.asarray(expected), 0, atol=1e-4)
    assert fits["laplace"].forecast(3, targets=25).rates.sizes["draw"] == 50
    assert np.isfinite(fits["laplace"].forecast(3, targets=joint.forecast(1, paths=30)).annuity(80)).all()


def test_even_a_very_short_life_is_within_reach(fits):
    """Rates have no upper limit, so only a target of zero or less is too low."""
    with pytest.warns(bm.BayesmortWarning, match="Death rates are impossible"):
        found = fits["mle"].forecast(1, targets=0.1, paths=1).life_expectancy(60)
    np.testing.assert_allclose(found, 0.1, rtol=1e-6)


def test_observed_targets_are_called_a_reconstruction(denmark):
    fit = bm.model("linear_link").fit(denmark.sel(year=slice(None, 2007)), method="mle")
    forecast = fit.forecast(5, targets=denmark)
    assert abs(forecast.life_expectancy(60) - denmark.life_expectancy(60)).max() < 1e-4
    assert "reconstruction" in forecast._projection.assumptions()["life expectancy targets"]


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (200, "200 at age 60 is out of reach for DNK female"),
        (0, "out of reach"),
        (-1, "out of reach"),
        (float("nan"), "out of reach"),
        ("high", "A target is a number"),
        ([25, 26], "A target is a number"),
        ({2013: 25}, "lacks 2014"),
        ({"2013": 25}, "whole calendar years"),
        (xr.DataArray([25.0], {"sex": ["male"]}), "lacks female"),
        (xr.DataArray(25.0, {"sex": "male"}), "lacks female"),
        (xr.DataArray(25.0, {"age": 65}), r"life_expectancy\(age=60\)"),
        (xr.DataArray(25.0, attrs={"kind": "cohort"}), "period life expectancies"),
        (xr.DataArray([25.0, 26.0], dims="year"), "one label for each year"),
        (xr.DataArray([25.0], dims="quantile"), "quantile"),
    ],
)
def test_bad_targets_are_explained(fits, targets, message):
    with pytest.raises(bm.BayesmortError, match=message):
        fits["mle"].forecast(2, targets=targets).rates.load()


def test_other_models_take_no_targets(denmark):
    fit = bm.model("lee_carter").fit(denmark, method="mle")
    for call in (lambda: fit.forecast(2, targets=25), lambda: fit.schedule(25)):
        with pytest.raises(bm.BayesmortError, match="takes no target"):
            call()


@pytest.mark.parametrize("method", ["mle", "laplace"])
@pytest.mark.slow
def test_it_is_saved_and_extended_like_any_fit(fits, method, tmp_path):
    fits[method].save(tmp_path / "fit.nc")
    longer = bm.load(tmp_path / "fit.nc").forecast(12, paths=20).rates
    np.testing.assert_allclose(longer[..., :4], fits[method].forecast(4, paths=20).rates, rtol=1e-9)


@pytest.mark.slow
def test_a_saved_fit_keeps_its_targets_when_the_catalogue_changes(denmark, fits, tmp_path, monkeypatch):
    def forecast(name):
        return bm.load(tmp_path / name).forecast(5, paths=20, force=True).rates.load()

    with zipfile.ZipFile(FITS) as archive:
        archive.extract("linear_link.nc", tmp_path)
    fits["mle"].save(tmp_path / "mle.nc")
    fits["laplace"].save(tmp_path / "laplace.nc")
    before = {name: forecast(name) for name in ("linear_link.nc", "mle.nc", "laplace.nc")}

    with monkeypatch.context() as patch:
        patch.setitem(catalogue._shipped()["lee_carter"]["terms"]["trend"]["period"], "process", "arima(1,1,0)")
        for name, rates in before.items():
            xr.testing.assert_identical(forecast(name), rates)
        bm.model("linear_link").fit(denmark, method="mle", **SMALL).save(tmp_path / "changed.nc")
        changed = forecast("changed.nc")
    assert not np.allclose(changed, before["mle.nc"])
    xr.testing.assert_identical(forecast("changed.nc"), changed)


def test_compare_says_that_its_loo_does_not_compare(denmark, fits):
    other = bm.model("lee_carter").fit(denmark, method="laplace", **SMALL)
    with pytest.warns(bm.BayesmortWarning) as caught:
        bm.compare({"linked": fits["laplace"], "other": other})
    assert any("computed from the same deaths" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["svd", "mle", "laplace"])
@pytest.mark.slow
def test_shocks_gaps_and_clipped_cohorts(denmark, fits, method):
    struck = denmark.with_counts(denmark.deaths * np.where(denmark.deaths.year == 2012, 1.3, 1), denmark.exposure)
    model = bm.model("linear_link", "negative_binomial", shocks=[2012], exclude_years=[1995])
    fit = model.fit(struck.clip_cohorts(2), horizon=5, method=method, **SMALL)
    # In an excluded year the fit has seen no life expectancy to meet.
    assert abs(fit.life_expectancy(60) - struck.life_expectancy(60)).drop_sel(year=1995).max() < 0.3
    ours, plain = (x.forecast(5, paths=200).life_expectancy(60).median(["chain", "draw"]) for x in (fit, fits[method]))
    assert abs(ours - plain).max() < 0.4


def test_age_groups_and_the_binomial_likelihood():
    data = bm.datasets.denmark().sel(sex="male").group_ages(5)
    # The first stage finds no maximum on these data, and says so. The schedule must meet its target all the same.
    with pytest.warns(bm.BayesmortWarning, match="found no best fit"):
        fit = bm.model("linear_link", "binomial").fit(data, method="mle")
    forecast = fit.forecast(1, targets=82)
    np.testing.assert_allclose(forecast.life_expectancy(0), 82, atol=1e-4)


@pytest.mark.slow
def test_nuts_converges_and_build_gives_its_first_stage(denmark, fits):
    data, model = denmark.sel(sex="male"), bm.model("linear_link", departures=False)
    fit = model.fit(data, seed=1, progressbar=False)
    assert fit.diagnostics().ok
    mean = np.log(fit.rates).mean(["chain", "draw"])
    assert abs(mean - np.log(fits["mle"].rates)).max() < 0.03
    assert {"beta", "v", "k", "deaths"} <= set(model.build(data).named_vars)

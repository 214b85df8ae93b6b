from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.areas.nation import Pooled
from bayesmort.areas.spatial import spatial_basis
from bayesmort.data.wild_cells import wild_cells
from bayesmort.evaluation.store import data_key
from tests.areas.districts import districts, true_life_expectancy
from tests.cases import quiet

DRAWS = ["chain", "draw"]
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


def fitted(data, **options):
    with quiet():
        return bm.model("areas", **options).fit(data, seed=1, draws=100, chains=2, progressbar=False)


@pytest.fixture(scope="module")
def made():
    return districts(5, 6, years=6)


@pytest.fixture(scope="module")
def fit(made):
    return fitted(made.data, covariates=["deprivation"])


def test_life_expectancies_and_a_covariates_effect_are_recovered(made, fit):
    assert fit.method == "laplace" and fit.diagnostics().ok
    found, truth = fit.life_expectancy(0, year=2019).isel(year=0), true_life_expectancy(made)
    errors = (found.mean(DRAWS) - truth) / found.std(DRAWS)
    assert abs(errors.mean()) < 0.7 and 0.7 < errors.std() < 1.3
    effect = fit.parameters["deprivation_effect"]
    assert (abs(effect.mean(DRAWS) - made.effect) < 3 * effect.std(DRAWS)).all()
    assert (effect.sel(age=60).mean(DRAWS) > 3 * effect.sel(age=60).std(DRAWS)).all()


def test_the_areas_add_up_to_the_nation_fitted_alone(made, fit):
    counts = (one.sum("population").expand_dims(population=["all"]) for one in (made.data.deaths, made.data.exposure))
    nation = bm.model("frontier").fit(
        made.data.with_counts(*counts), seed=1, draws=100, chains=2, method="laplace", progressbar=False
    )
    for whole, parts in ((nation, fit), (nation.forecast(5), fit.forecast(5))):
        np.testing.assert_allclose(parts.total().rates.values, whole.rates.values, rtol=1e-3)


def test_gaps_persist_and_stay_bounded_and_a_saved_fit_forecasts_alike(fit, tmp_path):
    def gaps(rates):
        logs = np.log(rates.sel(sex="male", age=60)).load()
        return logs - logs.mean("population")

    now, later = gaps(fit.rates).sel(year=2019), gaps(fit.forecast(120).rates)
    assert xr.corr(now.mean(DRAWS), later.sel(year=2139).mean(DRAWS)) > 0.9
    spread = later.std(DRAWS).mean("population")
    assert now.std(DRAWS).mean() < spread.sel(year=2079) and spread.sel(year=2139) < 1.1 * spread.sel(year=2079)
    fit.save(tmp_path / "areas.nc")
    loaded = bm.load(tmp_path / "areas.nc")
    xr.testing.assert_allclose(gaps(loaded.forecast(3).rates), later.isel(year=slice(3)))
    assert repr(loaded) == repr(fit) and "49 borders" in repr(fit)


def test_three_censuses_and_an_area_with_no_deaths():
    data = districts(2, 3, years=21, people=(2_000, 20_000)).data.sel(year=[1999, 2009, 2019], age=slice(50, None))
    scale = xr.where(data.exposure["population"] == "D0000", 1e-3, 1)
    fit = fitted(data.with_counts(data.deaths * (scale == 1), data.exposure * scale))
    life = fit.forecast(2).life_expectancy(65).mean(DRAWS)
    assert (abs(life.sel(population="D0000") - life.mean("population")) < 1).all()
    assert 0.6 < float(fit.residuals().std()) < 1.2
    assert fit.statistics()["n_cells"] == data.mask.sum()


def test_an_areas_missing_years_do_not_bend_the_nations_trend(made):
    exposure = made.data.exposure
    rates = 0.01 * xr.where(exposure["population"] < "D0010", 2, 1)
    whole = made.data.with_counts(exposure * rates, exposure)
    holed = whole.masked(((rates > 0.01) * xr.ones_like(exposure) * (exposure["year"] > 2017)).values > 0)
    np.testing.assert_allclose(Pooled(holed).data.rates, Pooled(whole).data.rates, rtol=2e-3)


def test_what_cannot_be_done_is_refused(made, fit):
    for words, call in {
        "no 'mle' estimator": lambda: bm.model("areas").fit(made.data, method="mle"),
        "two or more": lambda: fitted(made.data.sel(population="D0000")),
        "balanced": lambda: fitted(made.data.balance()),
        "no covariate 'income'": lambda: fitted(made.data, covariates="income"),
        "small areas": lambda: bm.model("frontier", covariates=["income"]),
        "nation alone": lambda: fit.loo("year"),
    }.items():
        with pytest.raises(bm.BayesmortError, match=words):
            call()


def test_the_spatial_basis_is_the_intrinsic_autoregression_and_an_island_is_independent():
    covariance = (basis := spatial_basis(np.array([[0, 1], [1, 2], [2, 3]]), 5)) @ basis.T
    steps = np.diff(np.eye(4), axis=0)
    exact = np.linalg.pinv(steps.T @ steps)
    np.testing.assert_allclose(covariance[:4, :4], exact / np.median(exact.diagonal()), atol=1e-12)
    assert covariance[4].tolist() == [0, 0, 0, 0, 1]


def test_neighbours_come_in_any_form_and_stay_with_the_data(made, tmp_path):
    data = made.data.sel(population=["D0000", "D0001", "D0002"])
    pairs = [["D0000", "D0001"], ["D0001", "D0002"]]
    lists = {"D0001": ["D0000", "D0002", "D0001"], "D0002": ["D0001", "elsewhere"]}
    table = pd.DataFrame(pairs, columns=["focal", "neighbor"])
    table.to_csv(tmp_path / "borders.csv", index=False)
    touching = SimpleNamespace(query=lambda geometry, predicate: np.array([[0, 0, 1], [0, 1, 2]]))
    shapes = SimpleNamespace(sindex=touching, geometry=None, index=pd.Index(["D0000", "D0001", "D0002"]))
    for source in (pairs, lists, table, tmp_path / "borders.csv", SimpleNamespace(neighbors=lists), shapes):
        assert data.with_neighbours(source).neighbours.values.tolist() == pairs
    assert bm.MortalityData.from_dataset(data.to_dataset()).neighbours.values.tolist() == pairs
    assert len({data_key(one) for one in (data, data.with_neighbours(None), data.with_groups(region=None))}) == 3
    with pytest.raises(bm.BayesmortError, match="Name them alike"):
        data.with_neighbours({0: [1]})


def test_infant_deaths_that_fall_between_censuses_are_not_wild():
    exposure, deaths = np.full((4, 21), 1e6), np.full((4, 21), 1e3)
    deaths[0, 0] *= 5
    censuses = np.arange(21) % 10 == 0
    assert wild_cells(deaths, exposure, np.array([0, 1, 5, 10])).sum() == 1
    assert not wild_cells(deaths * censuses, exposure * censuses, np.array([0, 1, 5, 10])).any()


@pytest.mark.slow
def test_a_covariate_that_rises_has_an_effect_of_its_rise():
    made = districts(4, 5, years=5, people=(2e5, 1e6))
    data, rise = made.data.sel(age=slice(60, None)), np.random.default_rng(0).normal(size=20)
    income = data.exposure.isel(sex=0, age=0, drop=True).copy(data=np.arange(20)[:, None] + np.outer(rise, range(5)))
    deaths = data.deaths.copy(data=data.deaths * np.exp(-0.03 * (income - income.mean("year"))))
    fit = fitted(data.with_counts(deaths, data.exposure).with_covariate("income", income), covariates=["income"])
    assert float(fit.parameters["income_change_effect"].mean()) == pytest.approx(-0.03, abs=0.004)


@pytest.mark.slow
def test_the_pymc_model_shares_the_deaths_out_as_a_multinomial():
    data = districts(2, 2, years=3).data.sel(age=slice(70, None)).with_groups(region=None)
    model = bm.model("areas", likelihood="poisson")
    built, layer = model.build(data), model._structure(data).areas.layer

    def surplus(seed):
        coefficients = np.random.default_rng(seed).normal(0, 0.1, (*layer.series, layer.edges[-1]))
        means = data.exposure.values * np.exp(coefficients @ layer.design.T).reshape(data.mask.shape)
        found = built["area_deaths"].eval({built["area_coefficients"]: coefficients}, mode="FAST_COMPILE")
        return found - np.sum(data.deaths.values * np.log(means / means.sum(axis=0)))

    assert surplus(1) == pytest.approx(surplus(2))


@pytest.mark.slow
def test_australias_centenarians_do_not_bend_the_forecast_of_its_states(shared_data):
    """Their record breaks, which once passed for a swing of all ages, and put the next years' deaths 5% too high."""
    frame = pd.read_csv(shared_data / "australia_states.csv.gz").query("year > 1973 and age >= 50 and sex != 'total'")
    data = bm.read(frame.dropna().query("exposure > 0"), open_age=100)
    later, rates = data.sel(year=slice(2001, None)), fitted(data.sel(year=slice(None, 2000))).forecast(3).rates
    assert float((rates.mean(DRAWS) * later.exposure).sum() / later.deaths.sum()) == pytest.approx(1, abs=0.03)

"""A pandemic that fades, years that count in part, heavy tails and jumps, each against simulated truth."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from tests.cases import case, panel, short_fit
from tests.structure.gaussians import moments, scalars

AGES, YEARS, DRAWS = np.arange(60, 80), np.arange(1985, 2023), ["chain", "draw"]
STEPS = np.random.default_rng(2).normal(-0.02, 0.012, len(YEARS))


def nation(excess=None, steps=STEPS, sexes=("female", "male")):
    lift = np.array([(excess or {}).get(year, 0.0) for year in YEARS])
    mean = 5e5 * np.exp(-4.5 + 0.1 * (AGES[:, None] - 60) + steps.cumsum() + lift) * np.ones((1, len(sexes), 1, 1))
    labels = {"population": ["A"], "sex": list(sexes), "age": AGES, "year": YEARS}
    deaths = xr.DataArray(np.random.default_rng(0).poisson(mean).astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 5e5))


def level(model, data, horizon=20, **settings):
    """The forecast's mean log rate, by draw and year."""
    fit = short_fit(model, data, **{"method": "laplace", "draws": 500} | settings)
    return np.log(fit.forecast(horizon).rates).mean(["population", "sex", "age"]).load()


@pytest.mark.parametrize("name", ["lee_carter", "cbd", "frontier"])
@pytest.mark.slow
def test_a_pandemics_excess_fades_and_leaves_the_trend(name):
    calm, struck = nation(), nation({2020: 0.2, 2021: 0.2, 2022: 0.15})
    before = level(bm.model(name, exclude_years=[2020, 2021, 2022]), calm).median(DRAWS)
    models = bm.model(name), bm.model(name, pandemic=False)
    treated, untreated = (level(model, struck).median(DRAWS) - before for model in models)
    assert 0.06 < treated[0] < 0.15
    assert abs(treated[-1]) < 0.04 and untreated[-1] > 0.12


def test_the_excess_density_simulation_and_continuation_are_one_gaussian():
    def process(last):
        data = nation({2019: 0.2}).sel(age=slice(60, 62), year=slice(None, last))
        return bm.model("cbd", pandemic=2019)._structure(data).paths["pandemic"].process

    values, shape = scalars(pandemic_rho=0.6, pandemic_sigma=0.1), (1, 2, 3, 4)
    mean, covariance = moments(lambda noise: process(2022).simulate(values, noise), shape)
    noise = np.random.default_rng(0).normal(size=shape)
    path = process(2022).simulate(values, noise)
    found = process(2022).log_density(NUMPY, values | {"pandemic_increments": path})
    assert found == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(path.ravel()))
    assert np.diag(covariance).reshape(shape)[..., 0].mean() == pytest.approx(0.1**2)
    continued = process(2020).extend(NUMPY, values, path[..., :2], {"pandemic": noise[..., 2:]}, 2)
    np.testing.assert_allclose(continued, path[..., 2:])


def test_linear_link_passes_the_options_to_the_model_of_its_targets():
    data = case("linear_link")[1]
    fit = short_fit(bm.model("linear_link", pandemic=2011, jumps=True, innovations="student_t"), data, method="laplace")
    assert "lee_carter_pandemic" in fit.idata["posterior"]
    assert np.isfinite(fit.forecast(3).rates).all()


@pytest.mark.parametrize(("name", "sexes"), [("lee_carter", ["male"]), ("frontier", ["female", "male"])])
@pytest.mark.slow
def test_a_years_weight_is_about_the_share_of_its_surprise_that_reaches_the_forecast(name, sexes):
    def moved(weight):
        model = bm.model(name, pandemic=False, year_weights={2022: weight})
        high, low = (level(model, nation({2022: lift}, sexes=sexes), 5).mean(DRAWS) for lift in (0.015, -0.015))
        return float((high - low)[-1])

    whole = moved(1)
    assert moved(0) == 0
    for weight in (0.25, 0.6):
        assert moved(weight) / whole == pytest.approx(weight, abs=0.13)


def test_weights_of_zero_and_one_are_exclusion_and_nothing():
    fits = [
        short_fit(bm.model("lee_carter", pandemic=False, **options), nation(), method="mle").parameters
        for options in ({"year_weights": {2020: 0, np.int64(2021): 1}}, {"exclude_years": [2020]})
    ]
    xr.testing.assert_identical(*fits)


def test_student_t_density_is_scipys():
    process = bm.model("lee_carter", innovations="student_t(4)")._structure(panel(1).sel(sex="male")).paths["trend"]
    values = scalars(kappa_drift=-0.4, kappa_sigma=0.3, kappa_increments=STEPS[:9] * 40)
    expected = stats.t(4, -0.4, 0.3).logpdf(STEPS[:9] * 40).sum()
    assert process.process.log_density(NUMPY, values) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "method"), [("lee_carter", "laplace"), ("lee_carter", "mle"), ("frontier", "laplace")]
)
@pytest.mark.slow
def test_student_t_innovations_give_the_future_heavy_tails(name, method):
    # The departures' own steps are normal, and would hide the index's.
    models = (bm.model(name, innovations=one, departures=False) for one in ("normal", "student_t"))
    steps = [level(model, nation(sexes=["male"]), 40, method=method).diff("year").values for model in models]
    light, heavy = (stats.kurtosis(found, axis=None) for found in steps)
    assert heavy > light + 0.4
    assert steps[1].std() == pytest.approx(steps[0].std(), rel=0.2)


def test_student_t_innovations_keep_one_wild_step_out_of_the_drift():
    data = nation(steps=STEPS - 0.4 * (YEARS == 2000), sexes=["male"])
    normal, heavy = (
        float(short_fit(bm.model("cbd", innovations=given), data).parameters["kappa1_drift"].median())
        for given in ("normal", "student_t")
    )
    assert abs(heavy - STEPS.mean()) < 0.003 < abs(normal - STEPS.mean())


def test_jumps_come_as_often_as_the_prior_and_the_past_say_and_then_pass():
    past = {"shocks": [1990, 1991, 2020], "pandemic": False}
    model = bm.model("lee_carter", **past, jumps={"size": 0.2, "spread": 0, "persistence": 0.4})
    forecast = short_fit(model, nation(), method="mle").forecast(30, paths=4000)
    jumps = forecast.terms["jump_future"].values[0]
    fresh = jumps - 0.4 * np.pad(jumps, ((0, 0), (1, 0)))[:, :-1]
    assert set(fresh.round(9).ravel()) == {0, 0.2}
    # Two onsets and 35 quiet years, after Beta(1, 20).
    assert (fresh > 0.1).mean() == pytest.approx(3 / 58, rel=0.06)

    plain = short_fit(bm.model("lee_carter", **past), nation(), method="mle")
    ratio = (forecast.rates / plain.forecast(30, paths=4000).rates).isel(population=0, sex=1, age=3)
    np.testing.assert_allclose(np.log(ratio)[0], jumps, atol=1e-9)
    shorter = short_fit(model, nation(), method="mle").forecast(7, paths=4000).terms["jump_future"]
    np.testing.assert_array_equal(shorter[0], jumps[:, :7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pandemic": True}, "its first year"),
        ({"textbook": "yes"}, "True or False"),
        ({"year_weights": {2021: 0.5}}, r"takes a posterior.*shocks=\[2021\]"),
        ({"year_weights": {2021: 2}}, "from 0 to 1"),
        ({"year_weights": [2021]}, "must be a dict"),
        ({"year_weights": {2021: 0.5}, "shocks": [2021]}, "both year_weights and shocks"),
        ({"pandemic": [2020, 2021]}, "its first year"),
        ({"innovations": "student"}, "Did you mean 'student_t'"),
        ({"innovations": "student_t(2)"}, "from 3 to 100"),
        ({"jumps": {"sise": 1}}, "Did you mean 'size'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model("lee_carter", **options).fit(nation(), method="mle")

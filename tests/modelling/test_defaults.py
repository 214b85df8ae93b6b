"""What a fit does when it is given no options, against simulated truth and on real data."""

import json
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from tests.cases import CATALOGUE, case, quiet, short_fit

AGES, DRAWS, SEXES = np.arange(60, 80), ["chain", "draw"], ["female", "male"]
COVID = {2020: 0.15, 2021: 0.2, 2022: 0.1}
COUNTS = ("deaths", "exposure")
LAPLACE = {"method": "laplace", "draws": 500}


def nation(excess=(), last=2022, correlation=0.9, noise=0.0, seed=3, name="A"):
    rng, years = np.random.default_rng(seed), np.arange(1980, last + 1)
    shocks = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], len(years)).T
    level = np.cumsum(-0.02 + 0.012 * shocks, axis=1) + [dict(excess).get(year, 0.0) for year in years]
    mean = 3e5 * np.exp(-4.3 + 0.1 * (AGES[:, None] - 60) + level[None, :, None])
    deaths = rng.poisson(mean * np.exp(noise * rng.standard_normal(mean.shape))).astype(float)
    labels = {"population": [name], "sex": SEXES, "age": AGES, "year": years}
    deaths = xr.DataArray(deaths, labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 3e5))


def settled(data, name="lee_carter", bayesian=True, **options):
    return bm.model(name, **options)._structure(data, bayesian).spec


def level(fit, horizon=20):
    """The last forecast year's mean log rate, by draw and sex."""
    return np.log(fit.forecast(horizon).rates.isel(year=-1)).mean(["population", "age"]).load()


@pytest.mark.parametrize(
    ("name", "method"),
    [("lee_carter", "mle"), ("lee_carter", "svd"), ("cbd", "mle"), ("li_lee", "two_step"), ("li_lee", "laplace")],
)
@pytest.mark.slow
def test_the_pandemic_and_a_war_stay_out_of_the_trend_by_every_method(name, method):
    calm, struck = nation(), nation(COVID | {1990: 0.4, 1991: 0.3})
    settings = LAPLACE if method == "laplace" else {"method": method}
    model = partial(bm.model, name, departures=False)
    truth = level(short_fit(model(exclude_years=list(COVID)), calm, **settings))
    default, textbook = (level(short_fit(model(textbook=t), struck, **settings)) for t in (False, True))
    assert abs(default.median() - truth.median()) < 0.03 < 0.08 < textbook.median() - truth.median()
    assert float(default.std() / truth.std()) == pytest.approx(1, rel=0.2) and textbook.std() > 3 * truth.std()


@pytest.mark.slow
def test_a_population_that_was_spared_keeps_its_last_years():
    """Its mortality fell by a lasting 8% in them, beside a neighbour that was struck."""
    spared, struck = nation(dict.fromkeys(COVID, -0.08)), nation(COVID, seed=4, name="B")
    both = bm.MortalityData(*(xr.concat([getattr(spared, n), getattr(struck, n)], "population") for n in COUNTS))
    fit = short_fit(bm.model("lee_carter", departures=False), both, **LAPLACE)
    kept = np.log(fit.forecast(10).rates.sel(population="A", year=2032)).mean()
    plain, lost = (
        level(short_fit(bm.model("lee_carter", departures=False, **options), spared, **LAPLACE), 10).mean()
        for options in ({"pandemic": False}, {"exclude_years": list(COVID)})
    )
    assert abs(kept - plain) < abs(lost - plain) / 3
    assert "small in A," in repr(fit)
    assert settled(spared, bayesian=False).shocks == ()


@pytest.mark.slow
def test_a_2020_with_no_excess_sets_the_level_and_foretells_no_great_wave():
    """Its ages have improved as no Lee-Carter would have them, since a survey ten years before."""
    data = nation(last=2020).sel(year=[*range(2001, 2011), 2020], sex="male")
    bend = xr.where(data.deaths["year"] == 2020, np.exp(-0.15 + 0.1 * np.sin(data.deaths["age"] / 2)), 1)
    data = data.with_counts(data.deaths * bend, data.exposure)
    default, plain = (short_fit(bm.model("lee_carter", **off), data, **LAPLACE) for off in ({}, {"pandemic": False}))
    assert default.parameters["pandemic_sigma"].median() < 0.15
    assert abs(level(default, 10).mean() - level(plain, 10).mean()) < 0.03


def test_a_census_of_2020_holds_the_pandemic_unless_its_rates_fell_fast():
    # Faster than usual, but less so than before.
    fast = {year: -0.02 * (year - 1980) for year in range(1980, 2011)} | {2020: -0.7}
    for (excess, spared), years in product([(fast, True), (COVID, False)], [[1990, 2000], [1980, 1990, 2000]]):
        censuses = nation(excess, last=2020, seed=1).sel(year=[*years, 2010, 2020])
        assert ("small in A" in settled(censuses, "frontier").term("pandemic").describe()["pandemic"]) is spared


@given(st.integers(0, 10_000), st.integers(1995, 2019))
def test_calm_years_before_the_pandemic_are_not_treated(seed, last):
    spec = settled(nation(last=last, seed=seed))
    assert spec.pandemic is None and spec.shocks == ()


@pytest.mark.parametrize(
    ("options", "pandemic", "shocks"),
    [
        ({}, 2020, (1990,)),
        ({"pandemic": False}, None, (1990,)),
        ({"shocks": []}, 2020, ()),
        ({"textbook": True}, None, ()),
        ({"textbook": True, "pandemic": 2020}, 2020, ()),
        ({"shocks": slice(2020, 2022)}, None, (2020, 2021, 2022)),
        ({"exclude_years": [1990, 2020]}, 2020, ()),
        ({"year_weights": {2020: 0, 2021: 0, 2022: 0.25}}, None, (1990,)),
    ],
)
def test_options_that_are_named_come_first(options, pandemic, shocks):
    spec = settled(nation(COVID | {1990: 0.4}), **options)
    assert (spec.pandemic, spec.shocks) == (pandemic, shocks)


def test_a_point_fit_takes_the_struck_years_as_shocks():
    data = nation({2021: 0.2}, last=2023)
    assert settled(data, bayesian=False).shocks == settled(data, bayesian=False, pandemic=2020).shocks == (2021,)
    with pytest.raises(bm.BayesmortError, match="pandemic=False"):
        bm.model("lee_carter").fit(nation(COVID).sel(year=slice(2017, None)), method="mle")


@pytest.mark.slow
def test_data_that_begin_in_the_pandemic_need_a_model_that_knows_the_trend():
    data = nation(COVID, last=2024).sel(year=slice(2020, None))
    with pytest.raises(bm.BayesmortError, match=r"too few years.*frontier"):
        bm.model("lee_carter").fit(data)
    ahead = level(short_fit(bm.model("frontier"), data, **LAPLACE), 10).mean()
    assert float(ahead - np.log(data.rates.sel(year=2024)).mean()) == pytest.approx(-0.2, abs=0.1)


def test_periods_of_several_years_reach_the_pandemic_too():
    data = nation(COVID, last=2024).group_years(5)
    assert settled(data).pandemic == 2020 and settled(data, bayesian=False).shocks == (2022,)


@pytest.mark.parametrize("name", CATALOGUE)
@pytest.mark.many_cases
def test_a_textbook_model_is_the_one_in_its_file(name):
    data, listed = case(name)[1], bm.models().loc[name]
    textbook, default = settled(data, name, textbook=True), settled(data, name)
    assert (textbook.likelihood, textbook.link.name) == (listed["likelihood"], listed["link"])
    assert not textbook.pairs_sexes and not textbook.by_default
    assert default.likelihood == "negative_binomial" and default.link.text == textbook.link.text
    assert settled(data, name, bayesian=False).likelihood == listed["likelihood"]
    assert settled(data, name, likelihood="poisson").likelihood == "poisson"
    assert bm.model(name) != bm.model(name, textbook=True)


@pytest.mark.parametrize("name", ["lee_carter", "cbd"])
@pytest.mark.slow
def test_extra_variation_is_estimated_and_vanishes_where_there_is_none(name):
    def spread(noise, **options):
        model = bm.model(name, departures=False, **options)
        fit = short_fit(model, nation(last=2019, noise=noise).sel(sex="male"), **LAPLACE)
        return fit, float(np.log(fit.rates.sel(year=2019, age=70)).std())

    assert float(spread(0.05)[0].parameters["dispersion"].median()) ** -0.5 == pytest.approx(0.05, rel=0.1)
    assert spread(0.0)[1] == pytest.approx(spread(0.0, textbook=True)[1], rel=0.2)


def test_the_overdispersed_cbd_is_still_a_model_of_logit_q():
    data = bm.datasets.denmark().sel(sex="male", age=slice(75, 98), year=slice(2000, None))
    default, textbook = (short_fit(bm.model("cbd", textbook=t), data, **LAPLACE).parameters for t in (False, True))
    for name in ("kappa1", "kappa2"):
        np.testing.assert_allclose(default[name].mean(DRAWS), textbook[name].mean(DRAWS), rtol=0.01)


@pytest.mark.parametrize(("name", "method"), [("lee_carter", "laplace"), ("lee_carter", "mle"), ("cbd", "laplace")])
@pytest.mark.slow
def test_the_sexes_move_together_as_far_as_they_did(name, method):
    def forecast_and_past(truth, **options):
        data, settings = nation(last=2019, correlation=truth), LAPLACE if method == "laplace" else {"method": method}
        future = level(short_fit(bm.model(name, departures=False, **options), data, **settings))
        steps = np.log(data.deaths.sum(["population", "age"])).diff("year")
        return [float(xr.corr(*(one.sel(sex=sex, drop=True) for sex in SEXES))) for one in (future, steps)]

    for truth, tolerance in ((0.9, 0.06), (0.4, 0.2)):
        found, past = forecast_and_past(truth)
        assert found == pytest.approx(past, abs=tolerance)
    assert abs(forecast_and_past(0.9, textbook=True)[0]) < 0.1


def test_a_fit_shows_what_it_did_and_keeps_it_when_saved(tmp_path):
    fit = short_fit(bm.model("lee_carter"), nation(COVID | {1990: 0.4}), method="laplace")
    fit.save(tmp_path / "fit.nc")
    with quiet():
        again = bm.load(tmp_path / "fit.nc")
    for text in ("negative binomial (by default", "move together (by default", "1990 (by default", "fades (by default"):
        assert text in repr(again)
    assert json.loads(again.idata.attrs["spec"])["shocks"] == [1990]
    xr.testing.assert_identical(again.forecast(5).rates.load(), fit.forecast(5).rates.load())


def test_a_prior_of_a_default_is_used_with_it_and_named_without_it():
    model = bm.model("lee_carter", priors={"dispersion": "Fixed(value=500)", "pandemic_rho": "Fixed(value=0.5)"})
    priors = short_fit(model, nation(COVID), method="laplace").priors
    assert (priors["dispersion"], priors["pandemic_rho"]) == ("Fixed(value=500)", "Fixed(value=0.5)")
    with pytest.warns(bm.BayesmortWarning, match="dispersion.*uses no priors"):
        model.fit(nation(COVID), method="mle")


@pytest.mark.slow
def test_a_backtest_does_not_score_an_unforeseen_pandemic():
    def run(origins, **options):
        with quiet():
            return bm.backtest("cbd", nation(COVID), origins, 5, method="mle", paths=50, progressbar=False, **options)

    scores = run([2017, 2020])
    assert scores.rates.groupby("origin")["year"].unique().map(list).to_dict() == {
        2017: [2018, 2019],
        2020: [2021, 2022],
    }
    assert "Not scored, where a shock struck them: 2020-2022" in repr(scores)
    errors = scores.rates.query("origin == 2020").groupby("model")["predicted"].mean()
    assert errors["classical_lee_carter"] > 1.1 * errors["cbd"]
    assert run([2017], score_shocks=True).rates["year"].max() == 2022
    assert "no test of the trend" in repr(run([2019]))
    with pytest.raises(bm.BayesmortError, match=r"origin 2019.*score_shocks=True"):
        run([2014, 2019])


@cache
def world(folder):
    return pd.read_csv(folder / "world.csv.gz").query("50 <= age <= 99")


def real(folder, population, first, last, sexes=SEXES):
    rows = world(folder).query("population == @population and @first <= year <= @last and sex in @sexes")
    cells = rows.set_index(["population", "sex", "age", "year"]).to_xarray()
    return bm.MortalityData(cells["deaths"], cells["exposure"])


@pytest.mark.slow
def test_real_data_get_the_pandemic_from_2020_and_nothing_before(shared_data):
    for population, last in world(shared_data).groupby("population")["year"].max().items():
        for end in range(2020, last + 1):
            data = real(shared_data, population, 1980, end)
            assert settled(data, "frontier").terms == settled(data, "frontier", pandemic=2020).terms
        spec = settled(real(shared_data, population, 1950, 2019), "frontier")
        assert spec.pandemic is None and (spec.shocks == () or population == "RUS"), population


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lee_carter", "frontier"])
def test_french_men_from_1935_have_the_spread_of_those_from_1950(shared_data, name):
    fits = (
        short_fit(bm.model(name), real(shared_data, "FRATNP", first, 2019, ["male"]), **LAPLACE)
        for first in (1935, 1950)
    )
    long, short = (float(fit.forecast(50).life_expectancy(65, kind="cohort", year=2020).std()) for fit in fits)
    assert long == pytest.approx(short, rel=0.3)

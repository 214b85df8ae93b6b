"""Suppressed counts, from a file to a fit."""

import io
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import bayesmort as bm
from bayesmort._dimensions import CELL_DIMS
from bayesmort.areas.nation import Pooled
from bayesmort.data.suppression import _mean_between
from bayesmort.data.totals import total_data


@pytest.fixture(scope="module")
def nation():
    return bm.datasets.denmark().sel(age=slice(60, 89), year=slice(1998, 2012))


@pytest.fixture(scope="module")
def town(nation):
    return bm.MortalityData(
        nation.deaths.copy(data=np.random.default_rng(1).poisson(nation.deaths / 200)), nation.exposure / 200
    )


def published(data, mark="Suppressed", least=1):
    frame = data.to_frame()
    return frame.assign(deaths=frame["deaths"].astype(object).mask(frame["deaths"].between(least, 9), mark))


@pytest.fixture(scope="module")
def hidden(town):
    return bm.read(published(town), suppressed=(1, 9))


@pytest.fixture(scope="module")
def fit(hidden):
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        return bm.model("cbd", "poisson", textbook=True).fit(
            hidden.sel(sex="male"), method="laplace", draws=100, seed=1, cores=1
        )


@pytest.mark.parametrize("mark", ["Suppressed", "*", "x", "[c]", "<10", "..", None])
def test_every_mark_gives_the_same_bounds(town, mark):
    data = bm.read(io.StringIO(published(town, mark).to_csv(index=False)), suppressed=(1, 9))
    small = (town.deaths > 0) & (town.deaths < 10)
    for found, bound in zip(data.death_bounds, (1, 9), strict=True):
        np.testing.assert_array_equal(found, town.deaths.where(~small, bound))
    assert (data.deaths.isnull() == small).all()
    assert data.mask.all()


def test_a_rule_is_asked_for_and_checked(town, nation):
    with pytest.raises(bm.BayesmortError, match=r"row \d+.*suppressed=\(1, 9\)"):
        bm.read(published(town))
    with pytest.raises(bm.BayesmortError, match="0 deaths are shown"):
        bm.read(published(town), suppressed=(0, 9))
    gap = nation.to_frame()
    with pytest.raises(bm.BayesmortError, match="cannot be from 1 to 9"):
        bm.read(gap.assign(deaths=gap["deaths"].mask(gap["year"] == 2000)), suppressed=(1, 9))


def test_rows_that_are_left_out_are_the_hidden_ones(town, hidden):
    frame = town.to_frame()
    tables = [frame[~frame["deaths"].between(1, 9)].drop(columns="exposure"), frame.drop(columns="deaths")]
    ages = slice(None, tables[0]["age"].max())
    assert bm.read(tables, suppressed=(1, 9)).sel(age=ages).suppressed.equals(hidden.sel(age=ages).suppressed)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sel(age=slice(70, 80), sex="male"),
        lambda data: data.sel(sex="total").group_years(5),
        lambda data: data.group_ages(5),
        lambda data: total_data(data, np.array(["all"]), sexes=True),
    ],
)
def test_the_bounds_are_carried_and_saved(town, hidden, change):
    data = bm.MortalityData.from_dataset(change(hidden).to_dataset())
    for found, bound in zip(data.death_bounds, hidden.death_bounds, strict=True):
        np.testing.assert_array_equal(found, change(town.with_counts(bound, town.exposure)).deaths)
    assert data.fingerprint() == change(hidden).fingerprint()
    assert "of them suppressed" in repr(data)


def test_the_reader_sums_bounds_as_the_panel_does(town, hidden):
    data = bm.read(published(town), suppressed=(1, 9), open_age=85, sex="total")
    np.testing.assert_array_equal(data.death_bounds, hidden.group_ages(open_age=85).sel(sex="total").death_bounds)
    with pytest.raises(bm.BayesmortError, match="sums of suppressed counts"):
        bm.model("cbd").fit(data)
    assert bm.read(hidden.to_frame(), suppressed=(1, 9)).fingerprint() == hidden.fingerprint()


def test_the_expected_count_is_scipys():
    means, counts = np.array([1e-3, 1.0, 7.0, 300.0]), np.arange(1, 10)[:, None]
    truth = np.sum(softmax(stats.poisson.logpmf(counts, means), axis=0) * counts, axis=0)
    np.testing.assert_allclose(_mean_between(np.ones(4), np.full(4, 9.0), means), truth)


def test_a_fit_has_the_level_and_the_doubt_of_scipys_likelihood(nation, fit):
    men, levels = nation.sel(sex="male"), np.linspace(-0.5, 0.5, 201)
    least, most = (one.values.ravel() for one in fit.data.death_bounds)
    poisson = stats.poisson(men.deaths.values.ravel() / 200 * np.exp(levels[:, None]))
    weights = softmax(np.log(poisson.sf(least - 1) - poisson.sf(most)).sum(axis=1))
    level, sd = weights @ levels, np.sqrt(np.cov(levels, aweights=weights, ddof=0))
    draws = np.log(fit.rates.load()).mean(CELL_DIMS).values
    assert draws.mean() == pytest.approx(np.log(men.rates).mean().item() + level, abs=sd)
    assert draws.std() == pytest.approx(sd, rel=0.2)
    assert fit.diagnostics().overdispersion == pytest.approx(1, abs=0.3)
    assert abs(fit.residuals().mean(skipna=False)) < 0.2


def test_the_pointwise_likelihood_is_that_of_the_bounds(fit, tmp_path):
    least, most = (one.values.ravel() for one in fit.data.death_bounds)
    poisson = stats.poisson((fit.rates[0, 0] * fit.data.exposure).values.ravel())
    fit.save(tmp_path / "fit.nc")
    found = bm.load(tmp_path / "fit.nc").to_arviz()["log_likelihood"]["deaths"][0, 0]
    np.testing.assert_allclose(found, np.log(poisson.sf(least - 1) - poisson.sf(most)), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("point estimator", lambda fit: bm.model("cbd").fit(fit.data, method="mle")),
        ("statistics", lambda fit: fit.statistics()),
        ("measure", lambda fit: fit.measures()),
        ("leave='year'", lambda fit: fit.loo("year")),
        ("backtest", lambda fit: bm.backtest(["cbd"], fit.data, [2008], 3)),
        ("book", lambda fit: fit.book(fit.data)),
        ("actual_over_expected", lambda fit: fit.forecast(1).actual_over_expected(fit.data)),
        ("life table", lambda fit: fit.data.life_expectancy(65)),
        ("jump_off", lambda fit: fit.forecast(1, jump_off="observed").rates.load()),
    ],
)
def test_what_needs_counts_refuses_by_name(fit, name, use):
    with pytest.raises(bm.BayesmortError, match=f"{name}.* needs"):
        use(fit)


def test_ages_hidden_in_every_area_still_bound_their_nation(nation):
    exposure = nation.exposure.isel(population=[0, 0]).assign_coords(population=["large", "small"])
    exposure = (
        exposure * np.array([0.005, 0.002]).reshape(2, 1, 1, 1) * np.where(exposure["age"] < 70, 0.1, 10)[:, None]
    )
    deaths = exposure.copy(data=np.random.default_rng(1).poisson(exposure.values * nation.rates.values))
    pooled = Pooled(bm.read(published(bm.MortalityData(deaths, exposure), least=0), suppressed=(0, 9))).data
    assert [one.sel(age=60).values.mean() for one in pooled.death_bounds] == [0, 9]
    np.testing.assert_allclose(pooled.exposure.sel(age=60)[0], exposure.sel(age=60)[0], rtol=0.1)

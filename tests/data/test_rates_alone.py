"""Rates with no counts, from a file to a fit."""

import io
import warnings

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.data.panel import likelihood_counts


@pytest.fixture(scope="module")
def counts():
    return bm.datasets.denmark().sel(age=slice(60, 89), year=slice(1990, 2012))


def published(data, decimals=6):
    return data.rates.round(decimals).to_dataframe("mx").reset_index()


def fitted(data):
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        return bm.model("cbd").fit(data.sel(sex="male"), method="laplace", draws=100, seed=1, cores=1)


@pytest.fixture(scope="module")
def fit(counts):
    return fitted(bm.read(published(counts)))


def test_no_count_is_shown_and_the_rates_are_kept(counts):
    data = bm.read(published(counts))
    assert data.deaths.isnull().all() & data.exposure.isnull().all() & data.mask.all()
    assert "rates alone" in repr(data)
    assert "deaths" not in {*data.summary(), *data.to_frame()}
    for same in (data, bm.read(data.to_frame()), bm.MortalityData.from_dataset(data.to_dataset())):
        assert same.rates_alone
        np.testing.assert_allclose(same.rates, counts.rates, atol=1e-6)


@pytest.mark.parametrize("groups", [1, [0, 1, *range(5, 90, 5)]])
@pytest.mark.parametrize(
    "columns", [["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"], ["qx", "lx", "dx", "ex"], ["qx", "ex"]]
)
def test_a_life_table_gives_back_its_rates(groups, columns):
    table = bm.datasets.denmark().sel(year=slice(2010, 2012)).group_ages(groups, open_age=90).life_table()
    text = table[columns].drop_vars("width").to_dataframe().reset_index().to_csv(index=False)
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        data = bm.read(io.StringIO(text))
    np.testing.assert_allclose(data.rates[:, :, :-1], table["mx"][:, :, :-1], rtol=1e-6)
    if "mx" in columns:
        np.testing.assert_allclose(data.life_expectancy(0), table["ex"].sel(age=0))
    else:
        assert not data.mask[:, :, -1].any()


@pytest.mark.parametrize("size", [0.01, 1])
def test_the_errors_are_those_of_the_true_exposure(size):
    nation, rng = bm.datasets.denmark(), np.random.default_rng(2)
    exposure = size * nation.exposure.sel(age=slice(0, 90))
    shocks = np.exp(rng.normal(0, 0.03, exposure.sizes["year"]))
    deaths = rng.poisson(exposure * nation.rates.mean("year") * shocks)
    data = bm.read(published(bm.MortalityData(exposure.copy(data=deaths), exposure)))
    ratios = (likelihood_counts(data).exposure / exposure).median(["sex", "year"]).coarsen(age=13).mean()
    np.testing.assert_allclose(ratios, 1, atol=0.3)


def test_a_rate_rounded_to_zero_is_a_small_one():
    data = bm.read(published(bm.datasets.denmark().sel(age=slice(0, 60)), 3))
    zeros = (data.rates == 0).values
    assert zeros.sum() > 500
    np.testing.assert_allclose(likelihood_counts(data).rates.values[zeros], 0.00025)


def test_a_forecast_is_that_of_the_counts(counts, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    ours, theirs = (np.log(one.forecast(20).rates[..., -1]).mean("age").values for one in (fit, fitted(counts)))
    assert ours.mean() == pytest.approx(theirs.mean(), abs=theirs.std() / 4)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.25)
    assert float(bm.load(tmp_path / "fit.nc").residuals().std(skipna=False)) == pytest.approx(1, abs=0.25)


def test_a_life_table_beside_counts_is_left_out(counts, tmp_path):
    counts.to_frame().to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "table.csv").write_text("year,age,qx,lx,dx,ex\n2000,60,0.01,90000,900,22.1")
    with pytest.warns(bm.BayesmortWarning, match="it is a life table"):
        np.testing.assert_allclose(bm.read(tmp_path).deaths, counts.deaths)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("group_ages", lambda fit: fit.data.group_ages(5)),
        ("group_years", lambda fit: fit.data.group_years(5)),
        ("statistics", lambda fit: fit.statistics()),
        ("simulate", lambda fit: fit.simulate()),
        ("backtest", lambda fit: bm.backtest(["cbd"], fit.data, [2008], 3)),
        ("book", lambda fit: fit.book(fit.data)),
        ("actual_over_expected", lambda fit: fit.forecast(1).actual_over_expected(fit.data)),
    ],
)
def test_what_needs_counts_refuses_by_name(fit, name, use):
    with pytest.raises(bm.BayesmortError, match=f"{name} ?.* needs counts"):
        use(fit)


def test_counts_beside_rates_are_used_or_refused_and_never_passed_over():
    frame = bm.datasets.denmark().sel(age=slice(60, 69), year=slice(2008, None)).to_frame()
    frame = frame.assign(mx=frame.pop("deaths") / frame["exposure"], exposure=frame["exposure"] / 1e6)
    data = bm.read(frame.rename(columns={"exposure": "Exposure in millions"}))
    assert not data.rates_alone and data.exposure.sum() == pytest.approx(1e6 * frame["exposure"].sum())
    with pytest.raises(bm.BayesmortError, match="may be their counts"):
        bm.read(frame.rename(columns={"exposure": "Expoure"}))

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
QUICK = {"paths": 200, "progressbar": False}


@pytest.fixture(scope="module")
def result(denmark):
    return bm.backtest(["lee_carter", "cbd"], denmark, [2002, 2007], 7, method={"cbd": "mle"}, **QUICK)


@pytest.fixture(scope="module")
def two_places(denmark):
    """Danish women and men as two balanced populations, with GDP."""
    data = denmark.sel(age=slice(75, 89))
    counts = [
        c.isel(population=0, drop=True).rename(sex="population").expand_dims(sex=["total"])
        for c in (data.deaths, data.exposure)
    ]
    gdp = data.covariates["gdp"].isel(population=0, drop=True)
    gdp = xr.concat([gdp, gdp * np.exp(0.05 * np.sin(gdp.year))], pd.Index(["female", "male"], name="population"))
    return bm.MortalityData(*counts).with_covariate("gdp", gdp).balance()


@pytest.mark.slow
def test_tidy_results_cover_each_held_out_cell_once(result, denmark):
    cells = result.rates
    assert cells.model.unique().tolist() == ["lee_carter", "cbd", "classical_lee_carter", "per_age_drift"]
    assert cells.groupby("origin").horizon.max().to_dict() == {2002: 7, 2007: 5}
    assert len(cells) == 4 * 2 * 25 * (7 + 5) and cells.notna().all().all()
    row = cells.iloc[-7]
    assert row.observed == denmark.rates.sel(population=row.population, sex=row.sex, age=row.age, year=row.year)
    assert len(result.life_expectancy) == 4 * 2 * (7 + 5)
    assert result.runs.groupby("model").method.first()[["lee_carter", "cbd"]].tolist() == ["laplace", "mle"]
    assert result.failures.empty


def test_summary_is_the_mean_of_the_cells(result):
    cells, table = result.rates, result.summary()
    means = cells.groupby("model").crps.mean()
    assert table.index.tolist() == means.sort_values().index.tolist()
    np.testing.assert_allclose(table.crps_ratio, means[table.index] / means["classical_lee_carter"])
    part = cells.query("model == 'cbd' and sex == 'male' and horizon == 6")
    row = result.summary(["sex", "horizon"], reference="cbd").loc["cbd", "male", 6]
    assert row.rmse == pytest.approx(np.sqrt(((part.observed - part.predicted) ** 2).mean()))
    assert (row.coverage_80, row.cells, row.crps_ratio) == (part.coverage_80.mean(), 25, 1)
    assert 0.01 < result.summary(of="life_expectancy").mae["lee_carter"] < 2
    assert "per_age_drift" in repr(result) and "<table" in result._repr_html_()


def test_scores_are_those_of_the_public_forecast(denmark):
    """Worked out afresh from `Forecast.deaths`, by the pairwise form of the CRPS."""
    past, later = denmark.sel(year=slice(None, 2005)), denmark.sel(year=slice(2006, None))
    fit = bm.model("lee_carter").fit(past, method="laplace", seed=1, draws=250, progressbar=False)
    draws = np.log((fit.forecast(7).deaths(later.exposure, seed=2) + 0.5) / later.exposure)
    truth = np.log((later.deaths + 0.5) / later.exposure)
    spread = np.mean([abs(draws - draws.roll(draw=shift)).mean() for shift in range(1, 20)])
    lower, upper = draws.quantile([0.025, 0.975], ["chain", "draw"])
    row = bm.backtest("lee_carter", denmark, 2005, 7, baselines=False, progressbar=False).summary().iloc[0]
    assert row.crps == pytest.approx(float(abs(draws - truth).mean()) - spread / 2, rel=0.015)
    assert row.coverage_95 == pytest.approx(float(((lower <= truth) & (truth <= upper)).mean()), abs=0.02)
    assert row.mse == pytest.approx(fit.measures(denmark).mse.mean())


@pytest.mark.slow
def test_nothing_after_the_origin_reaches_a_forecast(two_places):
    later = two_places.deaths.year > 2005
    lopsided = xr.DataArray([30.0, 0.5], {"population": ["female", "male"]})
    gdp = two_places.covariates["gdp"]
    corrupt = bm.MortalityData(
        two_places.deaths * xr.where(later, 2 * lopsided, 1), two_places.exposure * xr.where(later, lopsided, 1)
    )
    corrupt = corrupt.with_covariate("gdp", gdp.where(gdp.year <= 2005, gdp * 9)).balance()
    assert not np.allclose(corrupt.weights, two_places.weights)

    models = {
        "acf3_gdp": "acf3_gdp",
        "fuzzy": bm.model("fuzzy_cae", clusters=2),
        "svd": "lee_carter",
        "link": "linear_link",
    }
    clean, spoilt = (
        bm.backtest(models, data, 2005, 5, method={"svd": "svd", "fuzzy": "mle", "link": "mle"}, **QUICK)
        for data in (two_places, corrupt)
    )
    assert clean.failures.empty and spoilt.failures.empty
    np.testing.assert_array_equal(clean.rates.predicted, spoilt.rates.predicted)
    assert (spoilt.summary().crps > 3 * clean.summary().crps.max()).all()


def test_models_are_handed_only_the_past(two_places, monkeypatch):
    handed, fit = [], bm.Model.fit
    monkeypatch.setattr(
        bm.Model, "fit", lambda self, data, **options: handed.append(data) or fit(self, data, **options)
    )
    bm.backtest("cbd", two_places, 2005, 3, window=10, method="mle", baselines=False, **QUICK)
    (data,) = handed
    assert data.deaths.year.values.tolist() == list(range(1996, 2006))
    assert data.covariates["gdp"].year.max() == 2005
    totals = two_places.exposure.sel(year=slice(1996, 2005)).sum(["sex", "age", "year"])
    np.testing.assert_allclose(data.weights, totals.min() / totals)


def test_observed_covariates_make_a_labelled_reconstruction(two_places):
    told, untold = (
        bm.backtest(
            ["acf3_gdp", "cbd"], two_places, 2005, 5, method="mle", observed_covariates=known, baselines=False, **QUICK
        )
        for known in (True, False)
    )
    assert told.runs.set_index("model").reconstruction.to_dict() == {"acf3_gdp (reconstruction)": True, "cbd": False}
    same = told.rates.predicted == untold.rates.predicted
    assert same.groupby(untold.rates.model).mean().to_dict() == {"acf3_gdp": 0, "cbd": 1}
    assert told.weights().to_dict() == {"cbd": 1}
    with pytest.raises(bm.BayesmortError, match="knew the future"):
        told.weights(["cbd", "acf3_gdp (reconstruction)"])


def test_linear_link_reconstructs_observed_life_expectancy_only_on_request():
    # With an open top age, no closure stands between the target and the life expectancy that is scored.
    data = bm.datasets.denmark().sel(sex="male", age=slice(65, None), year=slice(1985, None))
    told, untold = (
        bm.backtest("linear_link", data, 2002, method="mle", observed_covariates=known, baselines=False, **QUICK)
        for known in (True, False)
    )
    assert told.summary(of="life_expectancy").mae["linear_link (reconstruction)"] < 0.02
    assert told.life_expectancy.coverage_95.all()
    assert untold.summary(of="life_expectancy").mae["linear_link"] > 0.3


def test_shocks_and_exclusions_after_the_origin_change_nothing(denmark):
    models = {
        "plain": "lee_carter",
        "shocks": bm.model("lee_carter", shocks=[2010]),
        "excluded": bm.model("lee_carter", exclude_years=[2010]),
    }
    cells = bm.backtest(models, denmark.sel(sex="male"), 2007, 5, baselines=False, **QUICK).rates
    predicted = cells.pivot(index=["age", "year"], columns="model", values="predicted")
    for label in ("shocks", "excluded"):
        np.testing.assert_allclose(predicted[label], predicted["plain"], rtol=0.03)


def test_masked_cells_and_missing_years_are_not_scored(denmark):
    data = denmark.sel(sex="male", year=[year for year in range(1990, 2013) if year not in (1995, 2009)])
    deaths = data.deaths.copy()
    deaths.loc[{"age": 70, "year": [2007, 2010]}] = np.nan
    deaths.loc[{"age": 66, "year": 2011}] = 0
    result = bm.backtest("cbd", bm.MortalityData(deaths, data.exposure), 2007, method="mle", **QUICK)
    assert (result.summary().cells == 25 * 4 - 1).all()
    assert np.isfinite(result.summary()).all().all()
    assert result.rates.horizon.unique().tolist() == [1, 3, 4, 5]
    assert result.life_expectancy.year.unique().tolist() == [2008, 2011, 2012]


def test_a_failed_fit_is_reported_and_ranked_last(two_places):
    gdp = two_places.covariates["gdp"]
    data = two_places.with_covariate("gdp", gdp.sel(year=slice(None, 2003)))
    with pytest.warns(bm.BayesmortWarning, match=r"(?s)1 of 8 fits failed.*acf3_gdp from 2007.*gdp"):
        result = bm.backtest(["acf3_gdp", "cbd"], data, [2002, 2007], 3, method="mle", **QUICK)
    assert result.failures[["model", "origin"]].values.tolist() == [["acf3_gdp", 2007]]
    table = result.summary()
    assert table.failed.tolist() == [0, 0, 0, 1]
    assert table.doubtful.sum() == (~result.runs.ok).sum() - 1
    assert table.crps_ratio["acf3_gdp"] == pytest.approx(result.summary("origin").crps_ratio["acf3_gdp", 2002])
    with pytest.warns(bm.BayesmortWarning, match="only on the origins"):
        assert result.weights().sum() == pytest.approx(1)
    with pytest.raises(bm.BayesmortError, match="Every fit failed"):
        bm.backtest("acf3_gdp", data, 2007, method="mle", baselines=False, **QUICK)


def test_stacking_by_the_backtest(result, denmark):
    weights = result.weights()
    density = np.exp(-result.rates.pivot(index=["origin", "sex", "age", "year"], columns="model", values="log_score"))
    grid = np.linspace(0, 1, 101)
    best = grid[np.argmax([np.log(w * density.lee_carter + (1 - w) * density.cbd).sum() for w in grid])]
    assert weights["lee_carter"] == pytest.approx(best, abs=0.01)
    fits = bm.fit_many(
        ["lee_carter", "cbd"], denmark, method={"lee_carter": "laplace", "cbd": "mle"}, draws=100, progressbar=False
    )
    annuity = bm.stack(fits, 30, weights=result).annuity(65, 0.03).mean(["chain", "draw"])
    parts = [weights[label] * fit.forecast(30).annuity(65, 0.03).mean(["chain", "draw"]) for label, fit in fits.items()]
    np.testing.assert_allclose(annuity, sum(parts), rtol=0.005)


def test_plots_draw_the_summaries(result):
    skill = result.plot_skill()
    np.testing.assert_allclose(skill.axes[1].lines[1].get_ydata(), result.summary("horizon").crps_ratio["cbd"])
    by_age = result.plot_error_by_age(["cbd"])
    np.testing.assert_allclose(by_age.axes[0].lines[0].get_ydata(), result.summary("age").crps["cbd"])
    calibration = result.plot_calibration()
    held = dict(calibration.axes[0].lines[0].get_xydata())
    assert held[0.8] == pytest.approx(result.summary().coverage_80["lee_carter"], abs=0.02)
    for figure in (skill, by_age, calibration, result.plot_skill(of="life_expectancy")):
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["lee_cater"]}, "Did you mean 'lee_carter'"),
        ({"models": ["cbd", "cbd"]}, "both called 'cbd'"),
        ({"models": []}, "No model"),
        ({"models": [3]}, "A model is a name"),
        ({"models": {"per_age_drift": "cbd"}}, "baseline's label"),
        ({"data": pd.DataFrame()}, "bm.read"),
        ({"origins": [2012]}, "nothing to score"),
        ({"origins": [1986]}, "under 3 years"),
        ({"origins": [1950]}, "not a year with data"),
        ({"origins": [2000, 2000]}, "given twice"),
        ({"origins": []}, "empty"),
        ({"origins": [2000.5]}, "whole number"),
        ({"horizon": 0}, "horizon"),
        ({"method": "laplce"}, "Did you mean 'laplace'"),
        ({"method": {"apc": "mle"}}, "model in method="),
        ({"jump_off": "actual"}, "jump_off"),
        ({"observed_covariates": "no"}, "True or False"),
        ({"client": "cluster"}, "Client"),
    ],
)
def test_bad_arguments_are_refused(denmark, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.backtest(**{"models": "cbd", "data": denmark, "origins": [2000], **options})

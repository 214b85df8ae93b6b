"""Published and independently computed figures."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import quiet

STMOMO = ["lee_carter", "cbd", "apc", "renshaw_haberman", "m6", "m7", "m8", "plat", "plat_reduced"]
THIRTEEN = ["AUT", "CAN", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "GRC", "HKG", "JPN", "PRT", "SWE", "TWN"]


@pytest.fixture(scope="module")
def england(shared_data):
    return bm.read(shared_data / "england_wales_males.csv").sel(age=slice(55, 89))


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
@pytest.mark.parametrize("name", STMOMO)
def test_maximum_likelihood_matches_stmomo(shared_data, england, name, likelihood):
    fits, rates = (
        pd.read_csv(shared_data / "reference" / file, index_col=["model", "likelihood"]).sort_index()
        for file in ("stmomo_fits.csv", "stmomo_fitted_rates.csv")
    )
    fit = bm.model(name, likelihood, textbook=True).fit(england.clip_cohorts(3), method="mle")
    found, expected = fit.statistics(), fits.loc[name, likelihood]
    assert fit.diagnostics().ok
    assert found["deviance"] == pytest.approx(expected.deviance, abs=0.01)
    assert (found["n_parameters"], found["n_cells"]) == (expected.n_parameters, expected.n_cells)
    if likelihood == "poisson":
        assert [found[key] for key in ("loglik", "aic", "bic")] == pytest.approx(
            [expected.loglik, expected.aic, expected.bic], abs=0.01
        )
    cells = rates.loc[name, likelihood]
    ours = fit.rates.squeeze().to_series().loc[list(zip(cells.age, cells.year, strict=True))].to_numpy()
    np.testing.assert_allclose(ours / (1 + ours / 2) if likelihood == "binomial" else ours, cells.rate, rtol=1e-3)


def test_the_lee_carter_forecast_is_stmomos_with_the_drifts_error_added(shared_data, england):
    rates = (
        bm.model("lee_carter", textbook=True)
        .fit(england, method="mle", seed=1)
        .forecast(50, paths=10_000)
        .rates.squeeze()
    )
    for _, row in pd.read_csv(shared_data / "reference" / "stmomo_lee_carter_forecast.csv").iterrows():
        low, middle, high = np.quantile(rates.sel(age=int(row.age), year=int(row.year)), [0.025, 0.5, 0.975])
        widening = np.sqrt(1 + (row.year - 2011) / 50)
        assert middle == pytest.approx(row.central, rel=0.01)
        assert np.log(high / low) == pytest.approx(widening * np.log(row["q0.975"] / row["q0.025"]), rel=0.04)


@pytest.mark.filterwarnings("ignore:.*cancel")
@pytest.mark.parametrize(
    ("name", "count"), {"lee_carter": 202, "renshaw_haberman": 308, "apc": 218, "cbd": 48, "plat_reduced": 240}.items()
)
@pytest.mark.slow
def test_free_parameters_on_90_ages_and_24_years(panel, name, count):
    data = panel.sel(population="TWN", sex="male", age=slice(0, 89), year=slice(1995, 2018)).clip_cohorts(3)
    with quiet():
        assert bm.model(name, textbook=True).fit(data, method="mle").statistics()["n_parameters"] == count


@pytest.mark.parametrize(("name", "mape"), [("logistic_multi", [3.9, 4.8]), ("logistic_multi_curved", [2.5, 2.6])])
def test_logistic_models_in_taiwan(panel, name, mape):
    data = panel.sel(population="TWN", age=slice(60, 89), year=slice(1994, 2014))
    assert bm.model(name, textbook=True).fit(data, method="mle").measures().mape.tolist() == pytest.approx(
        mape, abs=0.1
    )


def test_a_scale_for_each_series_restricts_joint_k(panel):
    data = panel.sel(population=THIRTEEN, sex="total", age=slice(60, 89), year=slice(1995, 2018))
    free, each = (
        bm.model("joint_k", scale_each_series=each, textbook=True).fit(data, method="mle") for each in (False, True)
    )
    assert [fit.statistics()["deviance"] for fit in (free, each)] == pytest.approx([47_657, 58_361], abs=1)
    assert free.statistics()["n_parameters"] - each.statistics()["n_parameters"] == 12
    np.testing.assert_allclose(each.parameters.beta.sum("age"), 1)


def test_swiss_lee_carter_by_svd(panel):
    swiss = panel.sel(population="CHE", age=slice(0, 99))
    with pytest.warns(bm.BayesmortWarning, match="2 of 10,000 cells have no deaths.*half a death"):
        fit = bm.model("lee_carter", textbook=True).fit(swiss.sel(year=slice(1950, 1999)), method="svd", seed=1)
    # The reference is for the central path. The median of 1,000 paths would miss its errors by up to 4% by chance.
    found, ahead = fit.parameters.isel(chain=0, draw=0), xr.DataArray(np.arange(1, 18), {"year": np.arange(2000, 2017)})
    first, last = (found.kappa.sel(year=year, drop=True) for year in (1950, 1999))
    central = np.exp(found.alpha + found.beta * (last + ahead * (last - first) / 49))
    errors = ((central - swiss.rates) ** 2).mean(["population", "age", "year"]) * 1e4
    assert errors.values == pytest.approx([0.60, 1.83], rel=0.015)
    paths = np.log(fit.forecast(17).rates / central).load()
    assert (abs(paths.mean(["chain", "draw"])) < 4 * paths.std(["chain", "draw"]) / np.sqrt(1000)).all()


@pytest.mark.slow
def test_common_age_effect_forecast_errors(panel):
    data = panel.sel(population=["AUT", "DNK", "FRATNP", "GBR_NP", "SWE"], sex="total", age=slice(18, 98))
    fit = bm.model("cae", textbook=True).fit(data.sel(year=slice(1948, 2007)), method="mle", seed=1)
    median = fit.forecast(11, paths=10_000).rates.sel(population=["FRATNP", "GBR_NP"]).load().median(["chain", "draw"])
    assert abs(median - data.rates).sum(["sex", "age", "year"]).values == pytest.approx([1.20, 1.51], abs=0.02)

"""The frontier: what it is made of, that it holds nothing of a fit's future, and how a forecast closes its gap."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data import frontier
from tests.cases import denmark, quiet, short_fit

AGES, YEARS = np.arange(50, 90), np.arange(1970, 2000)


def gompertz(levels, years=YEARS, ages=AGES, sex="female", lives=1e7):
    """Populations whose log rates are these distances from one line, which falls by 0.02 a year."""
    log_rates = np.reshape(levels, (-1, 1, 1, 1)) - 10.5 + 0.1 * ages[:, None] - 0.02 * (years - 1999)
    labels = {"population": [f"P{at:02}" for at in range(len(levels))], "sex": [sex], "age": ages, "year": years}
    deaths = xr.DataArray(lives * np.exp(log_rates), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, lives))


def log_forecast(model, data, horizon=30, **settings):
    fit = short_fit(model, data, **{"method": "laplace"} | settings)
    return np.log(fit.forecast(horizon).rates.load())


def test_it_is_the_tenth_percentile_of_the_populations_rates_in_that_year():
    table = frontier.as_table(frontier.estimate(gompertz(np.linspace(0, 1, 11))))
    for year in (1980, 1999):
        found = frontier.log_rates(table["female"][str(year)], AGES, np.ones(len(AGES)))
        np.testing.assert_allclose(found, 0.1 - 10.5 + 0.1 * AGES - 0.02 * (year - 1999), atol=1e-3)


def test_an_age_groups_frontier_is_its_life_tables_rate():
    row, ages = (-10.5 + 0.1 * frontier.KNOTS).tolist(), np.arange(80, 111)
    table = gompertz([0], YEARS[-1:], ages).life_table().squeeze()
    found = np.exp(frontier.log_rates(row, np.array([80, 85]), np.array([5, np.inf])))
    expected = [
        float(part["dx"].sum() / part["Lx"].sum()) for part in (table.sel(age=ages[:5]), table.sel(age=ages[5:]))
    ]
    np.testing.assert_allclose(found, expected, rtol=0.005)


@pytest.mark.parametrize("name", ["frontier", "lee_carter", "apc"])
@pytest.mark.slow
def test_each_year_closes_its_share_of_the_gap(name):
    data, reference = gompertz([0.4]), gompertz([0.0])
    free, drawn = (
        log_forecast(bm.model(name, stalls=False, **options), data)
        for options in ({"catch_up": 0}, {"catch_up": 0.02, "reference": reference})
    )
    expected = -0.4 * (1 - 0.98 ** np.arange(1, 31))
    np.testing.assert_allclose((drawn - free).mean(["chain", "draw"]).squeeze(), np.tile(expected, (40, 1)), atol=0.004)


def test_men_also_close_a_share_of_the_way_to_womens_frontier():
    men, women = gompertz([0.5], sex="male"), gompertz([0.0])
    both = [xr.concat([getattr(one, counts) for one in (women, men)], "sex") for counts in ("deaths", "exposure")]
    free, drawn = (
        log_forecast(bm.model("frontier", **options), men, method="mle")
        for options in ({"catch_up": 0}, {"reference": bm.MortalityData(*both)})
    )
    expected = -0.4 * 0.5 * (1 - 0.99 ** np.arange(1, 31))
    np.testing.assert_allclose((drawn - free).mean(["chain", "draw"]).squeeze(), np.tile(expected, (40, 1)), atol=0.002)


def test_nothing_after_the_last_fitted_year_reaches_a_fit(monkeypatch):
    data = denmark(1980).sel(year=slice(None, 1999))
    before = log_forecast(bm.model("frontier"), data)

    def changed(first_year):
        return {
            sex: {year: [value - (int(year) >= first_year) for value in row] for year, row in rows.items()}
            for sex, rows in table.items()
        }

    table = frontier.shipped()
    monkeypatch.setattr(frontier, "shipped", lambda: changed(2000))
    xr.testing.assert_identical(log_forecast(bm.model("frontier"), data), before)
    monkeypatch.setattr(frontier, "shipped", lambda: changed(1999))
    assert float((log_forecast(bm.model("frontier"), data) - before)[..., -1].mean()) < -0.2


@pytest.mark.slow
def test_a_references_later_years_and_a_later_pandemic_do_not_reach_it_either():
    data, years = gompertz([0.4], lives=1e5), np.arange(1970, 2015)
    whole = gompertz([0.0, 0.1], years)
    bent = bm.MortalityData(whole.deaths * np.where(years > 1999, 0.5, 1), whole.exposure)
    models = [
        bm.model("frontier", reference=whole.sel(year=slice(None, 1999))),
        bm.model("frontier", reference=bent, pandemic=2000, year_weights={2001: 0.5}),
    ]
    xr.testing.assert_identical(*(log_forecast(model, data) for model in models))


def test_the_shipped_frontier_of_a_year_follows_from_the_data_up_to_it(shared_data):
    script = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "make_frontier.py"))
    shipped = pd.read_csv(frontier.SHIPPED, comment="#", index_col=["sex", "year"])
    for year in (1979, 2019):
        with quiet():
            found = script["estimated"](shared_data, year - 9, year).xs(year, level="year").sort_index()
        np.testing.assert_allclose(found, shipped.xs(year, level="year").sort_index(), atol=1.1e-3)


def test_a_saved_fit_keeps_its_frontier(tmp_path, monkeypatch):
    fit = short_fit(bm.model("frontier"), denmark(), method="laplace")
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(frontier, "shipped", None)
    xr.testing.assert_identical(bm.load(tmp_path / "fit.nc").forecast(20).rates, fit.forecast(20).rates)
    assert max(map(int, json.loads(fit.idata.attrs["spec"])["frontier"]["male"])) == 2012


def test_the_prior_of_the_long_run_slope_is_as_stated():
    ages = np.arange(0, 106)
    structure = bm.model("frontier")._structure(gompertz([0], YEARS[-6:], ages, lives=1e4))
    trend, splines = structure.paths["trend"].process, structure.shapes["trend"]
    mean = trend.fitted_mean({"kappa_drift_raw": np.zeros((len(splines), 1))})[:, 0] @ splines
    # Cubic splines round the corner at 80.
    np.testing.assert_allclose(
        -mean, np.interp(ages, [0, 20, 80, 92, 108], [0.03, 0.0175, 0.0175, 0.008, 0]), atol=0.0015
    )


def test_where_the_frontier_is_unknown_the_forecast_says_so():
    for model, data in [
        (bm.model("lee_carter", catch_up=0.01), gompertz([0.3], YEARS - 70)),
        (bm.model("lee_carter", catch_up=0.01, reference=gompertz([0], ages=AGES[20:])), gompertz([0.3])),
    ]:
        fit = short_fit(model, data, method="mle")
        with pytest.warns(bm.BayesmortWarning, match="frontier is not known.*from 50 to"):
            assert np.isfinite(fit.forecast(5).rates).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lee_carter", {"reference": gompertz([0])}, "Give catch_up"),
        ("frontier", {"reference": "hmd/"}, "reference must be MortalityData"),
        ("frontier", {"reference": gompertz([0], lives=10)}, "1,000 deaths a year"),
        ("frontier", {"reference": gompertz([0], sex="male")}, "no female data"),
        ("frontier", {"catch_up": 1}, "from 0 to 0.2"),
        ("frontier", {"stalls": 0.5}, "stalls must be True or False"),
        ("lee_carter", {"stalls": True}, "The model 'frontier' has one"),
        ("linear_link", {"catch_up": 0.01}, "follows its targets"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model(name, **options).fit(gompertz([0]), method="mle")


def test_a_favoured_cohort_stays_favoured_as_it_passes_through_age_groups():
    ages, years = np.arange(30, 70), np.arange(1980, 2020)
    born = years - ages[:, None]
    rates = np.exp(-10 + 0.09 * ages[:, None] - 0.0175 * (years - 2000) - 0.15 * np.exp(-(((born - 1960) / 5) ** 2)))
    cells = pd.DataFrame({"age": np.repeat(ages, len(years)), "year": np.tile(years, len(ages)), "exposure": 1e7})
    data = bm.read(cells.assign(sex="male", deaths=(1e7 * rates).round().ravel())).group_ages(5)
    past = data.sel(year=slice(None, 2009))
    forecast = log_forecast(bm.model("frontier", catch_up=0), past, horizon=10).mean(["chain", "draw"])
    later = data.sel(year=2019)
    missed = np.log(later.deaths / later.exposure).squeeze() - forecast.sel(year=2019).squeeze()
    assert abs(missed.sel(age=slice(40, None))).max() < 0.05

"""Totals over populations and sexes, and tables and figures of any draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from tests.cases import panel, quiet

REGIONS = {"P0": "north", "P1": "south", "P2": "north"}


@pytest.fixture(scope="module")
def fit():
    data = panel(3).with_groups(region=REGIONS, state=dict.fromkeys(REGIONS, "all"))
    with quiet():
        return bm.model("joint_k").fit(data, method="laplace", draws=20, chains=2, seed=1, progressbar=False)


def weighted(rates, exposure, dims):
    return (rates * exposure).sum(dims) / exposure.sum(dims)


def test_a_total_is_the_mean_by_the_last_exposures_in_every_draw(fit):
    forecast, last = fit.forecast(3), fit.data.exposure.isel(year=-1, drop=True)
    rates = forecast.rates.load()
    nation, regions = forecast.total(), forecast.total("region", sexes=True)
    assert nation.rates.dims == rates.dims and nation.rates["population"].values.tolist() == ["total"]
    np.testing.assert_allclose(nation.rates[:, :, 0], weighted(rates, last, "population"))
    north = {"population": ["P0", "P2"]}
    expected = weighted(rates.sel(north), last.sel(north), ["population", "sex"])
    np.testing.assert_allclose(regions.rates.sel(population="north", sex="total"), expected)
    xr.testing.assert_allclose(
        regions.total("state").rates[:, :, 0, 0].drop_vars("population"),
        nation.total(sexes=True).rates[:, :, 0, 0].drop_vars("population"),
    )
    assert forecast.total("population", sexes=True).rates.shape[2:4] == (3, 1)


def test_a_fits_total_weighs_by_each_years_exposure_and_a_missing_one_by_the_year_before(fit):
    total, exposure = fit.total(), fit.data.exposure.copy()
    assert np.isnan(exposure[0, 0, 3, 4])
    exposure[0, 0, 3, 4] = exposure[0, 0, 3, 3]
    np.testing.assert_allclose(total.rates[:, :, 0], weighted(fit.rates.load(), exposure, "population"))
    np.testing.assert_allclose(total.data.deaths[0], fit.data.deaths.sum("population", skipna=False))
    xr.testing.assert_allclose(total.forecast(2, seed=3).rates, fit.forecast(2, seed=3).total().rates)
    assert "all populations" in repr(total)


def test_given_exposures_serve_the_forecast_and_the_years_after_it(fit):
    forecast = fit.forecast(2)
    only = xr.DataArray([0, 1e4, 0], {"population": list(REGIONS)})
    with quiet():
        whole, part = (one.life_expectancy(78, "cohort") for one in (forecast.total(exposure=only), forecast))
    np.testing.assert_allclose(forecast.total(exposure=only).rates[:, :, 0], forecast.rates[:, :, 1])
    np.testing.assert_allclose(whole[:, :, 0].mean(), part[:, :, 1].mean(), rtol=0.02)


def test_a_total_is_an_ordinary_forecast(fit):
    total = fit.forecast(2).total("region", sexes=True)
    np.testing.assert_allclose(total.deaths(1e6).mean(), 1e6 * total.rates.mean(), rtol=0.01)
    assert len(total.plot().axes) >= 2


def walkers(shared, populations=6):
    """Populations whose yearly steps of 3% have this correlation."""
    rng, ages = np.random.default_rng(1), np.arange(70, 74)
    steps = np.sqrt(shared) * rng.normal(size=30) + np.sqrt(1 - shared) * rng.normal(size=(populations, 30))
    logs = 0.1 * ages[:, None] - 11 + np.cumsum(0.03 * steps - 0.02, axis=1)[:, None, None]
    labels = [
        ("population", list("ABCDEF")[:populations]),
        ("sex", ["male"]),
        ("age", ages),
        ("year", range(1980, 2010)),
    ]
    deaths = xr.DataArray(rng.poisson(3e6 * np.exp(logs)), labels)
    return bm.MortalityData(deaths, xr.full_like(deaths, 3e6))


def fan(forecast):
    """The standard deviation of log rates in the last year, for each population."""
    return np.log(forecast.rates.isel(year=-1)).std(["chain", "draw"]).mean(["sex", "age"]).values


LAPLACE = {"method": "laplace", "draws": 300, "chains": 2, "seed": 1, "progressbar": False}


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, {"method": "mle"}), ({}, LAPLACE), ({"textbook": True, "innovations": "student_t"}, LAPLACE)],
)
@pytest.mark.slow
def test_the_total_of_populations_fitted_apart_is_as_unsure_as_their_sum_fitted_alone(options, method):
    data, model = walkers(0.95), bm.model("lee_carter", **options)
    with quiet():
        parts = model.fit(data, **method)
        whole, first = (model.fit(one, **method).forecast(30) for one in (parts.total().data, data.sel(population="A")))
    forecast = parts.forecast(30)
    # With independent futures it would be 0.4 of it, and with independent drifts alone 0.75.
    np.testing.assert_allclose(fan(forecast.total()), fan(whole), rtol=0.15)
    np.testing.assert_allclose(fan(forecast)[0], fan(first), rtol=0.12)


def test_populations_that_never_moved_together_still_average_out():
    with quiet():
        forecast = bm.model("lee_carter").fit(walkers(0), **LAPLACE).forecast(10)
    assert fan(forecast.total()) < 0.6 * fan(forecast).mean()


def test_series_that_were_asked_to_be_independent_have_a_total_in_the_fitted_years_alone():
    with quiet():
        apart, paired = (
            bm.model("lee_carter", textbook=True, **options).fit(panel(1), method="mle").total(sexes=True)
            for options in ({}, {"correlate": ["sexes"]})
        )
    xr.testing.assert_allclose(apart.life_expectancy(80), paired.life_expectancy(80), rtol=1e-4)
    assert paired.forecast(2, paths=10).rates.sizes["sex"] == 1
    with pytest.raises(bm.BayesmortError, match=r"correlate=\['sexes'\]"):
        apart.forecast(2, paths=10)
    with quiet(), pytest.raises(bm.BayesmortError, match=r"correlate=\['series'\]"):
        bm.model("lee_carter", correlate=[]).fit(walkers(0.5, 2), method="mle").forecast(2, paths=10).total()


def test_a_total_needs_a_known_grouping_and_weights(fit):
    with pytest.raises(bm.BayesmortError, match="region"):
        fit.total("regoin")
    given = bm.Forecast.from_rates(fit.forecast(2).rates)
    with pytest.raises(bm.BayesmortError, match="exposure="):
        given.total()
    np.testing.assert_allclose(given.total(exposure=1).rates[:, :, 0], given.rates.mean("population"))


@pytest.fixture(scope="module")
def normals():
    values = np.random.default_rng(0).normal([[0], [1], [10]], 1, (2, 10_000, 3, 2))
    labels = {"population": ["a", "$b$", "c"], "sex": ["female", "male"]}
    return xr.DataArray(values, labels, ("chain", "draw", *labels), "life_expectancy")


def test_a_summary_has_the_normals_closed_forms(normals):
    table = bm.summary(normals, 0.9, rank=True, reference=0.5).query("sex == 'male'").set_index("population")
    np.testing.assert_allclose(table[["mean", "median"]], [[0, 0], [1, 1], [10, 10]], atol=0.03)
    np.testing.assert_allclose(table["upper"] - table["lower"], 2 * stats.norm.ppf(0.95), atol=0.06)
    np.testing.assert_allclose(table["below"], stats.norm.cdf(0.5, [0, 1, 10]), atol=0.01)
    assert table[["rank", "rank_lower", "rank_upper"]].to_numpy().tolist() == [[3, 2, 3], [2, 2, 3], [1, 1, 1]]


def test_a_reference_is_compared_draw_by_draw_and_by_label(normals):
    reference = (normals.sel(population=["a"]) + 1e-6).sel(sex=["male", "female"])
    below = bm.summary(normals, reference=reference)["below"]
    np.testing.assert_allclose(below[:4], [1, 1, *[stats.norm.cdf(-(0.5**0.5))] * 2], atol=0.01)
    with pytest.raises(bm.BayesmortError, match="lacks male"):
        bm.summary(normals, reference=reference.sel(sex=["female"]))


def test_a_dataset_a_scalar_and_a_gap_are_summarised(normals):
    table = bm.summary(xr.Dataset({"one": normals.mean(["population", "sex"]), "many": normals}))
    assert list(table)[:4] == ["variable", "population", "sex", "mean"] and len(table) == 7
    ranks = bm.summary(normals.where(normals["population"] != "c"), rank=True)["rank"]
    assert ranks.tolist() == [2, 2, 1, 1, pd.NA, pd.NA]
    with pytest.raises(bm.BayesmortError, match="chain and draw"):
        bm.summary(normals.mean("draw"))


def test_a_caterpillar_is_in_order_of_the_medians(normals):
    figure = bm.plot_caterpillar(normals.isel(population=[2, 0, 1], draw=slice(200)), reference=0.5)
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()] == ["c", "$b$", "a"]


def test_a_map_matches_shapes_by_name(normals):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    boxes = [shapely.box(x, 0, x + 1, 1) for x in range(4)]
    shapes = geopandas.GeoDataFrame({"code": range(4), "name": ["c", "sea", "a", "$b$"]}, geometry=boxes)
    table = bm.summary(normals.sel(sex=["male"]), rank=True)
    colours = bm.plot_map(table, shapes, "rank").axes[0].collections[0].get_facecolor()
    np.testing.assert_allclose(colours[:3, 0], [0.267, 0.8, 0.993], atol=0.001)
    with pytest.raises(bm.BayesmortError, match="'name' lacks c"):
        bm.plot_map(table, shapes[1:])

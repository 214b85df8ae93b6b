import io

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.plots.heat_maps import residual_map
from bayesmort.plots.parameters import parameter_chart

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
SAMPLES = ("chain", "draw")


@pytest.fixture(scope="module")
def data():
    return bm.datasets.denmark().sel(age=slice(70, 79), year=slice(1995, 2012))


@pytest.fixture(scope="module")
def posterior(data):
    return bm.model("li_lee").fit(data, method="laplace", draws=100, chains=2, seed=1, progressbar=False)


@pytest.fixture(scope="module")
def point(data):
    return bm.model("apc").fit(data.sel(year=slice(None, 2010)).clip_cohorts(2), method="mle", seed=1)


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_parameters_show_each_series_median_and_band(posterior):
    figure = posterior.plot_parameters(level=0.8)
    assert set(panels(figure)) == {"alpha", "B (common)", "K (common)", "beta", "kappa"}
    axes, male = panels(figure)["alpha"], posterior.parameters["alpha"].sel(sex="male").squeeze()
    np.testing.assert_allclose(axes.lines[1].get_ydata(), male.median(SAMPLES))
    assert axes.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(male.quantile(0.9, SAMPLES).max())
    assert legend(figure) == ["Median", "80% interval", "DNK, female", "DNK, male"]


def test_a_named_scalar_is_drawn_as_an_interval(posterior):
    (axes,) = posterior.plot_parameters("K_drift").axes
    ends = axes.collections[0].get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, np.quantile(posterior.parameters["K_drift"], [0.025, 0.975]))


def test_a_point_fit_claims_no_interval(point):
    figure = point.plot_parameters(sex="male")
    assert "Point estimates" in figure.texts[-1].get_text()
    assert not figure.legends


def test_terms_continue_with_the_forecasts_own_draws(point):
    shown, terms = panels(point.plot_terms(7, sex="female", seed=3)), point.forecast(7, seed=3).terms
    assert set(shown) == {"kappa", "gamma"}
    for name, dim in {"kappa": "future_year", "gamma": "future_cohort"}.items():
        future = terms[f"{name}_future"].sel(sex="female").squeeze("population")
        years, median = shown[name].lines[-1].get_data()
        np.testing.assert_array_equal(years[1:], future[dim])
        np.testing.assert_allclose(median[1:], future.median(SAMPLES))


def test_the_heat_map_holds_the_residuals_and_masks_clipped_cohorts(point):
    cells = panels(point.plot_residuals())["DNK, male"].collections[0].get_array()
    np.testing.assert_array_equal(cells.filled(np.nan), point.residuals().sel(sex="male").squeeze())
    assert cells.mask.sum() == 6


def test_the_heat_map_is_true_to_age_groups_and_gaps_in_years():
    labels = {"population": ["A"], "sex": ["total"], "age": [0, 1, 3], "year": [2000, 2002]}
    residuals = xr.DataArray(np.arange(6.0).reshape(1, 1, 3, 2), labels, list(labels))
    figure = residual_map(residuals, xr.DataArray([1, 2, np.inf], {"age": labels["age"]}), title="")
    expected = np.array([[0, np.nan, 1], [2, np.nan, 3], [2, np.nan, 3], [4, np.nan, 5], [4, np.nan, 5]])
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_array().filled(np.nan), expected)


def test_twenty_series_with_a_basis_dim_stay_readable():
    labels = {"population": [f"$P{n}^$" for n in range(10)], "sex": ["female", "male"], "basis": range(10)}
    values = np.random.default_rng(0).normal(size=(1, 5, 10, 2, 10, 6))
    trend = xr.DataArray(values, {**labels, "year": range(2000, 2006)}, (*SAMPLES, *labels, "year"))
    figure = parameter_chart({"level": trend, "other": trend.sel(basis=0)}, {}, "", "", 0.9)
    assert list(panels(figure)) == [*(f"level, basis {n}" for n in (0, 3, 6, 9)), "other"]
    assert len({(line.get_color(), line.get_linestyle()) for line in figure.axes[0].lines}) == 20
    figure.savefig(io.BytesIO(), dpi=20)


def test_age_profiles_overlay_a_fitted_year_and_a_forecast_one(data, posterior, point):
    figure = bm.plot_age_profile({"joint": posterior, "apc": point.forecast(1)}, 2012, sex="male")
    rates, ratios = figure.axes
    sources = (posterior.rates, point.forecast(2).rates)
    joint, apc = (draws.sel(sex="male", year=2012).compute().median(SAMPLES).values[0] for draws in sources)
    observed = data.rates.sel(sex="male", year=2012).values[0]
    np.testing.assert_allclose([line.get_ydata() for line in rates.lines], [joint, apc, observed])
    np.testing.assert_allclose([line.get_ydata() for line in ratios.lines], [joint, apc, observed] / joint)


def test_profiles_of_other_age_groups_are_unbroken(data, point):
    grouped = bm.model("lee_carter").fit(data.group_ages(2), method="svd")
    single, coarse, _ = bm.plot_age_profile([point, grouped], 2005, sex="male").axes[0].lines
    assert (len(single.get_xdata()), coarse.get_xdata().tolist()) == (10, [70, 72, 74, 76, 78])


def test_one_models_profile_has_no_ratio_to_itself(point):
    assert list(panels(bm.plot_age_profile(point, 2012))) == ["DNK, female", "DNK, male"]


def test_held_out_rates_appear_only_when_given(data, point):
    assert "Observed" not in legend(bm.plot_age_profile(point, 2012))
    assert "Observed" in legend(bm.plot_age_profile(point, 2012, observed=data))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.plot_parameters("kapa"), "Did you mean 'kappa'"),
        (lambda fit: fit.plot_parameters(level=95), "between 0 and 1"),
        (lambda fit: fit.plot_parameters([]), "Choose from"),
        (lambda fit: fit.plot_terms(5, "alpha"), "period or cohort term 'alpha'"),
        (lambda fit: fit.plot_terms(0), "horizon"),
        (lambda fit: fit.plot_residuals(population="SWE"), "population 'SWE'"),
        (lambda fit: bm.plot_age_profile([fit, fit], 2020), "both called"),
        (lambda fit: bm.plot_age_profile([fit], 1900), "no rates for 1900"),
        (lambda fit: bm.plot_age_profile([fit], 20100), "no rates for 20100"),
        (lambda fit: bm.plot_age_profile([fit.data], 2020), "fit or forecast"),
    ],
)
def test_bad_arguments_name_the_cause(posterior, call, message):
    with pytest.raises(bm.BayesmortError, match=message):
        call(posterior)

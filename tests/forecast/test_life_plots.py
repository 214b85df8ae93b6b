import io

import numpy as np
import pytest

from bayesmort import BayesmortError


def words(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return " ".join(text.get_text().replace("\n", " ") for text in figure.texts)


def has_line(axes, values):
    curves = [np.asarray(line.get_ydata(), dtype=float)[-len(values) :] for line in axes.lines]
    return any(curve.shape == np.shape(values) and np.allclose(curve, values) for curve in curves)


def median(values):
    return values.sel(sex="male").compute().median(["chain", "draw"]).squeeze()


def test_the_fan_shows_the_rates_and_says_which(forecast):
    figure = forecast.plot(65, sex="male")
    assert has_line(figure.axes[0], median(forecast.rates.sel(age=65)))
    assert "underlying" in words(figure)
    assert "will be observed" in words(forecast.plot(exposure=1000, sex="male"))
    with pytest.raises(BayesmortError, match="Unknown age 50"):
        forecast.plot([50])


def test_the_life_expectancy_fan_shows_forecast_and_observed(forecast):
    (axes,) = forecast.plot_life_expectancy(70, sex="male").axes
    assert has_line(axes, median(forecast.life_expectancy(70)))
    assert has_line(axes, forecast._projection.data.life_expectancy(70).sel(sex="male").squeeze())


def test_survival_curves_are_the_tables(forecast):
    (axes,) = forecast.plot_survival(70, sex="male").axes
    for kind in ("cohort", "period"):
        assert has_line(axes, median(forecast.life_table(70, kind, year=2020).lx) / 100_000)


def test_the_annuity_plot_marks_the_mean_and_keeps_labels_as_text(make_forecast):
    forecast = make_forecast(populations=(r"$\bad$",))
    figure = forecast.plot_annuity(age=70, sex="male")
    assert figure.axes[0].lines[0].get_xdata()[0] == pytest.approx(forecast.annuity(70).sel(sex="male").mean().item())
    assert "Age 70" in words(figure)
    assert "portfolio" in words(forecast.plot_annuity(forecast.portfolio({"sex": "male", "age": 65, "amount": 1e4})))
    with pytest.raises(BayesmortError, match="by name"):
        forecast.plot_annuity(65)


def test_improvement_plots_show_the_improvement(forecast):
    (axes,) = forecast.plot_improvement(sex="male").axes
    assert has_line(axes, median(forecast.improvement()))
    assert has_line(axes, forecast._projection.data.improvement().sel(sex="male").squeeze())
    cells = forecast.plot_improvement_map(1, observed=True, sex="male").axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells[:, -10:], median(forecast.improvement("annual")))
    np.testing.assert_allclose(cells[:, :-10], forecast._projection.data.improvement("annual").sel(sex="male")[0])
    cells = forecast.plot_improvement_map(sex="male").axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells[:, -1], median(forecast.improvement((2024, 2029))))


def test_a_rebased_forecast_is_not_drawn_over_the_populations_deaths(forecast):
    rebased = forecast.rebase({age: 0.01 * 1.1 ** (age - 60) for age in range(60, 100)}, 2020)
    for figure in (rebased.plot(), rebased.plot_life_expectancy(), rebased.plot_improvement()):
        assert "Observed" not in [text.get_text() for text in figure.legends[0].texts]

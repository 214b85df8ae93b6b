import io
import pickle
import warnings

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib import font_manager, pyplot

from bayesmort import BayesmortError
from bayesmort.plots import fans, style


def draws(populations=("A",), ages=(65,), years=range(2020, 2024)):
    """Evenly spaced from 0.01 to 0.02, times the series' and the age's position from 1."""
    labels = {"population": list(populations), "sex": ["total"], "age": list(ages), "year": list(years)}
    spread = xr.DataArray(np.linspace(0.01, 0.02, 202).reshape(2, -1), dims=("chain", "draw"))
    scale = np.outer(np.arange(len(populations)) + 1, np.arange(len(ages)) + 1)[:, None, :, None]
    return spread * xr.DataArray(scale * np.ones(len(years)), labels, list(labels))


def chart(future=None, levels=(0.5, 0.8, 0.95), name="m", observable=False, widths=1, **more):
    future = draws() if future is None else future
    return fans.rate_fan_chart(future, xr.ones_like(future["age"]) * widths, levels, name, observable, **more)


def extent(band):
    heights = band.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def test_bands_are_the_central_intervals_of_each_series_and_age():
    figure = chart(draws(["A", "B"], [65, 85]).chunk(population=1), levels=[0.9, 0.5])
    scales = {"A, age 65": 1, "B, age 65": 2, "A, age 85": 2, "B, age 85": 4}
    assert [axes.get_title("left") for axes in figure.axes] == list(scales)
    for axes, scale in zip(figure.axes, scales.values(), strict=True):
        np.testing.assert_allclose(
            [extent(band) for band in axes.collections], scale * np.array([(0.0105, 0.0195), (0.0125, 0.0175)])
        )
        np.testing.assert_allclose(axes.lines[0].get_ydata(), scale * 0.015)


def test_many_series_get_a_panel_each_with_ages_in_colours():
    figure = chart(draws("ABCDEFG", [65, 85]))
    assert [len(axes.lines) for axes in figure.axes] == [2] * 7
    assert {"age 65", "age 85"} <= {text.get_text() for text in figure.legends[0].texts}


def test_it_says_which_rate_it_shows():
    assert "for the underlying rate" in chart().texts[-1].get_text()
    assert "rate that will be observed" in chart(observable=True).texts[-1].get_text()


def test_a_year_with_no_deaths_is_marked_and_not_dropped():
    fitted = draws(years=range(2017, 2020))
    observed = fitted.mean(("chain", "draw")) * xr.DataArray([1, 0, np.nan], dims="year")
    figure = chart(fitted=fitted, observed=observed)
    (zeros,) = (line for line in figure.axes[0].lines if line.get_marker() == "v")
    assert zeros.get_xdata().tolist() == [2018]
    assert "No deaths" in [text.get_text() for text in figure.legends[0].texts]


def test_one_forecast_year_is_visible():
    assert np.ptp(chart(draws(years=[2020])).axes[0].collections[0].get_paths()[0].vertices[:, 0]) > 0


def test_age_groups_are_named_by_their_span():
    figure = chart(draws(ages=[0, 1, 5]), widths=np.array([1, 4, np.inf]))
    assert [axes.get_title("left") for axes in figure.axes] == ["A, age 0", "A, ages 1–4", "A, ages 5+"]


@pytest.mark.parametrize("levels", [95, 0, [], "wide", [0.5, None], float("nan")])
def test_bad_levels_are_refused(levels):
    with pytest.raises(BayesmortError, match="between 0 and 1"):
        chart(levels=levels)


def test_too_many_panels_are_refused():
    with pytest.raises(BayesmortError, match="fewer series"):
        chart(draws([str(n) for n in range(61)]))


def test_the_users_settings_and_pyplot_are_left_alone():
    with mpl.rc_context({"font.size": 31, "axes.facecolor": "black", "text.usetex": True}):
        before, open_figures = dict(mpl.rcParams.copy()), pyplot.get_fignums()
        figure = chart()
        figure.savefig(io.BytesIO(), dpi=30)
        assert dict(mpl.rcParams.copy()) == before
    assert pyplot.get_fignums() == open_figures
    assert figure.axes[0].get_facecolor() == (1, 1, 1, 1)


def test_show_hands_the_figure_to_pyplot_outside_a_notebook(monkeypatch):
    shown, figure = [], chart()
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]


def test_labels_with_dollars_stay_text():
    label = r"$\nonsense{^$ and \$"
    svg = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        chart(draws([label]), name=label).savefig(svg, format="svg")
    assert svg.getvalue().count(label) == 2


def test_chinese_labels_have_glyphs_where_a_font_is_installed(caplog):
    if len(style._font_families()) == 1:
        pytest.skip("no Chinese font is installed")
    with warnings.catch_warnings(record=True, action="always") as caught:
        chart(draws(["中国", "臺灣"])).savefig(io.BytesIO(), dpi=30)
    assert [str(warning.message) for warning in caught] == []
    # A size that no other test has looked up, since Matplotlib reports a lacking weight only once.
    font_manager.findfont(font_manager.FontProperties(family=style._font_families()[1:], weight="bold", size=7.3))
    assert "findfont" not in caplog.text


def test_a_figure_can_be_pickled_and_saved():
    image = io.BytesIO()
    pickle.loads(pickle.dumps(chart())).savefig(image, format="pdf")
    assert image.getvalue().startswith(b"%PDF")


@given(st.floats(1e-7, 10), st.floats(0.001, 14))
@example(0.035, 1.73)
def test_a_log_axis_has_a_readable_number_of_ticks_all_along_it(low, log_span):
    high = low * np.exp(log_span)
    ticks = [tick for tick in style._LogTicks().tick_values(low, high) if low <= tick <= high]
    assert 3 <= len(ticks) <= 9
    assert np.diff(np.log([low, *ticks, high])).max() < 0.36 * log_span


@pytest.mark.slow
def test_a_notebook_shows_a_figure_exactly_once():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    cells = {
        "from bayesmort.plots import style\ndef draw(): return style.finish(style.panels(1)[0], 'Title')": 0,
        "draw()": 1,
        "figure = draw()": 0,
        "figure.show()": 1,
        "%matplotlib inline\nimport matplotlib.pyplot as plt\nplt.plot([1, 2]);": 1,
        "draw()  # with pyplot in use": 1,
        "plt.plot([1, 2]);": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in cells])
    nbclient.NotebookClient(notebook, timeout=300).execute()
    images = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert images == list(cells.values())

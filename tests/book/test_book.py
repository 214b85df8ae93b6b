import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.book.frozen import figures
from tests.book.schemes import DRAWS, one_draw, r_squared, scheme


@pytest.fixture(scope="module")
def truth(nation):
    return -0.4 * (105 - nation.rates["age"]) / 45


@pytest.fixture(scope="module")
def experience(nation, truth):
    national = one_draw(nation.rates.sel(year=slice(2003, 2012)))
    return scheme(national, 100_000, truth, np.random.default_rng(1))


@pytest.fixture(scope="module")
def book(nation, experience):
    return nation.book(experience, seed=1)


def test_a_large_book_gives_its_ratio_back(book, truth):
    assert book.ratio.dims == ("chain", "draw", "population", "sex", "age", "year")
    assert abs(book.ratio.mean(DRAWS) - np.exp(truth)).mean() < 0.02
    assert book.diagnostics().ok
    assert book.diagnostics().overdispersion == 1


def test_rates_are_the_nations_times_the_ratio(nation, book):
    national = nation.rates.isel(population=0, drop=True)
    xr.testing.assert_allclose((book.rates / national).sel(year=book.ratio["year"]), book.ratio)


def test_a_large_books_annuities_move_with_the_nations(nation, book):
    own, national = (source.forecast(30).annuity(65).sel(sex="male") for source in (book, nation))
    assert 0.8 < r_squared(own, national) < 0.995
    assert own.mean() > national.mean() + 0.5


def test_the_national_fit_is_unchanged(nation, experience):
    before, ahead = nation.idata.copy(deep=True), nation.forecast(3).rates.load()
    nation.book(experience.sel(sex="male", year=2012), seed=2).forecast(5).rates.load()
    xr.testing.assert_identical(nation.idata, before)
    xr.testing.assert_identical(nation.forecast(3).rates.load(), ahead)


def test_a_longer_forecast_begins_with_a_shorter_one(book):
    xr.testing.assert_allclose(book.forecast(20).rates.isel(year=slice(4)), book.forecast(4).rates, rtol=1e-12)


def test_a_seed_gives_the_same_draws_and_two_books_do_not_share_their_chance(nation, experience):
    first, second = (experience.sel(sex="male", year=years) for years in ([2009, 2011], [2010, 2012]))
    one, again, other = (nation.book(own, seed=3) for own in (first, first, second))
    xr.testing.assert_identical(one.ratio, again.ratio)
    ratios = [
        book.forecast(30).rates / nation.forecast(30).rates.isel(population=0, drop=True) for book in (one, other)
    ]
    changes = [np.log(ratio.sel(age=70, year=2042) / ratio.sel(age=70, year=2013)) for ratio in ratios]
    assert r_squared(*changes) < 0.05


def test_the_terms_in_time_carry_on_as_their_process(nation, book):
    """At one age the ratio's yearly step is a sum of the tiers' steps, and the sexes share the book's."""
    ratio = np.log(book.forecast(80).rates / nation.forecast(80).rates.isel(population=0, drop=True)).sel(age=62)
    # By then the drift has died away.
    step, scales = ratio.isel(year=[-2, -1]).diff("year").squeeze().load(), book.parameters
    shared = scales["time"] ** 2 + scales["time_by_age"] ** 2
    own = scales["group_time"] ** 2 + scales["group_time_by_age"] ** 2
    assert (step**2 / (shared + own)).mean() == pytest.approx(1, abs=0.2)
    assert (step.prod("sex") / (shared + own)).mean() == pytest.approx(
        (shared / (shared + own)).mean().item(), abs=0.15
    )


def test_a_forecast_takes_the_options_of_the_nations(nation, book):
    options = {"seed": 5, "long_term_rate": 0.01}
    own, national = book.forecast(20, **options).rates, nation.forecast(20, **options).rates
    plain = book.forecast(20, seed=5).rates / nation.forecast(20, seed=5).rates.isel(population=0, drop=True)
    xr.testing.assert_allclose(own / national.isel(population=0, drop=True), plain)


def test_actual_over_expected_agrees_with_the_forecasts(nation, book, experience):
    ours, theirs = book.actual_over_expected("sex"), nation.forecast(1).actual_over_expected(experience, "sex")
    np.testing.assert_allclose(
        ours[["actual", "expected", "ratio"]], theirs[["actual", "expected", "ratio"]], rtol=1e-3
    )
    np.testing.assert_allclose(ours[["lower", "upper"]], theirs[["lower", "upper"]], rtol=5e-3)
    assert ours["ratio"].between(ours["fitted_lower"], ours["fitted_upper"]).all()
    assert book.actual_over_expected(None)["actual"].item() == experience.deaths.sum()


def test_the_plot_shows_the_tables_points(book):
    figure = book.plot(sex="male")
    assert [axes.get_title("left") for axes in figure.axes] == ["scheme, male, by age", "scheme, male, by year"]
    table = book.actual_over_expected(["sex", "year"]).query("sex == 'male'")
    np.testing.assert_allclose(figure.axes[1].lines[-1].get_ydata(), table["ratio"])
    assert len(figure.axes[0].lines[-1].get_xdata()) == 7


def test_the_display_and_the_assumptions_say_what_was_fitted(book):
    assert "scheme male" in repr(book)
    assert "by lives" in book._repr_html_()
    stated = book.forecast(1)._projection.assumptions()
    assert stated["book's prior of level"] == book.priors["level"] == "Exponential(lam=5)"


def test_a_saved_book_is_the_same_book(book, tmp_path):
    book.save(tmp_path / "book.nc")
    loaded = bm.load_book(tmp_path / "book.nc")
    assert repr(loaded) == repr(book)
    xr.testing.assert_identical(loaded.ratio, book.ratio)
    xr.testing.assert_identical(loaded.forecast(3).rates.load(), book.forecast(3).rates.load())
    with pytest.raises(bm.BayesmortError, match="load_book"):
        bm.load(tmp_path / "book.nc")
    loaded.nation.save(tmp_path / "fit.nc")
    with pytest.raises(bm.BayesmortError, match="holds a fit and no book"):
        bm.load_book(tmp_path / "fit.nc")


def test_a_book_saved_in_format_1_gives_the_figures_it_gave_then():
    """The file is frozen: never write it again."""
    book = bm.load_book(Path(__file__).with_name("format_1.nc"))
    ratio, rates = book.ratio.sel(age=75, year=2010), book.forecast(10).rates.sel(age=75, year=2022)
    np.testing.assert_allclose(ratio.mean(DRAWS), [[0.8417116, 0.82418332], [0.83682989, 0.82436938]], rtol=1e-6)
    np.testing.assert_allclose(rates.mean(DRAWS), [[0.01641735, 0.02272456], [0.01630948, 0.0227249]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.parametrize(("name", "then"), json.loads(Path(__file__).with_name("figures.json").read_text()).items())
def test_a_frozen_book_of_records_opens_whole(name, then):
    for figure, now in figures(bm.load_book(Path(__file__).with_name(name))).items():
        np.testing.assert_allclose(now, then[figure], rtol=1e-6, err_msg=figure)

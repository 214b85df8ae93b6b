"""Experience whose ages, years and series are not the nation's."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.book.schemes import DRAWS, one_draw, r_squared, records, scheme

RECENT = slice(2010, 2012)


def quietly(model, data, **settings):
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        return bm.model(model).fit(data, seed=1, **settings)


def part_of(data, share=0.1, ratio=0.8):
    """A share of the lives, with `ratio` times their deaths."""
    return bm.MortalityData(data.deaths * share * ratio, data.exposure * share, age_widths=data.age_widths)


def overall(book):
    return book.actual_over_expected(None)["fitted"].item()


@pytest.fixture(scope="module")
def men(denmark):
    return part_of(denmark.sel(sex="male", year=RECENT))


def test_years_after_the_nations_pin_the_books_rates_in_every_forecast(nation):
    future = nation.forecast(6, seed=99).rates.sel(sex=["male"])
    experience = scheme(one_draw(future), 2_000_000, -0.2, np.random.default_rng(1))
    book = nation.book(experience, seed=1)
    assert "2013-2018 the book is set against the nation's forecast" in str(book.diagnostics())
    last = experience.sel(year=2018)
    for forecast in (book.forecast(6), book.forecast(6, seed=7)):
        assert forecast.rates["year"][0] == 2013
        fitted = (forecast.rates * last.exposure).sum(("age", "year")).load() / last.deaths.sum()
        national = (future * last.exposure.values).sel(year=2018).sum("age").load()
        assert fitted.mean() == pytest.approx(1, abs=0.01)
        assert fitted.std() < national.std() / national.mean() / 2


def test_experience_that_ends_early_grows_less_certain_until_the_forecast(nation, denmark):
    book = nation.book(part_of(denmark.sel(sex="male", year=slice(1998, 2001)), 1), seed=1)
    spread = np.log(book.rates / nation.rates).sel(age=72).std(DRAWS).squeeze().load()
    assert spread.sel(year=2012) > 1.3 * spread.sel(year=2000) < 1.3 * spread.sel(year=1993)
    assert book.forecast(2).rates["year"].values.tolist() == [2013, 2014]


def test_ages_and_years_without_national_rates_are_named(nation):
    wide = part_of(bm.datasets.denmark().sel(sex="male", age=slice(55, None), year=slice(1991, 1994)))
    with pytest.warns(bm.BayesmortWarning) as caught:
        book = nation.book(wide, seed=1)
    assert ["ages 55-59," in str(caught[0].message), "years 1991-1992" in str(caught[1].message)] == [True, True]
    assert book.ratio["age"].values.tolist() == list(range(60, 100))
    assert "ages 55-59" in repr(book)


def test_a_period_meets_the_nations_rates_in_all_its_years(nation, denmark):
    yearly = part_of(denmark.sel(sex="male", year=slice(2005, 2012)))
    book = nation.book(yearly.group_years(4))
    rates = nation.rates.sel(year=slice(2009, 2012)).mean((*DRAWS, "year"))
    expected = (yearly.exposure.sel(year=slice(2009, 2012)) * rates).sum().compute().item()
    assert book.actual_over_expected("year")["expected"][1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("option", [{"exclude_years": [2011]}, {"year_weights": {2011: 0}}])
def test_years_that_the_nation_excludes_are_left_out(denmark, men, option):
    fit = bm.model("cbd", **option).fit(denmark.sel(sex="male"), method="mle")
    with pytest.warns(bm.BayesmortWarning, match="years 2011, .* excludes them"):
        assert fit.book(men).ratio["year"].values.tolist() == [2010, 2012]


@pytest.mark.parametrize(("national", "own"), [(1, 5), (5, 1), (5, 5)])
def test_age_groups_on_either_side_give_the_same_ratio(national, own):
    data = bm.datasets.denmark().sel(sex="male", age=slice(60, None), year=slice(2003, 2012))
    nation, experience = (data if width == 1 else data.group_ages(width, open_age=90) for width in (national, own))
    book = quietly("lee_carter", nation, method="mle").book(part_of(experience.sel(year=RECENT), 1))
    by_age = book.actual_over_expected("age").query("age < 90")
    assert overall(book) == pytest.approx(0.8, abs=0.012)
    assert abs(by_age["fitted"] - 0.8).max() < 0.04
    assert book.forecast(1).rates["age"].values.tolist() == nation.mask["age"].values.tolist()


@pytest.mark.filterwarnings("ignore:This uses rates")
def test_a_nations_open_age_does_not_change_what_a_lighter_book_gains():
    data = bm.datasets.denmark().sel(sex="male", age=slice(60, None), year=slice(2000, 2012))
    experience, gains = part_of(data.sel(age=slice(60, 97), year=RECENT), 1), []
    for top in (99, 80):
        fit = quietly("lee_carter", data.group_ages(open_age=top), method="mle")
        own, national = (source.forecast(1, paths=50).annuity(65).mean() for source in (fit.book(experience), fit))
        gains.append((own / national).item())
    assert gains[1] == pytest.approx(gains[0], abs=0.007)


@pytest.mark.slow
def test_amounts_count_as_their_effective_number_of_lives(nation, tmp_path):
    members = records(one_draw(nation.rates.sel(year=slice(2008, 2012))), 20_000, np.log(0.8), np.random.default_rng(1))
    lives, amounts = (nation.book(bm.read_records(members, weight=weight), seed=1) for weight in ("lives", "amounts"))
    by_lives, by_amounts = (book.actual_over_expected(None).iloc[0] for book in (lives, amounts))
    assert by_amounts["actual"] == pytest.approx(members["amount"][members["died"]].sum())
    assert by_amounts["fitted_lower"] < 0.8 < by_amounts["fitted_upper"]
    # For log-normal amounts of sigma 1, the effective count is 1/e of the lives.
    for bounds in (["lower", "upper"], ["fitted_lower", "fitted_upper"]):
        assert np.ptp(by_amounts[bounds]) / np.ptp(by_lives[bounds]) == pytest.approx(np.exp(0.5), rel=0.15)
    amounts.save(tmp_path / "book.nc")
    assert "by amounts" in repr(bm.load_book(tmp_path / "book.nc"))


def test_a_point_fit_gives_a_draw_for_each_path(denmark, men):
    fit = quietly("cbd", denmark.sel(sex="male"), method="mle")
    book = fit.book(men)
    assert book.ratio.shape[:2] == (1, 1000)
    own, national = (source.forecast(20, paths=300).rates.sel(age=80, year=2032) for source in (book, fit))
    assert r_squared(own, national) > 0.5


def test_each_sex_can_be_set_against_the_nations_total(denmark):
    fit = quietly("cbd", denmark.sel(sex="total"), method="mle")
    book = fit.book(part_of(denmark.sel(year=RECENT)))
    table = book.actual_over_expected("sex")
    np.testing.assert_allclose(table["fitted"], table["ratio"], atol=0.01)
    assert table["ratio"][1] > 1.3 * table["ratio"][0]
    assert "gap between the sexes" in repr(book)


def test_one_of_several_nations_is_chosen(denmark, men):
    own = denmark.sel(sex="male")
    factors = xr.DataArray([1, 2], {"population": ["low", "high"]})
    deaths, exposure = (counts.squeeze("population", drop=True) for counts in (own.deaths, own.exposure))
    fit = quietly("cbd", bm.MortalityData(deaths * factors, exposure * factors**0), method="mle")
    with pytest.raises(bm.BayesmortError, match="population='low'"):
        fit.book(men)
    with pytest.raises(bm.BayesmortError, match="Did you mean 'high'"):
        fit.book(men, population="hihg")
    assert overall(fit.book(men, population={"DNK": "high"})) == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("factor", "message"), [(0.6, "2012 is 0.4.* reported late"), (1.4, "2012 is 1.1.* passing excess")]
)
@pytest.mark.slow
def test_an_odd_last_year_is_left_out(nation, men, factor, message):
    experience = bm.MortalityData(men.deaths * xr.DataArray([1, 1, factor], dims="year"), men.exposure)
    with pytest.warns(bm.BayesmortWarning, match=f"{message}.*every_year=True"):
        book = nation.book(experience)
    assert overall(book) == pytest.approx(0.8, abs=0.015)
    assert book.forecast(1).caveats[-1] == book.diagnostics().problems[0]
    assert repr(book.diagnostics()).startswith("IN DOUBT") and "converged" not in repr(book)
    assert abs(overall(nation.book(experience, every_year=True)) - 0.8) > 0.08


def test_a_short_last_year_is_found_by_lives_when_amounts_hide_it(nation):
    rng = np.random.default_rng(2)
    members = records(one_draw(nation.rates.sel(year=slice(2008, 2012))), 20_000, 0, rng)
    unreported = members["died"] & (members["exit"] >= "2012") & (rng.random(len(members)) < 0.25)
    late = members.assign(died=members["died"] & ~unreported, amount=rng.lognormal(8, 2, len(members)))
    with pytest.warns(bm.BayesmortWarning, match="2012 is 0.7. by lives.*reported late"):
        book = nation.book(bm.read_records(late, weight="amounts", complete=True))
    assert book.data.mask["year"].values[-1] == 2011


def test_thin_cells_do_not_draw_a_ratio_by_amounts_towards_that_by_lives(nation):
    """Each cell has lives of one kind: pensions of 1 at 130% of the nation's rates, or of 9 at 70%."""
    rates = nation.rates.sel(sex=["male"], year=RECENT).mean(DRAWS).load()
    amount = xr.ones_like(rates) * (1 + 8 * (rates["age"] % 2))
    lived = (1 + 1 / rates).round()
    sums = {"deaths": lived * rates * (1.3 - 0.6 * (amount > 1)) * amount, "exposure": lived * amount}
    experience = bm.MortalityData.from_dataset(xr.Dataset(sums | {"squared_amounts": lived * amount**2}))
    assert nation.forecast(1).actual_over_expected(experience, None)["ratio"].item() == pytest.approx(0.76, abs=0.01)
    assert overall(nation.book(experience)) < 0.9


def test_a_wide_age_group_is_left_out(nation, denmark):
    young = denmark.sel(sex="male", year=RECENT)
    thinned = np.exp(-0.3 * (young.deaths["age"] - 75).clip(0))
    experience = bm.MortalityData(young.deaths * thinned, young.exposure * thinned).group_ages([60, 65, 70, 75])
    with pytest.warns(bm.BayesmortWarning, match="ages 75, .* so wide an age group"):
        assert overall(nation.book(experience)) == pytest.approx(1, abs=0.02)


def test_records_without_dates_need_their_year(nation):
    with pytest.warns(bm.BayesmortWarning, match="no dates"):
        experience = bm.read_records({"sex": "m", "entry_age": [70.5, 71], "duration": 2, "died": [0, 1]})
    for use in (nation.book, nation.forecast(1).actual_over_expected):
        with pytest.raises(bm.BayesmortError, match="year="):
            use(experience)


def test_an_implausible_ratio_is_a_problem(nation, men):
    with pytest.warns(bm.BayesmortWarning, match="person-years"):
        assert overall(nation.book(part_of(men, 1, 0.12))) == pytest.approx(0.096, abs=0.01)


@pytest.mark.parametrize(
    ("chosen", "options", "message"),
    [
        ({"sex": "total"}, {}, "not split by sex"),
        ({"age": slice(20, 40)}, {}, "ages 20-40, and none can be used"),
        ({"age": slice(60, 70), "year": slice(1975, 1980)}, {}, "years 1975-1980, and none can be used"),
        ({"age": 70, "year": 2000}, {"priors": {"tme": 0.1}}, "Did you mean 'time'"),
        ({"age": 70, "year": 2000}, {"priors": {"time": -1}}, "prior of time must be a number"),
        ({"age": 70, "year": 2000}, {"population": {"x": "DNK"}}, "one for each population"),
        ({"age": 70, "year": 2000}, {"seed": 0.5}, "seed must be a whole number"),
    ],
)
def test_what_cannot_be_fitted_is_refused(nation, chosen, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        nation.book(bm.datasets.denmark().sel(**chosen), **options)

"""A cell that no mortality explains is left out, and nothing real is."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.broken_records import broken_cells
from bayesmort.data.wild_cells import wild_cells
from bayesmort.demography.ages import AgeGrid

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
AGES, YEARS = np.arange(90), np.arange(1980, 2010)


def rough_country(seed):
    """Infants, an accident hump, a war on young men, a bad winter, and a frail cohort."""
    age, year = AGES[:, None], YEARS - 1980
    rates = (
        0.02 * (age == 0) * 0.94**year + (3e-4 + 1e-3 * np.exp(-(((age - 21) / 4) ** 2))) + 4e-5 * np.exp(0.095 * age)
    )
    rates = rates + 0.02 * ((age >= 19) & (age <= 30) & (year >= 10) & (year <= 13))
    rates = rates * 0.98**year * (1 + 0.3 * (year == 20)) * (1 + 0.3 * (year - age == -40))
    exposure = np.full(rates.shape, 5e5)
    return np.random.default_rng(seed).poisson(rates * exposure).astype(float), exposure


@given(st.integers(0, 99), st.sampled_from([1e-4, 1e-2, 1]))
def test_real_features_and_chance_are_not_wild(seed, share):
    deaths, exposure = rough_country(seed)
    deaths = np.random.default_rng(seed).binomial(deaths.astype(int), share)
    assert not wild_cells(deaths, exposure * share, AGES).any()


@given(st.integers(0, 89), st.sampled_from([0, 1, 6, 20, 28, 29]), st.sampled_from([0, 0.1, 10, 1000]), st.booleans())
def test_a_slip_is_found_anywhere_and_alone(age, year, factor, of_exposure):
    deaths, exposure = rough_country(0)
    (exposure if of_exposure and factor else deaths)[age, year] *= factor
    assert np.argwhere(wild_cells(deaths, exposure, AGES)).tolist() == [[age, year]]


def test_neighbouring_slips_are_both_found():
    deaths, exposure = rough_country(0)
    deaths[[50, 51, 70, 70], [5, 5, 28, 29]] *= [10, 10, 0.1, 0.1]
    assert np.argwhere(wild_cells(deaths, exposure, AGES)).tolist() == [[50, 5], [51, 5], [70, 28], [70, 29]]


@pytest.mark.parametrize(("name", "method"), [("lee_carter", "svd"), ("cbd", "mle"), ("linear_link", "mle")])
@pytest.mark.many_cases
def test_a_fit_is_that_of_the_clean_data_and_says_so(name, method, tmp_path):
    clean = bm.datasets.denmark().sel(sex="female", age=slice(65, 89), year=slice(2000, 2012))
    slip = 1 + 9 * ((clean.deaths.age == 70) & (clean.deaths.year == 2012))
    data = bm.MortalityData(clean.deaths * slip, clean.exposure)

    def rates(fit):
        return fit.forecast(20, paths=50).rates.median(["chain", "draw"])

    fit, truth = (bm.model(name).fit(given, method=method, seed=1) for given in (data, clean))
    np.testing.assert_allclose(rates(fit), rates(truth), rtol=0.1)
    fit.save(tmp_path / "fit.nc")
    assert "female at age 70 in 2012" in " ".join(repr(bm.load(tmp_path / "fit.nc")).split())
    for option in ({"textbook": True}, {"wild_cells": False}):
        assert bm.model(name, **option).fit(data, method=method, seed=1).data.mask.all()
        assert bm.model(name, **option) != bm.model(name)


def test_a_model_file_may_name_cells(tmp_path):
    terms = "[terms.level]\nage = { name = 'alpha' }\n[terms.trend]\nperiod = { name = 'kappa' }"
    data, path = bm.datasets.denmark().sel(sex="male", age=slice(65, 70)), tmp_path / "own.toml"
    cells = [[data.mask.population.item(), "male", 66, 1990], ["Elsewhere", "male", 66, 1990]]
    path.write_text(f"exclude_cells = {cells}\n{terms}")
    assert (~bm.model(path).fit(data, method="mle").data.mask).sum() == 1
    path.write_text(f"exclude_cells = [[66, 1990]]\n{terms}")
    with pytest.raises(bm.BayesmortError, match=r"\[population, sex, age, year\]"):
        bm.model(path)


def test_chinas_slipped_decimal_point_leaves_no_mark(shared_data):
    data = bm.read(shared_data / "china.csv", open_age=90).sel(sex="female", age=slice(15, 45))
    fit = bm.model("frontier").fit(data, method="laplace", draws=100, chains=1, seed=1, progressbar=False)
    rates = fit.forecast(55).rates.sel(year=2075).median(["chain", "draw"]).squeeze()
    assert rates.sel(age=27) / rates.sel(age=[26, 28]).mean() == pytest.approx(1, abs=0.06)


def test_two_world_wars_hold_no_wild_cell(shared_data):
    world = pd.read_csv(shared_data / "world.csv.gz").query("population in ['FRATNP', 'ITA', 'ISL', 'JPN']")
    cells = world.set_index(["population", "sex", "age", "year"]).to_xarray().fillna(0)
    assert not wild_cells(cells.deaths.values, cells.exposure.values, cells.age.values).any()


def with_open_group(seed, factors=1.0, share=1.0):
    """Ages 70-89 and 90+, whose exposure is too large by these factors."""
    deaths, exposure = (counts[70:] for counts in rough_country(seed))
    deaths = np.random.default_rng(seed).binomial(np.vstack([deaths, 1.5 * deaths[-1]]).astype(int), share)
    return 1.0 * deaths, share * np.vstack([exposure, exposure[-1] * factors])


def broken_years(*populations):
    deaths, exposure = np.stack(populations, axis=1)[:, :, None]
    found = broken_cells(deaths, exposure, AgeGrid.single_years(70, 90))
    assert not found[:, :, :-1].any()
    return YEARS[found.any(axis=(0, 1, 2))].tolist()


@given(st.integers(0, 99), st.sampled_from([1e-4, 1e-2, 1]))
def test_a_sound_record_of_an_open_group_is_kept_whole(seed, share):
    assert not broken_years(with_open_group(seed, np.linspace(1.3, 1, YEARS.size), share))


@pytest.mark.parametrize(
    ("wrong", "lost"),
    [(range(1980, 2002), range(1980, 2002)), ([2008, 2009], [2008, 2009]), (range(1990, 1996), range(1980, 1996))],
)
def test_an_open_group_keeps_its_last_level_that_has_lasted(wrong, lost):
    factors = 1 + np.isin(YEARS, wrong)
    assert broken_years(with_open_group(0, factors)) == list(lost)


def test_a_break_that_no_district_shows_is_found_in_their_sum():
    districts = [with_open_group(seed, 1 + (YEARS < 2002), 2e-4) for seed in range(40)]
    assert not broken_years(districts[0]) and broken_years(*districts) == list(range(1980, 2002))


def open_at_90(factors):
    labels = [("population", ["A"]), ("sex", ["male"]), ("age", range(70, 91)), ("year", YEARS)]
    counts = (xr.DataArray(one[None, None], labels) for one in with_open_group(0, factors))
    return bm.MortalityData(*counts, age_widths=[1] * 20 + [np.inf])


@pytest.mark.parametrize("method", ["mle", "svd"])
@pytest.mark.parametrize("mended", [1990, 2007])
def test_a_point_fit_leaves_out_a_broken_record_unless_it_is_the_textbooks(method, mended):
    def last_rate(factors, **options):
        fit = bm.model("lee_carter", **options).fit(open_at_90(factors), method=method, seed=1)
        return np.median(fit.forecast(20, paths=200).rates.sel(age=90, year=2029).values)

    sound, broken = last_rate(1), 1 + (mended > YEARS)
    assert last_rate(broken) == pytest.approx(sound, rel=0.04)
    assert last_rate(broken, textbook=True) != pytest.approx(last_rate(1, textbook=True), rel=0.15)


def test_a_broken_open_group_leaves_the_other_ages_forecast_as_it_was():
    def forecast(factors):
        data = open_at_90(factors).sel(year=slice(2001, None))
        fit = bm.model("frontier").fit(data, method="laplace", draws=300, chains=1, seed=1, progressbar=False)
        return np.log(fit.forecast(10).rates.isel(year=-1)).load()

    sound, broken = forecast(1), forecast(1 + (YEARS < 2005))
    np.testing.assert_allclose(broken.std("draw"), sound.std("draw"), rtol=0.15)
    np.testing.assert_allclose(broken.mean("draw"), sound.mean("draw"), atol=0.03)

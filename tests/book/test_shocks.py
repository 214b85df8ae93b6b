"""A scheme at 80% of its nation's rates, whose experience runs through a pandemic."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.book.schemes import DRAWS

AGES, YEARS = (xr.DataArray(own, {dim: own}) for dim, own in (("age", range(65, 85)), ("year", range(2000, 2023))))
TREND = (0.02 * np.exp(0.1 * (AGES - 65) - 0.015 * (YEARS - 2000))).expand_dims(population=["A"], sex=["male"])
EXCESS = 0.18 * (YEARS > 2019) - 0.08 * (YEARS > 2021)


def counts(lives, ratio=1.0, share_of_excess=1):
    deaths = lives * ratio * TREND * np.exp(share_of_excess * EXCESS)
    return bm.MortalityData(deaths.round(), xr.full_like(deaths, lives))


def fitted(last):
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        data = counts(2e5).sel(year=slice(None, last))
        return bm.model("lee_carter").fit(data, method="laplace", draws=50, seed=1, progressbar=False)


def lasting_ratio(book):
    own, national = (source.forecast(8).rates.isel(year=-1).load() for source in (book, book.nation))
    return np.exp(np.log(own / national).mean()).item()


@pytest.fixture(scope="module")
def through():
    return fitted(2022)


@pytest.mark.parametrize("share", [0, 1, 2])
@pytest.mark.slow
def test_a_schemes_own_excess_passes(through, share, tmp_path):
    experience = counts(5000, 0.8, share).sel(year=slice(2015, None))
    book = through.book(experience)
    assert lasting_ratio(book) == pytest.approx(0.8, rel=0.015)
    assert book.ratio.sel(year=2021).mean() == pytest.approx(0.8 * np.exp(0.18 * (share - 1)), rel=0.02)
    assert "In 2020-2022 the book may have more or less excess" in repr(book)
    book.save(tmp_path / "book.nc")
    xr.testing.assert_identical(bm.load_book(tmp_path / "book.nc").ratio, book.ratio)


def test_experience_of_the_pandemic_alone_shares_the_nations_excess(through):
    assert lasting_ratio(through.book(counts(5000, 0.8).sel(year=slice(2020, None)))) == pytest.approx(0.8, rel=0.02)


def test_a_table_rebased_on_a_book_gains_neither_excess(through):
    forecast = through.book(counts(5000, 0.8, 2).sel(year=slice(2015, None))).forecast(8)
    table = (0.02 * np.exp(0.1 * (AGES - 65))).rename("q")
    later, earlier = (forecast.rebase(table, year, excess=False).rates.sel(year=2030) for year in (2021, 2019))
    assert (later.mean(DRAWS) / earlier.mean(DRAWS)).mean() == pytest.approx(np.exp(0.03), abs=0.02)


@pytest.mark.parametrize(("last", "years"), [(2019, "2020-2022"), (2020, "2021-2022")])
def test_pandemic_years_that_the_nation_has_not_seen_are_left_out(last, years):
    nation, experience = fitted(last), counts(5000, 0.8)
    with pytest.warns(bm.BayesmortWarning, match=f"years {years}, .*the pandemic's excess"):
        assert lasting_ratio(nation.book(experience.sel(year=slice(2015, None)))) == pytest.approx(0.8, rel=0.015)
    with pytest.raises(bm.BayesmortError, match=r"none can be used.*every_year=True"):
        nation.book(experience.sel(year=[2021, 2022]))

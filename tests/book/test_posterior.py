"""The book's posterior against answers reached another way."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import softmax

import bayesmort as bm
from bayesmort.forecast.book.terms import PRIOR_MEANS
from tests.book.schemes import DRAWS, RATIOS, at_constant_ratio, deaths_of, held, one_draw, scheme, scores


@pytest.mark.parametrize("deaths", [3, 0, 40])
@pytest.mark.slow
def test_a_tiny_book_has_the_exact_posterior(nation, deaths):
    """With a level alone, the prior's draws weighted by the Poisson likelihood are the posterior."""
    rates = nation.rates.sel(sex=["male"], age=[70], year=[2012]).mean(DRAWS).load()
    expected = max(deaths / 1.5, 4)
    experience = bm.MortalityData(xr.full_like(rates, deaths), expected / rates)
    priors = dict.fromkeys(["slope", "curve", "drift", "time", "time_by_age"], 0)
    # One book's 800 draws place the median only to about 0.02 in probability.
    ratios = xr.concat([nation.book(experience, seed=seed, priors=priors).ratio for seed in range(6)], "seed")
    rng = np.random.default_rng(1)
    level = np.sort(rng.exponential(PRIOR_MEANS["level"], 200_000) * rng.standard_normal(200_000))
    below = np.cumsum(softmax(deaths * level - expected * np.exp(level)))
    found = np.interp(np.log(ratios.quantile([0.05, 0.5, 0.95])), level, below)
    np.testing.assert_allclose(found, [0.05, 0.5, 0.95], atol=0.05)
    assert abs(found[[0, 2]] - [0.05, 0.95]).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("lives", [1_000, 100_000])
def test_intervals_hold_the_true_ratio(nation, lives):
    shares = []
    for number, kind in enumerate([*RATIOS] * 8):
        rng, rates = np.random.default_rng([lives, number]), one_draw(nation.rates.sel(year=slice(2005, 2012)), number)
        truth = RATIOS[kind](rates, rng)
        shares.append(held(nation.book(scheme(rates, lives, truth, rng), seed=number), truth))
    # Two dozen books measure the share to about 0.03.
    assert 0.82 < np.mean(shares) < 0.98


def test_groups_share_strength(nation):
    """A thin band with no deaths follows the large ones, and alone it knows next to nothing."""
    rates, names = one_draw(nation.rates.sel(sex=["male"], year=slice(2010, 2012))), ["a", "b", "c", "thin"]
    whole = scheme(rates, 80_000, np.log(0.6), np.random.default_rng(1), names)
    thin = xr.DataArray([1, 1, 1, 0], {"population": names})
    experience = bm.MortalityData(whole.deaths * thin, whole.exposure * (thin + 5e-4))
    together, alone = (nation.book(own, seed=1) for own in (experience, experience.sel(population="thin")))
    ratios = [book.ratio.sel(population="thin", age=70, year=2012) for book in (together, alone)]
    assert ratios[0].median() == pytest.approx(0.6, abs=0.03)
    assert ratios[1].median() > 0.8
    assert ratios[0].std() < ratios[1].std() / 3
    assert "no deaths in thin male" in str(together.diagnostics())
    assert "rests largely on its prior" in str(alone.diagnostics())


@pytest.mark.slow
def test_duplicate_policies_widen_the_intervals_as_they_should(nation):
    lives = scheme(one_draw(nation.rates.sel(year=slice(2005, 2012))), 30_000, -0.2, np.random.default_rng(1))
    plain, tripled = (nation.book(bm.MortalityData(lives.deaths * n, lives.exposure * n), seed=1) for n in (1, 3))
    assert tripled.diagnostics().overdispersion == pytest.approx(3, rel=0.15)
    widths = [book.actual_over_expected(None).eval("fitted_upper - fitted_lower").item() for book in (plain, tripled)]
    assert widths[1] == pytest.approx(widths[0], rel=0.15)
    deaths = tripled.forecast(1).deaths(1e4).sel(age=80, sex="male")
    assert deaths.var() > 2 * deaths.mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_later_years_of_assured_lives_score_better_than_alone_or_a_constant_ratio(shared_data):
    cells = {"age": slice(50, 89), "year": slice(1961, 1995)}
    assured = bm.read(shared_data / "uk_assured_lives.csv")
    past, later = assured.sel(**cells), assured.sel(age=cells["age"], year=slice(1996, 2005))
    fit, alone = (
        bm.model("frontier").fit(data, method="laplace", draws=100, seed=1)
        for data in (bm.read(shared_data / "england_wales_males.csv").sel(**cells), past)
    )
    ours = scores(deaths_of(fit.book(past, seed=1).forecast(10), later), later)["crps"]
    assert ours < scores(deaths_of(alone.forecast(10), later), later)["crps"]
    assert ours < scores(at_constant_ratio(fit, past, later), later)["crps"]

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography.shocks import shock_years
from bayesmort.modelling.terms.shocks import Shocks

AGES, YEARS = np.arange(20, 90, 5), np.arange(1960, 2025)


def counts(excess=None, seed=0, people=1e5, young=False):
    rng = np.random.default_rng(seed)
    level = np.cumsum(rng.normal(-0.015, 0.012, YEARS.size))
    shock = np.array([(excess or {}).get(year, 0) for year in YEARS]) * ((AGES < 45) | (not young))[:, None]
    exposure = np.full((AGES.size, YEARS.size), people)
    return rng.poisson(exposure * np.exp(-9 + 0.09 * AGES[:, None] + level + shock)), exposure


def panel(excess):
    coords = {"population": ["A"], "sex": ["male"], "age": AGES, "year": YEARS}
    return bm.MortalityData(*(xr.DataArray(one[None, None], coords) for one in counts(excess)))


def advice(excess, **options):
    structure = bm.model("lee_carter", **options)._structure(panel(excess))
    return " ".join(Shocks.warnings(structure.spec.tables(), structure))


@pytest.mark.parametrize(
    ("excess", "young"),
    [
        ({1975: 0.2}, False),
        ({1980: 0.5, 1981: 0.15, 1982: 0.15, 1983: 0.4}, False),
        ({1980: 0.8, 1981: 0.6}, True),
        ({1960: 0.3, 1961: 0.3}, False),
        ({2020: 0.12, 2021: 0.12}, False),
    ],
)
def test_a_shock_is_found_anywhere(excess, young):
    assert shock_years(*counts(excess, young=young), AGES, YEARS) == [set(excess)]


@pytest.mark.parametrize("people", [300.0, 1e4, 1e6])
def test_chance_and_a_lasting_step_are_no_shock(people):
    assert sum(bool(shock_years(*counts(None, seed, people), AGES, YEARS)[0]) for seed in range(40)) <= 1
    for step in (0.2, -0.1):
        assert not shock_years(*counts(dict.fromkeys(range(1990, 2025), step), 1, people), AGES, YEARS)[0]


def test_a_bad_winter_does_not_take_a_later_slowdown_with_it():
    years, exposure = np.arange(2000, 2020), np.full((1, 20), 1e7)
    # Swiss men's yearly changes at ages 60-79, in thousandths (Human Mortality Database).
    steps = np.array([0, -41, -32, -25, -66, -12, -39, -15, -45, -15, -10, -35, -13, -30, -30, 35, -87, 6, -23, -5])
    assert shock_years(exposure * np.exp(np.cumsum(steps) / 1000 - 4), exposure, np.array([70]), years) == [{2015}]


def test_a_milder_rise_is_a_shock_only_in_a_world_war():
    deaths, exposure = counts(dict.fromkeys(range(1981, 1985), 0.16))
    # Influenza in every other year, as there was at that time.
    deaths = deaths * np.exp(0.035 * (-1) ** YEARS)
    assert shock_years(deaths, exposure, AGES, YEARS) == [set()]
    assert set(range(1941, 1945)) <= shock_years(deaths, exposure, AGES, YEARS - 40)[0] <= set(range(1939, 1946))


def test_only_what_the_options_leave_in_the_trend_is_warned_of():
    excess = {1970: 0.5, 1990: 0.2, 2020: 0.15, 2021: 0.15}
    assert not advice(excess)
    assert "in 1970, 1990, 2020-2021 jumps" in advice(excess, textbook=True)
    assert "in 1990 jumps" in advice(excess, shocks=[1970])
    assert "in 2020-2021 jumps" in advice(excess, pandemic=False)
    assert not advice(excess, textbook=True, year_weights=dict.fromkeys(excess, 0))

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LSQUnivariateSpline
from scipy.optimize import brentq

import bayesmort as bm
from bayesmort import BayesmortError
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.linear_link.estimation import fit_classical, normalised_v
from bayesmort.linear_link.solver import solve_k
from tests.cases import quiet

GRID = AgeGrid.single_years(0, 110)
BETA = np.log(np.minimum(3e-4 + 2e-5 * 1.105**GRID.ages, 0.8)) / np.log(78)
V = normalised_v(np.maximum(100 - GRID.ages, 0.0))


def expectancy_by_hand(rates):
    a = np.full(rates.shape, 0.5)
    a[0] = tables.infant_years_lived(rates[0], "female")
    q = rates / (1 + (1 - a) * rates)
    alive = np.cumprod(np.concatenate([np.ones_like(q[:1]), 1 - q[:-1]]), axis=0)
    return (alive * (1 - (1 - a) * q))[:-1].sum(axis=0) + alive[-1] / rates[-1]


def schedule_by_hand(beta, v, target):
    k = brentq(lambda k: expectancy_by_hand(target**beta * np.exp(v * k)) - target, -150, 150)
    return target**beta * np.exp(v * k)


@pytest.fixture(scope="module")
def planted():
    return np.stack([schedule_by_hand(BETA, V, target) for target in np.linspace(70, 84, 15)], axis=1)


@pytest.fixture(scope="module")
def fit(planted):
    labels = {"population": ["A"], "sex": ["female"], "age": GRID.ages, "year": np.arange(2000, 2015)}
    deaths = xr.DataArray(1e6 * planted[None, None], labels)
    data = bm.MortalityData(deaths, xr.full_like(deaths, 1e6), open_age=110)
    with quiet():
        return bm.model("linear_link").fit(data, method="svd")


# No log rate may move by more than 10, which with these curves reaches a life expectancy of 94.07.
@given(st.floats(40, 94))
def test_a_schedule_has_its_target(fit, target):
    assert expectancy_by_hand(fit.schedule(target).values.ravel()) == pytest.approx(target, rel=1e-7)


def test_every_draw_is_solved_with_its_own_parameters(fit):
    rng = np.random.default_rng(0)
    beta, v = BETA * rng.normal(1, 0.01, (50, 1)), normalised_v(V * rng.uniform(0.8, 1.2, (50, 111)))
    targets = rng.uniform(70, 90, (50, 1, 1, 1, 7))
    start = FactorRates(fit._structure, {"beta": beta[:, None, None, None]}, {"link": np.log(targets)}, np.arange(7))
    k = solve_k(fit._structure, start, v[:, None, None, None], targets, 2000)
    targets, k = targets.squeeze(), k.squeeze()
    rates = targets ** beta.T[..., None] * np.exp(v.T[..., None] * k)
    np.testing.assert_allclose(expectancy_by_hand(rates), targets, rtol=1e-7)


@pytest.mark.parametrize("target", [95, 105, 150, 0, -3, np.nan])
def test_a_target_out_of_reach_says_so(fit, target):
    with pytest.raises(BayesmortError, match="out of reach"):
        fit.schedule(target)


def test_the_classical_fit_follows_the_four_steps(shared_data):
    data = bm.read(shared_data / "panel.csv.gz", open_age=110)
    data = data.sel(population="TWN", sex="female", age=slice(0, 89), year=slice(1970, 2014))
    rates = data.life_table().mx.values[0, 0]
    log_e = np.log(expectancy_by_hand(rates))
    rough_beta = np.linalg.lstsq(log_e[:, None], np.log(rates).T)[0][0]
    residuals = np.log(rates) - np.outer(rough_beta, log_e)
    rough_v = normalised_v(np.linalg.eigh(residuals @ residuals.T)[1][:, -1])

    beta, v = fit_classical(rates, GRID, "female")
    assert beta[0] == pytest.approx(rough_beta[0])
    # Least-squares cubic splines, with a degree of freedom for every five ages.
    for found, rough, ages in ((beta[1:], rough_beta[1:], GRID.ages[1:]), (v, rough_v, GRID.ages)):
        spline = LSQUnivariateSpline(ages, rough, np.linspace(ages[0], 110, 20)[1:-1])(ages)
        np.testing.assert_allclose(found, spline if rough is not rough_v else normalised_v(spline), atol=1e-9)
    assert v.min() >= 0
    assert v.sum() == pytest.approx(1)
    assert np.abs(np.diff(v, 2)).sum() < np.abs(np.diff(rough_v, 2)).sum() / 3
    rebuilt = np.stack([schedule_by_hand(beta, v, target) for target in np.exp(log_e)], axis=1)
    assert np.abs(np.log(rebuilt / rates))[:90].mean() < 0.1


def test_zero_rates_and_missing_years_are_left_out(planted):
    rates = planted.copy()
    rates[10, 7], rates[:, 3] = 0, np.nan
    found = schedule_by_hand(*fit_classical(rates, GRID, "female"), 77)
    np.testing.assert_allclose(found[20:90], schedule_by_hand(BETA, V, 77)[20:90], rtol=0.1)
    rates[10] = 0
    with pytest.raises(BayesmortError, match="age 10"):
        fit_classical(rates, GRID, "female")

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmort import BayesmortError
from bayesmort.demography import linear_link, tables
from bayesmort.demography.ages import AgeGrid

GRID = AgeGrid.single_years(0, 110)
BETA = np.log(np.minimum(3e-4 + 2e-5 * 1.105**GRID.ages, 0.8)) / np.log(78)
V = linear_link.normalised_v(np.maximum(100 - GRID.ages, 0.0))


def expectancy_by_hand(rates):
    a = np.full(rates.shape, 0.5)
    a[0] = tables.infant_years_lived(rates[0], "female")
    q = rates / (1 + (1 - a) * rates)
    alive = np.cumprod(np.concatenate([np.ones_like(q[:1]), 1 - q[:-1]]), axis=0)
    return (alive * (1 - (1 - a) * q))[:-1].sum(axis=0) + alive[-1] / rates[-1]


@given(st.floats(40, 90))
def test_a_schedule_has_its_target(target):
    assert expectancy_by_hand(linear_link.schedules(BETA, V, target, GRID, "female")) == pytest.approx(target, abs=1e-6)


def test_every_draw_is_solved_with_its_own_parameters():
    rng = np.random.default_rng(0)
    beta = BETA[:, None, None] * rng.normal(1, 0.01, (1, 50, 1))
    v = linear_link.normalised_v(V[:, None, None] * rng.uniform(0.8, 1.2, (111, 50, 1)))
    targets = rng.uniform(70, 90, (50, 7))
    rates = linear_link.schedules(beta, v, targets, GRID, "female")
    np.testing.assert_allclose(expectancy_by_hand(rates), targets, rtol=0, atol=1e-6)
    alone = linear_link.schedules(beta[:, 9, 0], v[:, 9, 0], targets[9], GRID, "female")
    np.testing.assert_allclose(rates[:, 9], alone, rtol=1e-6)


@pytest.mark.parametrize("target", [105, 150, 0, -3, np.nan])
def test_a_target_out_of_reach_says_so(target):
    with pytest.raises(BayesmortError, match="out of reach"):
        linear_link.solve_k(BETA, V, [80, target], GRID, "female")


def test_the_classical_fit_follows_the_four_steps(national):
    rates = national("TWN").sel(sex="female", age=slice(0, 89), year=slice(1970, 2014)).life_table().mx.values[0, 0]
    log_e = np.log(expectancy_by_hand(rates))
    rough = linear_link.fit_classical(rates, GRID, "female", smooth=False)
    np.testing.assert_allclose(rough.beta, np.linalg.lstsq(log_e[:, None], np.log(rates).T)[0][0])
    residuals = np.log(rates) - np.outer(rough.beta, log_e)
    leading = np.linalg.eigh(residuals @ residuals.T)[1][:, -1]
    assert abs(np.corrcoef(leading, rough.v)[0, 1]) == pytest.approx(1)

    fit = linear_link.fit_classical(rates, GRID, "female")
    assert fit.beta[0] == rough.beta[0]
    assert fit.v.min() >= 0
    assert fit.v.sum() == pytest.approx(1)
    assert np.abs(np.diff(fit.v, 2)).sum() < np.abs(np.diff(rough.v, 2)).sum() / 3
    rebuilt = fit.schedules(fit.life_expectancy)
    np.testing.assert_allclose(expectancy_by_hand(rebuilt), np.exp(log_e), rtol=0, atol=0.001)
    assert np.abs(np.log(rebuilt / rates))[:90].mean() < 0.1


def test_zero_rates_and_missing_years_are_left_out():
    targets = np.linspace(70, 84, 15)
    rates = linear_link.schedules(BETA, V, targets, GRID, "female")
    rates[10, 7], rates[:, 3] = 0, np.nan
    fit = linear_link.fit_classical(rates, GRID, "female")
    assert np.isnan(fit.k).tolist() == [year == 3 for year in range(15)]
    np.testing.assert_allclose(
        fit.schedules(77)[20:90], linear_link.schedules(BETA, V, 77, GRID, "female")[20:90], rtol=0.1
    )
    rates[10] = 0
    with pytest.raises(BayesmortError, match="age 10"):
        linear_link.fit_classical(rates, GRID, "female")

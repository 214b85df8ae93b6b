import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit

from bayesmort import BayesmortError
from bayesmort.actuarial.annuities import streams_of
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.annuities import Payments, YieldCurve
from bayesmort.demography.capital import quantile_error
from bayesmort.demography.kannisto import Kannisto, fit_to_counts, fit_to_rates, spread_open_group
from bayesmort.demography.streams import Mortality, Valuer

ABRIDGED = AgeGrid(np.array([0, 1, 5, 10, 11, 21]), np.array([1, 4, 5, 1, 10, np.inf]))
SEXES = st.sampled_from(["female", "male", "total"])
OLD = np.arange(80, 90) + 0.5


def schedules(size, highest):
    return arrays(float, (size, 1), elements=st.floats(1e-6, highest))


@given(schedules(6, 5), SEXES)
def test_any_life_table_is_consistent(rates, sex):
    m, q, a, alive, died, lived, total, expectancy = tables.life_table(rates, ABRIDGED, sex)
    assert ((q >= 0) & (q <= 1) & (a > 0) & (a <= ABRIDGED.widths[:, None])).all()
    np.testing.assert_allclose(died.sum(), tables.RADIX)
    np.testing.assert_allclose(died, m * lived)
    np.testing.assert_allclose(total, np.cumsum(lived[::-1], axis=0)[::-1])
    np.testing.assert_allclose(lived[:-1], (ABRIDGED.widths[:-1, None] * alive[1:] + (a * died)[:-1]), atol=1e-6)
    np.testing.assert_allclose(expectancy[0], tables.life_expectancy(rates, ABRIDGED, sex))


@given(schedules(5, 0.3), SEXES)
def test_splitting_groups_keeps_survival_across_each(rates, sex):
    single = tables.split_groups(rates, ABRIDGED[:-1], sex)
    alive = np.cumprod(1 - tables.death_probabilities(single, AgeGrid.single_years(0, 21)[:-1], sex))
    by_group = np.cumprod(1 - tables.death_probabilities(rates, ABRIDGED[:-1], sex))
    # A group that nobody survives has an infinite hazard, so splitting lets 1e-9 of its lives through.
    np.testing.assert_allclose(alive[ABRIDGED.ages[1:] - 1], by_group, atol=1e-9)


@given(schedules(10, 3))
def test_the_closing_hazard_is_bounded_and_never_falls(rates):
    for curve in (fit_to_rates(rates, OLD), fit_to_counts(np.round(rates * 50 + 1), np.full((10, 1), 50), OLD)):
        hazard = curve.hazard(np.arange(90, 121))
        assert ((hazard > 0) & (hazard <= 1)).all()
        assert (np.diff(hazard, axis=0) >= 0).all()


def test_the_fit_to_counts_is_the_poisson_maximum():
    exposure = np.linspace(900, 100, 10)
    deaths = np.random.default_rng(2).poisson(exposure * expit(-2.4 + 0.12 * (OLD - 85))).astype(float)

    def loss(parameters):
        mean = exposure * expit(parameters[0] + parameters[1] * (OLD - 85))
        return (mean - deaths * np.log(mean)).sum()

    best = minimize(loss, [-2, 0.1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    np.testing.assert_allclose(np.ravel(fit_to_counts(deaths[:, None], exposure[:, None], OLD)), best, atol=1e-6)


@given(st.floats(1e-4, 3), st.floats(0, 1), st.integers(2, 50))
def test_spreading_an_open_group_keeps_its_life_expectancy(rate, slope, n_ages):
    rates = spread_open_group(np.array([rate]), np.array([slope]), n_ages)
    expectancy = tables.life_expectancy(rates, AgeGrid.single_years(111 - n_ages, 110), "male")
    np.testing.assert_allclose(expectancy, 1 / rate, rtol=1e-8)


@pytest.mark.parametrize("options", [{"to_age": 200}, {"from_age": 115}, {"fit_ages": 80}, {"fit_ages": (89, 80)}])
def test_a_senseless_closure_is_refused(options):
    with pytest.raises(BayesmortError, match=next(iter(options))):
        Kannisto(**options)


def test_fit_ages_may_be_a_slice_or_a_range():
    assert Kannisto(slice(80, 89)) == Kannisto(range(80, 90)) == Kannisto([80, 89])


@given(
    arrays(float, (12, 1), elements=st.floats(0.05, 1)),
    st.lists(st.floats(-0.01, 0.1), min_size=1, max_size=30),
    st.sampled_from(["due", "immediate"]),
    st.sampled_from([1, 4, 12]),
    st.integers(1, 40),
)
def test_a_life_annuity_is_a_temporary_and_a_deferred_one(q, spots, timing, frequency, years):
    def value(**terms):
        valuer = Valuer(streams_of(Payments(timing, frequency, **terms)), YieldCurve.of(spots))
        return valuer.value(Mortality.of(q[:, None]))

    np.testing.assert_allclose(value(), value(term=years) + value(deferred=years))


@pytest.mark.parametrize("persistence", [0, 0.9])
def test_the_monte_carlo_error_is_the_spread_of_repeated_quantiles(persistence):
    noise = np.random.default_rng(0).normal(size=(200, 4, 1100)) * np.sqrt(1 - persistence**2)
    runs = np.exp(0.1 * lfilter([1], [1, -persistence], noise)[..., 100:])
    errors = [quantile_error(run, 0.995) for run in runs[:50]]
    assert np.mean(errors) == pytest.approx(np.quantile(runs, 0.995, axis=(1, 2)).std(), rel=0.2)

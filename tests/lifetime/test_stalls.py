"""A population's own record decides whether it stalls, on simulated populations whose records are known."""

import re

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.api.result import projection_of
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.pytensor_arrays import interpreted
from bayesmort.forecast.record import unlabelled
from bayesmort.modelling.structure.stalls import STALL_NOISE
from tests.cases import quiet

AGES, YEARS, DRAWS = np.arange(55, 65), np.arange(1970, 2020), ["chain", "draw"]
FITTED = YEARS < 2000
# The log rates' paths: one falls by 1.75% a year, and the other swings about a level far above the frontier.
PATHS = {"Steady": -0.0175 * (YEARS - 1999), "Stalled": 0.8 + 0.08 * np.sin((YEARS - 1999) / 2.5)}
TRUTH = xr.DataArray(
    np.exp(np.array([*PATHS.values()])[:, None, None] - 11.2 + 0.095 * AGES[:, None]),
    {"population": [*PATHS], "sex": ["female"], "age": AGES, "year": YEARS},
)


def simulated(years):
    exposure = xr.full_like(TRUTH, 1e6).sel(year=years)
    return bm.MortalityData(exposure.copy(data=np.random.default_rng(1).poisson(TRUTH * exposure)), exposure)


@pytest.fixture(scope="module")
def fits():
    with quiet():
        return [
            bm.model("frontier", stalls=stalls, shocks=[]).fit(
                simulated(YEARS[FITTED]), method="laplace", draws=250, seed=1
            )
            for stalls in (True, False)
        ]


@pytest.mark.parametrize("years", [6, 30])
def test_the_record_of_a_random_walk_is_its_drift_and_volatility(years):
    structure = bm.model("frontier")._structure(simulated(YEARS[:years]))
    (term,), splines = structure.long_run_terms, structure.shapes["trend"][None, None]
    walks = np.random.default_rng(0).normal(-0.01, 0.02, (4000, 2, 1, 1, years)).cumsum(-1)
    trend, record = {term: (splines, walks * np.ones((splines.shape[2], 1)))}, structure.track_record
    assert record.pace(NUMPY, trend).mean() == pytest.approx(0.01, abs=3e-4)
    assert np.sqrt(np.mean(record.volatility(NUMPY, trend) ** 2)) == pytest.approx(0.02, rel=0.02)
    line = np.polyfit(np.arange(1 - years, 1), walks[0, 0, 0, 0], 1)
    np.testing.assert_allclose(record.off_line(trend)[0, 0], walks[0, 0, 0, 0, -1] - line[1])


@pytest.mark.slow
def test_only_with_stalls_does_the_forecast_hold_a_stall_that_goes_on(fits):
    truth, held = TRUTH.sel(year=YEARS[~FITTED][10:]), []
    for fit in fits:
        low, high = fit.forecast(20).rates.load().quantile([0.1, 0.9], DRAWS)
        held.append(((low < truth) & (truth < high)).mean(["sex", "age", "year"]))
    assert held[0].min() > 0.9
    assert held[1].sel(population="Stalled") < 0.5


def test_a_steady_population_keeps_its_forecast_and_as_many_draws_stall_as_the_display_says(fits):
    free, caught = (np.log(fit.forecast(30).rates.load()).mean(["sex", "age"]) for fit in fits)
    change = free - caught
    assert abs(change.sel(population="Steady").mean(DRAWS)).max() < 0.01
    # By year 25 the swing has been given back, and what is left is the pace that a stall loses.
    lost = change.sel(population="Stalled").diff("year").isel(year=-1)
    chance = int(re.search(r"(\d+)% in Stalled, by that record", str(fits[0]))[1]) / 100
    assert chance > 0.7
    assert float((lost > 0.005).mean()) == pytest.approx(chance, abs=0.04)


def test_the_paces_are_said_in_words(fits):
    said = projection_of(fits[0]).assumptions()
    drift = fits[0].parameters["kappa_drift"].mean("kappa_spline").median().item()
    assert float(re.search(r"ages 55-64 come to fall by (.*?)%", said["long-run pace"])[1]) == pytest.approx(
        -100 * drift, abs=0.1
    )
    slope = np.polyfit(YEARS[FITTED], PATHS["Stalled"][FITTED], 1)[0]
    seen = re.fullmatch(
        r"in 1970-1999 they fell by (.*)% a year in Stalled, fell by 1.7% a year in Steady", said["fitted pace"]
    )
    # It is said to one decimal, and the fit smooths the swings a little.
    assert float(seen[1]) == pytest.approx(-100 * slope, abs=0.1)
    assert said["long-run pace"] in str(fits[0])


def test_a_record_that_contradicts_the_default_prior_is_reported():
    rising = simulated(YEARS[:20]).sel(population="Steady")
    rising = bm.MortalityData(rising.deaths * np.exp(0.03 * np.arange(20)), rising.exposure)
    with pytest.warns(bm.BayesmortWarning, match="default prior for 'kappa_drift' conflicts with the data") as caught:
        fit = bm.model("frontier").fit(rising, method="laplace", draws=100, seed=1)
    assert any(note in str(warning.message) for warning in caught for note in fit.diagnostics().notes)
    assert "at -1.3% to -1.2% (95%)" in str(fit)


def test_a_record_that_agrees_with_it_is_not(fits):
    assert not any("Steady" in note for note in fits[0].diagnostics().notes)


@pytest.mark.slow
def test_the_future_rates_in_pymc_are_the_forecasts():
    model, data = bm.model("frontier"), simulated(YEARS[:10])
    with interpreted():
        drawn = pm.sample_prior_predictive(40, model=model.build(data, horizon=3, rates=True), random_seed=1)["prior"]
    structure = model._structure(data)
    processes = [variable for path in structure.paths.values() for variable in (*path.variables, path.future(3))]
    values = unlabelled([*structure.factors, *processes, STALL_NOISE], drawn.to_dataset())
    future = structure.predictor(NUMPY, values, structure.future_times(values, 3), YEARS[10:13])
    future = future + sum(age.swapaxes(-1, -2) * time for age, time in structure.future_additions(values, 3))
    np.testing.assert_allclose(np.log(drawn["rates_future"][0]), future, atol=1e-8)

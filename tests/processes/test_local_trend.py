"""The local trend and the paired AR(1) against Gaussians built directly from their hidden shocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.fft import dct
from scipy.linalg import toeplitz

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.processes.spectrum import Spectrum, sines
from tests.cases import panel
from tests.structure.gaussians import moments, scalars

STEPS, AHEAD, SPLINES = 9, 3, 4
RNG = np.random.default_rng(0)
DRIFT = np.array([-0.02, -0.015, -0.01, 0.0])
VALUES = scalars(
    kappa_rho=0.8,
    kappa_tilt=-0.4,
    kappa_slope_sigma=0.01,
    kappa_slope_age_corr=0.6,
    kappa_slope_sex_corr=0.7,
    kappa_transient_sigma=0.02,
    kappa_transient_age_corr=0.85,
    kappa_transient_sex_corr=0.9,
) | {"kappa_drift": DRIFT.reshape(1, 1, -1, 1)}


@pytest.fixture(scope="module")
def structure():
    return bm.model("smooth_trend")._structure(panel(1))


def across(structure, sigma, age_corr, sex_corr):
    """The covariance of one year's shocks over (sex, spline)."""
    cosines = dct(np.eye(SPLINES), norm="ortho", axis=0)
    spectrum = 1 / (1 + age_corr**2 - 2 * age_corr * np.cos(np.pi * np.arange(SPLINES) / SPLINES))
    shapes = structure.shapes["trend"]
    scales = np.exp(-0.4 * (shapes @ structure.grid.ages / shapes.sum(axis=1) - 60) / 50)
    over_age = cosines.T * (spectrum / spectrum.mean()) @ cosines * np.outer(scales, scales)
    return sigma**2 * np.kron([[1, sex_corr], [sex_corr, 1]], over_age)


def steps_gaussian(structure, length):
    """Each step is the drift, a stationary slope, and the change in a transient shock."""
    change = np.diff(np.eye(length + 1), axis=0)
    covariance = np.kron(across(structure, 0.01, 0.6, 0.7), toeplitz(0.8 ** np.arange(length)))
    covariance += np.kron(across(structure, 0.02, 0.85, 0.9), change @ change.T)
    return np.repeat(np.tile(DRIFT, 2), length), covariance


def test_density_and_simulation(structure):
    process, (mean, covariance) = structure.paths["trend"].process, steps_gaussian(structure, STEPS)
    steps = RNG.multivariate_normal(mean, covariance)
    found = process.log_density(NUMPY, VALUES | {"kappa_increments": steps.reshape(1, 2, SPLINES, STEPS)})
    assert found == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(steps))
    simulated = moments(lambda noise: process.simulate(VALUES, noise), (1, 2, SPLINES, STEPS))
    np.testing.assert_allclose(simulated[0], mean, atol=1e-12)
    np.testing.assert_allclose(simulated[1], covariance, atol=1e-12)


def test_populations_with_their_own_scales_have_the_densities_that_they_have_alone():
    pair, alone = (bm.model("frontier")._structure(panel(count)).paths["trend"].process for count in (2, 1))
    shared = VALUES | scalars(kappa_level_age_corr=0.5, kappa_level_sex_corr=0.4)
    own = {name: RNG.uniform(0.005, 0.03, (2, 1, 1, 1)) for name in ("kappa_sigma", "kappa_transient_sigma")}
    own["kappa_increments"] = RNG.normal(0, 0.02, (2, 2, SPLINES, STEPS))
    each = [alone.log_density(NUMPY, shared | {name: one[[at]] for name, one in own.items()}) for at in (0, 1)]
    assert pair.log_density(NUMPY, shared | own) == pytest.approx(sum(each))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_an_erratic_population_does_not_widen_a_calm_ones_fan():
    cells, rng = bm.datasets.denmark().sel(sex="female", age=slice(60, 84)).to_frame(), np.random.default_rng(1)
    swings = np.exp(rng.normal(0, 0.04, 39).cumsum())[cells["year"] - cells["year"].min()]

    def spread(factor):
        other = cells.assign(population="other", deaths=rng.poisson(cells["deaths"] * factor))
        data = bm.read(pd.concat([cells.assign(population="calm"), other]))
        fit = bm.model("frontier", shocks=[], stalls=False).fit(data, method="laplace", draws=250, seed=1)
        return float(np.log(fit.forecast(5).rates.sel(population="calm", age=70, year=2017)).std())

    assert spread(swings) == pytest.approx(spread(1), rel=0.15)


def test_the_future_is_the_gaussian_conditional_on_the_past(structure):
    process, (mean, covariance) = structure.paths["trend"].process, steps_gaussian(structure, STEPS + AHEAD)
    past = np.tile(np.arange(STEPS + AHEAD) < STEPS, 2 * SPLINES)
    seen = RNG.multivariate_normal(mean, covariance)[past]
    gain = covariance[~past][:, past] @ np.linalg.inv(covariance[past][:, past])
    path = np.cumsum(np.pad(seen.reshape(1, 2, SPLINES, STEPS), [(0, 0)] * 3 + [(1, 0)]), axis=-1)

    def future_steps(noise):
        keyed = dict(zip(["kappa_slope", "kappa_transient", "kappa_state"], np.split(noise, [3, 6], -1), strict=True))
        return np.diff(process.extend(NUMPY, VALUES, path, keyed, AHEAD), prepend=path[..., -1:])

    found = moments(future_steps, (1, 2, SPLINES, 2 * AHEAD + 2))
    np.testing.assert_allclose(found[0], mean[~past] + gain @ (seen - mean[past]), atol=1e-10)
    np.testing.assert_allclose(found[1], covariance[~past][:, ~past] - gain @ covariance[past][:, ~past], atol=1e-12)


def test_the_paired_cohort_process(structure):
    process, values, length = structure.paths["cohort"].process, scalars(gamma_sigma=0.01), 16
    innovations = 1e-4 * np.array([[1, 0.85], [0.85, 1]])
    covariance = np.kron(innovations, toeplitz(0.97 ** np.arange(length)) / (1 - 0.97**2))
    path = RNG.multivariate_normal(np.zeros(2 * length), covariance).reshape(1, 2, 1, length)
    found = process.log_density(NUMPY, values | {"gamma_increments": path})
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(path.ravel()))
    np.testing.assert_allclose(moments(lambda noise: process.simulate(values, noise), path.shape)[1], covariance)
    ahead = moments(lambda noise: process.extend(NUMPY, values, path, {"gamma": noise}, 1), (1, 2, 1, 1))
    np.testing.assert_allclose(ahead[0], 0.97 * path[..., -1].ravel())
    np.testing.assert_allclose(ahead[1], innovations)


@pytest.mark.parametrize("length", [1, 2, 3, 10, 61])
@pytest.mark.parametrize("rho", [0.01, 0.85, 0.9999])
@pytest.mark.parametrize("level, transient, slope", [(0, 0, 2.0), (0.3, 0.7, 2.0), (0, 0.7, None), (0.3, 0, None)])
def test_the_closed_form_by_frequency_is_the_toeplitz_density(length, rho, level, transient, slope):
    lags = np.arange(length)
    covariance = toeplitz(
        level * (lags == 0) + transient * (2.0 * (lags == 0) - (lags == 1)) + (slope or 0) * rho**lags
    )
    steps = np.random.default_rng(0).multivariate_normal(np.zeros(length), covariance, 3)
    found, basis = Spectrum.of(NUMPY, length, rho, level, transient, slope), sines(length)
    expected = stats.multivariate_normal(cov=covariance).logpdf(steps).sum() + 1.5 * length * np.log(2 * np.pi)
    assert found.log_density(NUMPY, steps @ basis, 3, length) == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(found.variances, np.diag(basis @ covariance @ basis), rtol=1e-7)

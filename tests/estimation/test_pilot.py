"""The pilot must find the best of a series' own patterns: the sampler and the Laplace check look only nearby."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.pilot import bayesian_pilot
from tests.cases import quiet


def test_the_pattern_that_the_likelihood_favours_wins(counts):
    """One wave is the larger in the rates, the other in the likelihood, since its ages have far more deaths."""
    many, angle = np.arange(20)[:, None] >= 10, np.arange(24) * np.pi / 6
    exposure = np.where(many, 1e7, 1e4)
    deaths = 0.01 * exposure * np.exp(np.where(many, 0.02 * np.cos(angle), 0.3 * np.sin(2 * angle)))
    kappa = bayesian_pilot(bm.model("lee_carter", textbook=True)._structure(counts(deaths, exposure)))[0][
        "kappa"
    ].ravel()
    assert abs(np.corrcoef(kappa, np.cos(angle))[0, 1]) > 0.99


@pytest.mark.slow
def test_no_series_of_a_large_li_lee_has_a_better_pattern(panel):
    """Portuguese men have two of like strength. The rival here is Goodman's iteration from a random start."""
    countries = ["BGR", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "JPN", "PRT", "SWE", "USA"]
    structure = bm.model("li_lee", textbook=True)._structure(
        panel.sel(population=countries, age=slice(0, 89), year=slice(1970, 2019))
    )
    pilot, deaths, exposure = bayesian_pilot(structure)[0], structure.grid.deaths, structure.grid.exposure
    eta = structure.fitted_predictor(NUMPY, pilot)
    rest = eta - pilot["beta"].swapaxes(-1, -2) @ pilot["kappa"]
    beta, kappa = 0.0, np.random.default_rng(0).normal(0, 0.01, pilot["kappa"].shape)

    def step(on, axis):
        mean = exposure * np.exp(rest + beta * kappa)
        return ((deaths - mean) * on).sum(axis, keepdims=True) / (mean * on**2).sum(axis, keepdims=True)

    for _ in range(150):
        rest = rest + step(1.0, -1)
        beta = beta + step(kappa, -1)
        kappa = kappa + step(beta, -2)
    ours, rival = ((deaths * one - exposure * np.exp(one)).sum(axis=(2, 3)) for one in (eta, rest + beta * kappa))
    assert (rival - ours).max() < 5


def test_clusters_whose_trends_run_apart_get_positive_age_factors():
    rng, ages, years = np.random.default_rng(0), np.arange(60, 70), np.arange(2000, 2020)
    trends = rng.normal([[-0.02], [0.02]], 0.01, (2, len(years))).cumsum(axis=1).repeat(2, axis=0)
    labels = {"population": list("ABCD"), "sex": ["total"], "age": ages, "year": years}
    rates = np.exp(-10 + 0.1 * ages[:, None] + trends[:, None, None, :])
    deaths = xr.DataArray(rng.poisson(1e5 * rates).astype(float), labels, list(labels))
    joint = bm.model("fuzzy_joint_k")._joint(bm.MortalityData(deaths, xr.full_like(deaths, 1e5)))
    np.testing.assert_allclose(joint.pilot["beta"].sum(axis=-1), 1, atol=0.3)


def test_a_spline_models_dispersions_start_near_the_truth(counts):
    rng, (ages, years) = np.random.default_rng(0), np.ogrid[:60, :30]
    mean = 1e7 * np.exp(-7 + 0.08 * ages - 0.02 * years * (1 - ages / 80) + 0.1 * np.sin(years - ages))
    deaths = rng.poisson(mean * rng.gamma(150, 1 / 150, mean.shape))
    pilot = bayesian_pilot(bm.model("frontier")._structure(counts(deaths, np.full(mean.shape, 1e7))))[0]
    assert pilot["dispersion"].item() == pytest.approx(150, rel=0.35)


@pytest.fixture(scope="module")
def with_russia(shared_data):
    """Its data end five years early, so a common trend that follows it is free to run off after that."""
    frame = pd.read_csv(shared_data / "world.csv.gz").query("55 <= age <= 89 and 1980 <= year <= 2019")
    return bm.read(frame[frame.population.isin(["CAN", "GBRTENW", "RUS", "PRT"])])


def test_an_overdispersed_series_does_not_lead_the_pilot_astray(with_russia):
    pilot = bm.model("joint_k_cohort", likelihood="negative_binomial")._joint(with_russia).pilot
    assert np.abs(pilot["gamma"]).max() < 1


@pytest.mark.slow
def test_cohort_effects_that_have_run_away_are_reported(with_russia):
    with quiet():
        fit = bm.model("joint_k_cohort", likelihood="poisson").fit(with_russia, method="laplace", draws=50, seed=1)
    assert re.search(r"GBRTENW male.*(leaps|run away)", " ".join(fit.diagnostics().failures))

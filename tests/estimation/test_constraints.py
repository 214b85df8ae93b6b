"""Every spec's reported constraints hold, and cost no fit unless they are known to restrict it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.objectives import Likelihood
from bayesmort.inference.point.scoring import Scoring

# These data suit few of the models, whose forecasts may so be refused. Only the search is tested here.
pytestmark = pytest.mark.filterwarnings("ignore:.*(cancel|runs away|deviations carry)")

# Linear-Link's constraints do change its rates, and have tests of their own.
NAMES = [name for name in bm.models().index if name not in ("linear_link", "areas")]
# The powers of the cohort whose sums vanish, and how many parameters a constraint takes away from four series.
COHORT_POWERS = {
    **dict.fromkeys(["renshaw_haberman", "renshaw_haberman_full", "m8"], 1),
    **dict.fromkeys(["apc", "m6", "cae_cohort", "joint_k_cohort"], 2),
    **dict.fromkeys(["apci", "m7", "plat", "plat_reduced"], 3),
}
RESTRICTED = {"cae_cohort": 4, "joint_k_cohort": 4, "fuzzy_cae": 1}
# Two curves a series, each with four splines for twelve ages.
RESTRICTED["apci"] = 4 * 2 * 8


@pytest.fixture(scope="module")
def data(counts):
    """Four series with a trend, a second factor and a cohort effect each, so that every model has a clear best fit."""
    rng = np.random.default_rng(3)
    ages, years = np.arange(12)[:, None], np.arange(16)
    walks = np.cumsum(rng.normal([[[[[-0.03]]]], [[[[0]]]]], 0.03, (2, 2, 2, 1, 16)), axis=-1)
    slopes = 1 + np.cos(ages / 3 + rng.normal(0, 0.3, (2, 2, 1, 1)))
    cohort = rng.normal(0, 0.03, (2, 2, 27))[..., years - ages + 11]
    rates = np.exp(-4.5 + 0.1 * ages + slopes * walks[0] + np.sin(ages) * walks[1] / 2 + cohort)
    gdp = np.exp(np.cumsum(rng.normal(0.02, 0.04, (2, 16)), axis=-1))
    frame = pd.DataFrame({"population": np.repeat(["P00", "P01"], 16), "year": np.tile(1980 + years, 2)})
    return counts(rng.poisson(1e6 * rates), 1e6).with_covariate("gdp", frame.assign(gdp=gdp.ravel()))


def estimates(fit):
    return fit.parameters.isel(chain=0, draw=0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.many_cases
def test_constraints_hold_and_leave_the_rates_unchanged(data, name, monkeypatch):
    fit = bm.model(name).fit(data, method="mle")
    structure, found, count = fit._structure, estimates(fit), fit.statistics()["n_parameters"]
    assert not fit.diagnostics().problems
    first_factors = {"beta", "B", "B1", "beta0"} - ({"beta"} if "B" in found else set())
    for term in structure.spec.indices:
        age, time = found.get(term.age.name), found[term.time.name]
        if term.by_cohort:
            centred = time.cohort - time.cohort.mean()
            for power in range(COHORT_POWERS[name]):
                np.testing.assert_allclose((time * centred**power).sum("cohort"), 0, atol=1e-7)
        elif "alpha" in found:
            np.testing.assert_allclose(time.sum("year"), 0, atol=1e-8)
        if age is not None:
            size = (age if term.age.name in first_factors else age**2).sum("age")
            np.testing.assert_allclose(size.mean([dim for dim in term.age.by if dim not in time.dims]), 1)
    if "B2" in found:
        assert float((found.B1 * found.B2).sum()) == pytest.approx(0, abs=1e-10)
    if name.startswith("logistic"):
        np.testing.assert_allclose(
            found.kappa1.sum([dim for dim in data.deaths.dims[:2] if dim not in found.K1.dims]), 0, atol=1e-10
        )
    if name == "acf1_gdp":
        np.testing.assert_allclose((found.kappa * data.covariates["gdp"]).sum("year"), 0, atol=1e-8)

    # From a disturbed start, with no constraint of any kind.
    monkeypatch.setattr("bayesmort.inference.point.design._projectors", lambda *_: [])
    rng, likelihood = np.random.default_rng(0), Likelihood(structure)
    values = {key: fit._estimate.values[key][0] for key in (variable.name for variable in structure.factors)}
    start = {
        key: value if key in ("memberships", "dispersion") else value * rng.normal(1, 0.002, value.shape)
        for key, value in values.items()
    }
    if "dispersion" in values:
        likelihood = Likelihood(structure, values)
    free = Scoring(structure, likelihood, start).run()
    gained = 2 * (likelihood.loss(structure.fitted_predictor(NUMPY, values)) - free.loss)
    assert fit.statistics()["n_parameters"] - count == RESTRICTED.get(name, 0)
    if name in RESTRICTED:
        assert gained > 0.01
    else:
        assert gained == pytest.approx(0, abs=1e-3)
        rates = structure.rates(structure.fitted_predictor(NUMPY, free.values))
        np.testing.assert_allclose(fit.rates[0, 0], np.broadcast_to(rates, data.deaths.shape), rtol=1e-4)


@pytest.mark.parametrize("likelihood", ["binomial", "negative_binomial"])
@pytest.mark.parametrize("name", ["renshaw_haberman", "plat", "li_lee", "fuzzy_joint_k", "logistic_multi"])
@pytest.mark.many_cases
def test_other_likelihoods_find_nearly_the_poisson_rates(data, name, likelihood):
    # The estimators agree only where the model holds. Elsewhere the negative binomial takes misfit for dispersion and
    # weighs the cells more evenly, which the next test checks.
    data = bm.model(name).fit(data, method="mle").simulate(seed=1)
    poisson, other = (bm.model(name, which).fit(data, method="mle", seed=1) for which in ("poisson", likelihood))
    assert not other.diagnostics().problems
    assert float(abs(np.log(other.rates / poisson.rates)).mean()) < 0.002
    assert np.isfinite(other.forecast(5, paths=20, force=True).rates).all()


# On these data li_lee finds no negative binomial maximum, and says so: its deviations take over the whole trend.
@pytest.mark.parametrize("name", ["renshaw_haberman", "plat", "fuzzy_joint_k", "logistic_multi"])
@pytest.mark.slow
def test_where_the_model_does_not_hold_each_likelihood_prefers_its_own_estimate(data, name):
    poisson, other = (bm.model(name, which).fit(data, method="mle") for which in ("poisson", "negative_binomial"))
    assert poisson.diagnostics().ok and other.diagnostics().ok
    deaths, size = data.deaths.values, estimates(other).dispersion.values[..., None, None]
    means = [data.exposure.values * fit.rates.values[0, 0] for fit in (poisson, other)]
    by_poisson = [stats.poisson.logpmf(deaths, mean).sum() for mean in means]
    by_other = [stats.nbinom.logpmf(deaths, size, size / (size + mean)).sum() for mean in means]
    assert by_poisson[0] > by_poisson[1] and by_other[1] > by_other[0]

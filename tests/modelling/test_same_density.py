"""The sampler has its own density, for speed. It must be the `pm.Model`'s."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.modelling.structure.pymc_model import assemble
from tests.cases import EVERY_CASE, case, denmark, nearby, panel


def random_variables(posterior, points):
    """The PyMC model's free variables at each of the sampler's points."""
    values = posterior.values(NUMPY, points)[0]
    return {v.name: v.public(values[v.name], (len(points),)) for v in posterior.joint.sampled}


def log_volume(posterior, point):
    """The change of variables by finite differences, so that the sampler's own log-Jacobian is checked too."""
    steps = 1e-6 * np.eye(len(point))
    ahead, behind = (random_variables(posterior, point + sign * steps) for sign in (1, -1))
    columns = []
    for name in ahead:
        slopes = (ahead[name] - behind[name]) / 2e-6
        columns.append((slopes[..., :-1] if name == "memberships" else slopes).reshape(len(point), -1))
    return np.linalg.slogdet(np.concatenate(columns, axis=1))[1]


def assert_same_density(model, data, adapted=False):
    posterior = Posterior(model._joint(data))
    built = assemble(posterior.joint, 0).model
    start = posterior.start()
    if adapted:
        start = posterior.adapt(nearby(posterior, start, 1, seed=1)[0])
    points = nearby(posterior, start, 5)
    taped = record(posterior.log_density, len(start))(points)[0]

    built = remove_value_transforms(built)
    inputs = [built.rvs_to_values[variable] for variable in built.free_RVs]
    log_density = pytensor.function(inputs, built.logp(), mode="FAST_COMPILE")
    given = random_variables(posterior, points)
    unseen = {variable.name: np.zeros(variable.public_shape) for variable in posterior.joint.unseen}
    expected = []
    for row, point in enumerate(points):
        values = unseen | {name: value[row] for name, value in given.items()}
        expected.append(log_density(*(values[v.name] for v in built.free_RVs)) + log_volume(posterior, point))
    assert np.ptp(taped) > 1
    np.testing.assert_allclose(taped - taped[0], expected - expected[0], atol=1e-5, rtol=1e-9)


@pytest.mark.parametrize("name", EVERY_CASE)
@pytest.mark.many_cases
def test_the_samplers_density_is_the_pymc_models(name):
    assert_same_density(*case(name))


@pytest.mark.parametrize(
    "name, options",
    [
        ("joint_k", {"smooth": 4}),
        ("joint_k", {"priors": {"beta": "Normal(mu=0.1, sigma=0.02)"}}),
        ("joint_k", {"shocks": [2008], "exclude_years": [2006]}),
        ("acf3", {"smooth": 4}),
        ("fuzzy_joint_k", {"memberships": {"P0": [0.9, 0.1], "P1": [0.2, 0.8]}}),
    ],
)
@pytest.mark.slow
def test_age_factors_under_a_shared_trend_keep_the_density(name, options):
    assert_same_density(bm.model(name, **options), panel(2))


@pytest.mark.parametrize("name", ["fuzzy_cae", "fuzzy_joint_k"])
def test_three_clusters_keep_the_density(name):
    assert_same_density(bm.model(name, clusters=3), panel(3))


def test_anchoring_the_paths_elsewhere_keeps_the_density():
    assert_same_density(case("cae")[0], panel(3), adapted=True)


def test_both_densities_weigh_balanced_data_alike():
    assert_same_density(case("cae1")[0], panel(2).balance())


@pytest.mark.parametrize("name", ["li_lee", "fuzzy_cae", "fuzzy_joint_k", "smooth_trend"])
def test_many_cells_taken_a_few_populations_at_a_time_have_the_whole_likelihood(name):
    frame, rng = denmark(1993, (55, 89)).to_frame(), np.random.default_rng(0)
    data = bm.read(pd.concat(frame.assign(population=f"P{n}", deaths=rng.poisson(frame.deaths)) for n in range(3)))
    posterior = Posterior(bm.model(name, "poisson")._joint(data))
    structure, points, expected = posterior.joint.structure, nearby(posterior, posterior.start(), 2), []
    for point in points:
        values, log_jacobian = posterior.values(NUMPY, point)
        means = structure.rates(structure.fitted_predictor(NUMPY, values)) * structure.grid.exposure
        likelihood = stats.poisson.logpmf(structure.grid.deaths, means).sum()
        expected.append(likelihood + posterior.joint.log_prior(NUMPY, values) + log_jacobian)
    taped = record(posterior.log_density, points.shape[1])(points)[0]
    np.testing.assert_allclose(np.diff(taped), np.diff(expected), rtol=1e-7)

"""Linear paths along waves: standard normal under any hyperparameters, and with the series kept apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.modelling.posterior import Posterior
from tests.cases import CATALOGUE, OPTIONS, case, nearby, panel


def path_curvature(posterior, point):
    """Minus the Hessian among the waves' coordinates, without each path's first two: its constant and line."""
    variables = [variable for group in posterior._paths for variable in group.variables]
    places = np.concatenate([posterior._positions[variable.name][..., 2:].ravel() for variable in variables])
    program, moves = record(posterior.log_density, len(point)), 1e-4 * np.eye(len(point))[places]
    return (program(point - moves)[1] - program(point + moves)[1])[:, places] / 2e-4


@pytest.mark.parametrize("change", [-8, -3, 0, 3])
@pytest.mark.parametrize("name, populations", [("cbd", 1), ("plat", 1), ("cae1", 3), ("logistic_multi", 2)])
def test_waves_are_about_standard_normal_however_far_the_scales_move(name, populations, change):
    """In the paths' own coordinates, the curvature would change by a factor of up to e to the sixteenth."""
    posterior = Posterior(bm.model(name)._joint(panel(populations, years=14)))
    point, rng = posterior.start(), np.random.default_rng(0)
    for variable in posterior.joint.sampled:
        if variable.hyper and not variable.name.startswith("gamma"):
            moved = change if variable.name.endswith("sigma") else 0.5 * rng.normal(size=variable.shape)
            point[posterior._positions[variable.name]] += moved
    sizes = np.linalg.eigvalsh(path_curvature(posterior, point))
    assert sizes.max() < 3 and np.quantile(sizes, [0.25, 0.75]) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("name", [*CATALOGUE, *OPTIONS])
def test_series_still_meet_only_in_shared_variables(name):
    posterior = Posterior(case(name)[0]._joint(case(name)[1] if name.startswith(("fixed_m", "linear")) else panel(3)))
    point = nearby(posterior, posterior.start(), 1)[0]
    program, rng = record(posterior.log_density, len(point)), np.random.default_rng(0)
    block = np.full(len(point), -1)
    for part in (posterior.effects, posterior.hypers):
        block[part.start : part.start + part.edge] = np.repeat(np.arange(part.count), part.local)
    change = np.abs(program(point + 1e-3 * rng.normal(size=len(point)) * (block == 0))[1] - program(point)[1])
    assert change[block > 0].max(initial=0) <= 1e-9 * change.max()


@pytest.mark.parametrize(
    "name", ["common_shock", "logistic_two_sex", "arima_correlated", "trend_window", "nested_priors"]
)
def test_a_new_anchor_keeps_the_point(name):
    model, data = case(name)
    posterior = Posterior(model._joint(data))
    point = nearby(posterior, posterior.start(), 1)[0]
    before = posterior.values(NUMPY, point)[0]
    after = posterior.values(NUMPY, posterior.adapt(point))[0]
    for variable in posterior.joint.structure.factors:
        np.testing.assert_allclose(after[variable.name], before[variable.name], atol=1e-8)


@given(st.integers(0, 2), st.integers(0, 2**32))
def test_products_of_innovations_are_exact_for_an_autoregression(order, seed):
    model = bm.model("lee_carter", processes={"kappa": f"arima({order},1,0)"})
    (path,), rng = model._structure(panel(1)).paths.values(), np.random.default_rng(seed)
    values, rows = {"kappa_rho": rng.uniform(-0.95, 0.95, (1, 2, 1, max(order, 1)))}, rng.normal(size=(2, 4, 9))
    first, second = (path.process.innovations(NUMPY, values, one[None, None]) for one in rows)
    found = path.process.innovation_products(NUMPY, values, *rows)
    np.testing.assert_allclose(*np.broadcast_arrays(found, np.sum(first * second, axis=-1)[:, :, None]), atol=1e-12)

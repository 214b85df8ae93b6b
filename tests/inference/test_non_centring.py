"""Non-centred paths: standard normal under any hyperparameters, and with the series kept apart."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.coordinates.basis import time_basis
from bayesmort.inference.posterior import Posterior
from tests.cases import CATALOGUE, OPTIONS, case, denmark, nearby, panel
from tests.modelling.test_same_density import assert_same_density


def many_populations(count):
    """Enough, from nine, for a common shock to be well known."""
    frame, rng = panel(1, ages=4).to_frame().dropna(), np.random.default_rng(0)
    return bm.read(pd.concat(frame.assign(population=f"P{n}", deaths=rng.poisson(frame.deaths)) for n in range(count)))


def path_curvature(posterior, point):
    """Minus the Hessian among the non-centred coordinates, without each path's first two: its constant and line."""
    places = np.concatenate([posterior.positions[variable.name][..., 2:].ravel() for variable in posterior.non_centred])
    program, moves = record(posterior.log_density, len(point)), 1e-4 * np.eye(len(point))[places]
    return (program(point - moves)[1] - program(point + moves)[1])[:, places] / 2e-4


@pytest.mark.parametrize(
    "name, populations",
    [("cbd", 1), ("plat", 1), ("cae1", 2), ("acf1", 2), ("cae1", 3), ("cae1", 9), ("logistic_multi", 2)],
)
@pytest.mark.many_cases
def test_paths_are_about_standard_normal_however_far_the_scales_move(name, populations):
    """In the paths' own coordinates, the curvature would change by a factor of up to e to the sixteenth."""
    data = panel(populations, years=14) if populations <= 3 else many_populations(populations)
    posterior, rng = Posterior(bm.model(name)._joint(data)), np.random.default_rng(0)
    for change in (-8, -3, 0, 3):
        point = posterior.start()
        for variable in posterior.joint.sampled:
            if variable.hyper and not variable.name.startswith("gamma"):
                moved = change if variable.name.endswith("sigma") else 0.5 * rng.normal(size=variable.shape)
                point[posterior.positions[variable.name]] += moved
        sizes = np.linalg.eigvalsh(path_curvature(posterior, point))
        assert sizes.max() < 3 and np.quantile(sizes, [0.25, 0.75]) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("lacked", [slice(-3, None), slice(3)], ids=["ends sooner", "starts later"])
def test_each_year_that_a_series_lacks_gets_a_column_that_it_does_not_see(lacked):
    data = panel(3, years=14)
    kept = ~((data.deaths.population == "P0") & data.deaths.year.isin(data.deaths.year[lacked]))
    structure = bm.model("cae1")._structure(bm.MortalityData(data.deaths.where(kept), data.exposure.where(kept)))
    (path,), weights = structure.paths.values(), structure.grid.deaths.sum(axis=2)
    columns = time_basis(path, weights, {})[3:]
    assert np.sum(np.ptp(columns[:, weights[0, 0] > 0], axis=1) < 1e-4) == 3


def test_closely_correlated_paths_with_unlike_memories_stay_about_standard_normal():
    posterior = Posterior(bm.model("logistic_two_sex")._joint(panel(1, years=20)))
    point = posterior.start()
    for name, at in posterior.positions.items():
        if name.endswith("sigma"):
            point[at] -= 4
        elif name.endswith("rho"):
            point[at] = 3 if name.startswith("kappa1") else -1
        elif "corr" in name:
            point[at] = 5
    assert np.linalg.eigvalsh(path_curvature(posterior, point)).max() < 4


@pytest.mark.parametrize("tilt", [-1, 1])
def test_a_smooth_trends_coordinates_follow_its_tilt_over_age(tilt):
    posterior = Posterior(bm.model("smooth_trend")._joint(denmark(1993, (50, 89))))
    point, places = posterior.start(), posterior.positions["kappa_raw"][..., 1:].ravel()
    program, moves = record(posterior.log_density, len(point)), 1e-4 * np.eye(len(point))[places]

    def curvatures():
        return np.diag((program(point - moves)[1] - program(point + moves)[1])[:, places]) / 2e-4

    before = curvatures()
    point[posterior.positions["kappa_tilt"]] += tilt
    assert np.abs(np.log(curvatures() / before)).max() < 0.2


def test_the_columns_of_a_path_with_a_long_memory_have_orthonormal_innovations():
    model = bm.model("lee_carter", processes={"kappa": "arima(1,1,0)"})
    (path,), hypers = model._structure(panel(1, years=20)).paths.values(), {"kappa_rho": np.full((1, 2, 1, 1), 0.9)}
    weights = np.broadcast_to(np.geomspace(1, 100, 20), (1, 2, 20))
    steps = np.diff(time_basis(path, weights, hypers)[3:])
    innovations = path.process.innovations(NUMPY, hypers, (steps - steps.mean(axis=1, keepdims=True))[None, None])[0, 0]
    np.testing.assert_allclose(innovations @ innovations.T, np.eye(18), atol=1e-8)


@pytest.mark.parametrize("name", [*CATALOGUE, *OPTIONS])
@pytest.mark.many_cases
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
    "name",
    ["common_shock", "two_correlations", "logistic_two_sex", "arima_correlated", "trend_window", "nested_priors"],
)
def test_a_new_anchor_keeps_the_point(name):
    model, data = case(name)
    posterior = Posterior(model._joint(data))
    point = nearby(posterior, posterior.start(), 1)[0]
    before = posterior.values(NUMPY, point)[0]
    after = posterior.values(NUMPY, posterior.adapt(point))[0]
    for variable in posterior.joint.structure.factors:
        np.testing.assert_allclose(after[variable.name], before[variable.name], atol=1e-8)


def test_paths_given_a_well_known_shock_keep_the_density():
    assert_same_density(bm.model("cae1"), many_populations(9), adapted=True)


@given(st.integers(0, 2), st.integers(0, 2**32))
def test_products_of_innovations_are_exact_for_an_autoregression(order, seed):
    model = bm.model("lee_carter", processes={"kappa": f"arima({order},1,0)"})
    (path,), rng = model._structure(panel(1)).paths.values(), np.random.default_rng(seed)
    values, rows = {"kappa_rho": rng.uniform(-0.95, 0.95, (1, 2, 1, max(order, 1)))}, rng.normal(size=(2, 4, 9))
    first, second = (path.process.innovations(NUMPY, values, one[None, None]) for one in rows)
    found = path.process.innovation_products(NUMPY, values, *rows)
    np.testing.assert_allclose(*np.broadcast_arrays(found, np.sum(first * second, axis=-1)[:, :, None]), atol=1e-12)

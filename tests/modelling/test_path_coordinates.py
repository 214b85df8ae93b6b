"""Linear paths along waves: standard normal under any hyperparameters, and with the series kept apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.coordinates.path_waves import wave_columns
from bayesmort.inference.posterior import Posterior
from tests.cases import CATALOGUE, OPTIONS, case, denmark, nearby, panel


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


@pytest.mark.parametrize("lacked", [slice(-3, None), slice(3)], ids=["ends sooner", "starts later"])
def test_each_year_that_a_series_lacks_gets_a_wave_that_it_does_not_see(lacked):
    data = panel(3, years=14)
    kept = ~((data.deaths.population == "P0") & data.deaths.year.isin(data.deaths.year[lacked]))
    structure = bm.model("cae1")._structure(bm.MortalityData(data.deaths.where(kept), data.exposure.where(kept)))
    (path,), weights = structure.paths.values(), structure.grid.deaths.sum(axis=2)
    waves = wave_columns(path, weights, {})[3:]
    assert np.sum(np.ptp(waves[:, weights[0, 0] > 0], axis=1) < 1e-4) == 3


def test_closely_correlated_paths_with_unlike_memories_stay_about_standard_normal(monkeypatch):
    def stiffest():
        posterior = Posterior(bm.model("logistic_two_sex")._joint(panel(1, years=20)))
        point = posterior.start()
        for name, at in posterior._positions.items():
            if name.endswith("sigma"):
                point[at] -= 4
            elif name.endswith("rho"):
                point[at] = 3 if name.startswith("kappa1") else -1
            elif "corr" in name:
                point[at] = 5
        return np.linalg.eigvalsh(path_curvature(posterior, point)).max()

    echoed = stiffest()
    monkeypatch.setattr("bayesmort.inference.coordinates.path_coordinates.partners_of", lambda *given: [])
    assert echoed < 4 and stiffest() > 2 * echoed


@pytest.mark.parametrize("tilt", [-1, 1])
def test_a_smooth_trends_waves_follow_its_tilt_over_age(tilt):
    posterior = Posterior(bm.model("smooth_trend")._joint(denmark(1993, (50, 89))))
    point, places = posterior.start(), posterior._positions[next(iter(posterior._trends))][..., 1:].ravel()
    program, moves = record(posterior.log_density, len(point)), 1e-4 * np.eye(len(point))[places]

    def curvatures():
        return np.diag((program(point - moves)[1] - program(point + moves)[1])[:, places]) / 2e-4

    before = curvatures()
    point[posterior._positions["kappa_tilt"]] += tilt
    assert np.abs(np.log(curvatures() / before)).max() < 0.2


def test_the_waves_of_a_path_with_a_long_memory_have_orthonormal_innovations():
    model = bm.model("lee_carter", processes={"kappa": "arima(1,1,0)"})
    (path,), hypers = model._structure(panel(1, years=20)).paths.values(), {"kappa_rho": np.full((1, 2, 1, 1), 0.9)}
    weights = np.broadcast_to(np.geomspace(1, 100, 20), (1, 2, 20))
    steps = np.diff(wave_columns(path, weights, hypers)[3:])
    innovations = path.process.innovations(NUMPY, hypers, (steps - steps.mean(axis=1, keepdims=True))[None, None])[0, 0]
    np.testing.assert_allclose(innovations @ innovations.T, np.eye(18), atol=1e-8)


@pytest.mark.parametrize("orders", ["0,1,0", "1,1,0", "2,1,1", "0,1,1"])
def test_increments_come_back_from_their_innovations(orders):
    model = bm.model("lee_carter", processes={"kappa": f"arima({orders})"})
    (path,), rng = model._structure(panel(1)).paths.values(), np.random.default_rng(0)
    values = {
        "kappa_rho": rng.uniform(-0.9, 0.9, (1, 2, 1, max(int(orders[0]), 1))),
        "kappa_theta": rng.uniform(-0.9, 0.9, (1, 2, 1, 1)),
    }
    increments = rng.normal(size=(1, 2, 3, 9))
    innovations = path.process.innovations(NUMPY, values, increments)
    np.testing.assert_allclose(path.process.from_innovations(NUMPY, values, innovations), increments, atol=1e-12)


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

import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayesmort import BayesmortError
from bayesmort.inference.scores.loo import loo, relative_efficiency


def in_blocks(log_likelihood, size, r_eff=1.0):
    by_cell = log_likelihood.reshape(-1, log_likelihood.shape[-1]).T
    blocks = (by_cell[start : start + size] for start in range(0, len(by_cell), size))
    return loo(blocks, {"cell": np.arange(len(by_cell))}, by_cell.shape[1], r_eff)


@pytest.mark.parametrize(("chains", "draws", "size"), [(4, 500, 7), (1, 100, 1), (2, 60, 100)])
def test_blocks_equal_arviz_on_the_whole(chains, draws, size):
    rng = np.random.default_rng(0)
    mean = rng.normal(size=(chains, draws + 2, 40))
    mean = (mean[:, 2:] + mean[:, 1:-1] + mean[:, :-2]) / np.sqrt(3)
    # From cells that hardly move the posterior to cells that rule it.
    values = stats.norm.logpdf(rng.normal(size=40), mean * np.geomspace(0.01, 4, 40))
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"mean": (("chain", "draw", "at"), mean)}),
            "log_likelihood": xr.Dataset({"y": (("chain", "draw", "cell"), values)}),
        }
    )
    with warnings.catch_warnings(action="ignore"):
        expected = az.loo(tree, pointwise=True)
    ours = in_blocks(values, size, relative_efficiency(tree["posterior"].to_dataset()))

    assert expected.pareto_k.min() < 0.3 and expected.pareto_k.max() > 1
    np.testing.assert_allclose(ours.elpd_i, expected.elpd_i, rtol=1e-9)
    np.testing.assert_allclose(ours.pareto_k, expected.pareto_k, atol=1e-8)
    for field in ["elpd", "se", "p", "n_samples", "n_data_points", "good_k", "warning", "scale", "kind"]:
        assert ours[field] == pytest.approx(expected[field])
    assert az.compare({"ours": ours, "theirs": expected}, round_to="none").elpd_diff.abs().max() < 1e-6


def test_matches_exact_leave_one_out_of_a_normal_mean():
    rng = np.random.default_rng(1)
    y = rng.normal(size=30)
    mean = rng.normal(y.mean(), 1 / np.sqrt(30), (20_000, 1))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    np.testing.assert_allclose(in_blocks(stats.norm.logpdf(y, mean), 8).elpd_i, exact, atol=0.01)


def test_degenerate_cells_do_not_spoil_their_neighbours():
    values = -(np.random.default_rng(2).normal(size=(400, 4)) ** 2) / 20
    alone = in_blocks(values[:, :1], 1)
    values[:, 1] = -3.0
    values[0, 2] = -np.inf
    values[0, 3] = -5000.0
    result = in_blocks(values, 4)
    assert result.elpd_i[0] == alone.elpd_i[0]
    assert result.elpd_i[1] == pytest.approx(-3.0)
    assert result.elpd_i[2] == -np.inf
    assert result.elpd_i[3] == pytest.approx(-5000 + np.log(400))
    assert (result.pareto_k[2:] > 1).all() and result.warning


def test_too_few_draws_are_refused():
    with pytest.raises(BayesmortError, match="at least 25 draws"):
        in_blocks(np.random.default_rng(0).normal(size=(20, 3)), 3)

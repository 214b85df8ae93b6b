"""The skewed marginals of the Laplace approximation, against closed forms and against NUTS."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference.sampler.marginals import Marginals
from bayesmort.inference.sampler.target import Blocks
from tests.cases import short_fit


@pytest.mark.parametrize(("shape", "sign"), [(3.0, 1), (12.0, 1), (5.0, -1)])
def test_the_log_of_a_gamma_gets_its_own_quantiles(shape, sign):
    spread = shape**-0.5

    def gradients(white):
        """Of two standard effects, and of the log of a gamma variable, whitened at its mode."""
        return np.column_stack([-white[:, :2], sign * shape * spread * (1 - np.exp(sign * spread * white[:, 2]))])

    marginals = Marginals(gradients, np.zeros(3), Blocks(2, 0, 0, 1), np.array([spread]), np.random.default_rng(0))
    chances = np.array([0.025, 0.5, 0.975, 0.995])
    white = np.tile(sign * stats.norm.ppf(chances)[:, None], 3)
    moved = marginals(white)
    np.testing.assert_allclose(sign * moved[:, 2], np.log(stats.gamma(shape).ppf(chances) / shape) / spread, atol=0.08)
    np.testing.assert_array_equal(moved[:, :2], white[:, :2])


def test_a_small_populations_volatility_has_the_upper_tail_of_nuts():
    nation = bm.datasets.denmark().sel(sex="female", age=slice(70, 89), year=slice(1998, None))
    deaths = np.random.default_rng(1).poisson(nation.deaths / 25)
    data = bm.MortalityData(nation.deaths.copy(data=deaths.astype(float)), nation.exposure / 25)
    laplace, nuts = (
        short_fit(bm.model("lee_carter"), data, method=method, draws=3000).parameters["kappa_sigma"].quantile(0.99)
        for method in ("laplace", "nuts")
    )
    assert float(laplace) == pytest.approx(float(nuts), rel=0.15)

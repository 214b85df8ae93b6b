"""Signs that a model does not suit its data, however well it was estimated."""

import numpy as np

from bayesmort.forecast.estimate import Estimate

_OVERDISPERSED, _DRAWS_FOR_A_VARIANCE = 1.5, 50


def overdispersion(fit: Estimate) -> tuple[float, list[str]]:
    """Pearson's statistic for each degree of freedom, and advice if it is high."""
    structure, grid, rates, noise = fit.structure, fit.structure.grid, fit.mean_rates, fit.typical_noise
    mean = grid.exposure * rates
    # Pearson's statistic is erratic where less than a death is expected.
    cells = grid.mask & (mean >= 1)
    variance = noise.variance(grid.exposure, rates)
    freedom = max(cells.sum() - _leverages(fit, variance)[cells].sum(), cells.sum() / 2, 1)
    least, most = grid.bounds or (grid.deaths, grid.deaths)
    squares = noise.mean_between(lambda deaths: (deaths - mean) ** 2, least, most, grid.exposure, rates)
    ratio = float(np.sum(squares[cells] / variance[cells]) / freedom)
    if structure.spec.family.priors or ratio < max(_OVERDISPERSED, 1 + 5 * np.sqrt(2 / freedom)):
        return ratio, []
    return ratio, [
        f"The deaths are overdispersed: they vary {ratio:.1f} times as much about the fit as the "
        f"{structure.spec.likelihood} likelihood allows, so intervals are too narrow and LOO favours complex models. "
        "Use likelihood='negative_binomial', as a Bayesian fit does by default."
    ]


def _leverages(fit: Estimate, variance: np.ndarray) -> np.ndarray:
    """What each cell spends of a degree of freedom. Under priors that shrink, the parameters' number is far more."""
    structure, grid, count = fit.structure, fit.structure.grid, int(np.prod(fit.sizes))
    if count == 1:
        # A path has no parameters in the years before its process begins.
        sampled = {path.name: path.raw for path in structure.paths.values()}
        return grid.mask * sum(sampled.get(factor.name, factor).size for factor in structure.factors) / grid.mask.sum()
    draws, spread = np.arange(0, count, -(-count // _DRAWS_FOR_A_VARIANCE)), np.empty(variance.shape)
    for series in np.ndindex(spread.shape[:2]):
        spread[series] = structure.rates(fit.fitted.predictor(draws, *series)).var(axis=0, ddof=1)
    return np.divide(grid.weights * grid.exposure**2 * spread, variance, out=spread, where=variance > 0)

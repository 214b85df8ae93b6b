"""Signs that a model does not suit its data, however well it was estimated."""

import numpy as np

from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.structure.predictor import Structure

_OVERDISPERSED = 1.5


def overdispersion(structure: Structure, rates: np.ndarray, noise: Noise) -> tuple[float, list[str]]:
    """Pearson's statistic for each degree of freedom, and advice if it is high."""
    grid = structure.grid
    mean = grid.exposure * rates
    # Pearson's statistic is erratic where less than a death is expected.
    cells = grid.mask & (mean >= 1)
    variance = noise.variance(grid.exposure, rates)
    # A path has no parameters in the years before its process begins.
    sampled = {path.name: path.raw for path in structure.paths.values()}
    spent = sum(sampled.get(factor.name, factor).size for factor in structure.factors) * cells.sum() / grid.mask.sum()
    freedom = max(cells.sum() - spent, cells.sum() / 2, 1)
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

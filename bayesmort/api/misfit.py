"""Signs that a model does not suit its data, however well it was estimated."""

import numpy as np

from bayesmort._dimensions import runs
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.struck import struck_years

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
    ratio = float(np.sum((grid.deaths - mean)[cells] ** 2 / variance[cells]) / freedom)
    if structure.spec.family.priors or ratio < max(_OVERDISPERSED, 1 + 5 * np.sqrt(2 / freedom)):
        return ratio, []
    return ratio, [
        f"The deaths are overdispersed: they vary {ratio:.1f} times as much about the fit as the "
        f"{structure.spec.likelihood} likelihood allows, so intervals are too narrow and LOO favours complex models. "
        "Use likelihood='negative_binomial', as a Bayesian fit does by default."
    ]


def untreated_shocks(structure: Structure) -> list[str]:
    """Advice if the options that were named leave in the trend some years that stand far above it."""
    grid, spec = structure.grid, structure.spec
    found = struck_years(grid, structure.shock_years, spec.pandemic)
    if not (years := sorted(set().union(*found.values()))):
        return []
    who = ", ".join(list(found)[:3]) + (f" and {len(found) - 3} more" if len(found) > 3 else "")
    return [
        f"Mortality in {runs(years)} jumps far above the trend ({who}), and the model's options leave it there. If it "
        "is a passing shock, it will distort the drift, the volatility and the jump-off. A fit treats such years "
        "unless it is given textbook=, pandemic= or shocks=."
    ]

"""Years that count only in part.

Weighting a year's likelihood would do next to nothing: a quarter of a nation's deaths still fixes that year's rates.
So the year gets a passing shock, of the size at which about the weight's share of its surprise reaches the trend. A
surprise of variance V, seen through noise of variance V (1/w - 1), moves a forecast w times as far as if seen clearly.
"""

import numpy as np

from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec

_RECENT_STEPS, _LEAST_SURPRISE = 40, 0.005


def shock_spreads(spec: Spec, grid: Grid, shock_years: np.ndarray, passing: np.ndarray) -> np.ndarray:
    """(population, sex, shock year, 1) prior standard deviations; NaN for a year that is wholly a shock."""
    weights = np.array([dict(spec.year_weights).get(year, np.nan) for year in shock_years.tolist()])
    usual = grid.deaths.sum(axis=-1) / np.maximum(grid.exposure.sum(axis=-1), 1e-300)
    actual, expected = grid.deaths.sum(axis=2), (usual[..., None] * grid.exposure).sum(axis=2)
    steps = np.ma.log(np.ma.masked_where(passing | (actual == 0), actual) / expected)
    steps = np.ma.diff(steps)[..., -_RECENT_STEPS:]
    surprise = np.maximum(steps.std(axis=-1).filled(0), _LEAST_SURPRISE)
    # Series that move together see a surprise together, and their independent noises would average out.
    scores = ((steps - steps.mean(axis=-1, keepdims=True)) / surprise[..., None]).filled(0).reshape(surprise.size, -1)
    together = max(scores.sum(axis=0).var() / surprise.size, 1) if spec.joint else 1
    return surprise[..., None, None] * np.sqrt(together * (1 / weights - 1))[:, None]

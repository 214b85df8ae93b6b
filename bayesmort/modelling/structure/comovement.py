"""Populations that a model fits apart still move together: their futures are as correlated as their pasts were."""

import numpy as np

from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec

# Changes over so many years, in bands of so many ages, are those that decide a forecast and that chance hides least.
_YEARS, _AGES = 10, 20
# That of a nation's regions, for populations whose records cannot tell.
_USUAL_CORRELATION = 0.75


def asked_apart(spec: Spec) -> bool:
    """Whether `correlate=[]` has asked for independent populations."""
    tables = spec.tables()["terms"].values()
    return not _has_common_factor(spec) and any(table.get("period", {}).get("correlate") == [] for table in tables)


def own_trends(spec: Spec) -> list[str]:
    """The terms whose time factor is a population's own trend, with innovations that the model ties to no other's.

    A deviation from a factor that the populations share is not, unless it is a whole trend on splines in age.
    """
    own = [term for term in spec.terms if "population" in term.time.by and "series" not in term.time.correlate]
    return [term.name for term in own if term.age.shape == "splines" or not _has_common_factor(spec)]


def _has_common_factor(spec: Spec) -> bool:
    return any("population" not in term.time.by for term in spec.periods)


def past_correlation(grid: Grid, passing: np.ndarray) -> float:
    """The mean correlation of the populations' past changes in log rate, net of chance. Each weighs by its deaths."""
    seen = grid.mask.any(axis=(0, 1, 2)) & ~passing
    years, deaths, exposure = grid.years[seen], grid.deaths[..., seen], grid.exposure[..., seen]
    bands = 1.0 * (np.unique(grid.ages // _AGES)[:, None] == grid.ages // _AGES)
    usual = np.ma.divide(deaths.sum(axis=3), exposure.sum(axis=3)).filled(0)[..., None]
    actual, expected = bands @ deaths + 0.5, np.ma.masked_equal(bands @ (usual * exposure), 0) + 0.5
    lag = max(min(np.sum(years - years[0] < _YEARS), years.size // 2), 1)
    logs, elapsed = np.ma.log(actual / expected), years[lag:] - years[:-lag]
    # Each band counts by the precision of all the populations' deaths in it.
    scale = np.sqrt(actual.sum(axis=(0, 3), keepdims=True)) / elapsed
    changes = (scale * (logs[..., lag:] - logs[..., :-lag])).anom(axis=3)
    chance = scale**2 * (1 / expected[..., lag:] + 1 / expected[..., :-lag])
    spreads = np.sqrt(np.maximum((changes**2 - chance).mean(axis=(1, 2, 3), keepdims=True), 0)) + 0 * changes
    weights = deaths.sum(axis=(1, 2, 3), keepdims=True)
    found, most = (_over_pairs((weights * one).filled(0)) for one in (changes, spreads))
    return float(np.clip(found / most, 0, 1)) if most > 0 else _USUAL_CORRELATION


def _over_pairs(values: np.ndarray) -> float:
    """The sum of the products of different populations' values."""
    return float(np.sum(values.sum(axis=0) ** 2 - np.sum(values**2, axis=0)))

"""Caveats on a point estimate that has converged."""

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.objectives import observed_predictor
from bayesmort.inference.point.support import free_at_each_age, listed
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

# An age's own trend is noise below this many deaths, or beyond this standard error of its yearly change in log rate.
_FEWEST_DEATHS, _LARGEST_TREND_ERROR = 10, 0.1
_PLAUSIBLE_RATES = (1e-8, 20.0)
# Terms cancel when one moves this many times as much as their sum.
CANCELLING = 2.5


def without_logarithm(structure: Structure, method: str, left_out: bool) -> list[str]:
    """What least squares does with the cells whose rate has no logarithm or logit."""
    grid, notes = structure.grid, []
    empty = grid.mask & (grid.deaths == 0)
    too_high = grid.mask & ~empty & ~np.isfinite(observed_predictor(structure))
    rule = "leaves them out" if left_out else "counts half a death in each"
    for cells, what, done in ((empty, "no deaths", rule), (too_high, "a rate of 1 or more", "leaves them out")):
        if cells.any():
            notes.append(
                f"{cells.sum():,} of {grid.mask.sum():,} cells have {what}, and so no {structure.spec.link.name} "
                f"rate (at the ages {listed(grid, cells.any(axis=-1), grid.ages)}). method={method!r} {done}, which "
                "biases the rates at those ages; method='mle' takes them as they are."
            )
    return notes


def unreliable_ages(structure: Structure, values: Values) -> list[str]:
    grid = structure.grid
    rates = np.broadcast_to(structure.rates(structure.fitted_predictor(NUMPY, values)), grid.mask.shape)
    doubtful = ((rates < _PLAUSIBLE_RATES[0]) | (rates > _PLAUSIBLE_RATES[1])).any(axis=-1)
    for term in free_at_each_age(structure):
        if term.is_period or term.is_regressor:
            deaths = grid.pooled(grid.deaths, term.age.by)
            total = deaths.sum(axis=-1)
            centred = grid.years - (deaths @ grid.years / np.maximum(total, 1e-300))[..., None]
            information = np.sum(deaths * centred**2, axis=-1)
            noisy = (total > 0) & ((total < _FEWEST_DEATHS) | (information < _LARGEST_TREND_ERROR**-2))
            doubtful |= grid.gathered(noisy[:, :, None], term.age.by)[:, :, 0]
    if not doubtful.any():
        return []
    return [
        f"Some ages have so few deaths that their trend is mostly noise ({listed(grid, doubtful, grid.ages)}), and "
        "their fitted and forecast rates can be absurd. Leave them out, group them, or use smooth=True or "
        "method='nuts'."
    ]


def movements(structure: Structure, values: Values) -> tuple[np.ndarray, dict[Term, np.ndarray]]:
    """By series, how far the predictor moves over the years, and each term that has a time factor."""
    grid = structure.grid
    weights = grid.deaths / np.maximum(grid.deaths.sum(axis=-1, keepdims=True), 1e-300)

    def movement(surface: np.ndarray) -> np.ndarray:
        centred = surface - np.sum(weights * surface, axis=-1, keepdims=True)
        return np.sqrt(np.sum(grid.deaths * centred**2, axis=(2, 3)) / grid.deaths.sum(axis=(2, 3)))

    whole = movement(structure.fitted_predictor(NUMPY, values))
    if structure.spec.joint:
        # A series that hardly moves must undo the common trend, and rightly so.
        whole = np.maximum(whole, np.median(whole))
    moving = [term for term in structure.terms if term.is_index or term.is_regressor]
    return whole, {term: movement(structure.fitted_predictor(NUMPY, values, [term])) for term in moving}


def cancelling_terms(structure: Structure, values: Values) -> list[str]:
    """The likelihood sees only the terms' sum, but a forecast carries each on by itself."""
    grid, (whole, own) = structure.grid, movements(structure, values)
    large = {term.time.name or term.name: size > CANCELLING * whole for term, size in own.items()}
    names, flagged = [name for name in large if large[name].any()], np.any(list(large.values()), axis=0)
    if not names:
        return []
    series = ", ".join(np.array(grid.series_labels())[flagged.ravel()][:4])
    return [
        f"The terms in {' and '.join(names)} are far larger than the change in mortality, and cancel ({series}). The "
        "fitted rates are sound, but a forecast carries each term on by itself. Use method='nuts', or a simpler model."
    ]

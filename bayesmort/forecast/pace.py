"""In words, the pace that a fit expects in the long run, beside the pace that it has seen and its chance to stall."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.estimate import Estimate

_MOST_NAMED = 4


def pace_in_words(estimate: Estimate) -> dict[str, str]:
    """Nothing for a model without a long-run pace."""
    structure, values = estimate.structure, estimate.values
    if not estimate.is_bayesian or not structure.long_run_terms:
        return {}
    record, populations = structure.track_record, structure.grid.populations
    falls = -np.expm1(record.mean(NUMPY, structure.long_run_drift(values)))
    low, middle, high = np.quantile(falls.mean(axis=1), [0.025, 0.5, 0.975])
    seen = -np.expm1(-record.pace(NUMPY, structure.trend(values)))
    unless = ", unless the population stalls" * bool(structure.stalls)
    words = {
        "long-run pace": f"rates {record.which_ages} come to {'fall' if middle >= 0 else 'rise'} by {abs(middle):.1%} "
        f"a year (95%: a fall of {low:.1%} to {high:.1%}){unless}",
        "fitted pace": f"in {record.which_years} they {_each(seen, populations, _change)}",
    }
    if structure.stalls:
        chances = _each(ndtr(structure.stall_probits(values)), populations, "{:.0%}".format)
        words["chance to stall"] = f"{chances}, by that record and the gap to the frontier (stalls=False rules it out)"
    return words


def _change(fall: float) -> str:
    return f"{'fell' if fall >= 0 else 'rose'} by {abs(fall):.1%} a year"


def _each(draws: np.ndarray, populations: np.ndarray, words: Callable[[float], str]) -> str:
    means = draws.mean(axis=0).ravel()
    if len(means) == 1:
        return words(means[0])
    named = [f"{words(means[at])} in {populations[at]}" for at in np.argsort(means)]
    return ", ".join(named) if len(named) <= _MOST_NAMED else f"{named[0]} and {named[-1]}, with the others between"

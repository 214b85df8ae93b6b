"""Whether a fit has failed so badly that nothing may be valued on it.

The verdict is reached from the draws whenever a fit is made or opened, so it covers those of any release.
"""

import warnings
from dataclasses import replace

import numpy as np

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.continuation import Choices, Continuation
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.projection import Variation
from bayesmort.inference.point.caveats import CANCELLING, movements
from bayesmort.inference.point.support import supported
from bayesmort.inference.sampler.diagnostics import failures_of_run
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.common_trend import held_term, strayed_share
from bayesmort.modelling.structure.predictor import Structure

# All in log rate. Real neighbouring cohorts differ by a few tenths at most.
_COHORT_LEAP = 1.5
# A term that moves less than this cannot do much harm, however little mortality itself has changed.
_LARGE_TERM = 0.3
# How far a forecast may end from where any of the fitted paces would have taken it.
_HORIZON, _STRAY, _SPANS = 30, 0.5, (10, 20)
# Of the trend that the series share, in terms that fade.
_STRAYED_SHARE = 0.3
_PATHS, _DRAWS_FOR_A_MEDIAN = 100, 100


def judged(estimate: Estimate) -> Estimate:
    """The estimate, with any `failures` in its diagnostics."""
    found = estimate.record.diagnostics
    if found.failures or not (failures := tuple(of_draws(estimate) or _of_forecast(estimate))):
        return estimate
    return replace(estimate, record=replace(estimate.record, diagnostics=replace(found, failures=failures)))


def of_draws(estimate: Estimate) -> list[str]:
    """Failures that spoil the fitted rates too."""
    if not all(np.isfinite(estimate.values[factor.name]).all() for factor in estimate.structure.factors):
        return ["Some of its parameters are not finite. Try a simpler model, or tighter priors."]
    return failures_of_run(estimate.record.diagnostics, *estimate.sizes)


def _of_forecast(estimate: Estimate) -> list[str]:
    """Failures that leave the fitted rates sound: the likelihood sees only the terms' sum, but forecasts part them."""
    spec = estimate.structure.spec
    if estimate.is_bayesian and not spec.cohorts and spec.common_term is None:
        return []
    every = 1 + int(np.prod(estimate.sizes)) // _DRAWS_FOR_A_MEDIAN
    medians = {name: np.median(draws[::every], axis=0) for name, draws in estimate.values.items()}
    return _runaway_terms(estimate, medians) or _strayed_trend(estimate.structure, medians)


def _strayed_trend(structure: Structure, medians: Values) -> list[str]:
    if structure.spec.common_term is None or (share := strayed_share(structure, medians)) < _STRAYED_SHARE:
        return []
    held = "" if held_term(structure.spec) else "common='pooled', or "
    return [
        f"The deviations carry {share:.0%} of the trend that the series share. They fade in a forecast, which will so "
        f"misstate the trend. Use {held}method='two_step', or the model common_factor or frontier."
    ]


def _runaway_terms(estimate: Estimate, medians: Values) -> list[str]:
    structure, point, cohorts = estimate.structure, not estimate.is_bayesian, estimate.structure.spec.cohorts
    whole, own = movements(supported(structure) if point else structure, medians)
    # Priors and processes hold a posterior's period terms together.
    largest = np.max([0 * whole, *(size for term, size in own.items() if point or term.by_cohort)], axis=0)
    cancelling = largest > CANCELLING * whole
    mend = "method='nuts', " if point else "" if structure.spec.family.priors else "likelihood='negative_binomial', "
    mend = f"Try {mend}other ages or years, or a {'model with no cohort term' if cohorts else 'simpler model'}."
    # Trends that cancel, such as a covariate's and a period term's, go on doing so. Their forecast is judged below.
    lasting = not cohorts and not any(term.stationary for term in structure.spec.periods)
    if not lasting and (runaway := cancelling & (largest > _LARGE_TERM)).any():
        times = np.max(largest[runaway] / whole[runaway])
        return [
            f"The terms of {_named(structure, runaway)} have run away: one moves {times:.1f} times as much as "
            f"mortality does. Another cancels it in the fitted years, but not in a forecast. {mend}"
        ]
    if cohorts and (leaps := _leaps(structure, medians)).max() > _COHORT_LEAP:
        return [
            f"The cohort effect of {_named(structure, leaps > _COHORT_LEAP)} leaps by {leaps.max():.1f} in log rate "
            f"from one year to the next. Another term cancels that in the fitted years, but not in a forecast. {mend}"
        ]
    # A model that catches up with other countries is meant to leave its own past.
    suspect = point and not structure.catching_up and (cohorts or cancelling.any())
    if suspect and (strays := np.abs(_strays(estimate, medians))).max() > _STRAY:
        return [
            f"The forecast of {_named(structure, strays > _STRAY)} runs away: in {_HORIZON} years its rates are a "
            f"factor of {np.exp(strays.max()):.1f} from where any of the fitted trends leads. {mend}"
        ]
    return []


def _leaps(structure: Structure, values: Values) -> np.ndarray:
    """By series, the largest part of a cohort effect's step between years that another term takes back."""
    grid = structure.grid
    effect = structure.fitted_predictor(NUMPY, values, structure.spec.cohorts)
    # A corner cohort with a death or none has a wild estimate, which a forecast does not use.
    seen = grid.mask & (grid.deaths >= 1)
    uncancelled = np.abs(np.diff(structure.fitted_predictor(NUMPY, values)))
    return ((np.abs(np.diff(effect)) - uncancelled) * (seen[..., 1:] & seen[..., :-1])).max(axis=(2, 3), initial=0)


def _strays(estimate: Estimate, values: Values) -> np.ndarray:
    """By series, how far the median forecast's change in log rate lies outside those at the fitted paces."""
    structure, grid = estimate.structure, estimate.structure.grid
    try:
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning), np.errstate(all="ignore"):
            future = (
                Continuation(estimate, Choices(seed=0, paths=_PATHS))
                .varied(Variation(shocks=False))
                .future_rates(_HORIZON + 1)
            )
            ends = np.log(np.median(computed(future.isel(year=[0, -1])).values, axis=(0, 1)))
    except BayesmortError:
        # It cannot be forecast at all, and will say why when it is asked to be.
        return np.zeros(grid.deaths.shape[:2])
    fitted = np.broadcast_to(np.log(structure.rates(structure.fitted_predictor(NUMPY, values))), grid.deaths.shape)
    strays = np.zeros(grid.deaths.shape[:2])
    for series in np.ndindex(strays.shape):
        usable = grid.mask[series].any(axis=0) & ~structure.passing
        years, weights = grid.years[usable], grid.deaths[series][:, usable][:, -_SPANS[0] :].sum(axis=1)
        if years.size < 2 or not weights.any():
            continue
        level = np.average(fitted[series][:, usable], axis=0, weights=weights)
        spans: list[slice | np.ndarray] = [np.s_[-span:] for span in (*_SPANS, years.size)]
        if structure.trend_window is not None:
            spans.append(np.isin(years, grid.years[1:][structure.trend_window > 0]))
        paces = [np.polyfit(years[span], level[span], 1)[0] for span in spans if years[span].size > 1]
        change = np.average(np.diff(ends[series])[weights > 0, 0], weights=weights[weights > 0])
        strays[series] = change - np.clip(change, _HORIZON * min(paces), _HORIZON * max(paces))
    return np.nan_to_num(strays, nan=np.inf)


def _named(structure: Structure, series: np.ndarray) -> str:
    return listed(np.array(structure.grid.series_labels())[series.ravel()].tolist())

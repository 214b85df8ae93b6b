"""Signs that a model does not suit its data, however well it was estimated."""

import json

import numpy as np

from bayesmort.data.checks import runs
from bayesmort.demography.shocks import shock_years
from bayesmort.families.noise import Noise
from bayesmort.parameters.variables import Values
from bayesmort.spec.schema import Spec
from bayesmort.structure.common_trend import held_term, strayed_share
from bayesmort.structure.predictor import Structure

_OVERDISPERSED, _STRAYED = 1.5, 0.3
# In log rate. Real neighbouring cohorts differ by a few tenths at most.
_COHORT_LEAP = 1.5
# A median copies its draws, and all of them can be gigabytes.
_DRAWS_FOR_A_LEAP = 100
_COVID, _ENOUGH_YEARS = range(2020, 2025), 25


def overdispersion(structure: Structure, rates: np.ndarray, noise: Noise) -> tuple[float, list[str]]:
    """Pearson's statistic for each degree of freedom, and advice if it is high."""
    grid = structure.grid
    mean = grid.exposure * rates
    # Pearson's statistic is erratic where less than a death is expected.
    cells = grid.mask & (mean >= 1)
    variance = noise.variance(grid.exposure, rates)
    spent = sum(variable.size for variable in structure.factors) * cells.sum() / grid.mask.sum()
    freedom = max(cells.sum() - spent, cells.sum() / 2, 1)
    ratio = float(np.sum((grid.deaths - mean)[cells] ** 2 / variance[cells]) / freedom)
    if structure.spec.family.priors or ratio < max(_OVERDISPERSED, 1 + 5 * np.sqrt(2 / freedom)):
        return ratio, []
    return ratio, [
        f"The deaths are overdispersed: they vary {ratio:.1f} times as much about the fit as the "
        f"{structure.spec.likelihood} likelihood allows, so intervals are too narrow and LOO favours complex models. "
        "Use likelihood='negative_binomial'."
    ]


def strayed_trend(structure: Structure, draws: Values) -> list[str]:
    """Advice if the stationary terms carry much of the common trend."""
    if structure.spec.common_term is None:
        return []
    medians = {factor.name: np.median(draws[factor.name], axis=0) for factor in structure.factors}
    share = strayed_share(structure, medians)
    if share < _STRAYED:
        return []
    held = "" if held_term(structure.spec) else "common='pooled', or "
    return [
        f"The deviations carry {share:.0%} of the trend that the series share. They fade in a forecast, which will so "
        f"misstate the trend. Use {held}method='two_step', or the model common_factor or frontier."
    ]


def runaway_cohorts(structure: Structure, draws: Values) -> list[str]:
    """Advice if a cohort term leaps between neighbouring years, as it can only do by cancelling another term."""
    grid, terms = structure.grid, [term for term in structure.terms if term.kind == "cohort"]
    if not terms:
        return []
    every = 1 + len(draws[structure.factors[0].name]) // _DRAWS_FOR_A_LEAP
    medians = {factor.name: np.median(draws[factor.name][::every], axis=0) for factor in structure.factors}
    effect = sum(structure.cohort_effect(term, medians, structure.fitted_times(medians), grid.years) for term in terms)
    leaps = np.abs(np.diff(effect)) * (grid.mask[..., 1:] & grid.mask[..., :-1])
    if not leaps.max() > _COHORT_LEAP:
        return []
    label = grid.series_labels()[int(leaps.max(axis=(2, 3)).argmax())]
    blurred = "" if structure.spec.family.priors else "likelihood='negative_binomial', "
    return [
        f"The cohort effect of {label} leaps by {leaps.max():.1f} in log rate from one year to the next. Another term "
        f"cancels that in the fitted years, but will not in a forecast, so do not use one. Try {blurred}series that "
        "are more alike, or a model with no cohort term."
    ]


def untreated_shocks(structure: Structure, bayesian: bool) -> list[str]:
    """Advice if some years stand far above a series' trend, judged on the data alone."""
    grid, spec = structure.grid, structure.spec
    treated = np.isin(grid.years, structure.shock_years) | (grid.years >= (spec.pandemic or np.inf))
    struck: dict[str, None] = {}
    years: set[int] = set()
    # One shock can hide another, so look again without it: the advice, once followed, must leave nothing to find.
    while True:
        usable, known = ~treated & ~np.isin(grid.years, list(years)), len(years)
        for label, series in zip(grid.series_labels(), np.ndindex(grid.deaths.shape[:2]), strict=True):
            counts = grid.deaths[series][:, usable], grid.exposure[series][:, usable]
            if found := shock_years(*counts, grid.ages, grid.years[usable]):
                struck[label] = None
                years |= found
        if len(years) == known:
            break
    if not years:
        return []
    who = ", ".join(list(struck)[:3]) + (f" and {len(struck) - 3} more" if len(struck) > 3 else "")
    return [
        f"Mortality in {runs(sorted(years))} jumps far above the trend ({who}). If that is a passing shock, it will "
        f"distort the drift, the volatility and the jump-off. {_shock_advice(structure, years, bayesian)}"
    ]


def _shock_advice(structure: Structure, years: set[int], bayesian: bool) -> str:
    spec, last = structure.spec, structure.grid.years[-1]
    apart = f"shocks={sorted(years | set(spec.shocks))} to estimate it apart"
    left_out = f"exclude_years={sorted(years | set(spec.exclude_years) - _weighted(spec))} to leave it out"
    if spec.pandemic is None and years & set(_COVID):
        earlier = sorted({year for year in years if year < _COVID[0]} | set(spec.shocks))
        fading = f"pandemic={_COVID[0]}" + f" and shocks={earlier}" * (min(years) < _COVID[0])
        method = "" if bayesian else ", with method='laplace' or 'nuts',"
        return f"Give the model {fading}{method} for an excess that fades; or {apart}, or {left_out}."
    later = f" Or fit from {max(years) + 1} on." * bool(last - max(years) >= _ENOUGH_YEARS)
    return f"Give the model {apart}, or {left_out}.{later}"


def _weighted(spec: Spec) -> set[int]:
    """The years of `year_weights`, which no other option may name again."""
    return set(map(int, json.loads(spec.document).get("year_weights", {})))

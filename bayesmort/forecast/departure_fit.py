"""Estimate a fit's departures on the layer of ratios, given each draw of its structure.

Three things make a classical forecast miss, and each has its mend here. It starts from the structure's level and not
the data's: so the misfit is fitted. It goes on at the structure's pace, whatever that of the last years was: so the gap
between the two is carried on, and fades. Its fan allows for a few shocks only: so the departures add what it lacks of
the errors that real forecasts have made.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesmort import _threads
from bayesmort._dimensions import SERIES_DIMS
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.departures import DepartureProcess, Departures
from bayesmort.forecast.estimate import DEPARTURES, Estimate
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.inference.ratios.draws import Draws
from bayesmort.inference.ratios.posterior import approximate
from bayesmort.inference.ratios.terms import Layer, RatioTerm, Surface, recent_knots
from bayesmort.modelling.factors.shapes import splines
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.structure.comovement import population_correlation
from bayesmort.modelling.structure.future import draw_future, stream
from bayesmort.modelling.structure.predictor import Structure

# By age, the standard deviation of real forecasts' errors in log rate after so many years.
_YEARS_AHEAD, _ERROR_AGES, _ERRORS = 10, (20, 50, 60, 75, 90, 105), (0.23, 0.17, 0.14, 0.103, 0.076, 0.07)
# Those of a model with a cohort term are this share of them.
_WITH_COHORTS = 0.9
_USUAL_AGE = 75
# However wide the structure's fan is, the departures keep this share of their own variance, and of their past's.
_LEAST_SHARE, _SHARE_OF_PAST, _PAST_YEARS = 0.05, 0.25, 30
_COHERENT_PERSISTENCE, _EXCESS_PERSISTENCE = 0.98, 0.7
# Knots of the splines are even in this power of age, and about this far apart on that scale.
_POWER, _SPACING, _MOST_SPLINES = 0.7, 1.5, 11
_PASSING_SCALE, _NOISE_YEARS, _DRAWS_FOR_A_MEAN = 0.3, 10, 400
_CELLS_AT_ONCE = 200_000


class _Course(NamedTuple):
    """Of a structure's forecast, by (population, sex, age, year).

    Attributes
    ----------
    gap
        By how much its fitted trend lies above the line that the forecast sets out on, drawn back in time.
    lacking
        The variance that its fan lacks after `_YEARS_AHEAD`, with one year.
    """

    gap: np.ndarray
    lacking: np.ndarray


def with_departures(estimate: Estimate, like: Departures | None = None) -> Estimate:
    """The estimate with its departures, if its model has them.

    A structure that has no forecast of its own takes its future's spread from the departures that it is `like`.
    """
    structure = estimate.structure
    # The user's view is of the structure's own future rates, which departures would move off it.
    viewed = estimate.record.settings.get("future_view") and "departures" in structure.spec.by_default
    if not structure.spec.departures or viewed or not np.isfinite(estimate.mean_rates).all():
        return estimate
    grid, process = structure.grid, _process(structure)
    usable = grid.mask.any(axis=2) & ~structure.passing
    basis, knots = _splines(grid), recent_knots(grid.years, usable.any(axis=(0, 1)))
    passing_years = grid.years[structure.passing & grid.mask.any(axis=(0, 1, 2))]
    last = np.max(np.where(usable, np.arange(grid.years.size), 0), axis=-1)
    course = _course(estimate, last) if like is None else _Course(np.zeros(grid.mask.shape), np.empty(0))

    layer = _layer(process, grid, basis, knots, passing_years)
    root = _sizes(grid, basis)[:, None] * process.over_splines(len(basis))
    shape = (*grid.mask.shape[:2], int(np.prod(estimate.sizes)), len(basis))
    lasting, passing = (np.empty((*shape, years.size), np.float32) for years in (knots, passing_years))
    pace, centre = np.empty((*shape[:2], len(basis), knots.size), np.float32), np.empty(grid.mask.shape)
    for population, (drawn, moved, mean) in enumerate(_by_population(estimate, layer, course.gap)):
        on_knots, in_passing = np.split(drawn, layer.edges[1:2], axis=-1)
        lasting[population] = root @ on_knots.reshape(lasting.shape[1:])
        passing[population] = root @ in_passing.reshape(passing.shape[1:])
        pace[population], centre[population] = root @ moved[..., : layer.edges[1]].reshape(pace.shape[1:]), mean

    # Where deaths are few, the smoothed gap lags behind the true one, which is nil in the last year.
    pace -= pace @ process.in_time(knots)(grid.years)[last][..., None]
    # For a series whose last years pass or are missing, the future of the departures has begun in the fitted years.
    begun = pace * (knots > grid.years[last][..., None, None])
    lasting += begun[:, :, None]
    passing -= (begun @ process.in_time(knots)(passing_years).T)[:, :, None]
    spread = like.spread if like else _spread(process, basis, knots, course.lacking, centre, usable)
    noise = _noise(estimate, centre, usable)
    found = Departures(process, grid.years, basis, knots, lasting, passing_years, passing, pace - begun, spread, noise)
    return replace(estimate, departures={DEPARTURES: found})


def _process(structure: Structure) -> DepartureProcess:
    spec, grid = structure.spec, structure.grid
    trending = [term for term in structure.terms if not (term.passes or term.is_level or term.by_cohort)]
    apart = {dim for term in trending if not (term.is_period and term.stationary) for dim in term.by}
    coherent = any(size > 1 and dim not in apart for dim, size in zip(SERIES_DIMS, grid.mask.shape, strict=False))
    fades = any(grid.years[-1] in term.passing_years for term in spec.terms) and grid.years[-1] not in spec.shocks
    return DepartureProcess(
        level_persistence=_COHERENT_PERSISTENCE if coherent else 1.0,
        excess_persistence=_EXCESS_PERSISTENCE * fades,
        sex_correlation=DepartureProcess().sex_correlation * (spec.joint or spec.pairs_sexes or spec.linear_link),
        population_correlation=population_correlation(structure),
    )


def _splines(grid: Grid) -> np.ndarray:
    """(spline, age). Infants and an open group do not move as the ages next to them do, so each has its own."""
    x = grid.midpoints
    infant, is_open = int(x.size > 1 and x[0] == 0), int(x.size > 2 and np.isinf(grid.widths[-1]))
    x = x[infant : x.size - is_open]
    count = int(np.clip(3 + np.ceil(np.ptp(x**_POWER) / _SPACING), 4, _MOST_SPLINES))
    return block_diag(np.eye(infant), splines(x, count, _POWER), np.eye(is_open))


def _errors(ages: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.interp(ages, _ERROR_AGES, _ERRORS))


def _over_ages(basis: np.ndarray, by_age: np.ndarray) -> np.ndarray:
    """Each spline's mean of what varies by age."""
    return by_age @ basis.T / np.maximum(basis.sum(axis=1), 1e-12)


def _sizes(grid: Grid, basis: np.ndarray) -> np.ndarray:
    """Of each spline's process: the young depart further than the old."""
    return _errors(np.maximum(_over_ages(basis, grid.midpoints), 0)) / _errors(_USUAL_AGE)


def _layer(
    process: DepartureProcess, grid: Grid, basis: np.ndarray, knots: np.ndarray, passing_years: np.ndarray
) -> Layer:
    """Of one population. Passing years have free parts of their own, and so tell nothing of the lasting one."""
    shapes = basis.T * _sizes(grid, basis) @ process.over_splines(len(basis))
    terms = process.terms(Surface("departure", lambda _: shapes, process.in_time(knots)), populations=1)
    if passing_years.size:
        passing = Surface("passing", lambda _: shapes, lambda years: 1.0 * (years[:, None] == passing_years))
        terms.append(RatioTerm(passing, lambda _: _PASSING_SCALE, terms[-1].grouping))
    priors = {"scale": prior("Fixed", value=1.0)}
    return Layer(terms, priors, (1, len(grid.sexes)), grid.midpoints, grid.years.astype(float))


def _by_population(
    estimate: Estimate, layer: Layer, gap: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The coefficients' draws, what they gain if the structure is lowered by `gap`, and the mean departure."""
    grid, spec = estimate.structure.grid, estimate.structure.spec
    # The structure's extra variation is mostly its misfit. The layer finds what is left of it.
    narrower = [one for one in FAMILIES.values() if one.overdispersed == spec.likelihood and spec.link in one.links]
    family, own = (narrower[0], {}) if narrower else (spec.family, estimate.typical_noise.parameters)
    mean = estimate.mean_predictor
    seeds = stream(estimate.record.seed, "departures").integers(2**32, size=len(grid.populations))
    for population, seed in enumerate(seeds.tolist()):
        at = slice(population, population + 1)
        observed = grid.observed[at]
        likelihood = CellLikelihood(observed, family, spec.link, {name: one[at] for name, one in own.items()})
        found = approximate(layer, likelihood, mean[at], seed)
        drawn = found.draw(partial(_given, estimate, population), seed)
        nothing, raised = Draws(np.zeros_like(drawn.coefficients[:, :, :1]), found.points), gap[at, :, None]
        moved = found.moved(nothing, raised.__getitem__, np.zeros_like(raised).__getitem__)
        yield drawn.coefficients[0], moved.coefficients[0], found.centre[0]


def _given(estimate: Estimate, population: int, series: tuple[int, int]) -> np.ndarray:
    """In single precision, and by batches that stay in the processor's cache."""
    draws = np.arange(np.prod(estimate.sizes))
    found = np.empty((draws.size, *estimate.mean_predictor.shape[2:]), np.float32)
    for batch in _threads.runs(draws.size, 1 + _CELLS_AT_ONCE // found[0].size):
        found[batch] = estimate.fitted.predictor(draws[batch], population, series[1])
    return found


def _course(estimate: Estimate, last: np.ndarray) -> _Course:
    """`last` is the position of each series' last usable year. Steps that the user has scheduled are no part of it."""
    structure, grid, count = estimate.structure, estimate.structure.grid, int(np.prod(estimate.sizes))
    values = {name: draws[:: -(-count // _DRAWS_FOR_A_MEAN)] for name, draws in estimate.values.items()}
    draws, years = np.arange(len(next(iter(values.values())))), grid.years[-1] + np.arange(1, _YEARS_AHEAD + 1)
    values |= draw_future(structure, values, _YEARS_AHEAD, estimate.record.seed)
    terms = [one for one in structure.terms if not one.passes and (one.name in structure.paths or not one.is_regressor)]
    times = structure.fitted_times(values)
    fitted = FactorRates(structure, values, {term.name: times[term.name] for term in terms}, grid.years)
    times = {term.name: term.future_time(NUMPY, structure, values, years) for term in terms}
    future = FactorRates(structure, values, times, years)
    errors = _errors(grid.midpoints)[:, None] * (_WITH_COHORTS if structure.spec.cohorts else 1)
    gap, lacking = np.empty(grid.mask.shape), np.empty((*grid.mask.shape[:3], 1))
    for series in np.ndindex(last.shape):
        trend, end = fitted.predictor(draws, *series).mean(axis=0), future.predictor(draws, *series)[..., -1:]
        yearly = (end.mean(axis=0) - trend[:, -1:]) / _YEARS_AHEAD
        gap[series] = trend - trend[:, [last[series]]] - yearly * (grid.years - grid.years[last[series]])
        # Under a logit, the log rate moves by less than the predictor.
        moves = np.log(structure.rates(end.mean(axis=0) + 0.01) / structure.rates(end.mean(axis=0))) / 0.01
        lacking[series] = (errors / np.fmax(moves, 0.5)) ** 2 - end.var(axis=0)
    return _Course(gap, lacking)


def _spread(
    process: DepartureProcess,
    basis: np.ndarray,
    knots: np.ndarray,
    lacking: np.ndarray,
    centre: np.ndarray,
    usable: np.ndarray,
) -> np.ndarray:
    """(population, sex, spline): the scale at which the departures add the variance that the structure lacks."""
    in_time = np.linalg.cholesky(process.covariance(np.append(knots, knots[-1] + _YEARS_AHEAD)))[-1, -1]
    usual = in_time**2 * np.sum((basis.T @ process.over_splines(len(basis))) ** 2, axis=1)
    recent, seen = centre[..., -_PAST_YEARS:], usable[:, :, None, -_PAST_YEARS:]
    pairs = seen[..., _YEARS_AHEAD:] & seen[..., :-_YEARS_AHEAD]
    moves = pairs * (recent[..., _YEARS_AHEAD:] - recent[..., :-_YEARS_AHEAD])
    past = np.sum(moves**2, axis=-1) / np.maximum(pairs.sum(axis=-1), 1)
    shares = np.fmax(lacking[..., 0] / usual, _LEAST_SHARE + _SHARE_OF_PAST * past / usual)
    return np.sqrt(np.maximum(_over_ages(basis, shares), _LEAST_SHARE))


def _noise(estimate: Estimate, centre: np.ndarray, usable: np.ndarray) -> dict[str, np.ndarray]:
    """The family's parameters in the last years, but for any to which the user has given a prior."""
    structure, grid, family = estimate.structure, estimate.structure.grid, estimate.structure.spec.family
    found = {name: np.empty(usable.shape[:2]) for name in family.priors if name not in structure.priors.given}
    rates = structure.rates(estimate.mean_predictor + centre)
    for series in np.ndindex(usable.shape[:2]) if found else ():
        cells = grid.mask[series] & np.isin(np.arange(grid.years.size), np.flatnonzero(usable[series])[-_NOISE_YEARS:])
        # Whole ages go, since the counts that a source shows beside suppressed ones are the high ones.
        cells &= ~(cells & grid.observed.inexact[series]).any(axis=1, keepdims=True)
        if cells.any():
            own = family.estimate(*(one[series][cells] for one in (grid.deaths, grid.exposure, rates)), pilot=False)
        else:
            own = {name: one.item() for name, one in estimate.typical_noise[series].parameters.items()}
        for name, values in found.items():
            values[series] = own[name]
    return found

"""Estimate a fit's departures on the layer of ratios, given each draw of its structure.

Three things make a classical forecast miss, and each has its mend here. It starts from the structure's level and not
the data's: so the misfit is fitted. It goes on at the structure's pace, whatever that of the last years was: so the gap
between the two is carried on, and fades. Its fan allows for a few shocks only: so the departures add what it lacks of
the errors that real forecasts have made. Those grow in step with the horizon, as a wrong pace makes them, while the
structure's own walk is wide enough at first: so what is added is mostly changes of slope.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.departures import DepartureProcess, Departures
from bayesmort.forecast.estimate import DEPARTURES, Estimate
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.inference.ratios.elimination import CoefficientPrior, Conditional
from bayesmort.inference.ratios.posterior import approximate
from bayesmort.inference.ratios.terms import Knots, Layer, RatioTerm, Surface, recent_knots
from bayesmort.modelling.factors.shapes import splines
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.variables import pick_series
from bayesmort.modelling.structure.future import draw_future, stream
from bayesmort.modelling.structure.predictor import Structure

# By age, the standard deviation of real forecasts' errors in log rate after so many years.
_YEARS_AHEAD, _ERRORS = 10, ((20, 50, 60, 75, 90, 105), (0.23, 0.17, 0.14, 0.103, 0.076, 0.07))
# Those of a model with a cohort term are this share of them.
_WITH_COHORTS = 0.9
# However wide the structure's fan is, the departures keep this share of their own variance, and of their past's.
_LEAST_SHARE, _SHARE_OF_PAST, _PAST_YEARS = 0.05, 0.25, 30
# Their yearly steps are as large as in so many last years, whose knots are a year apart.
_STEP_YEARS = 6
_COHERENT_PERSISTENCE, _EXCESS_PERSISTENCE = 0.98, 0.7
# Knots of the splines are even in this power of age, and about this far apart on that scale.
_POWER, _SPACING, _MOST_SPLINES = 0.7, 1.5, 11
_PASSING_SCALE, _NOISE_YEARS, _DRAWS_FOR_A_MEAN = 0.3, 10, 400
_USUAL_AGE = 75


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
    in_time, passing_years = Knots(knots, process.covariance), grid.years[structure.passing & grid.mask.any((0, 1, 2))]
    last = np.max(np.where(usable, np.arange(grid.years.size), 0), axis=-1)
    gap, lacking = (np.zeros(grid.mask.shape), np.empty(0)) if like else _course(estimate, last)

    # Passing years have free parts of their own, and so tell nothing of the lasting one.
    times = np.hstack([in_time(grid.years), grid.years[:, None] == passing_years])
    root = block_diag(np.linalg.cholesky(process.covariance(knots)), _PASSING_SCALE * np.eye(passing_years.size))
    found, centre = _fitted(estimate, process, basis, times, root, gap)
    lasting, passing = np.split(found[:, :, 1:], [knots.size], axis=-1)
    pace = found[:, :, 0, :, : knots.size]
    # Where deaths are few, the smoothed gap lags behind the true one, which is nil in the last year.
    pace -= pace @ in_time(grid.years)[last][..., None]
    # For a series whose last years pass or are missing, the future of the departures has begun in the fitted years.
    begun = pace * (knots > grid.years[last][..., None, None])
    lasting += begun[:, :, None]
    passing -= (begun @ in_time(passing_years).T)[:, :, None]
    spread = (like.slope_spread, like.step_spread) if like else _spread(process, basis, lacking, centre, usable)
    noise = _noise(estimate, centre, usable)
    own = Departures(process, grid.years, basis, knots, lasting, passing_years, passing, pace - begun, *spread, noise)
    return replace(estimate, departures={DEPARTURES: own})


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
        population_correlation=structure.population_correlation,
    )


def _splines(grid: Grid) -> np.ndarray:
    """(spline, age). Infants and an open group do not move as the ages next to them do, so each has its own."""
    x = grid.midpoints
    infant, is_open = int(x.size > 1 and x[0] == 0), int(x.size > 2 and np.isinf(grid.widths[-1]))
    x = x[infant : x.size - is_open]
    count = int(np.clip(3 + np.ceil(np.ptp(x**_POWER) / _SPACING), 4, _MOST_SPLINES))
    return block_diag(np.eye(infant), splines(x, count, _POWER), np.eye(is_open))


def _over_ages(basis: np.ndarray, by_age: np.ndarray) -> np.ndarray:
    """Each spline's mean of what varies by age."""
    return by_age @ basis.T / np.maximum(basis.sum(axis=1), 1e-12)


def _fitted(
    estimate: Estimate,
    process: DepartureProcess,
    basis: np.ndarray,
    times: np.ndarray,
    root: np.ndarray,
    gap: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (population, sex, draw, spline, column of `times`), and the mean departure in each cell.

    `root` is that of the columns' prior. Before the draws comes what they gain if the structure is lowered by `gap`.
    """
    grid, spec, count = estimate.structure.grid, estimate.structure.spec, int(np.prod(estimate.sizes))
    # The young depart further than the old.
    sizes = np.interp(_over_ages(basis, grid.midpoints), *_ERRORS) / np.interp(_USUAL_AGE, *_ERRORS)
    by_age, sexes = sizes[:, None] * process.over_splines(len(basis)), len(grid.sexes)
    terms = RatioTerm(Surface("departure", basis.T @ by_age, lambda _: times @ root)).between_sexes(
        process.sex_correlation
    )
    layer = Layer(terms, {"scale": prior("Fixed", value=1.0)}, (1, sexes), grid.midpoints, grid.years)
    colour = np.kron(np.eye(sexes), np.kron(by_age, root))
    # The structure's extra variation is mostly its misfit. The layer finds what is left of it.
    narrower = [one for one in FAMILIES.values() if one.overdispersed == spec.likelihood and spec.link in one.links]
    family, own = (narrower[0], {}) if narrower else (spec.family, estimate.typical_noise.parameters)
    found = np.empty((*gap.shape[:2], 1 + count, len(basis), len(root)), np.float32)
    centre, rng = np.empty(gap.shape), stream(estimate.record.seed, "departures")
    given = CoefficientPrior(layer, {"scale": np.array(1.0)})
    for population in range(len(found)):
        at = slice(population, population + 1)
        likelihood = CellLikelihood(grid.observed[at], family, spec.link, {name: one[at] for name, one in own.items()})
        fit = approximate(layer, likelihood, estimate.mean_predictor[at], estimate.record.seed)
        # The posterior is Gaussian with one covariance for all draws, so two products of matrices give them all.
        solve = Conditional(given, fit.precisions()).mean
        covariance = np.hstack(solve(np.array([np.hsplit(colour, sexes)]))[0]) @ colour.T
        sums = np.hstack(
            [_summed(estimate, (population, sex), basis, times, fit.curvature[0, sex]) for sex in range(sexes)]
        )
        drawn = (sums.mean(axis=0) - sums) @ covariance.astype(np.float32)
        drawn += rng.standard_normal(drawn.shape, np.float32) @ np.linalg.cholesky(covariance).T.astype(np.float32)
        drawn += (colour @ solve(fit.information()).ravel()).astype(np.float32)
        found[population, :, 1:] = drawn.reshape(count, sexes, len(basis), -1).swapaxes(0, 1)
        found[population, :, 0].flat = (basis @ (fit.curvature[0] * gap[population]) @ times).ravel() @ covariance
        centre[population] = fit.centre[0]
    return found, centre


def _summed(
    estimate: Estimate, series: tuple[int, int], basis: np.ndarray, times: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(draw, coefficient): the structure's weighted predictor times the design, but for a constant.

    Period terms are summed by their factors, which is far quicker than by cells. Less their first draw, they need only
    single precision.
    """
    structure, values = estimate.structure, estimate.values
    shapes, times, weights = (one.astype(np.float32) for one in (basis.T, times, weights))
    kernel, cells = shapes[:, :, None] * weights[:, None], [pick_series(one, *series) for one in estimate.added.fitted]
    found = np.zeros((np.prod(estimate.sizes), shapes.shape[1], times.shape[1]), np.float32)
    for term, sides in structure.all_sides(values, structure.fitted_times(values)).items():
        age, time = (pick_series(side, *series).astype(np.float32) for side in sides)
        if term.by_cohort:
            cells.append(structure.summed(NUMPY, {term: (age, time)}, structure.grid.years))
            continue
        for b, k in zip(*(side.reshape(-1, *side.shape[-2:]).swapaxes(0, 1) for side in (age, time)), strict=True):
            found += np.tensordot(k - k[0], np.tensordot(b[0], kernel, 1).T[..., None] * times[:, None], 1)
            if min(len(b), len(k)) == 1:
                found += np.tensordot(b - b[0], kernel * k[0] @ times, 1)
            else:
                found += np.tensordot(np.tensordot(b - b[0], kernel, 1) * k[:, None], times, 1)
    for own in cells:
        found += np.tensordot(shapes.T @ (weights * own[..., 0, 0, :, :]), times, 1)
    return found.reshape(len(found), -1)


def _course(estimate: Estimate, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gap (population, sex, age, year) of a structure's forecast, and the variance (..., age) that its fan lacks.

    The gap is by how much the fitted trend lies above the line that the forecast sets out on, drawn back in time.
    `last` is the position of each series' last usable year. Steps that the user has scheduled are no part of it.
    """
    structure, grid, count = estimate.structure, estimate.structure.grid, int(np.prod(estimate.sizes))
    values = {name: draws[:: -(-count // _DRAWS_FOR_A_MEAN)] for name, draws in estimate.values.items()}
    draws, years = np.arange(len(next(iter(values.values())))), grid.years[-1] + np.arange(1, _YEARS_AHEAD + 1)
    values |= draw_future(structure, values, _YEARS_AHEAD, estimate.record.seed)
    terms = [one for one in structure.terms if not one.passes and (one.name in structure.paths or not one.is_regressor)]
    past = structure.fitted_times(values)
    ahead = {one: time for one in terms if (time := one.future_time(NUMPY, structure, values, years)) is not None}
    fitted = FactorRates(structure, values, {term.name: past[term.name] for term in terms}, grid.years)
    # Doubt about a covariate's future comes on top of the usual errors, and a user may give that future instead.
    times = {term.name: time.mean(axis=0) if term.is_regressor else time for term, time in ahead.items()}
    future = FactorRates(structure, values, times, years)
    errors = np.interp(grid.midpoints, *_ERRORS) * (_WITH_COHORTS if structure.spec.cohorts else 1)
    gap, lacking = np.empty(grid.mask.shape), np.empty(grid.mask.shape[:3])
    for series in np.ndindex(last.shape):
        trend, end = fitted.predictor(draws, *series).mean(axis=0), future.predictor(draws, *series)[..., -1]
        yearly = (end.mean(axis=0) - trend[:, -1])[:, None] / _YEARS_AHEAD
        gap[series] = trend - trend[:, [last[series]]] - yearly * (grid.years - grid.years[last[series]])
        # Under a logit, the log rate moves by less than the predictor.
        moves = np.log(structure.rates(end.mean(axis=0) + 0.01) / structure.rates(end.mean(axis=0))) / 0.01
        lacking[series] = (errors / np.fmax(moves, 0.5)) ** 2 - end.var(axis=0)
    return gap, lacking


def _spread(
    process: DepartureProcess, basis: np.ndarray, lacking: np.ndarray, centre: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(population, sex, spline): the scales of the slope, which adds what the fan still lacks, and of the steps."""

    def past(lag: int, years: int) -> np.ndarray:
        """The mean square of their changes over `lag` years, in the last so many that are usable."""
        seen = (usable & (usable[..., ::-1].cumsum(axis=-1)[..., ::-1] <= years))[:, :, None]
        pairs = seen[..., lag:] & seen[..., :-lag]
        return np.vecdot(pairs, (centre[..., lag:] - centre[..., :-lag]) ** 2) / np.maximum(pairs.sum(axis=-1), 1)

    at_age = np.sum((basis.T @ process.over_splines(len(basis))) ** 2, axis=1)
    bends, yearly = (own[-1, -1] * at_age for own in process.onward(_YEARS_AHEAD))
    steps = past(1, _STEP_YEARS) / (np.diff(np.diff(process.covariance(np.arange(2.0))), axis=0).item() * at_age)
    slopes = np.fmax(lacking - steps * yearly, _SHARE_OF_PAST * past(_YEARS_AHEAD, _PAST_YEARS) + _LEAST_SHARE * bends)
    return _over_ages(basis, slopes / bends).clip(_LEAST_SHARE) ** 0.5, _over_ages(basis, steps).clip(0) ** 0.5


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

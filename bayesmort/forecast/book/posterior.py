"""The posterior of a book's log ratio, given each draw of the nation. The nation learns nothing from the book.

The likelihood is replaced by the Gaussian that fits it best over the posterior. The coefficients can then be integrated
out to sample the scales, and a national draw only shifts their mean. Where a group has few deaths, Metropolis steps
against the Poisson likelihood itself correct the draws.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from bayesmort.data.amounts import as_counts
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.book import importance
from bayesmort.forecast.book.gaussian import Conditional
from bayesmort.forecast.book.matching import Match, Series
from bayesmort.forecast.book.terms import Terms
from bayesmort.modelling.structure.future import stream

_SCALE_POINTS, _DRAWS_FOR_A_VARIANCE = 100, 300
_MOST_STEPS, _SETTLED = 60, 2e-3
# With more deaths than this, the skewness of a group's log ratio is below 0.05.
_MANY_DEATHS, _METROPOLIS_STEPS = 400, 4
# With fewer in all, the likelihood has a long tail. The Gaussian is flattened to reach it, and more steps are taken.
_VERY_FEW_DEATHS, _FLATTEST, _MORE_STEPS = 30, 0.35, 12
# Standard errors by which the deaths must vary more than Poisson's before that is allowed for.
_CLEAR_EXCESS = 2.5


@dataclass(frozen=True)
class Approximation:
    """All that is needed to draw the ratio for any national draws. Cells are (population, sex, cell).

    Attributes
    ----------
    national
        The mean of the nation's log rates.
    centre, fitted
        The posterior mean of the log ratio to those, and of the deaths.
    inflation, noise
        The deaths' variance is inflation x mean + (noise x mean)².
    scores
        (point, scale): equally weighted draws of the scales, as normal scores.
    """

    national: np.ndarray
    centre: np.ndarray
    fitted: np.ndarray
    inflation: float
    noise: float
    scores: np.ndarray
    effective_size: float = np.nan
    settled: bool = True
    flattening: float = 1.0

    @property
    def weights(self) -> np.ndarray:
        """Each cell's weight in the Poisson log-likelihood."""
        return 1 / (self.inflation + self.noise**2 * self.fitted)

    @property
    def curvature(self) -> np.ndarray:
        """Each cell's precision in the Gaussian."""
        return self.flattening * self.weights * self.fitted


@dataclass(frozen=True)
class Draws:
    """Coefficients (population, sex, draw, coefficient), and the normal scores (draw, scale) of their scales."""

    coefficients: np.ndarray
    scores: np.ndarray


class Posterior:
    def __init__(
        self, match: Match, priors: dict[str, float], shocks: dict[int, float], counts: MortalityData | None = None
    ) -> None:
        self.match, data = match, as_counts(match.data) if counts is None else counts
        populations, sexes = data.mask.shape[:2]
        self.national_ages, self.own_ages = match.typical_ages(match.grid), match.typical_ages(match.own_grid)
        self.terms = Terms(self.national_ages, match.years, (populations, sexes), priors, shocks)
        self.deaths, self.exposure = (
            np.nan_to_num(counts.values).reshape(populations, sexes, -1) for counts in (data.deaths, data.exposure)
        )

    @cached_property
    def design(self) -> np.ndarray:
        return self.terms.design(self.own_ages, self.match.years)

    def approximate(self, log_rates: dict[Series, np.ndarray], seed: int) -> Approximation:
        """At the nation's mean log rates."""
        national = self.match.by_cell(log_rates).reshape(self.deaths.shape)
        expected = self.exposure * np.exp(national)
        crude = np.log((self.deaths.sum(axis=2, keepdims=True) + 1) / (expected.sum(axis=2, keepdims=True) + 1))
        scores = np.zeros((1, len(self.terms.names)))
        found = Approximation(national, crude + 0 * expected, expected * np.exp(crude), 1.0, 0.0, scores)
        for _ in range(2):
            found = self._refined(found, scores, seed)
            scores = importance.mode(self._log_evidence(found), scores[0])[None]
        flattening = np.interp(self.deaths.sum(), [0, _VERY_FEW_DEATHS], [_FLATTEST, 1])
        found = replace(self._refined(found, scores, seed), flattening=float(flattening))
        # The Metropolis steps favour some points over others, and most where the Gaussian is flattened.
        count = _SCALE_POINTS * (4 if flattening < 1 else 1)
        points, size = importance.sample(self._log_evidence(found), scores[0], count, stream(seed, "scales"))
        return replace(found, scores=points, effective_size=size)

    def draw(self, found: Approximation, log_rates: dict[Series, np.ndarray], seed: int) -> Draws:
        """One draw for each national draw."""
        rng, precisions, information = stream(seed, "ratio"), self._precisions(found), self._information(found)
        count = len(next(iter(log_rates.values())))
        given = np.empty((*self.deaths.shape[:2], count, self.terms.size))
        for group, series in self.match.series.items():
            pull = (found.curvature[group][:, None] * self.design).astype(np.float32)
            given[group] = information[group] - (log_rates[series] - found.national[group].astype(np.float32)) @ pull
        few = ((self.deaths * found.weights).sum(axis=2) < _MANY_DEATHS).any()
        rounds = 1 + few * (_MORE_STEPS if found.flattening < 1 else _METROPOLIS_STEPS)
        points = np.array([rng.permutation(count) % len(found.scores) for _ in range(rounds)])
        proposals = np.empty((rounds, *given.shape), np.float32)
        for point in np.unique(points):
            round_, draw = np.nonzero(points == point)
            conditional = Conditional(self.terms.roots(found.scores[point]), precisions)
            drawn = self._by_group(conditional.draw(self._by_population(given[:, :, draw]), rng))
            proposals[round_, :, :, draw] = np.moveaxis(drawn, 2, 0)
        chosen, draws = np.zeros(count, int), np.arange(count)
        if few:
            errors = np.array([self._error(found, log_rates, proposal) for proposal in proposals])
            for step in range(1, rounds):
                chosen[errors[step] - errors[chosen, draws] > -rng.standard_exponential(count)] = step
        coefficients = np.ascontiguousarray(np.moveaxis(proposals[chosen, :, :, draws], 0, 2), float)
        return Draws(coefficients, found.scores[points[chosen, draws]])

    def around(self, draws: Draws, national: np.ndarray, inflation: float, noise: float) -> Approximation:
        """The approximation that goes with draws already made."""
        centre = draws.coefficients.mean(axis=2) @ self.design.T
        return Approximation(
            national, centre, self.exposure * np.exp(national + centre), inflation, noise, draws.scores
        )

    def moved(
        self, found: Approximation, draws: Draws, old: dict[Series, np.ndarray], new: dict[Series, np.ndarray]
    ) -> Draws:
        """The draws for `new` national log rates. Each moves as its mean does, which needs none of the deaths."""
        reused = np.arange(len(next(iter(new.values())))) % len(draws.scores)
        coefficients, scores = draws.coefficients[:, :, reused], draws.scores[reused]
        pulls = np.empty_like(coefficients)
        for group, series in self.match.series.items():
            pulls[group] = (old[series][reused] - new[series]) @ (found.curvature[group][:, None] * self.design)
        precisions, (points, point_of) = self._precisions(found), np.unique(scores, axis=0, return_inverse=True)
        for point in np.unique(point_of[pulls.any(axis=(0, 1, 3))]):
            conditional, own = Conditional(self.terms.roots(points[point]), precisions), point_of == point
            coefficients[:, :, own] += self._by_group(conditional.draw(self._by_population(pulls[:, :, own]), None))
        return Draws(coefficients, scores)

    def _refined(self, found: Approximation, scores: np.ndarray, seed: int) -> Approximation:
        """Newton's steps on the expected log-likelihood, at these scales."""
        roots, expected = self.terms.roots(scores[0]), self.exposure * np.exp(found.national)
        for step in range(_MOST_STEPS):
            conditional = Conditional(roots, self._precisions(found))
            information = self._by_population(self._information(found)[:, :, None])
            move = self._by_group(conditional.draw(information, None))[:, :, 0] @ self.design.T - found.centre
            nothing = np.zeros((len(information), _DRAWS_FOR_A_VARIANCE, information.shape[-1]))
            spread = self._by_group(conditional.draw(nothing, stream(seed, "variance")))
            variance = ((self.design @ (spread.mT @ spread)) * self.design).sum(axis=-1) / _DRAWS_FOR_A_VARIANCE
            size = np.abs(move[expected > 0]).max()
            centre = found.centre + move / max(size, 1)
            fitted = expected * np.exp(centre + np.minimum(variance, 2) / 2)
            # The excess is estimated only near the fit, and then held so that the steps can settle.
            excess = found.inflation, found.noise
            if estimating := size < 0.1 and step < _MOST_STEPS // 2:
                excess = _excess_variance(self.deaths, fitted, found.curvature * variance)
            steady = np.allclose(excess, (found.inflation, found.noise), rtol=0.02, atol=1e-3) or not estimating
            found = Approximation(found.national, centre, fitted, *excess, scores, settled=bool(size < _SETTLED))
            if found.settled and steady:
                break
        return found

    def _log_evidence(self, found: Approximation) -> importance.LogLikelihood:
        precisions, information = self._precisions(found), self._information(found).reshape(len(self.deaths), -1)
        return lambda scores: Conditional(self.terms.roots(scores), precisions).log_evidence(information)

    def _precisions(self, found: Approximation) -> np.ndarray:
        weights = found.curvature
        return np.array([block_diag(*((self.design.T * one) @ self.design for one in sexes)) for sexes in weights])

    def _information(self, found: Approximation) -> np.ndarray:
        return (found.curvature * found.centre + found.weights * (self.deaths - found.fitted)) @ self.design

    def _error(self, found: Approximation, log_rates: dict[Series, np.ndarray], coefficients: np.ndarray) -> np.ndarray:
        """Each draw's log-likelihood less its Gaussian stand-in, but for a constant."""
        error = np.zeros(coefficients.shape[2])
        for group, series in self.match.series.items():
            cells = np.flatnonzero(self.exposure[group])
            log_rate = (found.national + found.centre)[group][cells]
            away = coefficients[group] @ self.design[cells].T.astype(np.float32)
            away += log_rates[series][:, cells] - log_rate.astype(np.float32)
            weights = found.weights[group][cells]
            error += away @ (weights * found.fitted[group][cells]) + away**2 @ found.curvature[group][cells] / 2
            error -= np.expm1(np.minimum(away, 50)) @ (weights * self.exposure[group][cells] * np.exp(log_rate))
        return error

    def _by_population(self, values: np.ndarray) -> np.ndarray:
        """(population, sex, draw, coefficient) as (population, draw, sex by coefficient)."""
        return values.swapaxes(1, 2).reshape(len(values), values.shape[2], -1)

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:2], -1, self.terms.size).swapaxes(1, 2)


def _excess_variance(deaths: np.ndarray, fitted: np.ndarray, leverage: np.ndarray) -> tuple[float, float]:
    """`inflation` and `noise`, by moments. Duplicate policies give the first, and what the terms miss the second."""
    seen = fitted > 0
    deaths, fitted, kept = deaths[seen], fitted[seen], 1 - np.minimum(leverage[seen], 0.9)
    # Poisson's variance is taken as the deaths and not their mean, so that a lone death in a thin cell is no excess.
    excess = (deaths - fitted) ** 2 - kept * deaths
    weights = 1 / (fitted + 1)
    # The error is Poisson's, or the cells' own if larger: amounts, or a few odd cells, must not pass for an excess.
    error = np.sqrt(max(2 * np.sum((fitted * weights) ** 2), np.sum((excess * weights) ** 2)))
    if excess @ weights <= _CLEAR_EXCESS * error:
        return 1.0, 0.0
    powers = np.column_stack([kept * fitted, kept * fitted**2])
    for _ in range(3):
        linear, square = nnls(powers * weights[:, None], excess * weights)[0]
        weights = 1 / ((1 + linear) * (fitted + 1) + square * fitted**2)
    return float(1 + linear), float(np.sqrt(square))

"""The posterior of a layer, given each draw of the predictor that it adds to.

The likelihood is replaced by the Gaussian that fits it best over the posterior. The coefficients can then be integrated
out to sample the hyperparameters, and a given draw only shifts their mean. Where deaths are few, Metropolis steps
against the likelihood itself correct the draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from bayesmort.inference.ratios.draws import Draws, centred
from bayesmort.inference.ratios.elimination import CoefficientPrior, Conditional, Normals
from bayesmort.inference.ratios.hyperparameters import Marginal, values_at
from bayesmort.inference.ratios.terms import Hyperparameters, Layer
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.structure.future import stream

# A series' positions, to its draws (draw, age, year).
type Given = Callable[[tuple[int, int]], np.ndarray]

_DRAWS_FOR_A_VARIANCE, _MOST_STEPS, _SETTLED = 50, 60, 2e-3
# With more deaths than this, the skewness of their common level is below 0.05. Its prior holds a thin series.
_MANY_DEATHS, _METROPOLIS_STEPS = 400, 4
# With fewer, the likelihood has a long tail. The Gaussian is flattened to reach it, and more steps are taken.
_VERY_FEW_DEATHS, _FLATTEST, _MORE_STEPS = 30, 0.35, 12
# Standard errors by which the deaths must vary more than their family says before that is allowed for.
_CLEAR_EXCESS = 2.5


@dataclass(frozen=True, eq=False)
class Approximation:
    """All that is needed to draw the terms for any given draws. Arrays are (population, sex, age, year).

    Attributes
    ----------
    given, centre
        The mean of the given draws, and the posterior mean of the terms' sum.
    score, fisher
        The log-likelihood's slope and curvature there. For Poisson deaths `fisher` is their mean.
    inflation, noise
        A cell's own estimate of its predictor has the variance inflation / fisher + noise².
    points
        Equally weighted draws of the hyperparameters.
    """

    layer: Layer
    likelihood: CellLikelihood
    given: np.ndarray
    centre: np.ndarray
    score: np.ndarray
    fisher: np.ndarray
    inflation: float = 1.0
    noise: float = 0.0
    points: dict[str, np.ndarray] = field(default_factory=dict)
    effective_size: float = np.nan
    settled: bool = True
    flattening: float = 1.0

    @classmethod
    def at(
        cls,
        layer: Layer,
        likelihood: CellLikelihood,
        given: np.ndarray,
        centre: np.ndarray,
        sd: np.ndarray | float = 0.0,
    ) -> "Approximation":
        """The slope and curvature are averaged over a posterior with this standard deviation, by two points."""
        both = [likelihood.score_and_weight(given + centre + step) for step in (sd, -sd)]
        return cls(layer, likelihood, given, centre, *np.mean(both, axis=0))

    @cached_property
    def weights(self) -> np.ndarray:
        """Each cell's weight in the log-likelihood."""
        return 1 / (self.inflation + self.noise**2 * self.fisher)

    @cached_property
    def curvature(self) -> np.ndarray:
        """Each cell's precision in the Gaussian."""
        return self.flattening * self.weights * self.fisher

    @property
    def deaths(self) -> float:
        """The count that all the cells are worth."""
        return float(np.sum(self.weights * (self.fisher + self.score)))

    def precisions(self) -> np.ndarray:
        return self.layer.precisions(self.curvature)

    def information(self) -> np.ndarray:
        """(population, sex, 1, coefficient), at the mean of the given draws."""
        cells = self.curvature * self.centre + self.weights * self.score
        return cells.reshape(*self.layer.series, 1, -1) @ self.layer.design

    def excess(self, axes: tuple[int, ...] | None = None) -> np.ndarray:
        """The variance beyond Poisson's over these axes, as the inverse of a negative binomial's dispersion."""
        mean, square = (np.sum(self.fisher**power, axes) for power in (1, 2))
        return self.noise**2 + (self.inflation - 1) * mean / np.maximum(square, 1e-300)

    def faults(self, what: str, fewest_effective: int) -> Iterator[str]:
        if not self.settled:
            yield f"The search for {what} did not settle. Look at the data's suspects()."
        if self.effective_size < fewest_effective:
            yield (
                f"The scales of {what} have an effective sample size of {self.effective_size:.0f}, so the intervals "
                "are rough. Try another seed, or fewer groups."
            )

    def draw(self, count: int, seed: int, given: Given | None = None) -> Draws:
        """One for each of so many `given` draws. With none, what is given is known."""
        rng, given = stream(seed, "ratio"), given or self._at_mean
        information = self._response(self._at_mean, given, count)
        information += self.information()
        steps = _MORE_STEPS if self.flattening < 1 else _METROPOLIS_STEPS
        rounds = 1 + steps * (self.deaths < _MANY_DEATHS)
        chosen = np.concatenate([rng.permutation(count) for _ in range(rounds)])
        values = {name: own[chosen * own.size // count] for name, own in self.points.items()}

        def normals(shape: tuple[int, ...]) -> np.ndarray:
            return centred(rng.standard_normal((*shape[:-1], rounds, shape[-1] // rounds)), -1).reshape(shape)

        solved = self._solved(Draws(np.tile(information, (rounds, 1)) if rounds > 1 else information, values), normals)
        if rounds == 1:
            return solved
        proposed = solved.coefficients
        kept, errors = np.arange(count), np.ravel([self._error(given, own) for own in np.split(proposed, rounds, 2)])
        for step in np.arange(count, rounds * count).reshape(-1, count):
            kept = np.where(errors[step] - errors[kept] > -rng.standard_exponential(count), step, kept)
        return Draws(proposed[:, :, kept], {name: own[kept] for name, own in values.items()}, solved.levels[:, :, kept])

    def moved(self, draws: Draws, old: Given, new: Given) -> Draws:
        """The draws for `new` given draws, of any number. Each moves as its mean does."""
        reused = np.arange(len(new((0, 0)))) % draws.coefficients.shape[2]
        values = {name: own[reused] for name, own in draws.values.items()}
        response = self._response(lambda series: old(series)[reused], new, reused.size)
        shift = self._solved(Draws(response, values), None).coefficients if response.any() else 0
        return Draws(draws.coefficients[:, :, reused] + shift, values)

    def refined(self, values: Hyperparameters, seed: int) -> "Approximation":
        """After Newton's steps on the expected log-likelihood, at these hyperparameters."""
        found, layer, prior = self, self.layer, CoefficientPrior(self.layer, values)
        for step in range(_MOST_STEPS):
            conditional, information = Conditional(prior, found.precisions()), found.information()
            move = (conditional.mean(information) @ layer.design.T).reshape(self.given.shape) - found.centre
            nothing = np.repeat(0 * information, _DRAWS_FOR_A_VARIANCE, 2)
            spread = conditional.draw(nothing, stream(seed, "variance").standard_normal)[: len(nothing)]
            variance = np.reshape([np.mean((own @ layer.design.T) ** 2, axis=1) for own in spread], move.shape)
            size = np.abs(move[found.fisher > 0]).max(initial=0)
            centre, sd = found.centre + move / max(size, 1), np.sqrt(np.minimum(variance, 2))
            new = Approximation.at(layer, self.likelihood, self.given, centre, sd)
            # The excess is estimated only near the fit, and then held so that the steps can settle.
            excess = before = found.inflation, found.noise
            if size < 0.1 and step < _MOST_STEPS // 2:
                excess = _excess_variance(new.score, new.fisher, found.curvature * variance)
            found = replace(new, inflation=excess[0], noise=excess[1], settled=bool(size < _SETTLED))
            if found.settled and np.allclose(excess, before, rtol=0.02, atol=1e-3):
                break
        return found

    def _at_mean(self, series: tuple[int, int]) -> np.ndarray:
        return self.given[series][None]

    def _response(self, old: Given, new: Given, count: int) -> np.ndarray:
        """What the information gains as so many given draws go from `old` to `new`."""
        found = np.empty((*self.layer.series, count, self.layer.edges[-1]), np.float32)
        for series in np.ndindex(self.layer.series):
            change, weights = np.subtract(old(series), new(series), dtype=np.float32), self.curvature[series]
            found[series] = change.reshape(len(change), -1) @ np.float32(weights.reshape(-1, 1) * self.layer.design)
        return found

    def _solved(self, information: Draws, normals: Normals | None) -> Draws:
        """Each draw's information is overwritten by its coefficients, since it may fill much of the memory."""
        found, precisions = information.coefficients, self.precisions()
        levels = np.empty((sum(own.shape[1] for own in self.layer.loadings), *found.shape[1:]), found.dtype)
        for values, draws in information.points():
            drawn = Conditional(CoefficientPrior(self.layer, values), precisions).draw(found[:, :, draws], normals)
            found[:, :, draws], levels[:, :, draws] = np.split(drawn, [len(found)])
        return replace(information, levels=levels)

    def _error(self, given: Given, coefficients: np.ndarray) -> np.ndarray:
        """Each draw's log-likelihood less its Gaussian stand-in, but for a constant."""
        error = np.zeros(coefficients.shape[2])
        for series in np.ndindex(self.layer.series):
            predictor = given(series) + (coefficients[series] @ self.layer.design.T).reshape(-1, *self.given.shape[2:])
            away = predictor - self.given[series] - self.centre[series]
            cells = self.likelihood[series].log_kernel(predictor) - self.score[series] * away
            error += np.sum(self.weights[series] * cells + self.curvature[series] * away**2 / 2, axis=(1, 2))
        return error


def approximate(
    layer: Layer, likelihood: CellLikelihood, given: np.ndarray, seed: int, points: int = 100, repeats: int = 1
) -> Approximation:
    """At the mean of the given draws, with so many effective draws of the hyperparameters.

    With `repeats`, that many times more are resampled. They follow the weights more closely, at more cost.
    """
    score, fisher = (np.sum(own, axis=(2, 3), keepdims=True) for own in likelihood.score_and_weight(given))
    crude = np.log((np.maximum(fisher + score, 0) + 1) / (fisher + 1)) + 0 * given
    mode = np.zeros(len(layer.free))
    found = Approximation.at(layer, likelihood, given, crude).refined(values_at(layer, mode), seed)
    for _ in range(2 if mode.size else 0):
        mode = Marginal(layer, found.precisions(), found.information()).mode(mode)
        found = found.refined(values_at(layer, mode), seed)
    found = replace(found, flattening=float(np.interp(found.deaths, [0, _VERY_FEW_DEATHS], [_FLATTEST, 1])))
    if not mode.size:
        return replace(found, points=values_at(layer, mode[None]))
    # The Metropolis steps favour some points over others, and most where the Gaussian is flattened.
    marginal = Marginal(layer, found.precisions(), found.information())
    scores, size = marginal.sample(mode, points * (4 if found.flattening < 1 else 1), stream(seed, "scales"), repeats)
    return replace(found, points=values_at(layer, scores), effective_size=size)


def _excess_variance(score: np.ndarray, fisher: np.ndarray, leverage: np.ndarray) -> tuple[float, float]:
    """`inflation` and `noise`, by moments. Duplicate policies give the first, and what the terms miss the second."""
    seen = fisher > 0
    score, fisher, kept = score[seen], fisher[seen], 1 - np.minimum(leverage[seen], 0.9)
    # Poisson's variance is taken as the deaths and not their mean, so that a lone death in a thin cell is no excess.
    excess, weights = score**2 - kept * (fisher + score), 1 / (fisher + 1)
    # The error is Poisson's, or the cells' own if larger: amounts, or a few odd cells, must not pass for an excess.
    error = np.sqrt(max(2 * np.sum((fisher * weights) ** 2), np.sum((excess * weights) ** 2)))
    if excess @ weights <= _CLEAR_EXCESS * error:
        return 1.0, 0.0
    powers = np.column_stack([kept * fisher, kept * fisher**2])
    for _ in range(3):
        linear, square = nnls(powers * weights[:, None], excess * weights)[0]
        weights = 1 / ((1 + linear) * (fisher + 1) + square * fisher**2)
    return float(1 + linear), float(np.sqrt(square))

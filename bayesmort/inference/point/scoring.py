"""Damped Newton steps on all factors at once, each followed by a solve for those that are then linear.

Given the age factors that multiply an estimated time factor, the predictor is linear in everything else. Solving for
that part after each step (variable projection) straightens the long curved valleys of the cohort and two-factor
models, in which plain Fisher scoring takes thousands of steps or runs off to infinity.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.design import Design
from bayesmort.inference.point.objectives import Objective
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# Flat directions make the curvature singular; this much damping leaves them alone and slows nothing else.
_LEAST_DAMPING, _MOST_DAMPING = 1e-12, 1e4


@dataclass(frozen=True)
class Scored:
    values: Values
    converged: bool
    iterations: int
    loss: float


class Scoring:
    """Minimises an objective, plus a `ridge` penalty (a precision by name) towards the start.

    Constraints that only identify are left to `normalise`. The terms' other parameters stay as they are given.
    """

    def __init__(
        self,
        structure: Structure,
        objective: Objective,
        start: Values,
        *,
        bayesian: bool = False,
        held: Collection[str] = (),
        ridge: Values | None = None,
    ) -> None:
        self._structure, self._objective, self._start = structure, objective, start
        self._whole = Design(structure, objective.cells, bayesian, held)
        moving = self._whole.ordering.positions.keys()
        self._ridge = {name: ridge[name] if ridge else np.zeros(()) for name in moving}
        self._multiplying = moving & {term.age.name for term in structure.terms if term.time.name in moving}
        held = {*held, *self._multiplying}
        self._linear = Design(structure, objective.cells, bayesian, held) if self._multiplying else None
        self._values, (self._eta, self._loss) = start, self._evaluate(start)
        self._damping, self._newton_damping = 1e-4, 1e-5
        self._is_slow, self._last_fall = False, np.inf

    def run(self, iterations: int = 300, tolerance: float = 1e-7) -> Scored:
        with np.errstate(over="ignore", invalid="ignore"):  # a step too far has no finite loss, and is refused
            for iteration in range(iterations):
                if (converged := self._advance(tolerance)) is not None:
                    return Scored(self._values, converged, iteration, self._loss)
        return Scored(self._values, False, iterations, self._loss)

    def _advance(self, tolerance: float) -> bool | None:
        """Take one step. True at the minimum, False where no step helps, and otherwise None."""
        design, rounding = self._whole, 1e-14 * abs(self._loss)
        score, weight = (array[self._objective.cells] for array in self._objective.score_and_weight(self._eta))
        information, gradient = self._system(design, self._values, score, weight)

        def is_last(step: np.ndarray | None) -> bool:
            return step is not None and step @ gradient < tolerance + rounding

        # Fisher's steps are the safer far from a minimum, but close in on it slowly where a factor is weak. Newton's
        # matrix then needs a damping of its own, because it is slightly indefinite in the flat directions.
        step = None
        if self._linear and self._is_slow:
            newton = information - design.second_derivatives(self._values, score)
            step = self._step(design, newton, gradient, self._newton_damping)
            change = 0.2 if step is not None else 10
            self._newton_damping = float(np.clip(self._newton_damping * change, _LEAST_DAMPING, 1e-2))
        by_newton = step is not None
        while self._damping < _MOST_DAMPING:
            step = step if by_newton else self._step(design, information, gradient, self._damping)
            # Damping alone can make a step small.
            done = is_last(step) and is_last(self._step(design, information, gradient, 100 * _LEAST_DAMPING))
            if step is not None:
                tried = self._solve_linear(design.moved(self._values, step), score, weight)
                eta, loss = self._evaluate(tried)
                if (fall := self._loss - loss) >= -rounding:
                    gain = (fall + rounding) / max(step @ gradient / 2, 1e-300)
                    self._damping = max(self._damping * (0.1 if gain > 0.5 else 1), _LEAST_DAMPING)
                    self._is_slow = by_newton or fall > self._last_fall / 10
                    self._last_fall, self._values, self._eta, self._loss = fall, tried, eta, loss
                    return done or None
            if done:
                return True
            if by_newton:
                by_newton, self._newton_damping = False, self._newton_damping * 50
            else:
                self._damping *= 10
        return False

    def _solve_linear(self, values: Values, score: np.ndarray, weight: np.ndarray) -> Values:
        """The linear factors that are best for these others, under the quadratic about the current predictor."""
        if self._linear is None:
            return values
        moved = self._structure.fitted_predictor(NUMPY, values) - self._eta
        left = score - weight * np.broadcast_to(moved, self._objective.cells.shape)[self._objective.cells]
        step = self._step(self._linear, *self._system(self._linear, values, left, weight), self._damping)
        return values if step is None else self._linear.moved(values, step)

    def _evaluate(self, values: Values) -> tuple[np.ndarray, float]:
        eta = self._structure.fitted_predictor(NUMPY, values)
        strayed = sum(np.sum(one * (values[name] - self._start[name]) ** 2) for name, one in self._ridge.items())
        return eta, self._objective.loss(eta) + 0.5 * float(strayed)

    def _system(
        self, design: Design, values: Values, score: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The information, and the gradient with the penalty's part."""
        slopes = design.slopes(values)
        penalty = {name: one * (values[name] - self._start[name]) for name, one in self._ridge.items()}
        return design.information(slopes, weight), design.total(slopes, score) - design.ordering.flatten(penalty)

    def _step(self, design: Design, matrix: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray | None:
        """The linear factors are damped far less: they must be free to follow the others unless steps keep failing."""
        lighter, diagonal, flat = max(damping**3, _LEAST_DAMPING), matrix[design.diagonal], design.ordering.flatten
        shares = flat({name: np.array(damping if name in self._multiplying else lighter) for name in self._ridge})
        return design.solve(
            matrix, flat(self._ridge) + np.where(diagonal > 0, shares * diagonal + 1e-30, 1e-3), gradient
        )

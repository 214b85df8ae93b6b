"""Damped Newton steps on all factors at once, each followed by a solve for those that are then linear.

Given the age factors that multiply an estimated time factor, the predictor is linear in everything else. Solving for
that part after each step (variable projection) straightens the long curved valleys of the cohort and two-factor
models, in which plain Fisher scoring takes thousands of steps or runs off to infinity.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesmort._arrow import ArrowMatrix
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
    """Moves every age and time factor that is not `held`, within the constraints that are real restrictions.

    Constraints that only identify are left to `normalise`. The terms' other parameters stay as they are given.
    """

    def __init__(self, structure: Structure, *, bayesian: bool, held: Collection[str] = ()) -> None:
        self._structure, self._bayesian = structure, bayesian
        lasting = [term for term in structure.terms if not term.passes]
        factors = {variable.name for variable in structure.factors} - set(held)
        self._names = factors & {factor.name for term in lasting for factor in (term.age, term.time)}

    def run(
        self,
        objective: Objective,
        start: Values,
        *,
        ridge: Values | None = None,
        iterations: int = 300,
        tolerance: float = 1e-7,
    ) -> Scored:
        """Minimise the objective, plus a `ridge` penalty (a precision by name) towards the start."""
        precisions = {name: ridge[name] if ridge else np.zeros(()) for name in sorted(self._names)}
        search = _Search(self._structure, objective, start, precisions, self._bayesian)
        with np.errstate(over="ignore", invalid="ignore"):  # a step too far has no finite loss, and is refused
            for iteration in range(iterations):
                converged = search.advance(tolerance)
                if converged is not None:
                    return Scored(search.values, converged, iteration, search.loss)
        return Scored(search.values, False, iterations, search.loss)

    def rank(self, values: Values, cells: np.ndarray) -> int:
        """The number of parameters that these cells can tell apart, at a generic point."""
        design, rng = Design(self._structure, self._names, cells, bayesian=self._bayesian), np.random.default_rng(0)
        generic = {name: rng.standard_normal(at.shape) for name, at in design.ordering.positions.items()}
        return design.rank(values | generic)


class _Search:
    def __init__(
        self, structure: Structure, objective: Objective, start: Values, ridge: Values, bayesian: bool
    ) -> None:
        """It moves the factors that have a precision in `ridge`."""
        self._structure, self._objective, self._start, self._precisions = structure, objective, start, ridge
        linear = ridge.keys() - {term.age.name for term in structure.terms if term.time.name in ridge}
        design = partial(Design, structure, cells=objective.cells, bayesian=bayesian)
        self._whole, self._linear = design(ridge), design(linear) if len(linear) < len(ridge) else None
        self.values, (self._eta, self.loss) = start, self._evaluate(start)
        self._damping, self._newton_damping = 1e-4, 1e-5
        self._is_slow, self._last_fall = False, np.inf
        self._is_linear = self._whole.ordering.flatten({name: np.array(name in linear) for name in ridge}) > 0

    def advance(self, tolerance: float) -> bool | None:
        """Take one step. True at the minimum, False where no step helps, and otherwise None."""
        design, cells = self._whole, self._objective.cells
        score, weight = (array[cells] for array in self._objective.score_and_weight(self._eta))
        slopes = design.slopes(self.values)
        gradient = design.total(slopes, score) - self._penalty_slope(design, self.values)
        information = design.information(slopes, weight)
        diagonal, rounding = information.diagonal(), 1e-14 * abs(self.loss)

        def step_with(matrix: ArrowMatrix, damping: float) -> np.ndarray | None:
            ridge = self._ridge(design, diagonal, np.where(self._is_linear, _lighter(damping), damping))
            return design.solve(matrix, ridge, gradient)

        def is_last(step: np.ndarray | None) -> bool:
            return step is not None and step @ gradient < tolerance + rounding

        # Fisher's steps are the safer far from a minimum, but close in on it slowly where a factor is weak. Newton's
        # matrix then needs a damping of its own, because it is slightly indefinite in the flat directions.
        steps: list[np.ndarray | None] = []
        if self._linear and self._is_slow:
            newton = step_with(design.newton(information, self.values, score), self._newton_damping)
            change = 0.2 if newton is not None else 10
            self._newton_damping = float(np.clip(self._newton_damping * change, _LEAST_DAMPING, 1e-2))
            steps = [newton] if newton is not None else []
        while self._damping < _MOST_DAMPING:
            by_newton = bool(steps)
            step = steps.pop() if by_newton else step_with(information, self._damping)
            # Damping alone can make a step small.
            done = is_last(step) and is_last(step_with(information, 100 * _LEAST_DAMPING))
            if step is not None:
                tried = self._solve_linear(design.moved(self.values, step), score, weight)
                eta, loss = self._evaluate(tried)
                if loss <= self.loss + rounding:
                    gain = (self.loss - loss + rounding) / max(step @ gradient / 2, 1e-300)
                    self._damping = max(self._damping * (0.1 if gain > 0.5 else 1), _LEAST_DAMPING)
                    self._is_slow = by_newton or self.loss - loss > self._last_fall / 10
                    self._last_fall, self.values, self._eta, self.loss = self.loss - loss, tried, eta, loss
                    return done or None
            if done:
                return True
            if by_newton:
                self._newton_damping *= 50
            else:
                self._damping *= 10
        return False

    def _solve_linear(self, values: Values, score: np.ndarray, weight: np.ndarray) -> Values:
        """The linear factors that are best for these others, under the quadratic about the current predictor."""
        design = self._linear
        if design is None:
            return values
        moved = self._structure.fitted_predictor(NUMPY, values) - self._eta
        left = score - weight * np.broadcast_to(moved, self._objective.cells.shape)[self._objective.cells]
        slopes = design.slopes(values)
        information = design.information(slopes, weight)
        ridge = self._ridge(design, information.diagonal(), _lighter(self._damping))
        step = design.solve(information, ridge, design.total(slopes, left) - self._penalty_slope(design, values))
        return values if step is None else design.moved(values, step)

    def _evaluate(self, values: Values) -> tuple[np.ndarray, float]:
        eta = self._structure.fitted_predictor(NUMPY, values)
        strayed = sum(np.sum(one * (values[name] - self._start[name]) ** 2) for name, one in self._precisions.items())
        return eta, self._objective.loss(eta) + 0.5 * float(strayed)

    def _penalty_slope(self, design: Design, values: Values) -> np.ndarray:
        return design.ordering.flatten(
            {name: self._precisions[name] * (values[name] - self._start[name]) for name in design.ordering.positions}
        )

    def _ridge(self, design: Design, diagonal: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
        return design.ordering.flatten(self._precisions) + np.where(diagonal > 0, damping * diagonal + 1e-30, 1e-3)


def _lighter(damping: float) -> float:
    """The damping of the linear factors, which must stay free to follow the others unless steps keep failing."""
    return max(damping**3, _LEAST_DAMPING)

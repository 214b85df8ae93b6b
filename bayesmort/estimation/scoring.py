"""Damped Fisher scoring for any structure. The predictor is bilinear, so its Jacobian is sparse and known."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesmort._arrays import NUMPY
from bayesmort._arrow import ArrowMatrix
from bayesmort.estimation.objectives import Objective
from bayesmort.spec.schema import Term
from bayesmort.structure.blocks import best_split, order
from bayesmort.structure.predictor import Structure
from bayesmort.structure.shapes import smoothing_basis
from bayesmort.structure.time_factors import polynomials
from bayesmort.structure.variables import Values

# Flat directions make the curvature singular; this much damping leaves them alone and slows nothing else.
_LEAST_DAMPING = 1e-11


@dataclass(frozen=True)
class Scored:
    values: Values
    converged: bool
    iterations: int


class Scoring:
    """Moves every age and time factor at once, within the constraints that are real restrictions.

    Constraints that only identify are left to `normalise`. Memberships stay as they are given.
    """

    def __init__(self, structure: Structure, *, bayesian: bool) -> None:
        self._structure = structure
        variables = [v for v in structure.factors if v.name not in ("memberships", "dispersion", "shock")]
        self._ordering = order(variables, structure.grid, best_split(variables, structure.grid))
        self._terms = [term for term in structure.terms if term.kind != "shock"]
        self._projection = self._restrictions(bayesian)

    def run(
        self,
        objective: Objective,
        start: Values,
        *,
        pull: Values | None = None,
        iterations: int = 2000,
        tolerance: float = 1e-7,
    ) -> Scored:
        """Minimise the objective, plus a Gaussian `pull` (a precision by name) towards the start."""
        ordering = self._ordering
        origin = vector = ordering.flatten(start)
        precision = ordering.flatten(pull) if pull else np.zeros(ordering.size)

        def evaluate(point: np.ndarray) -> tuple[Values, np.ndarray, float]:
            values = start | {name: point[positions] for name, positions in ordering.positions.items()}
            eta = self._structure.fitted_predictor(NUMPY, values)
            return values, eta, objective.loss(eta) + 0.5 * precision @ (point - origin) ** 2

        values, eta, loss = evaluate(vector)
        damping = 1e-4
        for iteration in range(iterations):
            score, weight = (cells[objective.cells] for cells in objective.score_and_weight(eta))
            jacobian = self._jacobian(values, objective.cells)
            gradient = self._project(jacobian.T @ score - precision * (vector - origin))
            curvature = jacobian.T @ (jacobian * weight[:, None]).tocsr() + sparse.diags_array(precision)
            rounding = 1e-14 * abs(loss)
            while True:
                step = self._step(curvature, gradient, damping)
                promised = step @ gradient
                if promised < tolerance + rounding and damping <= 10 * _LEAST_DAMPING:
                    return Scored(values, True, iteration)
                tried = evaluate(vector + step)
                if tried[2] <= loss + rounding:
                    break
                damping *= 4
                if damping > 1e8:
                    return Scored(values, False, iteration)
            vector, (values, eta, loss) = vector + step, tried
            damping = max(damping / (5 if promised > 1e-2 else 100), _LEAST_DAMPING)
        return Scored(values, False, iterations)

    def rank(self, values: Values, cells: np.ndarray) -> int:
        """The number of parameters that these cells can tell apart, at a generic point near `values`."""
        rng = np.random.default_rng(0)
        generic = values | {name: rng.standard_normal(at.shape) for name, at in self._ordering.positions.items()}
        jacobian = self._jacobian(generic, cells)
        jacobian = jacobian if self._projection is None else jacobian @ self._projection
        gram = jacobian.T @ jacobian
        scale = sparse.diags_array(1 / np.sqrt(np.where(gram.diagonal() > 1e-18, gram.diagonal(), np.inf)))
        arrow = self._arrow(scale @ gram @ scale)
        rank, schur = 0, arrow.shared
        for block, coupling in zip(arrow.blocks, arrow.coupling, strict=True):
            sizes, directions = np.linalg.eigh(block)
            kept = sizes > 1e-9
            explained = directions[:, kept].T @ coupling / np.sqrt(sizes[kept, None])
            rank, schur = rank + kept.sum(), schur - explained.T @ explained
        return int(rank + (np.linalg.eigvalsh(schur) > 1e-9).sum())

    def _step(self, curvature: sparse.sparray, gradient: np.ndarray, damping: float) -> np.ndarray:
        diagonal = curvature.diagonal()
        damped = curvature + sparse.diags_array(np.where(diagonal > 0, damping * diagonal + 1e-30, 1.0))
        if self._projection is not None:
            removed = sparse.eye_array(len(gradient)) - self._projection
            damped = self._projection @ damped @ self._projection + removed @ sparse.diags_array(diagonal + 1) @ removed
        try:
            return self._project(self._arrow(damped).factorise().solve(gradient))
        except np.linalg.LinAlgError:
            return np.full(len(gradient), np.nan)

    def _project(self, vector: np.ndarray) -> np.ndarray:
        return vector if self._projection is None else self._projection @ vector

    def _arrow(self, matrix: sparse.sparray) -> ArrowMatrix:
        count, local, shared = self._ordering.count, self._ordering.local, self._ordering.shared
        edge, matrix = count * local, matrix.tocsr()
        if not count:
            return ArrowMatrix(np.zeros((0, 0, 0)), np.zeros((0, 0, shared)), matrix.toarray())
        blocks, inner = np.zeros((edge, local)), matrix[:edge, :edge].tocoo()
        blocks[inner.row, inner.col % local] = inner.data
        coupling = matrix[:edge, edge:].toarray().reshape(count, local, shared)
        return ArrowMatrix(blocks.reshape(count, local, local), coupling, matrix[edge:, edge:].toarray())

    def _jacobian(self, values: Values, cells: np.ndarray) -> sparse.csr_array:
        """(cell, parameter) derivatives of the predictor."""
        structure, positions = self._structure, self._ordering.positions
        population, sex, age, year = np.nonzero(cells)
        cohort = structure.grid.cohort_index(structure.grid.years)[age, year]

        def at(array: np.ndarray, last: np.ndarray) -> np.ndarray:
            """(cell, rank)"""
            return np.broadcast_to(array, cells.shape[:2] + array.shape[2:])[population, sex, :, last]

        times = structure.fitted_times(values)
        shares = at(values["memberships"].swapaxes(-1, -2), 0 * age) if structure.clusters else 1.0
        columns, slopes = [], []
        for term in self._terms:
            when = cohort if term.kind == "cohort" else year
            age_side, time_side = structure.sides(term, values, times)
            if term.age.free:
                columns.append(at(positions[term.age.name], age))
                slopes.append(at(time_side, when) * (shares if term.age.mixed else 1.0))
            if term.time and term.kind in ("period", "cohort"):
                columns.append(at(positions[term.time.name], when))
                slopes.append(at(age_side, age) * (shares if term.time.mixed else 1.0))
        entries = np.hstack(slopes)
        starts = np.arange(len(age) + 1) * entries.shape[1]
        jacobian = sparse.csr_array(
            (entries.ravel(), np.hstack(columns).ravel(), starts), (len(age), self._ordering.size)
        )
        jacobian.eliminate_zeros()
        return jacobian

    def _restrictions(self, bayesian: bool) -> sparse.csr_array | None:
        """The orthogonal projection onto the steps that are allowed, or None where all are."""
        projectors = {}
        for term in self._terms:
            if term.age.free and (projector := self._age_projector(term)) is not None:
                projectors[term.age.name] = projector
            if term.time and term.kind == "cohort" and (degree := term.time.removed_degree(bayesian)) >= 0:
                seen = self._structure.grid.seen("cohort", term.time.by)
                powers = polynomials(seen, degree) * seen
                projectors[term.time.name] = (np.eye(seen.shape[-1]) - np.linalg.pinv(powers) @ powers)[:, :, None]
        if not projectors:
            return None
        parts = []
        for name, positions in self._ordering.positions.items():
            if name in projectors:
                parts.append(np.broadcast_arrays(projectors[name], positions[..., :, None], positions[..., None, :]))
            else:
                parts.append((np.ones(positions.shape), positions, positions))
        entries, rows, columns = (
            np.concatenate([part.ravel() for part in column]) for column in zip(*parts, strict=True)
        )
        kept = np.abs(entries) > 1e-14
        return sparse.csr_array((entries[kept], (rows[kept], columns[kept])), (self._ordering.size,) * 2)

    def _age_projector(self, term: Term) -> np.ndarray | None:
        basis = smoothing_basis(term.age, self._structure.grid)
        ages = len(self._structure.grid.ages)
        projector = None if basis is None else np.linalg.pinv(basis) @ basis
        if term.age.scale == "sum_each" or (term.age.mixed and self._structure.spec.clusters != 1):
            # Splines span the constants, so this leaves a projection.
            return (np.eye(ages) if projector is None else projector) - 1 / ages
        return projector

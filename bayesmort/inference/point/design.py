"""The predictor's derivatives in some of its factors, and the linear systems that they give."""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from bayesmort._arrow import ArrowMatrix
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.blocks import best_split, order
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term


class Design:
    """A cell depends on one element of each factor (one a cluster, if it is mixed), so the Jacobian is a few rows of
    `slopes`, each with the position of its element in every cell.

    Steps stay within the constraints that are real restrictions.
    """

    def __init__(self, structure: Structure, names: Collection[str], cells: np.ndarray, *, bayesian: bool) -> None:
        self._structure, grid = structure, structure.grid
        variables = [variable for variable in structure.factors if variable.name in names]
        self.ordering = order(variables, grid, best_split(variables, grid))
        self._edge = self.ordering.count * self.ordering.local
        self._population, self._sex, self._age, year = np.nonzero(cells)
        self._when = {"cohort": grid.cohort_index(grid.years)[self._age, year], "year": year}
        # (term, whether it is the age side, rank) of each row, with those of single blocks before the shared ones.
        found = []
        for term in structure.terms:
            for of_age, name in ((True, term.age.name), (False, term.time.name)):
                if name in names:
                    positions = grid.gathered(self.ordering.positions[name], (term.age if of_age else term.time).by)
                    positions = self._at(positions, self._age if of_age else self._time(term))
                    found += [((term, of_age, rank), row) for rank, row in enumerate(positions)]
        found.sort(key=lambda entry: entry[1][0] >= self._edge)
        self._rows = [entry[0] for entry in found]
        self._positions = np.array([entry[1] for entry in found])
        self._pairs = list(combinations(range(len(found)), 2))
        self._places = [self._place(*self._positions[list(pair)]) for pair in self._pairs]
        self._restrictions = self._projectors(names, cells, bayesian)

    def moved(self, values: Values, step: np.ndarray) -> Values:
        return values | {name: values[name] + step[at] for name, at in self.ordering.positions.items()}

    def slopes(self, values: Values) -> np.ndarray:
        """(row, cell) derivatives of the predictor."""
        times, slopes = self._structure.fitted_times(values), np.empty(self._positions.shape)
        for row, (term, of_age, rank) in enumerate(self._rows):
            age, time = self._structure.sides(term, values, times)
            other = self._at(time, self._time(term)) if of_age else self._at(age, self._age)
            slopes[row] = other[rank if len(other) > 1 else 0] * self._share(values, term, of_age, rank)
        return slopes

    def total(self, slopes: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        """The transposed Jacobian times a vector over the cells."""
        return np.bincount(self._positions.ravel(), (slopes * by_cell).ravel(), self.ordering.size)

    def information(self, slopes: np.ndarray, weight: np.ndarray) -> ArrowMatrix:
        """The transposed Jacobian times the weighted Jacobian."""
        weighted = slopes * weight
        matrix = self._symmetric({at: weighted[a] * slopes[b] for at, (a, b) in enumerate(self._pairs)})
        return _with_diagonal(matrix, self.total(slopes, weighted))

    def newton(self, information: ArrowMatrix, values: Values, score: np.ndarray) -> ArrowMatrix:
        """The information, with the second derivatives of each product of an age and a time factor."""
        entries = {}
        for at, (a, b) in enumerate(self._pairs):
            first, second = self._rows[a], self._rows[b]
            if first[0] is second[0] and first[1] != second[1]:
                entries[at] = -score * self._share(values, *first) * self._share(values, *second)
        return _sum(information, self._symmetric(entries))

    def solve(self, matrix: ArrowMatrix, ridge: np.ndarray, gradient: np.ndarray) -> np.ndarray | None:
        """The allowed step, or None unless the matrix plus the ridge is positive definite."""
        matrix = _with_diagonal(matrix, ridge)
        if self._restrictions:
            # Any curvature serves in the forbidden directions; one of the factor's own size keeps the rounding small.
            diagonal, sizes = np.abs(matrix.diagonal()), np.empty(len(ridge))
            for at in self.ordering.positions.values():
                sizes[at] = diagonal[at].mean() + 1
            matrix = _with_diagonal(self._projected(_with_diagonal(matrix, -sizes)), sizes)
        try:
            return self._allowed(matrix.factorise().solve(self._allowed(gradient)))
        except np.linalg.LinAlgError:
            return None

    def rank(self, values: Values) -> int:
        """The number of directions that change the predictor."""
        gram = self._projected(self.information(self.slopes(values), np.ones(len(self._age))))
        scale = 1 / np.sqrt(np.where(gram.diagonal() > 1e-12, gram.diagonal(), np.inf))
        own, shared = scale[: self._edge].reshape(gram.blocks.shape[:2]), scale[self._edge :]
        rank, schur = 0, gram.shared * np.outer(shared, shared)
        for block, coupling, local in zip(gram.blocks, gram.coupling, own, strict=True):
            sizes, directions = np.linalg.eigh(block * np.outer(local, local))
            kept = sizes > 1e-9
            explained = directions[:, kept].T @ (coupling * np.outer(local, shared)) / np.sqrt(sizes[kept, None])
            rank, schur = rank + int(kept.sum()), schur - explained.T @ explained
        return int(rank + (np.linalg.eigvalsh(schur) > 1e-9).sum())

    def _time(self, term: Term) -> np.ndarray:
        return self._when["cohort" if term.by_cohort else "year"]

    def _at(self, array: np.ndarray, last: np.ndarray) -> np.ndarray:
        """(rank, cell)"""
        populations, sexes, rank, length = array.shape
        series = (self._population * sexes if populations > 1 else 0) + (self._sex if sexes > 1 else 0)
        return np.moveaxis(array, 2, 0).reshape(rank, -1).take(series * length + last, axis=1)

    def _share(self, values: Values, term: Term, of_age: bool, rank: int) -> np.ndarray | float:
        """How much of a factor's curve each cell's series takes."""
        if not (term.age if of_age else term.time).mixed:
            return 1.0
        (shares,) = term.parameters(self._structure.grid)
        return values[shares.name][self._population, self._sex, 0, rank]

    def _place(self, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
        """Which of an arrow matrix's three parts holds these entries, and where."""
        edge, local, shared = self._edge, self.ordering.local, self.ordering.shared
        if second[0] < edge:
            return 0, first * local + second % local
        return (1, first * shared + second - edge) if first[0] < edge else (2, (first - edge) * shared + second - edge)

    def _symmetric(self, entries: dict[int, np.ndarray]) -> ArrowMatrix:
        count, local, shared = self.ordering.count, self.ordering.local, self.ordering.shared
        parts = [np.zeros(shape) for shape in ((count, local, local), (count, local, shared), (shared, shared))]
        for pair, by_cell in entries.items():
            part, places = self._places[pair]
            np.add.at(parts[part].reshape(-1), places, by_cell)
        return ArrowMatrix(parts[0] + parts[0].swapaxes(1, 2), parts[1], parts[2] + parts[2].T)

    def _allowed(self, vector: np.ndarray) -> np.ndarray:
        vector = vector.copy()
        for start, projector in self._restrictions:
            vector[start : start + len(projector)] = projector @ vector[start : start + len(projector)]
        return vector

    def _projected(self, matrix: ArrowMatrix) -> ArrowMatrix:
        """Projected on both sides, in place."""
        for start, projector in self._restrictions:
            if start < self._edge:
                block, start = divmod(start, self.ordering.local)
                sides = matrix.blocks[block], matrix.blocks[block].T, matrix.coupling[block]
            else:
                start -= self._edge
                sides = matrix.shared, matrix.shared.T, matrix.coupling.swapaxes(1, 2)
            rows = slice(start, start + len(projector))
            for side in sides:
                side[..., rows, :] = projector @ side[..., rows, :]
        return matrix

    def _projectors(self, names: Collection[str], cells: np.ndarray, bayesian: bool) -> list[tuple[int, np.ndarray]]:
        """Where each restricted curve starts, with the orthogonal projection onto the steps that it may take."""
        projectors = {}
        for term in self._structure.terms:
            if term.age.name in names and (projector := self._age_projector(term, cells)) is not None:
                projectors[term.age.name] = projector
            time = term.time
            if time.name in names and term.by_cohort and (degree := time.removed_degree(bayesian)) >= 0:
                seen = self._structure.grid.seen("cohort", time.by)
                powers = self._structure.paths[term.name].removed(seen, degree) * seen
                projectors[time.name] = (np.eye(seen.shape[-1]) - np.linalg.pinv(powers) @ powers)[:, :, None]
        found = []
        for name, projector in projectors.items():
            starts = self.ordering.positions[name][..., 0]
            each = np.broadcast_to(projector, starts.shape + projector.shape[-2:])
            found += [(int(starts[curve]), each[curve]) for curve in np.ndindex(starts.shape)]
        return found

    def _age_projector(self, term: Term, cells: np.ndarray) -> np.ndarray | None:
        grid = self._structure.grid
        basis = smoothing_basis(term.age, grid)
        projector = None if basis is None else np.linalg.pinv(basis) @ basis
        if term.age.scale != "sum_each" and self._structure.age_variable(term).shape[2] == 1:
            return projector
        if projector is not None:
            # Splines span the constants, so this leaves a projection.
            return projector - 1 / len(grid.ages)
        # An age with no data must not take up the slack in a sum.
        seen = grid.pooled(cells.sum(axis=-1)[:, :, None, None, :], term.age.by) > 0
        return np.eye(len(grid.ages)) - seen * seen.swapaxes(-1, -2) / seen.sum(axis=-1, keepdims=True)


def _sum(first: ArrowMatrix, second: ArrowMatrix) -> ArrowMatrix:
    return ArrowMatrix(first.blocks + second.blocks, first.coupling + second.coupling, first.shared + second.shared)


def _with_diagonal(matrix: ArrowMatrix, added: np.ndarray) -> ArrowMatrix:
    blocks, shared = matrix.blocks.copy(), matrix.shared.copy()
    edge = len(added) - len(shared)
    np.einsum("bii->bi", blocks)[...] += added[:edge].reshape(blocks.shape[:2])
    np.einsum("ii->i", shared)[...] += added[edge:]
    return ArrowMatrix(blocks, matrix.coupling, shared)

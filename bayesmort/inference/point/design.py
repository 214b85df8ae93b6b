"""The predictor's derivatives in some of its factors, and the linear systems that they give."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from bayesmort._arrow import ArrowFactor, ArrowMatrix
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.blocks import best_split, order
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term


class Design:
    """A cell depends on one element of each factor (one a cluster, if it is mixed), so the Jacobian is a few rows of
    `slopes`, each with the position of its element in every cell.

    A matrix has a row for each element, with the columns of that element's block and then the shared ones. Steps move
    every lasting factor that is not `held`, within the constraints that are real restrictions.
    """

    def __init__(self, structure: Structure, cells: np.ndarray, bayesian: bool, held: Collection[str] = ()) -> None:
        self._structure, grid = structure, structure.grid
        lasting = {factor.name for term in structure.terms if not term.passes for factor in (term.age, term.time)}
        variables = [variable for variable in structure.factors if variable.name in lasting - set(held)]
        self.ordering = order(variables, grid, best_split(variables, grid))
        local, elements = self.ordering.local, np.arange(self.ordering.size)
        self._edge, self._width = self.ordering.count * local, local + self.ordering.shared
        columns = np.concatenate([np.tile(np.arange(local), self.ordering.count), np.arange(local, self._width)])
        self.diagonal = elements, columns
        self._population, self._sex, self._age, year = np.nonzero(cells)
        cohort = grid.cohort_index(grid.years)[self._age, year]
        self._time = {term: cohort if term.by_cohort else year for term in structure.terms}
        # (term, whether it is the age side, rank) of each row, with those of single blocks before the shared ones.
        found = []
        for term in structure.terms:
            for factor, along in ((term.age, self._age), (term.time, self._time[term])):
                if factor.name in self.ordering.positions:
                    positions = self._at(grid.gathered(self.ordering.positions[factor.name], factor.by), along)
                    found += [((term, factor is term.age, rank), row) for rank, row in enumerate(positions)]
        found.sort(key=lambda entry: entry[1][0] >= self._edge)
        self._rows, self._positions = [entry[0] for entry in found], np.array([entry[1] for entry in found])
        pairs = combinations(enumerate(self._positions), 2)
        self._places = {(a, b): first * self._width + columns[second] for (a, first), (b, second) in pairs}
        # The elements of each restricted curve, with the orthogonal projection onto the steps that it may take.
        self._restrictions = []
        for name, projector in _projectors(structure, self.ordering.positions, cells, bayesian):
            at = self.ordering.positions[name]
            each = np.broadcast_to(projector, (*at.shape, at.shape[-1]))
            self._restrictions += [(at[curve], each[curve]) for curve in np.ndindex(at.shape[:-1])]

    def moved(self, values: Values, step: np.ndarray) -> Values:
        return values | {name: values[name] + step[at] for name, at in self.ordering.positions.items()}

    def slopes(self, values: Values) -> np.ndarray:
        """(row, cell) derivatives of the predictor."""
        times, slopes = self._structure.fitted_times(values), np.empty(self._positions.shape)
        for row, (term, of_age, rank) in enumerate(self._rows):
            age, time = self._structure.sides(term, values, times)
            other = self._at(time, self._time[term]) if of_age else self._at(age, self._age)
            slopes[row] = other[rank if len(other) > 1 else 0] * self._share(values, term, of_age, rank)
        return slopes

    def total(self, slopes: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        """The transposed Jacobian times a vector over the cells."""
        return np.bincount(self._positions.ravel(), (slopes * by_cell).ravel(), self.ordering.size)

    def information(self, slopes: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The transposed Jacobian times the weighted Jacobian."""
        weighted = slopes * weight
        matrix = self._symmetric({(a, b): weighted[a] * slopes[b] for a, b in self._places})
        matrix[self.diagonal] += self.total(slopes, weighted)
        return matrix

    def second_derivatives(self, values: Values, score: np.ndarray) -> np.ndarray:
        """Of each product of an age and a time factor, times the score."""
        rows, shares = self._rows, [self._share(values, *row) for row in self._rows]
        products = [(a, b) for a, b in self._places if rows[a][0] is rows[b][0] and rows[a][1] != rows[b][1]]
        return self._symmetric({(a, b): score * shares[a] * shares[b] for a, b in products})

    def solve(self, matrix: np.ndarray, ridge: np.ndarray, gradient: np.ndarray) -> np.ndarray | None:
        """The allowed step, or None unless the matrix plus the ridge is positive definite."""
        try:
            return self._allowed(self._factorised(matrix, ridge).solve(self._allowed(gradient)))
        except np.linalg.LinAlgError:
            return None

    def rank(self, values: Values) -> int:
        """The number of parameters that the cells can tell apart, at a generic point."""
        rng = np.random.default_rng(0)
        generic = {name: rng.standard_normal(at.shape) for name, at in self.ordering.positions.items()}
        gram = self.information(self.slopes(values | generic), np.ones(len(self._age)))
        ridge = 1e-9 * np.where(gram[self.diagonal] > 1e-12, gram[self.diagonal], 1)
        # Four times a slight ridge halves the root of the inverse along each flat direction, and along no other.
        once, fourfold = (self._factorised(gram, times * ridge).log_determinant for times in (1, 4))
        forbidden = sum(len(projector) - np.trace(projector) for _, projector in self._restrictions)
        return round(self.ordering.size - forbidden - (once - fourfold) / np.log(2))

    def _at(self, array: np.ndarray, last: np.ndarray) -> np.ndarray:
        """(rank, cell)"""
        populations, sexes, rank, length = array.shape
        series = (self._population * sexes if populations > 1 else 0) + (self._sex if sexes > 1 else 0)
        return np.moveaxis(array, 2, 0).reshape(rank, -1).take(series * length + last, axis=1)

    def _share(self, values: Values, term: Term, of_age: bool, rank: int) -> np.ndarray | float:
        """How much of a factor's curve each cell's series takes."""
        mixed = (term.age if of_age else term.time).mixed
        return values["memberships"][self._population, self._sex, 0, rank] if mixed else 1.0

    def _parts(self, matrix: np.ndarray) -> ArrowMatrix:
        count, local = self.ordering.count, self.ordering.local
        own = matrix[: self._edge].reshape(count, local, self._width)
        return ArrowMatrix(own[..., :local], own[..., local:], matrix[self._edge :, local:])

    def _symmetric(self, entries: dict[tuple[int, int], np.ndarray]) -> np.ndarray:
        matrix = np.zeros((self.ordering.size, self._width))
        for pair, by_cell in entries.items():
            np.add.at(matrix.reshape(-1), self._places[pair], by_cell)
        for square in (self._parts(matrix).blocks, self._parts(matrix).shared):
            square += square.mT
        return matrix

    def _allowed(self, vector: np.ndarray) -> np.ndarray:
        vector = vector.copy()
        for curve, projector in self._restrictions:
            vector[curve] = projector @ vector[curve]
        return vector

    def _factorised(self, matrix: np.ndarray, ridge: np.ndarray) -> ArrowFactor:
        """With the ridge, and projected on both sides."""
        ridged, local = matrix.copy(), self.ordering.local
        ridged[self.diagonal] += ridge
        for curve, projector in self._restrictions:
            first, column = curve[0], self.diagonal[1][curve[0]]
            rows, columns = slice(first, first + len(curve)), slice(column, column + len(curve))
            block = slice(first - column, first - column + local) if first < self._edge else slice(None)
            ridged[rows] = projector @ ridged[rows]
            ridged[block, columns] = ridged[block, columns] @ projector
            # Any curvature serves in the forbidden directions; one of the curve's own size keeps the rounding small.
            ridged[rows, columns] += (np.abs(matrix[rows, columns].diagonal()).mean() + 1) * (
                np.eye(len(curve)) - projector
            )
        return self._parts(ridged).factorise()


def _projectors(
    structure: Structure, names: Collection[str], cells: np.ndarray, bayesian: bool
) -> Iterator[tuple[str, np.ndarray]]:
    """Each restricted factor's name, with the projections onto the steps that its curves may take."""
    grid = structure.grid
    for term in structure.terms:
        if term.age.name in names:
            basis = smoothing_basis(term.age, grid)
            allowed = np.eye(len(grid.ages)) if basis is None else _onto(basis)
            if term.age.scale == "sum_each" or structure.age_variable(term).shape[2] > 1:
                # An age with no data must not take up the slack in a sum. Splines tie it to the others.
                seen = grid.pooled(cells.sum(axis=-1)[:, :, None, None, :], term.age.by) > 0
                yield term.age.name, allowed - _onto(1.0 * (seen | (basis is not None)))
            elif basis is not None:
                yield term.age.name, allowed
        if term.time.name in names and term.by_cohort and (degree := term.time.removed_degree(bayesian)) >= 0:
            seen = grid.seen("cohort", term.time.by)
            powers = structure.paths[term.name].removed(seen, degree) * seen
            yield term.time.name, np.eye(seen.shape[-1]) - _onto(powers)[:, :, None]


def _onto(rows: np.ndarray) -> np.ndarray:
    """The orthogonal projection onto their span."""
    return np.linalg.pinv(rows) @ rows

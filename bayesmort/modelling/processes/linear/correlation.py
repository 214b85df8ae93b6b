"""Correlated innovations: a factor's, or a series', with the earlier ones.

A row turns independent standard normals into correlated ones (`mix`) and back (`unmix`). LKJ priors are put on
canonical partial correlations, which are independent Beta variables (Lewandowski, Kurowicka and Joe, 2009).
"""

from collections.abc import Sequence

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import Array, Arrays, Operand, added
from bayesmort.modelling.parameters.priors import Prior, prior
from bayesmort.modelling.parameters.slots import Priors
from bayesmort.modelling.parameters.variables import Axes, Values, Variable


def _partial_prior(rows: list[str], priors: Priors, size: int, column: int) -> Prior:
    if (lkj := priors.require(rows[-1])).fixed:
        return prior("Fixed", value=(1 + _fixed_partial(rows, priors, column)) / 2)
    shape = lkj["eta"] + (size - 2 - column) / 2
    return prior("Beta", alpha=shape, beta=shape)


def _fixed_partial(rows: list[str], priors: Priors, column: int) -> float:
    if priors.require(rows[-1])["value"] == 0:
        return 0.0
    if free := [name for name in rows if not priors.fixed(name)]:
        raise BayesmortError(f"{rows[-1]!r} can be fixed at 0, or at another value if {free[0]!r} is fixed too.")
    lower = np.tri(len(rows) + 1, k=-1) * np.array([[0.0], *([priors.require(name)["value"]] for name in rows)])
    matrix = lower + lower.T + np.eye(len(lower))
    if np.linalg.eigvalsh(matrix)[0] < 1e-9:
        raise BayesmortError(
            f"No correlation matrix has the values at which {rows[-1]!r} is fixed. Move them towards 0."
        )
    row = np.linalg.cholesky(matrix)[-1]
    return float(row[column] / np.linalg.norm(row[column:]))


def _dot(first: Sequence[Operand], second: Sequence[Operand]) -> Array:
    return added(a * b for a, b in zip(first, second, strict=False))


class CorrelationRow:
    """How a factor, or a series, moves with the earlier ones: its row of a correlation matrix of this `size`."""

    def __init__(self, pairs: list[str], where: Axes, rows: list[str], size: int, priors: Priors) -> None:
        """`pairs` name its partial correlations, and `rows` the priors of the rows from the second to this one."""
        self.variables = [
            Variable(f"{pair}_corr_raw", where, _partial_prior(rows, priors, size, at), hyper=True, reported=False)
            for at, pair in enumerate(pairs)
        ]

    def root(self, xp: Arrays, values: Values) -> list[Operand]:
        """Its row of the Cholesky factor, from the partial correlations mapped to (0, 1)."""
        row: list[Operand] = [1.0]
        for share in (values[variable.name] for variable in self.variables):
            row[-1:] = (2 * share - 1) * row[-1], row[-1] * 2 * xp.sqrt(share * (1 - share))
        return row

    def mix(self, xp: Arrays, values: Values, earlier: list[Array], own: Array) -> Array:
        return _dot(self.root(xp, values), [*earlier, own]) if earlier else own

    def unmix(self, xp: Arrays, values: Values, earlier: list[Array], mixed: Array) -> tuple[Array, Operand]:
        """Its own part, and the log of that part's scale."""
        row = self.root(xp, values)
        return ((mixed - _dot(row, earlier)) / row[-1], xp.log(row[-1])) if earlier else (mixed, 0.0)

    def correlations(self, xp: Arrays, values: Values, earlier: Sequence["CorrelationRow"]) -> list[Array]:
        return [_dot(other.root(xp, values), self.root(xp, values)) for other in earlier]

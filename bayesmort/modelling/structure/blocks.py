"""Order a model's variables so that its curvature is an arrow matrix: one block a series or population, shared last."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.series import SERIES_DIMS, By, series_axes
from bayesmort.modelling.parameters.variables import Variable


@dataclass(frozen=True)
class Ordering:
    """Where each variable's elements lie in a vector of `count` blocks of `local` elements, then `shared` more."""

    positions: dict[str, np.ndarray]
    count: int
    local: int
    shared: int

    @property
    def size(self) -> int:
        return self.count * self.local + self.shared

    def flatten(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        vector = np.empty(self.size)
        for name, positions in self.positions.items():
            vector[positions] = values[name]
        return vector


def free_shape(variable: Variable) -> tuple[int, ...]:
    """The shape of a variable's unconstrained values: shares that sum to one have one fewer."""
    on_simplex = variable.prior is not None and variable.prior.dist == "Dirichlet"
    return (*variable.shape[:-1], variable.shape[-1] - on_simplex)


def best_split(variables: Sequence[Variable], grid: Grid) -> By:
    """The dims to split along that make the factorised curvature smallest; none where one dense matrix is best."""

    def entries(split: By) -> float:
        ordering = order(variables, grid, split)
        return ordering.count * ordering.local * (ordering.local / 2 + ordering.shared) + ordering.shared**2 / 2

    splits: list[By] = [(), ("population",), ("sex",), SERIES_DIMS]
    return min((split for split in splits if not split or np.prod(grid.sizes(split)) > 1), key=entries)


def order(variables: Sequence[Variable], grid: Grid, split: By) -> Ordering:
    sizes = grid.sizes(split)
    dims = [dim for dim, size in zip(SERIES_DIMS, sizes, strict=True) if size > 1]
    count = int(np.prod(sizes)) if dims else 0
    block = np.arange(max(count, 1)).reshape(*sizes, 1, 1)

    def is_local(variable: Variable) -> bool:
        return bool(dims) and all(dim in variable.dims and dim not in variable.tied for dim in dims)

    local_variables = [variable for variable in variables if is_local(variable)]
    local = sum(int(np.prod(free_shape(variable))) // count for variable in local_variables)
    positions, in_block, in_shared = {}, 0, 0
    for variable in variables:
        shape = list(free_shape(variable))
        if is_local(variable):
            for axis in series_axes(tuple(dims)):
                shape[axis] = 1
            positions[variable.name] = block * local + in_block + np.arange(np.prod(shape)).reshape(shape)
            in_block += int(np.prod(shape))
        else:
            positions[variable.name] = count * local + in_shared + np.arange(np.prod(shape)).reshape(shape)
            in_shared += int(np.prod(shape))
    return Ordering(positions, count, local, in_shared)

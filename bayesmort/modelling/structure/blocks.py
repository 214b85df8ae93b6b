"""Order a model's variables so that its curvature is an arrow matrix: a block for each series, population or group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.series import By, first_dim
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

    @property
    def padding(self) -> np.ndarray:
        """The positions that no variable has, at the end of the blocks of the smaller groups."""
        return np.flatnonzero(self.flatten(dict.fromkeys(self.positions, np.ones(()))) == 0)

    def flatten(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        vector = np.zeros(self.size)
        for name, positions in self.positions.items():
            vector[positions] = values[name]
        return vector


def best_split(variables: Sequence[Variable], grid: Grid) -> By:
    """The dims to split along that make the factorised curvature smallest; none where one dense matrix is best."""

    def entries(split: By) -> float:
        ordering = order(variables, grid, split)
        return ordering.count * ordering.local * (ordering.local / 2 + ordering.shared) + ordering.shared**2 / 2

    groupings = [name for name in grid.groups if any(name in variable.dims for variable in variables)]
    splits: list[By] = [(), ("population",), ("sex",), SERIES_DIMS]
    splits += [split for name in groupings for split in ((name,), (name, "sex"))]
    return min((split for split in splits if not split or np.prod(grid.sizes(split)) > 1), key=entries)


def order(variables: Sequence[Variable], grid: Grid, split: By) -> Ordering:
    count = int(np.prod(grid.sizes(split)))
    filled, places = np.zeros(count + 1, dtype=int), {}
    for variable in variables:
        # Shares that sum to one have one unconstrained value fewer.
        curve = variable.shape[2], variable.shape[3] - variable.on_simplex
        blocks, size = _blocks(variable, grid, split), curve[0] * curve[1]
        # The shared elements count as a last block.
        blocks = np.full(variable.shape[:2], count) if blocks is None else blocks
        starts = np.empty_like(blocks)
        for series, block in np.ndenumerate(blocks):
            starts[series] = filled[block]
            filled[block] += size
        places[variable.name] = blocks[..., None, None], starts[..., None, None] + np.arange(size).reshape(curve)
    local = int(filled[:count].max())
    positions = {name: blocks * local + within for name, (blocks, within) in places.items()}
    return Ordering(positions, count if count > 1 else 0, local, int(filled[count]))


def _blocks(variable: Variable, grid: Grid, split: By) -> np.ndarray | None:
    """The block of each of a variable's series; None if one of them reaches several."""
    (groups, sexes), own = grid.sizes(split), variable.axes[0][0] if variable.axes[0] else ""
    if groups * sexes == 1 or (sexes > 1 and ("sex" not in variable.dims or "sex" in variable.tied)):
        return None
    rows = np.zeros(variable.shape[0], dtype=int)
    if groups > 1:
        rows[grid.index(own)] = blocks = grid.index(first_dim(split))
        if first_dim(variable.tied) or (rows[grid.index(own)] != blocks).any():
            return None
    return rows[:, None] * sexes + np.arange(variable.shape[1]) * (sexes > 1)

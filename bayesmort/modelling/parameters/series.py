"""The populations, their groupings and the sexes, along which a value can vary.

A value's first axis runs over the populations or over the groups of one grouping, and its second over the sexes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.backends.arrays import Array, Arrays

# What a value varies by: "population" or a grouping, and "sex".
By = tuple[str, ...]


def first_dim(by: By) -> str:
    """ "population" or a grouping; empty if all populations share the value."""
    return next((dim for dim in by if dim != "sex"), "")


def covers(finer: By, coarser: By) -> bool:
    """Whether whatever varies by `coarser` can be written as varying by `finer`."""
    return all(dim in finer or (dim != "sex" and "population" in finer) for dim in coarser)


def series_axes(dims: By) -> tuple[int, ...]:
    """The axes of these dims in a four-dimensional value, counted from the right."""
    return tuple(-3 if dim == "sex" else -4 for dim in dims)


@dataclass(frozen=True, eq=False)
class Series:
    populations: np.ndarray
    sexes: np.ndarray
    # By grouping, each population's label.
    groups: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    def labels(self, dim: str) -> np.ndarray:
        """Groups come in the order of their first populations."""
        if dim in SERIES_DIMS:
            return self.sexes if dim == "sex" else self.populations
        return np.array(list(dict.fromkeys(self.groups[dim].tolist())) if dim else [""])

    def index(self, dim: str) -> np.ndarray:
        """Each population's position along a `first_dim`."""
        if not dim:
            return np.zeros(len(self.populations), dtype=int)
        positions = {label: at for at, label in enumerate(self.labels(dim).tolist())}
        return np.array([positions[label] for label in self.groups.get(dim, self.populations).tolist()])

    def sizes(self, by: By) -> tuple[int, int]:
        """The leading shape of something that varies by these dims."""
        return len(self.labels(first_dim(by))), len(self.sexes) if "sex" in by else 1

    def series_labels(self, by: By = SERIES_DIMS) -> list[str]:
        sexes = self.sexes if "sex" in by else [""]
        return [f"{first} {sex}".strip() for first in self.labels(first_dim(by)) for sex in sexes]

    def gathered(self, value: Array, of: By, to: By = SERIES_DIMS) -> Array:
        """A value that varies by `of`, with the first axis of `to`. A group takes its first population's value."""
        source, target = first_dim(of), first_dim(to)
        if not source or not target or source == target or value.shape[-4] == 1:
            return value
        return value[..., self.index(source)[np.unique(self.index(target), return_index=True)[1]], :, :, :]

    def pooled(self, cells: np.ndarray, by: By) -> np.ndarray:
        """From (population, sex, ...), the sum over the series that share each element of `by`."""
        if (dim := first_dim(by)) in self.groups:
            totals = np.zeros((len(self.labels(dim)), *cells.shape[1:]))
            np.add.at(totals, self.index(dim), cells)
            cells = totals
        return cells.sum(axis=(0,) * (not dim) + (1,) * ("sex" not in by), keepdims=True)

    def mean(self, xp: Arrays, value: Array, of: By, within: By) -> Array:
        """Of a value that varies by `of`, over the series that are alike in `within`. It broadcasts to them."""
        dims = tuple(dim for dim in of if not covers(within, (dim,)))
        if "population" in dims and (grouping := first_dim(within)):
            members = np.eye(len(self.labels(grouping)))[self.index(grouping)]
            means = (value.swapaxes(-4, -1) @ (members / members.sum(axis=0))).swapaxes(-4, -1)
            value, dims = self.gathered(means, within), dims[1:]
        return xp.sum(value, series_axes(dims)) / int(np.prod(self.sizes(dims))) if dims else value

"""Named quantities of a model.

Inside the package every value has four axes: population or group, sex, a rank axis (cluster, spline or shock year) and
a last one (age, year, ...), each of length one where the value does not vary. Sharing is then plain broadcasting, or a
gather for groups, and draws add axes on the left. Users see only the dims that are there.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.backends.arrays import Array
from bayesmort.modelling.parameters.priors import Prior
from bayesmort.modelling.parameters.series import By, Series, first_dim

type Values = dict[str, Array]
# The hyperparameters at their mode, in the sampler's coordinates, as nested lists: where a like fit can start.
type ScaleMode = dict[str, list[list[list[list[float]]]]]
type Axis = tuple[str, np.ndarray] | None
type Axes = tuple[Axis, Axis, Axis, Axis]


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    axes: Axes
    # Set where the elements are independent a priori; other random variables get their density from their factor.
    prior: Prior | None = None
    # A scale or correlation, as against an effect that the predictor or a process's mean is linear in.
    hyper: bool = False
    # Dims along which the prior ties the elements together directly.
    tied: By = ()
    # False for the unconstrained variables that only the sampler cares about.
    reported: bool = True
    # Users see (age, cluster), unless PyMC needs the last axis last.
    rank_last: bool = True
    # For the offset of a non-centred variable, that variable's name.
    under: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis[1]) if axis else 1 for axis in self.axes)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def on_simplex(self) -> bool:
        """Whether it is shares that sum to one along its last axis."""
        return self.prior is not None and self.prior.dist == "Dirichlet"

    @property
    def coords(self) -> dict[str, np.ndarray]:
        population, sex, rank, last = self.axes
        ordered = (population, sex, last, rank) if self.rank_last else self.axes
        return {axis[0]: axis[1] for axis in ordered if axis}

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def public_shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    def prior_arguments(self, values: Values) -> dict[str, Array]:
        """Its prior's parameters, with each nested prior's variable taken from `values`."""
        assert self.prior is not None
        nested = {key: values[f"{self.under or self.name}_{key}"] for key in self.prior.nested}
        return dict(self.prior.parameters) | nested

    def public(self, value: Array, leading: tuple[int, ...] = ()) -> Array:
        return (value.swapaxes(-1, -2) if self.rank_last else value).reshape((*leading, *self.public_shape))

    def internal(self, value: Array, leading: tuple[int, ...] = ()) -> Array:
        population, sex, rank, last = self.shape
        if self.rank_last:
            return value.reshape((*leading, population, sex, last, rank)).swapaxes(-1, -2)
        return value.reshape((*leading, *self.shape))


def axes(series: Series, by: By, rank: Axis = None, last: Axis = None) -> Axes:
    first = first_dim(by)
    return (first, series.labels(first)) if first else None, ("sex", series.sexes) if "sex" in by else None, rank, last


def pick_series(value: np.ndarray, population: int, sex: int) -> np.ndarray:
    population, sex = min(population, value.shape[-4] - 1), min(sex, value.shape[-3] - 1)
    return value[..., population : population + 1, sex : sex + 1, :, :]

"""Gaussian terms, each over a grouping x a basis in age x a process in time.

Every series has the same few coefficients, in the order surface, shape, column of time. They are the sum of the terms'.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from bayesmort.modelling.parameters.priors import Prior

# Knots in time are a year apart at first. Each gap is then this share of the way back, up to the widest.
_GAP_SHARE, _WIDEST_GAP = 0.4, 15

# Ages or years, to (age or year, column).
type Columns = Callable[[np.ndarray], np.ndarray]
# Each is one number, or one for each draw.
type Hyperparameters = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Knots:
    """A Gaussian process in time, straight between its knots. `covariance` gives (year, year) at unit scale."""

    years: np.ndarray
    covariance: Callable[[np.ndarray, Hyperparameters], np.ndarray]

    def __call__(self, years: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(years, self.years, unit) for unit in np.eye(self.years.size)])


def recent_knots(years: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Close together where they decide the forecast, and at both ends of the fitted years."""
    seen = years[usable][::-1]
    knots = [seen[0]]
    for year in seen:
        if knots[-1] - year >= np.clip(np.floor(_GAP_SHARE * (seen[0] - knots[-1])), 1, _WIDEST_GAP):
            knots.append(year)
    return np.unique([*knots, years[0], years[-1]]).astype(float)


def constant(labels: np.ndarray) -> np.ndarray:
    return np.ones((labels.size, 1))


@dataclass(frozen=True, eq=False)
class Surface:
    """Shapes in age, each times a path or times fixed columns in time. Shapes and columns are independent a priori.

    Shapes that are an array serve only the layer's own ages. All of a layer's paths begin and end together.
    """

    name: str
    ages: Columns | np.ndarray = constant
    time: Knots | Columns = constant

    def shapes(self, ages: np.ndarray) -> np.ndarray:
        return self.ages(ages) if callable(self.ages) else self.ages


@dataclass(frozen=True, eq=False)
class Grouping:
    """Levels with independent effects, which reach the populations by `loadings` (population, level).

    Those may be indicators, covariates or a spatial basis. With none, each population is a level. `label` names a
    level's random stream, and may hold {level} and {sex}.
    """

    label: str
    loadings: np.ndarray | None = None
    by_sex: bool = False


POPULATION, SERIES = Grouping("population {level}"), Grouping("({level}, {sex})", by_sex=True)


@dataclass(frozen=True, eq=False)
class RatioTerm:
    """Its standard deviation is `size` times the hyperparameters that `scales` names."""

    surface: Surface
    grouping: Grouping = POPULATION
    scales: Sequence[str] = ()
    size: float = 1.0

    def scale(self, values: Hyperparameters) -> np.ndarray | float:
        return math.prod((values[name] for name in self.scales), start=self.size)

    def between_sexes(self, share: float) -> "list[RatioTerm]":
        """A population's term as two: with this share of its variance common to the sexes, and the rest their own."""
        own = replace(self, grouping=SERIES, size=self.size * (1 - share) ** 0.5)
        return [replace(self, size=self.size * share**0.5), own]


class Layer:
    """Terms and their hyperparameters' priors, on the cells of so many (populations, sexes) at these ages and years."""

    def __init__(
        self,
        terms: Sequence[RatioTerm],
        priors: Mapping[str, Prior],
        series: tuple[int, int],
        ages: np.ndarray,
        years: np.ndarray,
    ) -> None:
        self.terms, self.priors, self.series, self.ages, self.years = terms, priors, series, ages, years
        self.free = [name for name, prior in priors.items() if not prior.fixed]
        self.surfaces = list(dict.fromkeys(term.surface for term in terms))
        self.groupings = list(dict.fromkeys(term.grouping for term in terms))
        self.loadings = list({id(own): own for one in self.groupings if (own := one.loadings) is not None}.values())
        self._bases = [(surface.shapes(ages), surface.time(years)) for surface in self.surfaces]
        self.shapes = [(age.shape[1], time.shape[1]) for age, time in self._bases]
        self.edges = np.cumsum([0, *(shapes * columns for shapes, columns in self.shapes)])
        # All the shapes (age, shape), and the position of each one's surface.
        self.by_age = np.hstack([age for age, _ in self._bases])
        self.surface_of = np.repeat(np.arange(len(self.shapes)), [count for count, _ in self.shapes])
        # The sexes' mean and their contrasts are independent a priori, so the solver works in those.
        self.contrasts = helmert(series[1], full=True)

    @cached_property
    def design(self) -> np.ndarray:
        """(cell, coefficient), with the cells in the order age by year."""
        return np.hstack([np.kron(age, time) for age, time in self._bases])

    def by_surface(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """From (draw, coefficient) to each surface's (draw, shape, column)."""
        parts = zip(np.split(coefficients, self.edges[1:-1], axis=1), self.shapes, strict=True)
        return [own.reshape(-1, *shape) for own, shape in parts]

    def variances(self, values: Hyperparameters) -> np.ndarray:
        """(grouping, surface, ...)."""
        found = np.zeros((len(self.groupings), len(self.surfaces), *np.shape(next(iter(values.values())))))
        for term in self.terms:
            found[self.groupings.index(term.grouping), self.surfaces.index(term.surface)] += term.scale(values) ** 2
        return found

    def covariances(self, values: Hyperparameters) -> list[np.ndarray]:
        """Over (contrast, coefficient): of a population's own effects, and then of a level's for each of `loadings`."""
        sexes, size = self.series[1], self.edges[-1]
        unit = np.eye(sexes * size)
        for surface, start, stop in zip(self.surfaces, self.edges, self.edges[1:], strict=False):
            if isinstance(path := surface.time, Knots):
                block = path.covariance(path.years, values)
                for first in (size * np.arange(sexes)[:, None] + np.arange(start, stop, len(block))).flat:
                    unit[first : first + len(block), first : first + len(block)] = block
        variances = {id(own): np.zeros((sexes, len(self.surfaces))) for own in (None, *self.loadings)}
        for grouping, own in zip(self.groupings, self.variances(values), strict=True):
            variances[id(grouping.loadings)] += own if grouping.by_sex else sexes * np.eye(sexes, 1) * own
        return [unit * np.repeat(own, np.diff(self.edges), axis=1).ravel() for own in variances.values()]

    def precisions(self, weights: np.ndarray) -> np.ndarray:
        """For each population, over (contrast, coefficient), from the cells'. Ages are summed first: that is cheap."""
        shapes, times = self.by_age, [self._bases[surface][1] for surface in self.surface_of]
        shape_of, columns = np.repeat(np.arange(len(times)), [time.shape[1] for time in times]), np.hstack(times)
        rows = [
            time.T @ ((weights.mT @ (shape[:, None] * shapes))[..., shape_of] * columns)
            for shape, time in zip(shapes.T, times, strict=True)
        ]
        by_sex, turn = np.concatenate(rows, axis=2), self.contrasts
        turned = np.tensordot(turn[:, None] * turn, by_sex, (2, 1)).transpose(2, 0, 3, 1, 4)
        return np.ascontiguousarray(turned.reshape(len(weights), len(turn) * shape_of.size, -1))

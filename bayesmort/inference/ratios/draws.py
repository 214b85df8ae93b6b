"""A layer's draws, and the sum of its terms at any age and in any year."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bayesmort.inference.ratios.terms import Grouping, Knots, Layer
from bayesmort.modelling.structure.future import stream

# Of a path: the name of its streams there, the direction in time, and its knot.
_SIDES = ("after", 1, -1), ("before", -1, 0)


@dataclass(frozen=True, eq=False)
class Draws:
    """Coefficients (population, sex, draw, coefficient), and each hyperparameter's draws.

    `levels` are the parts of them that are shared, with the levels of each of the layer's `loadings` in turn in place
    of the populations. They are not saved.
    """

    coefficients: np.ndarray
    values: dict[str, np.ndarray]
    levels: np.ndarray = field(default_factory=lambda: np.empty(0))

    def points(self) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray]]:
        """Each distinct value of the hyperparameters, with the positions of the draws that have it."""
        points, point_of = np.unique(np.column_stack(list(self.values.values())), axis=0, return_inverse=True)
        for number, point in enumerate(points):
            yield dict(zip(self.values, point, strict=True)), np.flatnonzero(point_of == number)


def centred(normals: np.ndarray, axis: int) -> np.ndarray:
    """Still standard normal, but summing to zero over the draws, which takes their chance out of a posterior mean."""
    count = normals.shape[axis]
    return (normals - normals.mean(axis, keepdims=True)) * (count / (count - 1)) ** 0.5 if count > 1 else normals


class LogRatio:
    """The sum of the terms. Beyond its knots a path goes on as its process given them.

    `shapes` (age, shape) take the place of the surfaces' own. The latest series' futures are kept, since its blocks of
    draws are asked for in turn; others' up to `kept_bytes`. With `centre`, their innovations are `centred` over the
    draws that share their hyperparameters.
    """

    def __init__(
        self,
        layer: Layer,
        draws: Draws,
        seed: int,
        shapes: np.ndarray | None = None,
        kept_bytes: float = 0,
        centre: bool = False,
    ) -> None:
        self._layer, self._draws, self._seed, self._kept_bytes, self._centre = layer, draws, seed, kept_bytes, centre
        self._shapes, self._points = layer.by_age if shapes is None else shapes, list(draws.points())
        self._paths = {number: one.time for number, one in enumerate(layer.surfaces) if isinstance(one.time, Knots)}
        self._ends = {side: (sign, path.years[end]) for path in self._paths.values() for side, sign, end in _SIDES}
        # Of the shapes, those that have a path; and their scales (grouping, draw, shape).
        self._moving = np.isin(layer.surface_of, list(self._paths))
        self._scales = np.sqrt(layer.variances(draws.values))[:, layer.surface_of[self._moving]].mT
        self._futures: dict[tuple[tuple[int, int], bytes], np.ndarray] = {}
        self._roots: dict[tuple[Knots, bytes], list[tuple[np.ndarray, np.ndarray]]] = {}
        # The innovations (level, step, draw, shape) that several series take.
        self._shared: dict[tuple[Grouping, int, str], np.ndarray] = {}

    def __call__(
        self, series: tuple[int, int], years: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """(draw, age, year), for the series at these positions."""
        return self._shapes @ self._multipliers(series, years, draws)

    def mean(self, series: tuple[int, int], years: np.ndarray) -> np.ndarray:
        """(age, year), over the draws."""
        return self._shapes @ self._multipliers(series, years, slice(None)).mean(axis=0)

    def _multipliers(self, series: tuple[int, int], years: np.ndarray, draws: np.ndarray | slice) -> np.ndarray:
        """(draw, shape, year)."""
        parts = zip(self._layer.by_surface(self._draws.coefficients[series][draws]), self._layer.surfaces, strict=True)
        found = np.concatenate([np.tensordot(own, surface.time(years), (2, 1)) for own, surface in parts], axis=1)
        for side, (sign, end) in self._ends.items():
            if (beyond := (distance := np.rint(sign * (years - end)).astype(int)) > 0).any():
                onward = self._future(series, side, end + sign * np.arange(1, distance.max() + 1))
                found[:, *np.ix_(self._moving, beyond)] = onward[draws][..., distance[beyond] - 1]
        return found

    def _future(self, series: tuple[int, int], side: str, years: np.ndarray) -> np.ndarray:
        """(draw, shape with a path, year)."""
        if (found := (kept := self._futures).get(key := (series, years.tobytes()))) is None:
            layer, noise = self._layer, self._innovations(series, side, years.size)
            own, of = layer.by_surface(self._draws.coefficients[series]), layer.surface_of[self._moving]
            found = np.hstack([self._continued(at, own[at], noise[:, of == at], years) for at in self._paths])
            full = sum(one.nbytes for one in kept.values()) > self._kept_bytes
            self._futures = {other: one for other, one in kept.items() if other[0] == series or not full} | {key: found}
        return found

    def _continued(self, surface: int, at_knots: np.ndarray, noise: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(draw, shape, year). A Cholesky factor takes the years in turn, so more of them begin with fewer."""
        found, path, count = np.empty(noise.shape, np.float32), self._paths[surface], at_knots.shape[-1]
        if (key := (path, years.tobytes())) not in self._roots:
            roots = [np.linalg.cholesky(path.covariance(np.append(path.years, years), own)) for own, _ in self._points]
            self._roots[key] = [
                (np.linalg.solve(root[:count, :count].T, root[count:, :count].T), root[count:, count:].T)
                for root in roots
            ]
        for (_, draws), (mean, root) in zip(self._points, self._roots[key], strict=True):
            own = centred(noise[draws], 0) if self._centre else noise[draws]
            found[draws] = at_knots[draws] @ mean + own @ root
        return found

    def _innovations(self, series: tuple[int, int], side: str, steps: int) -> np.ndarray:
        """(draw, shape, step). Series that share a level share its stream."""
        (population, sex), found = series, np.zeros((steps, *self._scales.shape[1:]))

        def noise(grouping: Grouping, level: int) -> np.ndarray:
            purpose = f"{side} {grouping.label.format(level=level, sex=sex)}"
            return stream(self._seed, purpose).standard_normal(found.shape)

        for grouping, scale in zip(self._layer.groupings, self._scales, strict=True):
            if (loadings := grouping.loadings) is None:
                found += scale * noise(grouping, population)
            elif (used := scale.any(axis=0)).any():
                shared = self._shared.get(key := (grouping, sex * grouping.by_sex, side))
                if shared is None or shared.shape[1] < steps:
                    shared = np.array([noise(grouping, level)[..., used] for level in range(loadings.shape[1])])
                    self._shared[key] = shared
                found[..., used] += scale[:, used] * np.tensordot(loadings[population], shared, 1)[:steps]
        return np.moveaxis(found, 0, -1)

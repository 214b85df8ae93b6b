"""A layer's draws, and the sum of its terms at any age and in any year."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import xarray as xr

from bayesmort.inference.ratios.terms import Grouping, Knots, Layer
from bayesmort.modelling.structure.future import stream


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

    def to_dataset(self) -> xr.Dataset:
        coefficients = ("population", "sex", "sample", "coefficient"), self.coefficients
        values = ("hyperparameter", "sample"), list(self.values.values())
        return xr.Dataset({"coefficients": coefficients, "values": values}, {"hyperparameter": list(self.values)})

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> "Draws":
        names = saved["hyperparameter"].values.tolist()
        return cls(saved["coefficients"].values, dict(zip(names, saved["values"].values, strict=True)))


def centred(normals: np.ndarray, axis: int) -> np.ndarray:
    """Still standard normal, but summing to zero over the draws, which takes their chance out of a posterior mean."""
    count = normals.shape[axis]
    return (normals - normals.mean(axis, keepdims=True)) * (count / (count - 1)) ** 0.5 if count > 1 else normals


class LogRatio:
    """The terms but for the surfaces named in `without`. Beyond its knots a path goes on as its process given them.

    The latest series' futures are kept, since its blocks of draws are asked for in turn; others' up to `kept_bytes`.
    With `centre`, their innovations are `centred` over the draws that share their hyperparameters.
    """

    def __init__(
        self,
        layer: Layer,
        draws: Draws,
        seed: int,
        without: Collection[str] = (),
        kept_bytes: float = 0,
        centre: bool = False,
    ) -> None:
        self._kept_bytes, self._centre = kept_bytes, centre
        self._futures: dict[tuple[tuple[int, int], int, str, int], np.ndarray] = {}
        self._roots: dict[tuple[Knots, bytes], list[tuple[np.ndarray, np.ndarray]]] = {}
        self._layer, self._draws, self._seed, self._without = layer, draws, seed, without
        self._points, self._scales = list(draws.points()), np.sqrt(layer.variances(draws.values))
        # The innovations (level, step, draw, shape) that several series take.
        self._shared: dict[object, np.ndarray] = {}

    def __call__(
        self, series: tuple[int, int], ages: np.ndarray, years: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """(draw, age, year), for the series at these positions."""
        return self._shapes(ages) @ self._multipliers(series, years, draws)

    def mean(self, series: tuple[int, int], ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(age, year), over the draws."""
        return self._shapes(ages) @ self._multipliers(series, years, slice(None)).mean(axis=0)

    def _shapes(self, ages: np.ndarray) -> np.ndarray:
        return np.hstack([surface.ages(ages) * (surface.name not in self._without) for surface in self._layer.surfaces])

    def _multipliers(self, series: tuple[int, int], years: np.ndarray, draws: np.ndarray | slice) -> np.ndarray:
        """(draw, shape, year)."""
        layer, parts = self._layer, []
        for number, own in enumerate(np.split(self._draws.coefficients[series], layer.edges[1:-1], axis=1)):
            own, time = own.reshape(len(own), *layer.shapes[number]), layer.surfaces[number].time
            parts.append(np.tensordot(own[draws], time(years), (2, 1)))
            if isinstance(time, Knots):
                for side, sign, end in (("after", 1, time.years[-1]), ("before", -1, time.years[0])):
                    if (beyond := (distance := np.rint(sign * (years - end)).astype(int)) > 0).any():
                        if (onward := self._futures.get(key := (series, number, side, distance.max()))) is None:
                            steps = end + sign * np.arange(1, distance.max() + 1)
                            self._keep(key, onward := self._continued(time, own, self._innovations(*key), steps))
                        parts[-1][..., beyond] = onward[draws][..., distance[beyond] - 1]
        return np.concatenate(parts, axis=1)

    def _keep(self, key: tuple[tuple[int, int], int, str, int], future: np.ndarray) -> None:
        kept = self._futures.copy()
        if sum(own.nbytes for own in kept.values()) > self._kept_bytes:
            kept = {other: own for other, own in kept.items() if other[0] == key[0]}
        self._futures = kept | {key: future}

    def _continued(self, path: Knots, at_knots: np.ndarray, noise: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(draw, shape, year). A Cholesky factor takes the years in turn, so more of them begin with fewer."""
        found, count = np.empty(noise.shape, np.float32), path.years.size
        if (key := (path, years.tobytes())) not in self._roots:
            roots = [np.linalg.cholesky(path.covariance(own, np.append(path.years, years))) for own, _ in self._points]
            self._roots[key] = [
                (np.linalg.solve(root[:count, :count].T, root[count:, :count].T), root[count:, count:].T)
                for root in roots
            ]
        for (_, draws), (mean, root) in zip(self._points, self._roots[key], strict=True):
            own = centred(noise[draws], 0) if self._centre else noise[draws]
            found[draws] = np.tensordot(at_knots[draws], mean, 1) + np.tensordot(own, root, 1)
        return found

    def _innovations(self, series: tuple[int, int], surface: int, side: str, steps: int) -> np.ndarray:
        """(draw, shape, step). Series that share a level share its stream, in which each path has its own columns."""
        layer, (population, sex) = self._layer, series
        found = np.zeros((steps, self._scales.shape[-1], layer.shapes[surface][0]))
        for grouping, scale in zip(layer.groupings, self._scales[:, surface], strict=True):
            if not scale.any():
                continue
            if (loadings := grouping.loadings) is None:
                found += scale[:, None] * self._noise(grouping, population, sex, surface, side, steps)
                continue
            key = grouping, sex * grouping.by_sex, surface, side
            if (shared := self._shared.get(key)) is None or shared.shape[1] < steps:
                each = [self._noise(grouping, level, sex, surface, side, steps) for level in range(loadings.shape[1])]
                self._shared[key] = shared = np.array(each)
            found += scale[:, None] * np.tensordot(loadings[population], shared, 1)[:steps]
        return np.moveaxis(found, 0, -1)

    def _noise(self, grouping: Grouping, level: int, sex: int, surface: int, side: str, steps: int) -> np.ndarray:
        """(step, draw, shape)."""
        surfaces = zip(self._layer.surfaces, self._layer.shapes, strict=True)
        edges = np.cumsum([0, *(shape[0] * isinstance(one.time, Knots) for one, shape in surfaces)])
        purpose, shape = (
            f"{side} {grouping.label.format(level=level, sex=sex)}",
            (steps, self._scales.shape[-1], edges[-1]),
        )
        return _normals(self._seed, purpose, shape)[..., edges[surface] : edges[surface + 1]]


@lru_cache(2)
def _normals(seed: int, purpose: str, shape: tuple[int, ...]) -> np.ndarray:
    """A population's and a series' streams are each asked for several times running."""
    return stream(seed, purpose).standard_normal(shape)

"""The deaths about given rates, in NumPy. In a stack of models each draw has a family of its own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from types import EllipsisType

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayesmort.modelling.families.base import FAMILIES, Family
from bayesmort.modelling.families.poisson import Poisson

type _Index = int | slice | np.ndarray | EllipsisType | None


@dataclass(frozen=True)
class Noise:
    """The families' names and their parameters broadcast against the rates. A parameter is NaN where it is unused."""

    family: np.ndarray | str = Poisson.name
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, noise: xr.Dataset, like: xr.DataArray) -> "Noise":
        """From a projection's `family` and parameters, on the dims and labels of `like`."""
        arrays = {
            str(name): xr.align(array, like, join="right")[0].broadcast_like(like).transpose(*like.dims).values
            for name, array in noise.items()
        }
        names = np.unique(noise["family"])
        family = arrays.pop("family")
        return cls(family if len(names) > 1 else str(names[0]), arrays)

    def __getitem__(self, key: _Index | tuple[_Index, ...]) -> "Noise":
        family = self.family if isinstance(self.family, str) else self.family[key]
        return Noise(family, {name: value[key] for name, value in self.parameters.items()})

    def log_mass(
        self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray, *, comparable: bool = True
    ) -> np.ndarray:
        """A `comparable` mass sums to one over the deaths; otherwise it is the conventional one."""
        return self._each(lambda family, own, *cells: family.log_mass(*cells, own, comparable), deaths, exposure, rates)

    def masses_between(
        self, least: np.ndarray, most: np.ndarray, exposure: np.ndarray, rates: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The counts from `least` upward, each with its `log_mass`, which is minus infinity beyond `most`."""
        for step in range(int(np.nanmax(most - least, initial=0)) + 1):
            yield least + step, np.where(least + step > most, -np.inf, self.log_mass(least + step, exposure, rates))

    def log_between(self, least: np.ndarray, most: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The log probability that the deaths lie within these bounds, which are equal for a known count."""
        with np.errstate(invalid="ignore"):
            return reduce(np.logaddexp, (mass for _, mass in self.masses_between(least, most, exposure, rates)))

    def mean_between(
        self,
        of: Callable[[np.ndarray], np.ndarray],
        least: np.ndarray,
        most: np.ndarray,
        exposure: np.ndarray,
        rates: np.ndarray,
    ) -> np.ndarray:
        """The expected value of a function `of` the deaths, given their bounds."""
        if not (most > least).any():
            return of(least)
        counts, masses = zip(*self.masses_between(least, most, exposure, rates), strict=True)
        with np.errstate(invalid="ignore"):
            return np.sum(softmax(masses, axis=0) * [of(np.minimum(deaths, most)) for deaths in counts], axis=0)

    def unit_deviance(self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Twice the log-likelihood that a cell loses against a perfect fit."""
        perfect, fitted = (self.log_mass(deaths, exposure, m, comparable=False) for m in (deaths / exposure, rates))
        return np.maximum(2 * (perfect - fitted), 0)

    def variance(self, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return self._each(lambda family, own, *cells: family.variance(*cells, **own), exposure, rates)

    def draw(self, rng: np.random.Generator, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Random deaths, as floats; NaN where the exposure or the rate is missing."""
        known = np.isfinite(exposure * rates)
        cells = np.where(known, exposure, 0.0), np.where(known, rates, 0.0)
        return np.where(known, self._each(lambda family, own, *cells: family.draw(rng, *cells, **own), *cells), np.nan)

    def _each(self, function: Callable[..., np.ndarray], *cells: np.ndarray) -> np.ndarray:
        def own(family: Family) -> dict[str, np.ndarray]:
            return {name: self.parameters[name] for name in family.priors}

        if isinstance(self.family, str):
            family = FAMILIES.find(self.family)
            return function(family, own(family), *cells)
        result = np.empty(np.broadcast_shapes(self.family.shape, *map(np.shape, cells)))
        for family in map(FAMILIES.find, np.unique(self.family).tolist()):
            mine = np.broadcast_to(self.family == family.name, result.shape)
            taken = [np.broadcast_to(array, mine.shape)[mine] for array in (*cells, *own(family).values())]
            parameters = dict(zip(family.priors, taken[len(cells) :], strict=True))
            result[mine] = function(family, parameters, *taken[: len(cells)])
        return result

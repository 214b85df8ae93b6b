"""A pandemic: an excess outside the trend that fades. From its first year, J[t] = rho J[t-1] + a shock, on splines.

The shocks fade too, so the years just ahead may bring a further wave, and the distant ones none. A population
that showed little excess has small shocks in its fitted years, which so stay in its trend.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError, whole_number
from bayesmort._tables import Document, TomlTable, read
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.grid import FEWEST_YEARS, Grid
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import FRACTION, POSITIVE, Slot
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.base import Dynamics, Process, Setting, TimeFactor
from bayesmort.modelling.processes.channels import ChannelledAr1
from bayesmort.modelling.terms.base import Default, Term, registered
from bayesmort.modelling.terms.index import PathTerm
from bayesmort.modelling.terms.struck import (
    COVID,
    PANDEMIC_YEARS,
    WAVE_YEARS,
    named_years,
    pandemic_excess,
    pandemic_years,
)

# A clear excess of this much, in log rate, gets the pandemic's whole prior; none gets the least share of it.
_FULL_EXCESS, _LEAST_SHARE = 0.05, 0.1
# The first year's shock a priori, and the share of it below which a population counts as spared.
_USUAL_SIGMA, _SPARED = 0.1, 0.5
# Each year's shock is this share of the last one's, down to the least share of the first.
_CALMING, _LEAST = 0.7, 0.01
_AGE_CORRELATION, _SEX_CORRELATION = 0.9, 0.9


@dataclass(frozen=True)
class FadingExcess(Process):
    """Not registered: the option `pandemic` adds its term to any model."""

    first_year: int
    # By population, the size of the fitted years' shocks as a share of sigma; 1 for any that is not listed.
    sizes: tuple[tuple[str, float], ...] = ()

    def describe(self, time: TimeFactor) -> str:
        return f"an excess from {self.first_year} that fades"

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        yield Slot(f"{time.name}_sigma", prior("LogNormal", mu=math.log(_USUAL_SIGMA), sigma=0.3), POSITIVE)
        yield Slot(f"{time.name}_rho", prior("Beta", alpha=14, beta=6), FRACTION)

    def dynamics(self, setting: Setting) -> Dynamics:
        return _Fading(setting, self.first_year, dict(self.sizes))


class _Fading(ChannelledAr1):
    def __init__(self, setting: Setting, first_year: int, sizes: dict[str, float]) -> None:
        super().__init__(setting, len(setting.centres), len(setting.labels))
        self._elapsed = max(setting.labels[0] - first_year, 0)
        for suffix in ("sigma", "rho"):
            self._add(f"{self.name}_{suffix}")
        self._spreads = np.sqrt(self._over_sexes(_SEX_CORRELATION) * self._over_splines(NUMPY, _AGE_CORRELATION))
        struck = np.array([sizes.get(population, 1.0) for population in setting.grid.populations.tolist()])
        self._struck = struck[:, None, None, None]

    def sizes(self, xp: Arrays, values: Values, ahead: int = 0) -> Array:
        years = self._elapsed + (self._length + np.arange(ahead) if ahead else np.arange(self._length))
        sizes = self._spreads * np.maximum(_CALMING**years, _LEAST)
        if ahead or (self._struck == 1).all():
            return sizes
        # The less a population was struck, the less its shocks follow sigma. Or the trend's misfit in those years would
        # pass for a sigma many times as large, and so for great waves to come.
        apart = np.maximum(1 - self._struck, 0)
        return xp.exp(apart * xp.log(_USUAL_SIGMA / self._parameters(values)[1])) * (self._struck * sizes)


@registered
@dataclass(frozen=True)
class Pandemic(PathTerm):
    key = "pandemic"
    model_keys: ClassVar = {key: object, "pandemic_sizes": Mapping}
    default = Default(f"the pandemic of {COVID}", "pandemic=False leaves it in the trend", off=False, on=COVID)
    passes = True

    first_year: int = COVID
    # By population, the size of its excess as a share of the usual one.
    sizes: tuple[tuple[str, float], ...] = ()

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence[Term]) -> list[Self]:
        if (given := document.get(cls.key, False)) is False:
            return []
        first = whole_number("pandemic (its first year)", given, 0, 9999)
        table = document.get("pandemic_sizes", {})
        sizes = tuple(read(table, "pandemic_sizes", **dict.fromkeys(table, (0.01, 10))).items())
        age, time = AgeFactor(shape="splines"), TimeFactor(cls.key, SERIES_DIMS, FadingExcess(first, sizes))
        if any(term.linked for term in terms):
            # Linear-Link is given each year's life expectancy, excess and all; its targets' model has the factors.
            age, time = AgeFactor(shape="constant"), TimeFactor()
        return [cls(cls.key, age, time, first_year=first, sizes=sizes)]

    @classmethod
    def settle(cls, document: TomlTable, terms: Sequence[Term], grid: Grid, bayesian: bool) -> Document:
        named = set().union(*named_years(document).values())
        first = document[cls.key] if cls.key in document else _is_reached(grid, named) and COVID
        if first is False or first > grid.years[-1]:
            return {}
        if bayesian:
            # An age pattern learnt from those years would be the pandemic's.
            learns = any(term.is_period and term.age.free for term in terms)
            lost, keys = set(_span(first) if learns else ()), {cls.key: first} | _sizes(document, grid, first)
        else:
            # Only a posterior can split a year between the trend and an excess. A point fit takes struck years whole.
            lost = set(grid.years[pandemic_years(grid, first).any(axis=0)].tolist()) - named
            keys = {cls.key: False, "shocks": sorted(lost)} if lost or cls.key in document else {}
        if cls.key not in document:
            _require_other_years(grid, lost, named_years(document)["shocks"])
        return keys

    @property
    def passing_years(self) -> range:
        return _span(self.first_year)

    def spares(self, grid: Grid) -> bool:
        return set(grid.populations.tolist()) <= set(self._spared)

    @property
    def _spared(self) -> list[str]:
        return [population for population, size in self.sizes if size < _SPARED]

    def span(self, grid: Grid) -> slice:
        return slice(int(np.searchsorted(grid.years, self.first_year)), None)

    def present(self, grid: Grid) -> bool:
        return self.process is not None and self.first_year <= grid.years[-1]

    def describe(self) -> dict[str, str]:
        little = self._spared
        spared = f", and is small in {', '.join(little)}, where the deaths show little of it" * bool(little)
        return {self.key: f"an excess from {self.first_year} that fades{spared}"}


def _span(first: int) -> range:
    return range(first, first + PANDEMIC_YEARS)


def _is_reached(grid: Grid, named: set[int]) -> bool:
    """Whether the data hold some of it, and other options do not name every year of its waves."""
    held = set(grid.years.tolist())
    waves = held & set(range(COVID, COVID + WAVE_YEARS))
    for start, end in grid.periods:
        named = named | set(range(start, end + 1)) if named & set(range(start, end + 1)) else named
    return bool(held & set(_span(COVID))) and not (waves and waves <= named)


def _sizes(document: TomlTable, grid: Grid, first: int) -> Document:
    """Smaller where the deaths showed little of it, or those years would be lost to the trend for nothing."""
    if "pandemic_sizes" in document or grid.years[0] >= first:
        return {}
    largest = np.nan_to_num(pandemic_excess(grid, first, WAVE_YEARS), nan=_FULL_EXCESS).max(axis=1)
    shares = np.clip(largest / _FULL_EXCESS, _LEAST_SHARE, 1).round(2).tolist()
    sizes = {name: share for name, share in zip(grid.populations.tolist(), shares, strict=True) if share < 1}
    return {"pandemic_sizes": sizes} if sizes else {}


def _require_other_years(grid: Grid, lost: set[int], shocks: set[int]) -> None:
    before, after = (grid.years_with_data(np.isin(grid.years, list(years))) for years in (shocks, shocks | lost))
    for label, had, left in zip(grid.series_labels(), before.flat, after.flat, strict=True):
        if left < FEWEST_YEARS <= had:
            raise BayesmortError(
                f"{label} has too few years with data: {left}, apart from the pandemic's, where a trend and its "
                f"uncertainty need at least {FEWEST_YEARS}. Select more years, sample the model frontier, which needs "
                "none before them, or keep them in the trend with pandemic=False."
            )

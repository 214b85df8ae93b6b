"""What every life table, value and plot is made from: draws of rates, and what must be known about them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS
from bayesmort.data.panel import AgeWidths, MortalityData, expected_counts
from bayesmort.demography.observed import open_group_factors
from bayesmort.modelling.families.poisson import Poisson
from bayesmort.modelling.spec.schema import Spec

MAX_HORIZON = 300

type Arguments = Mapping[str, object]
type Positions = slice | np.ndarray


@dataclass(frozen=True)
class Variation:
    """A change to a projection that keeps its posterior draws, so that the two can be compared draw by draw.

    Attributes
    ----------
    future_seed
        Draw the futures again, from this seed.
    shocks
        False takes the passing excess out of every year, fitted or future.
    cohorts
        False takes the cohort effects out of the future.
    joined
        True moves the fitted years by an observed jump-off too, so that there is no step between them and the future.
    basis_risk
        False puts a book's mean ratio in place of its draws.
    view
        Laid over each model's forecast, in place of any long-term rate that it has.
    """

    future_seed: int | None = None
    shocks: bool = True
    cohorts: bool = True
    joined: bool = False
    basis_risk: bool = True
    view: "Callable[[Projection], Projection] | None" = None

    def then(self, later: "Variation") -> "Variation":
        """Both at once. What either takes out stays out."""
        return replace(self, **{name: own for name, own in vars(later).items() if own != getattr(Variation, name)})


@dataclass(frozen=True)
class Recipe:
    """The arguments of the calls that made a forecast, from which the report writes a script.

    A call that was not made has None. Those of `fit` are empty where none could make it again, as after an edit in
    PyMC. A value of `...` stands for one that is too large to show.
    """

    fit: Arguments | None = None
    book: Arguments | None = None
    forecast: Arguments | None = None
    # Methods of the forecast, in the order in which they were called.
    methods: tuple[tuple[str, Arguments], ...] = ()

    # The model's tables as JSON, before the fit settled its defaults.
    model: str | None = None

    def then(self, method: str, **arguments: object) -> "Recipe":
        return replace(self, methods=(*self.methods, (method, arguments)))


class ObservedLives(NamedTuple):
    """Those whose deaths will be seen next year: as many as the `data` last had, dying at the projection's rates."""

    projection: "Projection"
    data: MortalityData


class Extrapolation(NamedTuple):
    """A population's covariate that lies far outside its fitted range from this year."""

    covariate: str
    population: str
    year: int
    message: str


class Projection(ABC):
    """Draws of central death rates, joint over the fitted years and any number of later ones.

    Rates have the dims (chain, draw, population, sex, age, year) and are lazy. A (chain, draw) label means the same
    draw in every member. A subclass sets the first three attributes and gives the rates; the defaults of the rest
    suit rates that no model here made. One that is made from another projection is a `Wrapper`.

    Attributes
    ----------
    name
        For titles and messages.
    data
        The labels of the rates, with any deaths that were observed. The future begins in the year after their last.
    seed
        From which any further randomness derives.
    specs
        The models behind it, by their label in a stack, or else by "". They say which years hold a shock.
    independent
        Those of "population" and "sex" along which the series have independent futures.
    centred
        Whether the posterior draws were centred, so that their mean has less error than that of independent ones.
    observed_jump_off
        Whether the future starts from observed rates, and so does not continue the fitted ones.
    caveats
        Every reason to distrust the fits behind it.
    variation
        All that `varied` has changed.
    """

    name: str
    data: MortalityData
    seed: int
    specs: Mapping[str, Spec] = MappingProxyType({})
    independent: frozenset[str] = frozenset()
    centred: bool = False
    observed_jump_off: bool = False
    caveats: tuple[str, ...] = ()
    variation: Variation = Variation()

    @abstractmethod
    def fitted_rates(self) -> xr.DataArray:
        """Rates in the fitted years."""

    @abstractmethod
    def future_rates(self, horizon: int) -> xr.DataArray:
        """Rates in the next `horizon` years. A longer horizon begins with a shorter one's draws."""

    def fitted_at(self, positions: Positions) -> xr.DataArray:
        """Some of the fitted years, for a subclass that can make them without the rest."""
        return self.fitted_rates().isel(year=positions)

    def future_terms(self, horizon: int) -> xr.Dataset:
        """The `NAME_future` variables behind `future_rates`; empty where no one model made the rates."""
        return xr.Dataset()

    def noise(self) -> xr.Dataset:
        """The `family`'s name (chain, draw) and its parameters (chain, draw, population, sex), for `Noise.of`."""
        rates = self.future_rates(1)
        family = np.full([rates.sizes[dim] for dim in DRAW_DIMS], Poisson.name)
        return xr.Dataset({"family": (DRAW_DIMS, family)}, {dim: rates[dim] for dim in DRAW_DIMS})

    @cached_property
    def open_group_factors(self) -> xr.DataArray:
        """(population, sex, year): what turns an open age group's rate into that of a stationary population."""
        return open_group_factors(expected_counts(self.data))

    def varied(self, variation: Variation) -> "Projection":
        """The same posterior draws, changed in whichever of these ways apply to it."""
        return self

    def observed_lives(self) -> list[ObservedLives]:
        """The nation's, and then any book's."""
        return [ObservedLives(self, self.data)]

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        return []

    def recipe(self) -> Recipe:
        return Recipe()

    def assumptions(self) -> dict[str, str]:
        """What a reader needs to reproduce the draws, by caption. It is only ever shown: no number depends on it."""
        return {"model": self.name}


class Wrapper(Projection):
    """A projection made from an `inner` one, which answers whatever the subclass does not.

    Most need only `transform`, their lines of `assumptions` and their step of `recipe`. One whose series or ages are
    not the inner's also sets `data`. `varied` copies it around the varied inner, with the new `seed` and `variation`
    and with every `cached_property` forgotten.
    """

    def __init__(self, inner: Projection) -> None:
        self.inner, self.name, self.data, self.seed = inner, inner.name, inner.data, inner.seed
        self.specs, self.independent, self.caveats = inner.specs, inner.independent, inner.caveats
        self.centred, self.observed_jump_off = inner.centred, inner.observed_jump_off

    def transform(self, rates: xr.DataArray) -> xr.DataArray:
        """Its lazy rates from the inner's, in the same years: either all the fitted ones or the first future ones."""
        return rates

    def fitted_rates(self) -> xr.DataArray:
        return self.transform(self.inner.fitted_rates())

    def future_rates(self, horizon: int) -> xr.DataArray:
        return self.transform(self.inner.future_rates(horizon))

    def future_terms(self, horizon: int) -> xr.Dataset:
        return self.inner.future_terms(horizon)

    def noise(self) -> xr.Dataset:
        return self.inner.noise()

    @cached_property
    def open_group_factors(self) -> xr.DataArray:
        return self.inner.open_group_factors if self.data is self.inner.data else super().open_group_factors

    def varied(self, variation: Variation) -> Projection:
        other = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        other.inner, other.variation = self.inner.varied(variation), self.variation.then(variation)
        other.seed = self.seed if variation.future_seed is None else variation.future_seed
        return other

    def observed_lives(self) -> list[ObservedLives]:
        """If it has the inner's data, then those lives die at its own rates."""
        own = self if self.data is self.inner.data else self.inner
        return [ObservedLives(own, one.data) if one[0] is self.inner else one for one in self.inner.observed_lives()]

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        return self.inner.extrapolations(horizon)

    def recipe(self) -> Recipe:
        return self.inner.recipe()

    def assumptions(self) -> dict[str, str]:
        return self.inner.assumptions()


def unobserved(labels: Mapping[str, np.ndarray], widths: AgeWidths, open_age: int | None = None) -> MortalityData:
    """The `data` of a projection that has no deaths of its own: these cells and widths of age, all masked."""
    ones = xr.DataArray(np.ones([len(labels[dim]) for dim in CELL_DIMS]), [(dim, labels[dim]) for dim in CELL_DIMS])
    return MortalityData(ones / 100, ones, open_age=open_age, age_widths=widths).without_years(labels["year"])

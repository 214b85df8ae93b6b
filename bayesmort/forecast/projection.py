"""What a `Forecast` is made from: one fit's continuation, a rebased one, or a stack of several."""

from typing import NamedTuple, Protocol, runtime_checkable

import xarray as xr

from bayesmort.data.panel import MortalityData

MAX_HORIZON = 300


@runtime_checkable
class Projection(Protocol):
    """Draws of central death rates, joint over the fitted years and any number of later ones.

    Rates have the dims (chain, draw, population, sex, age, year) and are lazy. A (chain, draw) label means the same
    draw in every member.
    """

    @property
    def name(self) -> str:
        """The model's name, for titles and messages."""

    @property
    def data(self) -> MortalityData:
        """The data that were fitted; the future begins in the year after their last."""

    @property
    def seed(self) -> int:
        """The seed from which any further randomness derives."""

    @property
    def independent_series(self) -> bool:
        """Whether there are several series and each was fitted by itself."""

    def fitted_rates(self) -> xr.DataArray:
        """Rates in the fitted years."""

    def future_rates(self, horizon: int) -> xr.DataArray:
        """Rates in the next `horizon` years. A longer horizon begins with a shorter one's draws."""

    def future_terms(self, horizon: int) -> xr.Dataset:
        """The `NAME_future` variables behind `future_rates`; empty where no one model made the rates."""

    def noise(self) -> xr.Dataset:
        """The `family`'s name (chain, draw) and its parameters (chain, draw, population, sex), for `Noise.of`."""

    def assumptions(self) -> dict[str, str]:
        """What a reader needs to reproduce the draws: spec, data hash, seed, versions, diagnostics."""


class Extrapolation(NamedTuple):
    """A population's covariate that lies far outside its fitted range from this year."""

    covariate: str
    population: str
    year: int
    message: str


def doubts_of(projection: Projection) -> tuple[str, ...]:
    """Its `doubts`: every reason to distrust the fits behind it. One that wraps another passes them on."""
    return tuple(getattr(projection, "doubts", ()))


def extrapolations(projection: Projection, horizon: int) -> list[Extrapolation]:
    """Only a projection that may rest on covariates needs a method of this name."""
    own = getattr(projection, "extrapolations", None)
    return own(horizon) if own else []

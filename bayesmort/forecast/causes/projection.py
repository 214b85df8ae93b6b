"""Rates by cause: each draw of all causes times a draw of the shares."""

import copy
import uuid
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.forecast.blocks import in_blocks
from bayesmort.forecast.causes.shares import CauseFit, Shares
from bayesmort.forecast.projection import Projection, Recipe, Wrapper
from bayesmort.forecast.schedules import last_fitted_year

CAUSE_DIMS = (*DRAW_DIMS, *SERIES_DIMS, "cause", "age", "year")
_CELLS_IN_A_BLOCK = 4_000_000


class ByCause(Wrapper):
    """The inner's rates, less any part of a cause that is `removed` from the first forecast year on."""

    def __init__(
        self, inner: Projection, fits: list[list[CauseFit]], causes: list[str], seed: int, changes: Collection[int]
    ) -> None:
        super().__init__(inner)
        self.causes, self.removed = causes, dict[str, float]()
        self._fits, self._fit_seed, self._changes = fits, seed, sorted(changes)
        if unsettled := sorted(
            {cause for own in fits for cause, fit in zip(causes, own, strict=True) if not fit.settled}
        ):
            self.caveats += (f"The shares of {', '.join(unsettled)} did not settle. Join each to a related cause.",)

    def shares(self, rates: xr.DataArray) -> xr.DataArray:
        """Of the inner's rates, lazily: those of all the fitted years or of the first future ones."""
        import dask.array

        years, draws = rates["year"].values, rates.sizes["draw"]
        size = max(1, _CELLS_IN_A_BLOCK // (len(self.causes) * rates.sizes["age"] * years.size))
        rates, shares = in_blocks(rates, size), self._shares

        def block(block_id: tuple[int, ...]) -> np.ndarray:
            chain, part, population, sex = block_id[:4]
            own = chain * draws + np.arange(part * size, min((part + 1) * size, draws))
            return shares[population](sex, own, years)[None, :, None, None]

        chunks = (*rates.data.chunks[:4], (len(self.causes),), *rates.data.chunks[4:])
        name = f"shares-{uuid.uuid4().hex}"
        values = dask.array.map_blocks(block, chunks=chunks, meta=np.empty((0,) * len(chunks)), name=name)
        return xr.DataArray(values, {**rates.coords, "cause": self.causes}, CAUSE_DIMS)

    def cause_rates(self, rates: xr.DataArray) -> xr.DataArray:
        """From the inner's."""
        parts = self.shares(rates)
        if rates["year"][0] > last_fitted_year(self):
            parts = parts * xr.DataArray([1 - self.removed.get(cause, 0) for cause in self.causes], dims="cause")
        return (parts * rates).transpose(*CAUSE_DIMS).rename("cause_rates")

    def future_rates(self, horizon: int) -> xr.DataArray:
        rates = self.inner.future_rates(horizon)
        return in_blocks(self.cause_rates(rates).sum("cause", skipna=False)) if self.removed else rates

    def without(self, shares: Mapping[str, float]) -> "ByCause":
        other = copy.copy(self)
        other.removed = self.removed | {
            cause: 1 - (1 - share) * (1 - self.removed.get(cause, 0)) for cause, share in shares.items()
        }
        other.name = f"{self.inner.name}, without {other.removals()}"
        return other

    def recipe(self) -> Recipe:
        # No call of a plain forecast's methods makes it again.
        return Recipe() if self.removed else self.inner.recipe()

    def assumptions(self) -> dict[str, str]:
        stated = {"causes": f"{len(self.causes)}, with shares from seed {self._fit_seed}"}
        stated["changes of coding"] = ", ".join(map(str, self._changes))
        stated["removed"] = self.removals() and f"{self.removals()}; the other causes are taken to stay as they are"
        return self.inner.assumptions() | {caption: text for caption, text in stated.items() if text}

    def removals(self) -> str:
        return " and ".join(f"{100 * share:g}% of " * (share < 1) + cause for cause, share in self.removed.items())

    @cached_property
    def _shares(self) -> list[Shares]:
        seeds = np.random.SeedSequence([self._fit_seed, self.seed]).generate_state(len(self._fits)).tolist()
        return [Shares(own, seed) for own, seed in zip(self._fits, seeds, strict=True)]

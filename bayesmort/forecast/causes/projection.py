"""Rates by cause: each draw of all causes times a draw of the shares."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayesmort.forecast.blocks import DIMS, draws_in_a_block, in_blocks, lazy
from bayesmort.forecast.causes.shares import Shares
from bayesmort.forecast.projection import Projection, Recipe, Wrapper
from bayesmort.forecast.schedules import last_fitted_year, rates_in
from bayesmort.inference.ratios.draws import LogRatio
from bayesmort.modelling.structure.future import stream

_CELLS_IN_A_BLOCK = 4_000_000


class ByCause(Wrapper):
    """The inner's rates, less the share of each cause that is `removed` from the first forecast year on."""

    def __init__(self, inner: Projection, shares: Shares, removed: Mapping[str, float]) -> None:
        super().__init__(inner)
        self.shares, self.causes, self.removed = shares, shares.causes, removed
        self.name += f", without {self._removals()}" * bool(removed)
        unsettled = {
            cause for own in shares.fits for cause, fit in zip(self.causes, own, strict=True) if not fit.settled
        }
        if named := ", ".join(sorted(unsettled)):
            self.caveats += (f"The shares of {named} did not settle. Join each to a related cause.",)

    def cause_rates(self, years: np.ndarray) -> xr.DataArray:
        """Lazy, in any rising years, fitted or future."""
        rates, fits, ratios = rates_in(self.inner, years), self.shares.fits, self._log_ratios
        kept = 1 - np.outer([self.removed.get(cause, 0) for cause in self.causes], years > last_fitted_year(self))

        def parts(draws: np.ndarray, population: int, sex: int) -> np.ndarray:
            each = zip(fits[population], ratios[population], strict=True)
            logs = np.stack([fit.log_share(ratio, sex, draws, years) for fit, ratio in each], axis=1)
            return softmax(logs, axis=1) * kept[:, None]

        labels = {dim: self.causes if dim == "cause" else rates[dim].values for dim in (*DIMS[:4], "cause", *DIMS[4:])}
        size = draws_in_a_block(_CELLS_IN_A_BLOCK / (kept.size * rates.sizes["age"] * rates.sizes["chain"]))
        return (lazy(parts, labels, size) * rates).rename("cause_rates")

    def future_rates(self, horizon: int) -> xr.DataArray:
        rates = self.inner.future_rates(horizon)
        return in_blocks(self.cause_rates(rates["year"].values).sum("cause", skipna=False)) if self.removed else rates

    def without(self, shares: Mapping[str, float]) -> "ByCause":
        more = {cause: 1 - (1 - share) * (1 - self.removed.get(cause, 0)) for cause, share in shares.items()}
        return ByCause(self.inner, self.shares, {**self.removed, **more})

    def recipe(self) -> Recipe:
        # No call of a plain forecast's methods makes it again.
        return Recipe() if self.removed else self.inner.recipe()

    def assumptions(self) -> dict[str, str]:
        stated = {"causes": f"{len(self.causes)}, with shares from seed {self.shares.seed}"}
        stated["changes of coding"] = ", ".join(map(str, self.shares.coding_changes))
        stated["removed"] = self._removals() and f"{self._removals()}; the other causes are taken to stay as they are"
        return self.inner.assumptions() | {caption: text for caption, text in stated.items() if text}

    def _removals(self) -> str:
        return " and ".join(f"{100 * share:g}% of " * (share < 1) + cause for cause, share in self.removed.items())

    @cached_property
    def _log_ratios(self) -> list[list[LogRatio]]:
        found, seeds = [], np.random.SeedSequence([self.shares.seed, self.seed]).generate_state(len(self.shares.fits))
        for fits, seed in zip(self.shares.fits, seeds.tolist(), strict=True):
            each = stream(seed, "causes").integers(2**32, size=len(fits)).tolist()
            found.append([LogRatio(fit.layer, fit.draws, own) for fit, own in zip(fits, each, strict=True)])
        return found

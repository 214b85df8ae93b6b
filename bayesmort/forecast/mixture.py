"""The projection of a stack: each path is drawn, whole, from one of several projections."""

import copy
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.projection import Extrapolation, Projection, Variation


class Mixture(Projection):
    """It has one chain, in which each draw is one draw of one member, and none is used twice."""

    def __init__(
        self, members: Mapping[str, Projection], weights: pd.Series, source: str, data: MortalityData, seed: int
    ) -> None:
        self.data, self.seed = data, seed
        self._members, self._weights, self._source = dict(members), weights, source
        rng = np.random.default_rng(seed)
        available = np.array([member.noise()["family"].size for member in members.values()])
        counts = _apportion(weights[list(members)].to_numpy(), available)
        self._chosen = {
            label: np.sort(rng.choice(size, count, replace=False))
            for label, size, count in zip(members, available, counts, strict=True)
            if count
        }
        # Shuffled, so that any stretch or thinning of the draws is still the mixture.
        self._order = rng.permutation(counts.sum())
        used = {label: members[label] for label in self._chosen}
        self.specs = {label: spec for label, member in used.items() for spec in member.specs.values()}
        self.independent = frozenset(dim for member in used.values() for dim in member.independent)
        self.observed_jump_off = any(member.observed_jump_off for member in used.values())
        self.caveats = tuple(f"{label}: {caveat}" for label, member in used.items() for caveat in member.caveats)
        self.name = "stack of " + ", ".join(f"{label} ({weights[label]:.0%})" for label in self._chosen)

    def fitted_rates(self) -> xr.DataArray:
        return self._mix(lambda member: member.fitted_rates().sel(year=self.data.mask["year"].values))

    def future_rates(self, horizon: int) -> xr.DataArray:
        return self._mix(lambda member: member.future_rates(horizon))

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        return [one for label in self._chosen for one in self._members[label].extrapolations(horizon)]

    def noise(self) -> xr.Dataset:
        """A member's draws have NaN for another family's parameter."""
        return self._mix(lambda member: member.noise())

    def varied(self, variation: Variation) -> "Mixture":
        other: Mixture = copy.copy(self)
        other._members = {label: member.varied(variation) for label, member in self._members.items()}
        return other

    def assumptions(self) -> dict[str, str]:
        stated = {"model": self.name, "weights from": self._source, "seed": str(self.seed)}
        for label, weight in self._weights.items():
            stated[f"{label}: weight"] = f"{weight:.6g} ({len(self._chosen.get(label, ()))} paths)"
            if label in self._chosen:
                stated |= {f"{label}: {key}": value for key, value in self._members[label].assumptions().items()}
        return stated

    def _mix[T: (xr.DataArray, xr.Dataset)](self, part: Callable[[Projection], T]) -> T:
        pieces = []
        for label, chosen in self._chosen.items():
            own = part(self._members[label])
            chain, draw = np.divmod(chosen, own.sizes["draw"])
            own = own.sel({dim: self.data.mask[dim].values for dim in SERIES_DIMS if dim in own.dims})
            pieces += [own.drop_vars(DRAW_DIMS).isel(chain=[one], draw=draw[chain == one]) for one in np.unique(chain)]
        joined = xr.concat(pieces, "draw", data_vars="all", join="exact")
        # A shuffle needs all of a series' draws at once anyway; as one chunk it takes one task, not thousands.
        joined = joined.chunk(draw=-1, population=1, sex=1) if joined.chunks else joined
        return joined.isel(draw=self._order).assign_coords(chain=[0], draw=np.arange(self._order.size))


def _apportion(weights: np.ndarray, available: np.ndarray) -> np.ndarray:
    """Whole numbers of draws in proportion to the weights: as many as the largest member has, if none runs out."""
    total = int(min(available.max(), (available / weights).min() + 1e-9))
    counts = np.minimum(np.floor(total * weights + 1e-9).astype(int), available)
    remainders = np.where(counts < available, total * weights - counts, -1)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts

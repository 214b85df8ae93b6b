"""The projection of a stack: each path is drawn, whole, from one of several projections."""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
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
        years = self.data.mask["year"].values
        return self._mix({label: self._members[label].fitted_rates().sel(year=years) for label in self._chosen})

    def future_rates(self, horizon: int) -> xr.DataArray:
        return self._mix({label: self._members[label].future_rates(horizon) for label in self._chosen})

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        return [one for label in self._chosen for one in self._members[label].extrapolations(horizon)]

    def noise(self) -> xr.Dataset:
        noises = {label: self._members[label].noise() for label in self._chosen}
        # A member's draws have no value of another family's parameter.
        absent = xr.full_like(self.data.weights * self.data.mask.isel(age=0, year=0, drop=True), np.nan)
        parts = {
            part: {
                label: noise.get(part, xr.ones_like(noise["family"], float) * absent) for label, noise in noises.items()
            }
            for part in dict.fromkeys(part for noise in noises.values() for part in noise)
        }
        return xr.Dataset({part: self._mix(members) for part, members in parts.items()})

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

    def _mix(self, arrays: Mapping[str, xr.DataArray]) -> xr.DataArray:
        pieces = []
        for label, array in arrays.items():
            series = {dim: self.data.mask[dim].values for dim in CELL_DIMS[:2] if dim in array.dims}
            array = array.sel(series).transpose("chain", "draw", ...)
            chain, draw = np.divmod(self._chosen[label], array.sizes["draw"])
            pieces += [array.data[c][draw[chain == c]] for c in np.unique(chain)]
        joined = np.concatenate(pieces)
        if hasattr(joined, "rechunk"):
            # A shuffle needs all of a series' draws at once anyway; as one chunk it takes one task, not thousands.
            joined = joined.rechunk({0: -1, 1: 1, 2: 1})
        coords = {
            "chain": [0],
            "draw": np.arange(self._order.size),
            **{dim: array[dim].values for dim in array.dims[2:]},
        }
        return xr.DataArray(joined[self._order][None], coords, array.dims, array.name)


def _apportion(weights: np.ndarray, available: np.ndarray) -> np.ndarray:
    """Whole numbers of draws in proportion to the weights: as many as the largest member has, if none runs out."""
    total = int(min(available.max(), (available / weights).min() + 1e-9))
    counts = np.minimum(np.floor(total * weights + 1e-9).astype(int), available)
    remainders = np.where(counts < available, total * weights - counts, -1)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts

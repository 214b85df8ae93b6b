"""The rates of populations or sexes taken together: in each draw, their mean weighted by exposure."""

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, SERIES_DIMS
from bayesmort._errors import BayesmortError, true_or_false
from bayesmort.data.panel import MortalityData
from bayesmort.data.totals import TOTAL, exposure_weights, known_exposure, total_data
from bayesmort.demography.arguments import one_of
from bayesmort.forecast.blocks import in_blocks
from bayesmort.forecast.exposure import Exposure, aligned_exposure
from bayesmort.forecast.projection import Projection, Recipe, Wrapper
from bayesmort.forecast.schedules import age_grid, last_fitted_year


class Totalled(Wrapper):
    """The weights are the observed exposures, or the user's in the years of `rates`. Other years take the nearest."""

    def __init__(
        self, inner: Projection, rates: xr.DataArray, by: str | None, exposure: Exposure | None, sexes: bool
    ) -> None:
        super().__init__(inner)
        self._arguments = {"by": by, "sexes": true_or_false("sexes", sexes)} | (
            {} if exposure is None else {"exposure": ...}
        )
        self._labels = _labels(inner.data, by)
        self._dims = list(SERIES_DIMS) if sexes and inner.data.mask.sizes["sex"] > 1 else ["population"]
        self._weights = _weights(inner, exposure, rates)
        self.name, self.data = f"{inner.name}, in total", total_data(inner.data, self._labels, sexes)
        self._require_joint_futures(rates)

    def transform(self, rates: xr.DataArray) -> xr.DataArray:
        self._require_joint_futures(rates)
        weights = self._weights.sel(year=rates["year"], method="nearest").assign_coords(year=rates["year"])
        return in_blocks(self._mean(rates, weights))

    def noise(self) -> xr.Dataset:
        """A hard winter strikes all the parts at once, so their extra variation does not average out."""
        noise, sizes = self.inner.noise(), self._weights.sum(["age", "year"])
        return noise.map(lambda part: part if part.name == "family" else self._mean(part, sizes))

    def recipe(self) -> Recipe:
        return self.inner.recipe().then("total", **self._arguments)

    def assumptions(self) -> dict[str, str]:
        by, sexes = self._arguments["by"], bool(self._arguments["sexes"])
        summed = ("all populations" if by is None else f"each {by}") + ", with the sexes together" * sexes
        weights = "the exposures given" if "exposure" in self._arguments else "the observed exposures"
        return self.inner.assumptions() | {"total": f"of {summed}, weighted by {weights}, and later by their last"}

    def _require_joint_futures(self, rates: xr.DataArray) -> None:
        for dim in self.inner.independent if (rates["year"] > last_fitted_year(self.inner)).any() else ():
            if self.data.mask.sizes[dim] < self.inner.data.mask.sizes[dim]:
                raise BayesmortError(
                    f"This fit of {self.inner.name} gives each {dim} an independent future, though real ones move "
                    "together, so the interval of their total would be too narrow. Fit it with "
                    f"correlate=['{'sexes' if dim == 'sex' else 'series'}']."
                )

    def _mean(self, values: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
        totals, names = [], list(dict.fromkeys(self._labels.tolist()))
        for name in names:
            own = {"population": weights["population"].values[self._labels == name]}
            shares = weights.sel(own) / weights.sel(own).sum(self._dims)
            parts = values.sel(own) if "population" in values.dims else values
            totals.append((parts * shares).sum(self._dims, skipna=False))
        total = xr.concat(totals, "population").assign_coords(population=names)
        return (total if "sex" in total.dims else total.expand_dims(sex=[TOTAL])).transpose(*values.dims, ...)


def _labels(data: MortalityData, by: str | None) -> np.ndarray:
    """For each population, the total that it goes into."""
    populations = data.mask["population"]
    if by is None:
        return np.full(populations.size, TOTAL) if populations.size > 1 else populations.values
    groups = {"population": populations} | data.groups
    return groups[one_of("grouping (data.with_groups makes one), by=", by, groups)].values


def _weights(inner: Projection, exposure: Exposure | None, rates: xr.DataArray) -> xr.DataArray:
    weights = known_exposure(inner.data)
    if exposure is not None:
        cells = [(dim, rates[dim].values) for dim in CELL_DIMS]
        given = xr.DataArray(aligned_exposure(exposure, rates, age_grid(inner)), cells)
        weights = given.combine_first(weights).reindex({dim: weights[dim] for dim in SERIES_DIMS})
    sizes = weights.sum(["age", "year"])
    if not (sizes > 0).all():
        population, sex = (sizes > 0).to_series().idxmin()
        raise BayesmortError(
            f"No exposure is known for {population}, {sex}, so nothing says how much it weighs in a total. Give "
            "exposure=, or take the total before rebasing."
        )
    return exposure_weights(inner.data, weights["year"].values, weights)

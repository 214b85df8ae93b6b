"""The plain arrays behind a `MortalityData`, on which the rest of this package works."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.demography.periods import Periods, labelled_in

type CellLabels = dict[str, np.ndarray]
# For each grouping, each population's label.
type Groups = dict[str, dict[str, str]]
# Each pair once, in the order of its labels.
type Borders = tuple[tuple[str, str], ...]


class Bounds(NamedTuple):
    """Of each cell's deaths, and equal where those are known. Like the counts, all three can be summed."""

    least: np.ndarray
    most: np.ndarray
    # How many of the source's cells were summed into it.
    parts: np.ndarray


@dataclass(frozen=True, eq=False)
class PanelArrays:
    """Every array of sums is (population, sex, age, year)."""

    labels: CellLabels
    widths: np.ndarray
    # A cell with nobody in it is held as (0, 0) and a missing one as NaN: only the first can be summed over.
    deaths: np.ndarray
    exposure: np.ndarray
    causes: Mapping[str, np.ndarray] = field(default_factory=dict)
    # For data by amounts, the exposure weighted by the amounts' squares.
    squares: np.ndarray | None = None
    # For data by amounts, the deaths and exposure by lives, where they are known.
    lives: tuple[np.ndarray, ...] = ()
    # Where these differ the count is suppressed, and `deaths` is only its expected value.
    bounds: Bounds | None = None
    # For rates alone, their last decimal's unit. The counts are then those that would be as informative.
    rounding: float | None = None
    # These four may reach beyond the labels, to which `own_` cuts each. Single years have no periods.
    covariates: Mapping[str, xr.DataArray] = field(default_factory=dict)
    groups: Groups = field(default_factory=dict)
    borders: Borders = ()
    periods: Periods = ()
    balanced: bool = False
    reference: str | None = None
    from_records: bool = False
    # Whether the one year is a stand-in, for records that have no dates.
    undated: bool = False
    # The files that the data were read from, for error messages, and the steps of reading them.
    source: str = ""
    reading: tuple[str, ...] = ()

    def but(self, **changes: Any) -> "PanelArrays":
        return replace(self, **changes)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray], **labels: np.ndarray) -> "PanelArrays":
        """With one change made to each array of sums, and the labels that it leaves."""
        return self.but(
            labels=self.labels | labels,
            deaths=change(self.deaths),
            exposure=change(self.exposure),
            causes={name: change(own) for name, own in self.causes.items()},
            squares=None if self.squares is None else change(self.squares),
            lives=tuple(map(change, self.lives)),
            bounds=self.bounds and Bounds(*map(change, self.bounds)),
        )

    @property
    def hidden(self) -> np.ndarray:
        """The cells whose deaths are suppressed."""
        return (self.exposure > 0) & (self.bounds is not None and self.bounds.most > self.bounds.least)

    def known(self) -> tuple[np.ndarray, np.ndarray]:
        """The deaths and the exposure, NaN where they are masked or suppressed."""
        exposure = np.where(self.exposure > 0, self.exposure, np.nan)
        return np.where(self.hidden, np.nan, self.deaths + 0 * exposure), exposure

    def labelled(self, name: str, values: np.ndarray) -> xr.DataArray:
        # The values are a copy, so a write to them would be lost.
        values.flags.writeable = False
        return xr.DataArray(values, self.labels, CELL_DIMS, name)

    def shown(self, name: str) -> xr.DataArray:
        """The "deaths", "exposure" or "rates" as users see them. Rates alone have no counts."""
        deaths, exposure = self.known()
        values = deaths / exposure if name == "rates" else deaths if name == "deaths" else exposure
        return self.labelled(name, values if name == "rates" or self.rounding is None else values * np.nan)

    def by_cause(self) -> xr.DataArray:
        labels, dims = self.labels | {"cause": list(self.causes)}, (*CELL_DIMS[:2], "cause", *CELL_DIMS[2:])
        return xr.DataArray(np.stack(list(self.causes.values()), axis=2), labels, dims, "cause_deaths")

    def effective(self) -> "PanelArrays":
        """As `MortalityData.effective_counts` describes."""
        if self.squares is None:
            return self
        scale = np.divide(self.exposure, self.squares, out=np.ones_like(self.exposure), where=self.exposure > 0)
        return self.but(deaths=self.deaths * scale, exposure=self.exposure * scale, squares=None, lives=())

    def weights(self) -> np.ndarray:
        populations, totals = self.labels["population"], np.nansum(self.exposure, axis=(1, 2, 3))
        weights = np.ones(populations.size)
        if self.balanced and totals.any():
            target = totals[totals > 0].min() if self.reference is None else totals[populations == self.reference][0]
            if target == 0:
                raise BayesmortError(f"The reference {self.reference!r} has no exposure here. Balance on another.")
            np.divide(target, totals, out=weights, where=totals > 0)
        return weights

    def own_covariates(self) -> dict[str, xr.DataArray]:
        return {name: own.reindex(population=self.labels["population"]) for name, own in self.covariates.items()}

    def own_groups(self) -> dict[str, list[str]]:
        """The groupings that label all the populations."""
        names = self.labels["population"].tolist()
        return {name: [own[one] for one in names] for name, own in self.groups.items() if own.keys() >= set(names)}

    def own_borders(self) -> list[tuple[str, str]]:
        return list(filter(set(self.labels["population"].tolist()).issuperset, self.borders))

    def own_periods(self) -> Periods:
        return labelled_in(self.periods, self.labels["year"])

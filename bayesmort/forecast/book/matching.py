"""Laying a scheme's experience beside the national rates that it is measured against."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, runs
from bayesmort._errors import BayesmortError, warn
from bayesmort.data.factors import rating_factors, with_every_combination
from bayesmort.data.panel import MortalityData
from bayesmort.data.pooling import FEWEST_PEOPLE, dead_people
from bayesmort.data.records.reading import require_dates
from bayesmort.demography.ages import OLDEST_AGE, AgeGrid
from bayesmort.demography.arguments import one_of
from bayesmort.demography.kannisto import spread_open_group
from bayesmort.demography.open_group import is_wide
from bayesmort.demography.panel_closure import rows_with_data
from bayesmort.demography.tables import split_groups
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import SeriesLabel, computed
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import (
    ProjectedClosure,
    age_grid,
    excluded_years,
    last_fitted_year,
    rates_in,
    unseen_years,
)
from bayesmort.inference.ratios.posterior import Given

type Populations = str | Mapping[str, str] | None

# Too few live beyond this age to move the rate of an open group that begins below it.
_NEARLY_ALL_LIFE = 100
_OLD_AGE_SLOPE = 0.11
# In wider groups, and open ones that begin earlier, the rate depends much on how old the members are.
_WIDEST_GROUP, _YOUNGEST_OPEN_AGE = 10, 85
_MOST_LATER_YEARS = 30
# Rates that end before this age say too little of those above it to measure a book against them.
_YOUNGEST_CLOSURE = 80


class Match:
    """An experience, and the national population of each of its own."""

    def __init__(self, nation: Projection, data: MortalityData, populations: dict[str, str]) -> None:
        self.nation, self.data, self.populations, self.factors = nation, data, populations, rating_factors(data)
        self.sexes, self.own_grid = _national_sexes(nation.data, data), AgeGrid.of(data.age_widths)
        # The national series of each group, by the group's position.
        followed = product(populations.values(), self.sexes.values())
        self.series = dict(zip(np.ndindex(len(populations), len(self.sexes)), followed, strict=True))
        # A period is labelled by its middle year. In the later ones, the nation's rates are a forecast.
        self.years, widths = data.mask["year"].values, data.year_widths.values
        self.starts, self.ends = self.years - (widths - 1) // 2, self.years + widths // 2
        self.later_years = self.years[self.ends > last_fitted_year(nation)]
        # The nation's ages, up to the last that has data. An older experience meets the closure of its life table.
        seen = nation.data.mask.loc[list(populations.values()), list(self.sexes.values())]
        self.grid = grid = age_grid(nation)[: int(rows_with_data(seen.values).min())]
        older = ~_within(self.own_grid, grid) & (self.own_grid.ages >= grid.ages[0])
        self.is_closed = bool(older.any()) and not grid.is_open and grid.closed_end >= _YOUNGEST_CLOSURE
        self.met_grid = ProjectedClosure(nation, None).grid if self.is_closed else grid

    def on(self, data: MortalityData) -> "Match":
        return Match(self.nation, data, self.populations)

    def during(self, years: Collection[int]) -> np.ndarray:
        """Flags the experience's years, or periods, that hold any of these."""
        chosen = np.array(list(years))[:, None]
        return ((self.starts <= chosen) & (chosen <= self.ends)).any(axis=0)

    def log_rates(self, nation: Projection) -> tuple[Given, np.ndarray]:
        """The nation's in the experience's cells: each group's draws, and their means."""
        first, last = self.starts, self.ends
        years = np.unique(np.concatenate([np.arange(*span) for span in zip(first, last + 1, strict=True)]))
        averaging = ((years[:, None] >= first) & (years[:, None] <= last)) / (last - first + 1)
        rates, found = self._rates(nation, years), {}
        for population, sex in self._single_ages:
            rows = np.flatnonzero((weights := self._weights((population, sex))).any(axis=0))
            own = rates.sel(population=population, sex=sex).isel(age=slice(rows[0], rows[-1] + 1))
            chains = (computed(chain).values @ averaging for chain in own)
            mixed = [np.log(weights[:, rows[0] : rows[-1] + 1] @ chain).astype(np.float32) for chain in chains]
            found[population, sex] = np.concatenate(mixed)
        means = {series: draws.mean(axis=0, dtype=float) for series, draws in found.items()}
        by_cell = np.reshape([means[series] for series in self.series.values()], self.data.mask.shape)
        return {group: found[series] for group, series in self.series.items()}.__getitem__, by_cell

    def _rates(self, nation: Projection, years: np.ndarray) -> xr.DataArray:
        """On `met_grid`."""
        rates = rates_in(nation, years)
        return ProjectedClosure(nation, None).closed(rates) if self.is_closed else rates.isel(age=slice(len(self.grid)))

    def typical_ages(self, grid: AgeGrid) -> np.ndarray:
        """The mean age last birthday of those who die in each group."""
        deaths = np.mean([rates * lives for rates, lives, _ in self._single_ages.values()], axis=0)
        shares = _members(grid) * deaths
        return shares @ np.arange(OLDEST_AGE + 1) / shares.sum(axis=1)

    def open_share(self) -> float:
        """How far the log rate of the nation's wide open group moves with the book's log ratio at the ages within it.

        That rate is 1 / e, and lower mortality carries more lives on to the group's oldest ages. Where the book has
        the same group, its ratio is already that of the group's rate.
        """
        first, own = self.grid.closed_end, self.own_grid
        if not is_wide(self.grid) or (own.is_open and own.closed_end <= first):
            return 1.0
        hazards = np.array([np.cumsum(rates[first:]) - rates[first:] / 2 for rates, _, _ in self._single_ages.values()])
        return float(np.sum(hazards * np.exp(-hazards)) / np.sum(np.exp(-hazards)))

    def _weights(self, series: SeriesLabel) -> np.ndarray:
        """(own age, national age): what turns national rates into those of the experience's age groups."""
        (rates, lives, given), own, national = (
            self._single_ages[series],
            _members(self.own_grid),
            _members(self.met_grid),
        )
        weights = (own * lives * rates) @ national.T / np.sum(own * lives, axis=1, keepdims=True) / given
        # A group that both have needs no assumption about the ages within it.
        same = (own[:, None] == national).all(axis=2)
        return np.where(same.any(axis=1, keepdims=True), same, weights)

    @cached_property
    def _single_ages(self) -> dict[SeriesLabel, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A recent national life table at every single age, as rates and years lived; and its rates on `met_grid`."""
        year = np.minimum(self.years[-1:], last_fitted_year(self.nation))
        recent, grid, tables = self._rates(self.nation, year).isel(year=0), self.met_grid, {}
        factors = self.nation.open_group_factors.sel(year=year[0])
        for population, sex in dict.fromkeys(self.series.values()):
            draws: xr.DataArray = computed(recent.sel(population=population, sex=sex))
            given = np.median(draws.values, axis=(0, 1))
            single = split_groups(given[: grid.n_closed], grid[: grid.n_closed], sex)
            if grid.is_open:
                stationary = given[-1:] * factors.sel(population=population, sex=sex).item()
                spread = spread_open_group(stationary, np.array([_OLD_AGE_SLOPE]), OLDEST_AGE + 1 - grid.closed_end)
                single = np.append(single, spread)
            covered, rates = _members(grid).any(axis=0), np.zeros(OLDEST_AGE + 1)
            rates[covered] = single
            lives = np.exp(-np.minimum(np.cumsum(rates) - rates / 2, 500)) * covered
            tables[population, sex] = rates, lives, given
        return tables


def matched(
    nation: Projection, experience: MortalityData, population: Populations, every_year: bool
) -> tuple[Match, list[str]]:
    """The cells of the experience that can be set against the nation's rates, and a sentence on each kind left out."""
    require_dates(experience)
    nations, data, left_out = _national_populations(nation.data, experience, population), experience, []
    if len(followed := set(nations.values())) == 1:
        data = with_every_combination(experience)
        nations = dict.fromkeys(data.mask["population"].values.tolist(), *followed)
    for dim, unusable, reason in _unusable(Match(nation, data, nations), every_year):
        labels, used = data.mask[dim].values, data.mask.any([other for other in CELL_DIMS if other != dim]).values
        kept = ~np.isin(labels, unusable)
        if not (used & kept).any():
            raise BayesmortError(f"The experience has the {dim}s {runs(labels[used])}, and none can be used: {reason}.")
        if (used & ~kept).any():
            lost = np.nansum(dead_people(data).compress(~kept, CELL_DIMS.index(dim)))
            count = f"{lost:,.0f}" if lost >= FEWEST_PEOPLE else f"fewer than {FEWEST_PEOPLE}"
            deaths = f", with {count} deaths" if data.has_lives else ""
            left_out.append(f"The book leaves out the {dim}s {runs(labels[~kept])}{deaths}: {reason}.")
        data = data if kept.all() else data.sel(**{dim: labels[kept].tolist()})
    for message in left_out:
        warn(message)
    if (experience.weights != 1).any():
        warn("The experience is balanced, which a book ignores: each group counts by its own deaths.")
    return Match(nation, data, nations), left_out


def _unusable(match: Match, every_year: bool) -> Iterator[tuple[str, np.ndarray, str]]:
    """Ages or years, with the cause and the mend."""
    own, years, (first, last) = match.own_grid, match.years, match.nation.data.mask["year"].values[[0, -1]]
    cause = f"the nation was fitted to ages {match.grid.label(0)} to {match.grid.label(-1)}"
    yield "age", own.ages[~_within(own, match.met_grid)], f"{cause}. Fit the nation to those ages too"
    wide = np.where(np.isinf(own.widths), own.ages < _YOUNGEST_OPEN_AGE, own.widths > _WIDEST_GROUP)
    cause = "the rate of so wide an age group depends on how old its members are, and not only on their health"
    mend = f"Give groups of at most {_WIDEST_GROUP} years, with an open one from {_YOUNGEST_OPEN_AGE} or later"
    yield "age", own.ages[wide], f"{cause}. {mend}"
    outside = (match.starts < first) | (match.ends > last + _MOST_LATER_YEARS)
    yield "year", years[outside], f"the nation was fitted to {first}-{last}. Fit the nation to those years too"
    if not every_year:
        cause = "the nation's fit excludes them, so their excess would pass for the book's own"
        mend = "Give those years to the nation as shocks=, or pass every_year=True"
        yield "year", years[match.during(excluded_years(match.nation))], f"{cause}. {mend}"
        cause = f"the nation's data end in {last}, so the pandemic's excess would pass for the book's own"
        mend = "Fit the nation to those years too, or pass every_year=True"
        yield "year", years[match.during(unseen_years(match.nation))], f"{cause}. {mend}"


def _within(own: AgeGrid, national: AgeGrid) -> np.ndarray:
    """Flags the experience's groups of ages for which there are rates."""
    wanted, covered = _members(own), _members(national).any(axis=0)
    if own.is_open and own.closed_end < _NEARLY_ALL_LIFE:
        wanted[-1, _NEARLY_ALL_LIFE:] = False
    return wanted.any(axis=1) & (wanted <= covered).all(axis=1)


def _members(grid: AgeGrid) -> np.ndarray:
    """(group, single age): whether the age is in the group."""
    ages = np.arange(OLDEST_AGE + 1)
    return (ages >= grid.ages[:, None]) & (ages < (grid.ages + grid.widths)[:, None])


def _national_populations(nation: MortalityData, experience: MortalityData, given: Populations) -> dict[str, str]:
    names, own = (data.mask["population"].values.tolist() for data in (nation, experience))
    if given is None and len(names) > 1 and not set(own) <= set(names):
        raise BayesmortError(
            f"The fit has the populations {listed(names)}. Say which is the nation of {listed(own)}, as in "
            f"fit.book(experience, population={names[0]!r})."
        )
    if given is None:
        return {name: name if len(names) > 1 else names[0] for name in own}
    chosen = dict(given) if isinstance(given, Mapping) else dict.fromkeys(own, given)
    if set(chosen) != set(own):
        raise BayesmortError(
            f"population= has the keys {listed(list(chosen))}. Give one for each population of the experience: "
            f"{listed(own)}."
        )
    return {name: one_of("national population", chosen[name], names) for name in own}


def _national_sexes(nation: MortalityData, experience: MortalityData) -> dict[str, str]:
    sexes, own = (data.mask["sex"].values.tolist() for data in (nation, experience))
    if sexes == ["total"]:
        return dict.fromkeys(own, "total")
    if own == ["total"]:
        raise BayesmortError(
            f"The experience is not split by sex, and the nation was fitted to {' and '.join(sexes)} rates. Give the "
            "experience a sex, or fit the nation to data.sel(sex='total')."
        )
    if lacking := [sex for sex in own if sex not in sexes]:
        raise BayesmortError(
            f"The experience has {lacking[0]} lives, and the nation was fitted to {sexes[0]} rates alone. Fit it to "
            f"both sexes, or use experience.sel(sex={sexes[0]!r})."
        )
    return {sex: sex for sex in own}

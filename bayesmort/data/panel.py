"""The labelled panel of deaths and exposures: the front of `PanelArrays`, whose work the modules beside it do."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort._dimensions import CELL_DIMS, as_list
from bayesmort._display import as_html, as_text
from bayesmort._errors import BayesmortError, unknown, warn, whole_number
from bayesmort.data import (
    covariates,
    display,
    grouping,
    levels,
    neighbours,
    open_top,
    population_groups,
    quality,
    selecting,
    storage,
    suppression,
)
from bayesmort.data.arrays import PanelArrays
from bayesmort.data.checks import checked_counts
from bayesmort.demography import periods
from bayesmort.demography.ages import middle_ages
from bayesmort.demography.observed import ObservedLifeTables
from bayesmort.demography.periods import Periods
from bayesmort.io.readers.options import Options

type Selection = str | float | slice | Iterable[str | float] | xr.DataArray | None
type AgeWidths = ArrayLike | Mapping[int, float] | None
type CovariateSource = (
    pd.DataFrame | pd.Series | Mapping[Any, float] | xr.DataArray | xr.Dataset | str | os.PathLike[str]
)


class MortalityData(ObservedLifeTables):
    """Deaths and central exposures by population, sex, age and year. Immutable: methods return new data.

    Parameters
    ----------
    deaths, exposure : xarray.DataArray
        Dimensions (population, sex, age, year). A cell is masked where either is NaN or the exposure is zero.
    open_age : int, optional
        The top age, if it stands for that age and over, or False if it does not. By default, as its counts show.
    age_widths : number or array-like, optional
        Years of age in each group. By default 1, unless the ages go up in regular steps such as 60, 65, 70.
    """

    # For the package's own use.
    arrays: PanelArrays

    def __init__(
        self, deaths: xr.DataArray, exposure: xr.DataArray, *, open_age: int | None = None, age_widths: AgeWidths = None
    ) -> None:
        arrays = checked_counts(deaths, exposure, age_widths, None if open_age is False else open_age)
        if open_age is None and age_widths is None and open_top.is_open(arrays):
            arrays = open_top.opened(arrays)
        for message, _ in levels.implausible(arrays):
            warn(message)
        object.__setattr__(self, "arrays", arrays)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("MortalityData is immutable: its methods return new data.")

    def __repr__(self) -> str:
        return as_text("MortalityData", display.sections(self.arrays))

    def _repr_html_(self) -> str:
        return as_html("MortalityData", display.sections(self.arrays))

    @property
    def deaths(self) -> xr.DataArray:
        """Deaths (population, sex, age, year), NaN where masked or suppressed."""
        return self.arrays.shown("deaths")

    @property
    def cause_deaths(self) -> xr.DataArray:
        """Deaths (population, sex, cause, age, year), which sum to `deaths`; NaN where masked."""
        if not self.arrays.causes:
            raise BayesmortError(
                "These data have no causes of death. Read a table with a column of them, naming it if need be, as in "
                "columns={'heading': 'cause'}."
            )
        return self.arrays.by_cause().where(self.mask)

    @property
    def suppressed(self) -> xr.DataArray:
        """True for the cells whose deaths are known only to lie within their `death_bounds`."""
        return self.arrays.labelled("suppressed", self.arrays.hidden)

    @property
    def death_bounds(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most deaths of each cell: equal where the count is known, and NaN where masked."""
        least, most = self.arrays.bounds[:2] if self.arrays.bounds else (self.deaths.values,) * 2
        unless_masked = np.where(self.arrays.exposure > 0, 0, np.nan)
        return self.arrays.labelled("least", least + unless_masked), self.arrays.labelled("most", most + unless_masked)

    def require_counts(self, what: str, mend: str = "", *, or_rates: bool = False) -> None:
        """Refuse `what`, by name, unless every count of deaths is known or, with `or_rates`, every rate."""
        if not or_rates:
            require_exposure(self, what)
        if count := int(self.arrays.hidden.sum()):
            mend = mend or "Select ages and populations that have none."
            raise BayesmortError(f"{what} needs every count of deaths, and {count:,} here are suppressed. {mend}")

    @property
    def exposure(self) -> xr.DataArray:
        """Central exposure in person-years (population, sex, age, year), NaN where masked."""
        return self.arrays.shown("exposure")

    @property
    def rates(self) -> xr.DataArray:
        """Observed central death rates, NaN where masked or suppressed."""
        return self.arrays.shown("rates")

    @property
    def rates_alone(self) -> bool:
        """Whether the source gave rates and no counts. `deaths` and `exposure` are then NaN."""
        return self.arrays.rounding is not None

    @property
    def mask(self) -> xr.DataArray:
        """True for the cells that models use."""
        return self.arrays.labelled("mask", self.arrays.exposure > 0)

    @property
    def open_age(self) -> int | None:
        """The top age if it stands for that age and over, else None."""
        return int(self.arrays.labels["age"][-1]) if np.isinf(self.arrays.widths[-1]) else None

    @property
    def reading(self) -> list[str]:
        """How the data were read: which file, sheet and columns gave what, in what unit, and what was left out."""
        return list(self.arrays.reading)

    @property
    def age_widths(self) -> xr.DataArray:
        """Years of age in each group, which is labelled by its lower bound; infinite for the open group."""
        return xr.DataArray(self.arrays.widths.copy(), {"age": self.arrays.labels["age"]}, "age", "age_widths")

    @property
    def year_widths(self) -> xr.DataArray:
        """The calendar years that each year's counts cover. A period of several is labelled by its middle year."""
        widths = {periods.middle(first, last): last - first + 1 for first, last in self.arrays.periods}
        years = self.arrays.labels["year"]
        return xr.DataArray([widths.get(year, 1) for year in years.tolist()], {"year": years}, "year", "year_widths")

    @property
    def periods(self) -> Periods:
        """The first and last year of each period, if the counts cover periods of several years."""
        return self.arrays.own_periods()

    @property
    def covariates(self) -> dict[str, xr.DataArray]:
        """Each covariate (population, year) by name. Its years may reach past those of the data."""
        return self.arrays.own_covariates()

    @property
    def groups(self) -> dict[str, xr.DataArray]:
        """Each grouping of the populations by name, such as `"region"`: a text label for each population."""
        return {name: self._by_population(name, own) for name, own in self.arrays.own_groups().items()}

    @property
    def neighbours(self) -> pd.DataFrame:
        """The pairs of populations that share a border, each once, in the columns population and neighbour."""
        return pd.DataFrame(self.arrays.own_borders(), columns=list(neighbours.COLUMNS))

    @property
    def weights(self) -> xr.DataArray:
        """The weight of each population's log-likelihood: 1 unless the data are balanced."""
        return self._by_population("weights", self.arrays.weights())

    @property
    def by_amounts(self) -> bool:
        """Whether deaths and exposure are sums of amounts, as from `read_records(weight="amounts")`."""
        return self.arrays.squares is not None

    def effective_counts(self) -> "MortalityData":
        """The same rates, from as many lives of equal amount as would be equally informative. Models fit these.

        A cell's effective exposure is (Σ w t)² / Σ w² t, over its lives' amounts w and times t. Data by lives are
        returned as they are.
        """
        return panel_of(self.arrays.effective()) if self.by_amounts else self

    def by_lives(self) -> "MortalityData":
        """The counts of lives behind data by amounts; their effective counts, if those are all that is known."""
        if not self.arrays.lives:
            return self.effective_counts()
        return changed(self, deaths=self.arrays.lives[0], exposure=self.arrays.lives[1], squares=None, lives=())

    @property
    def has_lives(self) -> bool:
        """Whether the counts of lives are known, as they may not be for data by amounts."""
        return not self.by_amounts or bool(self.arrays.lives)

    def sel(
        self,
        *,
        population: Selection = None,
        sex: Selection = None,
        age: Selection = None,
        year: Selection = None,
        **other: Selection,
    ) -> "MortalityData":
        """Select by label, keeping all four dimensions.

        Parameters
        ----------
        population, sex : str or list of str, optional
            `sex="total"` sums females and males, and is masked where either is.
        age, year : int, list of int or slice, optional
            A slice includes both ends and may overhang. An age group is selected by its lower bound.
        """
        if other:
            raise unknown("dimension", next(iter(other)), CELL_DIMS)
        sexes = [] if sex is None or isinstance(sex, slice) else as_list("sex", sex)
        if "total" in sexes and len(sexes) > 1:
            raise BayesmortError("'total' beside another sex would count people twice. Select it on its own.")
        if summed := sexes == ["total"] and self.arrays.labels["sex"].size == 2:
            require_exposure(self, "sex='total'")
        wanted = {"population": population, "sex": None if summed else sex, "age": age, "year": year}
        arrays = selecting.selected(self.arrays, wanted)
        return panel_of(grouping.both_sexes(arrays) if summed else arrays)

    def clip_cohorts(self, n: int) -> "MortalityData":
        """Mask the `n` oldest and the `n` youngest birth cohorts of the age-by-year grid, which have few cells."""
        n = whole_number("The number of cohorts to clip", n, 0)
        cohort = self.arrays.labels["year"] - middle_ages(self.arrays.labels["age"], self.arrays.widths)[:, None]
        cohorts = np.unique(cohort)
        if 2 * n >= cohorts.size:
            raise BayesmortError(f"Clipping {n} cohorts at each end leaves none of the {cohorts.size}. Clip fewer.")
        return self.masked(~np.isin(cohort, cohorts[n : cohorts.size - n]))

    def group_ages(
        self, groups: int | Iterable[int] | None = None, *, open_age: int | None = None, skip_masked: bool = False
    ) -> "MortalityData":
        """Sum ages into wider groups, or the oldest ages into an open group.

        Parameters
        ----------
        groups : int or list of int, optional
            A width, counted from the first age, or the groups' lower bounds, such as `[0, 1, 5, 10]`.
        open_age : int, optional
            This age and all above it become one open group.
        skip_masked : bool
            By default a group is masked where one of its ages is missing (an age with nobody alive is not missing).
            If True, the group sums its other ages.
        """
        require_exposure(self, "group_ages")
        if not isinstance(skip_masked, bool | np.bool_ | int):
            raise BayesmortError(f"skip_masked must be True or False, not {skip_masked!r}.")
        return panel_of(grouping.by_ages(self.arrays, groups, open_age, skip_masked))

    def group_years(self, width: int) -> "MortalityData":
        """Sum the years into periods of this `width`, counted from the first; the last may be shorter.

        Each is labelled by its middle year, and is masked where one of its years is missing.
        """
        require_exposure(self, "group_years")
        width = whole_number("The width of a period", width, 1, periods.LONGEST)
        if self.periods:
            raise BayesmortError("These data are in periods already. Group the data by single years.")
        return panel_of(grouping.by_periods(self.with_every_year().arrays, width))

    def with_covariate(
        self,
        name: str,
        frame: CovariateSource,
        *,
        sheet: str | list[str] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> "MortalityData":
        """Attach a covariate, replacing any of the same name.

        Parameters
        ----------
        name : str
            What models call it, such as `"gdp"`.
        frame : DataFrame, path or DataArray
            Columns `population`, `year` and `name`. Gaps are an error only when a model needs the value. With no
            years, as in a Series or dict by population, each value holds in all the data's.
        sheet, decimal, encoding : optional
            As for `read`.
        """
        options = Options(sheet=sheet, decimal=decimal, encoding=encoding)
        values = covariates.covariate_array(name, frame, self.arrays.labels, options)
        return changed(self, covariates={**self.arrays.covariates, name: values})

    def with_groups(self, **groups: Mapping[Any, Any] | pd.Series | xr.DataArray | None) -> "MortalityData":
        """Label the populations by groups, as in `with_groups(region={"Aarhus": "Jutland", "Odense": "Funen"})`.

        Each keyword names a grouping, and replaces any of that name; None removes it. Every population needs a label.
        Groupings may nest, as districts do in regions and regions in states, or cross.
        """
        populations = self.arrays.labels["population"].tolist()
        own = {
            name: population_groups.checked_labels(name, given, populations)
            for name, given in (self.groups | groups).items()
            if given is not None
        }
        return changed(self, groups=own)

    def with_neighbours(self, source: object) -> "MortalityData":
        """Say which populations share a border, for the model `areas`. None removes the borders.

        Parameters
        ----------
        source : path, DataFrame, list of pairs, dict of lists, libpysal weights or GeoDataFrame
            A table has the columns `population` and `neighbour`; a GeoDataFrame is indexed by population. A pair
            counts in both directions. Those that name other populations are ignored.
        """
        populations = self.arrays.labels["population"].tolist()
        return changed(self, borders=() if source is None else neighbours.checked_borders(source, populations))

    def balance(self, reference: str | None = None) -> "MortalityData":
        """Weight each population's log-likelihood as if it had the total exposure of `reference`.

        The default reference is the smallest population, so that no weight exceeds 1. Balancing stops a large
        population from dominating a joint model, at the price of misstating precision.
        """
        require_exposure(self, "balance")
        populations = self.arrays.labels["population"].tolist()
        if reference is not None and reference not in populations:
            raise unknown("reference population", reference, populations)
        return changed(self, balanced=True, reference=None if reference is None else str(reference))

    def masked(self, cells: np.ndarray) -> "MortalityData":
        """The same data with these cells masked: booleans that broadcast to (population, sex, age, year)."""
        return panel_of(self.arrays.mapped(lambda counts: np.where(cells, np.nan, counts)))

    def covariate(self, name: str, years: Iterable[int]) -> xr.DataArray:
        """The covariate (population, year) in these years, or an error that names what it lacks."""
        return covariates.required(self.covariates, name, [int(year) for year in years])

    def with_counts(self, deaths: xr.DataArray, exposure: xr.DataArray) -> "MortalityData":
        """The same ages, covariates, groups and balance, with other counts or years."""
        new = checked_counts(deaths, exposure, self.age_widths)
        kept = {name: getattr(self.arrays, name) for name in ("groups", "borders", "balanced", "periods")}
        reference = self.arrays.reference if self.arrays.reference in new.labels["population"].tolist() else None
        return panel_of(new.but(covariates=self.covariates, reference=reference, **kept))

    def without_years(self, years: Iterable[int]) -> "MortalityData":
        """The same grid with these years masked."""
        return self.masked(np.isin(self.arrays.labels["year"], list(years)))

    def with_every_year(self) -> "MortalityData":
        """The same data with gap years inserted as masked."""
        given = self.arrays.labels["year"]
        covered = [given[0], given[-1], *(year for period in self.periods for year in period)]
        years = np.arange(min(covered), max(covered) + 1)
        if years.size == given.size:
            return self
        nearest, gaps = np.searchsorted(given[:-1], years), ~np.isin(years, given)
        return panel_of(self.arrays.mapped(lambda counts: np.where(gaps, np.nan, counts[..., nearest]), year=years))

    def fingerprint(self) -> str:
        """A hash of the labels and of the counts that models see."""
        own = self.arrays
        labels = [own.labels[dim].tolist() for dim in CELL_DIMS]
        digest = hashlib.sha256(json.dumps([labels, own.widths.tolist(), *self.periods]).encode())
        deaths = own.bounds[:2] if own.bounds and own.hidden.any() else [own.deaths]
        for counts in (*deaths, own.exposure, *([] if own.squares is None else [own.squares])):
            digest.update((np.where(own.exposure > 0, counts, -1.0) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def summary(self) -> pd.DataFrame:
        """One row a series: its years and ages, used and masked cells, totals, and what `suspects` finds in it."""
        return quality.coverage(self.arrays, self.suspects())

    def suspects(self) -> pd.DataFrame:
        """The cells that look wrong, each with the reason. They stay in the data: a war looks wrong too."""
        return quality.suspect_cells(self.arrays.effective())

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, one row a cell: population, sex, age, year, deaths, exposure (NaN where masked).

        So that `read` gives the same data back, groups of ages or an open age add a column `age_group`, such as "60-64"
        or "99+", and periods of several years a column `period`. Each grouping is a column, for `groups=`.
        Suppressed deaths are the word "suppressed", which no sum can pass over. Rates alone have one column, `rate`.
        """
        return storage.as_frame(self.arrays)

    def to_dataset(self) -> xr.Dataset:
        """Everything in the data, as a Dataset that netCDF can store and `from_dataset` restores."""
        return storage.as_dataset(self.arrays)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "MortalityData":
        """The data that `to_dataset` stored."""
        data = panel_of(storage.stored_arrays(dataset))
        return data.balance(json.loads(dataset.attrs["balance"])["reference"]) if "balance" in dataset.attrs else data

    def _by_population(self, name: str, values: ArrayLike) -> xr.DataArray:
        return xr.DataArray(values, [("population", self.arrays.labels["population"])], name=name)

    def _weighted(self) -> "MortalityData":
        return changed(self, rounding=None)


def panel_of(arrays: PanelArrays) -> MortalityData:
    """Arrays that are valid already, as data."""
    data = object.__new__(MortalityData)
    object.__setattr__(data, "arrays", arrays)
    return data


def changed(data: MortalityData, **fields: object) -> MortalityData:
    """With other values for these fields of its arrays."""
    return panel_of(data.arrays.but(**fields))


def checked_data(data: object) -> MortalityData:
    """The data as a likelihood or a score must see them."""
    if not isinstance(data, MortalityData):
        raise BayesmortError(f"The data must be MortalityData, not {type(data).__name__}. Make it with bm.read.")
    return data.effective_counts()


def require_exposure(data: MortalityData, what: str) -> None:
    """Refuse `what`, by name, for rates alone."""
    if data.rates_alone:
        raise BayesmortError(f"{what} needs counts, and these data are rates alone. Read deaths or exposures too.")


def likelihood_counts(data: MortalityData) -> MortalityData:
    """With rates alone as the counts that would be as informative. A zero stands for the rates that round to it."""
    if (own := data.arrays).rounding is None:
        return data
    return changed(data, deaths=np.maximum(own.deaths, own.exposure * own.rounding / 4), rounding=None)


def expected_counts(data: MortalityData) -> MortalityData:
    """With each suppressed count at its expected value."""
    return changed(data, bounds=None)


def working_counts(data: MortalityData) -> MortalityData:
    """With a stand-in for each count that is not known. They start and steer a fit, and are never to be shown."""
    return expected_counts(likelihood_counts(data))


def with_most_deaths(data: MortalityData, most: np.ndarray) -> MortalityData:
    """The same data, censored between their deaths and these, wherever these are more."""
    if not (most > data.arrays.deaths).any():
        return data
    return panel_of(suppression.between(data.arrays, np.maximum(most, data.arrays.deaths), np.ones(most.shape)))


def check_censoring(data: MortalityData) -> None:
    """Refuse the sums of suppressed counts that a likelihood would misread.

    A sum's bounds depend on how many of its parts were hidden, and its count lies far from their middle. That does no
    harm only where they are narrower than chance.
    """
    least, most, parts = data.arrays.bounds or (0, 0, 0)
    if count := int(((parts > 1) & (most - least > np.sqrt(least)) & data.arrays.hidden).sum()):
        raise BayesmortError(
            f"{count:,} cells are sums of suppressed counts, whose bounds would overstate mortality. Fit the source's "
            "own ages, years, sexes and populations, and take total() of the fit; or get a table of the sums."
        )

"""The labelled panel of deaths and exposures."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort._dimensions import CELL_DIMS, as_list, implied_widths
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
    storage,
    suppression,
)
from bayesmort.data.checks import CellLabels, checked_counts, checked_widths
from bayesmort.data.selecting import positions
from bayesmort.demography import periods
from bayesmort.demography.ages import middle_ages
from bayesmort.demography.observed import ObservedLifeTables
from bayesmort.demography.periods import Periods
from bayesmort.io.readers.options import Options, listed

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

    # A cell with nobody in it is held as (0, 0) and a missing one as NaN: only the first can be summed over.
    _deaths: np.ndarray
    _exposure: np.ndarray
    _labels: CellLabels
    _widths: np.ndarray
    _covariates: dict[str, xr.DataArray]
    _groups: population_groups.Groups
    _causes: Mapping[str, np.ndarray] = {}
    _borders: neighbours.Borders = ()
    _balanced: bool
    _reference: str | None
    # For data by amounts, the exposure weighted by the amounts' squares.
    _squares: np.ndarray | None = None
    # For data by amounts, the deaths and exposure by lives, where they are known.
    _lives: tuple[np.ndarray, ...] = ()
    # Where these differ the count is suppressed, and `_deaths` is only its expected value.
    _bounds: suppression.Bounds | None = None
    # For rates alone, their last decimal's unit. The counts are then those that would be as informative.
    _rounding: float | None = None
    _from_records: bool = False
    # Whether the one year is a stand-in, for records that have no dates.
    _undated: bool = False
    # Empty for single years. Only those whose middle year is a label count.
    _periods: Periods = ()
    # The files that the data were read from, for error messages.
    _source: str = ""
    _reading: tuple[str, ...] = ()

    def __init__(
        self, deaths: xr.DataArray, exposure: xr.DataArray, *, open_age: int | None = None, age_widths: AgeWidths = None
    ) -> None:
        self._fill(deaths, exposure, None if open_age is False else open_age, age_widths)
        if (
            open_age is None
            and age_widths is None
            and open_top.is_open(self.deaths.values, self.exposure.values, self._labels, self._widths)
        ):
            self._widths[-1] = np.inf
            self.__dict__["_reading"] = (f"The top age is {self.open_age} and over, as its counts show.",)
        for message, _ in self._implausible_levels():
            warn(message)

    @classmethod
    def _unchecked_for_level(
        cls, deaths: xr.DataArray, exposure: xr.DataArray, age_widths: AgeWidths
    ) -> "MortalityData":
        """Valid data whose level is not questioned, because it already was or because a model made it."""
        data = object.__new__(cls)
        data._fill(deaths, exposure, None, age_widths)
        return data

    def _implausible_levels(self) -> list[tuple[str, bool]]:
        counts = self.effective_counts()
        if self.rates_alone:
            # Equal and large, since the units of rates can be judged however uncertain they are.
            counts = counts._replace(_deaths=1e5 * self.rates.values, _exposure=1e5 + 0 * self.rates.values)
        return levels.implausible(counts._deaths, counts._exposure, self._labels, self._widths)

    def _fill(self, deaths: xr.DataArray, exposure: xr.DataArray, open_age: int | None, age_widths: AgeWidths) -> None:
        labels, death_values, exposure_values = checked_counts(deaths, exposure)
        death_values[exposure_values == 0] = 0
        missing = np.isnan(death_values) | np.isnan(exposure_values)
        death_values[missing] = exposure_values[missing] = np.nan
        self.__dict__.update(
            _deaths=death_values,
            _exposure=exposure_values,
            _labels=labels,
            _widths=checked_widths(labels["age"], age_widths, open_age),
            _covariates={},
            _groups={},
            _balanced=False,
            _reference=None,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("MortalityData is immutable: its methods return new data.")

    def __repr__(self) -> str:
        return display.as_text(self._description() | display.reading(self._reading))

    def _repr_html_(self) -> str:
        return display.as_html(self._description() | display.reading(self._reading))

    @property
    def deaths(self) -> xr.DataArray:
        """Deaths (population, sex, age, year), NaN where masked or suppressed."""
        return self._array("deaths", np.where(self._counted & ~self._hidden, self._deaths, np.nan))

    @property
    def cause_deaths(self) -> xr.DataArray:
        """Deaths (population, sex, cause, age, year), which sum to `deaths`; NaN where masked."""
        if not self._causes:
            raise BayesmortError(
                "These data have no causes of death. Read a table with a column of them, naming it if need be, as in "
                "columns={'heading': 'cause'}."
            )
        values = np.stack([np.where(self._counted, own, np.nan) for own in self._causes.values()], axis=2)
        labels, dims = self._labels | {"cause": list(self._causes)}, (*CELL_DIMS[:2], "cause", *CELL_DIMS[2:])
        return xr.DataArray(values, labels, dims, "cause_deaths")

    @property
    def suppressed(self) -> xr.DataArray:
        """True for the cells whose deaths are known only to lie within their `death_bounds`."""
        return self._array("suppressed", self._hidden)

    @property
    def death_bounds(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most deaths of each cell: equal where the count is known, and NaN where masked."""
        least, most = self._bounds[:2] if self._bounds else (self.deaths.values,) * 2
        unless_masked = np.where(self._exposure > 0, 0, np.nan)
        return self._array("least", least + unless_masked), self._array("most", most + unless_masked)

    def require_counts(self, what: str, mend: str = "", *, or_rates: bool = False) -> None:
        """Refuse `what`, by name, unless every count of deaths is known or, with `or_rates`, every rate."""
        if not or_rates:
            require_exposure(self, what)
        if count := int(self._hidden.sum()):
            mend = mend or "Select ages and populations that have none."
            raise BayesmortError(f"{what} needs every count of deaths, and {count:,} here are suppressed. {mend}")

    @property
    def exposure(self) -> xr.DataArray:
        """Central exposure in person-years (population, sex, age, year), NaN where masked."""
        return self._array("exposure", np.where(self._counted, self._exposure, np.nan))

    @property
    def rates(self) -> xr.DataArray:
        """Observed central death rates, NaN where masked or suppressed."""
        counts = self._weighted()
        return self._array("rates", counts.deaths.values / counts.exposure.values)

    @property
    def rates_alone(self) -> bool:
        """Whether the source gave rates and no counts. `deaths` and `exposure` are then NaN."""
        return self._rounding is not None

    @property
    def mask(self) -> xr.DataArray:
        """True for the cells that models use."""
        return self._array("mask", self._exposure > 0)

    @property
    def open_age(self) -> int | None:
        """The top age if it stands for that age and over, else None."""
        return int(self._labels["age"][-1]) if np.isinf(self._widths[-1]) else None

    @property
    def reading(self) -> list[str]:
        """How the data were read: which file, sheet and columns gave what, in what unit, and what was left out."""
        return list(self._reading)

    @property
    def age_widths(self) -> xr.DataArray:
        """Years of age in each group, which is labelled by its lower bound; infinite for the open group."""
        return xr.DataArray(self._widths.copy(), {"age": self._labels["age"]}, "age", "age_widths")

    @property
    def year_widths(self) -> xr.DataArray:
        """The calendar years that each year's counts cover. A period of several is labelled by its middle year."""
        widths = {periods.middle(first, last): last - first + 1 for first, last in self._periods}
        years = self._labels["year"]
        return xr.DataArray([widths.get(year, 1) for year in years.tolist()], {"year": years}, "year", "year_widths")

    @property
    def periods(self) -> Periods:
        """The first and last year of each period, if the counts cover periods of several years."""
        return periods.labelled_in(self._periods, self._labels["year"])

    @property
    def covariates(self) -> dict[str, xr.DataArray]:
        """Each covariate (population, year) by name. Its years may reach past those of the data."""
        return {name: values.copy() for name, values in self._covariates.items()}

    @property
    def groups(self) -> dict[str, xr.DataArray]:
        """Each grouping of the populations by name, such as `"region"`: a text label for each population."""
        return population_groups.as_arrays(self._groups, self._labels["population"])

    @property
    def neighbours(self) -> pd.DataFrame:
        """The pairs of populations that share a border, each once, in the columns population and neighbour."""
        own = set(self._labels["population"].tolist())
        return pd.DataFrame([pair for pair in self._borders if own.issuperset(pair)], columns=list(neighbours.COLUMNS))

    @property
    def weights(self) -> xr.DataArray:
        """The weight of each population's log-likelihood: 1 unless the data are balanced."""
        populations = self._labels["population"]
        weights = np.ones(populations.size)
        totals = np.nansum(self._exposure, axis=(1, 2, 3))
        if self._balanced and totals.any():
            target = totals[totals > 0].min() if self._reference is None else totals[populations == self._reference][0]
            if target == 0:
                raise BayesmortError(f"The reference {self._reference!r} has no exposure here. Balance on another.")
            np.divide(target, totals, out=weights, where=totals > 0)
        return xr.DataArray(weights, {"population": populations}, "population", "weights")

    @property
    def by_amounts(self) -> bool:
        """Whether deaths and exposure are sums of amounts, as from `read_records(weight="amounts")`."""
        return self._squares is not None

    def effective_counts(self) -> "MortalityData":
        """The same rates, from as many lives of equal amount as would be equally informative. Models fit these.

        A cell's effective exposure is (Σ w t)² / Σ w² t, over its lives' amounts w and times t. Data by lives are
        returned as they are.
        """
        if self._squares is None:
            return self
        scale = np.divide(self._exposure, self._squares, out=np.ones_like(self._exposure), where=self._exposure > 0)
        return self._replace(_deaths=self._deaths * scale, _exposure=self._exposure * scale, _squares=None, _lives=())

    def by_lives(self) -> "MortalityData":
        """The counts of lives behind data by amounts; their effective counts, if those are all that is known."""
        if not self._lives:
            return self.effective_counts()
        return self._replace(_deaths=self._lives[0], _exposure=self._lives[1], _squares=None, _lives=())

    @property
    def has_lives(self) -> bool:
        """Whether the counts of lives are known, as they may not be for data by amounts."""
        return not self.by_amounts or bool(self._lives)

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
        summed = sexes == ["total"] and self._labels["sex"].size == 2
        wanted = {"population": population, "sex": None if summed else sex, "age": age, "year": year}
        found = {dim: positions(dim, self._labels[dim], wanted[dim]) for dim in CELL_DIMS}
        labels = {dim: self._labels[dim][found[dim]] for dim in CELL_DIMS}
        cells = np.ix_(*found.values())
        data = self._mapped(lambda counts: counts[cells])
        if summed:
            require_exposure(self, "sex='total'")
            labels["sex"] = np.array(["total"])
            one_sex_empty = (data._exposure == 0).sum(axis=1, keepdims=True) == 1
            # In a count of individual lives, a cell with nobody in it is known to be empty.
            one_sex_empty &= not self._from_records
            data = data._mapped(lambda counts: np.where(one_sex_empty, np.nan, counts.sum(axis=1, keepdims=True)))
        reference = self._reference
        if reference is not None and reference not in labels["population"]:
            if labels["population"].size > 1:
                warn(f"The selection drops the reference {reference!r}, so it is balanced on its smallest population.")
            reference = None
        return data._replace(
            _labels=labels,
            _widths=self._widths[found["age"]],
            _covariates={name: c.isel(population=found["population"]) for name, c in self._covariates.items()},
            _reference=reference,
        )

    def clip_cohorts(self, n: int) -> "MortalityData":
        """Mask the `n` oldest and the `n` youngest birth cohorts of the age-by-year grid, which have few cells."""
        n = whole_number("The number of cohorts to clip", n, 0)
        cohort = self._labels["year"] - middle_ages(self._labels["age"], self._widths)[:, None]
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
        ages = self._labels["age"]
        first = np.searchsorted(ages, grouping.group_starts(ages, self._widths, groups, open_age))
        widths = np.add.reduceat(self._widths, first)
        if open_age is not None:
            widths[-1] = np.inf
        data = self._mapped(lambda counts: grouping.summed(counts, first, skip_masked))
        lost = np.isnan(data._exposure) & np.logical_or.reduceat(self._exposure > 0, first, axis=2)
        if lost.any():
            warn(
                f"{lost.sum():,} of the new cells are masked because one of their ages is. Group before summing the "
                "sexes or clipping cohorts, or pass skip_masked=True to sum the other ages."
            )
        return data._replace(_labels={**self._labels, "age": ages[first]}, _widths=widths)

    def group_years(self, width: int) -> "MortalityData":
        """Sum the years into periods of this `width`, counted from the first; the last may be shorter.

        Each is labelled by its middle year, and is masked where one of its years is missing.
        """
        require_exposure(self, "group_years")
        width = whole_number("The width of a period", width, 1, periods.LONGEST)
        if self.periods:
            raise BayesmortError("These data are in periods already. Group the data by single years.")
        whole = self.with_every_year()
        years, first = whole._labels["year"], np.arange(0, whole._labels["year"].size, width)
        spans = [(year, min(year + width - 1, years[-1])) for year in years[first]]
        data = whole._mapped(lambda counts: np.add.reduceat(counts, first, axis=3))
        if (lost := np.isnan(data._exposure) & np.logical_or.reduceat(whole._exposure > 0, first, axis=3)).any():
            warn(f"{lost.sum():,} of the new cells are masked because one of their years is. Group before clipping.")
        middles = np.array([periods.middle(*span) for span in spans])
        return data._replace(_labels={**self._labels, "year": middles}, _periods=periods.checked_periods(spans))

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
        values = covariates.covariate_array(name, frame, self._labels, options)
        return self._replace(_covariates={**self._covariates, name: values})

    def with_groups(self, **groups: Mapping[Any, Any] | pd.Series | xr.DataArray | None) -> "MortalityData":
        """Label the populations by groups, as in `with_groups(region={"Aarhus": "Jutland", "Odense": "Funen"})`.

        Each keyword names a grouping, and replaces any of that name; None removes it. Every population needs a label.
        Groupings may nest, as districts do in regions and regions in states, or cross.
        """
        populations = self._labels["population"].tolist()
        own = {
            name: population_groups.checked_labels(name, given, populations)
            for name, given in (self.groups | groups).items()
            if given is not None
        }
        return self._replace(_groups=own)

    def with_neighbours(self, source: object) -> "MortalityData":
        """Say which populations share a border, for the model `areas`. None removes the borders.

        Parameters
        ----------
        source : path, DataFrame, list of pairs, dict of lists, libpysal weights or GeoDataFrame
            A table has the columns `population` and `neighbour`; a GeoDataFrame is indexed by population. A pair
            counts in both directions. Those that name other populations are ignored.
        """
        populations = self._labels["population"].tolist()
        return self._replace(_borders=() if source is None else neighbours.checked_borders(source, populations))

    def balance(self, reference: str | None = None) -> "MortalityData":
        """Weight each population's log-likelihood as if it had the total exposure of `reference`.

        The default reference is the smallest population, so that no weight exceeds 1. Balancing stops a large
        population from dominating a joint model, at the price of misstating precision.
        """
        require_exposure(self, "balance")
        populations = self._labels["population"].tolist()
        if reference is not None and reference not in populations:
            raise unknown("reference population", reference, populations)
        return self._replace(_balanced=True, _reference=None if reference is None else str(reference))

    def masked(self, cells: np.ndarray) -> "MortalityData":
        """The same data with these cells masked: booleans that broadcast to (population, sex, age, year)."""
        return self._mapped(lambda counts: np.where(cells, np.nan, counts))

    def covariate(self, name: str, years: Iterable[int]) -> xr.DataArray:
        """The covariate (population, year) in these years, or an error that names what it lacks."""
        return covariates.required(self._covariates, name, [int(year) for year in years])

    def with_counts(self, deaths: xr.DataArray, exposure: xr.DataArray) -> "MortalityData":
        """The same ages, covariates, groups and balance, with other counts or years."""
        data = self._unchecked_for_level(deaths, exposure, self.age_widths)
        populations = data._labels["population"]
        return data._replace(
            _covariates={name: c.reindex(population=populations) for name, c in self._covariates.items()},
            _groups=self._groups,
            _borders=self._borders,
            _balanced=self._balanced,
            _periods=self._periods,
            _reference=self._reference if self._reference in populations.tolist() else None,
        )

    def without_years(self, years: Iterable[int]) -> "MortalityData":
        """The same grid with these years masked."""
        return self.masked(np.isin(self._labels["year"], list(years)))

    def with_every_year(self) -> "MortalityData":
        """The same data with gap years inserted as masked."""
        given = self._labels["year"]
        covered = [given[0], given[-1], *(year for period in self.periods for year in period)]
        years = np.arange(min(covered), max(covered) + 1)
        if years.size == given.size:
            return self
        nearest, gaps = np.searchsorted(given[:-1], years), ~np.isin(years, given)
        data = self._mapped(lambda counts: counts[..., nearest]).masked(gaps)
        return data._replace(_labels={**self._labels, "year": years})

    def fingerprint(self) -> str:
        """A hash of the labels and of the counts that models see."""
        labels = [self._labels[dim].tolist() for dim in CELL_DIMS]
        digest = hashlib.sha256(json.dumps([labels, self._widths.tolist(), *self.periods]).encode())
        deaths = self._bounds[:2] if self._bounds and self._hidden.any() else [self._deaths]
        for counts in (*deaths, self._exposure, *([] if self._squares is None else [self._squares])):
            digest.update((np.where(self._exposure > 0, counts, -1.0) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def summary(self) -> pd.DataFrame:
        """One row a series: its years and ages, used and masked cells, totals, and what `suspects` finds in it."""
        counts = self._weighted()
        table = quality.coverage(
            counts.deaths.values, counts.exposure.values, self._labels, self._widths, self.suspects()
        )
        if self.rates_alone:
            return table.drop(columns=["deaths", "exposure"])
        if (hidden := self._hidden.sum(axis=(2, 3)).ravel()).any():
            table.insert(table.columns.get_loc("masked") + 1, "suppressed", hidden)
            table["deaths"] = table["deaths"].mask(hidden > 0)
        return table

    def suspects(self) -> pd.DataFrame:
        """The cells that look wrong, each with the reason. They stay in the data: a war looks wrong too."""
        counts = self.effective_counts()._weighted()
        found = quality.suspect_cells(counts.deaths.values, counts.exposure.values, self._labels, self._widths)
        if self.rates_alone:
            found = found[found["reason"] == quality.SPIKE].assign(deaths=np.nan, exposure=np.nan)
        return found

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, one row a cell: population, sex, age, year, deaths, exposure (NaN where masked).

        So that `read` gives the same data back, groups of ages or an open age add a column `age_group`, such as "60-64"
        or "99+", and periods of several years a column `period`. Each grouping is a column, for `groups=`.
        Suppressed deaths are the word "suppressed", which no sum can pass over. Rates alone have one column, `rate`.
        """
        values = {"rate": self.rates} if self.rates_alone else {"deaths": self.deaths, "exposure": self.exposure}
        frame = xr.Dataset(values).to_dataframe(CELL_DIMS).reset_index()
        if (hidden := self._hidden.ravel()).any():
            frame["deaths"] = frame["deaths"].astype(object).mask(hidden, "suppressed")
        if np.maximum(self._widths, implied_widths(ages := self._labels["age"])).max() > 1:
            frame["age_group"] = frame["age"].map(dict(zip(ages, display.age_groups(ages, self._widths), strict=True)))
        if own := self.periods:
            frame["period"] = frame["year"].map({periods.middle(*period): periods.text(period) for period in own})
        for name, labels in self.groups.items():
            frame[name] = frame["population"].map(labels.to_series())
        return frame

    def to_dataset(self) -> xr.Dataset:
        """Everything in the data, as a Dataset that netCDF can store and `from_dataset` restores."""
        dataset = storage.with_extras(self._counts(), self._exposure == 0, self._covariates)
        dataset = storage.with_groups(dataset, self.groups)
        if len(pairs := self.neighbours):
            dataset["neighbours"] = ("border", "side"), pairs.to_numpy(str)
        if self._squares is not None:
            dataset["squared_amounts"] = (CELL_DIMS, self._squares.copy())
        dataset.update(
            {name: (CELL_DIMS, own.copy()) for name, own in zip(storage.BY_LIVES, self._lives, strict=False)}
        )
        if self._bounds and self._hidden.any():
            arrays = zip(storage.SUPPRESSED, (*self._bounds, self._deaths), strict=True)
            dataset.update({name: (CELL_DIMS, own.copy()) for name, own in arrays})
        if self.rates_alone:
            dataset["rates"] = self.rates
            dataset[storage.EFFECTIVE_EXPOSURE] = (CELL_DIMS, self._exposure.copy(), {"rounding": self._rounding})
        if self._causes:
            dataset["cause_deaths"] = self.cause_deaths.where(self.mask, self._array("empty", 0 * self._exposure))
        if self._from_records:
            dataset.attrs["source"] = "records"
        if own := self.periods:
            dataset.attrs["periods"] = json.dumps(own)
        return dataset.assign_attrs(balance=json.dumps({"reference": self._reference})) if self._balanced else dataset

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "MortalityData":
        """The data that `to_dataset` stored."""
        data = cls._unchecked_for_level(*storage.stored_counts(dataset), dataset.get("age_widths"))
        data = data._replace(_covariates=storage.stored_covariates(dataset, data._labels["population"]))
        data = data.with_groups(**storage.stored_groups(dataset))
        if "neighbours" in dataset:
            data = data._replace(_borders=tuple(map(tuple, dataset["neighbours"].values.tolist())))
        squares = storage.stored_squares(dataset, data._labels, data._exposure)
        data = data._replace(_squares=squares, _from_records=dataset.attrs.get("source") == "records")
        data = data._replace(_lives=storage.stored_lives(dataset, data._labels))
        data = data._replace(_bounds=storage.stored_bounds(dataset, data._labels))
        data = data._replace(_causes=storage.stored_causes(dataset, data._labels))
        if storage.EFFECTIVE_EXPOSURE in dataset:
            data = data._replace(_rounding=float(dataset[storage.EFFECTIVE_EXPOSURE].attrs.get("rounding", 0)))
        data = data._replace(_periods=periods.checked_periods(json.loads(dataset.attrs.get("periods", "[]"))))
        return data.balance(json.loads(dataset.attrs["balance"])["reference"]) if "balance" in dataset.attrs else data

    def _counts(self) -> xr.Dataset:
        return xr.Dataset({"deaths": self.deaths, "exposure": self.exposure, "age_widths": self.age_widths})

    def _description(self) -> dict[str, str]:
        counts = self._weighted()._counts()
        lines = display.description(counts, self._covariates, self.weights if self._balanced else None)
        if self.rates_alone:
            errors = 100 / np.sqrt(counts["deaths"].where(counts["deaths"] > 0).median(["population", "sex", "year"]))
            sizes = f", with errors of {errors.min():.2g}% to {errors.max():,.0f}% by age" * (counts["year"].size > 2)
            lines["deaths"] = f"not known: rates alone{sizes}"
        if own := self.periods:
            lines["years"] = f"{own[0][0]}-{own[-1][1]} in {len(own)} periods, each labelled by its middle year"
        if groups := self.groups:
            lines["groups"] = ", ".join(f"{name} ({np.unique(labels).size})" for name, labels in groups.items())
        if count := int(self._hidden.sum()):
            least, most = (np.nansum(own) for own in self.death_bounds)
            lines["cells"] = lines["cells"].replace("used", f"used ({count:,} of them suppressed)")
            lines["deaths"] = f"from {least:,.0f} to {most:,.0f} in {np.nansum(self._exposure):,.0f} person-years"
        if borders := len(self.neighbours):
            lines["neighbours"] = f"{borders:,} borders"
        if self._causes:
            lines["causes"] = f"{len(self._causes)}: {listed(list(self._causes))}"
        if self.by_amounts:
            lines["deaths"] = "amounts of " + lines["deaths"].replace("person-years", "amount-years")
            lines["by amounts"] = f"as informative as {np.nansum(self.effective_counts()._deaths):,.0f} deaths"
        return lines

    @property
    def _counted(self) -> np.ndarray:
        return (self._exposure > 0) & (not self.rates_alone)

    def _weighted(self) -> "MortalityData":
        return self._replace(_rounding=None)

    @property
    def _hidden(self) -> np.ndarray:
        if self._bounds is None:
            return np.zeros(self._deaths.shape, bool)
        return (self._exposure > 0) & (self._bounds.most > self._bounds.least)

    def _between(self, bounds: suppression.Bounds) -> "MortalityData":
        """The same cells, with deaths that are known to within these bounds."""
        bounds = suppression.Bounds(*(np.where(self._exposure > 0, own, self._exposure) for own in bounds))
        ages = middle_ages(self._labels["age"], self._widths)
        return self._replace(_bounds=bounds, _deaths=suppression.expected_deaths(bounds, self._exposure, ages))

    def _array(self, name: str, values: np.ndarray) -> xr.DataArray:
        # The array is a copy, so a write to it would be lost.
        values.flags.writeable = False
        return xr.DataArray(values, self._labels, CELL_DIMS, name)

    def _replace(self, **fields: object) -> "MortalityData":
        data = object.__new__(type(self))
        data.__dict__.update(self.__dict__, **fields)
        return data

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "MortalityData":
        """The data with one change made to each array of sums."""
        squares = None if self._squares is None else change(self._squares)
        deaths, exposure, *lives = map(change, (self._deaths, self._exposure, *self._lives))
        bounds = self._bounds and suppression.Bounds(*map(change, self._bounds))
        causes = {name: change(own) for name, own in self._causes.items()}
        return self._replace(
            _deaths=deaths, _exposure=exposure, _squares=squares, _lives=tuple(lives), _bounds=bounds, _causes=causes
        )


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
    if data._rounding is None:
        return data
    return data._replace(_deaths=np.maximum(data._deaths, data._exposure * data._rounding / 4), _rounding=None)


def expected_counts(data: MortalityData) -> MortalityData:
    """With each suppressed count at its expected value."""
    return data._replace(_bounds=None)


def working_counts(data: MortalityData) -> MortalityData:
    """With a stand-in for each count that is not known. They start and steer a fit, and are never to be shown."""
    return expected_counts(likelihood_counts(data))


def with_most_deaths(data: MortalityData, most: np.ndarray) -> MortalityData:
    """The same data, censored between their deaths and these, wherever these are more."""
    if not (most > data._deaths).any():
        return data
    return data._between(suppression.Bounds(data._deaths, np.maximum(most, data._deaths), np.ones(most.shape)))


def check_censoring(data: MortalityData) -> None:
    """Refuse the sums of suppressed counts that a likelihood would misread."""
    if data._bounds and (count := int((data._bounds.too_wide_sums & data._hidden).sum())):
        raise BayesmortError(
            f"{count:,} cells are sums of suppressed counts, whose bounds would overstate mortality. Fit the source's "
            "own ages, years, sexes and populations, and take total() of the fit; or get a table of the sums."
        )


def description_of(data: MortalityData) -> dict[str, str]:
    """The lines of its display, by heading."""
    return data._description()

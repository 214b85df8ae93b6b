"""What a fit and a forecast have in common: life tables, improvement and their figures."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort import plots
from bayesmort._errors import BayesmortError, BayesmortWarning, whole_number
from bayesmort.actuarial.excess import excess_deaths
from bayesmort.actuarial.life_tables import LifeTables
from bayesmort.data.panel import MortalityData
from bayesmort.data.totals import exposure_weights
from bayesmort.demography import measures, tables
from bayesmort.demography.arguments import Years, number_between
from bayesmort.demography.improvement import YearSpans, checked_periods
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.observed import as_dataset
from bayesmort.demography.standards import Standard, standard_weights, standardised
from bayesmort.forecast.blocks import computed, computed_if_small, summarise
from bayesmort.forecast.checking import each_fault_once
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid, chosen_series, first_year, last_fitted_year, one_year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Labels = str | Sequence[str] | None
type Levels = float | Sequence[float]

LEVELS = (0.5, 0.8, 0.95)


class Result:
    """Draws of death rates, with their life tables. Its own years are those of `rates`."""

    _projection: Projection

    @property
    def rates(self) -> xr.DataArray:
        """Central death rates (chain, draw, population, sex, age, year) in the fitted years; lazy until loaded."""
        return self._projection.fitted_rates().rename("rates")

    @property
    def _tables(self) -> LifeTables:
        return LifeTables(self._projection, self.rates)

    def _require_sound(self, force: bool, ahead: bool = True) -> None:
        """Refuse a fit that has failed badly, for rates that may lie `ahead` of its own. A forecast is past this."""

    def _seed(self, seed: int | None) -> int:
        # Hashed, so that the noise never repeats the stream that made the rates from the same number.
        given = self._projection.seed if seed is None else whole_number("seed", seed, 0)
        return int(np.random.SeedSequence([given, *b"deaths"]).generate_state(1)[0])

    def life_table(
        self,
        age: int | None = None,
        kind: str = "period",
        *,
        year: Years = None,
        closure: Kannisto | None = None,
        force: bool = False,
    ) -> xr.Dataset:
        """A life table for every draw, series and year.

        Parameters
        ----------
        age : int, optional
            The first age of the table; by default the first fitted.
        kind : {"period", "cohort"}
            A period table uses one year's rates. A cohort table follows m(age + k, year + k) in single years of age,
            from the fitted years into the forecast, which is extended as far as the cohort lives.
        year : int, list or slice, optional
            The years in which `age` is attained, fitted or future. By default those of `rates`.
        closure : Kannisto, optional
            By default an open top group is kept, and rates without one get `Kannisto()` in the fitted years.
            Forecast years keep the last of those curves, and move it with the top ages by a weight that fades to none
            at 110. A `Kannisto` that you name is fitted to every year afresh.
        force : bool
            Use a fit that has failed badly.

        Returns
        -------
        xarray.Dataset
            `mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx`, `ex` by (chain, draw, population, sex, age, year); lazy if over
            200 MB. `attrs["closure"]` says how it was closed.
        """
        self._require_sound(force, ahead=kind != "period" or year is not None)
        columns, grid = self._tables.tabulated(age, kind, year, closure)
        return as_dataset(computed_if_small(columns), grid, kind, columns.attrs["closure"])

    def life_expectancy(
        self,
        age: int = 65,
        kind: str = "period",
        *,
        year: Years = None,
        closure: Kannisto | None = None,
        force: bool = False,
    ) -> xr.DataArray:
        """Years of life left at `age`, as (chain, draw, population, sex, year). The arguments are `life_table`'s."""
        self._require_sound(force, ahead=kind != "period" or year is not None)
        return computed(self._tables.life_expectancy(age, kind, year, closure))

    def standardised_rate(self, standard: Standard = "ESP2013", *, force: bool = False) -> xr.DataArray:
        """Deaths per person-year in a standard population, as (chain, draw, population, sex, year).

        The standard is "ESP2013", "WHO", or people by the lower bounds of their age groups, of which the last is open.
        It is cut to the ages of `rates`. Within one of its groups, ages weigh by their observed exposure, or its last.
        """
        self._require_sound(force, ahead=False)
        rates, grid = self.rates, age_grid(self._projection)
        exposure = exposure_weights(self._projection.data, rates["year"].values)
        return computed(standardised(rates, standard_weights(standard, grid, exposure), standard, grid))

    def lifespan_disparity(
        self,
        age: int | None = None,
        kind: str = "period",
        *,
        year: Years = None,
        closure: Kannisto | None = None,
        force: bool = False,
    ) -> xr.DataArray:
        """e†, the years of life expectancy that a death after `age` takes on average. See `life_table`."""
        self._require_sound(force, ahead=kind != "period" or year is not None)
        return self._tables.measured(measures.lifespan_disparity, age, kind, year, closure)

    def modal_age(
        self, kind: str = "period", *, year: Years = None, closure: Kannisto | None = None, force: bool = False
    ) -> xr.DataArray:
        """The age at which adult deaths are densest in the life table, interpolated. See `life_table`."""
        self._require_sound(force, ahead=kind != "period" or year is not None)
        single = bool((age_grid(self._projection).widths[:-1] == 1).all())
        return measures.checked_modes(self._tables.measured(measures.modal_age, None, kind, year, closure, single))

    def excess_deaths(
        self,
        later: MortalityData,
        by: Labels = ("year",),
        *,
        percent: bool = False,
        seed: int | None = None,
        force: bool = False,
    ) -> xr.DataArray:
        """Observed less predicted deaths, in the years of `later` that follow the last fitted one.

        The prediction has the likelihood's noise, and none of a fitted shock's or pandemic's excess.

        Parameters
        ----------
        later : MortalityData
            Its cells that were not fitted, such as other ages, are left out.
        by : str or list of str
            Any of population, sex, age and year; `[]` gives one total.
        percent : bool
            Give it as a percentage of the expected deaths.
        seed : int, optional
        force : bool
            Use a fit that has failed badly.

        Returns
        -------
        xarray.DataArray
            Draws, by chain, draw and `by`. `bm.summary` gives their intervals.
        """
        self._require_sound(force)
        return excess_deaths(self._projection, later, by, percent, self._seed(seed))

    def plot_excess_deaths(
        self, later: MortalityData, by: Labels = ("year",), *, percent: bool = False, level: float = 0.95
    ) -> "Figure":
        """`excess_deaths` by year or by age, in a panel for each population or sex that `by` also names."""
        excess = self.excess_deaths(later, by, percent=percent)
        along = [dim for dim in ("age", "year") if dim in excess.dims]
        if len(along) != 1:
            raise BayesmortError("by= must have either 'year' or 'age', which runs along the figure.")
        title = f"Excess deaths in {excess.years}, by {self._projection.name}"
        return plots.excess_chart(excess, along[0], number_between("level", level, 0, 1, "0.95"), title)

    def improvement(self, periods: YearSpans = None, *, force: bool = False) -> xr.DataArray:
        """Annual improvement in the probability of death, 1 - (q at the end / q at the start)^(1/years).

        Parameters
        ----------
        periods : (int, int), list of them, or "annual", optional
            First and last years, fitted or future; by default the span of `rates`. "annual" compares each year of
            `rates` with the one before.
        force : bool
            Use a fit that has failed badly.

        Returns
        -------
        xarray.DataArray
            By (chain, draw, population, sex, age, period), or by year if annual; lazy if over 200 MB.
        """
        self._require_sound(force, ahead=not (periods is None or isinstance(periods, str)))
        return computed_if_small(self._tables.improvement(periods))

    def plot_life_expectancy(
        self,
        age: int = 65,
        kind: str = "period",
        *,
        population: Labels = None,
        sex: Labels = None,
        levels: Levels = LEVELS,
        closure: Kannisto | None = None,
    ) -> "Figure":
        """A fan chart of life expectancy from the first fitted year on, over the observed values if it is by period."""
        data, last = self._projection.data, last_fitted_year(self._projection)
        years = np.arange(first_year(self._projection), self.rates["year"].values[-1] + 1)
        draws = computed(chosen_series(self._tables.life_expectancy(age, kind, years, closure), population, sex))
        observed = None
        if kind == "period" and data.mask.any() and not data.suppressed.any():
            # A year with a masked cell simply has no point.
            with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
                observed = chosen_series(data.life_expectancy(age, closure=closure), population, sex)
        past, future = draws.sel(year=slice(None, last)), draws.sel(year=slice(last + 1, None))
        title = f"{kind.capitalize()} life expectancy at {draws['age'].item()}, by {self._projection.name}"
        subtitle = f"From the underlying rates, by the year in which the age is attained. Closure: {draws.closure}."
        shown, fitted = (future, past) if future.size else (past, None)
        return plots.fan_chart(shown, levels, title, subtitle, "Years of life left", fitted=fitted, observed=observed)

    def plot_survival(
        self,
        age: int = 65,
        year: int | None = None,
        *,
        population: Labels = None,
        sex: Labels = None,
        level: float = 0.95,
        closure: Kannisto | None = None,
    ) -> "Figure":
        """Survival from `age` in `year` (by default the first forecast year), along the cohort and by the period."""
        year, curves = one_year(self._projection, year), []
        names = {"cohort": "Cohort: each year's own rates", "period": f"Period: the rates of {year} throughout"}
        with each_fault_once():
            for kind, name in names.items():
                table = self._tables.tabulated(age, kind, year, closure, single_years=True)[0]
                curves.append(table.sel(column="lx", year=year, drop=True).expand_dims(kind=[name]) / tables.RADIX)
        draws = computed(chosen_series(xr.concat(curves, "kind", join="outer"), population, sex))
        title = f"Survival from age {draws['age'].values[0]} in {year}, by {self._projection.name}"
        subtitle = "Medians and intervals are for the underlying chance of survival."
        return plots.fan_chart(draws, level, title, subtitle, "Share still alive", hue="kind", ticks=plots.percent)

    def plot_improvement(
        self, periods: YearSpans = None, *, population: Labels = None, sex: Labels = None, level: float = 0.95
    ) -> "Figure":
        """Annual improvement by age over each period, with the observed values where the data have them.

        The periods are by default the fitted years and, for a forecast, its own.
        """
        if isinstance(periods, str):
            raise BayesmortError("plot_improvement takes pairs of years. For every year, use plot_improvement_map.")
        data = self._projection.data
        given = data.deaths["year"].values.tolist()
        if periods is None:
            first = first_year(self._projection)
            periods = [*[(first, given[-1])] * (first < given[-1]), self._tables.improving_years()]
        draws = computed(chosen_series(self._tables.improvement(periods), population, sex))
        seen = [tuple(span) for span in checked_periods(periods, 0, 0).tolist() if set(span) <= set(given)]
        observed = data.improvement(seen).reindex(period=draws["period"]) if seen and data.mask.any() else None
        words = (
            f"Annual mortality improvement, by {self._projection.name}",
            "The yearly fall in the probability of death over each period. Lines are medians for the underlying rates.",
            "Improvement a year",
        )
        return plots.fan_chart(draws, level, *words, hue="period", observed=observed, zero=True, ticks=plots.percent)

    def plot_improvement_map(
        self, window: int = 5, *, observed: bool = False, population: Labels = None, sex: Labels = None
    ) -> "Figure":
        """A heat map of median annual improvement by age, over the `window` years that end in each year.

        `observed` puts the data's improvement in the fitted years.
        """
        data, last = self._projection.data, last_fitted_year(self._projection)
        first, end = first_year(self._projection), int(self.rates["year"].values[-1])
        window = min(whole_number("window", window, 1), end - first)
        years = np.arange(first + window, end + 1)
        spans = [(year - window, year) for year in years.tolist()]
        draws = self._tables.improvement(spans).assign_coords(period=years).rename(period="year")
        medians = summarise(chosen_series(draws, population, sex), [0.5])[1].isel(quantile=0, drop=True)
        if observed and (past := [span for span in spans if span[1] <= last]):
            seen = chosen_series(data.improvement(past), population, sex)
            medians[..., : len(past)] = seen.values
        return plots.improvement_map(medians, data.age_widths, window, last, observed, self._projection.name)


def projection_of(result: Result) -> Projection:
    """For the package's other modules. It is no member, because the members are what users see."""
    return result._projection  # noqa: SLF001

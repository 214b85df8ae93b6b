"""Draws of future death rates, and what follows from them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._dimensions import runs
from bayesmort._errors import warn_unused, whole_number
from bayesmort.actuarial.dates import Day
from bayesmort.actuarial.experience import actual_over_expected, checked_experience, forecast_rates
from bayesmort.actuarial.export import export
from bayesmort.actuarial.life_tables import death_probabilities
from bayesmort.actuarial.members import MemberOptions, MemberTable
from bayesmort.actuarial.population import Numbers, projected
from bayesmort.api.check import Check
from bayesmort.api.result import LEVELS, Labels, Levels, Result
from bayesmort.api.valuations import Valuations
from bayesmort.data.panel import AgeWidths, MortalityData
from bayesmort.demography.annuities import Interest
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.base_tables import BaseTable, FileOptions, Percent, TableFile
from bayesmort.forecast.blocks import CELL_DIMS, computed_if_small, interval_table
from bayesmort.forecast.exposure import Exposure, aligned_exposure, held_out_rates, predicted_deaths
from bayesmort.forecast.given import GivenRates
from bayesmort.forecast.projection import MAX_HORIZON, Projection
from bayesmort.forecast.published import Improvements, Published
from bayesmort.forecast.rebasing import Rebased
from bayesmort.forecast.schedules import age_grid, chosen_series
from bayesmort.forecast.total import Totalled
from bayesmort.report import display

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_PLOT_AGES = (65, 85)


class Forecast(Result, Valuations, display.Displayed):
    """Draws of central death rates in the years after a fit. Made by `Fit.forecast`, `from_rates` or `from_table`.

    A (chain, draw) label is one possible future throughout: rates, life tables and annuities that share it belong
    together, across series too.
    """

    def __init__(self, projection: Projection, horizon: int) -> None:
        self._projection, self._horizon = projection, whole_number("horizon", horizon, 1, MAX_HORIZON)

    @classmethod
    def from_rates(
        cls,
        rates: xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series,
        data: MortalityData | None = None,
        *,
        name: str = "given draws",
        open_age: int | None = None,
        age_widths: AgeWidths = None,
        beyond: str = "refuse",
        seed: int = 0,
    ) -> "Forecast":
        """A forecast made of anyone's draws, with life tables, annuities, plots and exports like any other.

        Parameters
        ----------
        rates : DataArray, Dataset, DataFrame or Series
            Central death rates by `age` and consecutive `year`, and perhaps `population` and `sex`. The draws lie
            along `chain` and `draw`, or along one dim such as `draw` or `sample`; a single projection needs neither.
            A table has those columns and one of rates.
        data : MortalityData, optional
            What the draws were fitted to. It gives the age groups and the observed points of plots, and any years of
            `rates` up to its last count as fitted. Without it, every year is a forecast year.
        name : str
            For titles and exports.
        open_age, age_widths : optional
            As for `MortalityData`, where there are no `data`. By default the top age is not an open group.
        beyond : {"refuse", "constant"}
            What to do when a cohort outlives the draws: refuse, or keep each draw's last rates, with no more
            improvement.
        seed : int
            For the Poisson noise of `deaths` and the like.
        """
        given = GivenRates(rates, data, name=name, open_age=open_age, age_widths=age_widths, beyond=beyond, seed=seed)
        return cls(given, given.horizon)

    @classmethod
    def from_table(
        cls,
        base: BaseTable,
        improvements: Improvements,
        year: int,
        percent: Percent = 100,
        *,
        horizon: int = 50,
        name: str = "published basis",
        age_basis: Literal["exact", "nearest", "last", "next"] | None = None,
        age_width: int | None = None,
        **reading: Unpack[FileOptions],
    ) -> "Forecast":
        """A base table and a published scale of improvements, as a forecast of one draw.

        Parameters
        ----------
        base, year, percent, age_basis, age_width, **reading
            As for the table of `rebase`. Its sexes are the forecast's.
        improvements : float, Series, DataFrame, DataArray, path, list of paths, or dict of one for each sex
            The fall in q from the year before, such as 0.015: one number, or by age, and perhaps by year and sex. The
            last year's hold ever after. Younger ages take the first age's, and the last age's fade to none at 110.
        horizon : int
            The years after `year` that `rates` shows. Values reach as far as they need.
        name : str
            For titles and exports.
        """
        file = TableFile(base, "from_table", age_basis, age_width, reading)
        return cls(Published(file, improvements, year, percent, name), horizon)

    @property
    def horizon(self) -> int:
        """The number of years forecast."""
        return self._horizon

    @property
    def caveats(self) -> tuple[str, ...]:
        """Every reason to distrust the fits behind it. They are in its display, its values' `attrs` and its exports."""
        return self._projection.caveats

    @property
    def rates(self) -> xr.DataArray:
        """Central death rates (chain, draw, population, sex, age, year). Lazy: select, then `.load()`."""
        return self._projection.future_rates(self._horizon).rename("rates")

    @property
    def death_probabilities(self) -> xr.DataArray:
        """The probability of dying in each year of age, or age group, like `rates`. It is 1 in an open top group."""
        return death_probabilities(self.rates, age_grid(self._projection)).rename("death_probabilities")

    @property
    def terms(self) -> xr.Dataset:
        """The future period and cohort terms behind the rates, as `NAME_future`."""
        return self._projection.future_terms(self._horizon)

    def check(self) -> Check:
        """Whether the rates up to the horizon are plausible: `.ok`. It prints what is not, where, and what to try.

        It looks for impossible rates, runaway tails, rates that fall with age at the top, sexes that cross, top ages
        without data, and a covariate far outside its fitted range. Life tables, annuities and exports warn by
        themselves when the cells that they use fail it.
        """
        return Check(self._projection, self._horizon)

    def deaths(self, exposure: Exposure, seed: int | None = None) -> xr.DataArray:
        """Predictive numbers of deaths, with the likelihood's noise.

        Parameters
        ----------
        exposure : xarray.DataArray, MortalityData or float
            Central exposure in person-years. Its labels must be those of the forecast, in any order. A dimension
            that it lacks, such as `year`, is served by the same values throughout.
        seed : int, optional
            By default it derives from the forecast's.

        Returns
        -------
        xarray.DataArray
            Like `rates`; NaN where the exposure is. Lazy if over 200 MB.
        """
        rates = self.rates
        person_years = aligned_exposure(exposure, rates, age_grid(self._projection))
        return computed_if_small(predicted_deaths(rates, person_years, self._projection.noise(), self._seed(seed)))

    def interval(self, level: float = 0.95, exposure: Exposure | None = None, seed: int | None = None) -> pd.DataFrame:
        """The median and a central interval of each cell's death rate.

        Parameters
        ----------
        level : float
            The probability inside the interval.
        exposure, seed : optional
            As for `deaths`. With an exposure the interval is for the rate that will be observed; without, for the
            underlying rate.

        Returns
        -------
        pandas.DataFrame
            Columns population, sex, age, year, median, lower, upper.
        """
        return interval_table(self._underlying_or_observable(exposure, seed), level).reset_index()

    def plot(
        self,
        age: int | Sequence[int] | None = None,
        *,
        population: Labels = None,
        sex: Labels = None,
        levels: Levels = LEVELS,
        exposure: Exposure | None = None,
        seed: int | None = None,
        observed: MortalityData | None = None,
    ) -> "Figure":
        """A fan chart of death rates over the fitted and observed ones.

        Parameters
        ----------
        age : int or list of int, optional
            By default 65 and 85, or else the first and last closed ages.
        population, sex : str or list of str, optional
            By default all.
        levels : float or list of float
            The probabilities of the bands.
        exposure, seed : optional
            As for `interval`.
        observed : MortalityData, optional
            Data that were held out of the fit: their rates in the forecast's years are drawn over the fan. They vary
            by chance too, so the bands that should hold them are those with an `exposure`.
        """
        grid, data = age_grid(self._projection), self._projection.data
        if age is None:
            usual = np.isin(_USUAL_PLOT_AGES, grid.ages).all()
            age = _USUAL_PLOT_AGES if usual else grid.ages[[0, grid.n_closed - 1]].tolist()
        future = chosen_series(self._underlying_or_observable(exposure, seed), population, sex, age)
        more = {
            "fitted": self._projection.fitted_rates(),
            "observed": data.rates if data.mask.any() else None,
            "held_out": None if observed is None else held_out_rates(observed, future, grid),
        }
        return plots.rate_fan_chart(
            future, data.age_widths, levels, self._projection.name, exposure is not None, **more
        )

    def total(self, by: str | None = None, exposure: Exposure | None = None, *, sexes: bool = False) -> "Forecast":
        """Populations or sexes taken together: in each draw, the mean of their rates, weighted by exposure.

        Parameters
        ----------
        by : str, optional
            One of `data.groups`, such as `"region"`, for a total of each; `"population"` keeps the populations apart.
            By default they all make one, called "total".
        exposure : xarray.DataArray, MortalityData or float, optional
            The weights in the forecast's years, as for `deaths`; by default the last observed exposures.
        sexes : bool
            Take the sexes together too.
        """
        return Forecast(Totalled(self._projection, self.rates, by, exposure, sexes), self._horizon)

    def project(
        self,
        population: Numbers,
        fertility: Numbers | None = None,
        migration: Numbers | None = None,
        *,
        births: Numbers | None = None,
        sex_ratio: float = 1.05,
        open_age: bool | None = None,
        closure: Kannisto | None = None,
    ) -> xr.DataArray:
        """Carry a population forward by cohort components. With no fertility or migration, it is those now alive.

        The intervals hold the uncertainty of mortality alone, unless the others have a dim `draw` too.

        Parameters
        ----------
        population : DataArray, Series or tidy DataFrame
            People by population, sex and single age, on 1 January of the first forecast year.
        fertility : likewise, optional
            Births per woman in a year, by her age, and perhaps by population and year.
        migration : likewise, optional
            Net migrants by population, sex and age, and perhaps by year. Half of a year's are at risk in it.
        births : likewise, optional
            Their number by population, and perhaps by sex and year, in place of `fertility`.
        sex_ratio : float
            Boys born for each girl.
        open_age : bool, optional
            Whether the top age stands for that age and over. By default it does, and one under 80 must say.
        closure : Kannisto, optional
            As for `life_table`.

        Returns
        -------
        xarray.DataArray
            People (chain, draw, population, sex, age, year) on each 1 January, from the start to the horizon's end.
        """
        flows = {"fertility": fertility, "migration": migration, "births": births}
        return projected(self._tables, population, flows, sex_ratio, open_age, closure)

    def rebase(
        self,
        table: BaseTable,
        year: int,
        percent: Percent = 100,
        *,
        smooth: bool = False,
        excess: bool | None = None,
        age_basis: Literal["exact", "nearest", "last", "next"] | None = None,
        age_width: int | None = None,
        **reading: Unpack[FileOptions],
    ) -> "Forecast":
        """This forecast's improvements, draw by draw, applied to a scheme's own table.

        Parameters
        ----------
        table : pandas.Series, pandas.DataFrame, xarray.DataArray, path or list of paths
            Probabilities of death by age, or else lx, px or mx, perhaps by sex, year and population. A table for one
            sex never serves the other. Ages below the first fitted one are left out. Above the fitted ages,
            improvement fades to none at 110. A final q of 1 ends the table.
        year : int
            The calendar year, fitted or future, whose mortality the table gives.
        percent : float or dict
            The percentage of the table to use, or one for each sex.
        smooth : bool
            Graduate a table of crude rates first, weighted by its `exposure` column if it has one. A rough table that
            is used as it stands gets a warning.
        excess : bool, optional
            Whether the table holds the passing excess of `year`, as a pandemic year's own rates do. By default the
            nation's own rates do, a graduated table does not, and other observed rates must say.
        age_basis : {"exact", "nearest", "last", "next"}, optional
            Whether the lives are of that exact age as the table's year begins, or of that age nearest, last or next
            birthday. By default as the table says, and else exact.
        age_width : int, optional
            For a table by groups of ages: 1 if its q are for one year, and the groups' width if for a whole group.
        columns : dict or list, optional
            Which of several tables to read, and what it holds, as in `{"Non-smoker": "q"}`. A key is a cell of a
            heading, a label of rows, or words from several; a value is `"age"`, `"q"`, `"lx"`, `"mx"`, `"exposure"`,
            a sex or None, and may have a unit, as `"q (per 1000)"` has.
        sheet, separator, header, decimal, encoding, sexes : optional
            As for `bm.read`. The tables of an XTbML file are its sheets "1", "2" and so on.

        Returns
        -------
        Forecast
            On the table's ages, with the same horizon and draws.
        """
        file = TableFile(table, "rebase", age_basis, age_width, reading)
        return Forecast(Rebased(self._projection, file, year, percent, smooth, excess), self._horizon)

    def actual_over_expected(
        self,
        experience: object,
        by: str | Sequence[str] | None = ("population", "sex"),
        level: float = 0.95,
        seed: int | None = None,
        *,
        age_band: int | Sequence[int] | None = None,
    ) -> pd.DataFrame:
        """A scheme's deaths over those that the rates expect of its exposure.

        Parameters
        ----------
        experience : MortalityData, or anything that `bm.read` takes
            Deaths and central exposures, in fitted or future years. Records by amounts give sums of amounts.
        by : str, list of str or None
            Any of population, sex, age, year and its groupings; None gives one row. With "weight", data by amounts are
            shown by lives too.
        level : float
            The probability inside the interval, which allows for Poisson chance in the deaths and for the
            uncertainty of the rates.
        seed : int, optional
        age_band : int or list of int, optional
            The width of the bands of age, or their first ages.

        Returns
        -------
        pandas.DataFrame
            The `by` columns, then actual, expected (the mean over draws), ratio, lower, upper.
        """
        data = checked_experience(experience)
        return actual_over_expected(forecast_rates(self._projection, data), data, by, age_band, level, self._seed(seed))

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        best_estimate: str = "mean",
        quantiles: Sequence[float] = (0.025, 0.975),
        extend: bool | Kannisto = False,
        fitted_years: bool = False,
        base_year: int | None = None,
        scenarios: int | None = None,
    ) -> list[Path]:
        """Write best-estimate q, its quantiles, improvement factors and the assumptions.

        Parameters
        ----------
        path : str or path
            `NAME.xlsx` gets a sheet of ages by years for each. `NAME.csv` gets one tidy table, and
            `NAME_assumptions.csv` is written beside it. A failure leaves earlier files as they were.
        best_estimate : {"mean", "median"}
        quantiles : list of float
        extend : bool or Kannisto
            Give single ages to the end of life, closed as life tables are, in place of the ages of `rates`.
        fitted_years : bool
            Give the fitted years too.
        base_year : int, optional
            The year, fitted or future, whose improvement factor is 1, such as that of your base table. The tables
            begin no later. By default it is the last fitted year.
        scenarios : int, optional
            Also write so many whole paths of q to `NAME_scenarios.csv`, for a cash-flow model of your own. All the
            tables then reach the end of life, in age and in years, and a workbook gains a plain sheet for each series.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        details = best_estimate, quantiles, extend, fitted_years, base_year, scenarios
        return export(self._projection, self._horizon, path, *details)

    def report(
        self,
        path: str | os.PathLike[str],
        members: MemberTable | None = None,
        interest: Interest = 0.03,
        year: int | None = None,
        timing: str = "due",
        frequency: int = 1,
        *,
        date: Day | None = None,
        closure: Kannisto | None = None,
        lifetimes: bool = True,
        level: float = 0.995,
        stress: float = 0.2,
        seed: int | None = None,
        title: str = "Mortality basis",
        notes: str | None = None,
        age: int | None = None,
        population: Labels = None,
        command: str | None = None,
        changes: pd.DataFrame | None = None,
        **options: Unpack[MemberOptions],
    ) -> Path:
        """Write one self-contained web page that sets out this basis, for the screen and for print.

        Results, dates and assumptions come first, in words; then values, sensitivities, fans, tables, data, checks,
        the model, its priors, and how to make it again.
        Every warning that arises is shown in its summary. It holds totals, and no member's own row.

        Parameters
        ----------
        path : str or path
            `NAME.html`. A failure leaves an earlier file as it was.
        members : pandas.DataFrame, dict or path, optional
            As for `portfolio`. Without them there are no values, and the sensitivities are those of an annuity.
        interest, year, date, timing, frequency, closure, **options
            As for `portfolio`.
        lifetimes, level, stress, seed
            As for `capital`, but chance in lifetimes is included unless you leave it out.
        title, notes : str, optional
            Your heading, and your own words for the summary, such as the source of the data.
        age : int, optional
            Of the life expectancies; by default 65.
        population : str or list of str, optional
            Those to draw and tabulate; by default the first three that have members. All are valued.
        command : str, optional
            The command that makes this page, to be shown on it.
        changes : pandas.DataFrame, optional
            The result of `bm.explain` that ends at this valuation, for a section on why the value moved.

        Returns
        -------
        pathlib.Path
        """
        # The page says how to make it again, so it takes the arguments by name.
        asked = {name: own for name, own in locals().items() if name not in ("self", "options")}
        from bayesmort.report.writing import write_report

        return write_report(self, self._projection, asked, {"timing": timing, "frequency": frequency, **options})

    def _underlying_or_observable(self, exposure: Exposure | None, seed: int | None) -> xr.DataArray:
        rates = self.rates
        if exposure is None:
            if seed is not None:
                warn_unused("seed", "without an exposure no deaths are drawn. For other paths, use Fit.forecast's seed")
            return rates
        person_years = aligned_exposure(exposure, rates, age_grid(self._projection))
        deaths = predicted_deaths(rates, person_years, self._projection.noise(), self._seed(seed))
        return deaths / xr.DataArray(np.where(person_years > 0, person_years, np.nan), dims=CELL_DIMS)

    def _description(self) -> tuple[str, list[display.Section]]:
        rates, grid = self.rates, age_grid(self._projection)
        facts = {
            "years": runs(rates["year"]),
            "populations": listed(rates["population"].values.tolist()),
            "sexes": listed(rates["sex"].values.tolist()),
            "ages": f"{grid.label(0)} to {grid.label(-1)}",
            "draws": f"{rates.sizes['chain'] * rates.sizes['draw']:,}",
            **{f"caveat {number}": caveat for number, caveat in enumerate(self.caveats, 1)},
        }
        return f"Forecast by {self._projection.name}", [("", facts)]

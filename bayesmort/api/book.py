"""A scheme fitted against its nation."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._errors import true_or_false, warn, whole_number
from bayesmort.actuarial.dates import Day
from bayesmort.actuarial.equivalent_percent import percent_of_table
from bayesmort.actuarial.valuation import Basis
from bayesmort.api.forecast import Forecast
from bayesmort.api.result import Labels, projection_of
from bayesmort.data.panel import MortalityData
from bayesmort.data.reading import read
from bayesmort.data.tabulating import AgeBands
from bayesmort.demography.annuities import Interest
from bayesmort.demography.arguments import among
from bayesmort.forecast.base_tables import BaseTable
from bayesmort.forecast.blocks import DIMS, DRAW_DIMS, computed_if_small, lazy
from bayesmort.forecast.book import factors, review, stored
from bayesmort.forecast.book.estimate import BookEstimate, estimate_book
from bayesmort.forecast.book.matching import Populations, matched
from bayesmort.forecast.book.projection import BookProjection, describe
from bayesmort.forecast.book.terms import checked_priors
from bayesmort.forecast.projection import Projection
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.io import saved
from bayesmort.report import display

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    import bayesmort


class Book(display.Displayed):
    """A scheme's mortality as a ratio to its nation's, with a posterior. Made by `Fit.book`.

    A (chain, draw) label is the same draw here as in the national fit and its forecast.
    """

    def __init__(self, fit: "bayesmort.Fit", estimate: BookEstimate) -> None:
        self._fit, self._estimate = fit, estimate

    @property
    def data(self) -> MortalityData:
        """The experience as fitted, without the ages and years that were left out. A loaded book's is pooled."""
        return self._estimate.match.data

    @property
    def nation(self) -> "bayesmort.Fit":
        """The national `Fit`."""
        return self._fit

    @property
    def seed(self) -> int:
        """The seed that gives these draws again."""
        return self._estimate.seed

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each scale."""
        return self._estimate.priors

    @property
    def parameters(self) -> xr.Dataset:
        """The draws of the scales: how large each term is, how far groups differ, and the half-life of a change."""
        estimate = self._estimate
        values = {name: own.reshape(estimate.sizes) for name, own in estimate.draws.values.items() if own.any()}
        return xr.Dataset({name: (DRAW_DIMS, draws) for name, draws in values.items()}, estimate.labels)

    @property
    def ratio(self) -> xr.DataArray:
        """The book's death rates over the nation's, by (chain, draw, population, sex, age, year).

        It has the labels of `data`, and is lazy if over 200 MB.
        """
        estimate, cells = self._estimate, self.data.mask

        def of_group(_: np.ndarray, *group: int) -> np.ndarray:
            return estimate.ratio(group).astype(float).reshape(-1, *cells.shape[2:])

        labels = {dim: (estimate.labels if dim in DRAW_DIMS else cells)[dim].values for dim in DIMS}
        return computed_if_small(lazy(of_group, labels, estimate.sizes[1]).rename("ratio"))

    @property
    def rates(self) -> xr.DataArray:
        """The book's central death rates at the nation's ages and in its fitted years; lazy until loaded."""
        return self._projection.fitted_rates()

    def factors(self, age: float | None = None, reference: Mapping[str, object] | None = None) -> xr.Dataset:
        """Each rating factor's multipliers of the death rate, with the other factors held the same.

        Parameters
        ----------
        age : float, optional
            An effect may fade with age. By default it is averaged over the ages at which the book's deaths fall.
        reference : dict, optional
            For any factor, the label whose multiplier is 1. By default the book's average is.

        Returns
        -------
        xarray.Dataset
            For a column `postcode`, the draws `postcode_factor` by (chain, draw, postcode).
        """
        return factors.multipliers(self._estimate, age, reference)

    def plot_factors(
        self, age: float | None = None, reference: Mapping[str, object] | None = None, *, level: float = 0.95
    ) -> "Figure":
        """Draw `factors` with intervals of this `level`, beside each label's own actual over expected."""
        tables = factors.intervals(self.factors(age, reference), level)
        for name, table in tables.items():
            table["one_way"] = review.one_way(self._estimate, name, (reference or {}).get(name))
        return plots.factor_chart(tables, title="Rating factors" + (f" at age {age:g}" if age else ""), level=level)

    def diagnostics(self) -> Diagnostics:
        """Whether the ratio can be trusted: `.ok`, `.problems`, `.notes`, `.overdispersion`. It prints as advice."""
        return self._estimate.diagnostics

    def forecast(self, horizon: int | None = None, seed: int | None = None, **options: Any) -> Forecast:
        """The nation's forecast times the ratio, draw by draw.

        Parameters
        ----------
        horizon, seed, **options
            As for `Fit.forecast`. The same arguments there give the national futures that lie behind these.

        Returns
        -------
        Forecast
            For the book's groups, at the nation's ages. It begins in the year after the nation's last, wherever the
            experience ends.
        """
        national = self._fit.forecast(horizon, seed, **options)
        return Forecast(BookProjection(self._estimate, projection_of(national)), national.horizon)

    def actual_over_expected(
        self, by: str | Sequence[str] | None = ("population", "sex"), level: float = 0.95, *, age_band: AgeBands = None
    ) -> pd.DataFrame:
        """The book's deaths over those that the nation's rates expect, crude and fitted.

        Parameters
        ----------
        by : str, list of str or None
            Any of population, sex, age, year and the rating factors; None gives one row.
        level : float
            The probability inside the intervals.
        age_band : int or list of int, optional
            The width of the bands of age, or their first ages.

        Returns
        -------
        pandas.DataFrame
            The `by` columns; `actual` and `expected`; their `ratio`, with `lower` and `upper` from that row's deaths
            alone; and the posterior median `fitted`, with `fitted_lower` and `fitted_upper`.
        """
        return review.actual_and_expected(self._estimate, by, level, age_band)

    def percent_of_table(
        self,
        table: BaseTable,
        year: int,
        age: int = 65,
        interest: Interest = 0.03,
        *,
        date: Day | None = None,
        long_term_rate: float | None = None,
        **reading: Any,
    ) -> xr.DataArray:
        """The percentage of a standard table that, with the nation's improvements, gives each group's annuity.

        Parameters
        ----------
        table, year, **reading
            As for `Forecast.rebase`, whose `percent` this is.
        age, interest, date
            Of the annuity, as for `Forecast.annuity`.
        long_term_rate : float, optional
            For both forecasts.

        Returns
        -------
        xarray.DataArray
            By (chain, draw, population, sex).
        """
        national = self._fit.forecast(1, long_term_rate=long_term_rate)
        own = BookProjection(self._estimate, projection_of(national))
        basis = Basis.of(own, interest, None, date)
        rebased = projection_of(national.rebase(table, year, 100, **reading))
        return percent_of_table(basis, rebased, age, self._estimate.match.series)

    def plot(
        self,
        by: str | Sequence[str] = ("age", "year"),
        *,
        population: Labels = None,
        sex: Labels = None,
        level: float = 0.95,
        age_band: int = 5,
    ) -> "Figure":
        """Draw actual over expected deaths and the fitted ratio, for each group.

        Parameters
        ----------
        by : {"age", "year"} or both
        population, sex : str or list of str, optional
            The groups to show.
        level : float
            The probability inside the intervals.
        age_band : int
            The years of age that each point sums.
        """
        band, tables = whole_number("age_band", age_band, 1, 50), {}
        for along in among("dimension to plot by", by, ("age", "year")):
            table = review.points(self._estimate, along, level, band)
            for dim, labels in (("population", population), ("sex", sex)):
                table = table if labels is None else table[table[dim].isin(among(dim, labels, table[dim].unique()))]
            tables[along] = table.sort_values(along, kind="stable")
        return plots.ratio_chart(tables, title=f"Actual against expected deaths, on {self._fit.name}", level=level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `bm.load_book`, with the national fit, the draws and the pooled experience.

        It shows no one person's record: cells of under five deaths are pooled, and amounts lose their unit.
        """
        tree = self._fit.idata
        for name, group in stored.as_groups(self._estimate).items():
            tree[name] = group
        saved.write(tree, path)

    @cached_property
    def _projection(self) -> Projection:
        return BookProjection(self._estimate, self._estimate.match.nation)

    def _verdict(self) -> Diagnostics:
        return self._estimate.diagnostics

    def _description(self) -> tuple[str, list[display.Section]]:
        (chains, draws), match = self._estimate.sizes, self._estimate.match
        about = describe(self._estimate) | {"draws": f"{chains} x {draws:,}, seed {self.seed}"}
        about |= {f"nation's caveat {number}": text for number, text in enumerate(match.nation.caveats, 1)}
        rated = len(match.factors) > 1
        by = ["sex"] if rated else ["population", "sex"]
        ratios = review.actual_and_expected(self._estimate.shareable, by, 0.95, empty=True).set_index(by)
        title = "Ratio to the nation over the experience, with its 95% interval"
        sections: list[display.Section] = [("", about), (title, _shown(ratios.filter(like="fitted")))]
        if rated:
            each = pd.concat(factors.intervals(self.factors(), 0.95))
            sections.append(("Rating factors, against the book's average", _shown(each)))
        return "Book", sections


def _shown(table: pd.DataFrame) -> dict[str, str]:
    """Each row's median, lower bound and upper bound."""
    return {" ".join(np.ravel(labels)): "{:.3f} ({:.3f} to {:.3f})".format(*row) for labels, row in table.iterrows()}


def fit_book(
    fit: "bayesmort.Fit", experience: Any, seed: int | None, population: Populations, priors: object, every_year: bool
) -> Book:
    every_year = true_or_false("every_year", every_year)
    seed = fit.seed if seed is None else whole_number("seed", seed, 0)
    experience = experience if isinstance(experience, MortalityData) else read(experience)
    experience.require_counts("A book", "Fit small populations with bm.model('areas').")
    means, (match, left_out) = checked_priors(priors), matched(projection_of(fit), experience, population, every_year)
    estimate, odd_years = estimate_book(match, means, seed, every_year)
    advice = "That year is left out. If the change is real, pass every_year=True."
    book = Book(fit, review.diagnosed(estimate, left_out, odd_years, advice))
    for problem in book.diagnostics().problems:
        warn(problem)
    return book

"""Shocks: years, such as those of a war, that get a passing age pattern of their own and so stay out of the trend.

A year may also count in part. Weighting its likelihood would do next to nothing: a quarter of a nation's deaths still
fixes that year's rates. So it gets a shock of the size at which about the weight's share of its surprise reaches the
trend. A surprise of variance V, seen through noise of variance V (1/w - 1), moves a forecast w times as far.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayesmort._dimensions import SERIES_DIMS, runs
from bayesmort._errors import BayesmortError
from bayesmort._tables import YEARS, Document, TomlTable, checked, plain, years_setter
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.age import AgeFactor, AgePrior
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.variables import Axis, Values
from bayesmort.modelling.processes.base import TimeFactor
from bayesmort.modelling.terms.base import Default, ModelLayout, Term, registered
from bayesmort.modelling.terms.struck import COVID, named_years, struck_years

_RECENT_STEPS, _LEAST_SURPRISE = 40, 0.005


def _set_weights(document: Document, weights: object) -> None:
    if not isinstance(weights, Mapping | pd.Series):
        raise BayesmortError(f"year_weights must be a dict such as {{2020: 0, 2022: 0.25}}, not {weights!r}.")
    document["year_weights"] = {str(plain(year)): weight for year, weight in weights.items()}


def _weights(table: object, where: str) -> dict[int, float]:
    return {
        checked(int(year) if year.isdecimal() else year, YEARS, "each year", where): checked(
            weight, (0, 1), year, where
        )
        for year, weight in checked(table, Mapping, where).items()
    }


@registered
@dataclass(frozen=True)
class Shocks(Term):
    key = "shocks"
    model_keys: ClassVar = {key: [YEARS], "year_weights": _weights}
    options: ClassVar = {key: years_setter(key), "year_weights": _set_weights}
    default = Default("wars and epidemics that the data show", "shocks=[] leaves them in the trend", [])
    age_effect = 0.0, 1.0
    passes = True

    # Each year, with the share of its surprise that reaches the trend.
    weights: tuple[tuple[int, float], ...] = ()
    # Whether a point fit has put the pandemic's years among them.
    holds_pandemic: bool = False

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence[Term]) -> list[Self]:
        named = named_years(document)
        for first, second in combinations(named, 2):
            if both := named[first] & named[second]:
                raise BayesmortError(f"The year {min(both)} is in both {first} and {second}: choose one.")
        weights = {year: weight for year, weight in document.get("year_weights", {}).items() if 0 < weight < 1}
        weights |= dict.fromkeys(named[cls.key], 0.0)
        holds_pandemic = document.get("pandemic") is False and "pandemic" in document.get("by_default", ())
        age, time = AgeFactor(name="shock", by=SERIES_DIMS), TimeFactor()
        term = cls("shock", age, time, weights=tuple(sorted(weights.items())), holds_pandemic=holds_pandemic)
        return [term] if weights else []

    @classmethod
    def settle(cls, document: TomlTable, terms: Sequence[Term], grid: Grid, bayesian: bool) -> Document:
        """Whoever turns the pandemic off does not want its years back as shocks."""
        if cls.key in document:
            return {}
        found = struck_years(grid, set().union(*named_years(document).values()), document.get("pandemic") or COVID)
        return {cls.key: sorted(set().union(*found.values()))} if found else {}

    @classmethod
    def warnings(cls, document: TomlTable, layout: ModelLayout) -> list[str]:
        searched = cls.key not in document or cls.key in document.get("by_default", ())
        if searched and (document.get("pandemic") or layout.grid.years[-1] < COVID):
            return []
        treated = [year for term in layout.terms for year in term.year_weights]
        if not (found := struck_years(layout.grid, treated, document.get("pandemic") or None)):
            return []
        who = ", ".join(list(found)[:3]) + (f" and {len(found) - 3} more" if len(found) > 3 else "")
        return [
            f"Mortality in {runs(sorted(set().union(*found.values())))} jumps far above the trend ({who}), and the "
            "model's options leave it there. If it is a passing shock, it will distort the drift, the volatility and "
            "the jump-off. A fit treats such years unless it is given textbook=, pandemic= or shocks=."
        ]

    @property
    def year_weights(self) -> dict[int, float]:
        return dict(self.weights)

    def present(self, grid: Grid) -> bool:
        return bool(self._years(grid).size)

    def check_point_fit(self, years: np.ndarray) -> None:
        if weighted := [year for year, weight in self.weights if weight and year in years]:
            raise BayesmortError(
                "A weight between 0 and 1 splits a year between the trend and what passes, which takes a posterior. "
                f"Use method='laplace' or 'nuts', or in its place give shocks={weighted}."
            )

    def age_rank(self, grid: Grid) -> Axis:
        return "shock_year", self._years(grid)

    def age_prior(self, layout: ModelLayout) -> AgePrior:
        whole = super().age_prior(layout)
        weights = np.array([self.year_weights[year] or np.nan for year in self._years(layout.grid).tolist()])[:, None]
        if np.isnan(weights).all():
            return whole
        return replace(whole, spread=np.where(weights > 0, _surprise(layout) * np.sqrt(1 / weights - 1), whole.spread))

    def fitted_time(self, xp: Arrays, layout: ModelLayout, values: Values) -> Array:
        return (self._years(layout.grid)[:, None] == layout.grid.years).astype(float)[None, None]

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> None:
        return None

    def describe(self) -> dict[str, str]:
        whole = [year for year, weight in self.weights if not weight]
        return {
            self.key: runs(whole, 30) * bool(whole),
            "year weights": ", ".join(f"{year}: {weight:g}" for year, weight in self.weights if weight),
            "pandemic": "its years of excess are shocks" * self.holds_pandemic,
        }

    def _years(self, grid: Grid) -> np.ndarray:
        return np.intersect1d(list(self.year_weights), grid.years)


def _surprise(layout: ModelLayout) -> np.ndarray:
    """(population, sex, 1, 1): the standard deviation of a usual year's step in log rate."""
    grid = layout.grid
    usual = grid.deaths.sum(axis=-1) / np.maximum(grid.exposure.sum(axis=-1), 1e-300)
    actual, expected = grid.deaths.sum(axis=2), (usual[..., None] * grid.exposure).sum(axis=2)
    steps = np.ma.log(np.ma.masked_where(layout.passing | (actual == 0), actual) / expected)
    steps = np.ma.diff(steps)[..., -_RECENT_STEPS:]
    surprise = np.maximum(steps.std(axis=-1).filled(0), _LEAST_SURPRISE)
    # Series that move together see a surprise together, and their independent noises would average out.
    scores = ((steps - steps.mean(axis=-1, keepdims=True)) / surprise[..., None]).filled(0).reshape(surprise.size, -1)
    together = max(scores.sum(axis=0).var() / surprise.size, 1) if any(t.joins_series for t in layout.terms) else 1
    return surprise[..., None, None] * np.sqrt(together)

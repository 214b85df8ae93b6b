"""Present values, draw by draw. Each is an expectation given the draw's rates, as for a large group."""

import datetime
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError, BayesmortWarning, warn
from bayesmort.actuarial.dates import Day, checked_day, elapsed
from bayesmort.actuarial.interest import yield_curve
from bayesmort.demography import tables
from bayesmort.demography.annuities import FRACTIONAL_AGES, Interest, YieldCurve
from bayesmort.demography.arguments import one_of
from bayesmort.demography.closure import KINDS
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.streams import Mortality, Valuer
from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS, SeriesLabel, draws_in_a_block
from bayesmort.forecast.checking import warn_of_faults
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, one_year, rates_in

_NUMBERS_IN_A_BLOCK, _DRAWS_IN_A_BLOCK, _FEW_SERIES = 30_000_000, 2048, 8
# The last year of the cash flows takes in all later ones, once together they are less than this share.
_LAST_SHARE = 1e-10

# Rows of values, each with one for every draw.
type Measure = Callable[[Mortality], np.ndarray | Sequence[np.ndarray]]


@dataclass(frozen=True)
class Basis:
    """The mortality and interest on which lives are valued on `date`. It is `dated` if the user chose that."""

    projection: Projection
    curve: YieldCurve
    date: datetime.date
    dated: bool
    closure: Kannisto | None
    kind: str
    # Whether to warn of implausible rates: not again for a variation of a basis that has been checked.
    checked: bool = True
    # Use only about so many of the draws, the first of each chain.
    draws: int | None = None

    @classmethod
    def of(
        cls,
        projection: Projection,
        interest: Interest | YieldCurve,
        year: int | None,
        date: Day | None,
        closure: Kannisto | None = None,
        kind: str = "cohort",
    ) -> Self:
        """From the arguments of a call: on `date`, or else on 1 January of `year`, by default the first forecast."""
        if not datetime.MINYEAR <= (whole := one_year(projection, year)) <= datetime.MAXYEAR:
            raise BayesmortError(f"There are no rates for {year}. Choose a year that is fitted or forecast.")
        day, dated = datetime.date(whole, 1, 1) if date is None else checked_day(date), (year, date) != (None, None)
        if year is not None and whole != day.year:
            raise BayesmortError(f"date={day} is not in year={year}. Give date= alone.")
        return cls(projection, yield_curve(interest), day, dated, closure, one_of("kind", kind, KINDS))


class Valuation:
    """`streams` of payments on a basis. Their `first` and `second` are rows of `lives`.

    A life has a population, sex, age, percent and until, and an `end`: the years for which anything depends on it.
    """

    def __init__(self, basis: Basis, streams: pd.DataFrame, lives: pd.DataFrame, valuer: Valuer | None = None) -> None:
        self.basis, self.streams, self.lives = basis, streams, lives
        self.valuer, self._kept = valuer or Valuer(streams, basis.curve), list[np.ndarray]()
        ends, until = lives.groupby("age")["end"].max().to_dict(), int((lives["age"] + lives["end"]).max())
        self.plan = ProjectedClosure(basis.projection, basis.closure, min(ends), until, single_years=True)
        self._steps = max(min(self.plan.years_of_life(age), end) for age, end in ends.items())
        # After 1 January, each year from now lies in two calendar years.
        self._later = elapsed(basis.date) * (basis.kind == "cohort")
        years = basis.date.year + np.arange(self._steps + bool(self._later) if basis.kind == "cohort" else 1)
        rates = rates_in(basis.projection, years)
        self._rates = rates.isel(draw=slice(basis.draws and -(-basis.draws // rates.sizes["chain"])))
        # Lives of one series and age meet the same rates.
        self._rows, self._cohorts = pd.MultiIndex.from_frame(lives[[*SERIES_DIMS, "age"]]).factorize(sort=True)
        self._ages = self._cohorts.to_frame(False, [*SERIES_DIMS, "age"]).groupby([*SERIES_DIMS])["age"].unique()
        if basis.checked:
            warn_of_faults(self.plan, ends, years[:1], basis.kind, until, set(self._ages.index))

    def but(self, **changes: Any) -> "Valuation":
        """On other mortality or fewer draws, with the same interest."""
        return Valuation(replace(self.basis, checked=False, **changes), self.streams, self.lives, self.valuer)

    def values(self, **changes: object) -> np.ndarray:
        """By (chain, draw). With `changes` as for `but`, whatever is doubtful has been said of this basis already."""
        if not changes:
            return self.over_draws(lambda mortality: [self.valuer.value(mortality)])[0]
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            return self.but(**changes).values()

    def over_draws(self, measure: Measure) -> np.ndarray:
        """(row, chain, draw), from one pass over the rates. Rows that a block of draws lacks are zero there."""
        blocks = [np.asarray(rows) for rows in map(measure, self.mortalities())]
        rows, chains = max(map(len, blocks)), self._rates.sizes["chain"]
        padded = (np.pad(block, [(0, rows - len(block)), (0, 0)]) for block in blocks)
        return np.concatenate([block.reshape(rows, chains, -1) for block in padded], axis=-1)

    def by_year(self, first: float, curve: YieldCurve | None = None) -> Callable[[Mortality], np.ndarray]:
        """The measure that is the value of the payments in the `first` part of a year, and then in each year."""
        valuer = Valuer(self.streams, curve) if curve else self.valuer
        if first == 1:
            return valuer.by_year
        early = Valuer(self.streams, curve or self.basis.curve, first)

        def shifted(mortality: Mortality) -> np.ndarray:
            flows, first_parts = valuer.by_year(mortality), early.by_year(mortality)
            return np.pad(first_parts, [(0, 1), (0, 0)]) + np.pad(flows - first_parts, [(1, 0), (0, 0)])

        return shifted

    def cashflows(self, curve: YieldCurve | None = None) -> xr.DataArray:
        """By calendar year, discounted on the basis or on another `curve`."""
        flows = self.over_draws(self.by_year(1 - elapsed(self.basis.date), curve))
        later = np.cumsum(np.abs(flows[::-1]), axis=0)[::-1]
        years = max(int((~(later <= _LAST_SHARE * later[0])).any(axis=(1, 2)).sum()), 1)
        flows[years - 1] = flows[years - 1 :].sum(axis=0)
        labelled = self.labelled(flows[:years], "cashflows", year=self.basis.date.year + np.arange(years))
        return labelled.assign_attrs(interest=(curve or self.basis.curve).describe())

    def mortalities(self) -> Iterator[Mortality]:
        """The lives' rates in one block of draws after another."""
        scale, until = self.lives["percent"].to_numpy() / 100, self.lives["until"].to_numpy()
        return (Mortality(paths, self._rows, scale, until) for paths in self._kept or self._blocks())

    def _met(self, rates: np.ndarray, labels: dict[str, str]) -> np.ndarray:
        """The q (year from now, age, chain, draw) in one series. That of the table's last age holds thereafter."""
        first, last = self.plan.grid.ages[[0, -1]]
        ages = np.minimum(self._ages[labels["population"], labels["sex"]], last)
        lived = np.minimum(np.arange(self._steps)[:, None], last - ages)
        rows, years = (ages - first + lived).ravel(), lived.ravel() * (self.basis.kind == "cohort")
        met = rates[rows, years]
        if self._later:
            met = (1 - self._later) * met + self._later * rates[rows, years + 1]
        q = tables.annual_probabilities(met, self.plan.grid.from_age(ages[0]), labels["sex"])
        return q.reshape(*lived.shape, *q.shape[1:])

    def _blocks(self) -> Iterator[np.ndarray]:
        """The q (year, cohort, draw). If together they are small, all the blocks are kept."""
        import dask

        # Series have their own numbers of ages, so the blocks of this can be computed but not joined.
        paths = self.plan.map(self._met, self._rates, {"step": range(self._steps), "age": [0]})
        shape, series = (self._steps, len(self._cohorts)), self._ages.index
        edges, room = np.cumsum([0, *paths.data.chunks[1]]), _NUMBERS_IN_A_BLOCK / np.prod(shape)
        size, small = draws_in_a_block(min(room, _DRAWS_IN_A_BLOCK) / len(paths)), room >= len(paths) * edges[-1]
        places = pd.MultiIndex.from_product([paths.indexes[dim] for dim in SERIES_DIMS]).get_indexer(series)
        q, blocks, scheduler = np.empty(0), [], "threads" if len(series) > _FEW_SERIES else "synchronous"

        def put(at: int, own: SeriesLabel, part: np.ndarray) -> None:
            q[:, self._cohorts.get_loc(own), :, at : at + part.shape[1]] = part[:, :, 0, 0].transpose(2, 3, 0, 1)

        for first, last in pairwise([*range(0, edges[-1], size), edges[-1]]):
            # Fresh memory takes as long to come by as to fill, so a block takes the place of the last.
            if small or q.shape[-1] != last - first:
                q = np.empty((*shape, len(paths), last - first))
            for start, stop in pairwise(np.unique(edges.clip(first, last))):
                tasks = paths.data[:, start:stop].to_delayed(optimize_graph=False).ravel()[places]
                # All the series at once, so that what they share is computed once.
                dask.compute(*map(dask.delayed(partial(put, start - first)), series, tasks), scheduler=scheduler)
            blocks += [q.reshape(*shape, -1)] * bool(small)
            yield q.reshape(*shape, -1)
        self._kept = blocks

    def labelled(self, values: np.ndarray, name: str, **coords: np.ndarray) -> xr.DataArray:
        """An array (*coords, chain, draw), as (chain, draw, *coords) with the assumptions."""
        coords |= {dim: self._rates[dim].values for dim in DRAW_DIMS}
        values = values.reshape([len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, list(coords), name, self.assumptions()).transpose(*DRAW_DIMS, ...)

    def assumptions(self) -> dict[str, object]:
        return {
            "date": self.basis.date.isoformat(),
            "year": self.basis.date.year,
            "kind": self.basis.kind,
            "interest": self.basis.curve.describe(),
            "fractional_ages": FRACTIONAL_AGES,
            "closure": self.plan.describe(),
            **({"caveats": " ".join(caveats)} if (caveats := self.basis.projection.caveats) else {}),
        }

    def fitted_apart(self) -> list[str]:
        """Those of "population" and "sex" along which the lives have independent futures."""
        return [dim for dim in sorted(self.basis.projection.independent) if self.lives[dim].nunique() > 1]

    def warn_if_independent(self, what: str) -> Self:
        """For a result that shows the spread of a value over all the lives."""
        if apart := self.fitted_apart():
            warn(
                f"{self.basis.projection.name} fitted the {'sexes' if apart == ['sex'] else 'populations'} apart, so "
                f"their futures are independent here though real ones move together. The mean of a {what} is right, "
                "but its spread is too small, typically by about a quarter. Fit a joint model, such as 'frontier'."
            )
        return self

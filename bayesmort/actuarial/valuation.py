"""Present values, draw by draw. Each is an expectation given the draw's rates, as for a large group."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError, unknown, warn
from bayesmort.actuarial.dates import Day, elapsed, valuation_date
from bayesmort.actuarial.interest import yield_curve
from bayesmort.demography import tables
from bayesmort.demography.annuities import FRACTIONAL_AGES, Interest, Payments, YieldCurve
from bayesmort.demography.arguments import one_of, plain
from bayesmort.demography.closure import KINDS
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.streams import FOREVER, NOBODY, TIMINGS, Mortality, Valuer
from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS, Coords, SeriesLabel, computed, draws_in_a_block
from bayesmort.forecast.checking import warn_of_faults
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, age_grid, rates_in
from bayesmort.io.readers import labels as words

STATUSES = ("last_survivor", "joint", "reversionary")
_NUMBERS_IN_A_BLOCK, _DRAWS_IN_A_BLOCK, _FEW_SERIES = 30_000_000, 2048, 8


@dataclass(frozen=True)
class Basis:
    """The mortality and interest on which lives are valued, as given: on `date`, or 1 January of `year`."""

    projection: Projection
    interest: Interest | YieldCurve
    year: int | None
    kind: str
    closure: Kannisto | None
    # Whether to warn of implausible rates: not again for a variation of a basis that has been checked.
    checked: bool = True
    date: Day | None = None
    # Use only about so many of the draws, the first of each chain.
    draws: int | None = None


class RatesMet:
    """A basis, checked, with the rates that `lives` meet: each an age, and its years of payment or None."""

    def __init__(
        self, basis: Basis, lives: Sequence[tuple[int, int | None]], series: Collection[SeriesLabel] | None = None
    ) -> None:
        self.curve, self.date = yield_curve(basis.interest), valuation_date(basis.projection, basis.year, basis.date)
        self.year, self.elapsed = self.date.year, elapsed(self.date)
        self.kind = one_of("kind", basis.kind, KINDS)
        youngest, until = min(age for age, _ in lives), max(age + (end or 1000) for age, end in lives)
        self.plan = ProjectedClosure(basis.projection, basis.closure, youngest, until, single_years=True)
        n_years = max(min(self.plan.years_of_life(age), end or 1000) for age, end in lives)
        # After 1 January, each year from now lies in two calendar years.
        self._straddles = self.kind == "cohort" and self.elapsed > 0
        self._steps = n_years if self.kind == "cohort" else FOREVER
        rates = rates_in(
            basis.projection, self.year + np.arange(n_years + self._straddles if self.kind == "cohort" else 1)
        )
        self.rates = rates.isel(draw=slice(basis.draws and -(-basis.draws // rates.sizes["chain"])))
        self._kept: tuple[pd.MultiIndex, list[np.ndarray]] | None = None
        if basis.checked:
            warn_of_faults(self.plan, [age for age, _ in lives], np.array([self.year]), self.kind, until, series)

    def map(
        self, function: Callable[[Mortality], np.ndarray], age: int | list[int], coords: Coords | None = None
    ) -> xr.DataArray:
        """`function`, which gives (*coords, draw), of a life in every series: of this age, or of each rising one."""
        ages, along = np.atleast_1d(age), {"age": age} if isinstance(age, list) else {}

        def of_block(rates: np.ndarray, labels: dict[str, str]) -> np.ndarray:
            q = self._met_by(ages, self.plan.years_of_life(ages[0]), rates, labels["sex"])
            found = function(Mortality.of(q.reshape(len(q), 1, -1)))
            return found.reshape(*found.shape[:-1], *q.shape[2 - len(along) :])

        return computed(self.plan.map(of_block, self.rates, {**(coords or {}), **along}))

    def _met_by(self, ages: np.ndarray, steps: int, rates: np.ndarray, sex: str) -> np.ndarray:
        """The q (year from now, life, chain, draw) at rising `ages`. That of the table's last age holds thereafter."""
        first, last = self.plan.grid.ages[[0, -1]]
        ages = np.minimum(ages, last)
        lived = np.minimum(np.arange(min(steps, self._steps))[:, None], last - ages)
        rows, years = (ages - first + lived).ravel(), lived.ravel() * (self.kind == "cohort")
        met = rates[rows, years]
        if self._straddles:
            met = (1 - self.elapsed) * met + self.elapsed * rates[rows, years + 1]
        q = tables.annual_probabilities(met, self.plan.grid.from_age(ages[0]), sex)
        return q.reshape(*lived.shape, *q.shape[1:])

    def over_draws(self, lives: pd.DataFrame, function: Callable[[Mortality], np.ndarray]) -> list[np.ndarray]:
        """`function` of each of the `mortalities`. Its last axis is that of the draws, and becomes (chain, draw)."""
        results = map(function, self.mortalities(lives))
        return [result.reshape(*result.shape[:-1], self.rates.sizes["chain"], -1) for result in results]

    def mortalities(self, lives: pd.DataFrame) -> Iterator[Mortality]:
        """One block of draws after another, for `lives` with a population, sex, age, percent and until."""
        wanted = pd.MultiIndex.from_frame(lives[[*SERIES_DIMS, "age"]])
        if self._kept is not None and wanted.isin(self._kept[0]).all():
            ages, blocks = self._kept[0], iter(self._kept[1])
        else:
            ages = wanted.unique().sort_values()
            blocks = self._blocks(ages)
        rows, scale, until = ages.get_indexer(wanted), lives["percent"].to_numpy() / 100, lives["until"].to_numpy()
        return (Mortality(paths, rows, scale, until) for paths in blocks)

    def _blocks(self, ages: pd.MultiIndex) -> Iterator[np.ndarray]:
        """The q (year, life, draw) that these lives meet. If together they are small, all the blocks are kept."""
        import dask

        by_series = {series: own.to_numpy() for series, own in ages.to_frame(False).groupby(list(SERIES_DIMS))["age"]}
        steps = min(self.plan.years_of_life(min(own[0] for own in by_series.values())), self._steps)

        def of_block(rates: np.ndarray, labels: dict[str, str]) -> np.ndarray:
            return self._met_by(by_series[labels["population"], labels["sex"]], steps, rates, labels["sex"])

        # Series have their own numbers of lives, so the blocks of this can be computed but not joined.
        paths = self.plan.map(of_block, self.rates, {"step": range(steps), "life": [0]})
        edges, room = np.cumsum([0, *paths.data.chunks[1]]), _NUMBERS_IN_A_BLOCK / (steps * len(ages))
        size, small = draws_in_a_block(min(room, _DRAWS_IN_A_BLOCK) / len(paths)), room >= len(paths) * edges[-1]
        places = pd.MultiIndex.from_product([paths.indexes[dim] for dim in SERIES_DIMS]).get_indexer([*by_series])
        q, blocks, scheduler = np.empty(0), [], "threads" if len(by_series) > _FEW_SERIES else "synchronous"

        def put(at: int, series: SeriesLabel, part: np.ndarray) -> None:
            q[:, ages.get_loc(series), :, at : at + part.shape[1]] = part[:, :, 0, 0].transpose(2, 3, 0, 1)

        for first, last in pairwise([*range(0, edges[-1], size), edges[-1]]):
            # Fresh memory takes as long to come by as to fill, so a block takes the place of the last.
            if small or q.shape[-1] != last - first:
                q = np.empty((steps, len(ages), len(paths), last - first))
            for start, stop in pairwise(np.unique(edges.clip(first, last))):
                tasks = paths.data[:, start:stop].to_delayed(optimize_graph=False).ravel()[places]
                # All the series at once, so that what they share is computed once.
                dask.compute(*map(dask.delayed(partial(put, start - first)), by_series, tasks), scheduler=scheduler)
            blocks += [q.reshape(steps, len(ages), -1)] * bool(small)
            yield q.reshape(steps, len(ages), -1)
        self._kept = (ages, blocks) if small else None

    def labelled(self, values: np.ndarray, name: str, **coords: np.ndarray) -> xr.DataArray:
        """An array (*coords, chain, draw), as (chain, draw, *coords)."""
        coords |= {dim: self.rates[dim].values for dim in DRAW_DIMS}
        return xr.DataArray(values, coords, list(coords), name).transpose(*DRAW_DIMS, ...)

    def attrs(self, payments: Payments | None) -> dict[str, object]:
        return {
            "date": self.date.isoformat(),
            "year": self.year,
            "kind": self.kind,
            "interest": self.curve.describe(),
            **({} if payments is None else {"payments": payments.describe()}),
            "fractional_ages": FRACTIONAL_AGES,
            "closure": self.plan.describe(),
            **({"caveats": " ".join(caveats)} if (caveats := self.plan.projection.caveats) else {}),
        }


def streams_of(payments: Payments, *parts: Mapping[str, float]) -> pd.DataFrame:
    """A stream on these terms, of 1 a year to the first life, for each part's changes to it."""
    terms = {
        "amount": 1.0,
        "first": 0,
        "second": NOBODY,
        "start": payments.deferred,
        "end": payments.end or FOREVER,
        "escalation": payments.escalation,
        "frequency": payments.frequency,
        "timing": list(TIMINGS).index(payments.timing),
    }
    return pd.DataFrame([{**terms, **part} for part in parts or [{}]])


def annuity(basis: Basis, age: int, payments: Payments) -> xr.DataArray:
    return _one_life(basis, age, payments, streams_of(payments)).rename("annuity")


def assurance(basis: Basis, age: int, cover: Payments, endowment: bool) -> xr.DataArray:
    """Each period pays at its end to a life who began it, less the same to one who also ended it."""
    if not isinstance(endowment, bool | np.bool_) or (endowment and cover.end is None):
        raise BayesmortError("endowment=True pays 1 to a life who survives the term, so it needs a term= in years.")
    earned, immediate = (list(TIMINGS).index(name) for name in ("earned", "immediate"))
    parts: list[dict[str, float]] = [
        {"amount": cover.frequency, "timing": earned},
        {"amount": -cover.frequency, "timing": immediate},
    ]
    if endowment and cover.term and cover.end:
        last_sum = (1 + cover.escalation) ** (cover.term - 1)
        parts.append({"amount": last_sum, "timing": immediate, "frequency": 1, "start": cover.end - 1})
    period = {1: "year", 4: "quarter", 12: "month"}.get(cover.frequency, f"1/{cover.frequency} year")
    terms = [f"paid at the end of the {period} of death", *cover.describe().split(", ")[2:]]
    values = _one_life(basis, age, cover, streams_of(cover, *parts)).rename("assurance")
    return values.assign_attrs(payments=", ".join(terms + ["or on survival"] * bool(endowment)))


def _one_life(basis: Basis, age: int, payments: Payments, streams: pd.DataFrame) -> xr.DataArray:
    age = age_grid(basis.projection).starting_age(plain(age))
    met = RatesMet(basis, [(age, payments.end)])
    return met.map(Valuer(streams, met.curve).value, age).assign_attrs(lives=f"age {age}", **met.attrs(payments))


def joint_annuity(basis: Basis, first: object, second: object, status: str, payments: Payments) -> xr.DataArray:
    status = one_of("status", status, STATUSES)
    given = [_life(first, basis.projection, "the first life"), _life(second, basis.projection, "the second life")]
    met = RatesMet(basis, [(age, payments.end) for _, _, age in given], [life[:2] for life in given])
    warn_if_independent(basis.projection, [life[:2] for life in given], "joint-life value")
    lives = pd.DataFrame(given, columns=[*SERIES_DIMS, "age"]).assign(percent=100, until=FOREVER)
    alone, other_alone, not_both = {"first": 0}, {"first": 1}, {"second": 1, "amount": -1}
    parts = {
        "joint": [{"second": 1}],
        "reversionary": [other_alone, not_both],
        "last_survivor": [alone, other_alone, not_both],
    }
    value = np.concatenate(met.over_draws(lives, Valuer(streams_of(payments, *parts[status]), met.curve).value), -1)
    who = " and ".join(f"{population} {sex} aged {age}" for population, sex, age in given)
    return met.labelled(value, "annuity").assign_attrs(
        lives=f"{who}, {status.replace('_', ' ')}", **met.attrs(payments)
    )


def _life(life: object, projection: Projection, what: str) -> tuple[str, str, int]:
    """The population, sex and age of one life, given as a mapping."""
    if not isinstance(life, Mapping) or "age" not in life or any(np.ndim(value) for value in life.values()):
        raise BayesmortError(f"Give {what} as a dict such as {{'sex': 'male', 'age': 67}}, not {life!r}.")
    for key in life:
        if key not in (*SERIES_DIMS, "age"):
            raise unknown(f"key of {what}", key, (*SERIES_DIMS, "age"))
    series = []
    for dim in SERIES_DIMS:
        valid = projection.data.deaths[dim].values.tolist()
        if dim not in life and len(valid) > 1:
            raise BayesmortError(f"The forecast has {dim} {', '.join(valid)}, so {what} must say which: add {dim!r}.")
        label = str(life.get(dim, valid[0]))
        series.append(one_of(f"{dim} of {what}:", (dim == "sex" and words.sex(label)) or label, valid))
    return series[0], series[1], age_grid(projection).starting_age(plain(life["age"]))


def fitted_apart(projection: Projection, series: Iterable[SeriesLabel]) -> str:
    """What, among these series, has independent futures: "populations", "sexes", or nothing."""
    varying = {dim for dim, labels in zip(SERIES_DIMS, zip(*series, strict=True), strict=True) if len(set(labels)) > 1}
    apart = varying & projection.independent
    return "populations" if "population" in apart else "sexes" if apart else ""


def warn_if_independent(projection: Projection, series: Iterable[SeriesLabel], what: str) -> None:
    if apart := fitted_apart(projection, series):
        warn(
            f"{projection.name} fitted the {apart} apart, so their futures are independent here though real ones move "
            f"together. The mean of a {what} is right, but its spread is too small, typically by about a quarter. "
            "Fit a joint model, such as 'frontier'."
        )

"""Looking through a projection for implausible forecasts, in all its cells or in those that a result uses."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import product
from typing import NamedTuple

import numpy as np

from bayesmort._dimensions import SERIES_DIMS, runs
from bayesmort._errors import warn
from bayesmort.demography.ages import OLDEST_AGE, AgeGrid
from bayesmort.demography.panel_closure import rows_with_data
from bayesmort.demography.plausibility import CROSSING, FAULTS, NO_DATA, faulty_cells
from bayesmort.forecast.blocks import DIMS, SeriesLabel, computed
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, age_grid, last_fitted_year

# Enough for a 2.5% quantile to a tenth of a standard deviation, and a small part of a valuation's work.
_DRAWS = 500
_WELL_SEEN_AGE, _YOUNGEST_TOP, _SERIES_NAMED = 94, 84, 3
_TOLD: ContextVar[set[tuple[str, str, str]]] = ContextVar("told")


class Finding(NamedTuple):
    """A fault in one series, at some `ages` and from a `year`."""

    fault: str
    population: str
    sex: str
    ages: np.ndarray
    year: int

    def __str__(self) -> str:
        return f"{self.population} {self.sex} at age{'s' * (self.ages.size > 1)} {runs(self.ages)} from {self.year}"


def find_faults(
    projection: Projection, horizon: int, used: Mapping[SeriesLabel, np.ndarray] | None = None
) -> list[Finding]:
    """The faults of the next `horizon` years, in every cell, or in those (age, year) that are `used` in some series."""
    rates, grid, findings = projection.future_rates(horizon).transpose(*DIMS), age_grid(projection), []
    rates, years = rates.isel(draw=slice(-(-_DRAWS // rates.sizes["chain"]))), rates["year"].values
    for population, counts in zip(
        rates.indexes["population"], rows_with_data(projection.data.mask.values), strict=True
    ):
        sexes = (
            (sex, computed(rates.loc[:, :, population, sex][:, :, :count]).values)
            for sex, count in zip(rates.indexes["sex"], counts, strict=True)
            if used is None or (population, sex) in used
        )
        for (fault, sex), faulty in faulty_cells(sexes, grid).items():
            rows, columns = np.nonzero(faulty if used is None else faulty & used[population, sex][: len(faulty)])
            if rows.size:
                findings.append(Finding(fault, population, sex, grid.ages[np.unique(rows)], years[columns.min()]))
    return findings


def problems(projection: Projection, findings: Sequence[Finding]) -> list[str]:
    """A sentence or two for each kind of fault: what, where, and what to try."""
    texts = []
    for fault, what in FAULTS.items():
        if own := [finding for finding in findings if finding.fault == fault]:
            places = [*own[:_SERIES_NAMED], *[f"{len(own) - _SERIES_NAMED} more series"] * (len(own) > _SERIES_NAMED)]
            advice = _advice(fault, min(finding.ages[0] for finding in own), projection)
            texts.append(f"{what}: {'; '.join(map(str, places))}. {advice}")
    return texts


def _advice(fault: str, youngest: int, projection: Projection) -> str:
    if not projection.specs and not projection.data.mask.any():
        return "Check what was given for those ages."
    other = [] if any(spec.catch_up for spec in projection.specs.values()) else ["use the model 'frontier'"]
    top = youngest - 1 if fault == NO_DATA else min(youngest - 1, _WELL_SEEN_AGE)
    cut = f"leave the oldest ages to the life table's closure, with data.sel(age=slice(None, {top}))"
    if fault == NO_DATA:
        mends = [cut]
    elif fault == CROSSING:
        mends = ["fit both sexes in a model that keeps them together, such as 'li_lee'", *other]
    elif top >= _YOUNGEST_TOP:
        mends = [cut, *other]
    else:
        mends = ["treat any wars and epidemics with shocks=", "fit a small population with a larger one", *other]
    text = ", or ".join(mends)
    return f"{text[0].upper()}{text[1:]}."


def warn_of_faults(
    closure: ProjectedClosure,
    ages: Collection[int],
    years: np.ndarray,
    kind: str,
    until: int | None = None,
    only: Collection[SeriesLabel] | None = None,
) -> None:
    """Warn of the faults met by lives of these `ages` in these `years`, by period or cohort, up to the age `until`."""
    projection, grid = closure.projection, age_grid(closure.projection)
    ahead = np.asarray(years) - last_fitted_year(projection)
    # By single age and year ahead, where the first column stands for all the fitted years.
    met = np.zeros((OLDEST_AGE + 1, max(ahead.max() + OLDEST_AGE + 1, 1)), dtype=bool)
    for age in set(ages):
        steps = np.arange(min(closure.years_of_life(age), (until or 1000) - age))[:, None]
        met[np.minimum(age + steps, OLDEST_AGE), np.maximum(ahead + steps * (kind == "cohort"), 0)] = True
    if not met[:, 1:].any():
        return
    met = met[:, 1 : np.flatnonzero(met.any(axis=0))[-1] + 1]
    used = {count: _rows_behind(closure, count, grid) @ met for count in closure.plans}
    series = product(*(projection.data.mask.indexes[dim] for dim in SERIES_DIMS)) if only is None else only
    cells = {one: used[closure.rows[closure.position(*one)]] for one in series}
    warn_of(projection, find_faults(projection, met.shape[1], cells))


def _rows_behind(closure: ProjectedClosure, count: int, grid: AgeGrid) -> np.ndarray:
    """(row of `grid`, single age): whether the closed rate at that age is made from that row."""
    plan, ages = closure.plans[count], np.arange(OLDEST_AGE + 1)
    behind = np.arange(len(grid))[:, None] == np.searchsorted(grid.ages, ages, side="right") - 1
    if not plan.keeps_open:
        behind[:, plan.tail_start :] = False
        rows = plan.followed_rows if closure.follows else plan.fit_rows or slice(0)
        behind[grid.row_of(plan.source.ages[0]) :][rows, plan.tail_start :] = True
    return behind


@contextmanager
def each_fault_once() -> Iterator[None]:
    """For one result that is made of many tables or values, which would each warn of the same fault."""
    token = _TOLD.set(set())
    try:
        yield
    finally:
        _TOLD.reset(token)


def warn_of(projection: Projection, findings: Sequence[Finding]) -> None:
    told = _TOLD.get(set())
    if texts := problems(projection, [finding for finding in findings if finding[:3] not in told]):
        warn(f"This uses rates of {projection.name} that fail forecast.check(). {' '.join(texts)}")
    told.update(finding[:3] for finding in findings)

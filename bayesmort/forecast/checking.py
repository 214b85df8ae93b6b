"""Looking through a projection for implausible forecasts, in all its cells or in those that a result uses."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._errors import warn
from bayesmort.demography.ages import OLDEST_AGE, AgeGrid
from bayesmort.demography.panel_closure import rows_with_data
from bayesmort.demography.plausibility import FAULTS, PROBABILITIES, Fan, sexes_cross
from bayesmort.forecast.blocks import DIMS, SeriesLabel, computed
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, age_grid, last_fitted_year

# Enough for a 2.5% quantile to a tenth of a standard deviation, and a small part of a valuation's work.
_DRAWS = 500
_CROSSING, _NO_DATA = "sexes cross", "ages without data"
_FINDINGS = {fault.name: fault.finding for fault in FAULTS} | {
    _CROSSING: "The sexes cross (men's median rates fall below women's)",
    _NO_DATA: "Rates rest on no data, and life tables and annuities replace them",
}
_WELL_SEEN_AGE, _YOUNGEST_TOP, _SERIES_NAMED = 94, 84, 3
_TOLD: ContextVar[set[tuple[str, str, str]]] = ContextVar("told")


class Finding(NamedTuple):
    """A fault in one series, in some `cells` (age, forecast year)."""

    fault: str
    population: str
    sex: str
    cells: np.ndarray

    def ages(self, grid: AgeGrid) -> np.ndarray:
        return grid.ages[self.cells.any(axis=1)]

    @property
    def years_ahead(self) -> int:
        return int(self.cells.any(axis=0).argmax()) + 1


def find_faults(projection: Projection, horizon: int, only: Collection[SeriesLabel] | None = None) -> Iterator[Finding]:
    """The faults of the next `horizon` years, in all series or `only` some."""
    rates, grid = projection.future_rates(horizon).transpose(*DIMS), age_grid(projection)
    rates = rates.isel(draw=slice(-(-_DRAWS // rates.sizes["chain"])))
    for position, counts in enumerate(rows_with_data(projection.data.mask.values)):
        population, fans = str(rates["population"].values[position]), {}
        found: list[tuple[str, str, np.ndarray]] = []
        for index, (sex, count) in enumerate(zip(rates["sex"].values.tolist(), counts, strict=True)):
            if only is None or (population, sex) in only:
                fans[sex] = _fan(computed(rates[:, :, position, index, :count]).values)
                with np.errstate(all="ignore"):
                    found += [(fault.name, sex, fault.find(fans[sex], grid[:count])) for fault in FAULTS]
                found.append((_NO_DATA, sex, np.repeat(np.arange(len(grid))[:, None] >= count, horizon, axis=1)))
        if {"female", "male"} <= fans.keys():
            female, male = (Fan(*np.array(fans[sex])[:, : counts.min()]) for sex in ("female", "male"))
            with np.errstate(all="ignore"):
                found.append((_CROSSING, "male", sexes_cross(female, male, grid[: counts.min()])))
        for fault, sex, cells in found:
            if cells.any():
                yield Finding(fault, population, sex, np.pad(cells, ((0, len(grid) - len(cells)), (0, 0))))


def _fan(rates: np.ndarray) -> Fan:
    # Sorting contiguous rows of single precision is several times quicker than np.quantile.
    with np.errstate(over="ignore"):
        cells = rates.reshape(-1, *rates.shape[2:]).transpose(1, 2, 0).astype(np.float32, order="C")
    cells.sort()
    lower, median, upper = (cells[..., round(share * (cells.shape[-1] - 1))].astype(float) for share in PROBABILITIES)
    return Fan(lower, median, np.where(np.isfinite(cells[..., -1]), upper, np.inf))


def problems(projection: Projection, findings: Sequence[Finding]) -> list[str]:
    """A sentence or two for each kind of fault: what, where, and what to try."""
    grid, last, texts = age_grid(projection), last_fitted_year(projection), []
    for fault, what in _FINDINGS.items():
        if own := [finding for finding in findings if finding.fault == fault]:
            places = [
                f"{one.population} {one.sex} at age{'s' * (one.ages(grid).size > 1)} {runs(one.ages(grid))} from "
                f"{last + one.years_ahead}"
                for one in own[:_SERIES_NAMED]
            ]
            places += [f"{len(own) - _SERIES_NAMED} more series"] * (len(own) > _SERIES_NAMED)
            youngest = min(int(finding.ages(grid)[0]) for finding in own)
            texts.append(f"{what}: {'; '.join(places)}. {_advice(fault, youngest, projection)}")
    return texts


def _advice(fault: str, youngest: int, projection: Projection) -> str:
    if not projection.specs and not projection.data.mask.any():
        return "Check what was given for those ages."
    other = [] if any(spec.catch_up for spec in projection.specs.values()) else ["use the model 'frontier'"]
    top = youngest - 1 if fault == _NO_DATA else min(youngest - 1, _WELL_SEEN_AGE)
    cut = f"leave the oldest ages to the life table's closure, with data.sel(age=slice(None, {top}))"
    if fault == _NO_DATA:
        mends = [cut]
    elif fault == _CROSSING:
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
    findings = []
    for finding in find_faults(projection, met.shape[1], only):
        count = closure.rows[closure.position(finding.population, finding.sex)]
        if (cells := finding.cells & used[count]).any() and finding.fault != _NO_DATA:
            findings.append(finding._replace(cells=cells))
    warn_of(projection, findings)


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

"""Which ages, years and cohorts have the deaths that a point estimate needs, and what becomes of the others.

With no prior, a parameter whose cells hold no deaths runs off to minus infinity.
"""

import copy
from collections import Counter
from dataclasses import replace

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.objectives import trend_cells
from bayesmort.inference.point.starts import bridged
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.grid import FEWEST_YEARS, Grid
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

_SERIES_NAMED = 4


def supported(structure: Structure) -> Structure:
    """The structure without its shock years, nor any age, year or cohort with fewer cells of deaths than parameters."""
    grid, cells = structure.grid, trend_cells(structure)
    needs = Counter(("age", term.age.by) for term in free_at_each_age(structure))
    needs.update((structure.paths[term.name].dim, term.time.by) for term in structure.spec.indices)
    if any(not term.is_level for term in free_at_each_age(structure)):
        # Once a broken record has cost an age most of its years, the nearest ages tell its trend better than the rest.
        lost = grid.flags(structure.spec.exclude_cells)
        cells = cells & (cells.sum(axis=-1, keepdims=True) >= lost.sum(axis=-1, keepdims=True))
    while True:
        dying, before = cells & (grid.deaths > 0), cells
        found = {
            "age": dying.sum(axis=-1, keepdims=True),
            "year": dying.sum(axis=-2, keepdims=True),
            "cohort": grid.by_cohort(dying)[..., grid.cohort_index(grid.years)],
        }
        for (dim, by), count in needs.items():
            cells = cells & (grid.gathered(grid.pooled(found[dim], by), by) >= count)
        if (cells == before).all():
            break
    for label, years in zip(grid.series_labels(), cells.any(axis=2).sum(axis=-1).flat, strict=True):
        if years < FEWEST_YEARS:
            raise BayesmortError(
                f"{label} has too few deaths for a point estimate of {structure.spec.name}: only {years} years have "
                "enough. Use method='nuts', whose priors bridge the gaps, or wider age groups."
            )
    reduced = copy.copy(structure)
    reduced.grid = replace(grid, deaths=grid.deaths * cells, exposure=grid.exposure * cells)
    return reduced


def fill_ages(structure: Structure, reduced: Structure, values: Values) -> Values:
    """Ages left out take their neighbours' values; where one has any deaths, its level then matches their total."""
    grid, values = structure.grid, dict(values)
    for term in free_at_each_age(structure):
        values[term.age.name] = bridged(values[term.age.name], _ages_seen(reduced.grid, term), grid.midpoints)
    for term in free_at_each_age(structure):
        if term.is_level:
            cells, rates = trend_cells(structure), structure.rates(structure.fitted_predictor(NUMPY, values))
            actual, expected = (
                grid.pooled((cells * deaths).sum(axis=-1)[:, :, None], term.age.by)
                for deaths in (grid.deaths, grid.exposure * rates)
            )
            moved = ~_ages_seen(reduced.grid, term) & (actual > 0)
            ratio = np.divide(actual, expected, out=np.ones(actual.shape), where=moved)
            values[term.age.name] += np.log(ratio) / structure.level_time.mean(axis=-1, keepdims=True)
    return values


def left_out(structure: Structure, reduced: Structure) -> list[str]:
    """A sentence on the ages, one on the years and one on the cohorts that have data, or no data, but no estimate."""
    grid, kept, notes = structure.grid, reduced.grid.mask, []
    ages = np.zeros(kept.shape[:-1], dtype=bool)
    for term in free_at_each_age(structure):
        ages |= ~grid.gathered(_ages_seen(reduced.grid, term), term.age.by)[:, :, 0]
    if ages.any():
        notes.append(
            f"Some ages have no data, or deaths in too few years to estimate them ({listed(grid, ages, grid.ages)}). "
            "They take the pattern of the nearest ages, at the level of their own deaths if they have any. Leave "
            "them out, group them, or use smooth=True or method='nuts'."
        )
    dropped = trend_cells(structure) & ~kept & ~ages[..., None]
    years = dropped.any(axis=2) & ~kept.any(axis=2)
    cohorts = grid.by_cohort(dropped & ~years[:, :, None]) > 0
    for what, flags, labels in (("years", years, grid.years), ("cohorts", cohorts, grid.cohorts)):
        if flags.any():
            notes.append(
                f"Some {what} have too few deaths to estimate them ({listed(grid, flags, labels)}). They are treated "
                "as missing, which overstates mortality there. Use method='nuts' for so small a population."
            )
    return notes


def listed(grid: Grid, flags: np.ndarray, labels: np.ndarray) -> str:
    """Such as "DNK male: 5, 108-110; SWE male: 110", from (population, sex, label) flags."""
    rows = zip(grid.series_labels(), flags.reshape(-1, len(labels)), strict=True)
    parts = [f"{series}: {runs(labels[row])}" for series, row in rows if row.any()]
    more = [f"and {len(parts) - _SERIES_NAMED} more series"] if len(parts) > _SERIES_NAMED else []
    return "; ".join(parts[:_SERIES_NAMED] + more)


def free_at_each_age(structure: Structure) -> list[Term]:
    estimated = [term for term in structure.terms if term.age.free and not term.passes]
    return [term for term in estimated if smoothing_basis(term.age, structure.grid) is None]


def _ages_seen(grid: Grid, term: Term) -> np.ndarray:
    return grid.pooled(grid.mask.sum(axis=-1)[:, :, None], term.age.by) > 0

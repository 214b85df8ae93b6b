"""Refuse data that a structure would misread, and say why."""

from itertools import permutations

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError, unknown
from bayesmort.demography.periods import middle
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.series import covers
from bayesmort.modelling.spec.schema import Spec


def check_suitable(spec: Spec, grid: Grid, source: str, fewest_years: int) -> None:
    """`source` names the files that the data came from."""
    try:
        _check_groupings(spec, grid)
        _check_periods(spec, grid)
        _check_series(spec, grid, fewest_years)
        for term in spec.terms:
            term.check(grid, spec.name)
        _check_lives(spec, grid)
    except BayesmortError as error:
        raise BayesmortError(f"{source}: {error}" if source else str(error)) from None


def _check_groupings(spec: Spec, grid: Grid) -> None:
    for term in spec.terms:
        for name in term.groupings - grid.groups.keys():
            raise BayesmortError(
                f"{unknown(f'entry of by in [terms.{term.name}]:', name, [*SERIES_DIMS, *grid.groups])} If it is a "
                f"grouping, give it with data.with_groups({name}={{population: label}})."
            )


def _check_periods(spec: Spec, grid: Grid) -> None:
    named = {*spec.exclude_years, *(year for term in spec.terms for year in term.year_weights)}
    for first, last in grid.periods:
        inside, label = named & set(range(first, last + 1)), middle(first, last)
        if inside and label not in inside:
            raise BayesmortError(
                f"The year {min(inside)} lies in the period {first}-{last}, which can only be treated as a whole. "
                f"Name it by its middle year, {label}."
            )


def _check_lives(spec: Spec, grid: Grid) -> None:
    for cell in map(tuple, np.argwhere(grid.deaths > spec.family.most_deaths(grid.exposure))):
        population, sex, age, year = cell
        raise BayesmortError(
            f"{grid.populations[population]} {grid.sexes[sex]}, age {grid.ages[age]} in {grid.years[year]} has "
            f"{grid.deaths[cell]:g} deaths on an exposure of {grid.exposure[cell]:g}, more than the {spec.likelihood} "
            "likelihood can give. Use likelihood='poisson', or leave out the oldest ages."
        )


def _check_series(spec: Spec, grid: Grid, fewest_years: int) -> None:
    labels = grid.series_labels()
    if len(labels) < spec.min_series:
        raise BayesmortError(
            f"{spec.name} needs at least {spec.min_series} series to tell the common trend from their own, and the "
            f"data have {len(labels)}. Add a population or a sex, or use a model of one series."
        )
    usable = grid.mask & ~np.isin(grid.years, spec.shocks)
    years = usable.any(axis=2).sum(axis=-1).ravel()
    ages = usable.any(axis=3).sum(axis=-1).ravel()
    fewest_ages = 1 + sum(term.age.shape not in ("constant", "splines") for term in spec.periods)
    fewest_ages = min(fewest_ages, 3) + len(spec.cohorts)
    for label, year_count, age_count, deaths in zip(
        labels, years, ages, grid.deaths.sum(axis=(2, 3)).flat, strict=True
    ):
        if year_count < fewest_years:
            raise BayesmortError(
                f"{label} has too few years with data: {year_count}, apart from shocks and excluded years, where a "
                f"trend and its uncertainty need at least {fewest_years}. Select more years, or leave the series out."
            )
        if age_count < fewest_ages:
            raise BayesmortError(
                f"{label} has too few ages with data: {age_count}, where {spec.name} needs at least {fewest_ages}."
            )
        if deaths == 0:
            raise BayesmortError(f"{label} has no deaths at all, so its rates cannot be estimated. Leave it out.")
    for common, specific in permutations(spec.periods, 2):
        alike = common.age.shape == specific.age.shape and common.age.shape not in ("", "splines")
        if alike and covers(specific.by, common.by) and grid.sizes(common.by) == grid.sizes(specific.by):
            missing = " and ".join(dim for dim in specific.by if dim not in common.by)
            raise BayesmortError(
                f"{spec.name} shares [terms.{common.name}] over {missing}, but the data have only one, so it cannot be "
                f"told from [terms.{specific.name}]. Give both sexes or more populations, or use another model."
            )

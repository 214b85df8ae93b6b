"""Refuse data that a structure would misread, and say why."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.demography.periods import middle
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec, Term
from bayesmort.modelling.terms.struck import PANDEMIC_YEARS

FEWEST_YEARS, _WIDEST_COHORT_GROUP = 4, 10
_WITHOUT_PANDEMIC = (
    " The pandemic's years count as shocks: sample the model frontier, which needs none before them, or keep them in "
    "the trend with pandemic=False."
)


def check_suitable(spec: Spec, grid: Grid, source: str) -> None:
    """`source` names the files that the data came from."""
    try:
        _check_periods(spec, grid)
        _check_series(spec, grid)
        _check_ages(spec, grid)
        _check_lives(spec, grid)
    except BayesmortError as error:
        raise BayesmortError(f"{source}: {error}" if source else str(error)) from None


def check_point_fit(spec: Spec, years: np.ndarray) -> None:
    if weighted := [year for year, _ in spec.year_weights if year in years]:
        raise BayesmortError(
            "A weight between 0 and 1 splits a year between the trend and what passes, which takes a posterior. Use "
            f"method='laplace' or 'nuts', or in its place give shocks={weighted}."
        )


def _check_periods(spec: Spec, grid: Grid) -> None:
    named = {*spec.shocks, *spec.exclude_years, *(year for year, _ in spec.year_weights)}
    for first, last in grid.periods:
        inside, label = named & set(range(first, last + 1)), middle(first, last)
        if inside and label not in inside:
            raise BayesmortError(
                f"The year {min(inside)} lies in the period {first}-{last}, which can only be treated as a whole. "
                f"Name it by its middle year, {label}."
            )


def _check_lives(spec: Spec, grid: Grid) -> None:
    if found := spec.family._impossible(grid.deaths, grid.exposure):
        (population, sex, age, year), why = found
        raise BayesmortError(
            f"{grid.populations[population]} {grid.sexes[sex]}, age {grid.ages[age]} in {grid.years[year]} has {why}"
        )


def unsupported_terms(spec: Spec, widths: np.ndarray) -> list[Term]:
    """The optional terms that these ages cannot carry: a cohort needs several single ages."""
    single = (widths[np.isfinite(widths)] == 1).all() and len(widths) >= 3
    return [term for term in spec.terms_of("cohort") if term.optional and not single]


def _check_series(spec: Spec, grid: Grid) -> None:
    labels = grid.series_labels()
    if len(labels) < spec.min_series:
        raise BayesmortError(
            f"{spec.name} needs at least {spec.min_series} series to tell the common trend from their own, and the "
            f"data have {len(labels)}. Add a population or a sex, or use a model of one series."
        )
    if spec.clusters and spec.clusters > len(labels):
        raise BayesmortError(
            f"{len(labels)} series cannot form {spec.clusters} clusters. Ask for {len(labels)} at most."
        )
    usable = grid.mask & ~np.isin(grid.years, spec.shocks)
    if "pandemic" in spec.by_default and spec.pandemic and any(term.age.free for term in spec.terms_of("period")):
        # An age pattern learnt from those years would be the pandemic's.
        usable = usable & ~np.isin(grid.years, range(spec.pandemic, spec.pandemic + PANDEMIC_YEARS))
    years = usable.any(axis=2).sum(axis=-1).ravel()
    ages = usable.any(axis=3).sum(axis=-1).ravel()
    fewest_ages = 1 + sum(term.age.shape not in ("constant", "splines") for term in spec.terms_of("period"))
    fewest_ages = min(fewest_ages, 3) + len(spec.terms_of("cohort"))
    for label, year_count, age_count, deaths in zip(
        labels, years, ages, grid.deaths.sum(axis=(2, 3)).flat, strict=True
    ):
        if year_count < FEWEST_YEARS:
            kept = _WITHOUT_PANDEMIC * ("pandemic" in spec.by_default)
            raise BayesmortError(
                f"{label} has too few years with data: {year_count}, apart from shocks and excluded years, where a "
                f"trend and its uncertainty need at least {FEWEST_YEARS}. Select more years, or leave the series out."
                + kept
            )
        if age_count < fewest_ages:
            raise BayesmortError(
                f"{label} has too few ages with data: {age_count}, where {spec.name} needs at least {fewest_ages}."
            )
        if deaths == 0:
            raise BayesmortError(f"{label} has no deaths at all, so its rates cannot be estimated. Leave it out.")
    for common in spec.terms_of("period"):
        for specific in spec.terms_of("period"):
            alike = common.age.shape and common.age.shape == specific.age.shape and len(common.by) < len(specific.by)
            if alike and common.age.shape != "splines" and grid.sizes(common.by) == grid.sizes(specific.by):
                missing = " and ".join(dim for dim in specific.by if dim not in common.by)
                raise BayesmortError(
                    f"{spec.name} shares [terms.{common.name}] over {missing}, but the data have only one, so it "
                    f"cannot be told from [terms.{specific.name}]. Give both sexes or more populations, or use another "
                    "model."
                )


def _check_ages(spec: Spec, grid: Grid) -> None:
    widest = int(grid.widths[np.isfinite(grid.widths)].max(initial=1))
    if spec.terms_of("cohort") and widest > _WIDEST_COHORT_GROUP:
        raise BayesmortError(
            f"{spec.name} has a cohort term, and a group of {widest} ages blurs too many birth cohorts. Use groups of "
            f"at most {_WIDEST_COHORT_GROUP}, or a model with no cohort term."
        )
    has_cohort = any(term.age.shape != "fading" for term in spec.terms_of("cohort"))
    uses_exact_age = has_cohort or any(
        term.age.shape not in ("", "constant", "splines", "fading") for term in spec.terms
    )
    if uses_exact_age and np.isinf(grid.widths[-1]):
        needs = "one birth cohort" if has_cohort else "a known age"
        raise BayesmortError(
            f"{spec.name} needs {needs} in each cell, but the top age, {grid.ages[-1]}+, is an open group. "
            f"Leave it out with data.sel(age=slice(None, {grid.ages[-1] - 1}))."
        )

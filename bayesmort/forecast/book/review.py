"""A book's deaths beside those that the nation and the fitted ratio expect, and what looks wrong in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bayesmort._dimensions import runs
from bayesmort.data.pooling import FEWEST_PEOPLE, dead_people
from bayesmort.data.population_groups import label_text
from bayesmort.data.tabulating import AgeBands, By, as_plain, checked_by, labelled_cells
from bayesmort.demography.arguments import interval_probabilities
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import CELL_DIMS
from bayesmort.forecast.book.estimate import METHOD, BookEstimate
from bayesmort.inference.sampler.diagnostics import Diagnostics

_FEW_DEATHS, _PLAUSIBLE_RATIO, _MOST_INFLATION = 30, 5, 10
_FEWEST_EFFECTIVE = 30


def actual_and_expected(
    estimate: BookEstimate, by: By, level: float, bands: AgeBands = None, mean_ages: bool = False, empty: bool = False
) -> pd.DataFrame:
    """`mean_ages` are those of each band's expected deaths, for a plot. `empty` keeps the rows with no exposure."""
    (low, _, high), found, data = interval_probabilities(level), estimate.approximation, estimate.match.data
    by, cells = checked_by(by, data, bands), labelled_cells(data, bands)
    # Data by amounts were fitted as effective counts, and are shown as given.
    unit = np.nan_to_num(data.exposure.values / estimate.observed.exposure)
    counts = {"actual": estimate.observed.deaths, "expected": estimate.expected, "fitted": found.fisher}
    counts["variance"] = unit * found.fisher / found.weights
    cells = cells.assign(**{name: np.ravel(unit * own) for name, own in counts.items()})
    weights = cells["expected"] + 1e-12
    if mean_ages:
        ages, band = np.broadcast_to(found.layer.ages[:, None], unit.shape).ravel(), cells["age"]
        cells["age"] = (ages * weights).groupby(band).transform("sum") / weights.groupby(band).transform("sum")
    groups = cells.groupby(by or np.zeros(len(cells)), sort=bool(set(by) - set(CELL_DIMS)), observed=True)
    totals = groups[list(counts)].sum().reset_index(drop=not by)
    inflation = totals.pop("variance") / totals.pop("fitted")
    totals["ratio"] = totals["actual"] / totals["expected"]
    for name, probability in (("lower", low), ("upper", high)):
        totals[name] = gammaincinv(totals["actual"] / inflation + 0.5, probability) * inflation / totals["expected"]
    totals.loc[totals["actual"] == 0, "lower"] = 0.0
    fitted = _fitted(estimate, groups.ngroup(), weights)
    totals[["fitted", "fitted_lower", "fitted_upper"]] = np.quantile(fitted, [0.5, low, high], axis=1).T
    return as_plain(totals[(totals["expected"] > 0) | empty].reset_index(drop=True), data)


def points(estimate: BookEstimate, along: str, level: float, width: int) -> pd.DataFrame:
    """Each group's by age or year, for a plot. Ages are in bands of about this `width` that split no group of ages."""
    ages = estimate.match.data.mask["age"].to_series()
    bands = ages.groupby(ages // width).min().tolist() if along == "age" and width > 1 else None
    return actual_and_expected(estimate, ["population", "sex", along], level, bands, mean_ages=bool(bands))


def _fitted(estimate: BookEstimate, rows: pd.Series, weights: pd.Series) -> np.ndarray:
    """(row, draw): the ratio in each row of a table, given every cell's row and weight."""
    row, share = (
        own.to_numpy().reshape(*estimate.match.data.mask.shape[:2], -1)
        for own in (rows, weights / weights.groupby(rows).transform("sum"))
    )
    draws = np.zeros((row.max() + 1, np.prod(estimate.sizes)))
    for group in estimate.match.series:
        mine = np.unique(row[group])
        draws[mine] += ((row[group] == mine[:, None]) * share[group]) @ estimate.ratio(group).T
    return draws


def one_way(estimate: BookEstimate, factor: str, reference: object) -> pd.Series:
    """Each label's actual over expected, over the `reference` label's or else the book's. Too few deaths give NaN."""
    data = estimate.match.data
    table = actual_and_expected(estimate, factor, 0.5, empty=True).set_index(factor)
    table["people"] = pd.Series(np.nansum(dead_people(data), axis=(1, 2, 3))).groupby(data.groups[factor].values).sum()
    base = table.sum() if reference is None else table.loc[label_text(reference)]
    if base["people"] < FEWEST_PEOPLE:
        return table["actual"] * np.nan
    ratios = table["actual"] / table["expected"] * base["expected"] / base["actual"]
    return ratios.where(table["people"] >= FEWEST_PEOPLE)


def diagnosed(estimate: BookEstimate, left_out: Sequence[str], odd: Mapping[int, str], advice: str) -> BookEstimate:
    """Its sentences are saved and printed, so none may count a few people or their amounts."""
    found = estimate.approximation
    overdispersion = float(np.sum(found.fisher / found.weights) / found.fisher.sum())
    problems = (*_faults(estimate), *(f"{finding} {advice}" for finding in odd.values()))
    notes = (*left_out, *_notes(estimate, overdispersion))
    verdict = Diagnostics(METHOD, problems, min_ess=found.effective_size, overdispersion=overdispersion, notes=notes)
    return replace(estimate, diagnostics=verdict)


def _faults(estimate: BookEstimate) -> Iterator[str]:
    yield from (found := estimate.approximation).faults("the book's ratio", _FEWEST_EFFECTIVE)
    low, high = gammaincinv(estimate.observed.deaths.sum() + 0.5, [0.001, 0.999]) / estimate.expected.sum()
    if low > _PLAUSIBLE_RATIO or high < 1 / _PLAUSIBLE_RATIO:
        yield (
            f"The book's deaths are {'over ' if low > 1 else 'under 1/'}{_PLAUSIBLE_RATIO} times those that the "
            "nation's rates give. Check that its exposure is in person-years, and that its deaths are all there."
        )
    if found.inflation > _MOST_INFLATION:
        yield (
            f"The book's deaths vary {found.inflation:,.0f} times as much as counts of lives do, and "
            "only the average of that is allowed for. If they are amounts, read the records with bm.read_records."
        )


def _notes(estimate: BookEstimate, overdispersion: float) -> Iterator[str]:
    match = estimate.match
    groups = np.array([f"{population} {sex}" for population in match.populations for sex in match.sexes])
    deaths, people = (
        np.nansum(own, axis=(2, 3)).ravel() for own in (estimate.observed.deaths, dead_people(match.data))
    )
    if deaths.sum() < _FEW_DEATHS:
        yield f"With the weight of under {_FEW_DEATHS} deaths, the ratio rests largely on its prior."
    elif none := groups[deaths == 0].tolist():
        yield f"There are no deaths in {listed(none)}, so the ratio there rests on the other groups."
    if thin := groups[people < FEWEST_PEOPLE].tolist():
        yield (
            f"The experience of {listed(thin)} has under {FEWEST_PEOPLE} deaths, so it is fitted but is in no total "
            "that is displayed, saved or reported."
        )
    if estimate.shocks and estimate.means["shock"]:
        years = runs(np.array(list(estimate.shocks)))
        yield f"In {years} the book may have more or less excess than the nation, and that passes."
    if overdispersion > 1:
        yield f"The deaths vary {overdispersion:.2f} times as much as Poisson's, which the intervals allow for."
    if match.is_closed:
        yield f"Above age {match.grid.closed_end - 1} the book is set against the closure of the nation's table."
    if match.later_years.size:
        yield f"In {runs(match.later_years)} the book is set against the nation's forecast, not its deaths."
    if any(own != national for own, national in match.sexes.items()):
        yield "Each sex is set against the nation's total, so its ratio includes the gap between the sexes."

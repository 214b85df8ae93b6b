"""A book's deaths beside those that the nation and the fitted ratio expect, and what looks wrong in them."""

from collections.abc import Iterator, Sequence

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
from bayesmort.forecast.book.estimate import BookEstimate
from bayesmort.inference.ratios.posterior import Approximation
from bayesmort.inference.sampler.diagnostics import Diagnostics

METHOD = "importance sampling"
_FEW_DEATHS, _PLAUSIBLE_RATIO, _MOST_INFLATION = 30, 5, 10
_FEWEST_EFFECTIVE = 30


def cells(estimate: BookEstimate, age_band: AgeBands = None) -> pd.DataFrame:
    """Each cell's labels, its actual, expected and fitted deaths, and their variance; zeros where it is masked."""
    found = estimate.approximation
    table = labelled_cells(estimate.match.data, age_band)
    table["actual"], table["expected"] = estimate.observed.deaths.ravel(), estimate.expected.ravel()
    return table.assign(fitted=found.fisher.ravel(), variance=(found.fisher / found.weights).ravel())


def actual_and_expected(
    estimate: BookEstimate, by: By, level: float, age_band: AgeBands = None, mean_ages: bool = False
) -> pd.DataFrame:
    """The table of `Book.actual_over_expected`. `mean_ages` are those of each band's expected deaths, for a plot."""
    probabilities = interval_probabilities(level)
    by, table, match = checked_by(by, estimate.match.data, age_band), cells(estimate, age_band), estimate.match
    # Data by amounts were fitted as effective counts, and are shown as given.
    unit = np.nan_to_num(estimate.match.data.exposure.values.ravel() / estimate.observed.exposure.ravel())
    table[["actual", "expected", "fitted", "variance"]] *= unit[:, None] ** [1, 1, 1, 2]
    if mean_ages:
        ages = np.broadcast_to(match.own_ages[:, None], estimate.match.data.mask.shape).ravel()
        weights, band = table["expected"] + 1e-12, table["age"]
        table["age"] = (ages * weights).groupby(band).transform("sum") / weights.groupby(band).transform("sum")
    groups = table.groupby(by or np.zeros(len(table)), sort=bool(set(by) - set(CELL_DIMS)), observed=True)
    totals = groups[["actual", "expected", "fitted", "variance"]].sum().reset_index(drop=not by)
    seen = totals["expected"] > 0
    fitted = _fitted(estimate, groups.ngroup(), table["expected"], level)
    totals = totals[seen].reset_index(drop=True)
    inflation = totals.pop("variance") / totals.pop("fitted")
    totals["ratio"] = totals["actual"] / totals["expected"]
    for name, probability in (("lower", probabilities[0]), ("upper", probabilities[2])):
        totals[name] = gammaincinv(totals["actual"] / inflation + 0.5, probability) * inflation / totals["expected"]
    totals.loc[totals["actual"] == 0, "lower"] = 0.0
    totals[["fitted", "fitted_lower", "fitted_upper"]] = fitted[seen.to_numpy()]
    return as_plain(totals, match.data)


def points(estimate: BookEstimate, along: str, level: float, width: int) -> pd.DataFrame:
    """Each group's by age or year, for a plot. Ages are in bands of about this `width` that split no group of ages."""
    ages = estimate.match.data.mask["age"].to_series()
    bands = ages.groupby(ages // width).min().tolist() if along == "age" and width > 1 else None
    return actual_and_expected(estimate, ["population", "sex", along], level, bands, mean_ages=bool(bands))


def fitted_ratios(estimate: BookEstimate, level: float, by: list[str]) -> pd.DataFrame:
    """Each group's ratio over the experience. One with no exposure weighs all its cells alike."""
    table = cells(estimate)
    fitted = _fitted(estimate, table.groupby(by, sort=False).ngroup(), table["expected"], level)
    return pd.DataFrame(fitted, pd.MultiIndex.from_frame(table[by].drop_duplicates()), ["median", "lower", "upper"])


def _fitted(estimate: BookEstimate, rows: pd.Series, weights: pd.Series, level: float) -> np.ndarray:
    """The median and bounds of the ratio in each row of a table, given every cell's row and weight."""
    weights = weights + 1e-12
    row, share = (
        own.to_numpy().reshape(*estimate.match.data.mask.shape[:2], -1)
        for own in (rows, weights / weights.groupby(rows).transform("sum"))
    )
    draws = np.zeros((row.max() + 1, np.prod(estimate.sizes)))
    for group in estimate.match.series:
        mine = np.unique(row[group])
        draws[mine] += ((row[group] == mine[:, None]) * share[group]) @ estimate.ratio_by_cell(group).T
    return np.quantile(draws, interval_probabilities(level), axis=1).T[:, [1, 0, 2]]


def one_way(estimate: BookEstimate, factor: str, reference: object) -> pd.Series:
    """Each label's actual over expected, over the `reference` label's or else the book's. Too few deaths give NaN."""
    data = estimate.match.data
    sums = {"actual": estimate.observed.deaths, "expected": estimate.expected, "people": dead_people(data)}
    table = pd.DataFrame({name: np.nansum(own, axis=(1, 2, 3)) for name, own in sums.items()})
    table = table.groupby(data.groups[factor].values).sum()
    base = table.sum() if reference is None else table.loc[label_text(reference)]
    if base["people"] < FEWEST_PEOPLE:
        return table["actual"] * np.nan
    ratios = table["actual"] / table["expected"] * base["expected"] / base["actual"]
    return ratios.where(table["people"] >= FEWEST_PEOPLE)


def diagnose(estimate: BookEstimate, odd_years: Sequence[str]) -> Diagnostics:
    """Its sentences are saved and printed, so none may count a few people or their amounts."""
    found, table = estimate.approximation, cells(estimate)
    overdispersion = float(table["variance"].sum() / table["fitted"].sum())
    return Diagnostics(
        METHOD,
        (*_faults(found, table), *odd_years),
        min_ess=found.effective_size,
        overdispersion=overdispersion,
        notes=tuple(_notes(estimate, overdispersion)),
    )


def _faults(found: Approximation, table: pd.DataFrame) -> Iterator[str]:
    if not found.settled:
        yield "The search for the book's ratio did not settle. Look at experience.suspects()."
    if found.effective_size < _FEWEST_EFFECTIVE:
        yield (
            f"The book's scales have an effective sample size of {found.effective_size:.0f}, so its intervals are "
            "rough. Try another seed, or fewer groups."
        )
    low, high = gammaincinv(table["actual"].sum() + 0.5, [0.001, 0.999]) / table["expected"].sum()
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


def _notes(estimate: BookEstimate, overdispersion: float) -> list[str]:
    match, notes = estimate.match, list(estimate.match.left_out)
    groups = np.array([f"{population} {sex}" for population in match.populations for sex in match.sexes])
    deaths, people = (
        np.nansum(own, axis=(2, 3)).ravel() for own in (estimate.observed.deaths, dead_people(match.data))
    )
    if deaths.sum() < _FEW_DEATHS:
        notes.append(f"With the weight of under {_FEW_DEATHS} deaths, the ratio rests largely on its prior.")
    elif none := groups[deaths == 0].tolist():
        notes.append(f"There are no deaths in {listed(none)}, so the ratio there rests on the other groups.")
    if thin := groups[people < FEWEST_PEOPLE].tolist():
        notes.append(
            f"The experience of {listed(thin)} has under {FEWEST_PEOPLE} deaths, so it is fitted but is in no total "
            "that is displayed, saved or reported."
        )
    if estimate.shocks and estimate.means["shock"]:
        years = runs(np.array(list(estimate.shocks)))
        notes.append(f"In {years} the book may have more or less excess than the nation, and that passes.")
    if overdispersion > 1:
        notes.append(f"The deaths vary {overdispersion:.2f} times as much as Poisson's, which the intervals allow for.")
    if match.is_closed:
        notes.append(
            f"Above age {match.grid.closed_end - 1} the book is set against the closure of the nation's table."
        )
    if match.later_years.size:
        notes.append(f"In {runs(match.later_years)} the book is set against the nation's forecast, not its deaths.")
    if any(own != national for own, national in match.sexes.items()):
        notes.append("Each sex is set against the nation's total, so its ratio includes the gap between the sexes.")
    return notes

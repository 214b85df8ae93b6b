"""A book's deaths beside those that the nation and the fitted ratio expect, and what looks wrong in them."""

from collections.abc import Sequence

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
    rows, expected = (
        column.to_numpy().reshape(*match.data.mask.shape[:2], -1) for column in (groups.ngroup(), table.expected)
    )
    draws = np.zeros((len(totals), np.prod(estimate.sizes)))
    for group in match.series:
        mine = np.unique(rows[group])
        draws[mine] += ((rows[group] == mine[:, None]) * expected[group]) @ estimate.ratio_by_cell(group).T
    seen = (totals["expected"] > 0).to_numpy()
    totals, draws = totals[seen].reset_index(drop=True), draws[seen]
    inflation = totals.pop("variance") / totals.pop("fitted")
    totals["ratio"] = totals["actual"] / totals["expected"]
    for name, probability in (("lower", probabilities[0]), ("upper", probabilities[2])):
        totals[name] = gammaincinv(totals["actual"] / inflation + 0.5, probability) * inflation / totals["expected"]
    totals.loc[totals["actual"] == 0, "lower"] = 0.0
    low, median, high = np.quantile(draws, probabilities, axis=1) / totals["expected"].to_numpy()
    return as_plain(totals.assign(fitted=median, fitted_lower=low, fitted_upper=high), match.data)


def points(estimate: BookEstimate, along: str, level: float, width: int) -> pd.DataFrame:
    """Each group's by age or year, for a plot. Ages are in bands of about this `width` that split no group of ages."""
    ages = estimate.match.data.mask["age"].to_series()
    bands = ages.groupby(ages // width).min().tolist() if along == "age" and width > 1 else None
    return actual_and_expected(estimate, ["population", "sex", along], level, bands, mean_ages=bool(bands))


def fitted_ratios(estimate: BookEstimate, level: float, by: Sequence[str] = CELL_DIMS[:2]) -> pd.DataFrame:
    """Each group's `fitted` ratio over the experience, with its bounds. One with no exposure weighs all cells alike."""
    match, weights = estimate.match, estimate.expected + 1e-12
    groups = pd.MultiIndex.from_product([match.populations, match.sexes], names=CELL_DIMS[:2])
    fitted = pd.DataFrame([estimate.ratio_by_cell(group) @ weights[group].ravel() for group in match.series], groups)
    expected = pd.Series(weights.sum(axis=(2, 3)).ravel(), groups)
    fitted, expected = (own.groupby(level=list(by), sort=False).sum() for own in (fitted, expected))
    bounds = np.quantile(fitted, interval_probabilities(level), axis=1) / expected.to_numpy()
    rows = pd.MultiIndex.from_frame(expected.index.to_frame())
    return pd.DataFrame(bounds.T, rows, ["fitted_lower", "fitted", "fitted_upper"])


def one_way(estimate: BookEstimate, factor: str, reference: object) -> pd.Series:
    """Each label's actual over expected, over the `reference` label's or else the book's. Too few deaths give NaN."""
    data = estimate.match.data
    sums = {"actual": estimate.observed.deaths, "expected": estimate.expected, "people": dead_people(data)}
    table = pd.DataFrame({name: np.nansum(own, axis=(1, 2, 3)) for name, own in sums.items()})
    table = table.groupby(data.groups[factor].values).sum()
    base = table.sum() if reference is None else table.loc[label_text(reference)]
    if base["people"] < FEWEST_PEOPLE:
        return table["actual"] * np.nan
    return (table["actual"] / table["expected"] * base["expected"] / base["actual"]).where(
        table["people"] >= FEWEST_PEOPLE
    )


def diagnose(estimate: BookEstimate, odd_years: Sequence[str]) -> Diagnostics:
    """Its sentences are saved and printed, so none may count a few people or their amounts."""
    found, table = estimate.approximation, cells(estimate)
    overdispersion = float(table["variance"].sum() / table["fitted"].sum())
    return Diagnostics(
        METHOD,
        (*_faults_of_estimation(estimate), *_faults_of_data(estimate, table), *odd_years),
        min_ess=found.effective_size,
        overdispersion=overdispersion,
        notes=tuple(_notes(estimate, table, overdispersion)),
    )


def _faults_of_estimation(estimate: BookEstimate) -> list[str]:
    found, faults = estimate.approximation, []
    if not found.settled:
        faults.append("The search for the book's ratio did not settle. Look at experience.suspects().")
    if found.effective_size < _FEWEST_EFFECTIVE:
        faults.append(
            f"The book's scales have an effective sample size of {found.effective_size:.0f}, so its intervals are "
            "rough. Try another seed, or fewer groups."
        )
    return faults


def _faults_of_data(estimate: BookEstimate, table: pd.DataFrame) -> list[str]:
    faults, actual, expected = [], table["actual"].sum(), table["expected"].sum()
    low, high = gammaincinv(actual + 0.5, [0.001, 0.999]) / expected
    if low > _PLAUSIBLE_RATIO or high < 1 / _PLAUSIBLE_RATIO:
        faults.append(
            f"The book's deaths are {'over ' if low > 1 else 'under 1/'}{_PLAUSIBLE_RATIO} times those that the "
            "nation's rates give. Check that its exposure is in person-years, and that its deaths are all there."
        )
    if estimate.approximation.inflation > _MOST_INFLATION:
        faults.append(
            f"The book's deaths vary {estimate.approximation.inflation:,.0f} times as much as counts of lives do, and "
            "only the average of that is allowed for. If they are amounts, read the records with bm.read_records."
        )
    return faults


def _notes(estimate: BookEstimate, table: pd.DataFrame, overdispersion: float) -> list[str]:
    match, notes = estimate.match, list(estimate.match.left_out)
    deaths = table.groupby(["population", "sex"], sort=False)["actual"].sum()
    if deaths.sum() < _FEW_DEATHS:
        notes.append(f"With the weight of under {_FEW_DEATHS} deaths, the ratio rests largely on its prior.")
    elif none := [" ".join(group) for group in deaths.index[deaths == 0]]:
        notes.append(f"There are no deaths in {listed(none)}, so the ratio there rests on the other groups.")
    if thin := [
        " ".join(group)
        for group in deaths.index[np.nansum(dead_people(match.data), axis=(2, 3)).ravel() < FEWEST_PEOPLE]
    ]:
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

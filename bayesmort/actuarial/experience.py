"""A scheme's deaths set against those that a forecast's rates, or a table's, expect."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array
from scipy.special import gammaincinv

from bayesmort._errors import BayesmortError, unknown
from bayesmort.data.panel import MortalityData
from bayesmort.data.reading import read
from bayesmort.data.records.reading import require_dates
from bayesmort.data.tabulating import AgeBands, By, as_plain, checked_by, labelled_cells, weight_of
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import interval_probabilities
from bayesmort.demography.old_age import NO_IMPROVEMENT_AGE
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.base_tables import Percent, ScaledTable, TableFile
from bayesmort.forecast.blocks import DIMS, SERIES_DIMS, computed
from bayesmort.forecast.exposure import require_same_groups
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, age_grid, rates_in


def checked_experience(experience: object) -> MortalityData:
    data = experience if isinstance(experience, MortalityData) else read(experience)
    data.require_counts("actual_over_expected")
    if not data.mask.any():
        raise BayesmortError("The experience has no cell with both deaths and exposure.")
    return data


def forecast_rates(projection: Projection, experience: MortalityData) -> xr.DataArray:
    """Lazy rates in the experience's years. Above the fitted ages they are those of the life table's closure."""
    require_dates(experience)
    grid, used = age_grid(projection), experience.mask.any(SERIES_DIMS)
    years = used["year"].values[used.any("age").values]
    rates = rates_in(projection, years)
    if not grid.is_open and used["age"].values[used.any("year").values][-1] >= grid.closed_end:
        plan = ProjectedClosure(projection, None)
        grid, rates = plan.grid, plan.closed(rates)
    if grid.is_open and grid.closed_end >= NO_IMPROVEMENT_AGE:
        # The last rate of a closed table serves every later age.
        grid, ages = grid[: grid.n_closed], used["age"].values
        rates = rates.reindex(age=np.union1d(rates["age"], ages[ages > grid.closed_end]), method="ffill")
    require_same_groups("experience", experience, grid)
    return rates


def table_rates(table: TableFile, experience: MortalityData, percent: Percent) -> xr.DataArray:
    """A table's q as one draw of central rates, the same in every year."""
    cells, years = experience.mask, experience.mask["year"].values
    reference = xr.ones_like(cells.isel(year=0, drop=True), float)
    q = ScaledTable(table, reference, int(np.median(years)), percent).q
    for sex in q["sex"].values.tolist():
        own = q.sel(sex=sex).values.T
        own[:] = tables.rates_from_probabilities(own, int(q["age"][0]), sex)
    rates = q.expand_dims(chain=[0], draw=[0], year=years).transpose(*DIMS)
    ages = q["age"].values
    require_same_groups("experience", experience, AgeGrid.of(xr.DataArray(np.ones(ages.size), [("age", ages)])))
    return rates


def actual_over_expected(
    rates: xr.DataArray, experience: MortalityData, by: By, age_band: AgeBands, level: float, seed: int
) -> pd.DataFrame:
    """The table of `bm.actual_over_expected`. With "weight" in `by`, data by amounts are shown by lives too."""
    by = checked_by(by, experience, age_band, "weight")
    both = "weight" in by and experience.by_amounts and experience.has_lives
    cells = pd.concat([_cells(own, age_band) for own in [experience.by_lives()] * both + [experience]])
    if (outside := np.setdiff1d(cells["first_age"], rates["age"])).size:
        ages = rates["age"].values
        raise BayesmortError(
            f"The experience has the ages {listed(outside.tolist())}, for which there are no rates. "
            f"Select the others with experience.sel(age=slice({ages[0]}, {ages[-1]}))."
        )
    groups = cells.groupby(by or np.zeros(len(cells)), observed=True)
    table = groups["deaths"].sum().to_frame("actual").reset_index(drop=not by)
    expected, variance = _expected(rates, cells.assign(row=groups.ngroup().to_numpy()), len(table))

    # Given a draw, the ratio's posterior under Jeffreys' prior is Gamma(actual + 1/2) / expected. Evenly spaced
    # quantiles of the gamma, paired with the draws at random, leave almost no Monte Carlo error from it.
    count, (low, _, high) = max(expected.shape[1], 2000), interval_probabilities(level)
    shuffled = np.random.default_rng(seed).permutation((np.arange(count) + 0.5) / count)
    bounds = [
        np.quantile(size * gammaincinv(actual / size + 0.5, shuffled) / np.resize(draws, count), [low, high])
        for actual, draws, size in zip(table["actual"], expected, variance / expected.mean(axis=1), strict=True)
    ]
    table["expected"] = expected.mean(axis=1)
    table["ratio"] = table["actual"] / table["expected"]
    table[["lower", "upper"]] = np.array(bounds)
    table.loc[table["actual"] == 0, "lower"] = 0.0
    return as_plain(table, None if "weight" in by else experience)


def _cells(data: MortalityData, age_band: AgeBands) -> pd.DataFrame:
    # By amounts, one death counts for this much in each cell, which sets the chance in their sum. By lives it is 1.
    sizes = (data.exposure / data.effective_counts().exposure).values.ravel()
    counts = {name: getattr(data, name).values.ravel() for name in ("deaths", "exposure")}
    first_ages = np.broadcast_to(data.mask["age"].values[:, None], data.mask.shape).ravel()
    weight = pd.Categorical([weight_of(data)] * sizes.size, ["lives", "amounts"])
    return (
        labelled_cells(data, age_band).assign(**counts, per_death=sizes, first_age=first_ages, weight=weight).dropna()
    )


def _expected(rates: xr.DataArray, cells: pd.DataFrame, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The deaths (row, draw) that are expected of the cells in each `row`, and their variance by chance."""
    names, ours = cells["population"].astype(str), rates["population"].values.tolist()
    # A scheme and its groups go by their own names, so all meet the one population that there is.
    if len(ours) == 1 and not (names == ours[0]).any():
        names = np.full(len(cells), ours[0])
    expected, variance = np.zeros((rows, rates.sizes["chain"] * rates.sizes["draw"])), np.zeros(rows)
    for labels, own in cells.assign(population=np.asarray(names)).groupby(list(SERIES_DIMS), observed=True):
        for dim, label in zip(SERIES_DIMS, labels, strict=True):
            if label not in rates[dim].values:
                raise BayesmortError(
                    f"The forecast does not cover the experience. {unknown(dim, label, rates[dim].values)}"
                )
        series = computed(rates.sel(dict(zip(SERIES_DIMS, labels, strict=True))))
        draws = series.values.reshape(expected.shape[1], -1).T
        age, year = series.indexes["age"].get_indexer(own["first_age"]), series.indexes["year"].get_indexer(own["year"])
        row, cell = own["row"].to_numpy(), age * series.sizes["year"] + year
        expected += csr_array((own["exposure"].to_numpy(), (row, cell)), (rows, len(draws))) @ draws
        variance += np.bincount(row, draws.mean(axis=1)[cell] * own["exposure"] * own["per_death"], rows)
    return expected, variance

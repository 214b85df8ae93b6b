"""A scheme's deaths set against those that the rates expect."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaincinv

from bayesmort._errors import BayesmortError, unknown
from bayesmort.data.amounts import as_counts
from bayesmort.data.panel import MortalityData
from bayesmort.data.reading import read
from bayesmort.data.records.reading import require_dates
from bayesmort.demography.arguments import among, as_list, interval_probabilities
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import CELL_DIMS, SERIES_DIMS, computed
from bayesmort.forecast.exposure import require_same_groups
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid, rates_in


def actual_over_expected(
    projection: Projection, experience: object, by: str | Sequence[str] | None, level: float, seed: int
) -> pd.DataFrame:
    """The table of `Forecast.actual_over_expected`."""
    low, _, high = interval_probabilities(level)
    by = [] if by is None or not as_list(by) else among("dimension", by, CELL_DIMS)
    if not isinstance(experience, MortalityData):
        experience = read(experience)
    require_dates(experience)
    experience.require_counts("actual_over_expected")
    # Sums of money would pass for so many deaths, and give intervals that are far too narrow.
    experience, exact = as_counts(experience), experience
    require_same_groups("experience", experience, age_grid(projection))
    # By amounts, one death counts for this many in each cell. By lives it is 1.
    sizes = experience.exposure / exact.effective_counts().exposure
    cells = experience.to_frame().assign(per_death=sizes.values.ravel()).dropna()
    if cells.empty:
        raise BayesmortError("The experience has no cell with both deaths and exposure.")
    rates = rates_in(projection, np.unique(cells["year"]))
    if (outside := np.setdiff1d(cells["age"], rates["age"])).size:
        ages = rates["age"].values
        raise BayesmortError(
            f"The experience has the ages {listed(outside.tolist())}, for which there are no rates. "
            f"Select the others with experience.sel(age=slice({ages[0]}, {ages[-1]}))."
        )

    groups = cells.groupby(by or np.zeros(len(cells)))
    table = groups["deaths"].sum().rename("actual").reset_index(drop=not by)
    table = table if by else table.to_frame()
    cells["group"] = groups.ngroup()
    expected = np.zeros((len(table), rates.sizes["chain"] * rates.sizes["draw"]))
    variance = np.zeros(len(table))
    for labels, own in cells.groupby(list(SERIES_DIMS)):
        series = computed(rates.sel(_matching_series(labels, rates, cells["population"].nunique() == 1)))
        draws = series.values.reshape(-1, *series.shape[2:])
        met = draws[:, series.indexes["age"].get_indexer(own["age"]), series.indexes["year"].get_indexer(own["year"])]
        np.add.at(expected, own["group"].to_numpy(), met.T * own["exposure"].to_numpy()[:, None])
        np.add.at(variance, own["group"].to_numpy(), met.mean(axis=0) * (own["exposure"] * own["per_death"]).to_numpy())

    # Given a draw, the ratio's posterior under Jeffreys' prior is Gamma(actual + 1/2) / expected. Evenly spaced
    # quantiles of the gamma, paired with the draws at random, leave almost no Monte Carlo error from it.
    count = max(expected.shape[1], 2000)
    shuffled = np.random.default_rng(seed).permutation((np.arange(count) + 0.5) / count)
    bounds = [
        np.quantile(size * gammaincinv(actual / size + 0.5, shuffled) / np.resize(draws, count), [low, high])
        for actual, draws, size in zip(table["actual"], expected, variance / expected.mean(axis=1), strict=True)
    ]
    table["expected"] = expected.mean(axis=1)
    table["ratio"] = table["actual"] / table["expected"]
    table[["lower", "upper"]] = np.array(bounds)
    table.loc[table["actual"] == 0, "lower"] = 0.0
    return table


def _matching_series(labels: tuple[str, str], rates: xr.DataArray, one_population: bool) -> dict[str, str]:
    """A scheme goes by its own name, so one population meets one population whatever they are called."""
    series = dict(zip(SERIES_DIMS, labels, strict=True))
    if one_population and rates.sizes["population"] == 1:
        series["population"] = rates["population"].item()
    for dim, label in series.items():
        if label not in rates[dim].values:
            raise BayesmortError(
                f"The forecast does not cover the experience. {unknown(dim, label, rates[dim].values)}"
            )
    return series

"""How well a fit describes deaths: LOO, the pointwise log-likelihood and the point measures."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import _progress
from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData, likelihood_counts
from bayesmort.demography.arguments import among
from bayesmort.forecast.blocks import CELL_DIMS, SERIES_DIMS, summarise
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import last_fitted_year
from bayesmort.inference.scores.point import point_measures
from bayesmort.modelling.families.noise import Noise

# What each `leave=` asks of a model.
QUESTIONS = {
    "cell": "Best fit by cell?",
    "year": "Best fit by year?",
    "cohort": "Best fit by cohort?",
    "future": "Best forecast?",
}
_VALUES_IN_MEMORY = 20_000_000
_VALUES_PER_BLOCK = 250_000


def require_posterior(estimate: Estimate, what: str) -> None:
    if not estimate.is_bayesian:
        raise BayesmortError(
            f"{what} needs a posterior, and method={estimate.record.method!r} gives one point. Fit with method='nuts' "
            "or 'laplace', or compare point fits by statistics(), measures() or leave='future'."
        )


def measures(
    projection: Projection, fitted: xr.DataArray, data: MortalityData, by: str | Sequence[str] | None
) -> pd.DataFrame:
    """The table of `Fit.measures`, from the rates in the fitted years or else the projection's."""
    named = [] if by is None else among("way to split the measures, by=", by, ("series", *CELL_DIMS))
    keys = list(dict.fromkeys(dim for one in named for dim in (SERIES_DIMS if one == "series" else [one]))) or ["all"]
    data.require_counts("A point measure of error", "Use fit.loo(), which scores their bounds.", or_rates=True)
    observed, last = data.rates, last_fitted_year(projection)
    horizon = int(observed["year"].max()) - last
    rates = projection.future_rates(horizon) if horizon > 0 else fitted
    if horizon > 0:
        observed = observed.sel(year=observed["year"] > last)
    rates = rates.sel({dim: among(f"{dim} for this fit:", observed[dim], rates[dim]) for dim in CELL_DIMS})
    regrouped = data.age_widths != projection.data.age_widths.sel(age=observed["age"])
    if regrouped.any():
        age = observed["age"].values[regrouped.values][0]
        raise BayesmortError(f"The age group {age} has another width than in the fit. Use the same age groups.")

    cells = xr.Dataset({"observed": observed, "predicted": summarise(rates, [0.5])[1].isel(quantile=0, drop=True)})
    frame = cells.to_dataframe(CELL_DIMS).reset_index().dropna(subset="observed")
    if frame.empty:
        raise BayesmortError("Every cell to be scored is masked. Give data with observed deaths in those years.")
    frame = frame.assign(all="all")
    scored = frame.groupby(keys, sort=False)["year"].agg(first_year="min", last_year="max", cells="size")
    table = scored.join(point_measures(frame, keys))
    # Masked cells can put an age or a year out of turn; series keep the data's order.
    return table.sort_index() if {"age", "year"} & set(keys) else table


def residuals(data: MortalityData, noise: Noise, rates: np.ndarray) -> xr.DataArray:
    """`Fit.residuals`."""
    data = likelihood_counts(data)
    (least, most), exposure = data.death_bounds, data.exposure.values

    def residual(deaths: np.ndarray) -> np.ndarray:
        return np.sign(deaths - exposure * rates) * np.sqrt(noise.unit_deviance(deaths, exposure, rates))

    return least.copy(data=noise.mean_between(residual, least.values, most.values, exposure, rates)).rename("residuals")


def log_likelihood_blocks(projection: Projection) -> Iterator[np.ndarray]:
    """Arrays (cell, draw) that run through the unmasked cells in order."""
    data, rates = likelihood_counts(projection.data), projection.fitted_rates()
    cells, mask = [own.values for own in (*data.death_bounds, data.exposure)], data.mask.values
    noise = noise_by_series(projection.noise(), rates)
    with _progress.if_slow("Log-likelihood", " cells", total=int(mask.sum())) as bar:
        for place, draws in pieces(rates):
            used = np.flatnonzero(mask[place])
            seen = np.array([own[place].reshape(-1, 1) for own in cells])
            by_cell = draws.reshape(len(draws), -1).T
            step = max(1, _VALUES_PER_BLOCK // len(draws))
            for start in range(0, used.size, step):
                run = used[start : start + step]
                least, most, lived = seen[:, run]
                yield noise[place[:2]].log_between(least, most, lived, by_cell[run])
                bar.update(run.size)


def noise_by_series(noise: xr.Dataset, rates: xr.DataArray) -> Noise:
    """As (population, sex, sample), for the draws of `rates`."""
    like = rates.isel(age=0, year=0, drop=True).transpose("population", "sex", "chain", "draw")
    return Noise.of(noise, like)[:, :, *np.indices(like.shape[2:]).reshape(2, -1)]


def pieces(rates: xr.DataArray) -> Iterator[tuple[tuple[int, int, slice], np.ndarray]]:
    """Each series' rates as (sample, age, year) with their place in the panel; a very large one comes in age bands.

    Each array is overwritten by the next.
    """
    import dask.array

    rates = rates.transpose("chain", "draw", *CELL_DIMS)
    chains, draws, populations, sexes, ages, years = rates.shape
    band = max(1, _VALUES_IN_MEMORY // (chains * draws * years))
    room = np.empty(chains * draws * min(band, ages) * years)
    for population, sex in np.ndindex(populations, sexes):
        for start in range(0, ages, band):
            place = (population, sex, slice(start, start + band))
            lazy = dask.array.asarray(rates.data[:, :, *place])
            piece = room[: lazy.size].reshape(lazy.shape)
            # In this process, also where a cluster is Dask's default: its workers could not write here.
            dask.array.store(lazy, piece, lock=False, scheduler="synchronous")
            yield place, piece.reshape(chains * draws, -1, years)


def cell_labels(data: MortalityData, flags: np.ndarray | None = None) -> dict[str, object]:
    """Coordinates along the dim `cell`, for the flagged cells in order, or else the unmasked ones."""
    places = np.nonzero(data.mask.values if flags is None else flags)
    labels = {dim: np.array(data.mask[dim].values.tolist())[at] for dim, at in zip(CELL_DIMS, places, strict=True)}
    return {"cell": np.arange(len(places[0]))} | {dim: ("cell", own) for dim, own in labels.items()}

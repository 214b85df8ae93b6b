"""Schemes whose ratio to the nation is known, for the tests and the benchmark."""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.inference.scores.probabilistic import crps

DRAWS = ("chain", "draw")


def scheme(national, lives, log_ratio, rng, populations=("scheme",)):
    """Poisson deaths among so many pensioners a year, at the rates (sex, age, year) times exp(log_ratio)."""
    rates = (national * np.exp(log_ratio)).broadcast_like(
        xr.DataArray(list(populations), [("population", list(populations))])
    )
    rates = rates.transpose("population", "sex", "age", "year")
    profile = xr.ones_like(rates) * np.exp(-(((rates["age"] - 66) / 16) ** 2))
    exposure = lives * profile / profile.isel(year=0).sum()
    return bm.MortalityData(rates.copy(data=rng.poisson(exposure * rates).astype(float)), exposure, open_age=False)


def records(national, lives, log_ratio, rng):
    """A row for each of so many pensioners on the first day of the rates (sex, age, year), with log-normal pensions."""
    rates = (national * np.exp(log_ratio)).transpose("sex", "age", "year")
    years, ages, first = rates["year"].values, rates["age"].values, rates["year"].values[0]
    sex, row = rng.integers(rates.sizes["sex"], size=lives), rng.integers(ages.size - years.size, size=lives)
    hazards = rates.values[sex[:, None], row[:, None] + np.arange(years.size), np.arange(years.size)]
    lived = np.clip((rng.standard_exponential((lives, 1)) - hazards.cumsum(axis=1) + hazards) / hazards, 0, 1).sum(
        axis=1
    )
    start = pd.Timestamp(f"{first}-01-01")
    exit_ = start + pd.to_timedelta(
        np.floor(lived / years.size * (pd.Timestamp(f"{years[-1]}-12-31") - start).days), "D"
    )
    columns = {"sex": rates["sex"].values[sex], "birth": [f"{year}-01-01" for year in first - ages[row]]}
    return pd.DataFrame(
        columns | {"entry": start, "exit": exit_, "died": lived < years.size, "amount": rng.lognormal(8.5, 1, lives)}
    )


def one_draw(rates, draw=0):
    return rates.isel(chain=0, draw=draw, population=0, drop=True).load()


def r_squared(first, second):
    return float(np.corrcoef(first.values.ravel(), second.values.ravel())[0, 1] ** 2)


def _constant(rates, rng):
    return np.log(rng.uniform(0.65, 1.2))


def _converging(rates, rng):
    """A gap at 60 that differs by sex, and decays with age."""
    gap = rng.normal(-0.3, 0.2) + rates["sex"].copy(data=rng.normal(0, 0.07, rates.sizes["sex"]))
    return gap * np.exp(-(rates["age"] - 60) / rng.uniform(12, 35))


def _wandering(rates, rng):
    """The same, with a hump, and a random walk of 1% a year at every age."""
    hump = rng.normal(0, 0.05) * np.exp(-(((rates["age"] - rng.uniform(65, 90)) / 10) ** 2))
    return _converging(rates, rng) + hump + rates["year"].copy(data=rng.normal(0, 0.01, rates.sizes["year"]).cumsum())


# None of these is drawn from the book's own prior.
RATIOS = {"constant": _constant, "converging": _converging, "wandering": _wandering}


def held(book, log_ratio):
    """The share of cells whose 90% interval holds the true ratio."""
    below = (book.ratio < np.exp(log_ratio)).mean(DRAWS)
    return ((below > 0.05) & (below < 0.95)).mean().item()


def deaths_of(forecast, later):
    exposure = later.exposure.reindex(age=forecast.rates["age"])
    return forecast.deaths(exposure).sel(age=later.mask["age"])


def at_constant_ratio(fit, past, later):
    """Deaths at the nation's forecast times each group's past actual over expected, with the nation's noise."""
    fitted = fit.rates.isel(population=0, drop=True).mean(DRAWS).load()
    ratio = past.deaths.sum(("age", "year")) / (past.exposure * fitted).sum(("age", "year"))
    forecast = fit.forecast(later.mask.sizes["year"])
    exposure = (later.exposure * ratio).reindex(age=fitted["age"])
    groups = [forecast.deaths(own.drop_vars("population"), seed) for seed, own in enumerate(exposure)]
    return xr.concat(groups, "population").assign_coords(population=ratio["population"]).sel(age=later.mask["age"])


def scores(deaths, later):
    """Of the predicted deaths, on the log scale."""
    seen = later.mask.values
    draws = deaths.transpose(*DRAWS, *later.mask.dims).values
    draws, observed = np.log(draws.reshape(-1, *seen.shape)[:, seen] + 0.5), np.log(later.deaths.values[seen] + 0.5)
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return {"crps": crps(draws, observed).mean(), "held": ((low <= observed) & (observed <= high)).mean()}

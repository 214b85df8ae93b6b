"""Forecasts by cause on later years, and the time that sixteen causes take.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/causes.py [skill] [seconds]

`frontier` is fitted to 25 years at ages 30-84. The CRPS is of each cause's log deaths, weighted by the root of its
deaths, as a ratio to that of the same forecast shared out as in the last three fitted years.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

DATA = Path(os.environ["BAYESMORT_DATA"])
# Population, last fitted year and horizon.
CASES = {
    "causes.csv.gz": [("USA", 1998, 10), ("USA", 2003, 15), ("USA", 2008, 10), ("FRATNP", 2010, 5)],
    "causes_france_1950_1999.csv.gz": [("FRATNP", 1974, 15), ("FRATNP", 1979, 10), ("FRATNP", 1989, 10)],
}
COLUMNS = ["population", "sex", "year", "age", "cause", "deaths", "exposure"]


def scored(rates, later):
    expected = (rates * later.exposure).transpose("chain", "draw", *later.cause_deaths.dims).values
    seen = later.cause_deaths.values
    drawn = np.log(np.random.default_rng(0).poisson(expected.reshape(-1, *seen.shape)) + 0.5)
    truth, weights = np.log(seen + 0.5), np.broadcast_to(np.sqrt(seen.mean(axis=-1, keepdims=True)), seen.shape)
    crps = np.abs(drawn - truth).mean(axis=0) - np.abs(np.diff(drawn, axis=0)).mean(axis=0) / 2
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    return np.average(crps, weights=weights), np.average((low <= truth) & (truth <= high), weights=weights)


def skill():
    rows = {}
    for file, cases in CASES.items():
        frame = pd.read_csv(DATA / file, usecols=COLUMNS).query("30 <= age <= 80")
        for population, origin, horizon in cases:
            data = bm.read(frame[frame.population == population])
            past, later = data.sel(year=slice(origin - 24, origin)), data.sel(year=slice(origin + 1, origin + horizon))
            fit = bm.model("frontier").fit(past, method="laplace", draws=100, seed=1, progressbar=False)
            forecast = fit.by_cause(seed=1).forecast(horizon)
            recent = past.cause_deaths.isel(year=slice(-3, None)).sum("year")
            ours, held = (
                scored(forecast.cause_rates, later),
                scored(forecast.rates * recent / recent.sum("cause"), later),
            )
            rows[population, origin] = {"CRPS ratio": ours[0] / held[0], "95%": ours[1], "95%, shares held": held[1]}
    table = pd.DataFrame(rows).T
    print(table.round(2), table.mean().round(2), sep="\n")


def seconds():
    data = bm.read(pd.read_csv(DATA / "causes.csv.gz").query("population == 'USA'"), open_age=100)
    fit = bm.model("frontier").fit(data, seed=1, progressbar=False)
    began = time.perf_counter()
    causes = fit.by_cause(seed=1)
    fitted = time.perf_counter()
    causes.forecast(30).cause_rates.mean(["chain", "draw"]).load()
    print(f"The shares took {fitted - began:.1f} s, and the mean of 30 later years {time.perf_counter() - fitted:.1f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    for name in sys.argv[1:] or ("skill", "seconds"):
        {"skill": skill, "seconds": seconds}[name]()

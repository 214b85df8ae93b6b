"""Check that co-memberships are stable on real series, and sure of simulated clusters that are distinct.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/memberships.py

The folder holds world.csv.gz (population, sex, year, age, deaths, exposure). Exit status 1 means a miss.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

MODELS = ("fuzzy_cae", "fuzzy_joint_k")
# Populations, sex and first year.
SETS = [
    ("AUT CAN CHE DNK ESP FRATNP GBR_NP JPN SWE USA", "total", 1990),
    ("BGR DEUTW ISL ITA JPN LTU PRT SVK SWE USA", "male", 1970),
    ("AUT CAN CHE DEUTW DNK ESP FRATNP GBR_NP ITA PRT", "female", 1980),
]
PAIRS = np.triu_indices(10, 1)
LARGEST_MOVE, SURE, SHARE_SURE = 0.9, 0.9, 0.9


def together(name, data, method, clusters=2):
    fit = bm.model(name, clusters=clusters).fit(data, method=method, draws=250, seed=1, progressbar=False, cores=1)
    return fit.co_membership().to_numpy()[PAIRS]


def planted(name, groups, seed):
    """Each series departs from its cluster by a random walk, a quarter as large as what parts the clusters."""
    rng, ages, years = np.random.default_rng(seed), np.arange(60, 90), np.arange(1990, 2020)
    walks = rng.normal(size=(4, 10, 30)).cumsum(axis=-1)
    curves = walks[0, groups] + walks[1] / 4
    age_curves, trends = (curves, walks[2]) if name == "fuzzy_cae" else (walks[3], curves)
    beta, kappa = 1 + 0.06 * (age_curves - age_curves.mean(axis=1, keepdims=True)), 0.02 * (trends - np.arange(30))
    rates = np.exp(-4.8 + 0.1 * (ages[:, None] - 60) + beta[:, None, :, None] * kappa[:, None, None, :])
    labels = {"population": list("ABCDEFGHIJ"), "sex": ["total"], "age": ages, "year": years}
    deaths = xr.DataArray(rng.poisson(3e5 * rates).astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 3e5))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="laplace", choices=["laplace", "nuts"])
    method = parser.parse_args().method
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz").query("60 <= age <= 89 and year <= 2019")
    passed = True
    for name in MODELS:
        for populations, sex, first in SETS:
            chosen = frame[frame.population.isin(populations.split()) & (frame.year >= first)]
            even, odd = (together(name, bm.read(chosen[chosen.year % 2 == n]).sel(sex=sex), method) for n in (0, 1))
            move = np.abs(even - odd).max()
            print(f"{name}, {sex} from {first}: even to odd years, the largest move is {move:.2f}", flush=True)
            passed &= move <= LARGEST_MOVE
        shares = []
        for seed, clusters in enumerate([2, 2, 2, 2, 3, 3]):
            groups = np.arange(10) % clusters
            found = together(name, planted(name, groups, seed), method, clusters)
            shares.append(np.mean(np.where(np.equal.outer(groups, groups)[PAIRS], found, 1 - found) > SURE))
        print(f"{name}, simulated: {np.mean(shares):.0%} of pairs right and sure; by data set {np.round(shares, 2)}")
        passed &= np.mean(shares) >= SHARE_SURE
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

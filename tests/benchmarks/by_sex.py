"""Fit the catalogue as most people would: by sex, at ages 55-89 over 40 years, with default settings.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/by_sex.py [MODEL ...] [--likelihood poisson]

Each fit has a process of its own, and its time includes its imports. A model of one population takes the first.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

SEVERAL = ("acf", "cae", "common_factor", "fuzzy", "joint_k", "li_lee", "logistic_multi")


def simulated_gdp(populations, years):
    growth = np.random.default_rng(0).normal(0.02, 0.02, (len(populations), len(years)))
    index = pd.MultiIndex.from_product([populations, years], names=["population", "year"])
    return pd.DataFrame({"gdp": 2e4 * np.exp(growth.cumsum(axis=1)).ravel()}, index).reset_index()


def timed_fit(name, args):
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    populations = args.populations if name.startswith(SEVERAL) else args.populations[:1]
    years = np.arange(args.first_year, args.first_year + 40)
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / args.file)
    data = bm.read(frame[frame.population.isin(populations) & frame.age.between(55, 89) & frame.year.isin(years)])
    data = data.with_covariate("gdp", simulated_gdp(populations, years)) if name.endswith("_gdp") else data
    model, began = bm.model(name, args.likelihood), time.perf_counter()
    return model.fit(data, seed=5, progressbar=False).diagnostics(), time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--likelihood")
    parser.add_argument("--populations", nargs="+", default=["CHE", "AUT", "DNK", "ESP"])
    parser.add_argument("--file", default="world.csv.gz")
    parser.add_argument("--first-year", type=int, default=1980)
    args, passed = parser.parse_args(), []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(timed_fit, "cbd", args).result()  # warms the cache
        for name in args.models or bm.models().index:
            found, seconds = pool.submit(timed_fit, name, args).result()
            passed.append(found.ok)
            print(f"{name}: {seconds:.1f} s. {found}", flush=True)
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())

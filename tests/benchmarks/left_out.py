"""Set the score of a year or a cohort left out beside that of a real refit without it, and time every `leave=`.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/left_out.py [MODEL ...]

Each model has its worst group refitted, and two others. The folder holds world.csv.gz.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmort as bm

CASES = [
    ("lee_carter", ["USA"], "year"),
    ("cbd", ["DNK"], "year"),
    ("joint_k", ["DNK", "JPN"], "year"),
    ("joint_k", ["DNK", "ISL", "JPN"], "year"),
    ("frontier", ["ESP"], "year"),
    ("apc", ["ESP"], "cohort"),
]
SAMPLING = {"method": "laplace", "progressbar": False, "cores": 1}


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def refitted(name, data, group):
    """The group's summed log predictive density, and its Monte Carlo error."""
    without = bm.MortalityData(data.deaths.where(~group), data.exposure)
    fit = bm.model(name, departures=False).fit(without, seed=2, **SAMPLING)
    cells = group.broadcast_like(data.deaths).values
    mean = (fit.rates * data.exposure).values[:, :, cells].reshape(-1, cells.sum())
    size = fit.parameters["dispersion"].broadcast_like(fit.rates).values[:, :, cells].reshape(mean.shape)
    # The deaths may be fractional, which SciPy's own mass function refuses.
    deaths = data.deaths.values[cells]
    mass = stats.beta.logpdf(size / (size + mean), size + 1, deaths + 1)
    mass += np.log(size / ((size + deaths) * (size + deaths + 1)))
    density = special.logsumexp(mass, axis=0) - np.log(len(mass))
    return density.sum(), np.exp(mass - density).sum(axis=1).std() / np.sqrt(len(mass))


def main():
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    frame = frame.query("60 <= age <= 89 and 1985 <= year <= 2014")
    # The first fit of a process also loads the kernel.
    bm.model("cbd").fit(bm.datasets.denmark().sel(age=slice(80, 85)), **SAMPLING).loo("future")
    for name, populations, leave in CASES:
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        data = bm.read(frame[frame.population.isin(populations)])
        fit, cost = timed(bm.model(name).fit, data, seed=1, **SAMPLING)
        (result, by_group), (_, by_future) = timed(fit.loo, leave), timed(fit.loo, "future")
        print(f"{name}: a {leave} costs {by_group / cost:.1f} fits, the future {by_future / cost:.1f}")
        scores = result.elpd_i.to_dataframe().groupby(leave)["elpd_i"].agg(["sum", "mean", "size"]).iloc[2:-2]
        labels = data.deaths["year"] - data.deaths["age"] * (leave == "cohort")
        for label in [scores["mean"].idxmin(), *scores.index[[5, -5]]]:
            real, error = refitted(name, data, labels == label)
            ours, cells = scores["sum"][label], scores["size"][label]
            print(
                f"  {label}: {ours:.1f}, refit {real:.1f} ± {error:.1f}; {(ours - real) / cells:+.3f} a cell",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Effective draws a second against plain `pm.sample` and against Stan, on the same posteriors, in one run.

    micromamba create -n stan -c conda-forge cmdstan
    BAYESMORT_DATA=path/to/data micromamba run -n stan .venv/bin/python tests/benchmarks/baselines.py

Each time is that of the whole call, from the data to the draws, once imports are done and compilers' caches are warm.
A ratio is given only where both runs pass the package's diagnostics. The gap is the largest difference from
bayesmort's posterior mean of any parameter, in posterior standard deviations.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import cmdstan
import numpy as np
import pymc as pm
import workloads
from measuring import CREDIT, machine, row

import bayesmort as bm
from bayesmort.inference.sampler.diagnostics import diagnose_chains

MODELS, CHAINS, CORES = ("lee_carter", "renshaw_haberman"), 4, min(4, len(os.sched_getaffinity(0)))


def of_tree(idata, names):
    values = {name: idata["posterior"][name].values for name in names}
    return values, idata["sample_stats"]["diverging"].values


def ours(model, data, names, draws, seed):
    return of_tree(bm.model(model, textbook=True).fit(data, draws=draws, seed=seed, progressbar=False).idata, names)


def plain(model, data, names, draws, seed, **settings):
    quiet = {"progressbar": False, "quiet": True, "compute_convergence_checks": False}
    built = bm.model(model, textbook=True).build(data)
    return of_tree(
        pm.sample(draws, chains=CHAINS, cores=CORES, model=built, random_seed=seed, **quiet, **settings), names
    )


def stan(executable, model, data, names, draws, seed):
    return cmdstan.sample(executable, data, names, CHAINS, draws, CORES, seed)


def flat(values):
    return np.hstack([one.reshape(one.shape[0] * one.shape[1], -1) for one in values.values()])


def compare(model, data, executable, args):
    names = list(bm.model(model, textbook=True).fit(data, draws=20, tune=20, progressbar=False).parameters)
    plain(model, data, names, 5, args.seed, tune=5)
    samplers = {"bayesmort": ours, "`pm.sample`": plain, "Stan": partial(stan, executable)}
    first, passed = None, True
    for label, sampler in samplers.items():
        began = time.perf_counter()
        values, diverging = sampler(model, data, names, args.draws, args.seed)
        seconds, found, draws = time.perf_counter() - began, diagnose_chains(values, diverging), flat(values)
        first = first or (found.min_ess / seconds, draws.mean(axis=0), draws.std(axis=0), found.ok)
        ratio = f"{first[0] * seconds / found.min_ess:,.1f}" if found.ok and first[3] else " ".join(found.problems)
        figures = f"{seconds:.1f}", f"{found.max_rhat:.3f}", f"{found.min_ess:,.0f}", f"{found.min_ess / seconds:,.0f}"
        gap = np.max(np.abs(draws.mean(axis=0) - first[1]) / first[2])
        print(row(f"`{model}`", label, *figures, ratio, f"{gap:.2f}"), flush=True)
        passed &= found.ok
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--cmdstan", type=Path, default=os.environ.get("CMDSTAN"), help="its folder (default: $CMDSTAN)")
    add("--build", type=Path, help="keep Stan's executables in this folder, for the next run")
    add("--models", nargs="+", choices=MODELS, default=MODELS)
    add("--draws", type=int, default=2000, help="in each chain; with 1000, pm.sample may not converge")
    add("--seed", type=int, default=1)
    args = parser.parse_args()
    if not (args.cmdstan and os.environ.get("BAYESMORT_DATA")):
        parser.error("set CMDSTAN, and BAYESMORT_DATA to the folder with england_wales_males.csv")
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    data = workloads.load("England and Wales 0-100").sel(age=slice(55, 89))
    print(
        row("Model", "Sampler", "Seconds", "R-hat", "ESS", "ESS/s", "Ratio", "Gap"), "|---|---|" + "--:|" * 6, sep="\n"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.build or Path(scratch)).resolve()
        passed = [compare(model, data, cmdstan.compiled(model, args.cmdstan, folder), args) for model in args.models]
    print(f"\nMeasured on {machine()}. {CREDIT}")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())

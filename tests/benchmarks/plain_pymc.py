"""Run `pm.sample(model=model.build(data))`, as it comes, on each model of the catalogue, and tabulate how it converges.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/plain_pymc.py results.jsonl

Each result is appended to that file as it comes, and a second run makes only those that it lacks.
Most of the time goes on compiling, which --uncompiled spares.
"""

import argparse
import json
import multiprocessing
import resource
import time
import warnings
from pathlib import Path

import pymc as pm
import uncompiled
import workloads
import xarray as xr
from catalogue import DATA_OF
from measuring import add_tiny_option, prepare, row

import bayesmort as bm
from bayesmort.backends.native import kernel

MOST_RHAT = 1.02


def sample(name, seed, chains, limit, compiled, path):
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    model, data = bm.model(name, textbook=True), workloads.load(DATA_OF[name])
    quiet = {"progressbar": False, "quiet": True, "compute_convergence_checks": False}
    if compiled:
        idata = pm.sample(model=model.build(data), chains=chains, random_seed=seed, **quiet)
    else:
        idata = xr.DataTree.from_dict(uncompiled.sample(model, data, chains or 2, seed))
    seconds, found = time.process_time(), model.from_idata(idata, data).diagnostics()
    result = {"model": name, "rhat": found.max_rhat, "ess": found.min_ess, "divergences": found.divergences}
    result |= {"chains": idata.posterior.sizes["chain"], "steps": float(idata.sample_stats["n_steps"].mean())}
    keep(path, result | {"seconds": seconds, "problems": found.problems})


def keep(path, result):
    with path.open("a") as file:
        print(json.dumps(result), file=file)


def kept(path):
    lines = path.read_text().splitlines() if path.exists() else []
    return {result["model"]: result for result in map(json.loads, lines)}


def table(results):
    lines = [row("Model", "Chains", "R-hat", "ESS", "Divergences", "Steps a draw", "CPU seconds"), "|---|" + "--:|" * 6]
    for name, found in results.items():
        if "rhat" not in found:
            lines.append(row(f"`{name}`", *[""] * 5, found["ended"]))
            continue
        figures = f"{found['rhat']:.3f}", f"{found['ess']:,.0f}", found["divergences"], f"{found['steps']:.0f}"
        lines.append(row(f"`{name}`", found["chains"], *figures, f"{found['seconds']:.0f}"))
    passed = sum(found.get("rhat", 2) <= MOST_RHAT for found in results.values())
    return "\n".join([*lines, "", f"{passed} of {len(results)} have an R-hat of at most {MOST_RHAT}."])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("results", type=Path)
    add("--models", nargs="+", choices=DATA_OF, default=list(DATA_OF), metavar="MODEL")
    add("--chains", type=int, help="by default PyMC's choice")
    add("--limit", type=int, default=300, help="the most CPU seconds for a model (default: %(default)s)")
    add("--uncompiled", action="store_true", help="the same sampler and coordinates, on the native density")
    add("--seed", type=int, default=1)
    add_tiny_option(parser)
    args = parser.parse_args()
    prepare(parser, args)
    # Loaded here, every fork has it.
    kernel.entry_points()
    for name in args.models:
        if name not in kept(args.results):
            # A process of its own, which the limit can end. A fork spares it the imports.
            settings = (name, args.seed, args.chains, args.limit, not args.uncompiled, args.results)
            process = multiprocessing.get_context("fork").Process(target=sample, args=settings)
            process.start()
            process.join()
            if process.exitcode:
                keep(args.results, {"model": name, "ended": "failed" if process.exitcode > 0 else f"over {args.limit}"})
    print(table(kept(args.results)))


if __name__ == "__main__":
    main()

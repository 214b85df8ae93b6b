"""Compile and run the Stan programs in stan/, for baselines.py."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

PROGRAMS = Path(__file__).with_name("stan")
OPTIONS = "STAN_CPP_OPTIMS=true", "STAN_NO_RANGE_CHECKS=true", "CXXFLAGS_OPTIM=-march=native"


def compiled(model, cmdstan, folder):
    """The executable, which is made again only if its program has changed."""
    shutil.copytree(PROGRAMS, folder, dirs_exist_ok=True)
    _run("make", "-C", cmdstan, f"STANCFLAGS=--O1 --include-paths={folder}", *OPTIONS, folder / model)
    return folder / model


def sample(executable, data, names, chains, draws, cores, seed):
    """Each parameter's (chain, draw, element) array, and which draws diverged.

    The chains start at the mode, with the inverse Hessian there as a dense metric, and tune only their step. With
    Stan's usual diagonal metric Lee-Carter is a little slower, and Renshaw-Haberman does not converge in 1,000 draws.
    """
    folder = executable.parent
    deaths, exposure = (counts.values[0, 0] for counts in (data.deaths, data.exposure))
    given = {"A": len(deaths), "T": deaths.shape[1], "age": data.deaths["age"], "deaths": deaths, "exposure": exposure}
    common = ["data", f"file={_written(folder / 'data.json', given)}", "random", f"seed={seed}"]

    def call(name, *arguments, output=()):
        _run(executable, *arguments, *common, "output", f"file={folder / name}.csv", "sig_figs=12", *output)
        return pd.read_csv(f"{folder / name}.csv", comment="#")

    start = _written(folder / "start.json", _rough(deaths, exposure))
    mode = call("mode", "optimize", "jacobian=1", "iter=5000", "algorithm=lbfgs", "history_size=50", f"init={start}")
    at_mode = {name: _of(mode, name)[0] for name in {column.split(".")[0] for column in mode}}
    start = _written(folder / "start.json", {name: value.squeeze() for name, value in at_mode.items()})
    hessian = folder / "hessian.json"
    call("laplace", "laplace", f"mode={folder}/mode.csv", "draws=1", output=[f"diagnostic_file={hessian}"])
    covariance = np.linalg.inv(-np.array(json.loads(hessian.read_text())["Hessian"]))
    metric = _written(folder / "metric.json", {"inv_metric": (covariance + covariance.T) / 2})
    # With windows of no length, the metric is never replaced.
    settings = ["num_warmup=150", "adapt", "init_buffer=0", "window=0", "term_buffer=0"]
    settings += ["algorithm=hmc", "metric=dense_e", f"metric_file={metric}"]

    def chain(number):
        return call(f"chain{number}", "sample", f"num_samples={draws}", *settings, f"id={number}", f"init={start}")

    with ThreadPoolExecutor(cores) as pool:
        tables = list(pool.map(chain, range(1, chains + 1)))
    values = {name: np.stack([_of(table, name) for table in tables]) for name in [*names, "divergent__"]}
    return values, values.pop("divergent__")[..., 0] > 0


def _rough(deaths, exposure):
    """A start for the optimiser, in the programs' scaled parameters: every age improving alike."""
    logs = np.log((deaths + 0.5) / exposure)
    trend = logs.mean(axis=0) - logs.mean()
    start = {"alpha": logs.mean(axis=1), "beta_raw": np.zeros(len(logs)), "kappa_raw": trend / 0.002}
    return start | {"kappa_drift": 0, "kappa_sigma": 0.02 * len(logs), "gamma_sigma": 0.02, "gamma_rho": 0.8}


def _of(table, name):
    return table.filter(regex=rf"^{name}(\.|$)").to_numpy()


def _written(path, arrays):
    path.write_text(json.dumps({name: np.asarray(array).tolist() for name, array in arrays.items()}))
    return path


def _run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-1500:]}\n{done.stderr[-1500:]}")

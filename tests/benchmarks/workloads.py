"""The work that performance.py and catalogue.py time. `measuring.apart` runs each function in a new process.

A `call` is in wall seconds, from before `bm.model` to the result. It includes the imports and compilation that the
call sets off, but not reading the data.
"""

import json
import os
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from measuring import TINY

import bayesmort as bm

THIRTEEN = ["AUT", "CAN", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "GRC", "HKG", "JPN", "PRT", "SWE", "TWN"]
TEN = ["BGR", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "JPN", "PRT", "SWE", "USA"]
CHAINS, DRAWS = (2, 50) if os.environ.get(TINY) else (4, 1000)


def _file(name):
    return pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / name)


def _panel(populations, ages, years):
    frame = _file("panel.csv.gz")
    return bm.read(frame[frame.population.isin(populations) & frame.age.between(*ages) & frame.year.between(*years)])


def _world(populations=None, years=(1960, 2100)):
    frame = _file("world.csv.gz")
    frame = frame[frame.population.isin(populations)] if populations else frame
    return bm.read(frame[(frame.age <= 99) & frame.year.between(*years)])


def _england_wales(first_age, last_age):
    return bm.read(_file("england_wales_males.csv")).sel(age=slice(first_age, last_age))


DATA = {
    "England and Wales 0-100": lambda: _england_wales(0, 100),
    "England and Wales 20-89": lambda: _england_wales(20, 89),
    "England and Wales 55-89": lambda: _england_wales(55, 89).clip_cohorts(3),
    "France 0-100": lambda: _panel(["FRATNP"], (0, 100), (1961, 2011)).sel(sex="female"),
    "Denmark": lambda: bm.datasets.denmark().sel(age=slice(50, 89)),
    "Denmark, females": lambda: bm.datasets.denmark().sel(sex="female", age=slice(20, 94)),
    "Taiwan 0-89": lambda: _panel(["TWN"], (0, 89), (1970, 2014)).sel(sex="male"),
    "Taiwan by sex": lambda: _panel(["TWN"], (60, 89), (1994, 2014)),
    "Japan and Taiwan by sex": lambda: _panel(["JPN", "TWN"], (60, 89), (1994, 2014)),
    "Japan and Taiwan": lambda: _panel(["JPN", "TWN"], (53, 89), (1970, 2010)).sel(sex="total").clip_cohorts(3),
    "6 with GDP": lambda: (
        _panel(["BGR", "CHL", "GBR_NP", "JPN", "TWN", "USA"], (60, 89), (1995, 2017))
        .sel(sex="total")
        .with_covariate("gdp", _file("gdp_per_capita.csv"))
    ),
    "13 populations": lambda: _panel(THIRTEEN, (60, 89), (1995, 2018)).sel(sex="total"),
    "3 populations by sex": lambda: _panel(["DNK", "JPN", "SWE"], (50, 89), (1970, 2019)),
    "world": _world,
    "20 series, 50 years": lambda: _panel(TEN, (0, 89), (1970, 2019)),
    "20 series, 40 years": lambda: _panel(TEN, (0, 89), (1980, 2019)),
}


def load(name):
    data = DATA[name]()
    if not os.environ.get(TINY):
        return data
    populations, _, ages, years = (data.deaths[dim].values.tolist() for dim in data.deaths.dims)
    return data.sel(population=populations[:3], age=ages[-14:], year=years[-14:])


def _fit(model, data, method="nuts", seed=1):
    return bm.model(model).fit(data, seed=seed, method=method, draws=DRAWS, chains=CHAINS, progressbar=False)


def fit(model, data, method="nuts", seed=1, horizon=0, loo=False, after=None):
    """A fit, with its table of intervals and its LOO if asked. `after` names data to do the same with first."""
    for name in [after, data] if after else [data]:
        loaded, start = load(name), time.perf_counter()
        fitted = _fit(model, loaded, method, seed)
        if horizon:
            fitted.forecast(horizon).interval()
        if loo:
            fitted.loo()
        call, found = time.perf_counter() - start, fitted.diagnostics()
    return {
        "call": call,
        "ok": found.ok,
        "rhat": found.max_rhat,
        "ess": found.min_ess,
        "divergences": found.divergences,
        "draws": CHAINS * DRAWS,
        "parameters": list(fitted.parameters),
    }


def compile_engine(model, data):
    """Fills PyTensor's cache for `engines`."""
    loaded, start = load(data), time.perf_counter()
    from bayesmort.api.pymc_posterior import PymcPosterior

    chosen = bm.model(model)
    PymcPosterior(chosen._joint(loaded), None, chosen._edits, 0)
    return {"call": time.perf_counter() - start}


def engines(model, data):
    """Each engine's call, and the largest difference between their forecasts in Monte Carlo standard errors.

    That is over the log rates of each series at every tenth age, 1, 10 and 30 years ahead.
    """
    loaded, found, logs = load(data), {}, []
    for seed, engine in enumerate(("pymc", "native"), 1):
        start = time.perf_counter()
        fitted = bm.model(model).fit(loaded, seed=seed, draws=DRAWS, chains=CHAINS, progressbar=False, engine=engine)
        found[engine] = time.perf_counter() - start
        found.setdefault("rhat", fitted.diagnostics().max_rhat)
        logs.append(np.log(fitted.forecast(30).rates.isel(age=slice(None, None, 10), year=[0, 9, 29]).load()))
    import arviz as az

    for name, figure in (("means", "mean"), ("spreads", "std")):
        first, second = (getattr(log, figure)(["chain", "draw"]) for log in logs)
        variance = sum(az.mcse(log, method=figure.replace("std", "sd")) ** 2 for log in logs)
        found[name] = float((abs(first - second) / np.sqrt(variance)).max())
    return found


def maximum_likelihood(data):
    """Each single-series model's call, once a first fit has done the imports."""
    _fit("lee_carter", load("Denmark"), "mle")
    loaded, calls, failed = load(data), {}, []
    for model in bm.models().query("not joint").index:
        start = time.perf_counter()
        fitted = _fit(model, loaded, "mle")
        calls[model] = time.perf_counter() - start
        failed += [] if fitted.diagnostics().ok else [model]
    return {"calls": calls, "failed": failed}


def backtests(model, data):
    """Five origins two years apart, once a first fit has done the imports."""
    _fit("lee_carter", load("Denmark"), "laplace").forecast(1).interval()
    loaded, found = load(data), {"ok": True}
    origins = [int(loaded.deaths["year"][-1]) - back for back in range(2, 12, 2)]
    for name in ("warm", "cold"):
        start = time.perf_counter()
        result = bm.backtest(model, loaded, origins, baselines=False, warm_start=name == "warm", progressbar=False)
        found |= {name: time.perf_counter() - start, f"{name}_crps": result.rates["crps"].mean()}
        found["ok"] &= bool(result.runs["ok"].all())
    return found


def catalogue():
    return {"models": bm.models().index.tolist()}


def _simulated_li_lee(series, ages=30, years=24):
    rng = np.random.default_rng(1)
    common = np.linspace(1.3, 0.7, ages)[:, None] * rng.normal(-0.02, 0.015, years).cumsum()
    own = rng.normal(0, 0.015, (series, 1, 1, years))
    for year in range(1, years):
        own[..., year] += 0.8 * own[..., year - 1]
    level = np.linspace(-4.7, -1.8, ages)[:, None] + rng.normal(0, 0.15, (series, 1, 1, 1))
    pattern = 1 + np.linspace(-1, 1, ages)[:, None] * rng.normal(0, 0.4, (series, 1, 1, 1))
    labels = {
        "population": [f"P{number:03}" for number in range(series)],
        "sex": ["total"],
        "age": range(60, 60 + ages),
        "year": range(1995, 1995 + years),
    }
    deaths = xr.DataArray(rng.poisson(1e5 * np.exp(level + common + pattern * own)), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e5))


def scaling(series):
    """For `li_lee`: the time until draws begin, and of a gradient. Laplace prepares as NUTS does, and ends sooner."""
    from bayesmort.inference.sampler.sampling import Sampler

    _fit("li_lee", _simulated_li_lee(3, 8, 10), "laplace")
    data, draw, began = _simulated_li_lee(series // 10 + 1 if os.environ.get(TINY) else series), Sampler.by_laplace, []

    def noted(sampler, *arguments):
        began.append((time.perf_counter(), sampler.program))
        return draw(sampler, *arguments)

    start = time.perf_counter()
    with mock.patch.object(Sampler, "by_laplace", noted):
        _fit("li_lee", data, "laplace")
    preparation, program = began[0][0] - start, began[0][1]
    # Ten at a call, so that Python's overhead does not flatter the smaller model.
    points, gradients = np.random.default_rng(1).standard_normal((10, program.inputs)), []
    for _ in range(20_000 // series):
        start = time.perf_counter()
        program(points)
        gradients.append((time.perf_counter() - start) / len(points))
    return {"preparation": preparation, "gradient": float(np.median(gradients))}


def gradients_by_years(spans):
    """The processor time of `frontier`'s gradient as NUTS takes it, whitened at the pilot, for each span of years."""
    from bayesmort.backends.native.tape import record
    from bayesmort.inference.posterior import Posterior
    from bayesmort.inference.sampler.mode import centred_at
    from bayesmort.inference.sampler.whitening import Whitening

    def program_for(span):
        data = _world(["FRATNP", "SWE"], (2020 - span, 2019))
        target = Posterior(bm.model("frontier")._joint(data.sel(age=slice(85, 99)) if os.environ.get(TINY) else data))
        whitening = Whitening(centred_at(target, target.start()), target, for_nuts=True)

        def whitened(tape, white):
            point, log_jacobian = whitening(tape, white)
            return target.log_density(tape, point) + log_jacobian

        return record(whitened, len(target.start()))

    def seconds(program):
        points, start = np.zeros((20, program.inputs)), time.process_time()
        program(points)
        return (time.process_time() - start) / len(points)

    programs = [program_for(span) for span in spans]
    return {"gradients": np.median([[seconds(program) for program in programs] for _ in range(20)], axis=0).tolist()}


if __name__ == "__main__":
    workload, arguments, answer = sys.argv[1:]
    Path(answer).write_text(json.dumps(globals()[workload](**json.loads(arguments))))

"""The figures of docs/small-areas.md. Times are CPU seconds.

BAYESMORT_DATA=path/to/data python -m tests.benchmarks.small_areas [simulated] [real] [totals] [nuts] [scale]

With `--rscript PATH`, of an R that has mgcv, `real` sets small_areas.R beside the model on Bavaria.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import xlogy

import bayesmort as bm
from bayesmort.api.fit import estimate_of
from tests.areas.districts import districts, suppressed, true_life_expectancy

DRAWS, CELLS = ["chain", "draw"], ["population", "sex", "age", "year"]
QUICK = {"seed": 1, "draws": 100, "progressbar": False}
# Each file, the rows to take and its open age.
REAL = {
    "bavaria": ("bavaria", "year > 0", 95),
    "sweden": ("sweden_counties", "year > 1995", 100),
    "australia": ("australia_states", "year > 1973 and sex != 'total'", 100),
    "china": ("china_provinces", "residence == 'all'", 100),
}


def simulated(args):
    """Life expectancy at birth in the last year, in sets of 100 districts of 5,000 to 200,000 people."""
    model, rows = bm.model("areas", covariates=["deprivation"]), []
    for seed in range(args.sets):
        made = districts(10, 10, seed=seed)
        truth = true_life_expectancy(made)
        for name, data in {"all counts": made.data, "1-9 suppressed": suppressed(made.data)}.items():
            fit = model.fit(data, **QUICK)
            life, effect = fit.life_expectancy(0, year=2019).isel(year=0), fit.parameters["deprivation_effect"]
            error = life.mean(DRAWS) - truth
            figures = {"bias": error.mean(), "rmse": np.sqrt((error**2).mean()), "held": _held(life, truth)}
            figures |= {"effect at 60": effect.sel(age=60).mean(), "effect held": _held(effect, made.effect)}
            rows.append({"data": name} | {key: float(one) for key, one in figures.items()})
    print(pd.DataFrame(rows).groupby("data").mean().round(4).to_string(), f"\ntrue effect {made.effect[13]:.4f}")


def _held(draws, truth):
    low, high = draws.quantile([0.025, 0.975], DRAWS)
    return ((low < truth) & (truth < high)).mean()


def real(args):
    """Deaths of the last three years, by area, sex and band of ages: from a fifth of all, and from earlier years.

    The error is the Poisson deviance less that of chance.
    """
    folder = Path(os.environ["BAYESMORT_DATA"])
    for name in args.places:
        (file, rows, open_age), rng = REAL[name], np.random.default_rng(0)
        frame = pd.read_csv(folder / f"{file}.csv.gz").query(rows).dropna().query("exposure > 0")
        frame = frame[[*CELLS, "deaths", "exposure", *{"region"} & set(frame)]]
        borders = next(folder.glob(f"{file}_neighbours.csv"), None)
        first = frame.year.max() - 2
        fifth = frame.assign(deaths=rng.binomial(frame.deaths.round().astype(int), 0.2), exposure=frame.exposure / 5)
        rest = frame.assign(deaths=frame.deaths.round() - fifth.deaths, exposure=frame.exposure - fifth.exposure)
        tasks = {"estimate": (fifth, rest), "forecast": (frame[frame.year < first], frame)}
        rivals = {"areas": partial(_areas, open_age), "ratio by sex": _standardised}
        rivals |= {"mgcv::bam": partial(_bam, args.rscript)} if args.rscript and borders else {}
        for task, (train, test) in tasks.items():
            test = test[test.year >= first]
            for rival, rates in rivals.items() if train.year.nunique() > 2 else ():
                figures = _scored(*rates(train, test, borders), test, rng)
                print(f"{name}, {task}, {rival}: {figures}", flush=True)


def _areas(open_age, train, test, borders):
    started = time.process_time()
    data = bm.read(train, groups=list({"region"} & set(train)), open_age=open_age).with_neighbours(borders)
    fit = bm.model("areas").fit(data, **QUICK)
    rates = (fit.forecast(3) if test.year.max() > train.year.max() else fit).rates.sel(year=np.unique(test.year))
    places = (rates.indexes[dim].get_indexer(test[dim]) for dim in CELLS)
    return rates.values[:, :, *places].reshape(-1, len(test)), time.process_time() - started


def _standardised(train, test, borders):
    """Each age's national rates, carried on in a line, times the area's ratio by sex."""
    started, by = time.process_time(), ["sex", "age", "year"]
    sums = train.groupby(by)[["deaths", "exposure"]].sum()
    nation = ((sums.deaths + 0.5) / sums.exposure).unstack().ffill(axis=1).bfill(axis=1)
    line = np.polyfit(nation.columns[-10:], np.log(nation.values[:, -10:].T), 1)
    for year in set(test.year) - set(nation):
        nation[year] = np.exp(line[0] * year + line[1])
    nation = nation.stack().rename("rate")
    own = train.assign(expected=train.join(nation, by).rate * train.exposure).groupby(["population", "sex"])
    ratio = (own.deaths.sum() / own.expected.sum()).rename("ratio")
    rates = test.join(nation, by).rate * test.join(ratio, ["population", "sex"]).ratio
    return np.tile(rates, (400, 1)), time.process_time() - started


def _bam(rscript, train, test, borders):
    with tempfile.TemporaryDirectory() as folder:
        pd.concat([train.assign(fitted=1), test.assign(fitted=0)]).to_csv(f"{folder}/cells.csv")
        pd.read_csv(borders).to_csv(f"{folder}/borders.csv")
        seconds = subprocess.check_output([rscript, Path(__file__).with_suffix(".R"), folder])
        return np.fromfile(f"{folder}/rates.bin").reshape(-1, len(test)), float(seconds)


def _scored(rates, seconds, test, rng):
    bands = [test.population, test.sex, np.digitize(test.age, [65, 80])]
    observed = test.deaths.groupby(bands).sum().values
    expected = pd.DataFrame(rates.T * test.exposure.values[:, None], test.index).groupby(bands).sum().values.T
    mean, counts = expected.mean(axis=0), rng.poisson(expected)
    own, chance = (2 * np.mean(xlogy(n, n / mean) - n + mean) for n in (observed, rng.poisson(mean, counts.shape)))
    rank = (counts < observed).mean(axis=0) + rng.random(mean.shape) * (counts == observed).mean(axis=0)
    return f"error {own - chance:.2f}, 90% intervals held {np.mean(abs(rank - 0.5) < 0.45):.1%}, {seconds:.1f} s"


def totals(args):
    """The spread of life expectancy at 50 of the regions' total, as a ratio to that of their sum fitted alone."""
    for name in sorted(set(args.places) - {"china"}):
        file, rows, _ = REAL[name]
        frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / f"{file}.csv.gz").query(f"{rows} and 50 <= age < 90")
        frame = frame.assign(population=frame.get("region", frame.population), age=frame.age // 5 * 5)
        parts, whole = (
            bm.read(frame.groupby(by)[["deaths", "exposure"]].sum().reset_index()) for by in (CELLS, CELLS[1:])
        )
        for model, method in (("lee_carter", "mle"), ("lee_carter", "laplace"), ("frontier", "laplace")):
            settings = {"method": method} | (QUICK if method == "laplace" else {"seed": 1})
            summed, alone = (
                bm.model(model).fit(data, **settings).forecast(30, force=True).total().life_expectancy(50).std(DRAWS)
                for data in (parts, whole)
            )
            ratios = (summed.mean(CELLS[:2]) / alone.mean(CELLS[:2])).values[[9, 29]]
            print(f"{name}, {model}, {method}: {ratios[0]:.2f} after 10 years, {ratios[1]:.2f} after 30", flush=True)


def nuts(args):
    """The default method against NUTS on the areas' part of the pm.Model, of which the nation's is independent."""
    import pymc as pm

    from bayesmort.areas.pymc_terms import add_areas

    data = districts(2, 4, years=3, people=(5_000, 30_000)).data.sel(age=slice(65, None)).with_groups(region=None)
    model = bm.model("areas", likelihood="poisson", covariates=["deprivation"])
    fit = model.fit(data, seed=1, draws=500, chains=2, progressbar=False)
    structure, part = estimate_of(fit).structure, pm.Model(coords={"sex": data.mask["sex"].values})
    add_areas(part, structure.areas, structure.spec.family)
    settings = {"tune": 250, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    idata = pm.sample(500, model=part, nuts_sampler="nutpie", compute_convergence_checks=False, **settings)
    idata["posterior"] = idata["posterior"].to_dataset().merge(fit.idata["posterior"].to_dataset(), compat="equals")
    idata["constant_data"] = xr.Dataset({"fingerprint": ("part", model.build(data)["fingerprint"].get_value())})
    fits = fit, model.from_idata(idata, data)
    print(fits[1].diagnostics())
    for name, of in {
        "log rates": lambda fit: np.log(fit.rates.load()),
        "log rates ten years on": lambda fit: np.log(fit.forecast(10, force=True).rates.isel(year=-1).load()),
        "area_effect": lambda fit: fit.parameters["area_effect"],
        "deprivation_effect": lambda fit: fit.parameters["deprivation_effect"],
    }.items():
        ours, theirs = map(of, fits)
        away, wider = (
            abs(ours.mean(DRAWS) - theirs.mean(DRAWS)) / theirs.std(DRAWS),
            ours.std(DRAWS) / theirs.std(DRAWS),
        )
        print(f"{name}: means {away.mean():.2f} sd apart, at most {away.max():.2f}; ", end="")
        print(f"sd {wider.mean():.2f} times, from {wider.min():.2f} to {wider.max():.2f}")


def scale(args):
    """A default fit of 2 sexes x 19 ages x 20 years, with nine regions, neighbours and a covariate."""
    for rows in args.rows:
        data, started = districts(rows, 50, years=20).data, time.process_time()
        fit = bm.model("areas", covariates=["deprivation"]).fit(data, seed=1, progressbar=False)
        seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{50 * rows} areas: {seconds:.0f} s, {peak:.1f} GB. {fit.diagnostics()}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, real, totals, nuts, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rscript")
    parser.add_argument("--sets", type=int, default=3)
    parser.add_argument("--places", nargs="+", default=list(REAL))
    parser.add_argument("--rows", type=int, nargs="+", default=[6, 60], help="of 50 areas each")
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    for name in (args := parser.parse_args()).parts:
        parts[name](args)

"""The figures of docs/frontier.md, and further checks of that model, by the Laplace approximation.

BAYESMORT_DATA=path/to/data python tests/benchmarks/frontier.py [CHECK ...]
"""

import argparse
import os
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

QUICK = {"method": "laplace", "draws": 250, "seed": 1, "progressbar": False}
DRAWS = ["chain", "draw"]
FIFTEEN = [
    "AUT",
    "BGR",
    "CAN",
    "CHE",
    "DEUTW",
    "DNK",
    "ESP",
    "FRATNP",
    "GBR_NP",
    "ITA",
    "JPN",
    "PRT",
    "SVK",
    "SWE",
    "USA",
]
# Kept out of all tuning. With the last fitted year: one that leaves about 20 years to fit, or half of a short history.
OTHERS = [
    *(("ISL", 1979), ("ISL", 1989), ("GRC", 1999), ("HKG", 2004), ("CHL", 2005)),
    *(("AUS_NSW", 1979), ("AUS_NT", 1989), ("China", 2010)),
]
# Where progress stopped or turned, with the last fitted year and the horizon.
HARD = [
    ("BGR", 1989, 20),
    ("LTU", 1989, 20),
    ("RUS", 1989, 20),
    ("SVK", 1989, 20),
    ("RUS", 2004, 10),
    ("USA", 2009, 10),
]
SIX = ["GBR_NP", "USA", "JPN", "FRATNP", "SWE", "PRT"]
RANGES = [(50, 89), (60, 94), (60, 99)]
REACH_2023 = ["AUT", "CAN", "CHE", "DNK", "ESP", "FRATNP", "JPN", "LTU", "PRT", "SWE", "USA"]


def country(world, name, ages, first, last):
    chosen = world[(world.population == name) & world.age.between(*ages) & world.year.between(first, last)]
    return bm.read(chosen, open_age=110 if ages[1] == 110 else None)


def variant(folder, ages, rates):
    """The model with another mean for its long-run improvements."""
    text = (Path(bm.__file__).parents[1] / "models_spec" / "frontier.toml").read_text(encoding="utf-8")
    path = Path(folder) / "frontier.toml"
    spreads = np.interp(ages, [80, 92, 108], [1, 0.85, 0.1]).tolist()
    table = f"ages = {ages}\nrates = {rates}\nspreads = {spreads}"
    path.write_text(re.sub(r"ages = .*\nrates = .*\nspreads = .*", table, text), encoding="utf-8")
    return bm.model(path)


def known_pace(world, origin):
    """The median country's yearly improvement in the 30 years to the origin, in groups of ten ages."""
    past = world[world.population.isin(FIFTEEN) & world.age.between(50, 99) & world.year.between(origin - 29, origin)]
    totals = past.groupby(["population", past.age // 10 * 10 + 5, "year"])[["deaths", "exposure"]].sum()
    logs = np.log(totals.deaths / totals.exposure)
    paces = logs.groupby(level=[0, 1]).apply(lambda path: -np.polyfit(np.arange(len(path)), path, 1)[0])
    paces = paces.groupby(level=1).median()
    return [*paces.index.tolist(), 108], [*paces.round(4).tolist(), 0]


def scores(tests):
    """Mean scores by model, with the CRPS over classical Lee-Carter's."""
    rates = pd.concat(test.rates.groupby("model", observed=True).mean(numeric_only=True) for test in tests)
    annuities = pd.concat(test.annuity.query("age == 65 and year == year.max()") for test in tests)
    table = rates.groupby(level=0)[["crps", "coverage_80", "coverage_95"]].mean()
    table["crps"] /= table.crps["classical_lee_carter"]
    return table.assign(annuity_95=annuities.groupby("model", observed=True).coverage_95.mean())


def lifetime(world):
    """Fifteen countries at ages 50-99, each fitted alone for 30 years to 1979 and to 1989, then 30 years on."""
    tests = []
    for origin in (1979, 1989):
        with tempfile.TemporaryDirectory() as folder:
            models = {
                "frontier": bm.model("frontier"),
                "1.25% a year": variant(folder, [80, 92, 108], [0.0125, 0.0057, 0]),
                "the pace known at the origin": variant(folder, *known_pace(world, origin)),
            }
        for name in FIFTEEN:
            data = country(world, name, (50, 99), origin - 29, origin + 30)
            if data.mask.sizes["year"] == 60:
                tests.append(bm.backtest(models, data, origin, 30, progressbar=False))
    return scores(tests)


def other_countries(world):
    """Countries that played no part in the design or in the frontier, at ages 20-89, up to 2019 or China's census."""
    files = [
        Path(os.environ["BAYESMORT_DATA"]) / name for name in ("panel.csv.gz", "australia_states.csv.gz", "china.csv")
    ]
    frame = pd.concat([world[world.population == "ISL"], *map(pd.read_csv, files)])
    models = {"frontier": bm.model("frontier"), "without stalls": bm.model("frontier", stalls=False)}
    tests = {}
    for name, origin in OTHERS:
        data = country(frame, name, (20, 89), origin - 29, 2020 if name == "China" else 2019)
        tests[name, origin] = bm.backtest(models, data, origin, 30, progressbar=False)
    return pd.concat({str(case): scores([test]) for case, test in tests.items()} | {"all": scores(tests.values())})


def hard_futures(world):
    """Eastern Europe from 1989, Russia from 2004 and the USA from 2009, fitted for 30 years at ages 20-84."""
    tests = {}
    for name, origin, horizon in HARD:
        data = country(world, name, (20, 84), origin - 29, origin + horizon)
        tests[name, origin] = bm.backtest(["frontier"], data, origin, horizon, progressbar=False)
    return pd.concat({str(case): scores([test]) for case, test in tests.items()} | {"all": scores(tests.values())})


def pandemic(world, model="frontier"):
    """Next year's life expectancy at 65, fitted at ages 50-99 from 1985 through 2021 and through 2022."""
    rows = {}
    for name in REACH_2023:
        for last in (2021, 2022):
            fit = bm.model(model).fit(country(world, name, (50, 99), 1985, last), **QUICK)
            drawn = fit.forecast(1).life_expectancy(65, year=last + 1)
            seen = country(world, name, (50, 99), last + 1, last + 1).life_expectancy(65).values.ravel()
            low, middle, high = drawn.quantile([0.025, 0.5, 0.975], DRAWS).values.reshape(3, -1)
            for at, sex in enumerate(drawn["sex"].values):
                rows[last, name, sex] = {
                    "inside 95%": float(low[at] <= seen[at] <= high[at]),
                    "error": middle[at] - seen[at],
                    "absolute error": abs(middle[at] - seen[at]),
                    "width": high[at] - low[at],
                }
    table = pd.DataFrame(rows).T
    return pd.concat([table.groupby(level=0).mean(), table.mean().to_frame("both").T])


def old_ages(world):
    """Fitted 1980-2019 at three ranges of ages: run-off capital at 65, cohort e65 in 2045, and ages 90-105."""
    rows = {}
    for name in SIX:
        for ages in RANGES:
            fit = bm.model("frontier").fit(country(world, name, ages, 1980, 2019), **QUICK | {"draws": 1000})
            forecast = fit.forecast(30)
            lived = forecast.life_expectancy(65, "cohort", year=2045).squeeze(drop=True)
            top = forecast.life_table(year=list(range(2020, 2050)))["mx"].sel(age=slice(90, 105)).median(DRAWS).load()
            passes = forecast.check().ok
            for sex in ("female", "male"):
                capital = forecast.capital({"sex": sex, "age": 65, "amount": 1})
                rows[name, sex, "{}-{}".format(*ages)] = {
                    "capital, %": 100 * capital["capital"] / capital["best_estimate"],
                    "median e65": float(lived.sel(sex=sex).median()),
                    "highest draw above it": float(lived.sel(sex=sex).max() - lived.sel(sex=sex).median()),
                    "worsening, %": 100 * float((top.sel(sex=sex).diff("year") > 0).mean()),
                    "passes check": float(passes),
                }
    table = pd.DataFrame(rows).T
    moves = table["capital, %"].groupby(level=[0, 1]).transform(np.ptp)
    table = table.assign(**{"moves with the range": moves})
    return pd.concat([table, table.agg(["min", "mean", "max"])])


def nuts(world):
    """UK at ages 50-99, 1980-2019: NUTS's diagnostics, and how far Laplace's forecast of log rates is from its own."""
    data = country(world, "GBR_NP", (50, 99), 1980, 2019)
    exact = bm.model("frontier").fit(data, seed=1, progressbar=False)
    rough = bm.model("frontier").fit(data, **QUICK | {"draws": 1000})
    ours, theirs = (np.log(fit.forecast(30).rates.isel(year=[0, 9, 29])).load() for fit in (rough, exact))
    shift, widths = (ours.mean(DRAWS) - theirs.mean(DRAWS)) / theirs.std(DRAWS), ours.std(DRAWS) / theirs.std(DRAWS)
    print(exact.diagnostics(), rough.diagnostics(), sep="\n")
    return pd.Series({"largest shift, sd": abs(shift).max(), "width from": widths.min(), "to": widths.max()}).astype(
        float
    )


def fans(world):
    """Every population at ages 0-100 from 1975, 60 years on. The charts are written to the current folder."""
    rows = {}
    for name in world.population.unique():
        data = country(world, name, (0, 100), 1975, 2024)
        fit = bm.model("frontier").fit(data, **QUICK)
        forecast = fit.forecast(60)
        forecast.plot(age=[0, 30, 65, 85, 100]).savefig(f"fan_{name}.png", dpi=55)
        found = forecast.check()
        rows[name] = {"Laplace passes": fit.diagnostics().ok, "check passes": found.ok}
        if not found.ok:
            print(name, found, flush=True)
    return pd.DataFrame(rows).T


CHECKS = {check.__name__: check for check in (lifetime, other_countries, hard_futures, pandemic, old_ages, nuts, fans)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(CHECKS))
    chosen = parser.parse_args().checks or CHECKS
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    for check in map(CHECKS.__getitem__, chosen):
        print(f"\n{check.__doc__}\n{check(frame).round(3).to_string()}", flush=True)

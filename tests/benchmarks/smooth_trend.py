"""How well `smooth_trend` holds: skill, plausibility and Switzerland, by the Laplace approximation.

BAYESMORT_DATA=path/to/data python tests/benchmarks/smooth_trend.py [CHECK ...]
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

# The model's form was chosen on these. The others played no part in that.
TEN = ["CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "JPN", "PRT", "SWE", "TWN", "USA"]
OTHERS = ["AUT", "BGR", "CAN", "GRC"]
CASES = [(0, 1999, 15), (0, 2009, 10), (50, 1999, 15), (50, 2009, 10)]
QUICK = {"method": "laplace", "draws": 250, "seed": 1, "progressbar": False}
DRAWS = ["chain", "draw"]


def _skill(groups):
    rows = {}
    for first_age, origin, horizon in CASES:
        tests = [
            bm.backtest(
                "smooth_trend",
                data.sel(age=slice(first_age, 89), year=slice(1970, None)),
                origin,
                horizon,
                progressbar=False,
            )
            for data in groups
        ]
        rates, lives = (
            pd.concat(getattr(test, table) for test in tests).groupby("model") for table in ("rates", "life_expectancy")
        )
        scores = rates[["crps", "coverage_80", "coverage_95"]].mean().assign(e_coverage_95=lives["coverage_95"].mean())
        ours, theirs = scores.loc["smooth_trend"], scores.loc["classical_lee_carter"]
        rows[f"{first_age}-89, {origin}"] = {
            "ratio": ours.crps / theirs.crps,
            **ours,
            "lee_carter_95": theirs.coverage_95,
        }
    table = pd.DataFrame(rows).T
    return pd.concat([table, table.mean().to_frame("mean").T])


def skill(panel):
    """Ten countries fitted together."""
    return _skill([panel.sel(population=TEN)])


def other_countries(panel):
    """Four other countries, each fitted by itself."""
    return _skill([panel.sel(population=code) for code in OTHERS])


def plausibility(panel):
    """The smallest ratios of median five-year rates in 50 years of forecast, which should exceed 1."""
    rows = {}
    for label, codes in {"ten together": TEN, **{code: code for code in ("DNK", "JPN", "USA")}}.items():
        data = panel.sel(population=codes, age=slice(0, 89), year=slice(1970, 2019))
        median = bm.model("smooth_trend").fit(data, **QUICK).forecast(50).interval()
        groups = median.groupby(["population", "year", "sex", median["age"] // 5 * 5])["median"].mean().to_xarray()
        adults = groups.sel(age=slice(30, None))
        rows[label] = {
            "to the group below, from 30": float((adults / adults.shift(age=1)).min()),
            "male to female, from 15": float(
                (groups.sel(sex="male") / groups.sel(sex="female")).sel(age=slice(15, None)).min()
            ),
        }
    return pd.DataFrame(rows).T


def switzerland(panel):
    """Ages 0-99, fitted 1950-1999 and tested 2000-2016: the mean squared error of the rates, times 10,000."""
    swiss = panel.sel(population="CHE", age=slice(0, 99))
    fit = bm.model("smooth_trend").fit(swiss.sel(year=slice(1950, 1999)), **QUICK | {"draws": 1000})
    return fit.measures(swiss.sel(year=slice(2000, 2016)))[["mse"]] * 1e4


CHECKS = {check.__name__: check for check in (skill, other_countries, plausibility, switzerland)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", choices=CHECKS)
    chosen = parser.parse_args().checks or CHECKS
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    panel = bm.read(Path(os.environ["BAYESMORT_DATA"]) / "panel.csv.gz", open_age=110)
    for name in chosen:
        print(f"{CHECKS[name].__doc__}\n{np.round(CHECKS[name](panel), 3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()

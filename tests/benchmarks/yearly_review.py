"""The Monte Carlo error of `explain`'s step for new data, and the time of `fit.update` (docs/pension-scheme.md).

python tests/benchmarks/yearly_review.py [--seeds N] [--model NAME] [--method nuts|laplace]

The error is the step's standard deviation over seeds. Each seed makes both years' fits, books and forecasts anew.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

LAST = 2019
# Each scheme's ages, and about how many deaths its ten years of experience hold.
SCHEMES = {
    "pensioners, no book": (range(60, 95), 0),
    "pensioners": (range(60, 95), 6000),
    "young": (range(55, 70), 500),
}


def nation():
    table = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz").query("population == 'GBR_NP'")
    return bm.read(table).sel(sex=["female", "male"], age=slice(55, 94), year=slice(1990, LAST))


def experience(data, deaths):
    recent = data.sel(year=slice(LAST - 9, None))
    exposure = recent.exposure * deaths / (0.85 * recent.deaths.sum())
    died = np.random.default_rng(1).poisson(0.85 * recent.rates * exposure)
    return bm.MortalityData(exposure.copy(data=died.astype(float)), exposure)


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options, progressbar=False, cores=1), time.process_time() - start


def new_data_step(old, new, ages, deaths):
    """In per cent of the liability, with the error that is reported."""
    if deaths:
        own = experience(new.data, deaths)
        old, new = old.book(own.sel(year=slice(None, LAST - 1))), new.book(own)
    members = pd.DataFrame(
        [(sex, age, 96 - age) for sex in "FM" for age in ages[::2]], columns=["sex", "age", "amount"]
    )
    steps = bm.explain(old.forecast(1), new.forecast(1), members, 0.04, escalation=0.025, retirement_age=60)
    return 100 * steps.loc["new data", ["change", "monte_carlo_error"]] / steps["value"].iloc[-1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--model", default="frontier")
    parser.add_argument("--method", default="nuts")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    data, model, steps, seconds = nation(), bm.model(args.model), {}, []
    for seed in range(args.seeds):
        old, first = timed(model.fit, data.sel(year=slice(None, LAST - 1)), method=args.method, seed=seed)
        new, second = timed(old.update, data)
        seconds.append({"a fresh fit of the year before": first, "its update": second})
        steps |= {(name, seed): new_data_step(old, new, *scheme) for name, scheme in SCHEMES.items()}
        print(f"Seed {seed}:", *(f"{steps[name, seed]['change']:.3f}" for name in SCHEMES), flush=True)
    table = pd.DataFrame(steps).T.groupby(level=0, sort=False)
    figures = {"step": table["change"].mean(), "its spread": table["change"].std()}
    print(pd.DataFrame(figures | {"reported error": table["monte_carlo_error"].mean()}).round(3))
    print(f"Median seconds of CPU:\n{pd.DataFrame(seconds).median().round(1).to_string()}")

    fits = {"update": new, "fresh": timed(model.fit, data, method=args.method, seed=args.seeds)[0]}
    for name, fit in fits.items():
        annuity = fit.forecast(1, seed=1).annuity(65).sel(sex="male")
        print(
            f"{name}: a man's annuity at 65 is {annuity.mean():.4f}, with a standard deviation of {annuity.std():.4f}"
        )

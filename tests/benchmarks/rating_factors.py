"""How well rating factors and the allowance for late reports hold (docs/experience.md).

python tests/benchmarks/rating_factors.py [coverage] [time] [late] [--schemes N]
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))

import bayesmort as bm
from tests.book import rated
from tests.book.schemes import DRAWS, one_draw

REFERENCE = {"postcode": "C", "pension": "4000 to 12000", "ill_health": "no"}


def nation(draws):
    data = bm.datasets.denmark().sel(age=slice(60, 94), year=slice(1993, 2012))
    return bm.model("frontier").fit(data, method="laplace", draws=draws, seed=1, progressbar=False)


def simulated(fit, seed, size=60_000, truth=rated.TRUTH):
    """Eight years of lives who die at 85% of one draw of the nation's rates, times their factors."""
    rng = np.random.default_rng(seed)
    lives, national = rated.people(size, rng), one_draw(fit.rates, seed % 50).sel(year=slice(2005, None))
    return rated.followed(lives, national, 0.85 * rated.multiplier(lives, truth), rng)


def coverage(fit, schemes):
    """Every second scheme has factors of its own, whose bands need be neither evenly spaced nor in order."""
    rows = []
    for seed in range(schemes):
        rng = np.random.default_rng([seed, 1])
        drawn = {
            name: own ** rng.uniform(0, 1.5, 1) * rng.lognormal(0, 0.05, len(own)) for name, own in rated.TRUTH.items()
        }
        truth = drawn if seed % 2 else rated.TRUTH
        experience = bm.read_records(simulated(fit, seed, truth=truth), by=rated.BY, end=2012)
        found, glm = (
            np.log(fit.book(experience).factors(reference=REFERENCE)),
            rated.poisson_glm(fit, experience, REFERENCE),
        )
        flat = np.log(fit.book(experience, priors="flat").factors(reference=REFERENCE)) if seed < 3 else found * np.nan
        for name, own in truth.items():
            other = found[name].values != REFERENCE[name]
            true, draws = np.log(own / np.array(own)[~other]), found[f"{name}_factor"]
            columns = {
                "held": abs((draws < true).mean(DRAWS) - 0.5) < 0.45,
                "GLM held": abs(glm[name][0] - true) < 1.645 * glm[name][1],
                "width over GLM's": draws.std(DRAWS).values / np.where(other, glm[name][1], 1),
                "error": abs(draws.mean(DRAWS) - true),
                "GLM's error": abs(glm[name][0] - true),
                "flat less GLM": abs(flat[f"{name}_factor"].mean(DRAWS) - glm[name][0]),
            }
            rows.append(pd.DataFrame(columns)[other].assign(factor=name, scheme=seed))
    table = pd.concat(rows).set_index("scheme")
    errors = table.groupby("scheme")[["held", "GLM held"]].mean().sem()
    print(
        table.groupby("factor").mean().round(4).to_string(),
        f"\nAll {len(table)}:\n{table.mean(numeric_only=True).round(4)}",
    )
    print(f"Standard errors over the schemes: held {errors['held']:.3f}, GLM held {errors['GLM held']:.3f}")
    print(f"Flat less GLM, at most: {table['flat less GLM'].max():.4f}", flush=True)


def timed(what, work):
    start = time.process_time(), time.perf_counter()
    found = work()
    print(f"{what}: {time.process_time() - start[0]:.1f} s of CPU, {time.perf_counter() - start[1]:.1f} s", flush=True)
    return found


def times():
    fit, rng = nation(1000), np.random.default_rng(1)
    experience = bm.read_records(simulated(fit, 0), by=rated.BY, end=2012)
    book = timed("Fit 30 groups by sex, 4,000 draws", lambda: fit.book(experience))
    members = rated.people(50_000, rng).assign(age=rng.uniform(60, 95, 50_000))
    timed("Value 50,000 members", lambda: book.forecast(1).portfolio(members))


def late(fit, schemes):
    """Against the same lives with every death known. Gamma delays, of mean two months, hide 2% of the deaths."""
    rng, rows = np.random.default_rng(1), []
    members = rated.people(500, rng)[["id", "sex", "pension"]].assign(age=60 + 35 * rng.beta(1.2, 2, 500))
    for seed in range(schemes):
        lives = simulated(fit, seed, (10_000, 60_000)[seed % 2])[["id", "sex", "birth", "entry", "death"]]
        notified = lives["death"] + pd.to_timedelta(rng.gamma(0.7, 60 / 0.7, len(lives)).round(), "D")
        known = notified <= "2012-12-31"
        seen = lives.assign(death=lives["death"].where(known))
        whole, *others = (
            fit.book(bm.read_records(own, end=2012)).forecast(1).portfolio(members).mean().item()
            for own in (lives, seen, seen.assign(notified=notified.where(known)))
        )
        missing = 1 - known.sum() / notified.notna().sum()
        rows.append([len(lives), 100 * missing, *(100 * (own / whole - 1) for own in others)])
    table = pd.DataFrame(rows, columns=["lives", "unreported %", "without dates", "with dates"])
    print(table.groupby("lives").agg(["mean", "sem"]).round(2).to_string(), table.mean().round(2), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["coverage", "time", "late"])
    parser.add_argument("--schemes", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    if "time" in args.parts:
        times()
    for part in (coverage, late):
        if part.__name__ in args.parts:
            part(nation(100), args.schemes)

"""Time life expectancies, annuities and portfolios on 4,000 draws of two series.

python tests/benchmarks/annuities.py [scheme]
"""

import platform
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

TARGET_SECONDS = 2.0
MOST_GROWTH = 2.0


def seconds(fit, call):
    """Elapsed and processor time: the medians of three runs, each on a new forecast so that nothing is reused."""
    times = []
    for seed in range(3):
        started = np.array([time.perf_counter(), time.process_time()])
        call(fit.forecast(30, seed=seed))
        times.append([time.perf_counter(), time.process_time()] - started)
    return np.median(times, axis=0)


def members(copies):
    """Both sexes at each age from 60 to 99, `copies` times over, each with an amount of their own."""
    frame = pd.DataFrame(
        {"sex": np.tile(["female", "male"], 40 * copies), "age": np.tile(np.repeat(np.arange(60, 100), 2), copies)}
    )
    return frame.assign(amount=np.random.default_rng(0).uniform(1e3, 3e4, len(frame)))


def scheme(count):
    """Each with a date of birth, a guarantee and perhaps a spouse of their own age; a quarter are deferred."""
    rng = np.random.default_rng(0)
    days = rng.triangular(55, 66, 99, count) * 365.25
    return pd.DataFrame(
        {
            "sex": rng.choice(["F", "M"], count),
            "date_of_birth": np.datetime64("2013-01-01") - days.astype("timedelta64[D]"),
            "amount": rng.lognormal(9, 0.8, count).round(2),
            "retirement_age": rng.choice([60, 65], count),
            "escalation": rng.choice([0, 0.02, 0.03], count),
            "guarantee": 5,
            "spouse_fraction": rng.choice([0, 0.5, 2 / 3], count),
            "spouse_age": np.maximum(days / 365.25 + rng.normal(0, 4, count), 50),
        }
    )


def whole_scheme():
    """One run each, from the members' file."""
    data = bm.datasets.denmark().sel(age=slice(50, 94), year=slice(1985, 2012))
    fit = bm.model("frontier").fit(data, method="laplace", draws=1000, chains=4, seed=1, progressbar=False)
    terms, passed = {"year": 2013, "frequency": 12, "revaluation": 0.025}, True
    print("\nfrontier, Denmark, ages 50-94, 4,000 draws, 100,000 members with spouses")
    with tempfile.TemporaryDirectory() as folder:
        scheme(100_000).to_csv(file := Path(folder) / "members.csv", index=False)
        for name, most, call in (
            ("portfolio", 30, lambda forecast: forecast.portfolio(file, **terms)),
            ("one-year capital", 60, lambda forecast: forecast.capital(file, view="one_year", lifetimes=True, **terms)),
        ):
            started = time.process_time()
            call(fit.forecast(30))
            print(f"  {name:<42}{(used := time.process_time() - started):5.1f} s of processor time", flush=True)
            passed &= used <= most
    return passed


def main():
    if sys.argv[1:] == ["scheme"]:
        return 0 if whole_scheme() else 1
    print(platform.platform(), platform.processor())
    passed = True
    for label, ages in {"60-89, closed by Kannisto": slice(60, 89), "60-99+": slice(60, 99)}.items():
        data = bm.datasets.denmark().sel(age=ages)
        fit = bm.model("li_lee").fit(data, method="laplace", draws=1000, chains=4, seed=1, progressbar=False)
        few, many = members(1), members(1250)
        calls = {
            "cohort life expectancy at 65, 30 years": lambda forecast: forecast.life_expectancy(65, "cohort"),
            "annuity at 65": lambda forecast: forecast.annuity(65),
            f"portfolio of {len(few):,}": lambda forecast, few=few: forecast.portfolio(few),
            f"portfolio of {len(many):,}": lambda forecast, many=many: forecast.portfolio(many),
        }
        print(f"\nli_lee, Denmark, ages {label}, {fit.rates.sizes['chain'] * fit.rates.sizes['draw']:,} draws")
        times, processor = np.transpose([seconds(fit, call) for call in calls.values()])
        for name, taken, used in zip(calls, times, processor, strict=True):
            print(f"  {name:<42}{taken:5.2f} s  ({used:.2f} s of processor time)")
        passed &= max(times[:2]) <= TARGET_SECONDS and times[3] <= MOST_GROWTH * times[2]
    print("\nTargets met" if passed else "\nTargets missed")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

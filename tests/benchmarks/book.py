"""How well a book holds (docs/experience.md): simulated schemes of known ratio, and later years of real groups.

BAYESMORT_DATA=path/to/data python tests/benchmarks/book.py [simulated] [amounts] [real] [speed] [districts]
"""

import argparse
import os
import runpy
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

SCHEMES = runpy.run_path(str(Path(__file__).parents[1] / "book" / "schemes.py"))
DRAWS = ("chain", "draw")
MODEL = "frontier"
NO_TIME = dict.fromkeys([of + term for of in ("", "group_") for term in ("drift", "time", "time_by_age")], 0)


class Fits:
    """Laplace fits, kept in a folder between runs."""

    def __init__(self, folder):
        self.folder, self.data = Path(folder), Path(os.environ["BAYESMORT_DATA"])
        self.nation = bm.read(self.data / "world.csv.gz", open_age=110).sel(population="GBRTENW")

    def __call__(self, name, data, draws=250):
        path = self.folder / f"{name}.nc"
        if not path.exists():
            bm.model(MODEL).fit(data, method="laplace", draws=draws, seed=1, progressbar=False).save(path)
        return bm.load(path)

    def pensioners(self, draws=250):
        return self(f"pensioners-{draws}", self.nation.sel(age=slice(60, 99), year=slice(1977, 2016)), draws)


def simulated(fits, books):
    """Both sexes, ages 60-99, ten years. Each scheme lives under another draw of the nation."""
    fit, rows = fits.pensioners(), []
    national, years = fit.rates.isel(population=0, drop=True).load(), slice(2007, 2016)
    annuity = fit.forecast(1).annuity(65).sel(sex="male")
    for lives in (1_000, 10_000, 100_000):
        for number in range(books):
            rng = np.random.default_rng([lives, number])
            rates = national.isel(chain=0, draw=number, drop=True).sel(year=years)
            kind = list(SCHEMES["RATIOS"])[number % len(SCHEMES["RATIOS"])]
            truth = SCHEMES["RATIOS"][kind](rates, rng) + 0 * rates
            book = fit.book(SCHEMES["scheme"](rates, lives, truth, rng), seed=number)
            error = abs(book.ratio.mean(DRAWS) - np.exp(truth))
            row = {
                "lives": lives,
                "truth": kind,
                "held": SCHEMES["held"](book, truth),
                "mean_error": error.mean().item(),
            }
            row["worst_error_65_90"] = error.sel(age=slice(65, 90)).max().item()
            if number < 6:
                row["r_squared"] = SCHEMES["r_squared"](book.forecast(1).annuity(65).sel(sex="male"), annuity)
            rows.append(row | {"ok": book.diagnostics().ok})
    table = pd.DataFrame(rows)
    by_size = table.drop(columns="truth").groupby("lives")
    extras = {"held_error": by_size["held"].sem(), "largest_mean_error": by_size["mean_error"].max()}
    overall = by_size.mean().assign(**extras, least_r_squared=by_size["r_squared"].min())
    return overall, table.groupby(["lives", "truth"]).mean()


def amounts(fits, books):
    """Schemes of 5,000 records over ten years, whose pensions are log-normal with sigma 1."""
    fit, rows = fits.pensioners(), []
    national = fit.rates.isel(chain=0, population=0, drop=True).sel(year=slice(2007, 2016)).load()
    for number, kind in enumerate(list(SCHEMES["RATIOS"]) * (books // 3)):
        rng, rates = np.random.default_rng(number), national.isel(draw=number, drop=True)
        truth = SCHEMES["RATIOS"][kind](rates, rng)
        book = fit.book(bm.read_records(SCHEMES["records"](rates, 5_000, truth, rng), weight="amounts"), seed=number)
        verdict = book.diagnostics()
        rows.append({"held": SCHEMES["held"](book, truth), "overdispersion": verdict.overdispersion, "ok": verdict.ok})
    return (pd.DataFrame(rows).agg(["mean", "sem"]),)


def real(fits, _books):
    """Each forecast of the later years' observed log rates, by its CRPS and its 90% intervals."""
    assured = bm.read(fits.data / "uk_assured_lives.csv").sel(age=slice(50, 89))
    tenths = bm.read(fits.data / "england_deprivation.csv").sel(age=slice(50, 74))
    cases = [("assured lives", fits.nation, assured, origin, 10) for origin in (1975, 1985, 1995)]
    cases += [("deprivation", fits.nation, tenths, origin, 2016 - origin) for origin in (2008, 2011)]
    # The book's form was chosen with those in view. Australia played no part in that.
    states = bm.read(fits.data / "australia_states.csv.gz").sel(age=slice(50, 89))
    sums = (counts.sum("population").expand_dims(population=["AUS"]) for counts in (states.deaths, states.exposure))
    cases.append(("Australian states", bm.MortalityData(*sums), states, 1993, 10))
    rows = {}
    for name, nation, group, origin, horizon in cases:
        years, sexes = slice(origin - 34, origin), group.mask["sex"].values.tolist()
        fit = fits(f"nation-{origin}", nation.sel(sex=sexes, age=slice(50, 89), year=years))
        past, later = group.sel(year=years), group.sel(year=slice(origin + 1, origin + horizon))
        alone = [
            fits(f"{own}-{origin}", past.sel(population=own)).forecast(horizon).deaths(later.sel(population=own))
            for own in past.mask["population"].values.tolist()
        ]
        deaths = {
            "book": fit.book(past, seed=1).forecast(horizon),
            "ratio by age": fit.book(past, seed=1, priors=NO_TIME).forecast(horizon),
        }
        deaths = {label: SCHEMES["deaths_of"](forecast, later) for label, forecast in deaths.items()}
        deaths["constant ratio"] = SCHEMES["at_constant_ratio"](fit, past, later)
        deaths["alone"] = xr.concat(alone, "population")
        rows |= {(name, origin, label): SCHEMES["scores"](draws, later) for label, draws in deaths.items()}
    return (pd.DataFrame(rows).T.unstack(sort=False),)


def speed(fits, _books):
    """Seconds of one core for `fit.book`, with 4,000 national draws."""
    fit, rng, rows = fits.pensioners(1000), np.random.default_rng(1), {}
    rates = SCHEMES["one_draw"](fit.rates.sel(year=slice(2007, 2016)))
    for lives, bands in ((1_000, 1), (100_000, 1), (1_000, 5), (100_000, 10)):
        experience = SCHEMES["scheme"](rates, lives, -0.2, rng, [f"band {band}" for band in range(bands)])
        start = time.process_time()
        fit.book(experience, seed=1)
        rows[lives, 2 * bands] = time.process_time() - start
    return (pd.Series(rows, name="seconds").rename_axis(["lives", "groups"]),)


def districts(fits, _books):
    """Seconds of one core for Bavaria's 96 districts by sex, at all ages, with 4,000 draws of their total."""
    frame = pd.read_csv(fits.data / "bavaria.csv.gz").drop(columns="region")
    total = frame.groupby(["sex", "age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    fit, experience = fits("bavaria", bm.read(total, open_age=95), 1000), bm.read(frame, open_age=95)
    start = time.process_time()
    verdict = fit.book(experience, seed=1).diagnostics()
    return (pd.Series({"seconds": time.process_time() - start, "effective size": verdict.min_ess}),)


def main():
    checks = {check.__name__: check for check in (simulated, amounts, real, speed, districts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", choices=checks, help="by default all")
    parser.add_argument("--fits", help="a folder in which to keep the national fits between runs")
    parser.add_argument("--books", type=int, default=60, help="simulated schemes of each size")
    args = parser.parse_args()
    if not os.environ.get("BAYESMORT_DATA"):
        parser.error("set BAYESMORT_DATA to the folder with world.csv.gz and the groups' files")
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    with tempfile.TemporaryDirectory() as folder:
        fits = Fits(args.fits or folder)
        for name in args.checks or checks:
            print(f"\n{name}: {checks[name].__doc__}")
            for table in checks[name](fits, args.books):
                print(table.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()

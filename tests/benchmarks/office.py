"""What a statistical office would ask of `frontier`: excess deaths in quiet years, and Sweden's population since 2000.

    python tests/benchmarks/office.py [excess] [sweden]

It needs the reference data in BAYESMORT_DATA.
"""

import os
import sys
import warnings
from pathlib import Path

import pandas as pd

import bayesmort as bm

DATA = Path(os.environ["BAYESMORT_DATA"])
ORIGINS, YEARS_FITTED, YEARS_AHEAD = (1999, 2014), 30, 5
FIT = {"method": "laplace", "draws": 100, "seed": 1, "progressbar": False}


def excess() -> None:
    world, rows = bm.read(DATA / "world.csv.gz", open_age=110).group_ages([0, 1, *range(5, 96, 5)], open_age=95), []
    for population in world.mask["population"].values:
        own = world.sel(population=population)
        seen = own.mask["year"].values[own.mask.any(["population", "sex", "age"])]
        for origin in (origin for origin in ORIGINS if seen[0] + 10 <= origin < seen[-1]):
            fit = bm.model("frontier").fit(own.sel(year=slice(max(seen[0], origin - YEARS_FITTED + 1), origin)), **FIT)
            later = own.sel(year=slice(origin + 1, origin + YEARS_AHEAD))
            for by in (["year"], ["year", "sex"], ["year", "age"]):
                table = bm.summary(fit.excess_deaths(later, by, percent=True)).dropna()
                rows.append(table.assign(by=" and ".join(by), population=population, ahead=table["year"] - origin))
    table = pd.concat(rows).eval("holds = lower <= 0 <= upper").eval("width = upper - lower")
    print(table.groupby("by").agg(holds=("holds", "mean"), width=("width", "median"), intervals=("holds", "size")))
    print(table.query("by == 'year'").groupby("ahead")[["holds", "width"]].mean())


def sweden() -> None:
    cells = pd.read_csv(DATA / "sweden_counties.csv.gz").groupby(["sex", "age", "year"]).sum(numeric_only=True)
    counts = cells.to_xarray()
    born = pd.read_csv(DATA / "sweden_county_births.csv.gz").rename(columns={"child_sex": "sex"})
    births = born.groupby(["sex", "year"])["births"].sum().to_xarray().sel(year=slice(2000, 2015))
    people, deaths = counts["population_31_dec"], counts["deaths"]
    # A cohort's residual over a year, in which it has half the deaths of each of two ages.
    before = people.shift(year=1, age=1).where(people["age"] > 0, births.reindex(year=people["year"]))
    residual = (people - before + (deaths + deaths.shift(age=1, fill_value=0)) / 2).where(people["age"] < 80, 0)
    migration = (residual + residual.shift(age=-1, fill_value=0)) / 2
    past = cells.query("year < 2000")[["deaths", "exposure"]].reset_index()
    forecast = bm.model("frontier").fit(bm.read(past, open_age=100), **FIT | {"draws": 250}).forecast(15)
    found = forecast.project(people.sel(year=1999), migration=migration, births=births).sel(year=2015)
    for first in (0, 80):
        table = bm.summary(found.sel(age=slice(first, None)).sum(["population", "sex", "age"]))
        print(f"From age {first} in 2015, counted {people.sel(year=2014, age=slice(first, None)).sum().item():.0f}")
        print(table[["median", "lower", "upper"]].round().to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    for name in sys.argv[1:] or ("excess", "sweden"):
        {"excess": excess, "sweden": sweden}[name]()

"""How far the open age moves a forecast: the same counts, with the top group opened at 100 and at lower ages.

python tests/benchmarks/open_age.py [--models frontier lee_carter] [--populations JPN ...] [--width 5] [--textbook]
python tests/benchmarks/open_age.py --observed

It needs BAYESMORT_DATA. Each population is fitted by sex on ages from 0, and on the 40 years to 2019.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

# None of these played a part in the design.
POPULATIONS = ["AUT", "CAN", "CHE", "ESP", "GBR_NP", "ITA"]
LAST_YEAR, YEARS_ON, DRAWS = 2019, 55, ["chain", "draw"]


def measures(data, model, method):
    """Draws by sex, in years; the annuity is of 1 a year at 2%."""
    sampling = {"draws": 500, "chains": 1, "cores": 1} if method == "laplace" else {}
    forecast = model.fit(data, method=method, seed=1, progressbar=False, **sampling).forecast(1, paths=500, force=True)
    return {
        "e0": forecast.life_expectancy(0, year=LAST_YEAR + YEARS_ON),
        "cohort e65": forecast.life_expectancy(65, "cohort"),
        "annuity at 65": forecast.annuity(65, 0.02),
    }


def compared(whole, model, arguments):
    def grouped(open_age, width):
        return whole.group_ages(sorted({0, 1, *range(0, open_age, width)}), open_age=open_age)

    reference = measures(grouped(100, arguments.width), model, arguments.method)
    for open_age in arguments.open_ages:
        for name, draws in measures(grouped(open_age, arguments.width), model, arguments.method).items():
            (low, median, high), (own_low, own_median, own_high) = (
                one.quantile([0.05, 0.5, 0.95], DRAWS).values.reshape(3, -1) for one in (reference[name], draws)
            )
            for sex, gap, width in zip(
                draws.sex.values, own_median - median, (own_high - own_low) / (high - low), strict=True
            ):
                yield {"measure": name, "open age": open_age, "sex": sex, "gap": gap, "width": width}


def observed(whole):
    """The root mean square error of e50, where the single ages end early."""
    truth, errors = whole.life_expectancy(50), {}
    for end in range(65, 91, 5):
        closed, grouped = whole.sel(age=slice(None, end - 1)), whole.group_ages(open_age=end)
        table = grouped.life_table(50).sel(age=[50, end])
        plain = table.ex[:, :, 0] + table.lx[:, :, 1] / 1e5 * (1 / grouped.rates.sel(age=end) - table.ex[:, :, 1])
        found = {
            "open": table.ex[:, :, 0],
            "open, by its own rate": plain,
            "closed": closed.life_expectancy(50),
            "closed, by Kannisto()": closed.life_expectancy(50, closure=bm.Kannisto()),
        }
        errors[end] = {name: np.sqrt(np.mean((one.values - truth.values) ** 2)) for name, one in found.items()}
    return pd.DataFrame(errors).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["frontier"])
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--populations", nargs="+", default=POPULATIONS)
    parser.add_argument("--open-ages", nargs="+", type=int, default=[90, 85, 80])
    parser.add_argument("--width", type=int, default=1, help="of the age groups")
    parser.add_argument("--textbook", action="store_true")
    parser.add_argument("--observed", action="store_true", help="measure observed life tables instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    world = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    world = world[world["year"].between(LAST_YEAR - 39, LAST_YEAR)].fillna(0)
    if arguments.observed:
        print(observed(bm.read(world[world["population"].isin(arguments.populations)], open_age=110)))
        return
    for name in arguments.models:
        model, rows = bm.model(name, textbook=arguments.textbook), []
        for population in arguments.populations:
            whole = bm.read(world[world["population"] == population], open_age=110)
            rows += [row | {"population": population} for row in compared(whole, model, arguments)]
        table = pd.DataFrame(rows)
        e0 = table[table["measure"] == "e0"].pivot(index=["open age", "sex"], columns="population", values="gap")
        summary = table.groupby(["measure", "open age"]).agg(
            mean_gap=("gap", "mean"),
            largest_gap=("gap", lambda gaps: np.abs(gaps).max()),
            least_width=("width", "min"),
            most_width=("width", "max"),
        )
        print(f"{name}: median e0 in {LAST_YEAR + YEARS_ON}, less that from 100+\n{e0.round(2)}\n{summary.round(2)}\n")


if __name__ == "__main__":
    main()

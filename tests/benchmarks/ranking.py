"""Rank the whole catalogue on one backtest, and write the table into docs/choosing-a-model.md.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/ranking.py

The folder holds panel.csv.gz (population, sex, year, age, deaths, exposure) and gdp_per_capita.csv.
"""

import argparse
import os
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd
from measuring import DOCS, write_between_markers

import bayesmort as bm

PAGE = DOCS / "choosing-a-model.md"
POPULATIONS = {
    "DNK": "Denmark",
    "FRATNP": "France",
    "JPN": "Japan",
    "ESP": "Spain",
    "SWE": "Sweden",
    "GBR_NP": "the United Kingdom",
}
AGES, FIRST_YEAR, ORIGINS, HORIZON = (60, 89), 1970, [1999, 2009], 10
BASELINES = ("classical_lee_carter", "per_age_drift")


def read_panel(folder):
    frame = pd.read_csv(folder / "panel.csv.gz")
    years = frame.year.between(FIRST_YEAR, ORIGINS[-1] + HORIZON)
    data = bm.read(frame[frame.population.isin(list(POPULATIONS)) & frame.age.between(*AGES) & years])
    return data.with_covariate("gdp", pd.read_csv(folder / "gdp_per_capita.csv"))


def markdown(result):
    rates = result.summary()
    life = result.life_expectancy.query("age == 65").assign(error=lambda e: abs(e.observed - e.predicted))
    life = life.groupby("model")[["error", "coverage_95"]].mean().reindex(rates.index)
    lines = [
        "| Model | CRPS ratio | 80% coverage | 95% coverage | MAPE | e65 error, years | e65 95% coverage | Note |",
        "|---|--:|--:|--:|--:|--:|--:|---|",
    ]
    for row, e65 in zip(rates.itertuples(), life.itertuples(), strict=True):
        notes = ["baseline"] if row.Index in BASELINES else []
        for what, count in [("failed", row.failed), ("missed its diagnostics", row.doubtful)]:
            notes += [f"{what} at {count} of {len(ORIGINS)} origins"] if count else []
        figures = [f"{row.crps_ratio:.2f}", f"{row.coverage_80:.0%}", f"{row.coverage_95:.0%}", f"{row.mape:.1f}%"]
        figures += [f"{e65.error:.2f}", f"{e65.coverage_95:.0%}"]
        lines.append(
            "| " + " | ".join([f"`{row.Index}`", *(figures if row.cells else [""] * 6), "; ".join(notes)]) + " |"
        )
    *others, last = POPULATIONS.values()
    method = (
        f"Women and men of {', '.join(others)} and {last}, ages {AGES[0]}-{AGES[1]}, fitted from {FIRST_YEAR} to "
        f'{" and to ".join(map(str, ORIGINS))} with `method="laplace"`, default settings and seed 1, and scored on the '
        f"next {HORIZON} years. The CRPS ratio is to classical Lee-Carter's CRPS of log death rates, "
        f"{rates.crps[BASELINES[0]]:.4f}; lower is better. e65 is period life expectancy at 65, and its error the mean "
        "absolute one. GDP is forecast, not observed. Deaths and exposures: Human Mortality Database (mortality.org, "
        "CC BY 4.0). GDP: Maddison Project Database. Made by `python tests/benchmarks/ranking.py`."
    )
    return "\n".join([*lines, "", textwrap.fill(method, 120, break_on_hyphens=False)])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", help="rank only these; the table is then printed but not written")
    parser.add_argument("--page", type=Path, help="write the table into this page instead")
    parser.add_argument("--folder", type=Path, help="keep finished fits here, to resume from")
    args = parser.parse_args()
    if not os.environ.get("BAYESMORT_DATA"):
        parser.error("set BAYESMORT_DATA to the folder with panel.csv.gz and gdp_per_capita.csv")

    start = time.perf_counter()
    data = read_panel(Path(os.environ["BAYESMORT_DATA"]))
    result = bm.backtest(args.models or list(bm.models().index), data, ORIGINS, HORIZON, folder=args.folder)
    for failure in result.failures.itertuples():
        print(f"FAILED {failure.model} from {failure.origin}: {failure.error}")
    if (result.failures.model == BASELINES[0]).any():
        sys.exit("The ratios have no base, so there is no table.")
    block = markdown(result)
    print(f"{block}\n\nTook {time.perf_counter() - start:.0f} s.")
    if page := args.page or (None if args.models else PAGE):
        write_between_markers(page, "ranking", block)
    return 0 if result.failures.empty else 1


if __name__ == "__main__":
    sys.exit(main())

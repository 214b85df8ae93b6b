"""Rank the whole catalogue on one backtest, and write the table into docs/comparison.md.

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

PAGE = DOCS / "comparison.md"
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
    lines = ["| Model | CRPS ratio | 80% coverage | 95% coverage |", "|---|--:|--:|--:|"]
    for row in result.summary().itertuples():
        figures = f"{row.crps_ratio:.2f} | {row.coverage_80:.0%} | {row.coverage_95:.0%}" if row.cells else " | | "
        lines.append(f"| `{row.Index}`{'†' if row.failed or row.doubtful else ''} | {figures} |")
    *others, last = POPULATIONS.values()
    method = (
        f"Women and men of {', '.join(others)} and {last}, ages {AGES[0]}-{AGES[1]}, fitted from {FIRST_YEAR} to "
        f"{' and to '.join(map(str, ORIGINS))} by Laplace with default settings, and scored on the next {HORIZON} "
        "years (`ranking.py`; GDP from the Maddison Project Database). † marks a model that missed its diagnostics, "
        "so its row is rough."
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

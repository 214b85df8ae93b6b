"""`li_lee` by sex on each of 12 countries, by Laplace: does it pass its check, and keep the common trend?

python tests/benchmarks/li_lee.py [--common joint] [--populations CAN USA]

It reads world.csv.gz from the folder that BAYESMORT_DATA names. Exit status 1 means that some fit failed.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

COUNTRIES = ("AUT", "BGR", "CAN", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "ITA", "JPN", "SWE", "USA")
HORIZON = 30
# The trend is kept if the forecast falls at the fitted years' pace, to within this share of it.
TOLERANCE = 0.25


def yearly_change(rates):
    """Of the median log rate, over all ages and both sexes, from the first year to the last."""
    ends = np.log(rates.isel(year=[0, -1]).load()).mean(["population", "sex", "age"]).median(["chain", "draw"])
    return float(ends[1] - ends[0]) / float(ends.year[1] - ends.year[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--common")
    parser.add_argument("--populations", nargs="+", default=COUNTRIES)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    frame, passed = frame.query("55 <= age <= 89 and 1980 <= year <= 2019"), []
    print("| Country | Likelihood | Check | Past change a year | Forecast | Passed |\n|---|---|--:|--:|--:|---|")
    for country in args.populations:
        data = bm.read(frame[frame.population == country])
        for likelihood in ("poisson", "negative_binomial"):
            model = bm.model("li_lee", likelihood, common=args.common)
            fit = model.fit(data, method="laplace", draws=250, seed=1, progressbar=False)
            found, past, future = (
                fit.diagnostics(),
                yearly_change(fit.rates),
                yearly_change(fit.forecast(HORIZON, force=True).rates),
            )
            strayed = any("deviations carry" in note for note in found.failures)
            passed.append(found.ok and not strayed and abs(future / past - 1) < TOLERANCE)
            figures = f"{found.approximation_error:.2f} | {past:.2%} | {future:.2%}"
            print(f"| {country} | {likelihood} | {figures} | {'yes' if passed[-1] else 'NO'} |", flush=True)
    print(f"\n{sum(passed)} of {len(passed)} pass.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())

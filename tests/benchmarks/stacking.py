"""Does the default stack forecast later years better than the model that LOO by cell picks?

    BAYESMORT_DATA=path/to/data python tests/benchmarks/stacking.py

Ten countries one at a time, by sex at ages 60-89, fitted 1970-2004 and scored on 2005-2019. The folder holds
world.csv.gz (population, sex, year, age, deaths, exposure). Exit status 1 means that it does not.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.inference.scores.probabilistic import crps

POPULATIONS = ["AUT", "CAN", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "JPN", "SWE", "USA"]
MODELS = ["lee_carter", "cbd", "apc", "m7", "renshaw_haberman"]
FIRST_YEAR, ORIGIN, HORIZON = 1970, 2004, 15


def error(forecast, later):
    """The mean CRPS of the log rates, with the deaths' noise."""
    drawn = forecast.deaths(later.exposure, seed=1).transpose("chain", "draw", *later.deaths.dims).values
    return crps(np.log(drawn.reshape(-1, *drawn.shape[2:]) + 0.5), np.log(later.deaths.values + 0.5)).mean()


def one_country(data, models):
    past, later = data.sel(year=slice(FIRST_YEAR, ORIGIN)), data.sel(year=slice(ORIGIN + 1, ORIGIN + HORIZON))
    start = time.process_time()
    fits = {name: bm.model(name).fit(past, method="laplace", draws=250, seed=1, progressbar=False) for name in models}
    fitted = time.process_time()
    by_future = bm.compare(fits, leave="future").index[0]
    cost = (time.process_time() - fitted) / (fitted - start)
    errors = {name: error(fit.forecast(HORIZON, force=True), later) for name, fit in fits.items()}
    by_cell = bm.compare(fits).index[0]
    chosen = {"by cell": errors[by_cell], "by future": errors[by_future]}
    stacked = {"stack": error(bm.stack(fits, HORIZON, force=True), later)}
    return errors | chosen | stacked | {"cost in fits": cost, "picks": f"{by_cell}, {by_future}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--populations", nargs="+", default=POPULATIONS)
    parser.add_argument("--models", nargs="+", default=MODELS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    frame = frame[frame.age.between(60, 89) & frame.year.between(FIRST_YEAR, ORIGIN + HORIZON)]
    rows = {name: one_country(bm.read(frame[frame.population == name]), args.models) for name in args.populations}
    table = pd.DataFrame.from_dict(rows, orient="index")
    means = table.mean(numeric_only=True)
    print(f"{table.round(4).to_string()}\n\n{means.round(4).to_string()}")
    print(f"The stack beats the pick by cell in {(table['stack'] < table['by cell']).sum()} of {len(table)}.")
    return 0 if means["stack"] < means["by cell"] else 1


if __name__ == "__main__":
    sys.exit(main())

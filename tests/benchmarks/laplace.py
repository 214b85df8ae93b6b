"""Calibrate the check of the Laplace approximation against NUTS.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/laplace.py [MODEL ...]

For each case it prints the check's estimate, the worst parameter's real error, and the error of a 15-year forecast:
the worst cell's shift of the median, in standard deviations, and change in the width of its 90% interval.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.inference.sampler.laplace import parameter_error

THIRTEEN = ["AUT", "CAN", "CHE", "DNK", "ESP", "FRATNP", "GBR_NP", "GRC", "HKG", "JPN", "PRT", "SWE", "TWN"]


def cases(folder):
    panel = pd.read_csv(folder / "panel.csv.gz")
    old = bm.read(panel[panel.age.between(60, 89) & panel.year.between(1995, 2018)])
    states = pd.read_csv(folder / "australia_states.csv.gz")
    data = {
        "England and Wales": bm.read(folder / "england_wales_males.csv").sel(age=slice(55, 89)).clip_cohorts(3),
        "Denmark, 50-89": bm.datasets.denmark().sel(age=slice(50, 89)),
        "Danish women, 0-89": bm.datasets.denmark().sel(sex="female", age=slice(0, 89)),
        "13 populations": old.sel(population=THIRTEEN, sex="total"),
        "3 populations by sex": old.sel(population=["DNK", "JPN", "SWE"]),
        "Northern Territory": bm.read(states[(states.population == "AUS_NT") & states.age.between(50, 99)]),
    }
    for model, options, *labels in [
        ("lee_carter", {}, "England and Wales", "Danish women, 0-89", "Northern Territory"),
        ("cbd", {}, "England and Wales", "Denmark, 50-89"),
        ("cbd", {"likelihood": "poisson"}, "Northern Territory"),
        ("renshaw_haberman", {}, "England and Wales", "Denmark, 50-89"),
        ("plat", {}, "England and Wales"),
        ("li_lee", {}, "Denmark, 50-89", "13 populations"),
        ("joint_k", {}, "13 populations"),
        ("cae", {}, "3 populations by sex"),
        ("fuzzy_cae", {}, "13 populations"),
        ("logistic_multi", {}, "3 populations by sex"),
        ("smooth_trend", {}, "Denmark, 50-89", "Danish women, 0-89", "3 populations by sex"),
    ]:
        for label in labels:
            yield bm.model(model, **options), label, data[label]


def errors(approximate, exact):
    def draws(fit, name):
        return fit.parameters[name].stack(sample=["chain", "draw"]).transpose("sample", ...).values

    def quantiles(fit):
        return np.quantile(
            np.log(fit.forecast(15, force=True).rates.isel(year=-1).values), [0.05, 0.5, 0.95], axis=(0, 1)
        )

    parameter = max(parameter_error(draws(approximate, name), draws(exact, name)) for name in exact.parameters)
    (low, median, high), (exact_low, exact_median, exact_high) = quantiles(approximate), quantiles(exact)
    width = exact_high - exact_low
    return parameter, np.max(np.abs(median - exact_median) / (width / 3.29)), np.max(np.abs((high - low) / width - 1))


def main():
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    print("| Model | Data | Check | Verdict | Worst parameter | Forecast median | Forecast width |")
    print("|---|---|--:|---|--:|--:|--:|")
    for model, label, data in cases(Path(os.environ["BAYESMORT_DATA"])):
        if sys.argv[1:] and model.name not in sys.argv[1:]:
            continue
        approximate, exact = (model.fit(data, seed=1, method=how, progressbar=False) for how in ("laplace", "nuts"))
        check, (parameter, median, width) = approximate.diagnostics(), errors(approximate, exact)
        verdict = ("passes" if check.ok else "warns") + ("" if exact.diagnostics().ok else " (NUTS unconverged)")
        figures = f"{check.approximation_error:.2f} | {verdict} | {parameter:.2f} | {median:.2f} | {width:.0%}"
        print(f"| `{model.name}` | {label} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

"""Fit each model of the catalogue, with default settings, to real data of the kind that it was made for.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/catalogue.py

Seconds are the wall time of the whole call in a new process with a warm cache, its imports and any re-runs included.
"""

import argparse
import sys

from measuring import CREDIT, WorkloadError, add_tiny_option, apart, machine, prepare, row

# Each set of data in workloads.py, with what it holds and the models that are fitted to it.
SUITED = {
    "England and Wales 0-100": ("males, 1961-2011", "lee_carter renshaw_haberman"),
    "England and Wales 20-89": ("males, 1961-2011", "plat"),
    "England and Wales 55-89": (
        "males, 1961-2011, three cohorts clipped at each end",
        "apc apci cbd m6 m7 m8 plat_reduced renshaw_haberman_full",
    ),
    "Taiwan 0-89": ("males, 1970-2014", "linear_link"),
    "Denmark": ("by sex, ages 50-89, 1974-2012, from Statistics Denmark", "frontier smooth_trend"),
    "13 populations": (
        "AUT, CAN, CHE, DNK, ESP, FRATNP, GBR_NP, GRC, HKG, JPN, PRT, SWE and TWN, sexes summed, ages 60-89, 1995-2018",
        "acf1 acf3 cae cae1 common_factor fuzzy_cae fuzzy_joint_k joint_k li_lee",
    ),
    "6 with GDP": (
        "BGR, CHL, GBR_NP, JPN, TWN and USA, sexes summed, ages 60-89, 1995-2017; GDP: Maddison Project Database",
        "acf1_gdp acf3_gdp",
    ),
    "Japan and Taiwan": (
        "sexes summed, ages 53-89, 1970-2010, three cohorts clipped at each end",
        "cae_cohort joint_k_cohort",
    ),
    "Taiwan by sex": (
        "ages 60-89, 1994-2014",
        "logistic_two_sex logistic_two_sex_curved logistic_two_sex_common_curve",
    ),
    "Japan and Taiwan by sex": ("ages 60-89, 1994-2014", "logistic_multi logistic_multi_curved"),
}
DATA_OF = {model: data for data, (_, models) in SUITED.items() for model in models.split()}


def every_model():
    models = apart("catalogue").models
    if lacking := [model for model in models if model not in DATA_OF]:
        sys.exit(f"Add {', '.join(lacking)} to SUITED in {__file__}.")
    return models


def measure(model, seed):
    """A row of the table, and whether the fit passed."""
    try:
        fit = apart("fit", model=model, data=DATA_OF[model], seed=seed)
    except WorkloadError as error:
        print(f"{model}: {error}", file=sys.stderr)
        return row(f"`{model}`", DATA_OF[model], "", "", "", "", "**error**"), False
    figures = f"{fit.rhat:.3f}", f"{fit.ess:,.0f}", fit.divergences, f"{fit.call:.1f}"
    return row(f"`{model}`", DATA_OF[model], *figures, "yes" if fit.ok else "**no**"), fit.ok


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=DATA_OF, metavar="MODEL")
    parser.add_argument("--seed", type=int, default=1)
    add_tiny_option(parser)
    args = parser.parse_args()
    prepare(parser, args)

    models, passed = args.models or every_model(), True
    apart("fit", model="lee_carter", data="Denmark")  # warms the cache
    print(
        row("Model", "Data", "R-hat", "ESS", "Divergences", "Seconds", "Passed"),
        "|---|---|--:|--:|--:|--:|---|",
        sep="\n",
    )
    for model in models:
        line, ok = measure(model, args.seed)
        print(line, flush=True)
        passed &= ok
    used = [row(name, SUITED[name][0]) for name in dict.fromkeys(DATA_OF[model] for model in models)]
    print("", row("Data", "Holds"), "|---|---|", *used, f"\nMeasured on {machine()}. {CREDIT}", sep="\n")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

"""What each of the sampler's changes of variables buys: a fit that needs it, with it and without.

    BAYESMORT_DATA=path/to/data python tests/benchmarks/ablation.py [STEP ...]

Gradients are in thousands, over trials and re-runs too: each run's iterations times its kept draws' mean steps.
"""

import os
import sys
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from by_sex import simulated_gdp
from workloads import load

import bayesmort as bm
from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.rescaling import Skew


def by_sex(populations, first=1980, last=2019):
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    populations = populations.split()
    return bm.read(frame.query("population in @populations and 55 <= age <= 89 and @first <= year <= @last"))


def with_gdp(populations):
    return by_sex(populations).with_covariate("gdp", simulated_gdp(populations.split(), range(1980, 2020)))


NO_AGES, NO_SKEW = {"posterior.age_coordinates": []}, {"sampler.rescaling.Skew.learnt": Skew(*np.zeros((3, 0)))}
NO_LAGS = {"coordinates.paths.lagged_partners": []}
# For each step: the names in `bayesmort.inference` to stub out, with what they then return; the model; and its data.
STEPS = {
    "paths": ({"posterior.path_groups": []}, "smooth_trend", lambda: by_sex("ISL")),
    "basis": ({"posterior.Posterior.adapt": None}, "m7", lambda: by_sex("CHE")),
    "lags": (NO_LAGS, "logistic_two_sex_common_curve", lambda: by_sex("CHE")),
    "times_trend": (NO_AGES | NO_SKEW, "joint_k_cohort", lambda: by_sex("RUS GBRTENW SVK CAN")),
    "plus_terms": (NO_AGES, "acf1_gdp", lambda: with_gdp("CHE AUT DNK ESP")),
    "shocks": ({"posterior.PlusTrend": None}, "lee_carter", lambda: by_sex("GBRTENW", 1905, 1955)),
    "memberships": ({"posterior.LinearMemberships": None}, "fuzzy_joint_k", lambda: load("13 populations")),
    "skew": (NO_SKEW, "cbd", lambda: by_sex("ISL")),
}


def cost(name, data):
    gradients, sample = [], nuts.sample

    def counted(program, settings, *given, **options):
        chains = sample(program, settings, *given, **options)
        gradients.append(settings.iterations * chains.statistics["n_steps"].mean())
        return chains

    model, began = (
        bm.model(name, "negative_binomial", **{"clusters": 3} if "fuzzy" in name else {}),
        time.process_time(),
    )
    with patch.object(nuts, "sample", counted):
        found = model.fit(data, seed=5, cores=1, progressbar=False).diagnostics()
    verdict = "passed" if found.ok else "FAILED"
    return f"{sum(gradients) / 1000:.0f} gradients, {time.process_time() - began:.0f} CPU s, {verdict}"


def main():
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    for step in sys.argv[1:] or STEPS:
        stubs, name, data = STEPS[step]
        print(f"{name} with {step}: {cost(name, data())}", flush=True)
        with ExitStack() as stack:
            for target, result in stubs.items():
                stack.enter_context(patch(f"bayesmort.inference.{target}", return_value=result))
            print(f"{name} without {step}: {cost(name, data())}", flush=True)


if __name__ == "__main__":
    main()

"""Do the hardest everyday fits converge by default, whatever the seed, and agree on their memberships?

BAYESMORT_DATA=path/to/data python tests/benchmarks/seeds.py [MODEL ...]
"""

import sys
import warnings

import numpy as np
from measuring import row
from workloads import load

import bayesmort as bm

SEEDS = (1, 2, 3)
CASES = [
    *(
        (model, {}, f"England and Wales {ages}")
        for model in ("lee_carter", "renshaw_haberman")
        for ages in ("55-89", "0-100")
    ),
    ("cbd", {}, "England and Wales 55-89"),
    *((model, {}, "13 populations") for model in ("li_lee", "cae")),
    *(
        (model, {"clusters": count}, "13 populations")
        for model in ("fuzzy_cae", "fuzzy_joint_k")
        for count in (2, 3, 4)
    ),
]


def main():
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    print(row("Model", "Data", "R-hat", "ESS", "Divergences", "Passed", "Memberships differ by"))
    print("|---|---|--:|--:|--:|--:|--:|")
    failures = 0
    for model, options, data in CASES:
        if sys.argv[1:] and model not in sys.argv[1:]:
            continue
        fits = [bm.model(model, **options).fit(load(data), seed=seed, progressbar=False) for seed in SEEDS]
        found = [fit.diagnostics() for fit in fits]
        label, apart = f"`{model}`", ""
        if options:
            means = [fit.memberships.mean(["chain", "draw"]) for fit in fits]
            label, apart = f"{label}, {options['clusters']} clusters", f"{np.ptp(means, axis=0).max():.3f}"
        worst = f"{max(one.max_rhat for one in found):.3f}", f"{min(one.min_ess for one in found):,.0f}"
        passed = sum(one.ok for one in found)
        print(row(label, data, *worst, sum(one.divergences for one in found), f"{passed} of 3", apart), flush=True)
        failures += len(SEEDS) - passed
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

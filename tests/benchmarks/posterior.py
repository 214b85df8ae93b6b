"""Is the posterior the right one? Two checks, for the models that stretch the builder or for those named.

python -m tests.benchmarks.posterior coverage [MODEL ...] [--replicates 100]
python -m tests.benchmarks.posterior agreement [MODEL ...] [--draws 8000]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

import bayesmort as bm

MODELS = ("lee_carter", "cbd", "renshaw_haberman", "li_lee", "cae", "smooth_trend", "fuzzy_cae", "fuzzy_joint_k")
DRAWS = ("chain", "draw")
HORIZON = 5
# A second factor's sign and rotation, and the places of clusters, are conventions that
# follow the pilot, so differ between truth and fit.
_BY_CONVENTION = {"li_lee": ("beta", "kappa"), "cae": ("B1", "B2", "kappa1", "kappa2"), "fuzzy_joint_k": ("K",)}


def _model(name):
    """A held common term would stay at its estimate, and so have no posterior to check. The prior has no shocks."""
    return bm.model(name, shocks=[], common="joint" if name == "li_lee" else None)


def small_case(name, first_year=1993):
    """Clusters need more series than Denmark's two, so an earlier stretch of it poses as a second population."""
    frames = []
    for back in (0, 15) if name.startswith("fuzzy") else (0,):
        part = bm.datasets.denmark().sel(age=slice(70, 79), year=slice(first_year - back, 2012 - back)).to_frame()
        frames.append(part.assign(population=part["population"].astype(str) + f" {back}", year=part["year"] + back))
    return bm.read(pd.concat(frames, ignore_index=True))


def coverage(name, replicates, draws=500):
    """For each data set drawn from the prior, the share of true values inside their 90% intervals.

    The last years are held out, so that the future rates have a truth too. A `squared error` is the mean square of the
    truths' normal scores among their draws: 1 where the spread is right, and 1/4 where it is twice too wide.
    """
    model, rows = _model(name), []
    for seed in range(replicates):
        with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
            simulated, truth = model.simulate(small_case(name), seed, return_truth=True)
            try:
                past = simulated.sel(year=slice(None, 2012 - HORIZON))
                fit = model.fit(past, seed=seed, draws=draws, chains=2, progressbar=False)
            except bm.BayesmortError as error:
                print(f"{name}, seed {seed}: {error}")
                rows.append({})
                continue
        process = [
            _inside(values, truth[key]).ravel()
            for key, values in fit.parameters.items()
            if key.endswith(("_drift", "_sigma", "_rho")) and key.split("_")[0] not in _BY_CONVENTION.get(name, ())
        ]
        row = {"process parameters": np.concatenate(process).mean() if process else np.nan}
        for period, rates in {
            "fitted": fit.rates.load(),
            "future": fit.forecast(HORIZON, force=True).rates.load(),
        }.items():
            ranks = ((rates < truth["rates"]).sum(DRAWS) + 0.5) / (2 * draws + 1)
            row[f"{period} rates"] = _inside(rates, truth["rates"]).mean()
            row[f"{period} squared error"] = np.mean(ndtri(ranks.values) ** 2)
        rows.append(row)
    return pd.DataFrame(rows)


def _inside(draws, truth):
    lower, upper = draws.load().quantile([0.05, 0.95], DRAWS)
    return ((lower <= truth) & (truth <= upper)).values


def agreement(name, draws):
    """By parameter, the largest gaps in mean and spread from plain NUTS on `build`, in Monte Carlo standard errors."""
    import arviz as az
    import nutpie

    model, data = _model(name), small_case(name, 2001)
    fit = model.fit(data, horizon=HORIZON, seed=1, draws=draws, progressbar=False)
    compiled = nutpie.compile_pymc_model(model.build(data, horizon=HORIZON))
    # Plain NUTS crawls through the volatilities' funnels. With longer steps a chain can stick in one, and with fewer
    # draws it may miss one: either way its stated errors are too small.
    plain = nutpie.sample(compiled, draws=draws, tune=1000, chains=4, seed=1, target_accept=0.99, progress_bar=False)
    names = [*fit.parameters, *fit.forecast().terms]
    both = [xr.DataTree.from_dict({"posterior": run["posterior"].to_dataset()[names]}) for run in (fit.idata, plain)]
    table = {"plain ess": az.ess(both[1]).to_dataset().min(), "plain rhat": az.rhat(both[1]).to_dataset().max()}
    for moment, method in [("mean", "mean"), ("std", "sd")]:
        ours, theirs = (getattr(run["posterior"].to_dataset(), moment)(DRAWS) for run in both)
        error = sum(az.mcse(run, method=method).to_dataset() ** 2 for run in both) ** 0.5
        table[method] = abs((ours - theirs) / error).max()
    return pd.DataFrame({column: {key: float(found[key]) for key in names} for column, found in table.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["coverage", "agreement"])
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--draws", type=int, default=8000)
    given = parser.parse_args()
    for name in given.models:
        if given.check == "coverage":
            table = coverage(name, given.replicates).agg(["mean", "sem", "count"])
        else:
            table = agreement(name, given.draws)
        print(f"{name}\n{table.round(3)}\n", flush=True)


if __name__ == "__main__":
    main()

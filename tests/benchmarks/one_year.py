"""Set the one-year view against real refits on the same simulated deaths.

python tests/benchmarks/one_year.py [--model lee_carter] [--refits 200] [--departures]
"""

import argparse
import sys
import time
import warnings

import numpy as np
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial.capital import Risk
from bayesmort.actuarial.next_year import simulated_deaths
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.valuation import Basis
from bayesmort.api.result import projection_of

LIFE, INTEREST = {"age": 70, "amount": 1, "term": 20}, 0.03
LOWEST_CORRELATION, MOST_DIFFERENCE = 0.95, 0.1


def with_year(data, deaths):
    """The data and one more year, in which the same lives are exposed."""
    exposure = data.exposure.isel(year=[-1]).assign_coords(year=data.exposure["year"][-1:] + 1)
    later = exposure.copy(data=deaths.reshape(exposure.shape))
    return bm.MortalityData(xr.concat([data.deaths, later], "year"), xr.concat([data.exposure, exposure], "year"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="lee_carter")
    parser.add_argument("--refits", type=int, default=200)
    parser.add_argument("--departures", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)

    data = bm.datasets.denmark().sel(sex="male", age=slice(70, 89), year=slice(1988, 2012))
    model = bm.model(arguments.model, departures=arguments.departures)
    settings = {"method": "laplace", "chains": 1, "progressbar": False}
    forecast = model.fit(data, seed=1, draws=4000, **settings).forecast(1)
    started = time.process_time()
    risk = Risk(Scheme(Basis.of(projection_of(forecast), INTEREST, None, None), LIFE), lifetimes=False, seed=None)
    quick = risk.values("one_year").values.ravel()[: arguments.refits]
    print(f"The one-year view took {time.process_time() - started:.1f} s of processor time.")

    ((_, simulated, _),) = simulated_deaths(risk._futures[0], risk._rng("deaths"))
    started, refitted = time.process_time(), []
    for deaths in simulated[: arguments.refits, 0]:
        # One seed for all, so that the refits share most of their Monte Carlo error.
        fit = model.fit(with_year(data, deaths), seed=2, draws=500, **settings)
        value = fit.forecast(1).annuity(LIFE["age"], INTEREST, year=2013, term=LIFE["term"])
        refitted.append(value.mean().item())
    print(f"{arguments.refits} refits of {arguments.model} took {time.process_time() - started:.0f} s.")

    correlation, ratio = np.corrcoef(quick, refitted)[0, 1], quick.std() / np.std(refitted)
    print(
        f"Correlation {correlation:.3f}. Standard deviations {quick.std():.4f} and {np.std(refitted):.4f}: {ratio:.3f}."
    )
    return 0 if correlation > LOWEST_CORRELATION and abs(ratio - 1) < MOST_DIFFERENCE else 1


if __name__ == "__main__":
    sys.exit(main())

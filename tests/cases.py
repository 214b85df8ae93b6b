"""Small real data that suit each model, and the options whose variants the tests walk through."""

import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

CATALOGUE = list(bm.models().index)

# A name for each case, then the model, the number of populations (each with two sexes) and its options.
OPTIONS = {
    "textbook": ("lee_carter", 1, {"textbook": True}),
    "binomial": ("lee_carter", 1, {"likelihood": "binomial"}),
    "logit_counts": ("cbd", 1, {"likelihood": "negative_binomial", "link": "logit"}),
    "arima_211": ("lee_carter", 1, {"processes": {"kappa": "arima(2,1,1)"}}),
    "arima_correlated": ("cbd", 1, {"processes": {"kappa1": "arima(1,1,0)", "kappa2": "arima(0,1,1)"}}),
    "cohort_walk": ("apc", 1, {"processes": {"gamma": "arima(1,1,1)"}}),
    "two_correlations": ("cbd", 2, {"correlate": ["factors", "series"]}),
    "common_shock": ("cae1", 3, {}),
    "common_shock_of_factors": ("cbd", 3, {"correlate": ["factors", "series"]}),
    "smooth": ("li_lee", 1, {"smooth": 4}),
    "shocks": ("lee_carter", 1, {"shocks": [2008, 2011]}),
    "exclude_years": ("lee_carter", 1, {"exclude_years": [2007]}),
    "trend_window": ("lee_carter", 1, {"trend_window": 5}),
    "scale_each_series": ("joint_k", 2, {"scale_each_series": True}),
    "fixed_memberships": ("fuzzy_cae", 2, {"memberships": {"P0": [0.9, 0.1], "P1": [0.2, 0.8]}}),
    "one_cluster": ("fuzzy_joint_k", 2, {"clusters": 1}),
    "log_covariate": ("acf3_gdp", 2, {"log_covariate": True}),
    "trend_options": ("smooth_trend", 1, {"trend_window": 5, "shocks": [2011], "exclude_years": [2006]}),
    "nested_priors": (
        "lee_carter",
        2,
        {
            "likelihood": "negative_binomial",
            "priors": {
                "alpha": "Normal(mu=Normal(mu=-3, sigma=2, dims=['sex', 'age']), sigma=HalfNormal(sigma=0.3))",
                "kappa_drift": "StudentT(nu=Gamma(alpha=8, beta=1), mu=Normal(), sigma=HalfNormal(), centered=False)",
                "kappa_sigma": "LogNormal(mu=Normal(mu=-4, dims='sex'), sigma=HalfNormal(), units='predictor')",
                "dispersion": "Gamma(alpha=2, beta=Exponential(lam=Gamma(alpha=50, beta=0.1)))",
            },
        },
    ),
    "fixed_priors": (
        "li_lee",
        1,
        {
            "likelihood": "negative_binomial",
            "priors": {"B": f"Fixed(value={1 / 7})", "K_sigma": "Fixed(value=0.2)", "dispersion": "Fixed(value=500)"},
        },
    ),
    "pandemic": ("lee_carter", 1, {"pandemic": 2011, "year_weights": {2006: 0, 2008: 0.3}}),
    "pandemic_and_war": ("joint_k", 2, {"pandemic": 2010, "shocks": [2005, 2011]}),
    "heavy_tails": ("cbd", 3, {"innovations": "student_t", "correlate": ["factors", "series"], "jumps": True}),
    "frontier_options": ("frontier", 1, {"pandemic": 2011, "innovations": "student_t(4)"}),
    "priors": (
        "li_lee",
        1,
        {
            "priors": {
                "alpha": {"dist": "StudentT", "nu": 4, "mu": -4, "sigma": 2},
                "B": {"dist": "Normal", "mu": 0.1, "sigma": 0.2},
                "K_drift": {"dist": "Uniform", "lower": -3, "upper": 1},
                "K_sigma": {"dist": "HalfNormal", "sigma": 1},
                "kappa_sigma": {"dist": "Gamma", "alpha": 2, "beta": 10},
                "kappa_rho": {"dist": "TruncatedNormal", "mu": 0.5, "sigma": 0.3, "lower": -1, "upper": 1},
            }
        },
    ),
}


def _slow_but(quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in (*CATALOGUE, *OPTIONS)]


# Where each case is costly, the quick tests take the catalogue or a few of it, and leave the rest to the slow ones.
EVERY_CASE = _slow_but(CATALOGUE)
A_FEW_CASES = _slow_but(["lee_carter", "m7", "frontier", "fuzzy_cae", "acf3_gdp", "pandemic"])


@cache
def denmark(first_year=1993, ages=(70, 81), sex=("female", "male")):
    return bm.datasets.denmark().sel(sex=list(sex), age=slice(*ages), year=slice(first_year, None))


@cache
def panel(populations=2, years=10, ages=7):
    """Stretches of Denmark's history posing as populations, with fractional deaths and a masked cell."""
    source, frames = bm.datasets.denmark(), []
    for number in range(populations):
        back = 9 * number
        part = source.sel(age=slice(78, 77 + ages), year=slice(2013 - years - back, 2012 - back)).to_frame()
        frames.append(part.assign(population=f"P{number}", year=part["year"] + back, deaths=part["deaths"] + 0.37))
    frame = pd.concat(frames, ignore_index=True)
    frame.loc[3 * years + 4, ["deaths", "exposure"]] = np.nan
    gdp = frame[["population", "year"]].drop_duplicates()
    growth = np.random.default_rng(0).normal(0.02, 0.03, (populations, years))
    return bm.read(frame).with_covariate("gdp", gdp.assign(gdp=3e4 * np.exp(growth.cumsum(axis=1)).ravel()))


def case(name, **more):
    """A model of the catalogue or of `OPTIONS`, and tiny data for it."""
    name, populations, options = OPTIONS.get(name, (name, 2, {}))
    model = bm.model(name, **options, **more)
    # Linear-Link closes each schedule from its top ten ages, and needs others below them to meet a target with.
    data = panel(populations, ages=18) if model._spec.linear_link else panel(populations)
    return model, data.clip_cohorts(2) if model._spec.cohorts else data


def nearby(posterior, point, count, seed=0):
    """Points around this one. The paths' coordinates are in standard deviations, so they move further."""
    spreads = np.full(len(point), 0.02)
    for variable in posterior.non_centred:
        spreads[posterior.positions[variable.name]] = 1
    return point + spreads * np.random.default_rng(seed).normal(size=(count, len(point)))


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesmortWarning)
        yield


def short_fit(model, data, **settings):
    """Too few draws to pass the diagnostics, so their warnings are dropped."""
    with quiet():
        return model.fit(data, **{"seed": 1, "draws": 100, "chains": 2, "tune": 100, "progressbar": False} | settings)

"""The fits that release 0.1.0 saved, and the figures taken from each. Only the public interface is used here."""

from functools import cache, partial
from inspect import signature
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

FOLDER = Path(__file__).parent
FITS, FIGURES, INTERFACE = FOLDER / "fits.zip", FOLDER / "figures.json", FOLDER / "interface.json"
HORIZON, SEED, PATHS = 4, 7, 12


class Case(NamedTuple):
    model: str
    method: str = "nuts"
    populations: int = 1
    options: dict | None = None
    horizon: int = 0
    prepare: object = None

    @property
    def bayesian(self):
        return self.method in ("nuts", "laplace")

    def fit(self):
        own = self.model.endswith(".toml")
        model = bm.model(FOLDER / self.model if own else self.model, textbook=True, **self.options or {})
        data = panel(self.populations, 70 if self.model == "linear_link" else 82)
        data = data.clip_cohorts(2) if self.model in WITH_COHORTS else data
        data = self.prepare(data) if self.prepare else data
        return model.fit(data, self.horizon, 1, self.method, draws=15, chains=2, progressbar=False, tune=60)


WITH_COHORTS = (
    *("apc", "m6", "m7", "m8", "plat", "plat_reduced", "renshaw_haberman", "renshaw_haberman_full"),
    *("cae_cohort", "joint_k_cohort", "smooth_trend", "own_model.toml"),
)
ONE_POPULATION = (
    *("apc", "cbd", "lee_carter", "linear_link", "m6", "m7", "m8", "plat", "plat_reduced", "renshaw_haberman"),
    *("renshaw_haberman_full", "logistic_two_sex", "logistic_two_sex_common_curve", "logistic_two_sex_curved"),
)
TWO_POPULATIONS = (
    *("acf1", "acf1_gdp", "acf3", "acf3_gdp", "cae", "cae1", "cae_cohort", "common_factor", "fuzzy_cae"),
    *("fuzzy_joint_k", "joint_k", "joint_k_cohort", "li_lee", "logistic_multi", "logistic_multi_curved"),
    "smooth_trend",
)
YEARS = {"shocks": [2008, 2012], "exclude_years": [2006], "trend_window": 6}
PRIORS = {
    "alpha": {"dist": "Normal", "mu": -4, "sigma": 2},
    "K_drift": {"dist": "Uniform", "lower": -3, "upper": 1},
    "kappa_sigma": {"dist": "Gamma", "alpha": 2, "beta": 10},
    "kappa_rho": {"dist": "TruncatedNormal", "mu": 0.5, "sigma": 0.3, "lower": -1, "upper": 1},
}
NEGATIVE_BINOMIAL = {"likelihood": "negative_binomial"}
CASES = {
    **{name: Case(name) for name in ONE_POPULATION},
    **{name: Case(name, populations=2) for name in TWO_POPULATIONS},
    # Likelihoods and links
    "binomial": Case("lee_carter", options={"likelihood": "binomial"}),
    "poisson_logit": Case("cbd", "laplace", options={"likelihood": "poisson", "link": "logit"}),
    "negative_binomial": Case("lee_carter", options=NEGATIVE_BINOMIAL, horizon=3),
    "negative_binomial_logit": Case("cbd", options=NEGATIVE_BINOMIAL | {"link": "logit"}),
    # Processes
    "arima_211": Case("lee_carter", options={"processes": {"kappa": "arima(2,1,1)"}}),
    "arima_correlated": Case("cbd", options={"processes": {"kappa1": "arima(1,1,0)", "kappa2": "arima(0,1,1)"}}),
    "ar1": Case("lee_carter", "laplace", options={"processes": {"kappa": "ar1"}}),
    "cohort_arima": Case("apc", options={"processes": {"gamma": "arima(1,1,1)"}}, horizon=3),
    "cohort_walk": Case("apc", "laplace", options={"processes": {"gamma": "random_walk"}}),
    "two_correlations": Case("cbd", populations=2, options={"correlate": ["factors", "series"]}),
    "common_shock": Case("cae1", populations=3),
    "common_shock_of_factors": Case("cbd", populations=3, options={"correlate": ["factors", "series"]}),
    # Years, covariates, memberships and other options
    "shocks": Case("lee_carter", options={"shocks": [2008, 2012]}),
    "exclude_years": Case("lee_carter", "laplace", options={"exclude_years": [2007]}),
    "trend_window": Case("lee_carter", options={"trend_window": (2005, 2011)}),
    "smooth_trend_years": Case("smooth_trend", "laplace", options=YEARS, horizon=3),
    "log_covariate": Case("acf3_gdp", "laplace", 2, {"log_covariate": True}),
    "fixed_memberships": Case("fuzzy_cae", "nuts", 2, {"memberships": {"P0": [0.9, 0.1], "P1": [0.2, 0.8]}}),
    "scale_each_series": Case("joint_k", "laplace", 2, {"scale_each_series": True}),
    "smooth_with_priors": Case("li_lee", options={"smooth": 4, "priors": PRIORS}),
    "balanced": Case("joint_k", "laplace", 2, prepare=lambda data: data.balance()),
    "open_age_group": Case("lee_carter", "laplace", prepare=lambda data: data.group_ages(open_age=88)),
    "own_file": Case("own_model.toml", populations=2),
    "linear_link_years": Case("linear_link", "laplace", options=YEARS | NEGATIVE_BINOMIAL, horizon=3),
    # Point estimators
    "lee_carter_mle": Case("lee_carter", "mle", options=NEGATIVE_BINOMIAL),
    "lee_carter_svd": Case("lee_carter", "svd"),
    "lee_carter_years_mle": Case("lee_carter", "mle", options=YEARS),
    "arima_by_aic_mle": Case("lee_carter", "mle", options={"processes": {"kappa": "arima"}}),
    "arima_111_mle": Case("cbd", "mle", options={"processes": {"kappa1": "arima(1,1,1)"}}),
    "m7_mle": Case("m7", "mle"),
    "apc_mle": Case("apc", "mle"),
    "cae_wls": Case("cae", "wls", 2),
    "fuzzy_cae_svd": Case("fuzzy_cae", "svd", 2),
    "li_lee_two_step": Case("li_lee", "two_step", 2),
    "acf3_gdp_two_step": Case("acf3_gdp", "two_step", 2),
    "logistic_multi_mle": Case("logistic_multi", "mle", 2),
    "smooth_trend_mle": Case("smooth_trend", "mle"),
    "linear_link_svd": Case("linear_link", "svd"),
    "linear_link_mle": Case("linear_link", "mle"),
}


@cache
def panel(populations, first_age):
    """Stretches of Denmark's history posing as populations in 2001-2012, with fractional deaths and a masked cell."""
    frames = []
    for number in range(populations):
        back = 9 * number
        part = bm.datasets.denmark().sel(age=slice(first_age, 89), year=slice(2001 - back, 2012 - back)).to_frame()
        frames.append(part.assign(population=f"P{number}", year=part["year"] + back, deaths=part["deaths"] + 0.37))
    frame = pd.concat(frames, ignore_index=True)
    frame.loc[40, ["deaths", "exposure"]] = np.nan
    gdp = frame[["population", "year"]].drop_duplicates()
    growth = 0.02 + 0.03 * np.sin(np.arange(len(gdp)) ** 2).reshape(populations, -1)
    return bm.read(frame).with_covariate("gdp", gdp.assign(gdp=3e4 * np.exp(growth.cumsum(axis=1)).ravel()))


def saved_results(fit):
    """What was saved, and what follows from it in the fitted years."""
    yield from (("deaths", fit.data.deaths), ("exposure", fit.data.exposure), ("weights", fit.data.weights))
    yield from ((f"parameter {name}", draws) for name, draws in fit.parameters.items())
    yield "rates", fit.rates
    yield "residuals", fit.residuals()
    statistics = fit.statistics()
    yield "statistics", [statistics[key] for key in ("deviance", "loglik", "n_parameters", "n_cells", "aic", "bic")]
    found = fit.diagnostics()
    yield "diagnostics", [found.ok, found.max_rhat, found.min_ess, found.divergences, found.overdispersion]
    yield "simulated deaths", fit.simulate(seed=SEED).deaths
    if fit.method in ("nuts", "laplace"):
        loo = fit.loo()
        yield "loo", [loo.elpd, loo.se, loo.p]


def forecaster(fit):
    """Linear-Link's rates depend on the closure, so it is given the release's by name."""
    named = fit.name == "linear_link" and "closure" in signature(fit.forecast).parameters
    # Runs of 15 draws may have failed badly.
    forced = {"force": True} if "force" in signature(fit.forecast).parameters else {}
    return partial(fit.forecast, **forced, **{"closure": bm.Kannisto()} if named else {})


def forecast_results(fit):
    forecast = forecaster(fit)(HORIZON, seed=SEED, paths=PATHS)
    yield "forecast", forecast.rates
    yield from ((f"term {name}", draws) for name, draws in forecast.terms.items())
    yield "predicted deaths", forecast.deaths(5000.0, seed=SEED)
    # With no seed given, it derives from the fit's.
    yield "observed jump-off", forecaster(fit)(HORIZON, jump_off="observed", paths=PATHS).rates
    if fit.name.endswith("_gdp"):
        gdp = pd.DataFrame({"population": np.repeat(["P0", "P1"], 4), "year": [2013, 2014, 2015, 2016] * 2, "gdp": 4e4})
        yield "scenario", forecaster(fit)(HORIZON, seed=SEED, covariates={"gdp": gdp}, paths=PATHS).rates
    if fit.name == "linear_link":
        yield "schedule", fit.schedule(15.0, force=True)
        yield "targets", forecaster(fit)(HORIZON, seed=SEED, targets=15.0, paths=PATHS).rates


def life_results(fit):
    """The closure is named, because its default is free to improve."""
    forecast, closed = forecaster(fit)(HORIZON, seed=SEED, paths=PATHS), {"closure": bm.Kannisto(fit_ages=(82, 87))}
    members = pd.DataFrame({"population": "P0", "sex": ["female", "male"], "age": [82, 84.5], "amount": [1000, 250]})
    yield "period life expectancy", forecast.life_expectancy(82, **closed)
    yield "cohort life expectancy", forecast.life_expectancy(82, "cohort", year=2013, **closed)
    yield "annuity", forecast.annuity(82, 0.02, frequency=12, **closed)
    yield "portfolio", forecast.portfolio(members, 0.02, **closed)


RESULTS = {"saved": saved_results, "forecast": forecast_results, "life": life_results}


def digest(result):
    """Its dims and shape, five of its numbers, and a weighted sum that moves if any number moves or changes place."""
    values = np.asarray(result, dtype=float)
    flat = np.nan_to_num(values.ravel(), nan=-1.0, posinf=-2.0)
    numbers = flat[np.unique(np.linspace(0, flat.size - 1, 6 if flat.size <= 6 else 5).round().astype(int))]
    weighted = np.abs(flat) @ (1.5 + np.sin(np.arange(flat.size))) / flat.size
    dims = result.dims if isinstance(result, xr.DataArray) else ["entry"]
    layout = " ".join(f"{dim}={size}" for dim, size in zip(dims, values.shape, strict=True))
    return [layout, *(float(f"{number:.10g}") for number in (weighted, *numbers))]


def facts(fit):
    return {"name": fit.name, "method": fit.method, "likelihood": fit.likelihood, "seed": fit.seed, **fit.priors}

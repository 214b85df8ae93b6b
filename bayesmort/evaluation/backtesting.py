"""Forecasting from past origins, and scoring the forecasts on what came next."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError, arguments_checked, true_or_false, warn_unused, whole_number
from bayesmort._forms import form_of
from bayesmort.api import unused
from bayesmort.api.defaults import for_posterior
from bayesmort.api.fit import estimate_of
from bayesmort.api.held_out import (
    FEWEST_YEARS,
    Paths,
    Split,
    Unforeseeable,
    in_periods,
    observed_years,
    paths_of,
    split,
)
from bayesmort.api.model import Model, fingerprint_of, spec_of, starting_at
from bayesmort.api.model import model as catalogue_model
from bayesmort.api.result import projection_of
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list, number_between, one_of
from bayesmort.evaluation import arguments, jobs
from bayesmort.evaluation.backtest_result import RECONSTRUCTION, Backtest, Run
from bayesmort.evaluation.baselines import CLASSICAL_LEE_CARTER, PER_AGE_DRIFT, per_age_drift
from bayesmort.evaluation.cohort_scores import chosen_cohort_ages
from bayesmort.evaluation.forecast_scores import Cohorts, score
from bayesmort.evaluation.life_scores import chosen_life_ages
from bayesmort.evaluation.store import Store, data_key, key_of
from bayesmort.forecast.continuation import JUMP_OFFS
from bayesmort.forecast.projection import MAX_HORIZON
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.io.saved import write_netcdf
from bayesmort.modelling.parameters.variables import ScaleMode

if TYPE_CHECKING:
    from distributed import Client

_DEFAULT_PATHS = 1000


@dataclass(frozen=True)
class _Settings:
    """All that decides one model's scores, beside the model and the data."""

    method: str
    seed: int
    draws: int
    chains: int
    paths: int
    jump_off: str
    life_ages: list[int]
    cohort_ages: list[int]
    interest: float
    reconstruction: bool


def backtest(
    models: arguments.Models,
    data: MortalityData,
    origins: int | Iterable[int],
    horizon: int = 10,
    *,
    method: str | Mapping[str, str] = "laplace",
    seed: int | None = arguments.DEFAULT_SEED,
    draws: int | None = None,
    chains: int = 4,
    paths: int = _DEFAULT_PATHS,
    window: int | None = None,
    jump_off: str = "fitted",
    baselines: bool = True,
    score_shocks: bool = False,
    observed_covariates: bool = False,
    life_expectancy_ages: int | Iterable[int] | None = None,
    cohort_ages: int | Iterable[int] | None = None,
    interest: float = 0.03,
    warm_start: bool = True,
    client: "Client | None" = None,
    folder: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Fit each model to the years up to each origin, and score its forecast of the years after.

    A model is given no count, covariate or balance weight from after the origin. Later exposures only turn its
    forecast rates into the deaths that are scored.

    Parameters
    ----------
    models
        A name, a path or a `Model`; a list of them; or a dict of label to model.
    data
        The fitted and the held-out years together. Masked cells are neither fitted nor scored.
    origins
        The last fitted years.
    horizon
        Years scored after each origin, or as many as the data have.
    method
        One method for all, or a dict by label; those left out use `"laplace"`.
    seed
        Given to every fit, and to the noise in the predicted deaths.
    draws, chains
        As in `Model.fit`. By default NUTS takes 1,000 draws a chain, and Laplace as many as make up `paths`.
    paths
        How many paths of each forecast are scored.
    window
        Fit only this many years up to each origin. By default, all of them.
    jump_off : {"fitted", "observed"}
        As in `Fit.forecast`; the baselines keep their own.
    baselines
        Add `classical_lee_carter` (the textbook's, by maximum likelihood, with the drift's error) and `per_age_drift`
        (a random walk with drift for each age's log rate).
    score_shocks
        Also score the years in which a war, an epidemic or an unforeseen pandemic struck a population. By default
        they are left out, unless they are all that there is to score: they would rank first whichever model expects
        the most deaths.
    observed_covariates
        Give models the covariates that were later observed, and `linear_link` the life expectancies. What they then
        make is no forecast, and their labels end in " (reconstruction)".
    life_expectancy_ages
        Where period life expectancy is scored. By default at the first age, and at 65 if the data have it.
    cohort_ages
        The ages, just after each origin, of the cohorts whose survival and annuities are scored. By default 65, or the
        first age if the data lack that.
    interest
        The annual effective rate at which those annuities are valued.
    warm_start
        Begin each Bayesian fit's search for its mode at the mode of the model's first origin. That changes the draws,
        not the posterior. With False, all origins can run at once, and none depends on which others are in the run.
    client : dask.distributed.Client, optional
        Where to run. The results do not depend on it.
    folder : path, optional
        Keep the scores of each finished fit here, and reuse those made with the same model, data, seed and settings.
    progressbar
        Whether to show how many fits are done.
    """
    labelled = arguments.labelled_models(models)
    methods = arguments.methods_by_label(method, labelled, "laplace")
    data = checked_data(data)
    data.require_counts("A backtest", "Use fit.loo('future'), or bm.compare with leave='future'.")
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    window = None if window is None else whole_number("window", window, FEWEST_YEARS)
    splits = {origin: split(data, origin, horizon, window) for origin in _checked_origins(origins, data)}
    one_of("jump_off", jump_off, JUMP_OFFS)
    baselines, score_shocks = true_or_false("baselines", baselines), true_or_false("score_shocks", score_shocks)
    hindsight, warm_start = (
        true_or_false("observed_covariates", observed_covariates),
        true_or_false("warm_start", warm_start),
    )
    splits, unscored = (splits, "") if score_shocks else _without_shocks(data, splits)
    chains, paths = whole_number("chains", chains, 1), whole_number("paths", paths, 20)
    draws = None if draws is None else whole_number("draws", draws, 1)
    life_ages = chosen_life_ages(life_expectancy_ages, AgeGrid.of(data.age_widths))
    cohorts = chosen_cohort_ages(cohort_ages, AgeGrid.of(data.age_widths))
    interest = number_between("interest", interest, -0.5, 1, "0.03")
    _check_use(labelled, methods, data, draws, chains, paths, hindsight)

    def settings(method: str, jump_off: str = "fitted", reconstruction: bool = False) -> _Settings:
        enough = max(-(-paths // chains), 1000 if method == "nuts" else 1)
        checked = arguments.checked_seed(seed)
        return _Settings(
            method, checked, draws or enough, chains, paths, jump_off, life_ages, cohorts, interest, reconstruction
        )

    entrants: dict[str, tuple[Model | None, _Settings]] = {}
    for label, model in labelled.items():
        told = hindsight and _can_be_told(model)
        entrants[label + RECONSTRUCTION * told] = model, settings(methods[label], jump_off, told)
    if baselines:
        if taken := entrants.keys() & {CLASSICAL_LEE_CARTER, PER_AGE_DRIFT}:
            raise BayesmortError(f"{min(taken)!r} is a baseline's label. Choose another, or pass baselines=False.")
        lee_carter = catalogue_model("lee_carter", textbook=True)
        entrants |= {CLASSICAL_LEE_CARTER: (lee_carter, settings("mle")), PER_AGE_DRIFT: (None, settings("drift"))}

    plan = [(label, origin) for label in entrants for origin in splits]
    planned = []
    for label, (entrant, chosen) in entrants.items():
        own = [_job(f"{label} from {origin}", entrant, chosen, parts) for origin, parts in splits.items()]
        # The origins ascend, so no fit starts from anything later than its own data.
        planned += jobs.led_by_first(own) if warm_start and chosen.method in BAYESIAN_METHODS else own
    store = None if folder is None else Store(folder, write_netcdf, partial(xr.load_dataset, engine="h5netcdf"))
    outcomes = jobs.run(planned, client=client, store=store, progressbar=progressbar, title="Backtest")
    jobs.report(planned, outcomes, failures_at=".failures", warnings_at=".runs")
    done = zip(plan, outcomes, strict=True)
    return Backtest(
        [Run(label, origin, entrants[label][1].method, outcome) for (label, origin), outcome in done], unscored
    )


def _check_use(
    models: Mapping[str, Model],
    methods: Mapping[str, str],
    data: MortalityData,
    draws: int | None,
    chains: int,
    paths: int,
    hindsight: bool,
) -> None:
    """Once for the whole run: a year that an early origin lacks, or a setting that another model uses, is no fault."""
    unused.in_sampling(set(methods.values()), draws=draws, chains=chains)
    if draws and draws * chains < paths != _DEFAULT_PATHS and set(methods.values()) & set(BAYESIAN_METHODS):
        enough = -(-paths // chains)
        warn_unused(f"paths={paths}", f"a Bayesian fit has only {draws * chains} paths to score. Use draws={enough}")
    if hindsight and not any(map(_can_be_told, models.values())):
        warn_unused("observed_covariates", "none of these models has a covariate or a target life expectancy")
    for label, model in models.items():
        unused.in_priors(for_posterior(spec_of(model)), methods[label])
        unused.in_years(spec_of(model), data.mask["year"].values)
        if (spec_of(model).start_age or 0) > data.mask["age"].values[0]:
            raise BayesmortError(
                f"{label!r} starts at age {spec_of(model).start_age}, and all models are scored on the same cells. "
                f"Give data.sel(age=slice({spec_of(model).start_age}, None))."
            )


def _checked_origins(origins: int | Iterable[int], data: MortalityData) -> list[int]:
    checked = [whole_number("An origin", origin, 0) for origin in as_list(origins)]
    if not checked:
        raise BayesmortError("origins is empty. Give the last years to fit, such as origins=[1999, 2009].")
    years = observed_years(data)
    for origin in checked:
        if origin not in years:
            raise BayesmortError(f"The origin {origin} is not a year with data. Choose among {runs(years)}.")
        if checked.count(origin) > 1:
            raise BayesmortError(f"The origin {origin} is given twice, and would count twice. List it once.")
    return sorted(checked)


def _without_shocks(data: MortalityData, splits: dict[int, Split]) -> tuple[dict[int, Split], str]:
    """With each population's struck years masked in what is scored, and a sentence that says so."""
    unforeseeable, kept, years = Unforeseeable(data), {}, set()
    for origin, (past, held_out) in splits.items():
        struck = unforeseeable.cells(held_out, origin)
        years |= set(held_out.mask["year"].values[struck.any(axis=(0, 1, 2))].tolist())
        if (held_out.mask.values & ~struck).any():
            kept[origin] = Split(past, held_out.masked(struck))
    if not kept:
        return splits, f"Only years of shock are scored, {runs(sorted(years))}, so this is no test of the trend."
    if emptied := splits.keys() - kept:
        raise BayesmortError(
            f"After the origin {min(emptied)} come only years of shock, which are not scored. Leave that origin out, "
            "or score them with score_shocks=True."
        )
    said = f"Not scored, where a shock struck them: {runs(sorted(years))}. score_shocks=True scores them."
    return kept, said * bool(years)


def _job(label: str, model: Model | None, settings: _Settings, parts: Split) -> jobs.Job:
    fingerprint = PER_AGE_DRIFT if model is None else fingerprint_of(model, parts.past)
    key = key_of(task="backtest", model=fingerprint, data=list(map(data_key, parts)), **asdict(settings))
    return jobs.Job(label, key, partial(_drift if model is None else partial(_model, model), settings, parts))


def _model(
    model: Model, settings: _Settings, parts: Split, cores: int | None, start: ScaleMode | None
) -> tuple[xr.Dataset, ScaleMode | None]:
    hindsight = _hindsight(model, parts) if settings.reconstruction else {}
    sampling = {name: getattr(settings, name) for name in ("seed", "method", "draws", "chains")}
    with arguments_checked():
        fit = starting_at(model, start).fit(parts.past, progressbar=False, cores=cores, **sampling)
        # A failed fit is scored too: leaving it out would flatter the model.
        forecast = fit.forecast(
            parts.horizon, jump_off=settings.jump_off, paths=settings.paths, force=True, **hindsight
        )
    scores = _scored(paths_of(projection_of(forecast), parts.held_out, settings.paths), settings, parts)
    return scores.assign_attrs(ok=int(fit.diagnostics().ok)), estimate_of(fit).scale_mode


def _scored(forecast: Iterable[Paths], settings: _Settings, parts: Split) -> xr.Dataset:
    cohorts = Cohorts(parts.origin, settings.cohort_ages, settings.interest)
    return score(forecast, parts.held_out, settings.life_ages, settings.seed, cohorts)


def _can_be_told(model: Model) -> bool:
    return bool(spec_of(model).covariates or form_of(spec_of(model)).takes_targets)


def _hindsight(model: Model, parts: Split) -> dict[str, Any]:
    """The arguments of `Fit.forecast` that tell it what was later observed."""
    years = parts.origin + 1 + np.arange(parts.horizon)
    covariates = {name: parts.held_out.covariate(name, years) for name in spec_of(model).covariates}
    return {
        "covariates": covariates or None,
        "targets": parts.held_out if form_of(spec_of(model)).takes_targets else None,
    }


def _drift(settings: _Settings, parts: Split, cores: int | None, start: ScaleMode | None) -> tuple[xr.Dataset, None]:
    past, rng = parts.past.with_every_year(), np.random.default_rng(settings.seed)
    deaths, exposure = past.deaths.values, past.exposure.values
    rates = (
        per_age_drift(deaths[series], exposure[series], parts.horizon, settings.paths, rng)
        for series in np.ndindex(deaths.shape[:2])
    )
    return _scored((Paths(in_periods(one, parts.held_out)) for one in rates), settings, parts).assign_attrs(ok=1), None

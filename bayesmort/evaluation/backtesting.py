"""Forecasting from past origins, and scoring the forecasts on what came next."""

import itertools
import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError, arguments_checked, true_or_false, warn_unused, whole_number
from bayesmort._forms import form_of
from bayesmort.api import held_out, unused
from bayesmort.api.defaults import for_posterior
from bayesmort.api.held_out import FEWEST_YEARS, Split
from bayesmort.api.model import Model, spec_of
from bayesmort.api.model import model as catalogue_model
from bayesmort.api.result import projection_of
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list, number_between, one_of
from bayesmort.evaluation import jobs
from bayesmort.evaluation.backtest_result import RECONSTRUCTION, Backtest
from bayesmort.evaluation.baselines import CLASSICAL_LEE_CARTER, PER_AGE_DRIFT, drift_paths
from bayesmort.evaluation.entrants import Entrant, Models, entrants_of
from bayesmort.evaluation.forecast_scores import Quantities, chosen_cohort_ages, chosen_life_ages, score
from bayesmort.evaluation.store import Store, data_key
from bayesmort.forecast.continuation import JUMP_OFFS
from bayesmort.forecast.projection import MAX_HORIZON
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.io.saved import write_netcdf
from bayesmort.modelling.parameters.variables import ScaleMode

if TYPE_CHECKING:
    from distributed import Client

_DEFAULT_PATHS = 1000


class _Scoring(NamedTuple):
    """All that decides one model's scores, beside its fit and the data."""

    paths: int
    wanted: Quantities
    jump_off: str = "fitted"
    reconstruction: bool = False


def backtest(
    models: Models,
    data: MortalityData,
    origins: int | Iterable[int],
    horizon: int = 10,
    *,
    method: str | Mapping[str, str] = "laplace",
    seed: int | None = 1,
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
    entrants = entrants_of(models, method, "laplace", seed, draws, chains, warm_start)
    data = checked_data(data)
    data.require_counts("A backtest", "Use fit.loo('future'), or bm.compare with leave='future'.")
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    window = None if window is None else whole_number("window", window, FEWEST_YEARS)
    splits = {origin: held_out.split(data, origin, horizon, window) for origin in _checked_origins(origins)}
    one_of("jump_off", jump_off, JUMP_OFFS)
    hindsight = true_or_false("observed_covariates", observed_covariates)
    splits, unscored = (splits, "") if true_or_false("score_shocks", score_shocks) else _without_shocks(data, splits)
    grid, interest = AgeGrid.of(data.age_widths), number_between("interest", interest, -0.5, 1, "0.03")
    wanted = Quantities(chosen_life_ages(life_expectancy_ages, grid), chosen_cohort_ages(cohort_ages, grid), interest)
    plain = _Scoring(whole_number("paths", paths, 20), wanted)
    _check_use(entrants, data, plain.paths, hindsight)

    field = {}
    for label, entrant in entrants.items():
        told = hindsight and _can_be_told(entrant.model)
        field[label + RECONSTRUCTION * told] = entrant, plain._replace(jump_off=jump_off, reconstruction=told)
    if true_or_false("baselines", baselines):
        if taken := field.keys() & {CLASSICAL_LEE_CARTER, PER_AGE_DRIFT}:
            raise BayesmortError(f"{min(taken)!r} is a baseline's label. Choose another, or pass baselines=False.")
        classical = entrant._replace(model=catalogue_model("lee_carter", textbook=True), method="mle", family=None)
        field |= {CLASSICAL_LEE_CARTER: (classical, plain), PER_AGE_DRIFT: (classical._replace(method="drift"), plain)}

    planned = {}
    # The origins ascend, so no fit starts from anything later than its own data.
    for (label, (entrant, scoring)), (origin, parts) in itertools.product(field.items(), splits.items()):
        key = entrant.key(parts.past, held_out=data_key(parts.held_out), scoring=scoring)
        job = jobs.Job(f"{label} from {origin}", key, partial(_scores, entrant, scoring, parts), entrant.family)
        planned[label, origin, entrant.method] = job
    store = None if folder is None else Store(folder, write_netcdf, partial(xr.load_datatree, engine="h5netcdf"))
    return Backtest(jobs.run(planned, client, store, progressbar, ".runs"), unscored)


def _check_use(entrants: Mapping[str, Entrant], data: MortalityData, paths: int, hindsight: bool) -> None:
    """Once for the whole run: a year that an early origin lacks, or a setting that another model uses, is no fault."""
    if hindsight and not any(_can_be_told(entrant.model) for entrant in entrants.values()):
        warn_unused("observed_covariates", "none of these models has a covariate or a target life expectancy")
    for label, (model, method, _, draws, chains, *_) in entrants.items():
        if method in BAYESIAN_METHODS and draws and draws * chains < paths != _DEFAULT_PATHS:
            why = f"{label} has only {draws * chains} paths to score. Use draws={-(-paths // chains)}"
            warn_unused(f"paths={paths}", why)
        spec = spec_of(model)
        unused.in_priors(for_posterior(spec), method)
        unused.in_years(spec, data.mask["year"].values)
        if (spec.start_age or 0) > data.mask["age"].values[0]:
            raise BayesmortError(
                f"{label!r} starts at age {spec.start_age}, and all models are scored on the same cells. "
                f"Give data.sel(age=slice({spec.start_age}, None))."
            )


def _checked_origins(origins: int | Iterable[int]) -> list[int]:
    checked = [whole_number("An origin", origin, 0) for origin in as_list(origins)]
    if not checked:
        raise BayesmortError("origins is empty. Give the last years to fit, such as origins=[1999, 2009].")
    for origin in checked:
        if checked.count(origin) > 1:
            raise BayesmortError(f"The origin {origin} is given twice, and would count twice. List it once.")
    return sorted(checked)


def _without_shocks(data: MortalityData, splits: dict[int, Split]) -> tuple[dict[int, Split], str]:
    """With each population's struck years masked in what is scored, and a sentence that says so."""
    unforeseeable, kept, years = held_out.Unforeseeable(data), {}, set()
    for origin, (past, later) in splits.items():
        struck = unforeseeable.cells(later, origin)
        years |= set(later.mask["year"].values[struck.any(axis=(0, 1, 2))].tolist())
        if (later.mask.values & ~struck).any():
            kept[origin] = Split(past, later.masked(struck))
    if not kept:
        return splits, f"Only years of shock are scored, {runs(sorted(years))}, so this is no test of the trend."
    if emptied := splits.keys() - kept:
        raise BayesmortError(
            f"After the origin {min(emptied)} come only years of shock, which are not scored. Leave that origin out, "
            "or score them with score_shocks=True."
        )
    said = f"Not scored, where a shock struck them: {runs(sorted(years))}. score_shocks=True scores them."
    return kept, said * bool(years)


def _scores(
    entrant: Entrant, scoring: _Scoring, parts: Split, cores: int | None, start: ScaleMode | None
) -> tuple[xr.DataTree, ScaleMode | None]:
    """Of a model's forecast, or of the per-age drift, which fits no model."""
    if entrant.method == "drift":
        paths, ok, mode = drift_paths(parts, scoring.paths, entrant.seed), True, None
    else:
        enough = max(-(-scoring.paths // entrant.chains), 1000 if entrant.method == "nuts" else 1)
        told = _hindsight(entrant.model, parts) if scoring.reconstruction else {}
        with arguments_checked():
            fit, mode = entrant._replace(draws=entrant.draws or enough).fit(parts.past, cores, start)
            # A failed fit is scored too: leaving it out would flatter the model.
            forecast = fit.forecast(parts.horizon, jump_off=scoring.jump_off, paths=scoring.paths, force=True, **told)
        paths, ok = held_out.paths_of(projection_of(forecast), parts.held_out, scoring.paths), fit.diagnostics().ok
    scores = score(paths, parts.held_out, parts.origin, scoring.wanted, entrant.seed)
    scores.attrs["ok"] = int(ok)
    return scores, mode


def _can_be_told(model: Model) -> bool:
    return bool(spec_of(model).covariates or form_of(spec_of(model)).takes_targets)


def _hindsight(model: Model, parts: Split) -> dict[str, Any]:
    """The arguments of `Fit.forecast` that tell it what was later observed."""
    spec, years = spec_of(model), parts.origin + 1 + np.arange(parts.horizon)
    covariates = {name: parts.held_out.covariate(name, years) for name in spec.covariates}
    return {"covariates": covariates or None, "targets": parts.held_out if form_of(spec).takes_targets else None}

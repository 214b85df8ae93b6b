"""Run an estimator on a structure, and wrap what it finds as a diagnosed `Estimate`."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort import _progress, _threads
from bayesmort._errors import BayesmortError, warn
from bayesmort.api import misfit
from bayesmort.api.clusters import with_cluster_draws
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.continuation import MAX_NUMBERS, check_future_size
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.record import BAYESIAN_METHODS, TUNED, Record, labelled
from bayesmort.inference.point.pilot import Estimators
from bayesmort.inference.sampler.diagnostics import headline
from bayesmort.modelling.parameters.variables import ScaleMode, Values, Variable
from bayesmort.modelling.structure import common_trend
from bayesmort.modelling.structure.blocks import best_split, order
from bayesmort.modelling.structure.edits import Edits
from bayesmort.modelling.structure.future import standard_noise, stream
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import TERMS

_DRAWS_AT_ONCE, _NUMBERS_AT_ONCE = 250, 2_500_000


@dataclass(frozen=True)
class Method:
    """A way to estimate a model, with its settings."""

    name: str
    seed: int
    horizon: int = 0
    draws: int = 1000
    chains: int = 4
    # None for one for each processor.
    cores: int | None = None
    tune: int = 300
    target_accept: float = 0.9
    progressbar: bool = False
    start: ScaleMode | None = None
    # None for the native engine. With edits, even none, PyMC's computes the density.
    edits: Edits | None = None

    def __call__(self, structure: Structure, estimators: Estimators) -> Estimate:
        return (_fit_bayesian if self.name in BAYESIAN_METHODS else _fit_point)(self, structure, estimators)


def _fit_point(method: Method, structure: Structure, estimators: Estimators) -> Estimate:
    from bayesmort.inference.point.point import estimate

    common_trend.check_method(structure.spec, method.name)
    _check_size(structure, 1)
    variables, values, diagnostics = estimate(structure, method.name, estimators)
    names = tuple(variable.name for variable in variables)
    record = Record(method.name, method.seed, diagnostics, names, settings={"horizon": method.horizon})
    return _checked(Estimate(structure, record, labelled(variables, values, 1, 1)), caveats=diagnostics.notes)


def _fit_bayesian(method: Method, structure: Structure, estimators: Estimators) -> Estimate:
    # These load the compiled kernel, which the point estimators do without.
    from bayesmort.inference.posterior import Posterior
    from bayesmort.inference.sampler.nuts import Settings
    from bayesmort.inference.sampler.sampling import Sampler

    seed, horizon, draws, chains, edits = method.seed, method.horizon, method.draws, method.chains, method.edits
    cores, rng = min(chains, method.cores or _processors()), stream(seed, "sampler")
    _check_size(structure, chains * (draws + method.tune))
    check_future_size(structure, horizon, chains * draws)
    with _progress.bar(structure.spec.name, " draws", method.progressbar, leave=False) as progress:
        unedited = estimators.joint(structure)
        settings: dict[str, Any] = {"horizon": horizon or (edits.horizon if edits else 0)}
        # Noise that the user's edits have made part of the posterior.
        reached: list[str] = []
        if edits is None:
            posterior = Posterior(unedited, method.start)
        else:
            from bayesmort.api.pymc_posterior import PymcPosterior

            progress.set_postfix_str("compiling")
            posterior = PymcPosterior(unedited, method.start, edits, (edits.horizon or horizon) if edits else 0)
            settings, reached = settings | posterior.settings, [one.name for one in posterior.built.reached]
            if sizes := {variable.name: variable.size for variable in posterior.built.added}:
                what = f"The draws of what the edits add, above all of {max(sizes, key=sizes.__getitem__)},"
                _require_room(3 * chains * draws * sum(sizes.values()), what, "draws, or fewer series, ages or years")
        joint = posterior.joint
        names = tuple(variable.name for variable in reading_order(joint, joint.variables) if variable.reported)

        def expand(count: int, points: Callable[[slice], np.ndarray]) -> tuple[Values, Values]:
            unseen = {variable.name: standard_noise(variable, count, seed) for variable in joint.unseen}
            kept = {variable.name: np.empty((count, *variable.shape)) for variable in joint.variables}

            def fill(rows: slice) -> None:
                values = posterior.values(NUMPY, points(rows), {name: noise[rows] for name, noise in unseen.items()})[0]
                for name, draws_kept in kept.items():
                    draws_kept[rows] = values[name]

            at_once = min(_DRAWS_AT_ONCE, 1 + _NUMBERS_AT_ONCE // (posterior.effects.size + posterior.hypers.size))
            _threads.each(fill, _threads.runs(count, at_once))
            return kept, {name: kept[name] for name in (*names, *reached) if name not in joint.constants}

        try:
            # Whatever is not finite is caught by the diagnostics.
            with np.errstate(all="ignore"), _threads.using(cores):
                sampler = Sampler(posterior, expand, rng, progress, method.name != "laplace")
                if method.name == "laplace":
                    sampled = sampler.by_laplace(chains * draws)
                else:
                    wanted = Settings(draws, chains, method.tune, method.target_accept)
                    sampled = sampler.by_nuts(wanted, np.ravel((method.start or {}).get(TUNED, [])).tolist())
        except (FloatingPointError, np.linalg.LinAlgError, RuntimeError) as error:
            raise BayesmortError(
                f"{structure.spec.name} could not be fitted to these data: {error}. Check any priors that you "
                "replaced, or try a simpler model, or ages and years with more deaths."
            ) from error
    if sampled.settings:
        settings = asdict(sampled.settings) | settings
    settings |= {key: value for key, value in ((TUNED, sampled.tuned), ("centred", sampled.centred)) if value}
    record = Record(method.name, seed, sampled.diagnostics, names, unedited.priors_in_force(), settings)
    draws_found = labelled(joint.variables, sampled.values, chains, draws)
    statistics = {name: (("chain", "draw"), values) for name, values in sampled.statistics.items()}
    sample_stats = xr.Dataset(statistics, {dim: draws_found[dim] for dim in ("chain", "draw")})
    mode = None if sampler.mode is None else posterior.scale_mode(sampler.mode)
    return checked_posterior(Estimate(structure, record, draws_found, sample_stats, mode), unedited)


def reading_order(joint: Joint, variables: Sequence[Variable]) -> list[Variable]:
    factors = [variable.name for variable in joint.structure.factors]
    return sorted(variables, key=lambda v: factors.index(v.name) if v.name in factors else len(factors))


def checked_posterior(fit: Estimate, joint: Joint) -> Estimate:
    from bayesmort.inference.prior_conflict import conflicts, default_conflicts

    fit = with_cluster_draws(fit)
    found = [*conflicts(joint), *default_conflicts(joint, fit.values)]
    return _checked(fit, common_trend.how_estimated(joint.structure.spec), found)


def _checked(fit: Estimate, remarks: Sequence[str] = (), caveats: Sequence[str] = ()) -> Estimate:
    """Add what the data say of the model to the diagnostics, and give every caveat as a warning."""
    ratio, overdispersed = misfit.overdispersion(fit)
    document = fit.structure.spec.tables()
    caveats = [*(one for kind in TERMS.values() for one in kind.warnings(document, fit.structure)), *caveats]
    found = replace(fit.record.diagnostics, overdispersion=ratio, notes=(*overdispersed, *caveats, *remarks))
    name = fit.structure.spec.name
    if not found.ok:
        warn(f"{name}: {headline(found)} {' '.join(found.problems)}")
    # A point estimate claims no posterior for overdispersion to narrow, so there it is only noted.
    for note in (*overdispersed, *caveats) if fit.is_bayesian else caveats:
        warn(f"{name}: {note}")
    return fit.with_record(replace(fit.record, diagnostics=found))


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_size(structure: Structure, iterations: int) -> None:
    """Refuse before allocating: the draws are held about three times over, and the curvature four."""
    factors = order(structure.factors, structure.grid, best_split(structure.factors, structure.grid))
    curvature = factors.count * factors.local * (factors.local + factors.shared) + factors.shared**2
    mend = "draws or chains, or fewer series, ages or years; bm.fit_many fits series one at a time"
    _require_room(3 * iterations * factors.size + 4 * curvature, "This fit", mend)


def _require_room(numbers: int, what: str, fewer: str) -> None:
    if numbers > MAX_NUMBERS:
        raise BayesmortError(
            f"{what} would need about {numbers * 8 / 1e9:,.0f} GB, beyond the limit of "
            f"{MAX_NUMBERS * 8 / 1e9:.0f} GB. Use fewer {fewer}."
        )

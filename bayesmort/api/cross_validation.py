"""A fit's log score on cells that it is made to forget: a cell, a year or a cohort at a time, or the later years."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.utils import ELPDData

import bayesmort
from bayesmort._dimensions import CELL_DIMS, runs
from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort._forms import form_of
from bayesmort.api.fit_scores import cell_labels, log_likelihood_blocks
from bayesmort.api.held_out import Split, Unforeseeable, observed_years, paths_of, split
from bayesmort.api.result import projection_of
from bayesmort.data.panel import MortalityData, likelihood_counts
from bayesmort.forecast.continuation import MAX_NUMBERS
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.projection import Projection
from bayesmort.inference.point.pilot import bayesian_pilot
from bayesmort.inference.scores.groups import standard_error
from bayesmort.inference.scores.loo import loo, relative_efficiency
from bayesmort.inference.scores.probabilistic import log_score
from bayesmort.modelling.spec.options import with_options
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.joint import Joint

# Origins are a sixth of the record apart, up to so many years. Each is scored for two such steps.
_ORIGINS, _LONGEST_STEP, _FEWEST_YEARS = 3, 5, 10
_FEWEST_GROUPS = 5
_CHAINS, _DRAWS = 4, 250


@dataclass(kw_only=True, repr=False)
class GroupELPD(ELPDData):
    """ArviZ's result, with no Pareto k and no effective number of parameters."""

    leave: str
    # Its caveats.
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        origins = f" from {runs(np.unique(self.elpd_i['origin']))}" if self.leave == "future" else ""
        score = f"elpd {self.elpd:.1f}, standard error {self.se:.1f}, over {self.n_data_points:,} cells{origins}"
        return "\n".join([f"Leave-{self.leave}-out cross-validation", score, *self.notes])


class Origins(NamedTuple):
    years: tuple[int, ...]
    horizon: int


def by_cell(projection: Projection, posterior: xr.Dataset) -> ELPDData:
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    return loo(log_likelihood_blocks(projection), cell_labels(projection.data), draws, relative_efficiency(posterior))


def pareto_finding(result: ELPDData) -> str:
    """How many Pareto k values are high, and the worst cell."""
    k = result.pareto_k
    worst = k[int(np.nanargmax(k.values))]
    population, sex, age, year = (worst[dim].item() for dim in CELL_DIMS)
    return (
        f"Pareto k is above {result.good_k:.2f} in {int((k > result.good_k).sum()):,} of {k.size:,} "
        f"cells (worst {float(worst):.2f}: {population} {sex}, age {age}, {year})."
    )


def pareto_advice(fits: Iterable["bayesmort.Fit"]) -> str:
    """What high Pareto k values mean, with the mends that some of these fits have not yet tried."""
    mends: dict[str, None] = {}
    for fit in fits:
        if list(projection_of(fit).noise()) == ["family"]:
            mends["try likelihood='negative_binomial'"] = None
        if "cohort" in fit.idata["posterior"].dims and fit.data.mask.values[..., [0, -1], [-1, 0]].any():
            mends["mask the corners with data.clip_cohorts(3)"] = None
    return (
        "Such cells are outliers or have a parameter almost to themselves, so LOO may be too favourable: "
        f"{', or '.join([*mends, "compare with leave='future'"])}."
    )


def by_group(estimate: Estimate, leave: str) -> GroupELPD:
    """With each year or each cohort left out of every series at once."""
    # It loads the compiled kernel.
    from bayesmort.inference.left_out import log_densities

    structure, form = estimate.structure, form_of(estimate.structure.spec)
    grid, mend = structure.grid, "Use leave='future'."
    _refuse_edits(estimate, leave)
    form.require_one_stage(f"leave={leave!r}", mend)
    structure.data.require_counts(f"leave={leave!r}", "Use leave='cell' or 'future'.", or_rates=True)
    if form.loo_caveat:
        raise BayesmortError(f"leave={leave!r} cannot score {structure.spec.name}. {form.loo_caveat}")
    if grid.mask.sum() * sum(factor.size for factor in structure.factors) > MAX_NUMBERS * len(grid.populations):
        raise BayesmortError(f"This fit of {structure.spec.name} is too large for leave={leave!r}. {mend}")
    pilot, held = bayesian_pilot(structure, form.estimators.pilot)
    if held and leave == "year":
        raise BayesmortError(
            f"{structure.spec.name} holds its common term at a fit to all the years, so none can be left out. {mend} "
            "Or fit it with common='joint'."
        )
    labels = grid.years if leave == "year" else grid.cohorts[grid.cohort_index(grid.years)]
    labels, scored = np.broadcast_to(labels, grid.mask.shape), grid.mask & ~structure.passing
    if (count := len(np.unique(labels[scored]))) < _FEWEST_GROUPS:
        raise BayesmortError(
            f"leave={leave!r} needs {_FEWEST_GROUPS} {leave}s apart from shocks, and these data have {count}. "
            "Use leave='cell'."
        )
    # A shock's cells have parameters of their own, so tell nothing of the others. A pandemic's do tell of a cohort.
    left_out = scored if leave == "year" else grid.mask & ~np.isin(grid.years, structure.shock_years)
    try:
        with np.errstate(all="ignore"):
            densities = log_densities(Joint(structure, pilot, held), np.where(left_out, labels - labels.min(), -1))
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise BayesmortError(
            f"Without one of its {leave}s the posterior of {structure.spec.name} is too far from Gaussian for "
            f"leave={leave!r}. {mend}"
        ) from error
    cells = cell_labels(structure.data, scored) | {leave: ("cell", labels[scored])}
    return _result(leave, xr.DataArray(densities[scored], cells, "cell"))


def origins_of(data: MortalityData) -> Origins:
    """Counted back from the last year that no shock struck."""
    struck = Unforeseeable(data).cells(data, origin=0)
    years = observed_years(data.masked(struck))
    if len(years) < _FEWEST_YEARS:
        raise BayesmortError(
            f"leave='future' needs {_FEWEST_YEARS} years of data apart from shocks, and these have {len(years)}. Use "
            "leave='cell', or bm.backtest with origins of your own; give bm.stack weights=."
        )
    step = max(1, min(len(years) // (2 * _ORIGINS), int(_LONGEST_STEP / np.median(np.diff(years)))))
    *origins, _ = marks = years[-1 - _ORIGINS * step :: step]
    return Origins(tuple(map(int, origins)), int(np.max(marks[2:] - marks[:-2])))


def by_future(estimate: Estimate, origins: Origins) -> GroupELPD:
    """By real refits and their ordinary forecasts, so that what is scored is what a user would have been given."""
    _refuse_edits(estimate, "future")
    data, spec = estimate.data, _as_fitted(estimate)
    unforeseeable, densities, notes = Unforeseeable(data), [], []
    for origin in origins.years:
        parts = split(data, origin, origins.horizon)
        fit, held_out = _refitted(spec, estimate, parts), likelihood_counts(parts.held_out)
        # A failed fit is scored too: leaving it out would flatter the model.
        forecast = fit.forecast(parts.horizon, force=True)
        notes += [f"Its refit up to {origin} failed badly. {failure}" for failure in fit.diagnostics().failures]
        counts = (array.values.reshape(-1, *array.shape[2:]) for array in (*held_out.death_bounds, held_out.exposure))
        by_series = zip(*counts, paths_of(projection_of(forecast), held_out, _CHAINS * _DRAWS), strict=True)
        scores = [log_score(paths.noise.log_between(*seen, paths.rates)) for *seen, paths in by_series]
        scored = held_out.mask.values & ~unforeseeable.cells(held_out, origin)
        cells = cell_labels(held_out, scored) | {"origin": origin}
        densities.append(xr.DataArray(-np.reshape(scores, scored.shape)[scored], cells, "cell"))
    return _result("future", xr.concat(densities, "cell", coords="all"), tuple(notes))


def _refitted(spec: Spec, estimate: Estimate, parts: Split) -> "bayesmort.Fit":
    sampling = {"method": "laplace", "chains": _CHAINS, "draws": _DRAWS}
    try:
        # The fit itself has said what there is to say of this model on these data.
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            # By its public name, because a `Model` makes fits and so cannot be imported by one.
            return bayesmort.Model(spec).fit(
                parts.past,
                seed=estimate.record.seed,
                progressbar=False,
                **sampling if estimate.is_bayesian else {"method": estimate.record.method},
            )
    except BayesmortError as error:
        raise BayesmortError(
            f"leave='future' cannot refit {spec.name} up to {parts.origin}. {error} Or use bm.backtest with origins of "
            "your own, which bm.stack takes as weights=."
        ) from error


def _as_fitted(estimate: Estimate) -> Spec:
    """With the defaults that the fit took and no others, but without the frontier as it stood in the last year."""
    structure = estimate.structure
    document = json.loads(structure.spec.document)
    had_frontier = document.pop("frontier", None)
    spec = with_options(document, {"textbook": True})
    if had_frontier and json.loads(form_of(spec).structure(estimate.data).spec.document)["frontier"] != had_frontier:
        raise BayesmortError(
            f"This fit of {spec.name} keeps only the last years of its reference= populations, so leave='future' "
            "cannot refit it. Use bm.backtest, which bm.stack takes as weights=."
        )
    return spec


def _refuse_edits(estimate: Estimate, leave: str) -> None:
    if "edits" in estimate.record.settings:
        raise BayesmortError(
            f"A fit keeps none of its edits' code, so leave={leave!r} cannot score this edited "
            f"{estimate.structure.spec.name}. Use leave='cell', or give the model to bm.backtest, whose result "
            "bm.stack takes as weights=."
        )


def _result(leave: str, densities: xr.DataArray, notes: tuple[str, ...] = ()) -> GroupELPD:
    return GroupELPD(
        elpd=float(densities.sum()),
        se=standard_error(densities.values, densities.to_dataframe("elpd")),
        p=np.nan,
        n_samples=_CHAINS * _DRAWS * (leave == "future"),
        n_data_points=densities.size,
        scale="log",
        warning=bool(notes),
        good_k=np.nan,
        elpd_i=densities.assign_coords(cell=np.arange(densities.size)).rename("elpd_i"),
        leave=leave,
        notes=notes,
    )

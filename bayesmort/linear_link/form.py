"""Linear-Link as a `Form`: a first stage like any model's, then schedules that have the observed life expectancies."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort._tables import Document
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.continuation import Choices, Continuation
from bayesmort.forecast.departure_fit import with_departures
from bayesmort.forecast.departures import Departures, SplineSurface
from bayesmort.forecast.estimate import DEPARTURES, Estimate
from bayesmort.forecast.form import Fitter, Form
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.forecast.record import labelled
from bayesmort.inference.point.pilot import Estimators
from bayesmort.linear_link.estimation import classical, linked_pilot, normalised_v
from bayesmort.linear_link.projection import DEPARTED_K, LinkedContinuation, schedule
from bayesmort.linear_link.solver import solve_k
from bayesmort.linear_link.structure import LinkedStructure, factors_of, fitted_closure, names
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.spec.catalogue import find
from bayesmort.modelling.spec.options import with_options
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import TERMS

# A fit keeps the Lee-Carter fit behind its default targets: the draws under this prefix, the spec under this setting.
_TARGET_PREFIX, _TARGET_SPEC = "lee_carter_", "target_spec"


class LinearLink(Form):
    structure_type = LinkedStructure
    estimators = Estimators(linked_pilot, classical, fits_processes=False)
    takes_targets = True
    edit_refusal = "Its rates are solved for a life expectancy after sampling, which would undo them."
    loo_caveat = (
        "Its rates are solved to match a life expectancy that was computed from the same deaths, so no cell is truly "
        "left out and its LOO does not compare with other models'. Compare forecasts with leave='future'."
    )
    statistics_caveat = (
        "The rates are schedules solved for the observed life expectancies, which are not counted as parameters."
    )

    def structure(self, data: MortalityData) -> Structure:
        start, ages = self.spec.start_age, data.age_widths["age"].values
        if start is not None and start not in ages:
            raise BayesmortError(f"start_age={start} begins no age group of the data. Choose among {runs(ages, 30)}.")
        return super().structure(data if start is None else data.sel(age=slice(start, None)))

    def captions(self) -> dict[str, str]:
        return {names(self.spec)[2]: "solved for each life expectancy"}

    def constraints(self) -> dict[str, str]:
        _, v, k = names(self.spec)
        return {v: "sums to 1, never negative", k: ""}

    def estimate(self, structure: Structure, run: Fitter) -> Estimate:
        """With v made non-negative and k solved, and holding the Lee-Carter fit that gives its default targets."""
        first = run(structure, self.estimators)
        spec = self._like_this(find("lee_carter"))
        target = Form(spec).estimate(Structure(spec, structure.data), run)
        k = structure.paths[self.spec.periods[0].name].value
        variables = [*structure.factors, replace(k, name="life_expectancy")]
        solved = labelled(variables, _schedules(first), *first.sizes)
        stored = {_TARGET_PREFIX + name: target.posterior[name] for name in target.values}
        record, theirs = first.record, target.record.diagnostics.problems
        problems = (
            *record.diagnostics.problems,
            *(f"In the Lee-Carter fit that gives its targets: {p}" for p in theirs),
        )
        record = replace(
            record,
            diagnostics=replace(record.diagnostics, problems=problems),
            parameters=tuple(variable.name for variable in variables),
            settings=record.settings | {_TARGET_SPEC: target.structure.spec.document},
        )
        found = Estimate(structure, record, first.posterior.assign(solved.data_vars).assign(stored), first.sample_stats)
        return _with_departures(found, target.departures[DEPARTURES]) if target.departures else found

    def project(self, estimate: Estimate, choices: Choices) -> Continuation:
        if choices.targets is None:
            targets = Continuation(self._target(estimate), replace(choices, covariates=None))
            targets.open_group_factors = factors_of(estimate.structure)
            choices = replace(choices, targets=targets)
        return LinkedContinuation(estimate, choices)

    def schedule(self, estimate: Estimate, target: object) -> xr.DataArray:
        return schedule(estimate, target)

    def _target(self, estimate: Estimate) -> Estimate:
        spec = parse(json.loads(estimate.record.settings[_TARGET_SPEC]))
        stored = [str(name) for name in estimate.posterior if str(name).startswith(_TARGET_PREFIX)]
        posterior = estimate.posterior[stored].rename({name: name.removeprefix(_TARGET_PREFIX) for name in stored})
        departures = {DEPARTURES: estimate.departures[_TARGET_PREFIX + DEPARTURES]} if estimate.departures else {}
        return Estimate(Structure(spec, estimate.structure.data), estimate.record, posterior, departures=departures)

    def _like_this(self, tables: Document) -> Spec:
        """Another model, with this one's likelihood and treatment of years."""
        spec, own = self.spec, self.spec.tables()
        kept = ["exclude_years", "trend_window", "sexes_together", "open_group", "departures"]
        kept += [key for kind in TERMS.values() if kind.passes for key in kind.model_keys]
        tables = tables | {key: own[key] for key in kept if key in own}
        innovations = own["terms"][spec.periods[0].name]["period"].get("innovations")
        options = {"likelihood": spec.likelihood, "link": spec.link.name, "innovations": innovations}
        return with_options(tables, options)


def _with_departures(estimate: Estimate, of_target: Departures) -> Estimate:
    """They move the life expectancies, so the fitted rates have a second k that restores them."""
    if (own := with_departures(estimate, like=of_target).departures.get(DEPARTURES)) is None:
        return estimate
    k = estimate.posterior[names(estimate.structure.spec)[2]]
    second = {DEPARTED_K: k + _k_to_match(estimate.structure, estimate.values, own.fitted()).reshape(k.shape)}
    departures = {DEPARTURES: own, _TARGET_PREFIX + DEPARTURES: of_target}
    return replace(estimate, posterior=estimate.posterior.assign(second), departures=departures)


def _schedules(first: Estimate) -> Values:
    structure, values = first.structure, dict(first.values)
    (beta, v, k), log_e = names(structure.spec), structure.level_time
    if (shocked := np.isin(structure.grid.years, structure.shock_years)).any():
        # The shock takes over the first stage's residual term in its year, whose rates so stay as they were fitted.
        values["shock"] = values["shock"] + values[k][..., shocked].mT @ values[v]
    values[v] = normalised_v(values[v])
    values[k] = _k_to_match(structure, values | {k: np.zeros_like(values[k])})
    if first.record.method == "mle":
        seen = log_e * structure.grid.seen("period", ("population", "sex"))
        share = np.sum(values[k] * seen, axis=-1, keepdims=True) / np.sum(seen**2, axis=-1, keepdims=True)
        values[beta], values[k] = values[beta] + share * values[v], values[k] - share * log_e
    return values | {"life_expectancy": np.exp(log_e)}


def _k_to_match(structure: Structure, values: Values, departures: Sequence[SplineSurface] = ()) -> np.ndarray:
    """What k must gain for the fitted rates to have the observed life expectancies."""
    years, v = structure.grid.years, values[names(structure.spec)[1]]
    rates = FactorRates(structure, values, structure.fitted_times(values), years, departures=departures)
    return solve_k(structure, rates, v, np.exp(structure.level_time), years, fitted_closure(structure.data))

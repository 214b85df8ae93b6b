"""The models that `fit_many` and `backtest` are given, each with how it is to be fitted."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bayesmort._errors import BayesmortError, true_or_false, whole_number
from bayesmort.api import unused
from bayesmort.api.fit import Fit, estimate_of
from bayesmort.api.labelling import label_text, labelled
from bayesmort.api.model import Model, fingerprint_of, model, starting_at
from bayesmort.data.panel import MortalityData
from bayesmort.demography.arguments import one_of
from bayesmort.evaluation.store import data_key, key_of
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.modelling.parameters.variables import ScaleMode
from bayesmort.modelling.spec.schema import CLASSICAL_ESTIMATORS

type OneModel = str | os.PathLike[str] | Model
type Models = OneModel | Iterable[OneModel] | Mapping[Any, OneModel]

_METHODS = (*BAYESIAN_METHODS, "mle", *CLASSICAL_ESTIMATORS)


class Entrant(NamedTuple):
    model: Model
    method: str
    seed: int
    draws: int | None
    chains: int
    # That of its jobs, if they start warm.
    family: str | None = None
    horizon: int = 0

    def key(self, data: MortalityData, **more: object) -> str:
        fitting = self._asdict() | {"model": fingerprint_of(self.model, data, self.horizon), "family": None}
        return key_of(data=data_key(data), **fitting, **more)

    def fit(self, data: MortalityData, cores: int | None, start: ScaleMode | None) -> tuple[Fit, ScaleMode | None]:
        settings = {name: getattr(self, name) for name in ("horizon", "seed", "method")}
        if self.method in BAYESIAN_METHODS:
            settings |= {"draws": self.draws, "chains": self.chains, "cores": cores}
        fit = starting_at(self.model, start).fit(data, progressbar=False, **settings)
        return fit, estimate_of(fit).scale_mode


def entrants_of(
    models: Any, method: Any, usual_method: str, seed: int | None, draws: int | None, chains: int, warm_start: bool
) -> dict[str, Entrant]:
    """By label. `method` is one for all, or a dict in which those left out get the usual one."""
    named = labelled([models] if is_one_model(models) else models, "model", _model, lambda one: one.name)
    methods = dict.fromkeys(named, usual_method if isinstance(method, Mapping) else method)
    for label, chosen in method.items() if isinstance(method, Mapping) else ():
        methods[one_of("model in method=:", label_text(label), named)] = chosen
    # Never a fresh one: a run could not be resumed with it.
    seed = 1 if seed is None else whole_number("seed", seed, 0)
    draws, chains = None if draws is None else whole_number("draws", draws, 1), whole_number("chains", chains, 1)
    unused.in_sampling([one_of("method", chosen, _METHODS) for chosen in methods.values()], draws=draws, chains=chains)
    warm = BAYESIAN_METHODS if true_or_false("warm_start", warm_start) else ()
    return {
        label: Entrant(one, methods[label], seed, draws, chains, label if methods[label] in warm else None)
        for label, one in named.items()
    }


def is_one_model(models: object) -> bool:
    return isinstance(models, str | os.PathLike) or not isinstance(models, Iterable)


def _model(given: object) -> Model:
    if not isinstance(given, str | os.PathLike | Model):
        raise BayesmortError(f"A model is a name, a path or the result of bm.model, not a {type(given).__name__}.")
    return given if isinstance(given, Model) else model(given)

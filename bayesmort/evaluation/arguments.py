"""Checking the models, methods and seed that `fit_many` and `backtest` are given."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort.api.labelling import label_text, labelled
from bayesmort.api.model import Model, model
from bayesmort.demography.arguments import one_of
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.modelling.spec.schema import CLASSICAL_ESTIMATORS

type OneModel = str | os.PathLike[str] | Model
type Models = OneModel | Iterable[OneModel] | Mapping[Any, OneModel]

METHODS = (*BAYESIAN_METHODS, "mle", *CLASSICAL_ESTIMATORS)
DEFAULT_SEED = 1


def is_one_model(models: object) -> bool:
    return isinstance(models, str | os.PathLike) or not isinstance(models, Iterable)


def labelled_models(models: Any) -> dict[str, Model]:
    """Models by label, from one name, path or `Model`, a list of them, or a dict."""
    return labelled([models] if is_one_model(models) else models, "model", _model, lambda model: model.name)


def _model(given: object) -> Model:
    if isinstance(given, str | os.PathLike):
        return model(given)
    if isinstance(given, Model):
        return given
    raise BayesmortError(f"A model is a name, a path or the result of bm.model, not a {type(given).__name__}.")


def methods_by_label(method: str | Mapping[str, str], labels: Iterable[str], default: str) -> dict[str, str]:
    """A method for each label, from one for all, or from a dict in which those left out get `default`."""
    methods = dict.fromkeys(labels, default if isinstance(method, Mapping) else method)
    for label, chosen in method.items() if isinstance(method, Mapping) else ():
        if label_text(label) not in methods:
            raise unknown("model in method=:", label, methods)
        methods[label_text(label)] = chosen
    for chosen in methods.values():
        one_of("method", chosen, METHODS)
    return methods


def checked_seed(seed: int | None) -> int:
    """Never a fresh one: a run could not be resumed with it."""
    return DEFAULT_SEED if seed is None else whole_number("seed", seed, 0)

"""Checking the models, methods and fits that the functions of this package are given."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort.api.model import Model, model
from bayesmort.api.result import projection_of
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
    if isinstance(models, Mapping):
        pairs = [(str(label), _model(given)) for label, given in models.items()]
    else:
        listed = [models] if is_one_model(models) else list(models)
        pairs = [(model.name, model) for model in map(_model, listed)]
    return _once_each(pairs, "model")


def _model(given: object) -> Model:
    if isinstance(given, str | os.PathLike):
        return model(given)
    if isinstance(given, Model):
        return given
    raise BayesmortError(f"A model is a name, a path or the result of bm.model, not a {type(given).__name__}.")


def labelled_results(results: Any, kinds: tuple[type, ...]) -> dict[Any, Any]:
    """Fits or forecasts by label, from a dict, or from a list by their models' names."""
    what = "fit" if len(kinds) == 1 else "fit or forecast"
    if not isinstance(results, Iterable) or isinstance(results, str):
        raise BayesmortError(
            f"Give a dict or a list, such as {{'a': fit_a, 'b': fit_b}}, not a {type(results).__name__}."
        )
    given = list(results.values() if isinstance(results, Mapping) else results)
    for result in given:
        if not isinstance(result, kinds):
            raise BayesmortError(f"Each entry must be a {what}, not a {type(result).__name__}. Call model.fit first.")
    labels = list(results) if isinstance(results, Mapping) else [projection_of(result).name for result in given]
    return _once_each(list(zip(map(label_text, labels), given, strict=True)), what)


def label_text(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _once_each[T](pairs: list[tuple[str, T]], what: str) -> dict[str, T]:
    if not pairs:
        raise BayesmortError(f"No {what} was given. Give at least one.")
    labelled: dict[str, T] = {}
    for label, value in pairs:
        if label in labelled:
            raise BayesmortError(f"Two entries are both called {label!r}. Give a dict with a label for each {what}.")
        labelled[label] = value
    return labelled


def methods_by_label(method: str | Mapping[str, str], labels: Iterable[str], default: str) -> dict[str, str]:
    """A method for each label, from one for all, or from a dict in which those left out get `default`."""
    methods = dict.fromkeys(labels, default if isinstance(method, Mapping) else method)
    for label, chosen in method.items() if isinstance(method, Mapping) else ():
        if str(label) not in methods:
            raise unknown("model in method=:", label, methods)
        methods[str(label)] = chosen
    for chosen in methods.values():
        one_of("method", chosen, METHODS)
    return methods


def checked_seed(seed: int | None) -> int:
    """Never a fresh one: a run could not be resumed with it."""
    return DEFAULT_SEED if seed is None else whole_number("seed", seed, 0)

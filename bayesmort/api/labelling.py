"""Several models, fits or forecasts, each under a label."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bayesmort._errors import BayesmortError
from bayesmort.api.result import projection_of


def labelled[T](given: Iterable[Any], what: str, checked: Callable[[Any], T], name: Callable[[T], str]) -> dict[str, T]:
    """From a dict, or from a list by each entry's `name`."""
    entries = list(map(checked, given.values() if isinstance(given, Mapping) else given))
    labels = list(map(label_text, given) if isinstance(given, Mapping) else map(name, entries))
    if not entries:
        raise BayesmortError(f"No {what} was given. Give at least one.")
    for label in labels:
        if labels.count(label) > 1:
            raise BayesmortError(f"Two entries are both called {label!r}. Give a dict with a label for each {what}.")
    return dict(zip(labels, entries, strict=True))


def labelled_results(results: object, kinds: tuple[type, ...], what: str) -> dict[str, Any]:
    def checked(result: Any) -> Any:
        if not isinstance(result, kinds):
            raise BayesmortError(f"Each entry must be a {what}, not a {type(result).__name__}. Call model.fit first.")
        return result

    if not isinstance(results, Iterable) or isinstance(results, str):
        raise BayesmortError(
            f"Give a dict or a list, such as {{'a': fit_a, 'b': fit_b}}, not a {type(results).__name__}."
        )
    return labelled(results, what, checked, lambda result: projection_of(result).name)


def label_text(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)

"""The ways in which a prior may be written, each turned into the plain table that a saved fit holds."""

import ast
import re
from collections.abc import Mapping
from typing import Protocol, cast, runtime_checkable

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import Document

# How the default of an age factor is printed. It has no parameters, and typed back it means that default.
SMOOTH = "Gaussian, smooth over age"
_DEEPEST, _LONGEST_TEXT = 8, 100_000


@runtime_checkable
class _PriorObject(Protocol):
    distribution: str
    parameters: Mapping[str, object]


def as_table(name: str, written: object, depth: int = 0) -> Document:
    """From a dict, the text that bayesmort prints, or an object like `pymc_extras.prior.Prior`."""
    if depth > _DEEPEST:
        raise BayesmortError(f"The prior for {name!r} is nested more than {_DEEPEST} deep. Use fewer levels.")
    if isinstance(written, str):
        written = _from_text(name, written)
    elif isinstance(written, _PriorObject):
        written = _from_object(written)
    if isinstance(written, Mapping) and isinstance(written.get("dist"), _PriorObject):
        written = {**written, **_from_object(written["dist"])}
    if not isinstance(written, Mapping) or not isinstance(written.get("dist"), str):
        raise BayesmortError(
            f"The prior for {name!r} must be a table such as {{'dist': 'Normal', 'mu': 0, 'sigma': 1}}, the text "
            f"'Normal(mu=0, sigma=1)' or a pymc_extras Prior, not {written!r}."
        )
    table = dict(written)
    if isinstance(table.get("kwargs"), Mapping):
        table |= table.pop("kwargs")
    return {key: _plain(name, key, value, depth) for key, value in table.items()}


def number_text(value: float) -> str:
    """Exact where someone typed the number, and to seven digits where it was computed."""
    return f"{value:.12g}" if f"{value:.12g}" == f"{value:.14g}" else f"{value:.7g}"


def _from_object(given: _PriorObject) -> Document:
    table = {"dist": given.distribution, **given.parameters}
    table |= {key: getattr(given, key) for key in ("dims", "transform") if getattr(given, key, None)}
    return table if getattr(given, "centered", True) else table | {"centered": False}


def _plain(name: str, key: str, value: object, depth: int) -> object:
    if isinstance(value, Mapping | _PriorObject):
        return as_table(f"{name}_{key}", value, depth + 1)
    if hasattr(value, "to_numpy") and np.asarray(value).ndim:
        raise BayesmortError(
            f"The prior for {name!r} would lose the labels of its {key!r}. Put them in the data's order, and give "
            "`.values`."
        )
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(name, key, item, depth + 1) for item in value]
    return value


def _from_text(name: str, text: str) -> Document:
    """The text is only parsed: nothing in it runs."""
    text = text.strip()
    if text == SMOOTH:
        return {"dist": SMOOTH}
    literal = re.sub(r"\binf\b", "1e999", text)
    try:
        if len(text) > _LONGEST_TEXT or not isinstance(node := ast.parse(literal, mode="eval").body, ast.Call):
            raise ValueError(text)
        return cast(Document, _literal(node))
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise BayesmortError(
            f"Cannot read the prior for {name!r} from {text[:200]!r}. Write it as `model.priors` does, with every "
            "parameter named and a plain number: 'Normal(mu=0, sigma=1)'."
        ) from None


def _literal(node: ast.expr) -> object:
    match node:
        case ast.Call(func=ast.Name(id=dist), args=[], keywords=keywords) if all(one.arg for one in keywords):
            return {"dist": dist} | {keyword.arg: _literal(keyword.value) for keyword in keywords}
    return ast.literal_eval(node)

"""Checking the keys and values of a model file's tables, and writing options into them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, as_whole, unknown, whole_number

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

type TomlTable = Mapping[str, Any]
# All of a model's tables, to be written to.
type Document = dict[str, Any]


# What a key takes: a type; a range of whole numbers; the lowest and highest number; a tuple of words, for one of them;
# a list that holds one of those, for a list of them; or a function of the value and its place, which reads it.
type KeyCheck = type | range | tuple[float, float] | tuple[str, ...] | list[KeyCheck] | Callable[[Any, str], object]

YEARS = range(10_000)
_TYPES: dict[type, str] = {str: "text", bool: "true or false", list: "a list", Mapping: "a table"}


def read(table: object, where: str, /, **checks: KeyCheck) -> Document:
    """The values that a table gives, each checked. A key that it lacks is left to the default of what they go into."""
    if not isinstance(table, Mapping):
        raise BayesmortError(f"{where} must be a table of keys and values, not {table!r}.")
    if strange := [key for key in table if key not in checks]:
        raise unknown(f"key in {where}:", strange[0], checks)
    return {key: checked(value, checks[key], key, where) for key, value in table.items()}


def checked(value: Any, check: KeyCheck, key: str, where: str = "the model") -> Any:
    """A list comes back as a tuple, and words in the order of their choices."""
    if isinstance(check, type):
        if not isinstance(value, check):
            raise BayesmortError(f"In {where}, {key} must be {_TYPES[check]}, not {value!r}.")
    elif isinstance(check, range):
        return whole_number(f"In {where}, {key}", value, check[0], check[-1])
    elif isinstance(check, list):
        items = tuple(checked(item, check[0], f"each of {key}", where) for item in checked(value, list, key, where))
        words = check[0] if isinstance(check[0], tuple) and isinstance(check[0][0], str) else ()
        return tuple(word for word in words if word in items) or items
    elif callable(check):
        return check(value, f"{where} {key}".removeprefix("the model "))
    elif isinstance(check[0], str):
        if not isinstance(value, str) or value not in check:
            raise unknown(f"value of {key.removeprefix('each of ')} in {where}:", value, check)
    elif isinstance(value, bool) or not isinstance(value, Real) or not check[0] <= float(value) <= check[1]:
        raise BayesmortError(f"In {where}, {key} must be a number from {check[0]:g} to {check[1]:g}, not {value!r}.")
    else:
        return float(value)
    return value


def filled[D: "DataclassInstance"](kind: type[D], given: TomlTable) -> D:
    """From those of the values that are its fields."""
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})


def plain(value: object) -> Any:
    """NumPy numbers, ranges and tuples as the ints and lists that a file would hold."""
    if (whole := as_whole(value)) is not None:
        return whole
    if isinstance(value, np.generic | np.ndarray | xr.DataArray):
        return plain(np.asarray(value).tolist())
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return [plain(item) for item in value]
    return value


def setter(key: str) -> Callable[[Document, object], None]:
    return lambda document, value: document.update({key: plain(value)})


def years_setter(key: str) -> Callable[[Document, object], None]:
    def set_years(document: Document, years: object) -> None:
        if isinstance(years, slice):
            # As in `data.sel`, a slice includes both ends.
            ends = [whole_number(f"Each end of the slice in {key}", end, 0, 9999) for end in (years.start, years.stop)]
            step = 1 if years.step is None else whole_number(f"The step in {key}", abs(years.step), 1)
            years = range(min(ends), max(ends) + 1, step)
        years = [] if years is False else plain(years)
        document[key] = years if isinstance(years, list) else [years]

    return set_years


def needed(document: TomlTable, tables: list[Document], option: str, needs: str) -> list[Document]:
    """The tables that an option changes, of which there must be some."""
    if not tables:
        raise BayesmortError(f"{option} needs a model with {needs}, and {document['name']} has none.")
    return tables

"""Checking the keys and values of a model file's tables, and writing options into them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, as_whole, unknown, whole_number

type TomlTable = Mapping[str, Any]
# All of a model's tables, to be written to.
type Document = dict[str, Any]


def check_keys(table: Any, where: str, keys: Collection[str]) -> None:
    if not isinstance(table, Mapping):
        raise BayesmortError(f"{where} must be a table of keys and values, not {table!r}.")
    for key in table:
        if key not in keys:
            raise unknown(f"key in {where}:", key, keys)


def typed(table: TomlTable, key: str, kind: Any, where: str, default: Any) -> Any:
    if key not in table:
        return default
    if not isinstance(table[key], kind):
        wanted = {str: "text", bool: "true or false", list: "a list", Mapping: "a table"}.get(kind, "a number")
        raise BayesmortError(f"In {where}, {key} must be {wanted}, not {table[key]!r}.")
    return table[key]


def choice(table: TomlTable, key: str, choices: Collection[str], default: str) -> str:
    if key in table and (not isinstance(table[key], str) or table[key] not in choices):
        raise unknown(key, table[key], choices)
    return table.get(key, default)


def subset(table: TomlTable, key: str, choices: tuple[str, ...], where: str) -> tuple[str, ...]:
    given = typed(table, key, list, where, [])
    for item in given:
        if item not in choices:
            raise unknown(f"entry of {key} in {where}:", item, choices)
    return tuple(choice for choice in choices if choice in given)


def number(table: TomlTable, key: str, where: str, default: float, lowest: float, highest: float) -> float:
    value = table.get(key, default)
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest <= float(value) <= highest:
        raise BayesmortError(f"In {where}, {key} must be a number from {lowest:g} to {highest:g}, not {value!r}.")
    return float(value)


def numbers(table: TomlTable, key: str, where: str, lowest: float, highest: float) -> tuple[float, ...]:
    return tuple(number({key: item}, key, where, 0, lowest, highest) for item in typed(table, key, list, where, []))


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

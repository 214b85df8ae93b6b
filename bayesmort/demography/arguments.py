"""Checks on the arguments that life tables, annuities and forecasts share."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, unknown, whole_number

type Years = int | Iterable[int] | slice | None


def one_of(name: str, value: object, valid: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise unknown(name, value, valid)
    return value


def number_between(name: str, value: object, low: float, high: float, example: str) -> float:
    """`value` as a float strictly between the bounds."""
    if isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high:
        return float(value)
    raise BayesmortError(f"{name} must be a number between {low:g} and {high:g}, such as {example}, not {value!r}.")


def interval_probabilities(level: object) -> list[float]:
    """The lower end, the median and the upper end of a central interval."""
    tail = (1 - number_between("level", level, 0, 1, "0.95")) / 2
    return [tail, 0.5, 1 - tail]


def plain(value: object) -> object:
    """A NumPy or xarray value as a Python number or list; anything else as it is."""
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic | xr.DataArray) else value


def as_list(given: object) -> list[Any]:
    """One value or several."""
    given = plain(given)
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def among(what: str, given: object, valid: Iterable[Any]) -> list[Any]:
    """One label or several, once each, all of which must be `valid`."""
    choices = as_list(valid)
    for label in (labels := as_list(given)) or [given]:
        if label not in choices:
            raise unknown(what, label, choices)
    return list(dict.fromkeys(labels))


def chosen_years(year: object, default: np.ndarray) -> np.ndarray:
    """The years that `year` names: None, one year, several, or a slice that includes both ends."""
    year = plain(year)
    if year is None:
        return default
    if isinstance(year, slice):
        first = default[0] if year.start is None else whole_number("year", plain(year.start), 0, 9999)
        last = default[-1] if year.stop is None else whole_number("year", plain(year.stop), 0, 9999)
        year = range(first, last + 1, 1 if year.step is None else whole_number("The step in year", year.step, 1))
    years = np.unique([whole_number("year", one, 0, 9999) for one in as_list(year)])
    if not years.size:
        raise BayesmortError("year selects nothing. Give a year, a list of years or a slice such as slice(2030, 2040).")
    return years

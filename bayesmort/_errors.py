"""The package's one error and one warning."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path

_PACKAGE_FOLDER = str(Path(__file__).parent)


class BayesmortError(ValueError):
    """An error that the caller can mend; the message names the cause and the mend."""


class BayesmortWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the doubt arose."""
    warnings.warn(message, BayesmortWarning, skip_file_prefixes=(_PACKAGE_FOLDER,), stacklevel=2)


def warn_unused(what: str, why: str) -> None:
    """For an argument that is accepted and has no effect."""
    warn(f"{what}: not used, because {why}.")


@contextmanager
def arguments_checked() -> Iterator[None]:
    """Silence `warn_unused`, where one set of arguments, already checked, serves many fits that each use a part."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*: not used, because ", BayesmortWarning)
        yield


def unknown(what: str, name: object, valid: Iterable[object]) -> BayesmortError:
    """The error for a name that is not among `valid`, with the nearest one suggested."""
    choices = [str(choice) for choice in valid]
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return BayesmortError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices) or '(none)'}.")


def true_or_false(name: str, value: object) -> bool:
    """A Python or NumPy boolean, and nothing that would only pass for one."""
    if isinstance(_as_python(value), bool):
        return bool(value)
    raise BayesmortError(f"{name} must be True or False, not {value!r}.")


def as_whole(value: object) -> int | None:
    """The int that a Python, NumPy or xarray number equals; None for a fraction, a bool or anything else."""
    value = _as_python(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    return int(value) if isinstance(value, Integral) else int(float(value)) if float(value).is_integer() else None


def whole_number(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """`value` as an int, or an error that gives the allowed range."""
    number = as_whole(value)
    if number is not None and lowest <= number and (highest is None or number <= highest):
        return number
    allowed = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise BayesmortError(f"{name} must be a whole number {allowed}, not {value!r}.")


def _as_python(value: object) -> object:
    """A NumPy or xarray scalar as Python's own, with neither imported."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value

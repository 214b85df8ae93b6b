"""The package's one error and one warning."""

import difflib
import warnings
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path

_PACKAGE_FOLDER = str(Path(__file__).parent)


class BayesmortError(ValueError):
    """An error that the caller can mend; the message names the cause and the mend."""


class BayesmortWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the doubt arose."""
    warnings.warn(message, BayesmortWarning, skip_file_prefixes=(_PACKAGE_FOLDER,), stacklevel=2)


def unknown(what: str, name: object, valid: Iterable[object]) -> BayesmortError:
    """The error for a name that is not among `valid`, with the nearest one suggested."""
    choices = [str(choice) for choice in valid]
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return BayesmortError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices) or '(none)'}.")


def whole_number(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """`value` as an int, or an error that gives the allowed range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if lowest <= number and (highest is None or number <= highest):
            return number
    allowed = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise BayesmortError(f"{name} must be a whole number {allowed}, not {value!r}.")

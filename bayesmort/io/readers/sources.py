"""A file or table that is yet to be read, and what the caller said of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers.vocabulary import Facts


@dataclass(frozen=True)
class Source:
    """One file or in-memory table, not yet read."""

    where: str
    stem: str = ""
    content: Callable[[], bytes] | None = None
    frame: pd.DataFrame | None = None
    size: int = 0
    # The folders between what the caller named and the file, then all those above it; innermost first.
    folders: tuple[str, ...] = ()
    parents: tuple[str, ...] = ()
    # True for a file found in a folder or archive, which need not be data at all.
    found: bool = False
    given: Facts = field(default_factory=dict)


@contextmanager
def reporting(where: str) -> Iterator[None]:
    """Turn the ways in which a file fails to open or unpack into one error."""
    try:
        yield
    except (BayesmortError, MemoryError):
        raise
    except Exception as error:  # The libraries raise errors of every type on a damaged file.
        cause = getattr(error, "strerror", None) or f"it is damaged, cut short or locked by a password ({error!s:.200})"
        raise BayesmortError(f"Cannot read {where}: {cause}.") from None

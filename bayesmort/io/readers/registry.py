"""What a format is handed and what it may do, and the list of those in `io/formats/`."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort._registry import Registry
from bayesmort.io.readers.layout import TableLayout
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import Sheet, frame_sheet
from bayesmort.io.readers.text import begins, text_sheet
from bayesmort.io.readers.vocabulary import Facts

FORMATS = Registry["Format"]("format", "bayesmort.io.formats")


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


class Format:
    """An ordinary table in a text file. A format overrides only the steps at which its files differ from that."""

    # How its own kind of file begins, and how the names end by which a folder's are found.
    signature = rb"(?!)"
    endings: tuple[str, ...] = ()
    # What separates its fields, if it says.
    separator: str | None = None
    # Why `read` cannot use its files, if they never hold counts.
    refusal: str | None = None
    # Its exposures are central, whatever `exposure=` says of the other files.
    central_exposures = False
    # It lists every combination of labels, so an empty cell means that the row does not exist.
    lists_absent_rows = False
    # A pattern for the populations that are sums of others, and are read only if they are asked for.
    aggregates = "(?!)"

    def __init_subclass__(cls) -> None:
        FORMATS.add(cls.__name__, cls())

    def sheets(self, where: str, data: bytes, options: Options) -> Iterable[Sheet]:
        """The file's tables as grids of cells. Check `limits` before any large allocation."""
        options.used |= {"encoding", "separator"}
        return [text_sheet(where, data, options.encoding, options.separator or self.separator)]

    def choose(self, sources: list[Source], options: Options) -> list[Source]:
        """The files to read, without those of its downloads that repeat the same counts."""
        return sources

    def prepare(self, sheet: Sheet, options: Options) -> Sheet:
        """Rewrite a sheet of its own so that its header can be found, and return any other unchanged."""
        return sheet

    def conventions(self, source: Source, layout: TableLayout, options: Options) -> Facts | None:
        """What only its conventions tell of a table of its own, whose rows it may also thin; None for any other."""
        return None

    def overlaps(self, populations: list[str]) -> list[tuple[str, str]]:
        """The pairs among these populations that share people."""
        return []


ORDINARY = Format()


def file_format(data: bytes) -> Format:
    """The kind of a file, told by its first bytes and not by its name."""
    return next((kind for kind in FORMATS.values() if begins(data, kind.signature)), ORDINARY)


def sheets(source: Source, options: Options, content: bytes | None = None) -> list[Sheet]:
    """The sheets of a DataFrame, or of a file with this `content`, as their publishers' formats rewrite them."""
    if content is None:
        found = [frame_sheet(source.where, source.frame)]
    else:
        kind = file_format(content)
        with (
            reporting(source.where + f" as {type(kind).__name__}" * (kind is not ORDINARY)),
            warnings.catch_warnings(action="ignore"),
        ):
            found = list(kind.sheets(source.where, content, options))
    for kind in FORMATS.values():
        found = [kind.prepare(sheet, options) for sheet in found if len(sheet)]
    return found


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

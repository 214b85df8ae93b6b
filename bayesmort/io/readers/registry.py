"""What a format is handed and what it may do, and the list of those in `io/formats/`."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bayesmort._errors import BayesmortError
from bayesmort._registry import Registry
from bayesmort.io.readers import labels
from bayesmort.io.readers.columns import TableLayout
from bayesmort.io.readers.options import listed
from bayesmort.io.readers.sheet import NoTableError, Sheet, Source, frame_sheet
from bayesmort.io.readers.text import begins, text_sheet
from bayesmort.io.readers.vocabulary import Facts

FORMATS = Registry["Format"]("format", "bayesmort.io.formats")
# Eurostat's flags are letters run together, and SDMX's are capitals or words.
BREAK = r"^[a-z]{0,2}b[a-z]{0,3}$|^B$|(?i:break|rupture|bruch)"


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

    def sheets(self, source: Source, data: bytes) -> Iterable[Sheet]:
        """The file's tables as grids of cells. Check `limits` before any large allocation."""
        source.options.used.add("separator")
        return [text_sheet(source, data, source.options.separator or self.separator)]

    def choose(self, sources: list[Source]) -> list[Source]:
        """The files to read, without those of its downloads that repeat the same counts."""
        return sources

    def prepare(self, sheet: Sheet) -> Sheet:
        """Rewrite a sheet of its own so that its header can be found, and return any other unchanged."""
        return sheet

    def conventions(self, layout: TableLayout) -> Facts | None:
        """What only its conventions tell of a table of its own, whose rows it may also thin; None for any other."""
        return None

    def overlaps(self, populations: list[str]) -> list[tuple[str, str]]:
        """The pairs among these populations that share people."""
        return []


ORDINARY = Format()


def sheets(source: Source, content: bytes | None = None, for_counts: bool = False) -> list[Sheet]:
    """The sheets of a DataFrame, or of a file with this `content`, as their publishers' formats rewrite them."""
    if content is None:
        found = [frame_sheet(source, source.frame)]
    else:
        # The kind of a file is told by its first bytes, and not by its name.
        kind = next((kind for kind in FORMATS.values() if begins(content, kind.signature)), ORDINARY)
        if for_counts and kind.refusal:
            raise NoTableError(f"{source.where} {kind.refusal}")
        where = source.where + f" as {type(kind).__name__}" * (kind is not ORDINARY)
        with reporting(where), warnings.catch_warnings(action="ignore"):
            found = list(kind.sheets(source, content))
    for kind in FORMATS.values():
        found = [kind.prepare(sheet) for sheet in found if len(sheet)]
    return found


def note_breaks(breaks: Iterable[tuple[str, str]], source: Source) -> None:
    """Note the areas and years that the publisher flags as a break in the series, among the areas being read."""
    asked = {name.casefold() for name in source.options.population or []}
    read = {(area, year) for area, year in breaks if not asked or labels.population(area).casefold() in {"", *asked}}
    if names := [f"{area} {year}".strip() for area, year in sorted(read)]:
        source.note(
            f"The publisher flags a break in the series (b) at {listed(names, 8)}. The values are read as they stand, "
            "so a change there may not be one of mortality."
        )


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

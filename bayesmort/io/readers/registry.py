"""What a format may do, and the list of those in `io/formats/`."""

import pkgutil
import warnings
from collections.abc import Iterable
from functools import cache
from importlib import import_module

from bayesmort.io.readers.layout import Layout
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import Sheet, frame_sheet
from bayesmort.io.readers.sources import Source, reporting
from bayesmort.io.readers.text import text_sheet
from bayesmort.io.readers.vocabulary import Facts

_PACKAGE = "bayesmort.io.formats"


class Format:
    """An ordinary table in a text file. A format overrides only the steps at which its files differ from that."""

    # What a message calls its files, if it `opens` any.
    name = "text"
    # How its files' names end, so that they are found in a folder.
    endings: tuple[str, ...] = ()
    # Why `read` cannot use its files, if they never hold counts.
    refusal: str | None = None
    # What its populations are, if the publisher says: "exposure" for mid-year counts, "start" for 1 January.
    population_measure: str | None = None
    # Its exposures are central, whatever `exposure=` says of the other files.
    central_exposures = False
    # What separates its fields, if it says.
    separator: str | None = None
    # It writes a decimal point even between tabs.
    decimal_point = False
    # It lists every combination of labels, so an empty cell means that the row does not exist.
    lists_absent_rows = False
    # A pattern for the populations that are sums of others, and are read only if they are asked for.
    aggregates = "(?!)"

    def opens(self, data: bytes) -> bool:
        """Whether these are the bytes of one of its files. A publisher of ordinary text leaves this alone."""
        return False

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

    def recognises(self, sheet: Sheet, layout: Layout) -> bool:
        """Whether a table is one of its own, to which the steps below then apply."""
        return False

    def facts(self, source: Source, titles: list[str], body: Sheet, layout: Layout) -> Facts:
        """The measure or population, where only the publisher's conventions tell them."""
        return {}

    def rows(self, body: Sheet, layout: Layout, options: Options) -> Sheet:
        """The rows under the header, without those that are not data."""
        return body

    def overlaps(self, populations: list[str]) -> list[tuple[str, str]]:
        """The pairs among these populations that share people."""
        return []


ORDINARY = Format()


@cache
def formats() -> tuple[Format, ...]:
    """Every format, in the order of their modules' names."""
    names = sorted(module.name for module in pkgutil.iter_modules(import_module(_PACKAGE).__path__))
    members = (member for name in names for member in vars(import_module(f"{_PACKAGE}.{name}")).values())
    return tuple(kind() for kind in members if isinstance(kind, type) and Format in kind.__bases__)


@cache
def endings() -> tuple[str, ...]:
    """How the names of files that may hold data end."""
    return ("txt", "csv", "tsv", "tab", "dat", *(ending for kind in formats() for ending in kind.endings))


def file_format(data: bytes) -> Format:
    """The kind of a file, told by its first bytes and not by its name."""
    return next((kind for kind in formats() if kind.opens(data)), ORDINARY)


def publisher_of(sheet: Sheet, layout: Layout) -> Format:
    """Whose table this is."""
    return next((kind for kind in formats() if kind.recognises(sheet, layout)), ORDINARY)


def sheets(source: Source, options: Options, content: bytes | None = None) -> list[Sheet]:
    """The sheets of a DataFrame, or of a file with this `content`, as their publishers' formats rewrite them."""
    if content is None:
        found = [frame_sheet(source.where, source.frame)]
    else:
        kind = file_format(content)
        with reporting(f"{source.where} as {kind.name}"), warnings.catch_warnings(action="ignore"):
            found = list(kind.sheets(source.where, content, options))
    for kind in formats():
        found = [kind.prepare(sheet, options) for sheet in found if len(sheet)]
    return found

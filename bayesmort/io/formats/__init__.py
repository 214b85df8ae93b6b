"""One module for each kind of file and each publisher. `readers.registry` finds every `Format` defined here."""

from collections.abc import Iterable

from bayesmort.io.readers import labels
from bayesmort.io.readers.options import Options, listed

# Eurostat's flags are letters run together, and SDMX's are capitals or words.
BREAK = r"^[a-z]{0,2}b[a-z]{0,3}$|^B$|(?i:break|rupture|bruch)"


def note_breaks(breaks: Iterable[tuple[str, str]], where: str, options: Options) -> None:
    """Note the areas and years that the publisher flags as a break in the series, among the areas being read."""
    asked = {name.casefold() for name in options.population or []}
    read = {(area, year) for area, year in breaks if not asked or labels.population(area).casefold() in {"", *asked}}
    if names := [f"{area} {year}".strip() for area, year in sorted(read)]:
        options.note(
            f"The publisher flags a break in the series (b) at {listed(names, 8)}. The values are read as they stand, "
            "so a change there may not be one of mortality.",
            where,
        )

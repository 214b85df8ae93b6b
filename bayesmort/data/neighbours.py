"""Which populations share a border."""

from collections.abc import Iterable, Mapping

import pandas as pd

from bayesmort._errors import BayesmortError, warn
from bayesmort.data.arrays import Borders
from bayesmort.data.population_groups import matcher
from bayesmort.io.readers.options import listed
from bayesmort.io.user_table import read_table

# With the other headings that mean each, such as those of libpysal's tables.
COLUMNS = {"population": ("area", "focal", "from"), "neighbour": ("neighbor", "to")}


def checked_borders(source: object, populations: list[str]) -> Borders:
    """Those between these populations. Pairs that name any other are ignored."""
    given, named = [(str(one), str(other)) for one, other in _pairs(source)], matcher(populations)
    own = {text: named(text) for pair in given for text in pair}
    pairs = {(min(a, b), max(a, b)) for one, other in given if (a := own[one]) and (b := own[other]) and a != b}
    strange = sorted(text for text, population in own.items() if population is None)
    if not pairs:
        raise BayesmortError(
            f"No pair of the neighbours joins two of the data's populations ({listed(populations)}). They name "
            f"{listed(sorted(own)) or 'none'}. Name them alike; of a GeoDataFrame, make the names its index."
        )
    if strange and (alone := sorted(set(populations) - set(own.values()))):
        warn(f"The neighbours do not name {listed(alone)}, which so have none, but do name {listed(strange)}.")
    return tuple(sorted(pairs))


def _pairs(source: object) -> Iterable[tuple[object, object]]:
    if hasattr(source, "sindex"):
        # GeoPandas. Borders that were drawn roughly overlap, where exact ones only touch.
        first, second = source.sindex.query(source.geometry, predicate="intersects")  # type: ignore[attr-defined]
        return zip(source.index[first], source.index[second], strict=True)  # type: ignore[attr-defined]
    # Both of libpysal's kinds of weights have `neighbors`.
    if isinstance(lists := getattr(source, "neighbors", source), Mapping) and "population" not in lists:
        if not all(map(pd.api.types.is_list_like, lists.values())):
            raise BayesmortError("A dict of neighbours must give a list for each population, as in {'A': ['B', 'C']}.")
        return ((one, other) for one, others in lists.items() for other in others)
    if isinstance(source, list) and all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in source):
        return source
    table = read_table(source, "the neighbours", COLUMNS, required=tuple(COLUMNS))
    return (pair for pair in zip(*map(table.texts, COLUMNS), strict=True) if all(pair))

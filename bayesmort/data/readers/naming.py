"""One list of populations for all the tables, and the records of those that were asked for."""

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, unknown
from bayesmort.data.readers import labels
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.publishers import EUROSTAT_AGGREGATE
from bayesmort.data.readers.tables import Table

UNNAMED = "population"


def joined(tables: list[Table], options: Options) -> tuple[pd.DataFrame, list[str]]:
    """All records, with `table` indexing the tables and `population` the sorted names."""
    names = _names(tables, options)
    spelling: dict[str, str] = {}
    for name in (name for own in names for name in own):
        spelling.setdefault(name.casefold(), name)
    populations = sorted(_wanted(spelling, tables, options))
    position = {name.casefold(): code for code, name in enumerate(populations)}
    frames = []
    for number, (table, own) in enumerate(zip(tables, names, strict=True)):
        codes = np.array([position.get(name.casefold(), -1) for name in own], np.int32)
        records = table.records.assign(population=codes[table.records["population"]], table=np.int32(number))
        frames.append(records if (codes >= 0).all() else records[records["population"] >= 0])
    records = pd.concat(frames, ignore_index=True)
    if len(populations) > 1 and all(table.guessed for table in tables):
        years = records[["population", "year"]].drop_duplicates()["year"]
        if years.is_unique:
            options.note(
                f"The files were read as the populations {listed(populations)}, after their names, but share no year. "
                "If they are one population, say so, as in bm.read({'name': files})."
            )
    return records, populations


def _names(tables: list[Table], options: Options) -> list[list[str]]:
    known = {name.casefold(): name for table in tables for name in table.populations if name is not None}
    asked = options.population or []
    if len(asked) == 1 and (asked[0].casefold() not in known or (len(known) == 2 and _lacks_a_half(asked[0], tables))):
        return [asked if table.guessed else [str(name) for name in table.populations] for table in tables]
    nameless = [table for table in tables if table.populations == [None]]
    folders = {table.folder for table in tables}
    if len(known) > 1 and (orphan := next((table for table in nameless if not table.folder), None)):
        raise BayesmortError(
            f"{orphan.where} does not say which population it holds, and the other files hold "
            f"{listed(sorted(known.values()))}. Put the name in the file's name, or pass "
            f"bm.read({{'name': path, ...}})."
        )

    def fallback(table: Table) -> str:
        if len(known) == 1 and (len(folders) == 1 or not table.folder):
            return next(iter(known.values()))
        return table.folder or UNNAMED

    return [[fallback(table) if name is None else name for name in table.populations] for table in tables]


def _lacks_a_half(name: str, tables: list[Table]) -> bool:
    """Whether this population has only one measure, so that naming it must be meant to join the other files to it."""
    own = [table for table in tables if name.casefold() in (str(other).casefold() for other in table.populations)]
    return len({measure for table in own for measure in table.records["measure"].unique()}) == 1


def _wanted(spelling: dict[str, str], tables: list[Table], options: Options) -> set[str]:
    for name in options.population or []:
        if name.casefold() not in spelling:
            raise unknown("population", name, sorted(spelling.values()))
    if options.population:
        return {spelling[name.casefold()] for name in options.population}
    eurostat = any(table.publisher == "eurostat" for table in tables)
    names = set(spelling.values())
    sums = {name for name in names if labels.is_total(name) or (eurostat and EUROSTAT_AGGREGATE.fullmatch(name))}
    if sums and sums != names:
        options.note(
            f"Left out as a sum of other populations: {listed(sorted(sums))}. To read one, name it in population=."
        )
        return names - sums
    return names

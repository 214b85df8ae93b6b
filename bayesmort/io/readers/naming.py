"""One list of populations for all the tables, and the records of those that were asked for."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, unknown
from bayesmort.io.readers import labels
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.tables import CountTable
from bayesmort.io.readers.vocabulary import DEATHS, RATE

UNNAMED = "population"
_TABLE_NUMBER = re.compile(r"\d{2,}([-_]\d{2,})+[\W_]*[A-Za-z]?")


def joined(tables: list[CountTable], options: Options) -> tuple[pd.DataFrame, list[str], dict[str, pd.Series]]:
    """All records, with `table` indexing the tables and `population` the sorted names; and the groups' labels."""
    names = _names(tables, options)
    spelling = {name.casefold(): name for own in names[::-1] for name in own[::-1]}
    populations = sorted(_wanted(spelling, tables, options))
    for pairs in filter(None, (kind.overlaps(populations) for kind in {table.publisher for table in tables})):
        both = listed([" and ".join(pair) for pair in pairs])
        options.note(f"These populations overlap, so a joint model counts some twice: {both}. Choose with population=.")
    position = {name.casefold(): code for code, name in enumerate(populations)}
    frames, groups = [], {group: list[pd.Series]() for group in options.groups.values()}
    for number, (table, own) in enumerate(zip(tables, names, strict=True)):
        codes = np.array([position.get(name.casefold(), -1) for name in own], np.int32)
        records = table.records.assign(population=codes[table.records["population"]], table=np.int32(number))
        frames.append(records if (codes >= 0).all() else records[records["population"] >= 0])
        for group, given in table.groups.items():
            given = given[~given.reset_index().duplicated().to_numpy()]
            groups[group].append(given.set_axis([spelling[own[code].casefold()] for code in given.index]))
    for group in (group for group in groups if not groups[group]):
        raise unknown("heading in groups=:", group, dict.fromkeys(name for t in tables for name in t.layout.names))
    return pd.concat(frames, ignore_index=True), populations, {group: pd.concat(groups[group]) for group in groups}


def _names(tables: list[CountTable], options: Options) -> list[list[str]]:
    """Each table's populations, with a name for those that have none."""
    own = [table.populations for table in tables]
    # "Total" as a table's only place stands for whatever the other tables call it.
    whole = [len(names) == 1 and labels.is_total(names[0] or "") for names in own]
    if not all(whole):
        own = [[None] if is_whole else names for names, is_whole in zip(own, whole, strict=True)]
    # Of one table of deaths and one of people, a file's name such as 12613-0003 is the table's number, not a place.
    if len(tables) == 2 and sorted(sorted(_held(table)) for table in tables) == [[0], [1]] and own[0] != own[1]:
        numbered = (table.guessed and _TABLE_NUMBER.fullmatch(table.populations[0] or "") for table in tables)
        own = [[None] if number else names for names, number in zip(own, numbered, strict=True)]
    known = {name.casefold(): name for names in own for name in names if name is not None}
    folders = {table.folder for table in tables}

    # A table with no name is of the one population that the others name, unless folders set them apart.
    only = next(iter(known.values())) if len(known) == 1 else ""
    fallbacks = ((only if len(folders) == 1 else "") or table.folder or only or UNNAMED for table in tables)
    named = [[name or fallback for name in names] for fallback, names in zip(fallbacks, own, strict=True)]
    if len(options.population or []) == 1:
        return _with_the_name_asked_for(named, own, tables)
    nameless = (table for table, names in zip(tables, own, strict=True) if names == [None] and not table.folder)
    if len(known) > 1 and (orphan := next(nameless, None)):
        raise BayesmortError(
            f"{orphan.where} does not say which population it holds, and the other files hold "
            f"{listed(sorted(known.values()))}. Name it with population=, or pass bm.read({{'name': path, ...}})."
        )
    return named


def _with_the_name_asked_for(named: list[list[str]], own: list[list[Any]], tables: list[CountTable]) -> list[list[str]]:
    """One name in `population=` chooses a population that is whole, and else labels the tables that must be its."""
    (asked,), held = tables[0].options.population, defaultdict[str, set[int]](set)
    chosen = any(name.casefold() == asked.casefold() for names in named for name in names)
    loose = [table.guessed or names == [None] for table, names in zip(tables, own, strict=True)]
    for at, table in enumerate(tables):
        named[at] = [asked] if (own[at] == [None] and not table.folder if chosen else loose[at]) else named[at]
        for name in named[at]:
            held[name.casefold()] |= _held(table)
    halves = {name for name, kinds in held.items() if len(kinds) == 1}
    if len(held) == len(halves) == 2 and max(map(len, named)) == 1 and {DEATHS} in held.values():
        if others := sorted({names[0] for names, free in zip(named, loose, strict=True) if not free} - {asked}):
            tables[0].options.note(f"The tables of {listed([*map(repr, others)])} were read as {asked!r}.")
        return [[asked]] * len(named)
    unpaired = [loose[at] and {asked.casefold(), names[0].casefold()} <= halves for at, names in enumerate(named)]
    return [[asked] if free else names for names, free in zip(named, unpaired, strict=True)]


def _held(table: CountTable) -> set[int]:
    """Which of deaths (0), people (1) and rates (2) it has."""
    return {min(int(measure), 1) + int(measure >= RATE) for measure in table.records["measure"].unique()}


def _wanted(spelling: dict[str, str], tables: list[CountTable], options: Options) -> set[str]:
    for name in (name for name in options.population or [] if name.casefold() not in spelling):
        raise unknown("population", name, sorted(spelling.values()))
    if options.population:
        return {spelling[name.casefold()] for name in options.population}
    aggregates = "|".join({table.publisher.aggregates for table in tables})
    names = set(spelling.values())
    sums = {name for name in names if labels.is_total(name) or re.fullmatch(aggregates, name)}
    if sums and sums != names:
        options.note(f"Left out as a sum of other populations: {listed(sorted(sums))}. population= reads one.")
        return names - sums
    return names

"""Deaths by cause, read cell for cell as the deaths of all causes were."""

import copy

import numpy as np
import pandas as pd

from bayesmort.data.assembling import assemble
from bayesmort.data.cause_overlaps import overlap
from bayesmort.data.panel import MortalityData, changed
from bayesmort.io.readers.accounting import CELL
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.tables import CountTable, files
from bayesmort.io.readers.vocabulary import DEATHS

OTHER = "other"
# The shares of all deaths that rounding may add to the causes' sum, and take from it.
_SURPLUS, _SHORTFALL = 0.01, 0.001
_MOST_CAUSES = 100
_CELL = [name for name in CELL if name != "cause"]


def assemble_with_causes(tables: list[CountTable], options: Options) -> MortalityData:
    """The panel of all causes, which knows any that the tables name. In each cell they sum to it."""
    deaths = {table: _by_cause(table) for table in tables if table.causes}
    shared = [(table, how) for table in deaths if options.check_totals and (how := overlap(deaths[table]))]
    for table, how in (pair for pair in shared if pair[0].sums_causes):
        raise table.layout.source.fault(
            f"{how}, so the causes cannot be summed to all deaths. Leave one out, as in columns={{'its label': "
            "None}; choose some with only=; or add their total. If they do not overlap, pass check_totals=False."
        )
    data = assemble([*map(copy.copy, tables)], options)
    names = list(dict.fromkeys(name for table in tables for name in table.causes.values()))
    if not names:
        return data
    if shared:
        return _without(data, f"{shared[0][1]}. Choose some with only=", tables, options)
    if data.rates_alone:
        return _without(data, "they need counts", tables, options)
    if data.suppressed.any() or any(table.by_cause["value"].isna().any() for table in tables):
        return _without(data, "some of their counts are suppressed", tables, options)
    if len(names) > _MOST_CAUSES:
        return _without(data, f"there are over {_MOST_CAUSES}. Join them into fewer", tables, options)
    # The checks and the account of reading are those of all causes.
    quiet = copy.copy(options)
    quiet.account, quiet.notes, quiet.check_totals, quiet.check_level = {}, set(), False, False
    quiet.blank_deaths, quiet.suppressed = "missing", None
    found, total = {}, np.nan_to_num(data.arrays.deaths)
    for name in names:
        own = [_with_deaths(table, deaths[table].get(name) if table in deaths else None, quiet) for table in tables]
        found[name] = assemble(own, quiet).deaths.reindex_like(data.mask).fillna(0).values
    named = np.sum(list(found.values()), axis=0)
    if np.maximum(named - total, 0)[data.mask.values].sum() > _SURPLUS * total.sum():
        return _without(data, "they add up to more than all causes. Choose some with only=", tables, options)
    rest = np.maximum(total - named, 0)
    if rest.sum() > _SHORTFALL * total.sum() or rest[named == 0].any():
        options.show(f"The {rest.sum():,.0f} deaths that the named causes lack of the total are the cause {OTHER!r}.")
        other = next((name for name in found if name.casefold() == OTHER), OTHER)
        found[other], named = found.get(other, 0) + rest, named + rest
    return changed(
        data, causes={name: data.arrays.deaths * own / np.maximum(named, 1e-300) for name, own in found.items()}
    )


def _by_cause(table: CountTable) -> pd.DataFrame:
    """Its deaths by cell and cause. An empty width is a label like any other."""
    sums = table.by_cause.fillna({"width": 0}).groupby(CELL)["value"].sum(min_count=1)
    return sums.unstack("cause").rename(columns=table.causes)


def _with_deaths(table: CountTable, deaths: pd.Series | None, options: Options) -> CountTable:
    """The table with one cause's deaths in place of all. It has none where it has no row."""
    own, records = copy.copy(table), table.records
    cells = pd.MultiIndex.from_frame(records[_CELL].fillna({"width": 0}))
    values = 0 if deaths is None else deaths.reindex(cells).fillna(0).to_numpy()
    counted = (records["measure"] == DEATHS) & records["value"].notna()
    own.records, own.options = records.assign(value=records["value"].mask(counted, values)), options
    return own


def _without(data: MortalityData, why: str, tables: list[CountTable], options: Options) -> MortalityData:
    options.note(f"Only the deaths of all causes were read, and not the causes: {why}.", files(tables))
    return data

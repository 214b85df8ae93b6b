"""Deaths by cause, read cell for cell as the deaths of all causes were."""

import copy

import numpy as np
import pandas as pd

from bayesmort.data.assembling import assemble
from bayesmort.data.panel import MortalityData, changed
from bayesmort.io.readers.accounting import CELL
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.tables import CountTable, files
from bayesmort.io.readers.vocabulary import DEATHS

OTHER = "other"
# The shares of all deaths that rounding may add to the causes' sum, and take from it.
_SURPLUS, _SHORTFALL = 0.01, 0.001
_MOST_CAUSES = 100


def assemble_with_causes(tables: list[CountTable], options: Options) -> MortalityData:
    """The panel of all causes, which knows any that the tables name. In each cell they sum to it."""
    data = assemble([*map(copy.copy, tables)], options)
    names = list(dict.fromkeys(name for table in tables for name in table.causes))
    if not names:
        return data
    if data.rates_alone:
        return _without(data, "they need counts", tables, options)
    if len(names) > _MOST_CAUSES:
        return _without(data, f"there are over {_MOST_CAUSES}. Join them into fewer", tables, options)
    # The checks and the account of reading are those of all causes.
    quiet = copy.copy(options)
    quiet.account, quiet.notes, quiet.check_totals, quiet.check_level = {}, set(), False, False
    quiet.blank_deaths, quiet.suppressed = "missing", None
    found, total = {}, np.nan_to_num(data.arrays.deaths)
    for name in names:
        own = [_of_cause(table, name, quiet) for table in tables]
        if data.suppressed.any() or any(table is None for table in own):
            return _without(data, "some of their counts are suppressed, missing or by season", tables, options)
        found[name] = assemble([table for table in own if table], quiet).deaths.reindex_like(data.mask).fillna(0).values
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


def _of_cause(table: CountTable, name: str, options: Options) -> CountTable | None:
    """The table with one cause's deaths in place of all; None if they are not all known. It has none without a row."""
    own, records = copy.copy(table), table.records
    deaths = pd.Series(0.0, records.index)
    if name in table.causes:
        if (of_cause := table.of_cause(name, options)) is None:
            return None
        # Two empty widths are equal to a merge.
        sums = of_cause.groupby(CELL, dropna=False)["value"].sum().reset_index()
        deaths[:] = records[CELL].merge(sums, how="left")["value"].fillna(0).to_numpy()
    counted = (records["measure"] == DEATHS) & records["value"].notna()
    own.records = records.assign(value=records["value"].mask(counted, deaths))
    return own


def _without(data: MortalityData, why: str, tables: list[CountTable], options: Options) -> MortalityData:
    options.note(f"Only the deaths of all causes were read, and not the causes: {why}.", files(tables))
    return data

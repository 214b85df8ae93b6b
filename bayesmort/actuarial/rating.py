"""Placing members in a forecast's populations by their own columns, such as a postcode and the size of a pension."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError, unknown
from bayesmort.data.factors import RatingFactor
from bayesmort.data.population_groups import heading_of
from bayesmort.data.records.columns import ROLES
from bayesmort.io.readers import labels
from bayesmort.io.readers.columns import role_of
from bayesmort.io.readers.options import listed
from bayesmort.io.user_table import UserTable


def column_of(factor: RatingFactor, columns: Mapping[str, Sequence[str]]) -> str:
    """The members' column that holds the factor: one of those that are read anyway, or else its own."""
    heading = heading_of(factor.name)
    return "amount" if role_of(heading, ROLES) == "amount" else role_of(heading, columns) or heading


def positions(table: UserTable, name: str, texts: np.ndarray, known: list[str], needed: np.ndarray) -> np.ndarray:
    """Of each row's text among the forecast's labels. The column may be absent if there is only one."""
    blank = needed & (texts == "")
    if name not in table and blank.any() and len(known) > 1:
        raise BayesmortError(
            f"The forecast differs by {name} ({listed(known)}), so the members must say which: add {name!r}, or name "
            f"its column as in columns={{'heading': {name!r}}}."
            + " Or give each a 'population'."
            * (name not in SERIES_DIMS)
        )
    table.refuse(blank & (name in table), name, "is empty. Fill it in.")
    # A code is the same whether a table held it as 7 or as 7.0.
    places = {text: at for spelt in (labels.code, labels.population) for at, text in enumerate(map(spelt, known))}
    rows, distinct = pd.factorize(texts.astype(object))
    found = np.array([places.get(text, places.get(labels.code(text), -1)) for text in distinct])[rows]
    if (wrong := needed & ~blank & (found < 0)).any():
        raise table.fault(row := int(wrong.argmax()), str(unknown(name, distinct[rows[row]], known)))
    return found.clip(0)


def populations_of(
    table: UserTable,
    factors: Mapping[str, RatingFactor],
    needed: np.ndarray,
    numbers: Callable[[str], np.ndarray],
    otherwise: np.ndarray | None = None,
) -> np.ndarray:
    """Each row's position among the populations. `factors` are by column, and a blank is as in `otherwise`."""
    codes = []
    for name, factor in factors.items():
        texts, own = table.texts(name), np.array(factor.labels, object)
        if factor.bounds is not None:
            values, (low, high) = numbers(name), factor.bounds.T
            band = np.searchsorted(low, values, side="right") - 1
            cause = f"is in no band that has experience ({listed(factor.labels)}). Use other edges."
            table.refuse(needed & ((band < 0) | (values >= high[band])), name, cause)
            texts = np.where(np.isnan(values), "", own[band])
        if otherwise is not None:
            texts = np.where(texts == "", own[factor.codes[otherwise]], texts)
        codes.append(positions(table, name, texts, factor.labels, needed))
    known = pd.MultiIndex.from_arrays([factor.codes for factor in factors.values()])
    found = known.get_indexer(pd.MultiIndex.from_arrays(codes))
    if (wrong := needed & (found < 0)).any():
        row = int(wrong.argmax())
        said = [f"{name} {one.labels[own[row]]!r}" for (name, one), own in zip(factors.items(), codes, strict=True)]
        raise table.fault(
            row, f"the forecast has no population with {' and '.join(said)}. Correct it, or use fewer labels."
        )
    return found.clip(0)

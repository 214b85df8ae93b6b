"""Placing members in a forecast's populations by their own columns, such as a postcode and the size of a pension."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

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
        if name in table:
            own = (
                _label_codes(table, name, factor, needed)
                if factor.bounds is None
                else _band_codes(table, name, factor, needed, numbers(name))
            )
        elif otherwise is None and len(factor.labels) > 1:
            raise BayesmortError(
                f"The forecast differs by {name} ({listed(factor.labels)}), so the members must say which: add "
                f"{name!r}, or name its column as in columns={{'heading': {name!r}}}. Or give each a 'population'."
            )
        else:
            own = np.full(len(table), -(otherwise is not None))
        if otherwise is None:
            table.refuse(needed & (own < 0), name, "is empty. Fill it in.")
        codes.append(own if otherwise is None else np.where(own < 0, factor.codes[otherwise], own))
    known = pd.MultiIndex.from_arrays([factor.codes for factor in factors.values()])
    positions = known.get_indexer(pd.MultiIndex.from_arrays(codes))
    if (wrong := needed & (positions < 0)).any():
        row = int(wrong.argmax())
        said = [f"{name} {one.labels[own[row]]!r}" for (name, one), own in zip(factors.items(), codes, strict=True)]
        raise table.fault(
            row, f"the forecast has no population with {' and '.join(said)}. Correct it, or use fewer labels."
        )
    return positions.clip(0)


def _label_codes(table: UserTable, name: str, factor: RatingFactor, needed: np.ndarray) -> np.ndarray:
    """-1 where blank. A code is the same whether a table held it as 7 or as 7.0."""
    known = {text: at for spelt in (labels.code, str) for at, text in enumerate(map(spelt, factor.labels))}
    rows, texts = pd.factorize(table.texts(name))
    codes = np.array([known.get(text, known.get(labels.code(text), -1)) for text in texts])[rows]
    if (wrong := needed & (codes < 0) & (texts[rows] != "")).any():
        raise table.fault(row := int(wrong.argmax()), str(unknown(name, texts[rows[row]], factor.labels)))
    return codes


def _band_codes(
    table: UserTable, name: str, factor: RatingFactor, needed: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """-1 where blank."""
    low, high = np.array(factor.bounds).T
    codes = np.searchsorted(low, values, side="right") - 1
    outside = (codes < 0) | (values >= high[codes])
    table.refuse(
        needed & outside, name, f"is in no band that has experience ({listed(factor.labels)}). Use other edges."
    )
    return np.where(np.isnan(values), -1, codes)

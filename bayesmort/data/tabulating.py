"""The labels by which an experience's cells are summed into the rows of a table."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, whole_number
from bayesmort.data.factors import in_order
from bayesmort.data.panel import MortalityData
from bayesmort.demography.arguments import among, as_list
from bayesmort.io.readers.grid import span_name

# A width, or the first age of each band.
type AgeBands = int | Sequence[int] | None
type By = str | Sequence[str] | None


def checked_by(by: By, data: MortalityData, age_band: AgeBands, *others: str) -> list[str]:
    """The columns that label a table's rows. Bands of age are among them."""
    names = [] if by is None or not as_list(by) else among("dimension", by, (*CELL_DIMS, *data.groups, *others))
    return names + ["age"] * (age_band is not None and "age" not in names)


def labelled_cells(data: MortalityData, age_band: AgeBands) -> pd.DataFrame:
    """A row for each cell, masked or not, with its dims and groupings. Bands sort in their own order."""
    cells = data.mask.to_dataframe().reset_index()[list(CELL_DIMS)]
    for name, labels in data.groups.items():
        cells[name] = pd.Categorical(cells["population"].map(labels.to_series()), in_order(labels.values.tolist()))
    return cells if age_band is None else cells.assign(age=_age_bands(data, age_band, cells["age"].to_numpy()))


def weight_of(data: MortalityData) -> str:
    return "amounts" if data.by_amounts else "lives"


def as_plain(table: pd.DataFrame, data: MortalityData | None) -> pd.DataFrame:
    """With its labels as text, and headed by what the `data` count."""
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), str))
    return table if data is None else table.rename_axis(columns=f"by {weight_of(data)}")


def _age_bands(data: MortalityData, age_band: int | Sequence[int], ages: np.ndarray) -> pd.Categorical:
    firsts, widths = data.age_widths["age"].values, data.age_widths.values
    if np.ndim(age_band):
        edges = np.unique([whole_number("Each first age in age_band", age, 0) for age in np.ravel(age_band).tolist()])
    else:
        width = whole_number("age_band", age_band, 1)
        edges = np.arange(0, firsts[-1] + 1, width)
    edges, end = edges[(edges > firsts[0]) & (edges <= firsts[-1])].astype(int), firsts[-1] + widths[-1]
    if (inside := ((firsts < edges[:, None]) & (edges[:, None] < firsts + widths)).any(axis=1)).any():
        raise BayesmortError(
            f"A band from age {edges[inside][0]} would split one of the experience's age groups. Give age_band some "
            "of their first ages."
        )
    names = [span_name(*span) for span in pairwise([firsts[0], *edges, end])]
    return pd.Categorical.from_codes(np.searchsorted(edges, ages, side="right"), names)

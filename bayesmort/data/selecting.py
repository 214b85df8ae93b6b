"""The cells that a user names to `sel`."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from bayesmort._dimensions import CELL_DIMS, as_list, runs
from bayesmort._errors import BayesmortError, warn, whole_number
from bayesmort.data.arrays import PanelArrays
from bayesmort.demography.arguments import among


def selected(arrays: PanelArrays, wanted: Mapping[str, object]) -> PanelArrays:
    """`wanted` has an entry for each dimension, which is None for all of it."""
    found = {dim: _positions(dim, arrays.labels[dim], wanted[dim]) for dim in CELL_DIMS}
    labels, reference = {dim: arrays.labels[dim][found[dim]] for dim in CELL_DIMS}, arrays.reference
    if reference is not None and reference not in labels["population"]:
        if labels["population"].size > 1:
            warn(f"The selection drops the reference {reference!r}, so it is balanced on its smallest population.")
        reference = None
    arrays = arrays.mapped(lambda counts: counts[np.ix_(*found.values())], **labels)
    return arrays.but(widths=arrays.widths[found["age"]], reference=reference)


def _positions(dim: str, labels: np.ndarray, wanted: object) -> np.ndarray:
    """Where the wanted labels are: in ascending order for ages and years, else in the order asked for."""
    if wanted is None or (isinstance(wanted, slice) and wanted == slice(None)):
        return np.arange(labels.size)
    if dim not in ("age", "year"):
        if isinstance(wanted, slice):
            raise BayesmortError(f"Select {dim} by a label or a list of labels, not by a slice.")
        return pd.Index(labels).get_indexer(among(dim, map(str, as_list(dim, wanted)), labels))
    if isinstance(wanted, slice):
        if not all(isinstance(end, Real | None) for end in (wanted.start, wanted.stop)):
            raise BayesmortError(f"The ends of a slice of {dim}s must be numbers, not {wanted!r}.")
        step = None if wanted.step is None else whole_number("The slice's step", wanted.step, 1)
        found = np.arange(labels.size)[pd.Index(labels).slice_indexer(wanted.start, wanted.stop, step)]
        lacking = [f"from {wanted.start or 0} to {wanted.stop or np.inf}"] * (not found.size)
    else:
        found = np.flatnonzero(pd.Index(labels).isin(asked := as_list(dim, wanted)))
        lacking = [repr(label) for label in asked if label not in labels.tolist()]
    if lacking:
        raise BayesmortError(f"The data have no {dim} {lacking[0]}. Their {dim}s are {runs(labels, 30)}.")
    return found

"""The cells that a user names to `sel`."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from bayesmort._dimensions import CELL_DIMS, as_list, runs
from bayesmort._errors import BayesmortError, unknown, warn, whole_number
from bayesmort.data.arrays import PanelArrays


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
    numeric = dim in ("age", "year")
    if isinstance(wanted, slice):
        if not numeric:
            raise BayesmortError(f"Select {dim} by a label or a list of labels, not by a slice.")
        return _slice_positions(dim, labels, wanted)
    known = {label: position for position, label in enumerate(labels.tolist())}
    found = []
    for label in as_list(dim, wanted):
        key = label if numeric else str(label)
        if key not in known:
            if numeric:
                raise BayesmortError(f"The data have no {dim} {label!r}. Their {dim}s are {runs(labels, 30)}.")
            raise unknown(dim, label, known)
        found.append(known[key])
    return np.sort(found) if numeric else np.array(found)


def _slice_positions(dim: str, labels: np.ndarray, wanted: slice) -> np.ndarray:
    for end in (wanted.start, wanted.stop):
        if end is not None and not isinstance(end, Real):
            raise BayesmortError(f"The ends of a slice of {dim}s must be numbers, not {end!r}.")
    start = -np.inf if wanted.start is None else wanted.start
    stop = np.inf if wanted.stop is None else wanted.stop
    step = 1 if wanted.step is None else whole_number("The slice's step", wanted.step, 1)
    found = np.flatnonzero((labels >= start) & (labels <= stop))[::step]
    if not found.size:
        raise BayesmortError(f"The data have no {dim} from {start} to {stop}. Their {dim}s are {runs(labels, 30)}.")
    return found

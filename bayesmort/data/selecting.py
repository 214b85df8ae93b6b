"""From what a user passes to `sel` to positions along one dimension."""

from numbers import Real

import numpy as np

from bayesmort._dimensions import as_list, runs
from bayesmort._errors import BayesmortError, unknown, whole_number


def positions(dim: str, labels: np.ndarray, wanted: object) -> np.ndarray:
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

"""One set of age groups for sources that have subtotals, different groups or different top ages."""

import numpy as np
import pandas as pd

from bayesmort._dimensions import implied_widths
from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers import labels
from bayesmort.io.readers.grid import Measured, RecordGrid, span_name
from bayesmort.io.readers.sheet import Source

# A table that goes on to this age without an open group is taken to have left nobody out.
_EXHAUSTIVE_AGE = 100


def with_true_widths(records: pd.DataFrame, opened: set[int], source: Source) -> pd.DataFrame:
    """Give each bare age a width, and a lower bound to Eurostat's open group. Other tables have groups `opened`."""
    age, width, options = records["age"].to_numpy().copy(), records["width"].to_numpy().copy(), source.options
    if (bare := np.isnan(width)).any():
        options.used.add("age_width")
        width[bare] = options.age_width or (1 if (np.isfinite(width) & (width > 1)).any() else _widths(records[bare]))
        if not options.age_width and (width[bare] > 1).any():
            source.note("The ages go up in steps, and were read as groups. If they are single ages, pass age_width=1.")
    # A bare top age is the open group that another table names, unless it is a single age with no more than the last.
    if (top := bare & (age == age.max())).any() and age.max() in opened:
        counts = [records["value"][age == age.max() - back].sum() for back in (0, 1)]
        width[top & (counts[0] > counts[1] or age.max() >= _EXHAUSTIVE_AGE)] = np.inf
    if (remaining := age == labels.REMAINING_AGES.start).any():
        series, values = [records[name] for name in ("measure", "population", "sex", "year")], records["value"]
        ends = pd.Series(np.where(np.isfinite(width) & (age >= 0) & values.notna(), age + width, -3), records.index)
        age[remaining] = (start := ends.groupby(series).transform("max"))[remaining]
        # An open group holds several times as many as the age below it, unless ages between were filtered out.
        doubtful = start.between(50, 98) & values.where(remaining).groupby(series).transform("max").notna()
        if values[doubtful & remaining].sum() < values[doubtful & (ends == start)].sum():
            raise source.fault(
                "its open group does not follow on from its last single age. Download all ages; or "
                "say what the group is, as in ages={'Y_OPEN': '100+'}, or None to leave it out."
            )
    return records.assign(age=age, width=width)[age != labels.LEFT_OUT.start]


def _widths(records: pd.DataFrame) -> np.ndarray:
    """Widths from the table's ages as a whole, but for a population and year that is plainly in five-year groups."""
    age = records["age"].to_numpy()
    ages = np.flatnonzero(np.bincount(age))
    widths = implied_widths(ages)[np.searchsorted(ages, age)]
    slices = pd.factorize(records["population"].to_numpy(np.int64) * 10_000 + records["year"].to_numpy())[0]
    irregular = np.bincount(slices, (age > 5) & (age % 5 != 0))
    for grouped in np.flatnonzero((irregular == 0) & irregular.any() & (np.bincount(slices, age >= 5) >= 4)):
        own, positions = np.unique(age[slices == grouped], return_inverse=True)
        widths[slices == grouped] = implied_widths(own)[positions]
    return np.asarray(widths)


def common_groups(grid: RecordGrid, layers: list[Measured]) -> list[tuple[int, float]]:
    """The finest groups (start, end) into which every layer can be summed."""
    valued = np.any([~np.isnan(layer.values).all(axis=(0, 1, 3)) for layer in layers], axis=0)
    records = np.max([layer.origin.max(axis=(0, 1, 3)) for layer in layers], axis=0)
    spans = {(int(grid.starts[at]), float(grid.ends[at])): at for at in np.flatnonzero(records >= 0)}
    used = [span for span, at in spans.items() if valued[at]]
    # Ages whose cells are all empty keep their place, if nothing else claims it.
    for span in sorted(spans, key=lambda span: span[1] - span[0]):
        if not any(start < span[1] and span[0] < end for start, end in used):
            used.append(span)
    if grid.options.open_age is not None:
        used = _opened(used, grid.options.open_age, grid)
    groups: list[tuple[int, float]] = []
    for start, end in sorted(used, key=lambda span: (span[0], -span[1])):
        if not groups or start >= groups[-1][1]:
            groups.append((start, end))
        elif end > groups[-1][1]:
            raise grid.overlap(records[spans[groups[-1]]], records[spans[start, end]])
        elif np.isinf(groups[-1][1]):
            top, place = groups[-1][0], grid.place(records[spans[groups[-1]]])
            grid.options.note(
                f"The top age differs within the source, so all ages from {top} were summed into one open group "
                f"({place} has {top}+). To keep more ages, and mask them where they are not given, pass a higher "
                "open_age=."
            )
        else:
            grid.options.note(
                "The age groups differ within the source, so the finer ones were summed into the coarser."
            )
    return groups


def _opened(used: list[tuple[int, float]], open_age: int, grid: RecordGrid) -> list[tuple[int, float]]:
    if open_age > (top := max(start for start, _ in used)):
        raise BayesmortError(f"open_age={open_age} is above the top age in the source, which is {top}.")
    for start, end in used:
        if start < open_age < end < np.inf:
            raise BayesmortError(f"open_age={open_age} falls inside the group {span_name(start, end)}. Use {start}.")
    if lower := [start for start, end in used if start < open_age and np.isinf(end)]:
        grid.options.note(
            f"Where the source ends in an open group below {open_age} (the lowest is {min(lower)}+), "
            "that group was left out and its ages are masked."
        )
    return [*((start, end) for start, end in used if end <= open_age), (open_age, np.inf)]


def regrouped(grid: RecordGrid, layer: Measured, groups: list[tuple[int, float]]) -> Measured:
    """The layer summed into the groups. A group is missing wherever its parts do not cover it."""
    shape = (*layer.values.shape[:2], len(groups), layer.values.shape[3])
    values, origin = np.full(shape, np.nan), np.full(shape, -1, np.int32)
    used = layer.present.any(axis=(0, 1, 3))
    for position, (start, end) in enumerate(groups):
        parts = np.flatnonzero(used & (grid.starts >= start) & (grid.ends <= end))
        if not parts.size:
            continue
        origin[:, :, position] = layer.origin[:, :, parts].max(axis=2)
        if parts.size == 1 and (grid.starts[parts[0]], grid.ends[parts[0]]) == (start, end):
            values[:, :, position] = layer.values[:, :, parts[0]]
            continue
        ages = np.arange(start, min(end, limits.MAX_AGE + 2))[:, None]
        holds = (grid.starts[parts] <= ages) & (ages < grid.ends[parts])
        given, listed = holds @ ~np.isnan(layer.values[:, :, parts]), holds @ layer.present[:, :, parts]
        # Tables often have no row for an age over 100 at which nobody died, nor any above a top that was declared open.
        old, last = ages >= _EXHAUSTIVE_AGE, np.where(listed, ages, -1).max(axis=2, keepdims=True)
        top = (last >= grid.starts[parts].max()) | (layer.present[:, :, parts].sum(axis=2, keepdims=True) == 1)
        empty = (old & (last >= _EXHAUSTIVE_AGE)) | ((ages > last) & top & (grid.options.open_age is not None))
        complete = (given | (empty & ~listed & np.isinf(end))).all(axis=2) & given.any(axis=2)
        values[:, :, position] = np.where(complete, np.nansum(layer.values[:, :, parts], axis=2), np.nan)
        if (given.any(axis=2) & ~complete).any():
            grid.options.note("A group of ages is masked wherever one of the ages summed into it is missing.")
    return Measured(values, origin)


def by_last_birthday(layer: Measured, starts: np.ndarray, widths: np.ndarray) -> None:
    """Turn counts by age nearest birthday into those by age last birthday: half a year moves down from each group."""
    halves = layer.values / (2 * np.where(np.isfinite(widths), widths, 1))[:, None]
    if np.isinf(widths[-1]) and widths.size > 1:
        halves[:, :, -1] = np.minimum(halves[:, :, -1], halves[:, :, -2])
    above = np.concatenate([halves[:, :, 1:], halves[:, :, -1:] * np.isfinite(widths[-1])], axis=2)
    layer.values += np.where(np.isnan(above), halves, above) - halves * (starts[:, None] > 0)

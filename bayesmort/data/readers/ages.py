"""One set of age groups for sources that have subtotals, different groups or different top ages."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.data.readers.grid import FEMALE, MALE, TOTAL, Grid, Layer, span_name
from bayesmort.data.readers.options import Options

# A table that goes on to this age without an open group is taken to have left nobody out.
_EXHAUSTIVE_AGE = 100


def _parts(grid: Grid, span: int) -> np.ndarray:
    inside = (grid.starts >= grid.starts[span]) & (grid.ends <= grid.ends[span])
    inside[span] = False
    return np.flatnonzero(inside)


def drop_subtotals(grid: Grid, layer: Layer) -> list[tuple[np.ndarray, np.ndarray]]:
    """Remove each row that sums finer ones, and return the spans and values of those sums."""
    valued, present = ~np.isnan(layer.values), layer.present
    subtotals = []
    for span in range(grid.starts.size):
        parts = _parts(grid, span)
        all_ages = grid.starts[span] == 0 and np.isinf(grid.ends[span])
        if not (parts.size or all_ages) or not present[:, :, span].any():
            continue
        summed = valued[:, :, parts].any(axis=2) & valued[:, :, span]
        widths = (grid.ends - grid.starts)[parts]
        covered = np.where(present[:, :, parts], widths[:, None], 0).sum(axis=2)
        # A few ages beside a group that holds them are not its breakdown, and dropping the group would lose the rest.
        partial = summed & (covered <= np.nan_to_num(grid.ends[span] - grid.starts[span], posinf=2) / 2)
        if np.isinf(grid.ends[span]):
            partial |= summed & ~present[:, :, parts[grid.starts[parts] == grid.starts[span]]].any(axis=2)
        if partial.any() and not all_ages:
            population, sex, year = np.argwhere(partial)[0]
            whole = layer.origin[population, sex, span, year]
            raise _overlap(grid, whole, layer.origin[population, sex, parts, year].max())
        subtotals.append((parts, np.where(summed, layer.values[:, :, span], np.nan)))
        redundant = np.zeros(layer.values.shape, bool)
        redundant[:, :, span] = summed | all_ages
        layer.drop(redundant)
    return subtotals


def _overlap(grid: Grid, first: int, second: int) -> BayesmortError:
    return BayesmortError(
        f"{grid.place(first, second)}: the ages overlap ({grid.cell(first)}; {grid.cell(second)}), "
        "so some people would count twice. Remove or correct one."
    )


def proven_zeros(layer: Layer, subtotals: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The cells without a value that must be zero, because the others already add up to a total that covers them."""
    proven = np.zeros(layer.values.shape, bool)
    for parts, total in subtotals:
        proven[:, :, parts] |= (np.abs(np.nansum(layer.values[:, :, parts], axis=2) - total) < 1e-6)[:, :, None]
    rest = layer.values[:, TOTAL] - np.nansum(layer.values[:, [FEMALE, MALE]], axis=1)
    proven |= (np.abs(rest) < 1e-6)[:, None]
    return proven & np.isnan(layer.values)


def common_groups(grid: Grid, layers: list[Layer], options: Options) -> list[tuple[int, float]]:
    """The finest groups (start, end) into which every layer can be summed."""
    valued = np.any([~np.isnan(layer.values).all(axis=(0, 1, 3)) for layer in layers], axis=0)
    present = np.any([layer.present.any(axis=(0, 1, 3)) for layer in layers], axis=0)
    spans = [(int(start), float(end)) for start, end in zip(grid.starts, grid.ends, strict=True)]
    used = [span for span, has in zip(spans, valued, strict=True) if has]
    # Ages whose cells are all empty keep their place, if nothing else claims it.
    for span in sorted((s for s, has in zip(spans, present & ~valued, strict=True) if has), key=lambda s: s[1] - s[0]):
        if not any(start < span[1] and span[0] < end for start, end in used):
            used.append(span)
    if options.open_age is not None:
        used = _opened(used, options.open_age, options)
    groups: list[tuple[int, float]] = []
    for start, end in sorted(used):
        if groups and start < groups[-1][1]:
            groups[-1] = (groups[-1][0], max(end, groups[-1][1]))
        else:
            groups.append((start, end))
    for group in groups:
        members = [span for span in used if group[0] <= span[0] < group[1]]
        if group not in members:
            first = max(span for span in members if span[0] == group[0])
            second = next(span for span in sorted(members) if span[0] < first[1] < span[1])
            records = (max(layer.origin[:, :, spans.index(span)].max() for layer in layers) for span in (first, second))
            raise _overlap(grid, *records)
        if len(members) > 1:
            record = max(layer.origin[:, :, spans.index(group)].max() for layer in layers)
            options.note(
                f"The top age differs within the source, so all ages from {group[0]} were summed into one open group "
                f"({grid.place(record)} has {group[0]}+). To keep more ages, and mask them where they are not given, "
                "pass a higher open_age=."
                if np.isinf(group[1])
                else "The age groups differ within the source, so the finer ones were summed into the coarser."
            )
    return groups


def _opened(used: list[tuple[int, float]], open_age: int, options: Options) -> list[tuple[int, float]]:
    top = max(start for start, _ in used)
    if open_age > top:
        raise BayesmortError(f"open_age={open_age} is above the top age in the source, which is {top}.")
    for start, end in used:
        if start < open_age < end < np.inf:
            raise BayesmortError(f"open_age={open_age} falls inside the group {span_name(start, end)}. Use {start}.")
    if lower := [start for start, end in used if start < open_age and np.isinf(end)]:
        options.note(
            f"Where the source ends in an open group below {open_age} (the lowest is {min(lower)}+), "
            "that group was left out and its ages are masked."
        )
    return [*((start, end) for start, end in used if end <= open_age), (open_age, np.inf)]


def regrouped(grid: Grid, layer: Layer, groups: list[tuple[int, float]], options: Options) -> Layer:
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
        given = ~np.isnan(layer.values[:, :, parts])
        starts, ends = grid.starts[parts, None], grid.ends[parts, None]
        covered = np.where(given & np.isfinite(ends), ends - starts, 0).sum(axis=2)
        reach: np.ndarray | float = end
        if np.isinf(end):
            open_from = np.where(given & np.isinf(ends), starts, np.inf).min(axis=2)
            last = np.where(layer.origin[:, :, parts] >= 0, starts, -1).max(axis=2)
            last_end = np.where(layer.origin[:, :, parts] >= 0, ends, -1).max(axis=2)
            declared = (options.open_age is not None) & ((last == start) | (last == starts.max()))
            closes = np.where((last >= _EXHAUSTIVE_AGE) | declared, last_end, np.nan)
            reach = np.where(np.isfinite(open_from), open_from, closes)
        complete = covered == reach - start
        values[:, :, position] = np.where(complete, np.nansum(layer.values[:, :, parts], axis=2), np.nan)
        if (given.any(axis=2) & ~complete).any():
            options.note("A group of ages is masked wherever one of the ages summed into it is missing.")
    return Layer(values, origin)

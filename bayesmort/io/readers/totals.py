"""Totals over ages and over the sexes: each must agree with its parts, and then goes, so that nobody counts twice."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels, registry
from bayesmort.io.readers.grid import FEMALE, MALE, TOTAL, Measured, RecordGrid

# Offices round, some at random, and count a few people of unknown age or sex in their totals alone.
_TOLERANCE, _ROUNDING = 0.02, 5


def without_totals(grid: RecordGrid, layer: Measured) -> np.ndarray:
    """Drop the totals over ages, and share out those of unstated age. Returns the cells that a total proves to be 0."""
    values, origin = layer.values, layer.origin
    excess = values[:, TOTAL] - np.nansum(values[:, [FEMALE, MALE]], axis=1)
    _check(grid, layer[:, TOTAL], excess, ~np.isnan(values[:, FEMALE] + values[:, MALE]), 2)
    proven = np.repeat((np.abs(excess) < 1e-6)[:, None], values.shape[1], axis=1)
    unstated, widths = grid.starts == labels.NOT_STATED.start, grid.ends - grid.starts
    extra, stated = np.nansum(values[:, :, unstated], axis=2), np.full(values[:, :, 0].shape, np.nan)
    layer.drop(unstated[:, None])
    # From the narrowest, so that a total's parts are never totals themselves.
    for span in np.lexsort((-grid.starts, widths)):
        start, end, whole = grid.starts[span], grid.ends[span], values[:, :, span]
        parts = np.flatnonzero((grid.starts >= start) & (grid.ends <= end) & (np.arange(widths.size) != span))
        all_ages = start == 0 and np.isinf(end)
        if not (parts.size or all_ages):
            continue
        valued, present = ~np.isnan(values[:, :, parts]), origin[:, :, parts] >= 0
        summed = valued.any(axis=2) & ~np.isnan(whole)
        # A few ages beside a group that holds them are not its breakdown, and dropping the group would lose the rest.
        partial = summed & (
            np.where(present, widths[parts, None], 0).sum(axis=2) <= (end - start if end < np.inf else 2) / 2
        )
        partial |= summed & np.isinf(end) & ~present[:, :, grid.starts[parts] == start].any(axis=2)
        for population, sex, year in np.argwhere(partial & ~all_ages)[:1]:
            raise grid.overlap(origin[population, sex, span, year], origin[population, sex, parts, year].max())
        excess = np.where(summed, whole - np.nansum(values[:, :, parts], axis=2), np.nan)
        # Some offices count those of unstated age in the total, and some beside it.
        excess -= np.clip(excess, 0, extra) * all_ages
        _check(grid, layer[:, :, span], excess, _covers(grid, valued, parts, start, end), parts.size)
        proven[:, :, parts] |= (np.abs(excess) < 1e-6)[:, :, None]
        stated = whole - extra if all_ages else stated
        layer.drop((summed | all_ages)[:, :, None] & (np.arange(widths.size) == span)[:, None])
    if extra.any():
        every = _covers(grid, origin >= 0, np.arange(widths.size), 0, np.inf)
        stated = np.where(every, np.nansum(values, axis=2), stated)
        values *= 1 + np.divide(extra, stated, out=np.zeros_like(extra), where=stated > 0)[:, :, None]
        grid.options.note(
            "Those of unstated age were shared among the ages, in proportion, wherever all ages or their total are "
            "given. To leave them out, map their label to None in ages=."
        )
    return proven & np.isnan(values)


def _covers(grid: RecordGrid, given: np.ndarray, parts: np.ndarray, start: int, end: float) -> np.ndarray:
    """Whether the given parts (population, sex, part, year) leave out none of these ages; few live beyond 105."""
    years = (np.minimum(grid.ends, 105) - np.minimum(grid.starts, 105))[parts, None]
    return np.asarray((given * years).sum(axis=2) >= max(min(end, 105) - start, 1))


def _check(grid: RecordGrid, total: Measured, excess: np.ndarray, complete: np.ndarray, parts: int) -> None:
    """Refuse a total that is below the sum of its parts, or above it although they are `complete`."""
    slack = _TOLERANCE * total.values + _ROUNDING * np.sqrt(parts)
    wrong = ((excess < -slack) | ((excess > slack) & complete)) & grid.options.check_totals
    for index in map(tuple, np.argwhere(wrong)[:1]):
        record, whole = total.origin[index], total.values[index]
        fault = (
            f"{grid.place(record)}: the total for {grid.cell(record)} is {whole:,.10g}, but its parts add up to "
            f"{whole - excess[index]:,.10g}."
        )
        # A known publisher's labels cannot have been misread, so the fault is in its own sums.
        if grid.table(record).publisher is registry.ORDINARY:
            raise BayesmortError(f"{fault} Look for a row that is missing or mislabelled, or pass check_totals=False.")
        grid.options.note(f"{fault} The parts were read.")

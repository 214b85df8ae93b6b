"""The kernel's matrix products. The matrices are too small for a call to BLAS to pay."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesmort.backends.native.compiling import inlined, native
from bayesmort.backends.native.loops import BLOCK, add_panel, add_rows, add_scaled, clear, dot, dots, four
from bayesmort.backends.native.pointers import Pointer, at

if TYPE_CHECKING:
    from bayesmort.backends.arrays import Substitution


@native
def add_product(
    out: Pointer, left: Pointer, by_row: int, by_inner: int, right: Pointer, rows: int, inner: int, columns: int
) -> None:
    """out += left @ right. `left` has strides; the other two lie row after row."""
    if columns == 1 and by_inner == 1:
        for row in range(rows):
            out[row] += dot(at(left, row * by_row), right, inner)
        return
    for row in range(0, rows - 3, 4):
        for k in range(0, inner, 4):
            corner, held = at(left, row * by_row + k * by_inner), inner - k
            panel = (
                four(corner, by_inner, held),
                four(at(corner, by_row), by_inner, held),
                four(at(corner, 2 * by_row), by_inner, held),
                four(at(corner, 3 * by_row), by_inner, held),
            )
            add_panel(at(out, row * columns), panel, at(right, k * columns), held, columns)
    for row in range(rows - rows % 4, rows):
        into, line = at(out, row * columns), at(left, row * by_row)
        for k in range(0, inner - 7, 8):
            eight = four(at(line, k * by_inner), by_inner, 4) + four(at(line, (k + 4) * by_inner), by_inner, 4)
            add_rows(into, eight, at(right, k * columns), columns, columns)
        for k in range(inner - inner % 8, inner):
            add_scaled(into, line[k * by_inner], at(right, k * columns), columns)


@native
def add_dots(target: Pointer, by_row: int, matrix: Pointer, vector: Pointer, rows: int, columns: int) -> None:
    """Add each row of a matrix times a vector to the elements of `target`, which lie `by_row` apart."""
    for row in range(0, rows - BLOCK + 1, BLOCK):
        sums = dots(at(matrix, row * columns), columns, vector, columns)
        for i in range(BLOCK):
            target[(row + i) * by_row] += sums[i]
    for row in range(rows - rows % BLOCK, rows):
        target[row * by_row] += dot(at(matrix, row * columns), vector, columns)


@inlined
def _span(row: int, columns: int, upper: int) -> tuple[int, int]:
    """The first column kept of a block of rows, so that whole vectors remain; and the room for each of its rows."""
    room = (columns - upper * row + BLOCK - 1) & -BLOCK
    return max(columns - room, 0), room


def tiled(matrices: np.ndarray, upper: bool) -> np.ndarray:
    """Each matrix as a row, in the order in which `add_transformed` reads it, without most zeros below a triangle."""
    batch, rows, columns = matrices.shape
    spans = {row: _span(row, columns, upper) for row in range(0, rows, BLOCK)}
    packed, at = np.zeros((batch, BLOCK * sum(room for _, room in spans.values())), np.float32), 0
    for row, (first, room) in spans.items():
        tile = packed[:, at : at + BLOCK * room].reshape(batch, BLOCK, room)
        tile[:, : rows - row, : columns - first] = matrices[:, row : row + BLOCK, first:]
        at += BLOCK * room
    return packed


@native
def add_transformed(out: Pointer, x: Pointer, tiles: Pointer, rows: int, columns: int, upper: int, turned: int) -> None:
    """Add the product of a tiled matrix, or of its transpose, with a vector. An `upper` one is triangular."""
    for row in range(0, rows, BLOCK):
        first, room = _span(row, columns, upper)
        if turned:
            factors = four(at(x, row), 1, rows - row) + four(at(x, row + 4), 1, rows - row - 4)
            add_rows(at(out, first), factors, tiles, room, columns - first)
        else:
            sums = dots(tiles, room, at(x, first), columns - first)
            for i in range(BLOCK):
                if row + i < rows:
                    out[row + i] += sums[i]
        tiles = at(tiles, BLOCK * room)


def tabled(steps: Sequence["Substitution"]) -> tuple[np.ndarray, np.ndarray]:
    """A table and tiles. Each step has its rows, columns, and places of sources and tiles; all the sources follow."""
    tiles = [tiled(step.matrix[None], False)[0] for step in steps]
    sources_at = np.cumsum([4 * len(steps), *(len(step.sources) for step in steps[:-1])])
    tiles_at = np.cumsum([0, *map(len, tiles[:-1])])
    heads = np.column_stack([[step.matrix.shape for step in steps], sources_at, tiles_at])
    return np.concatenate([heads.ravel(), *(step.sources for step in steps)]), np.concatenate(tiles)


@native
def substitute(vector: Pointer, work: Pointer, table: Pointer, steps: int, tiles: Pointer, back: bool) -> None:
    """In place: on values, or `back` through the steps on their adjoints."""
    for turn in range(steps):
        head = at(table, 4 * (steps - 1 - turn if back else turn))
        rows, columns, sources = np.int64(head[0]), np.int64(head[1]), at(table, head[2])
        own, matrix = at(vector, sources[0]), at(tiles, head[3])
        if back:
            clear(work, columns)
            add_transformed(work, own, matrix, rows, columns, 0, 1)
            clear(own, rows)
            for i in range(columns):
                vector[sources[i]] += work[i]
        else:
            for i in range(columns):
                work[i] = vector[sources[i]]
            clear(own, rows)
            add_transformed(own, work, matrix, rows, columns, 0, 0)

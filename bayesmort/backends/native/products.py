"""The kernel's matrix products. The matrices are too small for a call to BLAS to pay."""

import numpy as np

from bayesmort.backends.native.compiling import inlined, native
from bayesmort.backends.native.loops import BLOCK, add_panel, add_rows, add_scaled, dot, dots, four
from bayesmort.backends.native.pointers import Pointer, at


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

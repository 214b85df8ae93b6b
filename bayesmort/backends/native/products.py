"""The kernel's matrix products. The matrices are too small for a call to BLAS to pay."""

from collections.abc import Sequence

import numpy as np

from bayesmort.backends.arrays import Substitution
from bayesmort.backends.native.loops import BLOCK, add_panel, add_rows, clear, dot, dots, four, unsigned
from bayesmort.backends.native.vector_math import Vector, native

# An array, and where in it a matrix begins.
type Place = tuple[Vector, int]
# Rows, columns, and whether upper triangular.
type Shape = tuple[int, int, int]


@native
def add_product(out: Place, left: Place, by_row: int, by_inner: int, right: Place, sizes: tuple[int, ...]) -> None:
    """out += left @ right. `left` has strides; the other two lie row after row."""
    (rows, inner, columns), (target, to), (factors, first), (source, at) = sizes, out, left, right
    if columns == 1 and by_inner == 1:
        for row in range(rows):
            target[unsigned(to + row)] += dot(factors, first + row * by_row, source, at, inner)
        return
    for row in range(0, rows - 3, 4):
        for k in range(0, inner, 4):
            corner, held = first + row * by_row + k * by_inner, inner - k
            panel = (
                four(factors, corner, by_inner, held),
                four(factors, corner + by_row, by_inner, held),
                four(factors, corner + 2 * by_row, by_inner, held),
                four(factors, corner + 3 * by_row, by_inner, held),
            )
            add_panel(target, to + row * columns, panel, source, at + k * columns, held, columns)
    for row in range(rows - rows % 4, rows):
        into, line = to + row * columns, first + row * by_row
        for k in range(0, inner - 7, 8):
            corner = line + k * by_inner
            eight = four(factors, corner, by_inner, 4) + four(factors, corner + 4 * by_inner, by_inner, 4)
            add_rows(target, into, eight, source, at + k * columns, columns, columns)
        for k in range(inner - inner % 8, inner):
            add_rows(target, into, (factors[unsigned(line + k * by_inner)],), source, at + k * columns, 0, columns)


@native
def add_dots(
    adjoints: Vector, target: int, by_row: int, adjoint: int, slots: Vector, vector: int, rows: int, columns: int
) -> None:
    """Add each row of `adjoint` times a vector to the elements of `target`, which lie `by_row` apart."""
    for row in range(0, rows - BLOCK + 1, BLOCK):
        sums = dots(adjoints, adjoint + row * columns, columns, slots, vector, columns)
        for i in range(BLOCK):
            adjoints[unsigned(target + (row + i) * by_row)] += sums[i]
    for row in range(rows - rows % BLOCK, rows):
        adjoints[unsigned(target + row * by_row)] += dot(adjoints, adjoint + row * columns, slots, vector, columns)


@native
def _span(row: int, columns: int, upper: int) -> tuple[int, int]:
    """The first column kept of a block of rows, so that whole vectors remain; and the room for each of its rows."""
    room = (columns - upper * row + BLOCK - 1) & -BLOCK
    return max(columns - room, 0), room


def tiled(matrices: np.ndarray, upper: bool) -> np.ndarray:
    """Each matrix as a row, in the order in which `add_transformed` reads it, without most zeros below a triangle."""
    batch, rows, columns = matrices.shape
    spans = {row: _span.py_func(row, columns, upper) for row in range(0, rows, BLOCK)}
    packed, at = np.zeros((batch, BLOCK * sum(room for _, room in spans.values())), np.float32), 0
    for row, (first, room) in spans.items():
        tile = packed[:, at : at + BLOCK * room].reshape(batch, BLOCK, room)
        tile[:, : rows - row, : columns - first] = matrices[:, row : row + BLOCK, first:]
        at += BLOCK * room
    return packed


@native
def add_transformed(memory: Vector, out: int, x: int, tiles: Vector, at: int, shape: Shape, turned: int) -> None:
    """Add the product of a tiled matrix, or of its transpose, with a vector."""
    rows, columns, upper = shape
    for row in range(0, rows, BLOCK):
        first, room = _span(row, columns, upper)
        if turned:
            factors = four(memory, x + row, 1, rows - row) + four(memory, x + row + 4, 1, rows - row - 4)
            add_rows(memory, out + first, factors, tiles, at, room, columns - first)
        else:
            sums = dots(tiles, at, room, memory, x + first, columns - first)
            for i in range(BLOCK):
                if row + i < rows:
                    memory[unsigned(out + row + i)] += sums[i]
        at += BLOCK * room


def tabled(steps: Sequence[Substitution]) -> tuple[np.ndarray, np.ndarray]:
    """A table and tiles. Each step has its rows, columns, and places of sources and tiles; all the sources follow."""
    tiles = [tiled(step.matrix[None], False)[0] for step in steps]
    sources_at = np.cumsum([4 * len(steps), *(len(step.sources) for step in steps[:-1])])
    tiles_at = np.cumsum([0, *map(len, tiles[:-1])])
    heads = np.column_stack([[step.matrix.shape for step in steps], sources_at, tiles_at])
    return np.concatenate([heads.ravel(), *(step.sources for step in steps)]), np.concatenate(tiles)


@native
def substitute(memory: Vector, vector: int, work: int, table: Vector, steps: int, tiles: Vector, back: bool) -> None:
    """In place: on values, or `back` through the steps on their adjoints."""
    for turn in range(steps):
        head = 4 * (steps - 1 - turn if back else turn)
        rows, columns, sources = np.int64(table[head]), np.int64(table[head + 1]), unsigned(table[head + 2])
        own, at, shape = vector + table[sources], np.int64(table[head + 3]), (rows, columns, np.int64(0))
        if back:
            clear(memory, work, columns)
            add_transformed(memory, work, own, tiles, at, shape, np.int64(1))
            clear(memory, own, rows)
            for i in range(unsigned(columns)):
                memory[unsigned(vector + table[sources + i])] += memory[unsigned(work) + i]
        else:
            for i in range(unsigned(columns)):
                memory[unsigned(work) + i] = memory[unsigned(vector + table[sources + i])]
            clear(memory, own, rows)
            add_transformed(memory, own, work, tiles, at, shape, np.int64(0))

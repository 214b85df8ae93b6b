"""The native interpreter of recorded programs. Each instruction runs forwards for its value, and later backwards."""

from functools import cache

import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from bayesmort.backends.native import elementwise, likelihoods, products
from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.compiling import compiled, inlined
from bayesmort.backends.native.loops import add_scaled, add_up, clear
from bayesmort.backends.native.pointers import Pointer, at, call, exchange, pointer


@inlined
def _forward(step: Pointer, tables: Pointer, data: Pointer, tiles: Pointer, slots: Pointer) -> None:
    kind, size, given = step[op.KIND], step[op.SIZE], at(step, op.ARGUMENTS)
    out, x, y, table = at(slots, step[op.OUT]), at(slots, step[op.X]), at(slots, step[op.Y]), at(tables, given[0])
    if kind == op.GATHER:
        for i in range(size):
            out[i] = slots[table[2 * i]]
    elif kind <= op.MULTIPLY:
        elementwise.combine(kind, out, slots, table, given[1], given[2], given[3])
    elif kind <= op.SOFTPLUS:
        elementwise.function(kind, out, x, size)
    elif kind == op.SUM:
        for row in range(size):
            out[row] = add_up(at(x, row * given[0]), given[0])
    elif kind == op.MATMUL:
        rows, inner, columns = given[1], given[2], given[3]
        clear(out, size)
        for item in range(given[0]):
            left, right = at(x, item * given[4]), at(y, item * inner * columns)
            products.add_product(at(out, item * rows * columns), left, given[5], given[6], right, rows, inner, columns)
    elif kind == op.TRANSFORM:
        turned = given[6]
        clear(out, size)
        for item in range(given[2]):
            result, vector = at(out, item * given[3 + turned]), at(x, item * given[4 - turned])
            matrix = at(tiles, given[0] + item * given[1])
            products.add_transformed(result, vector, matrix, given[3], given[4], given[5], turned)
    elif kind == op.CALL:
        out[0] = call(given[0], x, at(data, given[1]), at(out, 1))
    else:
        cells, nodes = given[1], given[3]
        for row in range(size):
            eta, slopes = at(x, row * cells), at(out, size + row * (cells + 1))
            counts = at(data, given[0] + 2 * row * cells)
            if kind == op.POISSON:
                out[row] = likelihoods.poisson(eta, counts, at(counts, cells), slopes, cells)
            elif kind == op.BINOMIAL:
                out[row] = likelihoods.binomial(eta, counts, at(counts, cells), slopes, cells)
            else:
                places = at(data, given[2] + 2 * row * nodes)
                ways, slope = likelihoods.negative_binomial_ways(places, at(places, nodes), y[row], nodes)
                out[row] = ways + likelihoods.negative_binomial(eta, counts, at(counts, cells), y[row], slopes, cells)
                slopes[cells] += slope


@inlined
def _backward(step: Pointer, tables: Pointer, tiles: Pointer, slots: Pointer, adjoints: Pointer) -> None:
    kind, size, given = step[op.KIND], step[op.SIZE], at(step, op.ARGUMENTS)
    out, x, y, table = at(slots, step[op.OUT]), at(slots, step[op.X]), at(slots, step[op.Y]), at(tables, given[0])
    adjoint, x_adjoint = at(adjoints, step[op.OUT_ADJOINT]), at(adjoints, step[op.X_ADJOINT])
    y_adjoint, y_varies = at(adjoints, step[op.Y_ADJOINT]), step[op.Y_ADJOINT] != op.CONSTANT
    if kind == op.GATHER:
        for i in range(size):
            if table[2 * i + 1] != op.CONSTANT:
                adjoints[table[2 * i + 1]] += adjoint[i]
    elif kind <= op.MULTIPLY:
        elementwise.combine_back(kind, adjoint, slots, adjoints, table, given[1], given[2], given[3])
    elif kind <= op.SOFTPLUS:
        elementwise.function_back(kind, out, x, adjoint, x_adjoint, size)
    elif kind == op.SUM:
        for row in range(size):
            share, summed = adjoint[row], at(x_adjoint, row * given[0])
            for i in range(given[0]):
                summed[i] += share
    elif kind == op.MATMUL:
        rows, inner, columns, by_row, by_inner = given[1], given[2], given[3], given[5], given[6]
        for item in range(given[0]):
            source, left, right = at(adjoint, item * rows * columns), item * given[4], item * inner * columns
            for k in range(given[7], given[8]):
                target = at(x_adjoint, left + k * by_inner)
                products.add_dots(target, by_row, source, at(y, right + k * columns), rows, columns)
            if y_varies:
                products.add_product(at(y_adjoint, right), at(x, left), by_inner, by_row, source, inner, rows, columns)
    elif kind == op.TRANSFORM:
        turned = given[6]
        # The last matrices are the likeliest to be still in the cache.
        for item in range(given[2] - 1, -1, -1):
            result, vector = at(x_adjoint, item * given[4 - turned]), at(adjoint, item * given[3 + turned])
            matrix = at(tiles, given[0] + item * given[1])
            products.add_transformed(result, vector, matrix, given[3], given[4], given[5], 1 - turned)
    elif kind == op.CALL:
        add_scaled(x_adjoint, adjoint[0], at(out, 1), given[2])
    else:
        cells = given[1]
        for row in range(size):
            slopes = at(out, size + row * (cells + 1))
            add_scaled(at(x_adjoint, row * cells), adjoint[row], slopes, cells)
            if y_varies:
                y_adjoint[row] += adjoint[row] * slopes[cells]
    # Adjoints are zero whenever they are not in use.
    clear(adjoint, size)


def _log_density(size: int, point: Pointer, gradient: Pointer, density: Pointer, header: Pointer) -> int:
    """The `header` is a `Program`'s."""
    code, tables, claims = pointer(header[0], np.int64), pointer(header[1], np.int32), pointer(header[4], np.int64)
    data, tiles = pointer(header[2], np.float64), pointer(header[3], np.float32)
    steps, threads, slot_count, adjoint_count = header[7], header[8], header[9], header[10]
    # Each thread claims a workspace: allocating one for each call would cost as much as the call.
    mine = 0
    while exchange(at(claims, mine), 1):
        mine = (mine + 1) % threads
    slots = at(pointer(header[5], np.float64), mine * slot_count)
    adjoints = at(pointer(header[6], np.float64), mine * adjoint_count)
    inputs, total = np.int64(size), 0.0
    for i in range(inputs):
        slots[i] = point[i]
    for row in range(steps):
        step = at(code, row * op.WIDTH)
        if step[op.KIND] == op.OUTPUT:
            total += slots[step[op.X]]
            adjoints[step[op.X_ADJOINT]] += 1.0
        elif step[op.BACKWARD]:
            _backward(step, tables, tiles, slots, adjoints)
        else:
            _forward(step, tables, data, tiles, slots)
    density[0] = total
    for i in range(inputs):
        gradient[i] = adjoints[i]
        total += adjoints[i]
    clear(adjoints, inputs)
    exchange(at(claims, mine), 0)
    # nutpie takes a positive status as a point to reject.
    return 0 if np.isfinite(total) else 3


def _keep(size: int, kept_size: int, point: Pointer, kept: Pointer, header: Pointer) -> int:
    for i in range(np.int64(size)):
        kept[i] = point[i]
    return 0


@cache
def entry_points() -> tuple[CFunc, CFunc]:
    """The C functions, in the form that nutpie calls: one for the density, one to store a draw."""
    doubles, header, size = types.CPointer(types.double), types.CPointer(types.int64), types.uint64
    density = compiled(_log_density, size, doubles, doubles, doubles, header)
    return density, compiled(_keep, size, size, doubles, doubles, header)

"""The native interpreter of recorded programs. Each instruction runs forwards for its value, and later backwards.

Numba compiles this once and keeps it on disk.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from llvmlite import ir
from numba import carray, cfunc, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from bayesmort._sources import source_digest
from bayesmort.backends.native import elementwise, likelihoods, products
from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.loops import add_rows, add_up, clear, unsigned
from bayesmort.backends.native.vector_math import FAST, Pointer, Vector, exp, log, native, softplus

_SOURCES = source_digest(Path(__file__).parents[1])
# An intrinsic's signature, and the function that writes its code.
type _Lowering = tuple[Signature, Callable[..., ir.Value]]


@intrinsic
def _call(context: Context, function: types.Type, x: types.Type, data: types.Type, gradient: types.Type) -> _Lowering:
    """Call a C function that takes three pointers and returns a double. All four are given as addresses."""

    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), [cgutils.voidptr_t] * 3)
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[1:]]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    return types.float64(function, x, data, gradient), generate


@native
def _function(kind: int, out: Vector, x: Vector, size: int) -> None:
    if kind == op.EXP:
        for i in range(size):
            out[i] = exp(x[i])
    elif kind == op.LOG:
        for i in range(size):
            out[i] = log(x[i])
    elif kind == op.SQRT:
        for i in range(size):
            out[i] = np.sqrt(x[i])
    elif kind == op.RECIPROCAL:
        for i in range(size):
            out[i] = 1 / x[i]
    else:
        for i in range(size):
            out[i] = softplus(x[i])


@native
def _function_back(kind: int, out: Vector, x: Vector, adjoint: Vector, x_adjoint: Vector, size: int) -> None:
    if kind == op.EXP:
        for i in range(size):
            x_adjoint[i] += adjoint[i] * out[i]
    elif kind == op.LOG:
        for i in range(size):
            x_adjoint[i] += adjoint[i] / x[i]
    elif kind == op.SQRT:
        for i in range(size):
            x_adjoint[i] += 0.5 * adjoint[i] / out[i]
    elif kind == op.RECIPROCAL:
        for i in range(size):
            x_adjoint[i] -= adjoint[i] * out[i] * out[i]
    else:
        for i in range(size):
            x_adjoint[i] += adjoint[i] * exp(x[i] - out[i])


@native
def _forward(step: Vector, tables: Vector, data: Vector, tiles: Vector, slots: Vector) -> None:
    kind, size, out, x, y = step[op.KIND], step[op.SIZE], step[op.OUT], step[op.X], step[op.Y]
    given = step[op.ARGUMENTS :]
    if kind == op.GATHER:
        where, gathered = tables[given[0] :], slots[out:]
        for i in range(size):
            gathered[i] = slots[np.uint32(where[2 * i])]
    elif kind <= op.MULTIPLY:
        elementwise.combine(kind, slots, out, tables[given[0] :], given[1], given[2], given[3])
    elif kind <= op.SOFTPLUS:
        _function(kind, slots[out:], slots[x:], size)
    elif kind == op.SUM:
        for row in range(size):
            slots[out + row] = add_up(slots, x + row * given[0], given[0])
    elif kind == op.MATMUL:
        rows, inner, columns = sizes = given[1], given[2], given[3]
        clear(slots, out, size)
        for item in range(given[0]):
            result, left, right = out + item * rows * columns, x + item * given[4], y + item * inner * columns
            products.add_product((slots, result), (slots, left), given[5], given[6], (slots, right), sizes)
    elif kind == op.TRANSFORM:
        shape, turned = (given[3], given[4], given[5]), given[6]
        rows, columns = given[3 + turned], given[4 - turned]
        clear(slots, out, size)
        for item in range(given[2]):
            at = given[0] + item * given[1]
            products.add_transformed(slots, out + item * rows, x + item * columns, tiles, at, shape, turned)
    elif kind == op.SUBSTITUTE:
        clear(slots, out, given[2])
        add_rows(slots, out, (1.0,), slots, x, 0, given[2])
        products.substitute(slots, out, out + given[2], tables[given[0] :], given[1], tiles[given[3] :], False)
    elif kind == op.CALL:
        slots[out] = _call(given[0], slots[x:].ctypes.data, data[given[1] :].ctypes.data, slots[out + 1 :].ctypes.data)
    else:
        cells = given[1]
        for row in range(size):
            eta, slopes = slots[x + row * cells :], slots[out + size + row * (cells + 1) :]
            counts, exposure = data[given[0] + 2 * row * cells :], data[given[0] + (2 * row + 1) * cells :]
            if kind == op.POISSON:
                slots[out + row] = likelihoods.poisson(eta, counts, exposure, slopes, cells)
            elif kind == op.BINOMIAL:
                slots[out + row] = likelihoods.binomial(eta, counts, exposure, slopes, cells)
            else:
                dispersion, nodes = slots[y + row], given[3]
                places, weights = data[given[2] + 2 * row * nodes :], data[given[2] + (2 * row + 1) * nodes :]
                ways, slope = likelihoods.negative_binomial_ways(places, weights, dispersion, nodes)
                rest = likelihoods.negative_binomial(eta, counts, exposure, dispersion, slopes, cells)
                slots[out + row] = ways + rest
                slopes[cells] += slope


@native
def _backward(step: Vector, tables: Vector, tiles: Vector, slots: Vector, adjoints: Vector) -> None:
    kind, size, out, x, y = step[op.KIND], step[op.SIZE], step[op.OUT], step[op.X], step[op.Y]
    adjoint, x_adjoint, y_adjoint, given = (
        step[op.OUT_ADJOINT],
        step[op.X_ADJOINT],
        step[op.Y_ADJOINT],
        step[op.ARGUMENTS :],
    )
    if kind == op.GATHER:
        where, shares = tables[given[0] :], adjoints[adjoint:]
        for i in range(size):
            if where[2 * i + 1] != op.CONSTANT:
                adjoints[np.uint32(where[2 * i + 1])] += shares[i]
    elif kind <= op.MULTIPLY:
        elementwise.combine_back(kind, slots, adjoints, adjoint, tables[given[0] :], given[1], given[2], given[3])
    elif kind <= op.SOFTPLUS:
        _function_back(kind, slots[out:], slots[x:], adjoints[adjoint:], adjoints[x_adjoint:], size)
    elif kind == op.SUM:
        for row in range(size):
            share = adjoints[adjoint + row]
            for i in range(unsigned(given[0])):
                adjoints[unsigned(x_adjoint + row * given[0]) + i] += share
    elif kind == op.MATMUL:
        rows, inner, columns, by_row, by_inner = given[1], given[2], given[3], given[5], given[6]
        for item in range(given[0]):
            source, left, right = adjoint + item * rows * columns, item * given[4], item * inner * columns
            for k in range(given[7], given[8]):
                target = x_adjoint + left + k * by_inner
                products.add_dots(adjoints, target, by_row, source, slots, y + right + k * columns, rows, columns)
            if given[9]:
                turned = slots, y + inner * columns
                products.add_product(
                    (adjoints, x_adjoint), (adjoints, source), columns, 1, turned, (rows, columns, inner)
                )
            elif y_adjoint != op.CONSTANT:
                into, sizes = (adjoints, y_adjoint + right), (inner, rows, columns)
                products.add_product(into, (slots, x + left), by_inner, by_row, (adjoints, source), sizes)
    elif kind == op.TRANSFORM:
        shape, turned = (given[3], given[4], given[5]), given[6]
        rows, columns = given[3 + turned], given[4 - turned]
        # The last matrices are the likeliest to be still in the cache.
        for item in range(given[2] - 1, -1, -1):
            at = given[0] + item * given[1]
            products.add_transformed(
                adjoints, x_adjoint + item * columns, adjoint + item * rows, tiles, at, shape, 1 - turned
            )
    elif kind == op.SUBSTITUTE:
        products.substitute(
            adjoints, adjoint, adjoint + given[2], tables[given[0] :], given[1], tiles[given[3] :], True
        )
        add_rows(adjoints, x_adjoint, (1.0,), adjoints, adjoint, 0, given[2])
    elif kind == op.CALL:
        add_rows(adjoints, x_adjoint, (adjoints[adjoint],), slots, out + 1, 0, given[2])
    else:
        cells = given[1]
        for row in range(size):
            slopes = out + size + row * (cells + 1)
            add_rows(adjoints, x_adjoint + row * cells, (adjoints[adjoint + row],), slots, slopes, 0, cells)
            if y_adjoint != op.CONSTANT:
                adjoints[y_adjoint + row] += adjoints[adjoint + row] * slots[slopes + cells]


@native
def _run(code: np.ndarray, tables: Vector, data: Vector, tiles: Vector, slots: Vector, adjoints: Vector) -> float:
    """Adjoints are zero whenever they are not in use, so each is cleared as soon as it has been passed on."""
    density = 0.0
    for step in code:
        if step[op.KIND] == op.OUTPUT:
            density += slots[step[op.X]]
            adjoints[step[op.X_ADJOINT]] += 1.0
        elif step[op.BACKWARD]:
            _backward(step, tables, tiles, slots, adjoints)
            clear(adjoints, step[op.OUT_ADJOINT], step[op.SIZE])
        else:
            _forward(step, tables, data, tiles, slots)
    return density


@intrinsic
def _pointer(context: Context, address: types.Type) -> _Lowering:
    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@intrinsic
def _exchange(context: Context, address: types.Type, value: types.Type) -> _Lowering:
    """Store an integer and return the one that was there, in one indivisible step."""

    def generate(
        target: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        place = builder.inttoptr(arguments[0], cgutils.intp_t.as_pointer())
        return builder.atomic_rmw("xchg", place, arguments[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


def _log_density(size: int, point: Pointer, gradient: Pointer, density: Pointer, program: int) -> int:
    header = carray(program, (7, 2), np.int64)
    code = carray(_pointer(header[0, 0]), (header[0, 1], op.WIDTH), np.int64)
    tables = carray(_pointer(header[1, 0]), header[1, 1], np.int32)
    data = carray(_pointer(header[2, 0]), header[2, 1], np.float64)
    tiles = carray(_pointer(header[3, 0]), header[3, 1], np.float32)
    # Each thread claims a workspace: allocating one for each call would cost as much as the call.
    claims, mine = header[4, 0], 0
    while _exchange(claims + 8 * mine, 1):
        mine = (mine + 1) % header[4, 1]
    slots = carray(_pointer(header[5, 0] + 8 * header[5, 1] * mine), header[5, 1], np.float64)
    adjoints = carray(_pointer(header[6, 0] + 8 * header[6, 1] * mine), header[6, 1], np.float64)
    inputs = np.int64(size)
    for i in range(inputs):
        slots[i] = point[i]
    density[0] = check = _run(code, tables, data, tiles, slots, adjoints)
    for i in range(inputs):
        gradient[i] = adjoints[i]
        check += adjoints[i]
    clear(adjoints, 0, inputs)
    _exchange(claims + 8 * mine, 0)
    # nutpie takes a positive status as a point to reject.
    return 0 if np.isfinite(check) else 3


def _keep(size: int, kept_size: int, point: Pointer, kept: Pointer, header: int) -> int:
    for i in range(np.int64(size)):
        kept[i] = point[i]
    return 0


def _compiled(function: Callable[..., int], *arguments: types.Type) -> CFunc:
    # Numba's cache watches this file alone, but names its entries after the function.
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"
    try:
        return cfunc(types.int64(*arguments), cache=True, **FAST)(function)
    except Exception:  # a cache that cannot be written or read fails in many ways; any other error comes again
        return cfunc(types.int64(*arguments), **FAST)(function)


@cache
def entry_points() -> tuple[CFunc, CFunc]:
    """The C functions, in the form that nutpie calls: one for the density, one to store a draw."""
    doubles, size = types.CPointer(types.double), types.uint64
    density = _compiled(_log_density, size, doubles, doubles, doubles, types.voidptr)
    return density, _compiled(_keep, size, size, doubles, doubles, types.voidptr)

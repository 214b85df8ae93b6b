"""The native interpreter of recorded programs: a forward pass for the value, a backward one for the gradient.

Numba compiles this once and keeps it on disk. Its cache watches this file alone, so after changing `operations`,
`vector_math` or `opcodes`, delete the `.nbi` files in `__pycache__`.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import carray, cfunc, types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmort.inference import opcodes as op
from bayesmort.inference import operations
from bayesmort.inference.operations import Vector, add_scaled, native
from bayesmort.inference.vector_math import FAST, exp


@native
def _forward(code: np.ndarray, indices: Vector, data: Vector, matrices: Vector, slots: Vector) -> None:
    for step in range(len(code)):
        kind, a, b, c = code[step, 0], code[step, 2], code[step, 3], code[step, 4]
        d, e, f = code[step, 5], code[step, 6], code[step, 7]
        out, x, y = slots[code[step, 1] :], slots[a:], slots[b:]
        if kind == op.GATHER:
            where = indices[a:]
            for i in range(b):
                out[i] = slots[where[i]]
        elif kind == op.ADD or kind == op.SUBTRACT:
            sign = 1.0 if kind == op.ADD else -1.0
            for i in range(c):
                out[i] = x[i] + sign * y[i]
        elif kind == op.MULTIPLY:
            for i in range(c):
                out[i] = x[i] * y[i]
        elif kind == op.EXP:
            for i in range(b):
                out[i] = exp(x[i])
        elif kind == op.LOG:
            for i in range(b):
                out[i] = np.log(x[i])
        elif kind == op.SQRT:
            for i in range(b):
                out[i] = np.sqrt(x[i])
        elif kind == op.RECIPROCAL:
            for i in range(b):
                out[i] = 1 / x[i]
        elif kind == op.SOFTPLUS:
            for i in range(b):
                out[i] = operations.softplus(x[i])
        elif kind == op.SUM:
            for row in range(b):
                total, members = 0.0, x[row * c :]
                for i in range(c):
                    total += members[i]
                out[row] = total
        elif kind == op.MATMUL:
            operations.matmul(out, x, y, c, d, e, f)
        elif kind == op.TRANSFORM:
            for item in range(c):
                operations.transform(out[item * d :], matrices[b + item * d * e :], x[item * e :], d, e, f)
        elif kind == op.STATIONARY:
            work = out[c + c * (d + 1) * e :]
            for item in range(c):
                slopes = out[c + item * (d + 1) * e :]
                out[item] = operations.stationary(x[item * d * e :], y[item * e :], d, e, slopes, work)
        else:
            for row in range(d):
                eta, slopes = x[row * e :], out[d + row * (e + 1) :]
                counts, exposure = data[c + 2 * row * e :], data[c + (2 * row + 1) * e :]
                if kind == op.POISSON:
                    out[row] = operations.poisson(eta, counts, exposure, slopes, e)
                elif kind == op.BINOMIAL:
                    out[row] = operations.binomial(eta, counts, exposure, slopes, e)
                else:
                    out[row] = operations.negative_binomial(eta, counts, exposure, y[row], slopes, e)


@native
def _backward(code: np.ndarray, indices: Vector, matrices: Vector, slots: Vector, pulls: Vector, varying: int) -> None:
    """`pulls` are the derivatives of the result in each slot; slots from `varying` on are constants."""
    for step in range(len(code) - 1, -1, -1):
        kind, a, b, c = code[step, 0], code[step, 2], code[step, 3], code[step, 4]
        d, e, f = code[step, 5], code[step, 6], code[step, 7]
        out, x, y = slots[code[step, 1] :], slots[a:], slots[b:]
        pull, x_pull, y_pull = pulls[code[step, 1] :], pulls[a:], pulls[b:]
        if kind == op.GATHER:
            where = indices[a:]
            for i in range(b):
                pulls[where[i]] += pull[i]
        elif kind == op.ADD or kind == op.SUBTRACT:
            if a < varying:
                add_scaled(x_pull, 1.0, pull, c)
            if b < varying:
                add_scaled(y_pull, 1.0 if kind == op.ADD else -1.0, pull, c)
        elif kind == op.MULTIPLY:
            for i in range(c if a < varying else 0):
                x_pull[i] += pull[i] * y[i]
            for i in range(c if b < varying else 0):
                y_pull[i] += pull[i] * x[i]
        elif kind == op.EXP:
            for i in range(b):
                x_pull[i] += pull[i] * out[i]
        elif kind == op.LOG:
            for i in range(b):
                x_pull[i] += pull[i] / x[i]
        elif kind == op.SQRT:
            for i in range(b):
                x_pull[i] += 0.5 * pull[i] / out[i]
        elif kind == op.RECIPROCAL:
            for i in range(b):
                x_pull[i] -= pull[i] * out[i] * out[i]
        elif kind == op.SOFTPLUS:
            for i in range(b):
                x_pull[i] += pull[i] * exp(x[i] - out[i])
        elif kind == op.SUM:
            for row in range(b):
                share, members = pull[row], x_pull[row * c :]
                for i in range(c):
                    members[i] += share
        elif kind == op.MATMUL:
            operations.matmul_back(pull, x, y, x_pull, y_pull, (c, d, e, f), a < varying, b < varying)
        elif kind == op.TRANSFORM:
            for item in range(c):
                operations.transform_back(pull[item * d :], matrices[b + item * d * e :], x_pull[item * e :], d, e, f)
        elif kind == op.STATIONARY:
            for item in range(c):
                slopes = out[c + item * (d + 1) * e :]
                add_scaled(x_pull[item * d * e :], pull[item], slopes, d * e)
                add_scaled(y_pull[item * e :], pull[item], slopes[d * e :], e)
        else:
            for row in range(d):
                slopes = out[d + row * (e + 1) :]
                add_scaled(x_pull[row * e :], pull[row], slopes, e)
                if kind == op.NEGATIVE_BINOMIAL:
                    y_pull[row] += pull[row] * slopes[e]


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@intrinsic
def _exchange(context: Any, address: Any, value: Any) -> Any:
    """Store an integer and return the one that was there, in one indivisible step."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.inttoptr(arguments[0], cgutils.intp_t.as_pointer())
        return builder.atomic_rmw("xchg", place, arguments[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


def _log_density(size: Any, point: Any, gradient: Any, density: Any, program: Any) -> int:
    header = carray(program, (7, 2), np.int64)
    code = carray(_pointer(header[0, 0]), (header[0, 1], op.WIDTH), np.int64)
    indices = carray(_pointer(header[1, 0]), header[1, 1], np.uint32)
    data = carray(_pointer(header[2, 0]), header[2, 1], np.float64)
    matrices = carray(_pointer(header[3, 0]), header[3, 1], np.float32)
    sizes = carray(_pointer(header[4, 0]), 4, np.int64)
    inputs, varying, result, length = sizes[0], sizes[1], sizes[2], sizes[3]
    # Each thread claims a workspace: allocating one for each call would cost as much as the call.
    claims, mine = header[5, 0], 0
    while _exchange(claims + 8 * mine, 1):
        mine = (mine + 1) % header[5, 1]
    slots = carray(_pointer(header[6, 0] + 16 * length * mine), length, np.float64)
    pulls = carray(_pointer(header[6, 0] + 16 * length * mine + 8 * length), length, np.float64)
    for i in range(inputs):
        slots[i] = point[i]
    _forward(code, indices, data, matrices, slots)
    for i in range(varying):
        pulls[i] = 0.0
    pulls[result] = 1.0
    _backward(code, indices, matrices, slots, pulls, varying)
    density[0] = check = slots[result]
    for i in range(inputs):
        gradient[i] = pulls[i]
        check += pulls[i]
    _exchange(claims + 8 * mine, 0)
    # nutpie takes a positive status as a point to reject.
    return 0 if np.isfinite(check) else 3


def _keep(size: Any, kept_size: Any, point: Any, kept: Any, header: Any) -> int:
    for i in range(np.int64(size)):
        kept[i] = point[i]
    return 0


@cache
def entry_points() -> tuple[Any, Any]:
    """The C functions, in the form that nutpie calls: one for the density, one to store a draw."""
    doubles, size = types.CPointer(types.double), types.uint64
    signature = types.int64(size, doubles, doubles, doubles, types.voidptr)
    density = cfunc(signature, cache=True, **FAST)(_log_density)
    return density, cfunc(types.int64(size, size, doubles, doubles, types.voidptr), cache=True)(_keep)

"""The kernel's sums, products and functions of elements."""

import numpy as np

from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.compiling import native
from bayesmort.backends.native.loops import add_scaled, add_up, dot
from bayesmort.backends.native.pointers import Pointer, at
from bayesmort.backends.native.vector_math import exp, log, softplus


@native
def combine(kind: int, out: Pointer, slots: Pointer, table: Pointer, runs: int, x_step: int, y_step: int) -> None:
    product, sign = kind == op.MULTIPLY, -1.0 if kind == op.SUBTRACT else 1.0
    for run in range(runs):
        count, x, y = np.int64(table[5 * run]), at(slots, table[5 * run + 1]), at(slots, table[5 * run + 3])
        if x_step and y_step:
            for i in range(count):
                out[i] = x[i] * y[i] if product else x[i] + sign * y[i]
        elif x_step or y_step:
            if x_step:
                varying, factor, shift = (x, y[0], 0.0) if product else (x, 1.0, sign * y[0])
            else:
                varying, factor, shift = (y, x[0], 0.0) if product else (y, sign, x[0])
            for i in range(count):
                out[i] = factor * varying[i] + shift
        else:
            value = x[0] * y[0] if product else x[0] + sign * y[0]
            for i in range(count):
                out[i] = value
        out = at(out, count)


@native
def combine_back(
    kind: int, adjoint: Pointer, slots: Pointer, adjoints: Pointer, table: Pointer, runs: int, x_step: int, y_step: int
) -> None:
    for side in range(2):
        step, other_step = (y_step, x_step) if side else (x_step, y_step)
        sign, source = -1.0 if side and kind == op.SUBTRACT else 1.0, adjoint
        for run in range(runs):
            count, place = np.int64(table[5 * run]), table[5 * run + 2 + 2 * side]
            target, other = at(adjoints, place), at(slots, table[5 * run + 3 - 2 * side])
            if place == op.CONSTANT:
                pass
            elif kind != op.MULTIPLY or not other_step:
                factor = other[0] if kind == op.MULTIPLY else sign
                if step:
                    add_scaled(target, factor, source, count)
                else:
                    target[0] += factor * add_up(source, count)
            elif step:
                for i in range(count):
                    target[i] += source[i] * other[i]
            else:
                target[0] += dot(source, other, count)
            source = at(source, count)


@native
def function(kind: int, out: Pointer, x: Pointer, size: int) -> None:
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
def function_back(kind: int, out: Pointer, x: Pointer, adjoint: Pointer, x_adjoint: Pointer, size: int) -> None:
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

"""The kernel's sums and products of elements."""

from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.loops import add_rows, add_up, dot, unsigned
from bayesmort.backends.native.vector_math import Vector, native


@native
def combine(kind: int, slots: Vector, out: int, table: Vector, runs: int, x_step: int, y_step: int) -> None:
    product, sign, to = kind == op.MULTIPLY, -1.0 if kind == op.SUBTRACT else 1.0, unsigned(out)
    for run in range(runs):
        count, x, y = unsigned(table[5 * run]), unsigned(table[5 * run + 1]), unsigned(table[5 * run + 3])
        if x_step and y_step:
            for i in range(count):
                slots[to + i] = slots[x + i] * slots[y + i] if product else slots[x + i] + sign * slots[y + i]
        elif x_step or y_step:
            if x_step:
                varying, factor, shift = (x, slots[y], 0.0) if product else (x, 1.0, sign * slots[y])
            else:
                varying, factor, shift = (y, slots[x], 0.0) if product else (y, sign, slots[x])
            for i in range(count):
                slots[to + i] = factor * slots[varying + i] + shift
        else:
            for i in range(count):
                slots[to + i] = slots[x] * slots[y] if product else slots[x] + sign * slots[y]
        to += count


@native
def combine_back(
    kind: int, slots: Vector, adjoints: Vector, adjoint: int, table: Vector, runs: int, x_step: int, y_step: int
) -> None:
    for side in range(2):
        step, other_step = (y_step, x_step) if side else (x_step, y_step)
        sign, source = -1.0 if side and kind == op.SUBTRACT else 1.0, adjoint
        for run in range(runs):
            count, target, other = table[5 * run], table[5 * run + 2 + 2 * side], table[5 * run + 3 - 2 * side]
            if target == op.CONSTANT:
                pass
            elif kind != op.MULTIPLY or not other_step:
                factor = slots[unsigned(other)] if kind == op.MULTIPLY else sign
                if step:
                    add_rows(adjoints, target, (factor,), adjoints, source, 0, count)
                else:
                    adjoints[unsigned(target)] += factor * add_up(adjoints, source, count)
            elif step:
                for i in range(unsigned(count)):
                    adjoints[unsigned(target) + i] += adjoints[unsigned(source) + i] * slots[unsigned(other) + i]
            else:
                adjoints[unsigned(target)] += dot(adjoints, source, slots, other, count)
            source += count

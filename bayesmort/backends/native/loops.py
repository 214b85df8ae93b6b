"""The kernel's innermost loops, in a form that the compiler vectorises.

Rows are only a few dozen long, so the products take several in one loop.
"""

from bayesmort.backends.native.compiling import inlined
from bayesmort.backends.native.pointers import Pointer, at

# How many rows `dots` takes, and how many doubles fill the widest vector.
BLOCK = 8


@inlined
def clear(target: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@inlined
def add_up(x: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += x[i]
    return total


@inlined
def dot(x: Pointer, y: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += x[i] * y[i]
    return total


@inlined
def add_scaled(target: Pointer, factor: float, x: Pointer, count: int) -> None:
    for i in range(count):
        target[i] += factor * x[i]


@inlined
def dots(rows: Pointer, stride: int, vector: Pointer, count: int) -> tuple[float, ...]:
    """A block of rows, which lie `stride` apart, times a vector."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for i in range(count):
        value = vector[i]
        s0 += rows[i] * value
        s1 += rows[stride + i] * value
        s2 += rows[2 * stride + i] * value
        s3 += rows[3 * stride + i] * value
        s4 += rows[4 * stride + i] * value
        s5 += rows[5 * stride + i] * value
        s6 += rows[6 * stride + i] * value
        s7 += rows[7 * stride + i] * value
    return s0, s1, s2, s3, s4, s5, s6, s7


@inlined
def add_rows(target: Pointer, factors: tuple[float, ...], rows: Pointer, stride: int, count: int) -> None:
    """Add a block of rows, which lie `stride` apart, each times its factor."""
    for i in range(count):
        total = target[i]
        for row in range(BLOCK):
            total += factors[row] * rows[row * stride + i]
        target[i] = total


@inlined
def add_panel(target: Pointer, factors: tuple, rows: Pointer, held: int, count: int) -> None:
    """Add four rows to each of four others, by 4 x 4 factors. Rows lie end to end; only `held` of the sources exist."""
    first, second, third, fourth = factors
    b_row, c_row, d_row = (
        at(rows, (held > 1) * count),
        at(rows, (held > 2) * 2 * count),
        at(rows, (held > 3) * 3 * count),
    )
    for i in range(count):
        a, b, c, d = rows[i], b_row[i], c_row[i], d_row[i]
        target[i] += first[0] * a + first[1] * b + first[2] * c + first[3] * d
        target[count + i] += second[0] * a + second[1] * b + second[2] * c + second[3] * d
        target[2 * count + i] += third[0] * a + third[1] * b + third[2] * c + third[3] * d
        target[3 * count + i] += fourth[0] * a + fourth[1] * b + fourth[2] * c + fourth[3] * d


@inlined
def four(x: Pointer, step: int, count: int) -> tuple[float, ...]:
    """Elements that lie `step` apart, with zeros for any beyond the `count` that there are."""
    return (
        x[0] if count > 0 else 0.0,
        x[step] if count > 1 else 0.0,
        x[2 * step] if count > 2 else 0.0,
        x[3 * step] if count > 3 else 0.0,
    )

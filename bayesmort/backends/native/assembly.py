"""Turn a recording into a program: drop what the result does not need, and let arrays take turns in memory.

Most values are not needed on the way back, and an adjoint is needed only briefly. Reusing their memory keeps a gradient
in the processor's cache, which is what decides the speed of a large model.
"""

import numpy as np

from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.loops import BLOCK
from bayesmort.backends.native.program import Program, aligned
from bayesmort.backends.native.recording import Pool, Recording, array_of, position_of

_INPUT = 0
# What the step back reads, beside adjoints. A product reads each operand only if the other varies.
_PRODUCTS, _READS_X = (op.MULTIPLY, op.MATMUL), (op.LOG, op.SOFTPLUS)
_LEAVE_DERIVATIVES = (op.POISSON, op.BINOMIAL, op.NEGATIVE_BINOMIAL, op.CALL)
_READS_OWN = (op.EXP, op.SQRT, op.RECIPROCAL, op.SOFTPLUS, *_LEAVE_DERIVATIVES)

# By array: the first and the last step that use it.
type Lives = dict[int, tuple[int, int]]


def assemble(recording: Recording) -> Program:
    instructions = recording.instructions
    operands = {
        array: (set(array_of(step.x).tolist()), set(array_of(step.y).tolist())) for array, step in instructions.items()
    }
    needed = {array for array, step in instructions.items() if step.kind == op.OUTPUT}
    for array in reversed(instructions):
        if array in needed:
            needed.update(*operands[array])
    schedule = [(array, backward) for array, backward in recording.schedule if array in needed]
    value_lives, adjoint_lives = _lives(recording, schedule, operands)

    sizes = {_INPUT: recording.inputs} | {array: step.size for array, step in instructions.items()}
    adjoint_starts, adjoint_count = _allocate(adjoint_lives, sizes, recording.count)
    sizes |= {array: step.size + step.spare for array, step in instructions.items()}
    starts, length = _allocate(value_lives, sizes, recording.count)
    constants = {array: values for array, values in recording.constants.items() if array in needed}
    for array, values in constants.items():
        starts[array], length = length, length + _whole_vectors(values.size)
    slots = np.zeros(length)
    for array, values in constants.items():
        slots[starts[array] :][: values.size] = values

    def places(operand: np.ndarray) -> list[np.ndarray]:
        arrays, positions = array_of(operand), position_of(operand)
        adjoints = adjoint_starts[arrays]
        return [starts[arrays] + positions, np.where(adjoints == op.CONSTANT, op.CONSTANT, adjoints + positions)]

    rows, tables = {}, Pool()
    for array in (array for array, backward in schedule if not backward):
        step = instructions[array]
        x, y, arguments = places(step.x), places(step.y), list(step.arguments)
        if step.kind == op.GATHER:
            arguments = [tables.keep(np.column_stack(x))]
        elif step.lengths is not None:
            arguments = [tables.keep(np.column_stack([step.lengths, *x, *y])), len(step.lengths), *arguments]
        firsts = [place[0] if place.size else op.CONSTANT for place in (*x, *y)]
        row = [step.size, starts[array], adjoint_starts[array], *firsts, *arguments]
        rows[array] = row + [0] * (op.WIDTH - op.SIZE - len(row))
    code = np.array([[instructions[array].kind, backward, *rows[array]] for array, backward in schedule], np.int64)
    # Single precision halves the memory traffic. Tiles are fixed changes of variables, so rounding biases nothing.
    pools = _joined(tables, np.int32), _joined(recording.data, np.float64), _joined(recording.tiles, np.float32)
    return Program(recording.inputs, code, pools, slots, adjoint_count)


def _lives(
    recording: Recording, schedule: list[tuple[int, bool]], operands: dict[int, tuple[set[int], set[int]]]
) -> tuple[Lives, Lives]:
    """Of the values, and of the adjoints."""
    values: Lives = {_INPUT: (-1, -1)}
    adjoints: Lives = {_INPUT: (-1, len(schedule))}
    closed: set[int] = set()

    def use(lives: Lives, arrays: set[int], time: int) -> None:
        for array in arrays:
            first, last = lives.get(array, (time, time))
            lives[array] = first, max(last, time)

    for time, (array, backward) in enumerate(schedule):
        kind = recording.instructions[array].kind
        x, y = (side.difference(recording.constants) for side in operands[array])
        assert not closed & (x | y), "an array was used outside the summand that made it"
        if backward:
            use(values, x | y if (kind in _PRODUCTS and x and y) or kind in _READS_X else set(), time)
            use(values, {array} if kind in _READS_OWN else set(), time)
            use(adjoints, x | y | {array}, time)
            closed.add(array)
        else:
            use(values, x | y | {array}, time)
            use(adjoints, x if kind == op.OUTPUT else set(), time)
    return values, adjoints


def _allocate(lives: Lives, sizes: dict[int, int], count: int) -> tuple[np.ndarray, int]:
    """Where each array begins, in the first gap that holds it, and the memory that all need."""
    starts, length = np.full(count, op.CONSTANT), 0
    taken: list[tuple[int, int, int]] = []  # start, end, last step
    for array, (first, last) in sorted(lives.items(), key=lambda item: item[1]):
        taken = sorted(span for span in taken if span[2] >= first)
        start, size = 0, _whole_vectors(sizes[array])
        for other_start, other_end, _ in taken:
            if other_start - start >= size:
                break
            start = other_end
        taken.append((start, start + size, last))
        starts[array], length = start, max(length, start + size)
    return starts, length


def _whole_vectors(size: int) -> int:
    return size + -size % BLOCK


def _joined(pool: Pool, dtype: type) -> np.ndarray:
    joined = aligned(1, pool.size, dtype)[0]
    return np.concatenate(pool.parts, out=joined, casting="unsafe") if pool.parts else joined

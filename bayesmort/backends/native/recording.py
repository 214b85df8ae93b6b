"""What a tape has recorded, before anything has a place in memory.

Arrays are numbered as they arise, the input first. A slot is an array's number in its high bits, and a position in that
array in its low bits.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from bayesmort.backends.native import opcodes as op

_POSITION_BITS = 32
NO_SLOTS = np.zeros(0, np.int64)


def array_of(slots: np.ndarray) -> np.ndarray:
    return slots >> _POSITION_BITS


def position_of(slots: np.ndarray) -> np.ndarray:
    return slots & ((1 << _POSITION_BITS) - 1)


@dataclass(frozen=True, eq=False)
class Instruction:
    kind: int
    size: int
    # Slots behind the result, for derivatives and room to work.
    spare: int
    x: np.ndarray
    y: np.ndarray
    arguments: tuple[int, ...] = ()
    # Of the runs that begin at the slots in x and y.
    lengths: np.ndarray | None = None

    def key(self) -> Hashable:
        """Equal for instructions that compute the same."""
        arrays = (None if part is None else part.tobytes() for part in (self.x, self.y, self.lengths))
        return self.kind, self.size, self.arguments, *arrays


@dataclass
class Pool:
    """Arrays that will lie end to end."""

    parts: list[np.ndarray] = field(default_factory=list)
    size: int = 0

    def keep(self, array: np.ndarray) -> int:
        self.parts.append(array.ravel())
        self.size += array.size
        return self.size - array.size


class Recording:
    def __init__(self, inputs: int) -> None:
        self.inputs, self.count = inputs, 1
        self.constants: dict[int, np.ndarray] = {}
        self.instructions: dict[int, Instruction] = {}
        # The array that each step makes, and whether it is the step back from it.
        self.schedule: list[tuple[int, bool]] = []
        self.data, self.tiles = Pool(), Pool()
        # The arrays that may be used again, by what they hold: a model's code asks for many things more than once.
        self._known: dict[Hashable, int] = {}

    def constant(self, values: np.ndarray) -> np.ndarray:
        array = self._known.setdefault(values.tobytes(), self.count)
        if array == self.count:
            self.constants[array], self.count = values.ravel(), array + 1
        return _slots(array, values.size).reshape(values.shape)

    def add(self, instruction: Instruction) -> np.ndarray:
        array = self.count if instruction.kind == op.OUTPUT else self._known.setdefault(instruction.key(), self.count)
        if array == self.count:
            self.instructions[array], self.count = instruction, array + 1
            self.schedule.append((array, False))
        return _slots(array, instruction.size)

    def output(self, slot: np.ndarray, begun: int) -> None:
        """Add a slot to the result, and go back through the steps from `begun` that are still open."""
        steps = self.schedule[begun:]
        closed = {array for array, backward in steps if backward or self.instructions[array].kind == op.OUTPUT}
        self.add(Instruction(op.OUTPUT, 0, 0, slot, NO_SLOTS))
        for array in [array for array, _ in reversed(steps) if array not in closed]:
            self.schedule.append((array, True))
            del self._known[self.instructions[array].key()]

    def varies(self, slots: np.ndarray) -> np.ndarray:
        flags = np.ones(self.count, bool)
        flags[list(self.constants)] = False
        return flags[array_of(slots)]


def _slots(array: int, size: int) -> np.ndarray:
    return np.arange(array << _POSITION_BITS, (array << _POSITION_BITS) + size)

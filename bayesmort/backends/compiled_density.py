"""A PyTensor log density as a C function with its gradient, which a tape can call."""

import ctypes
import threading
from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Function
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.link.numba.linker import NumbaLinker
from pytensor.tensor.variable import TensorVariable

from bayesmort.backends.native.pointers import Pointer
from bayesmort.backends.native.tape import Tape, Taped
from bayesmort.backends.pytensor_arrays import interpreted

_DOUBLES = ctypes.POINTER(ctypes.c_double)
# In the units of `Program.work`: for a call, and for each number of the data.
_WORK_FOR_A_CALL, _WORK_FOR_A_NUMBER = 20_000, 8


class CompiledDensity:
    """A function of the vector `point`, given arrays of `data` that stay the same from call to call.

    It is compiled in PyTensor's configured mode. By Numba, the default, calls need no Python and so run in parallel.
    """

    def __init__(
        self,
        density: TensorVariable,
        point: TensorVariable,
        data: Sequence[TensorVariable],
        examples: Sequence[np.ndarray],
    ) -> None:
        from pymc.pytensorf import compile

        density = rewrite_graph(frozen([density])[0], include=("canonicalize", "stabilize"))
        result = pt.concatenate([density[None], pt.grad(density, point, disconnected_inputs="ignore")])
        # Log factorials and the like would cost more in each call than all the rest.
        settled = _from_data_alone(result, point, data)
        with interpreted():
            self._settle = pytensor.function(list(data), settled, on_unused_input="ignore")
        shapes = [np.shape(value) for value in self._settle(*examples)]
        packed = pt.dvector("data", shape=(sum(int(np.prod(shape)) for shape in shapes),))
        parts = dict(zip(settled, unpacked(packed, shapes), strict=True))
        result = graph_replace(result, {old: like(old, new) for old, new in parts.items()}, strict=False)
        function = compile([point, packed], result, on_unused_input="ignore")
        sizes = point.type.shape[0], packed.type.shape[0]
        wrap = _by_numba if isinstance(function.maker.linker, NumbaLinker) else _by_python
        self._alive, self._address = wrap(function, *sizes)

    def __call__(self, tape: Tape, point: Taped, *data: np.ndarray) -> Taped:
        packed = np.concatenate([np.zeros(0), *(np.ravel(value) for value in self._settle(*data))])
        return tape.call(self._address, point, packed, _WORK_FOR_A_CALL + _WORK_FOR_A_NUMBER * packed.size)


def frozen(graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
    """With constants in place of the shared arrays."""
    shared = [one for one in graph_inputs(graphs) if isinstance(one, SharedVariable) and hasattr(one.type, "dtype")]
    return graph_replace(list(graphs), {one: pt.constant(one.get_value()) for one in shared}, strict=False)


def unpacked(vector: TensorVariable, shapes: Sequence[tuple[int, ...]]) -> list[TensorVariable]:
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)]).tolist()
    return [vector[start:end].reshape(shape) for start, end, shape in zip(ends, ends[1:], shapes, strict=False)]


def like(variable: TensorVariable, value: TensorVariable) -> TensorVariable:
    return variable.type.filter_variable(value.astype(variable.dtype))


def _from_data_alone(
    result: TensorVariable, point: TensorVariable, data: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """The arrays that follow from the data without the point, and that the rest of the graph reads."""
    moving, settled = {point}, set(data)
    read: dict[TensorVariable, None] = {}
    for node in toposort([result]):
        is_array = all(isinstance(output.type, pt.TensorType) for output in node.outputs)
        if moving.intersection(node.inputs) or (settled.intersection(node.inputs) and not is_array):
            moving.update(node.outputs)
            read |= dict.fromkeys(one for one in node.inputs if one in settled)
        elif settled.intersection(node.inputs):
            settled.update(node.outputs)
    return list(read)


def _by_numba(function: Function, size: int, data_size: int) -> tuple[object, int]:
    import numba

    inner = function.vm.jit_fn

    def call(point: Pointer, data: Pointer, gradient: Pointer) -> float:
        try:
            (result,) = inner(numba.carray(point, (size,)), numba.carray(data, (data_size,)))
        except Exception:  # as at a matrix that is not positive definite: the sampler rejects the point
            return np.nan
        for i in range(size):
            gradient[i] = result[i + 1]
        return result[0]

    doubles = numba.types.CPointer(numba.types.double)
    compiled = numba.cfunc(numba.types.double(doubles, doubles, doubles))(call)
    return compiled, compiled.address


def _by_python(function: Function, size: int, data_size: int) -> tuple[object, int]:
    one_at_a_time = threading.Lock()

    @ctypes.CFUNCTYPE(ctypes.c_double, _DOUBLES, _DOUBLES, _DOUBLES)
    def call(point: Pointer, data: Pointer, gradient: Pointer) -> float:
        with one_at_a_time, np.errstate(all="ignore"):
            try:
                result = function(np.ctypeslib.as_array(point, (size,)), np.ctypeslib.as_array(data, (data_size,)))
            except Exception:
                return np.nan
            np.ctypeslib.as_array(gradient, (size,))[:] = result[1:]
            return result[0]

    return call, ctypes.cast(call, ctypes.c_void_p).value or 0

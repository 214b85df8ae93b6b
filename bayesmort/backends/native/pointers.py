"""What the kernel does with addresses. It uses C pointers throughout: arrays take Numba far longer to compile."""

import ctypes
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

type Pointer = ctypes._Pointer  # noqa: SLF001 - its documented name
# An intrinsic's signature, and the function that writes its code.
type _Lowering = tuple[Signature, Callable[..., ir.Value]]


@intrinsic
def at(context: Context, first: types.Type, places: types.Type) -> _Lowering:
    """The pointer that lies so many elements further on."""
    return first(first, types.int64), lambda target, builder, signature, given: builder.gep(given[0], [given[1]])


@intrinsic
def pointer(context: Context, address: types.Type, element: types.NumberClass) -> _Lowering:
    kind = types.CPointer(element.instance_type)
    return kind(address, element), lambda target, builder, signature, given: builder.inttoptr(
        given[0], target.get_value_type(kind)
    )


@intrinsic
def exchange(context: Context, place: types.Type, value: types.Type) -> _Lowering:
    """Store an integer and return the one that was there, in one indivisible step."""
    return types.int64(place, types.int64), lambda target, builder, signature, given: builder.atomic_rmw(
        "xchg", *given, "acq_rel"
    )


@intrinsic
def call(context: Context, address: types.Type, x: types.Type, data: types.Type, gradient: types.Type) -> _Lowering:
    """Call the C function at an address, which takes three pointers and returns a double."""

    def write(target: object, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), [one.type for one in given[1:]])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), given[1:])

    return types.float64(address, x, data, gradient), write

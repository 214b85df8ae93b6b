"""How Numba compiles the kernel: its parts are only translated, and the whole is optimised once and kept on disk."""

import copy
from collections.abc import Callable
from pathlib import Path

from numba import cfunc, types
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing import Context
from numba.extending import register_jitable

from bayesmort._sources import source_digest

_SOURCES = source_digest(Path(__file__).parent)
# Reordering sums lets them be vectorised. NaN and infinity keep their meaning, so that the sampler can reject them.
_FAST = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


class _ForLinking(JITCodeLibrary):
    """Numba would optimise each part and make machine code of it, and then again within each of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def __init__(self, typing: Context, target: BaseContext, library: None, *rest: object) -> None:
        codegen = copy.copy(target.codegen())
        # With no machine code, a part has nowhere to keep Python objects. It needs none.
        codegen.set_env = lambda name, environment: None
        super().__init__(typing, target, _ForLinking(codegen, "part"), *rest)


_PART = {"pipeline_class": _PartCompiler, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_FAST}
# A part of the kernel. From Python it remains the plain function.
native = register_jitable(**_PART, forceinline=False)
# One that is called in a loop, which a call would keep from being vectorised.
inlined = register_jitable(**_PART, forceinline=True)
# One whose sums must also stay in their order.
exact = register_jitable(**_PART | {"fastmath": {"contract"}}, forceinline=True)


def compiled(function: Callable[..., int], *arguments: types.Type) -> CFunc:
    """As a C function that returns a status."""
    # Numba's cache watches the function's own file alone, but names its entries after the function.
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"
    try:
        return cfunc(types.int64(*arguments), cache=True, **_FAST)(function)
    except Exception:  # a cache that cannot be written or read fails in many ways; any other error comes again
        return cfunc(types.int64(*arguments), **_FAST)(function)

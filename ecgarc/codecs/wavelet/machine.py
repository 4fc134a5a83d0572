"""The decorators for this codec's kernels, and hints that keep them quick to compile."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import types
from numba.core.typing.templates import infer_global
from numba.extending import intrinsic

from ecgarc._jit import lean, without_literals

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No kernel of this codec allocates, and counting references would cost more than the work of the small ones.
loop = lean
_PARTS: list[Any] = []
"""Keeps the compiled parts alive, since Numba refers to them only weakly."""


def part(function: _Function, *, forceinline: bool = False) -> _Function:
    """Let kernels call `function`, while Python still runs it as Python.

    `register_jitable` would do, but compiles it anew for each set of options that its callers have.
    """
    wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    compiled: Any = numba.njit(_nrt=False, error_model="numpy", forceinline=forceinline, **wrappers)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    infer_global(function, types.Dispatcher(without_literals(compiled)))
    _PARTS.append(compiled)
    return function


def inline(function: _Function) -> _Function:
    return part(function, forceinline=True)


def _marker(*attributes: str) -> Callable[[], None]:
    """Make a statement that gives LLVM attributes to the kernel it stands in, and costs nothing at run time."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    def mark(typing_context: Any) -> Any:
        return types.none(), generate

    marker: Callable[[], None] = intrinsic(mark)
    return marker


compile_apart = _marker("noinline")
"""For a kernel with many callers, each of which would otherwise compile a copy."""
compile_plainly = _marker("noinline", "optsize", "minsize")
"""For a kernel whose own loops are short, where unrolling them would take seconds to save microseconds."""

"""The CDF 9/7 wavelet transform in integers, carried on until one low-pass coefficient is left.

Coefficients lie from coarse to fine: that one first, then the bands from the highest level down to level 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
import numpy.typing as npt
from numba import types
from numba.core.typing.templates import infer_global
from numba.extending import intrinsic

from ecgarc._jit import kernel

Integers: TypeAlias = npt.NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No kernel of this codec allocates, and counting references would cost more than the work of the small ones.
loop = kernel(_nrt=False, no_cfunc_wrapper=True)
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
    template = compiled.get_call_template
    # Without this, each constant argument would get a copy of its own.
    compiled.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    infer_global(function, types.Dispatcher(compiled))
    _PARTS.append(compiled)
    return function


def inline(function: _Function) -> _Function:
    return part(function, forceinline=True)


def _marker(*attributes: str) -> Callable[[], None]:
    """Make a statement that gives LLVM attributes to the kernel it stands in, and does nothing when run."""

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

FRACTION_BITS = 6
"""Signals and coefficients count in 64ths of a sample's step."""
COEFFICIENT_LIMIT = 1 << 44
"""Coefficients within this limit can't overflow 64 bits in `inverse_in_place`."""
LIFT_BITS = 12
ALPHA, BETA, GAMMA, DELTA = -6497, -217, 3616, 1817


@inline
def depth(n: int) -> int:
    """The number of levels that halve `n` samples to one."""
    levels = 0
    while 1 << levels < n:
        levels += 1
    return levels


@inline
def band_range(n: int, level: int) -> tuple[int, int]:
    """Where a band starts and stops. The low-pass coefficient counts as level `depth(n) + 1`."""
    stop = ((n - 1) >> (level - 1)) + 1
    return (stop + 1) >> 1 if stop > 1 else 0, stop


def forward(signal: Integers) -> Integers:
    coefficients = signal.copy()
    forward_in_place(coefficients, np.empty_like(signal))
    return coefficients


def inverse(coefficients: Integers) -> Integers:
    """Transform back, in place."""
    inverse_in_place(coefficients, np.empty_like(coefficients))
    return coefficients


@part
def fill(values: Integers, value: int) -> None:
    compile_apart()
    for i in range(values.size):
        values[i] = value


@inline
def _lifted(weight: int, pair: int) -> int:
    return (weight * pair + (1 << (LIFT_BITS - 1))) >> LIFT_BITS


@inline
def _predict(low: Integers, high: Integers, weight: int, sign: int) -> None:
    following = low[1:]
    for i in range(following.size):
        high[i] += sign * _lifted(weight, low[i] + following[i])
    if high.size == low.size:
        high[-1] += sign * _lifted(weight, 2 * low[-1])


@inline
def _update(low: Integers, high: Integers, weight: int, sign: int) -> None:
    low[0] += sign * _lifted(weight, 2 * high[0])
    inner, following = low[1:], high[1:]
    for i in range(following.size):
        inner[i] += sign * _lifted(weight, high[i] + following[i])
    if high.size < low.size:
        low[-1] += sign * _lifted(weight, 2 * high[-1])


@loop
def forward_in_place(values: Integers, scratch: Integers) -> None:
    for level in range(1, depth(values.size) + 1):
        start, stop = band_range(values.size, level)
        low, high = scratch[:start], scratch[start:stop]
        for i in range(high.size):
            low[i], high[i] = values[2 * i], values[2 * i + 1]
        if stop & 1:
            low[-1] = values[stop - 1]
        for predict, update in ((ALPHA, BETA), (GAMMA, DELTA)):
            _predict(low, high, predict, 1)
            _update(low, high, update, 1)
        for i in range(stop):
            values[i] = scratch[i]


@loop
def inverse_in_place(values: Integers, scratch: Integers) -> None:
    for level in range(depth(values.size), 0, -1):
        start, stop = band_range(values.size, level)
        for i in range(stop):
            scratch[i] = values[i]
        low, high = scratch[:start], scratch[start:stop]
        for predict, update in ((GAMMA, DELTA), (ALPHA, BETA)):
            _update(low, high, update, -1)
            _predict(low, high, predict, -1)
        for i in range(high.size):
            values[2 * i], values[2 * i + 1] = low[i], high[i]
        if stop & 1:
            values[stop - 1] = low[-1]

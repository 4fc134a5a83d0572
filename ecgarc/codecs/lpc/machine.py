"""Kernel decorators, and the scalar operations that Numba lacks or compiles slowly, as portable LLVM IR."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ecgarc._jit import kernel, lean, without_literals
from ecgarc.model import Samples

Bytes: TypeAlias = npt.NDArray[np.uint8]
Longs: TypeAlias = npt.NDArray[np.int64]
Singles: TypeAlias = npt.NDArray[np.float32]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_INT, _LONG = ir.IntType(32), ir.IntType(64)


entry = lean
"""For a kernel that Python calls."""


def brief(function: _Function) -> _Function:
    """Like `entry`, for a kernel that is done sooner than another thread could take the GIL."""
    return kernel(_nrt=False, no_cfunc_wrapper=True, nogil=False)(function)


def inner(function: _Function) -> _Function:
    """Like `entry`, for a kernel that only kernels call. Python must not: it has no wrapper to call."""
    return without_literals(kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)(function))


def primitive(define: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, with a type that mypy knows."""
    return intrinsic(define)


def address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any, count: int) -> Any:
    """Point at `count` items of the array `args[0]`, from the flat index `args[1]`."""
    if signature.args[0].layout != "C":
        raise TypeError("The lpc codec takes only C-ordered arrays.")
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, _LONG(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), pointee.as_pointer())


@primitive
def get(_: Any, array: Any, index: Any) -> Any:
    """The item at a flat index, without Numba's test for a negative one."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args, context.get_data_type(array.dtype), 1))

    return array.dtype(array, index), build


@primitive
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the item at a flat index. An integer wraps to the array's type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = context.cast(builder, args[2], value, array.dtype)
        builder.store(item, address(context, builder, signature, args, item.type, 1))

    return types.void(array, index, value), build


@primitive
def get_word(_: Any, array: Any, index: Any) -> Any:
    """Eight bytes as one integer. Every processor that Numba supports is little-endian."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args, _LONG, 8), align=1)

    return types.int64(array, index), build


@primitive
def put_word(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, signature, args, _LONG, 8), align=1)

    return types.void(array, index, types.int64), build


@primitive
def bit_length(_: Any, value: Any) -> Any:
    """As `int.bit_length`, for a value that isn't negative."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(_LONG(64), builder.ctlz(args[0], cgutils.false_bit))

    return types.int64(types.int64), build


@primitive
def wrap(_: Any, value: Any) -> Any:
    """The low 32 bits as a signed number."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(builder.trunc(args[0], _INT), _LONG)

    return types.int64(types.int64), build


@primitive
def wrap_shift(_: Any, value: Any, count: Any) -> Any:
    """`wrap(value) >> count`, in one instruction."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(builder.ashr(*(builder.trunc(arg, _INT) for arg in args)), _LONG)

    return types.int64(types.int64, types.int64), build


@primitive
def pick(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` without a branch, for a condition that no processor could predict."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choice = builder.select(builder.icmp_signed("!=", args[0], _LONG(0)), args[1], args[2])
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.int64(types.int64, types.int64, types.int64), build


def _chooser(relation: str) -> Callable[..., Any]:
    # Numba compiles its own min and max as functions, once for each combination of argument types.
    def choose(context: Any, left: Any, right: Any) -> Any:
        is_float = isinstance(left, types.Float) or isinstance(right, types.Float)
        kind = types.float64 if is_float else types.int64

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered if is_float else builder.icmp_signed
            return builder.select(compare(relation, *args), *args)

        return kind(kind, kind), build

    return primitive(choose)


@primitive
def clamp(_: Any, value: Any, low: Any, high: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        raised = builder.select(builder.icmp_signed("<", args[0], args[1]), args[1], args[0])
        return builder.select(builder.icmp_signed(">", raised, args[2]), args[2], raised)

    return types.int64(types.int64, types.int64, types.int64), build


lesser = _chooser("<")
greater = _chooser(">")


@inner
def extremes(samples: Samples) -> tuple[int, int]:
    low = high = wrap(get(samples, 0))
    for at in range(samples.size):
        low, high = lesser(low, get(samples, at)), greater(high, get(samples, at))
    return low, high

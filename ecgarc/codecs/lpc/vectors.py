"""Vectors of 16 numbers for kernels, as portable LLVM IR.

They take the operators + - * / & | ^ << >>, with a vector on the left and a vector or a number on the right. The
result has the left side's type, and integers wrap. The width is fixed and floats are neither fused nor reordered,
so every processor computes the same bits.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from ecgarc.codecs.lpc.machine import address, primitive

WIDTH = 16
_INT = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), WIDTH))


_INTS = Vector(types.int32)


def _shuffle(builder: Any, low: Any, high: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(low, high, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _convert(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """Convert a vector's lanes, or repeat a number in every lane."""
    target = context.get_value_type(wanted)
    if given == wanted:
        return value
    if not isinstance(given, Vector):
        single = builder.insert_element(
            target(None), context.cast(builder, value, given, wanted.dtype), _INT(0)
        )
        return _shuffle(builder, single, single, [0] * WIDTH)
    if isinstance(wanted.dtype, types.Float):
        return builder.sitofp(value, target)
    return (builder.sext if wanted.dtype.bitwidth > given.dtype.bitwidth else builder.trunc)(value, target)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that gives `emit` the builder, and the arguments as vectors of the result's type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, *pair, signature.return_type) for pair in pairs))

    return build


def _is_float(value: Any) -> bool:
    return not isinstance(value.type.element, ir.IntType)


def _define(name: str, for_integers: str, for_floats: str = "") -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, for_floats if _is_float(left) else for_integers)(left, right)

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, args: Any, named: Any) -> Any:
            return args[0](*args) if isinstance(args[0], Vector) else None

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        templates.infer_global(function)(type(name, (Template,), {}))
        lower_builtin(function, Vector, types.Any)(_lanewise(emit))


_define("add", "add", "fadd")
_define("sub", "sub", "fsub")
_define("mul", "mul", "fmul")
_define("truediv", "", "fdiv")
_define("and", "and_")
_define("or", "or_")
_define("xor", "xor")
_define("lshift", "shl")
_define("rshift", "ashr")


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@primitive
def filled(_: Any, kind: Any, value: Any) -> Any:
    """A vector of a NumPy scalar type, from a number or from another vector."""
    result = Vector(kind.instance_type)
    return result(kind, value), lambda context, builder, _, args: _convert(
        context, builder, args[1], value, result
    )


@primitive
def lane_numbers(_: Any) -> Any:
    return _INTS(), lambda *_: ir.VectorType(_INT, WIDTH)(list(range(WIDTH)))


@primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """The WIDTH items of a C-ordered array from a flat index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(address(context, builder, signature, args, vector, WIDTH), align=1)

    return Vector(array.dtype)(array, index), build


@primitive
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _convert(context, builder, args[2], value, Vector(array.dtype))
        builder.store(vector, address(context, builder, signature, args, vector.type, WIDTH), align=1)

    return types.void(array, index, value), build


@primitive
def gather(_: Any, array: Any, indices: Any) -> Any:
    """The items of an array at a vector of flat indices."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = context.get_value_type(signature.return_type)(None)
        for lane in range(WIDTH):
            index = builder.extract_element(args[1], _INT(lane))
            item = address(
                context, builder, types.void(array, types.uint32), (args[0], index), result.type.element, 1
            )
            result = builder.insert_element(result, builder.load(item), _INT(lane))
        return result

    return Vector(array.dtype)(array, indices), build


@primitive
def bits_at(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """For each offset below 512, the 32 bits that lie that many bits after the byte `array[index]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[2].type
        start = address(context, builder, signature, args, _INT, 4 * WIDTH + 4)
        which = builder.and_(builder.lshr(args[2], kind([5] * WIDTH)), kind([WIDTH - 1] * WIDTH))
        halves = []
        for skip in (1, 0):
            words = builder.load(
                builder.bitcast(builder.gep(start, [_INT(skip)]), kind.as_pointer()), align=1
            )
            half = kind(None)
            for lane in range(WIDTH):
                word = builder.extract_element(words, builder.extract_element(which, _INT(lane)))
                half = builder.insert_element(half, word, _INT(lane))
            halves.append(half)
        return _call(builder, f"llvm.fshr.v{WIDTH}i32", kind, *halves, args[2])

    return _INTS(array, index, _INTS), build


@primitive
def transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """Copy a square of WIDTH rows of int32, each `stride` after the last, turning its rows into columns."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(kind: Any, number: int, array: Any, first: Any, step: Any) -> Any:
            index = builder.add(first, builder.mul(step, step.type(number)))
            vector = ir.VectorType(_INT, WIDTH)
            return address(context, builder, types.void(kind, types.int64), (array, index), vector, WIDTH)

        half = WIDTH // 2
        zips = [[at + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)] for at in (0, half)]
        rows = [builder.load(row(source, number, *args[:3]), align=1) for number in range(WIDTH)]
        for _ in range(half.bit_length()):
            rows = [
                _shuffle(builder, rows[at], rows[at + half], lanes) for at in range(half) for lanes in zips
            ]
        for number, vector in enumerate(rows):
            builder.store(vector, row(target, number, *args[3:]), align=1)

    return types.void(source, types.int64, types.int64, target, types.int64, types.int64), build


@primitive
def lane(_: Any, vector: Any, number: Any) -> Any:
    return vector.dtype(vector, types.int32), lambda context, builder, _, args: builder.extract_element(*args)


@primitive
def slide(_: Any, low: Any, high: Any) -> Any:
    """Drop the first lane of `low`, and append the first lane of `high`."""
    return low(low, high), _lanewise(
        lambda builder, low, high: _shuffle(builder, low, high, range(1, WIDTH + 1))
    )


@primitive
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        add = builder.fadd if _is_float(value) else builder.add
        while half := value.type.count // 2:
            value = add(*(_shuffle(builder, value, value, range(at, at + half)) for at in (0, half)))
        return builder.extract_element(value, _INT(0))

    return vector.dtype(vector), build


@primitive
def running_total(_: Any, vector: Any) -> Any:
    """In each lane, the sum of the integers up to it and its own."""

    def emit(builder: Any, value: Any) -> Any:
        for power in range(WIDTH.bit_length() - 1):
            start = WIDTH - (1 << power)
            value = builder.add(
                value, _shuffle(builder, value.type(None), value, range(start, start + WIDTH))
            )
        return value

    return vector(vector), _lanewise(emit)


@primitive
def bit_lengths(_: Any, vector: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        zeros = _call(builder, f"llvm.ctlz.v{WIDTH}i32", value.type, value, cgutils.false_bit)
        return builder.sub(value.type([32] * WIDTH), zeros)

    return _INTS(_INTS), _lanewise(emit)


@primitive
def low_bits(_: Any, vector: Any, counts: Any) -> Any:
    def emit(builder: Any, value: Any, count: Any) -> Any:
        return builder.and_(value, builder.not_(builder.shl(value.type([-1] * WIDTH), count)))

    return _INTS(_INTS, counts), _lanewise(emit)


def _chooser(relation: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if _is_float(left) else builder.icmp_signed
        return builder.select(compare(relation, left, right), left, right)

    return primitive(lambda _, left, right: (left(left, right), _lanewise(emit)))


minima = _chooser("<")
maxima = _chooser(">")

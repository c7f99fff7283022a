"""Vectors as a numba type, each operation an instruction of LLVM."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model

from .interpreted import LANES

_intrinsic: Any = extending.intrinsic  # its hints count the typing context as an argument
_INDEX, _INT = ir.IntType(64), ir.IntType(32)
_FAST = ("contract", "nsz")
# Derived: half precision has 13 fewer bits of mantissa than single, and an exponent biased by 112 less.
_HALF_SHIFT, _HALF_SCALE = 13, 2.0**112


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _RowType(types.Type):
    def __init__(self, dtype: Any, bounded: bool) -> None:
        self.dtype, self.bounded = dtype, bounded
        self.vector = _VectorType(dtype if isinstance(dtype, types.Float) else types.float32)
        super().__init__(f"Row({dtype}, {bounded})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


@register_model(_RowType)
class _RowModel(models.StructModel):
    def __init__(self, manager: Any, kind: _RowType) -> None:
        super().__init__(manager, kind, [("start", types.CPointer(kind.dtype)), ("length", types.int64)])


def _each(element: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(element, LANES), values)


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_each(value.type, ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, _each(_INT, None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if isinstance(kind, _VectorType):
        return (
            value if kind.dtype == dtype else builder.fpext(value, context.get_value_type(_VectorType(dtype)))
        )
    return _filled(builder, context.cast(builder, value, kind, dtype))


def _call(builder: Any, name: str, vector: Any, result: Any, *arguments: Any) -> Any:
    """One of LLVM's intrinsics, in its version for this type of vector."""
    name = "llvm." + name.format(f"v{LANES}{vector.element.intrinsic_name}")
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _row_maker(bounded: bool) -> Any:
    def make(_: Any, array: Any, *index: Any) -> Any:
        kind = _RowType(array.dtype, bounded)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = context.make_array(array)(context, builder, values[0])
            shape, strides = (cgutils.unpack_tuple(builder, each) for each in (parts.shape, parts.strides))
            offset, length = _INDEX(0), shape[-1]
            for axis, value in enumerate(cgutils.unpack_tuple(builder, values[1])):
                value = context.cast(builder, value, index[axis], types.int64)
                if axis == array.ndim - 1:
                    length = builder.sub(length, value)
                else:
                    value = builder.select(
                        builder.icmp_signed("==", shape[axis], _INDEX(1)), _INDEX(0), value
                    )
                offset = builder.add(offset, builder.mul(value, strides[axis]))
            start = builder.gep(builder.bitcast(parts.data, cgutils.voidptr_t), [offset])
            return cgutils.make_anonymous_struct(builder, [builder.bitcast(start, parts.data.type), length])

        return kind(array, types.StarArgTuple.from_types(index)), generate

    return _intrinsic(make)


#: `row(array, i, j)` is `array[i, j]`, and `row(array, i, j, x)` is `array[i, j, x:]`. The last axis must be
#: contiguous. Other axes of length one broadcast. No index counts from the end.
#: An int16 row is read as floats, and takes whole ones. A uint16 row is read as positive float16.
row = _row_maker(bounded=True)
#: The same, but faster, for an array with room for every vector that is read or written.
roomy_row = _row_maker(bounded=False)


def _access(builder: Any, kind: _RowType, line: Any, x: Any, new: Any = None) -> Any:
    """Read the vector at `x`, or write `new` there."""
    start, length = (builder.extract_value(line, n) for n in range(2))
    vector, alignment = ir.VectorType(start.type.pointee, LANES), kind.dtype.bitwidth // 8
    address = builder.bitcast(builder.gep(start, [x]), vector.as_pointer())

    def whole() -> Any:
        return (
            builder.load(address, align=alignment) if new is None else builder.store(new, address, alignment)
        )

    if not kind.bounded:
        return whole()
    left = builder.sub(length, x)
    with builder.if_else(builder.icmp_signed(">=", left, _INDEX(LANES)), likely=True) as (inside, at_end):
        with inside:
            cases = [(whole(), builder.block)]
        with at_end:
            lanes = _each(_INT, list(range(LANES)))
            mask = builder.icmp_signed("<", lanes, _filled(builder, builder.trunc(left, _INT)))
            place = address, _INT(alignment), mask
            if new is None:
                part = _call(builder, "masked.load.{}.p0", vector, vector, *place, vector(None))
            else:
                part = _call(builder, "masked.store.{}.p0", vector, ir.VoidType(), new, *place)
            cases.append((part, builder.block))
    if new is not None:
        return None
    value = builder.phi(vector)
    for case in cases:
        value.add_incoming(*case)
    return value


def _types(*operators: Any) -> Callable[[Any], Any]:
    """Register what types the result. For the CPU, it is asked before NumPy's rules, which fail slowly."""

    def register(result_of: Callable[..., Any]) -> Any:
        def signature(_: Any, arguments: tuple, __: dict) -> Any:
            result = result_of(*arguments)
            return None if result is None else result(*arguments)

        for function in operators:
            try:
                from numba.core.typing.templates import AbstractTemplate, infer_global
            except ImportError:
                extending.type_callable(function)(lambda _: result_of)
            else:
                members = {"metadata": {"target": "cpu"}, "generic": signature}
                infer_global(function)(type("Template", (AbstractTemplate,), members))
        return result_of

    return register


@_types(operator.getitem)
def _type_read(line: Any, x: Any) -> Any:
    return line.vector if isinstance(line, _RowType) else None


@lower_builtin(operator.getitem, _RowType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, floats = signature.args[0], context.get_value_type(signature.return_type)
    value = _access(builder, kind, *values)
    if kind.dtype == types.uint16:
        bits = builder.shl(
            builder.zext(value, ir.VectorType(_INT, LANES)), _each(_INT, [_HALF_SHIFT] * LANES)
        )
        return builder.fmul(builder.bitcast(bits, floats), floats([_HALF_SCALE] * LANES))
    return builder.sitofp(value, floats) if kind.dtype == types.int16 else value


@_types(operator.setitem)
def _type_write(line: Any, x: Any, new: Any) -> Any:
    fits = isinstance(line, _RowType) and _common(line.vector, new) == line.vector
    return types.none if fits else None


@lower_builtin(operator.setitem, _RowType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    new = _as_vector(context, builder, values[2], signature.args[2], kind.vector.dtype)
    if kind.dtype == types.int16:
        new = builder.fptosi(new, ir.VectorType(ir.IntType(16), LANES))
    _access(builder, kind, values[0], values[1], new)
    return context.get_dummy_value()


def _common(*kinds: Any) -> _VectorType | None:
    """The widest of the vectors among these, if the rest are numbers."""
    others = [kind for kind in kinds if not isinstance(kind, types.Integer | types.Float)]
    if not all(isinstance(kind, _VectorType) for kind in others):
        return None
    return max(others, key=lambda kind: kind.dtype.bitwidth, default=None)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype, pairs = signature.return_type.dtype, zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, dtype) for pair in pairs))

    return generate


def _define(instruction: str, *operators: Any) -> None:
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST))
    _types(*operators)(lambda a, b: _common(a, b))
    for function in operators:
        for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(function, *pair)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _typed(emit: Callable[..., Any], *kinds: Any) -> Any:
    kind = _common(*kinds)
    return None if kind is None else (kind(*kinds), _lanewise(emit))


def _choose(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


@_intrinsic
def if_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `a > b`, and `no` in the others."""
    return _typed(_choose, a, b, yes, no)


@_intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """NaN in `a` stays, so that a solver notices when it diverges."""
    return _typed(lambda builder, a, b: _choose(builder, b, a, b, a), a, b)


@_intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _typed(lambda builder, a, b: _choose(builder, a, b, b, a), a, b)


@_intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _typed(lambda builder, a: _call(builder, "sqrt.{}", a.type, a.type, a), a)


@_intrinsic
def rint(_: Any, a: Any) -> Any:
    return _typed(lambda builder, a: _call(builder, "rint.{}", a.type, a.type, a), a)


@_intrinsic
def put(_: Any, line: Any, x: Any, value: Any) -> Any:
    """Set the one number at `x` in a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], builder.gep(builder.extract_value(values[0], 0), [values[1]]))
        return context.get_dummy_value()

    return types.none(line, types.int64, line.dtype), generate


@_intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """A vector of the array's precision, with `value` in all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], value, array.dtype)

    return _VectorType(array.dtype)(array, value), generate


@_intrinsic
def item(_: Any, line: Any, x: Any) -> Any:
    """The one number at `x` in a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.gep(builder.extract_value(values[0], 0), [values[1]]))

    return line.dtype(line, types.int64), generate


def shuffle(*lanes: int) -> Any:
    """A function of two vectors that picks these lanes, counting on through the second."""

    def pick(_: Any, a: Any, b: Any) -> Any:
        return _typed(lambda builder, a, b: builder.shuffle_vector(a, b, _each(_INT, list(lanes))), a, b)

    return _intrinsic(pick)


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (sums,), half = values, LANES // 2
        while half:
            partners = _each(_INT, [lane ^ half for lane in range(LANES)])
            sums, half = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners)), half // 2
        return builder.extract_element(sums, _INT(0))

    return vector.dtype(vector), generate

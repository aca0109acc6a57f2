"""Explicit SIMD values for Numba, so that kernels read as formulas and always vectorise.

A ``Pack`` is a few vectors of ``LANES`` floats. One vector holds a value at 16 cells; four or six
hold a value on each face of those cells. Arithmetic broadcasts scalars and single vectors as NumPy
would. LLVM maps the vectors to the registers that the CPU has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 16

# For annotations: these exist only inside compiled code.
Pack: TypeAlias = Any
Field: TypeAlias = Any  # a pointer to vectors, and the number of vectors per block

# Numba's annotations describe the function that types an intrinsic, not the call to it.
intrinsic: Any = extending.intrinsic

_Typed: TypeAlias = tuple[Any, Callable[..., Any]]
_INT32 = ir.IntType(32)


class _PackType(types.Type):
    def __init__(self, dtype: types.Float, count: int = 1) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Pack({dtype}, {count})")


def _vector(dtype: types.Float, lanes: int = LANES) -> ir.VectorType:
    return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), lanes)


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: _PackType) -> None:
        super().__init__(manager, pack, ir.ArrayType(_vector(pack.dtype), pack.count))


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))


def _vectors(context: Any, builder: Any, value: Any, kind: Any, pack: _PackType) -> list[Any]:
    """The vectors of a scalar or a pack, broadcast to the type `pack`."""
    if isinstance(kind, _PackType):
        return cgutils.unpack_tuple(builder, value, kind.count) * (pack.count // kind.count)
    scalar = context.cast(builder, value, kind, pack.dtype)
    vector = builder.insert_element(_vector(pack.dtype)(None), scalar, _INT32(0))
    return [_shuffle(builder, vector, vector, [0] * LANES)] * pack.count


def _elementwise(emit: Callable[..., Any]) -> Any:
    """A binary operation on packs, from the function that emits it for two vectors."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> _Typed | None:
        packs = [kind for kind in (left, right) if isinstance(kind, _PackType)]
        if len({kind.dtype for kind in packs}) != 1:
            return None
        result = max(packs, key=lambda kind: kind.count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a = _vectors(context, builder, args[0], signature.args[0], result)
            b = _vectors(context, builder, args[1], signature.args[1], result)
            return cgutils.pack_array(builder, list(map(emit, [builder] * len(a), a, b)))

        return result(left, right), generate

    return apply


def _define_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    # Fused multiply-add is the only liberty taken: NaN still propagates and sums keep their order.
    apply = _elementwise(lambda build, a, b: getattr(build, instruction)(a, b, flags=["contract"]))

    def select(left: Any, right: Any) -> Any:
        if isinstance(left, _PackType) or isinstance(right, _PackType):
            return lambda left, right: apply(left, right)
        return None

    for symbol in operators:
        overload(symbol, strict=False, jit_options={"forceinline": True})(select)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)

# where(mask, value) is `value` in the lanes where mask > 0, and zero elsewhere.
where = _elementwise(
    lambda builder, mask, value: builder.select(
        builder.fcmp_ordered(">", mask, mask.type(None)), value, value.type(None)
    )
)


def _precision(dtype: types.Float) -> tuple[Any, Any]:
    @intrinsic
    def field(_: Any, address: Any, count: Any) -> _Typed:
        """The first component of the array at `address`, whose blocks have `count` components."""
        result = types.Tuple([types.CPointer(dtype), types.int64])

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            pointer = builder.inttoptr(args[0], context.get_value_type(result[0]))
            return context.make_tuple(builder, result, [pointer, args[1]])

        return result(types.int64, types.int64), generate

    @intrinsic
    def convert(_: Any, value: Any) -> _Typed:
        """A scalar or a pack, as a pack of this precision."""
        source = value if isinstance(value, _PackType) else _PackType(dtype)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            cast = builder.fpext if dtype.bitwidth == 64 else builder.fptrunc
            vectors = _vectors(context, builder, args[0], signature.args[0], source)
            return cgutils.pack_array(builder, [cast(each, _vector(dtype)) for each in vectors])

        return _PackType(dtype, source.count)(value), generate

    return field, convert


field32, to32 = _precision(types.float32)
field64, to64 = _precision(types.float64)


@intrinsic
def component(_: Any, field: Any, index: Any) -> _Typed:
    """The field `index` components further on in the same array."""

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(LANES))
        pointer = builder.gep(builder.extract_value(args[0], 0), [offset])
        return builder.insert_value(args[0], pointer, 0)

    return field(field, types.int64), generate


def _address(builder: Any, field: Any, block: Any, vector: ir.VectorType, lane: Any = None) -> Any:
    pointer, count = cgutils.unpack_tuple(builder, field, 2)
    pointer = builder.gep(pointer, [builder.mul(builder.mul(block, count), block.type(LANES))])
    if lane is not None:
        pointer = builder.gep(pointer, [lane])
    return builder.bitcast(pointer, vector.as_pointer())


@intrinsic
def load(_: Any, field: Any, block: Any) -> _Typed:
    """The 16 values of a field in one block."""
    dtype = field[0].dtype

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.load(_address(builder, args[0], args[1], _vector(dtype)), align=4)
        return cgutils.pack_array(builder, [vector])

    return _PackType(dtype)(field, types.int64), generate


@intrinsic
def store(_: Any, field: Any, block: Any, value: Any) -> _Typed:
    """Overwrite one block of a field."""

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = builder.extract_value(args[2], 0)
        builder.store(vector, _address(builder, args[0], args[1], vector.type), align=4)

    return types.void(field, types.int64, _PackType(field[0].dtype)), generate


def _halves(builder: Any, args: Any, dtype: types.Float) -> list[Any]:
    """Where cells 16 n to 16 n + 15 lie in the even and the odd half of a row."""
    field, even, odd, n = args[:4]
    block = builder.lshr(n, n.type(1))
    lane = builder.mul(builder.and_(n, n.type(1)), n.type(LANES // 2))
    half = _vector(dtype, LANES // 2)
    return [_address(builder, field, builder.add(at, block), half, lane) for at in (even, odd)]


@intrinsic
def load_in_order(_: Any, field: Any, even: Any, odd: Any, n: Any) -> _Typed:
    """Cells 16 n to 16 n + 15 of the row whose halves start at blocks `even` and `odd`."""
    dtype = field[0].dtype

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second = (builder.load(at, align=4) for at in _halves(builder, args, dtype))
        lanes = (lane // 2 + lane % 2 * LANES // 2 for lane in range(LANES))
        return cgutils.pack_array(builder, [_shuffle(builder, first, second, lanes)])

    return _PackType(dtype)(field, types.int64, types.int64, types.int64), generate


@intrinsic
def add_in_order(_: Any, field: Any, even: Any, odd: Any, n: Any, value: Any) -> _Typed:
    """Add to the cells that `load_in_order` reads."""
    dtype = field[0].dtype

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = builder.extract_value(args[4], 0)
        for parity, at in enumerate(_halves(builder, args, dtype)):
            half = _shuffle(builder, vector, vector, range(parity, LANES, 2))
            builder.store(builder.fadd(builder.load(at, align=4), half), at, align=4)

    return types.void(field, types.int64, types.int64, types.int64, _PackType(dtype)), generate


def _window(start: int) -> Any:
    lanes = range(start, start + LANES)
    return _elementwise(lambda builder, first, second: _shuffle(builder, first, second, lanes))


# Given two consecutive vectors: the lanes one before the second, and one after the first.
lanes_before, lanes_after = _window(LANES - 1), _window(1)


@intrinsic
def stack(_: Any, vectors: Any, like: Any) -> _Typed:
    """One pack from the first len(like) of a tuple of single vectors. The rest cost nothing."""

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = [builder.extract_value(args[0], [index, 0]) for index in range(len(like))]
        return cgutils.pack_array(builder, chosen)

    return _PackType(vectors[0].dtype, len(like))(vectors, like), generate


@intrinsic
def low_faces(_: Any, pack: Any) -> _Typed:
    """Every other vector of a pack, from the first: one face per axis."""

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, args[0], pack.count)[::2])

    return _PackType(pack.dtype, pack.count // 2)(pack), generate


@intrinsic
def unstack(_: Any, pack: Any) -> _Typed:
    """A pack's vectors, as a tuple."""
    result = types.UniTuple(_PackType(pack.dtype), pack.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, args[0], pack.count)
        singles = [cgutils.pack_array(builder, [vector]) for vector in vectors]
        return context.make_tuple(builder, result, singles)

    return result(pack), generate


@intrinsic
def total(_: Any, pack: Any) -> _Typed:
    """The sum over the faces of each cell."""

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        result, *rest = cgutils.unpack_tuple(builder, args[0], pack.count)
        for vector in rest:
            result = builder.fadd(vector, result, flags=["contract"])
        return cgutils.pack_array(builder, [result])

    return _PackType(pack.dtype)(pack), generate


@intrinsic
def sum_lanes(_: Any, pack: Any) -> _Typed:
    """The sum over the cells of a single vector, in a fixed order."""

    def generate(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.extract_value(args[0], 0)
        while (half := vector.type.count // 2) > 0:
            low = _shuffle(builder, vector, vector, range(half))
            vector = builder.fadd(low, _shuffle(builder, vector, vector, range(half, 2 * half)))
        return builder.extract_element(vector, _INT32(0))

    return pack.dtype(pack), generate

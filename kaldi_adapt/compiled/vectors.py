"""Vectors of 16 numbers, for kernels. They keep sums in registers, which numba's own loops do not.

LLVM maps them onto whatever the processor has: one register with AVX-512, two with AVX2, four on Arm. A kernel may add,
subtract and multiply them, and call the functions below. Those mean nothing outside a kernel.
The numbers are in single precision, unless they come from an array of doubles or from `full_double`.
"""

from __future__ import annotations

import ctypes
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .jit import Intrinsic

LANES = 16
_LINE_BYTES = 64


def aligned_empty(*shape: int, dtype: type = np.float32) -> Array:
    """An array that starts on a line of the cache. A vector across two lines takes twice as long to load."""
    size = math.prod(shape)
    room: Array = np.empty(size + LANES, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % _LINE_BYTES // room.itemsize
    return room[start : start + size].reshape(shape)


def aligned_zeros(*shape: int, dtype: type = np.float32) -> Array:
    zeros = aligned_empty(*shape, dtype=dtype)
    zeros.view(np.uint8).fill(0)  # Bytes are filled several times as fast.
    return zeros


def in_whole_vectors(array: Array, dtype: type) -> Array:
    """A copy, whose rows are filled up with zeros."""
    *shape, columns = array.shape
    padded = aligned_zeros(*shape, LANES * -(-columns // LANES), dtype=dtype)
    padded[..., :columns] = array
    return padded


@functools.cache
def _vector_types() -> dict[int, Any]:
    """Numba's types of vectors, by the bits of a number, with their operators."""
    from llvmlite import ir
    from numba.core import types
    from numba.core.typing import templates
    from numba.extending import lower_builtin, models, register_model

    class Vector(types.Type):
        pass

    kinds = {bits: Vector(f"vector{bits}") for bits in (32, 64)}
    layouts = {kinds[32]: _floats(), kinds[64]: ir.VectorType(ir.DoubleType(), LANES)}
    register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, layouts[kind]))

    class Arithmetic(templates.ConcreteTemplate):
        cases = tuple(templates.signature(kind, kind, kind) for kind in kinds.values())

    def define(function: Callable[..., Any], instruction: str) -> None:
        templates.infer_global(function)(type("Operator", (Arithmetic,), {}))
        lower_builtin(function, Vector, Vector)(lambda _, builder, __, pair: getattr(builder, instruction)(*pair))

    for name in ("add", "sub", "mul"):
        define(getattr(operator, name), f"f{name}")
        define(getattr(operator, f"i{name}"), f"f{name}")
    return kinds


def vector_type(*arguments: Any) -> Any:
    """In double precision if an operation's first argument is an array of doubles."""
    is_double = bool(arguments) and str(getattr(arguments[0], "dtype", None)) == "float64"
    return _vector_types()[64 if is_double else 32]


def _floats(number: Any = None) -> Any:
    from llvmlite import ir

    return ir.VectorType(number or ir.FloatType(), LANES)


def _integers() -> Any:
    from llvmlite import ir

    return ir.VectorType(ir.IntType(32), LANES)


def constant(value: float) -> Any:
    return (_integers() if isinstance(value, int) else _floats())([value] * LANES)


def _element(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    """The address of a place in a C-ordered array, as if that were flat."""
    return builder.gep(
        builder.extract_value(array, context.data_model_manager[kind].get_field_position("data")), [place]
    )


def address_in(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    """Likewise, of a number for a vector."""
    from numba.core import types

    if kind.dtype not in (types.float32, types.float64) or kind.layout != "C":
        raise TypeError(f"Vectors lie in contiguous arrays of floats, not in {kind}.")
    return _element(context, builder, kind, array, place)


def _named(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, ...]:
    """The arguments of those two, for an operation whose own begin with an array and a place."""
    from numba.core import types

    place = context.cast(builder, values[1], signature.args[1], types.intp)
    return context, builder, signature.args[0], values[0], place


def load_at(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _floats(address.type.pointee).as_pointer()), align=4)


def store_at(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, _floats(address.type.pointee).as_pointer()), align=4)


def repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_floats(number.type)(None), number, _integers().element(0))
    return builder.shuffle_vector(first, first, constant(0))


def _larger(builder: Any, one: Any, other: Any) -> Any:
    """Where either is a NaN, it is `other`."""
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _power_of_two() -> list[float]:
    """A polynomial that is exact at 0, and within 5 parts in a million of 2 ** x up to a half from there."""
    x = np.cos(np.pi * (np.arange(5) + 0.5) / 5) / 2
    return [1.0, *np.linalg.solve(np.vander(x, increasing=True), 2**x)[1:].tolist()]


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """The constant term comes first."""
    total = constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = builder.fadd(builder.fmul(total, x), constant(coefficient))
    return total


@Intrinsic.returning(vector_type)
def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """load(array, place): the numbers from `array.flat[place]` on. Nothing checks that they exist."""
    return load_at(builder, address_in(*_named(context, builder, signature, values)))


@Intrinsic.returning(vector_type)
def broadcast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """broadcast(array, place): `array.flat[place]` in every lane."""
    return repeated(builder, builder.load(address_in(*_named(context, builder, signature, values))))


@Intrinsic.returning(vector_type)
def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """store(array, place, vector): the opposite of `load`. It returns the vector."""
    store_at(builder, address_in(*_named(context, builder, signature, values)), values[2])
    return values[2]


@Intrinsic.returning(vector_type)
def transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """transpose(array, place): in the LANES vectors from there on, swap lane i of vector j with lane j of i."""
    first = address_in(*_named(context, builder, signature, values))
    addresses = [builder.gep(first, [_integers().element(row * LANES)]) for row in range(LANES)]
    rows = [load_at(builder, address) for address in addresses]
    half = LANES // 2
    masks = [_integers()([start + lane // 2 + lane % 2 * LANES for lane in range(LANES)]) for start in (0, half)]
    for _ in range(half.bit_length()):
        rows = [builder.shuffle_vector(rows[row], rows[row + half], mask) for row in range(half) for mask in masks]
    for address, row in zip(addresses, rows):
        store_at(builder, address, row)
    return rows[0]


@Intrinsic.returning(lambda *_: vector_type())
def prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """prefetch(array, place): start to bring that line into the cache. It need not exist. The result means nothing."""
    from llvmlite import ir
    from numba.core import cgutils

    integer = ir.IntType(32)
    address = builder.bitcast(_element(*_named(context, builder, signature, values)), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, integer, integer, integer])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, integer(0), integer(3), integer(1)])  # To read, to keep, as data.
    return constant(0.0)


@Intrinsic.returning(vector_type)
def full(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """full(number): it in every lane."""
    from numba.core import types

    return repeated(builder, context.cast(builder, values[0], signature.args[0], types.float32))


@Intrinsic.returning(lambda *_: _vector_types()[64])
def full_double(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """full_double(number): likewise, in double precision."""
    from numba.core import types

    return repeated(builder, context.cast(builder, values[0], signature.args[0], types.float64))


@Intrinsic.returning(vector_type)
def maximum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """maximum(one, other): lane by lane."""
    return _larger(builder, *values)


def _single(*_: Any) -> Any:
    from numba.core import types

    return types.float32


@Intrinsic.returning(_single)
def summed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """summed(vector): of its lanes."""
    vector = values[0]
    for bit in range(LANES.bit_length() - 1):
        partners = _integers()([lane ^ 1 << bit for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, _integers().element(0))


@Intrinsic.returning(vector_type)
def exp(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """exp(x) for x up to 0, within a few parts in a million. Below -40 it gives exp(-40)."""
    exponent = builder.fmul(_larger(builder, values[0], constant(-40.0)), constant(1 / math.log(2)))
    # Adding this number rounds to a whole one, which then stands in the lowest bits.
    rounded = builder.bitcast(builder.fadd(exponent, constant(1.5 * 2**23)), _integers())
    power = builder.sub(rounded, constant(0x4B400000))
    series = _polynomial(builder, builder.fsub(exponent, builder.sitofp(power, _floats())), _power_of_two())
    return builder.bitcast(
        builder.add(builder.bitcast(series, _integers()), builder.shl(rounded, constant(23))), _floats()
    )


@Intrinsic.returning(vector_type)
def log(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """log(x) for positive, finite x."""
    bits = builder.bitcast(values[0], _integers())
    exponent = builder.ashr(builder.sub(bits, constant(0x3F3504F3)), constant(23))  # Those of the root of 1/2.
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, constant(23))), _floats())
    z = builder.fdiv(builder.fsub(near_one, constant(1.0)), builder.fadd(near_one, constant(1.0)))
    series = builder.fmul(z, _polynomial(builder, builder.fmul(z, z), [2 / n for n in (1, 3, 5, 7)]))
    return builder.fadd(series, builder.fmul(builder.sitofp(exponent, _floats()), constant(math.log(2))))

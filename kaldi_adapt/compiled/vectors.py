"""Vectors of 16 numbers, for kernels. They keep sums in registers, which numba's own loops do not.

LLVM maps them onto whatever the processor has: one register with AVX-512, two with AVX2, four on Arm. A kernel may add,
subtract and multiply them, and call the operations below, leaving out `builder`. Those mean nothing outside a kernel.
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
def _types() -> dict[str, Any]:
    """Numba's types, by the names that `_operation` takes. Those of vectors get their operators here."""
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, models, register_model, type_callable

    class Vector(types.Type):
        pass

    singles = Vector("singles")
    doubles = Vector("doubles")
    layouts = {singles: _vector_of(ir.FloatType()), doubles: _vector_of(ir.DoubleType())}
    register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, layouts[kind]))

    def define(function: Callable[..., Any], instruction: str) -> None:
        type_callable(function)(lambda _: lambda one, other: one if one == other and one in layouts else None)
        lower_builtin(function, Vector, Vector)(lambda _, builder, __, pair: getattr(builder, instruction)(*pair))

    for name in ("add", "sub", "mul"):
        define(getattr(operator, name), f"f{name}")
        define(getattr(operator, f"i{name}"), f"f{name}")
    scalars = {"index": types.intp, "single": types.float32, "double": types.float64}
    return scalars | {"singles": singles, "doubles": doubles}


def _operation(result: str, *parameters: str) -> Callable[[Callable[..., Any]], Intrinsic]:
    """A decorator, for a function that writes an operation's instructions in LLVM's language.

    Besides the names of `_types` there are "floats" and "array", for a C-ordered array of floats or of anything, and
    "vector", for one in the precision of those floats. The function gets the address of an array's first entry.
    """

    def define(write: Callable[..., Any]) -> Any:
        from numba import types
        from numba.core import cgutils
        from numba.extending import intrinsic

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not isinstance(signature.args[0], types.Array):
                return write(builder, *values)
            array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
            return write(builder, array.data, *values[1:])

        @functools.wraps(write)
        def typed(_: Any, first: Any, *others: Any) -> Any:
            named = _types() | {"array": first, "floats": first}
            if parameters[0] == "floats":
                if first.dtype not in (types.float32, types.float64) or first.layout != "C":
                    raise TypeError(f"Vectors lie in contiguous arrays of floats, not in {first}.")
                named["vector"] = named["singles" if first.dtype == types.float32 else "doubles"]
            return named[result](*map(named.get, parameters)), generate

        _types()  # Numba must know them before it starts on a kernel.
        return intrinsic(typed)

    return lambda write: Intrinsic(lambda: define(write))


def _vector_of(number: Any) -> Any:
    from llvmlite import ir

    return ir.VectorType(number, LANES)


def _integers() -> Any:
    from llvmlite import ir

    return _vector_of(ir.IntType(32))


def _constant(value: float) -> Any:
    from llvmlite import ir

    return (_integers() if isinstance(value, int) else _vector_of(ir.FloatType()))([value] * LANES)


def _vector_at(builder: Any, array: Any, place: Any) -> Any:
    return builder.bitcast(builder.gep(array, [place]), _vector_of(array.type.pointee).as_pointer())


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_vector_of(number.type)(None), number, _integers().element(0))
    return builder.shuffle_vector(first, first, _constant(0))


def _larger(builder: Any, one: Any, other: Any) -> Any:
    """Lane by lane. Where either is a NaN, it is `other`."""
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _power_of_two() -> list[float]:
    """A polynomial that is exact at 0, and within 5 parts in a million of 2 ** x up to a half from there."""
    x = np.cos(np.pi * (np.arange(5) + 0.5) / 5) / 2
    return [1.0, *np.linalg.solve(np.vander(x, increasing=True), 2**x)[1:].tolist()]


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """The constant term comes first."""
    total = _constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = builder.fadd(builder.fmul(total, x), _constant(coefficient))
    return total


#: full(number) and full_double(number) have it in every lane.
full = _operation("singles", "single")(_repeated)
full_double = _operation("doubles", "double")(_repeated)
maximum = _operation("singles", "singles", "singles")(_larger)


@_operation("vector", "floats", "index")
def load(builder: Any, array: Any, place: Any) -> Any:
    """The numbers from `array.flat[place]` on. Nothing checks that they exist."""
    return builder.load(_vector_at(builder, array, place), align=4)


@_operation("vector", "floats", "index")
def broadcast(builder: Any, array: Any, place: Any) -> Any:
    """`array.flat[place]` in every lane."""
    return _repeated(builder, builder.load(builder.gep(array, [place])))


@_operation("vector", "floats", "index", "vector")
def store(builder: Any, array: Any, place: Any, vector: Any) -> Any:
    """The opposite of `load`. It returns the vector."""
    builder.store(vector, _vector_at(builder, array, place), align=4)
    return vector


@_operation("index", "array", "index")
def prefetch(builder: Any, array: Any, place: Any) -> Any:
    """Start to bring the line of `array.flat[place]` into the cache. It need not exist."""
    from llvmlite import ir

    integer = ir.IntType(32)
    address = builder.bitcast(builder.gep(array, [place]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, integer, integer, integer])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [address, integer(0), integer(3), integer(1)])  # To read, to keep, as data.
    return place


@_operation("single", "singles")
def summed(builder: Any, vector: Any) -> Any:
    """The sum of its lanes."""
    for bit in range(LANES.bit_length() - 1):
        partners = _integers()([lane ^ 1 << bit for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, _integers().element(0))


@_operation("singles", "singles")
def exp(builder: Any, x: Any) -> Any:
    """For x up to 0, within a few parts in a million. Below -40 it gives exp(-40)."""
    exponent = builder.fmul(_larger(builder, x, _constant(-40.0)), _constant(1 / math.log(2)))
    # Adding this number rounds to a whole one, which then stands in the lowest bits.
    rounded = builder.bitcast(builder.fadd(exponent, _constant(1.5 * 2**23)), _integers())
    power = builder.sub(rounded, _constant(0x4B400000))
    series = _polynomial(builder, builder.fsub(exponent, builder.sitofp(power, x.type)), _power_of_two())
    bits = builder.add(builder.bitcast(series, _integers()), builder.shl(rounded, _constant(23)))
    return builder.bitcast(bits, x.type)


@_operation("singles", "singles")
def log(builder: Any, x: Any) -> Any:
    """For positive, finite x."""
    bits = builder.bitcast(x, _integers())
    exponent = builder.ashr(builder.sub(bits, _constant(0x3F3504F3)), _constant(23))  # Those of the root of 1/2.
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, _constant(23))), x.type)
    z = builder.fdiv(builder.fsub(near_one, _constant(1.0)), builder.fadd(near_one, _constant(1.0)))
    series = builder.fmul(z, _polynomial(builder, builder.fmul(z, z), [2 / n for n in (1, 3, 5, 7)]))
    return builder.fadd(series, builder.fmul(builder.sitofp(exponent, x.type), _constant(math.log(2))))

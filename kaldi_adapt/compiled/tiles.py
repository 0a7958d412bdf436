"""Matrix products in single precision, with a tile of the result kept in the processor's registers.

Ours are too narrow for BLAS, which would spend half its time on copying them into its own layout.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..arrays import Array
from .jit import Intrinsic, LeanKernel
from .vectors import LANES, address_in, aligned_zeros, constant, load_at, repeated, store_at, vector_type

#: A product's width must be a multiple of this.
BAND = 3 * LANES
_ROWS = 8


def tile_of(rows: int, vectors: int) -> Intrinsic:
    """The operation add_tile(sums, left, right, count, steps), for up to `rows` rows of so many vectors.

    For i < count and j < vectors * LANES, it adds to sums[i, j] the sum over k < steps of left[i, k] right[k, j].
    A matrix is a tuple: an array, the flat place of the first entry, and the distance between rows. The fourth
    member of `left` is the distance between columns.
    """

    def add_tile(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from numba.core import cgutils, types

        def matrix(number: int) -> list[Any]:
            kinds, (array, *numbers) = signature.args[number], cgutils.unpack_tuple(builder, values[number])
            place, *distances = (context.cast(builder, *pair, types.intp) for pair in zip(numbers, kinds[1:]))
            return [address_in(context, builder, kinds[0], array, place), *distances]

        def moved(address: Any, times: Any, distance: Any) -> Any:
            return builder.gep(address, [builder.mul(times, distance)])

        (sums, sums_row), (left, left_row, left_column), (right, right_row) = map(matrix, range(3))
        count, steps = (context.cast(builder, values[at], signature.args[at], types.intp) for at in (3, 4))
        index = count.type
        last = builder.sub(count, index(1))
        # Beyond `count` the last row is computed again. All sums are loaded before any is stored.
        numbers = [builder.select(builder.icmp_signed("<", index(row), count), index(row), last) for row in range(rows)]
        cells = {
            (row, vector): builder.gep(moved(sums, numbers[row], sums_row), [index(vector * LANES)])
            for row, vector in itertools.product(range(rows), range(vectors))
        }
        totals = {cell: cgutils.alloca_once_value(builder, load_at(builder, cells[cell])) for cell in cells}
        for own_rows, own_vectors in _parts(context, rows, vectors):
            starts = {row: moved(left, numbers[row], left_row) for row in own_rows}
            with cgutils.for_range(builder, steps) as step:
                line = moved(right, step.index, right_row)
                columns = {at: load_at(builder, builder.gep(line, [index(at * LANES)])) for at in own_vectors}
                for row, start in starts.items():
                    factor = repeated(builder, builder.load(moved(start, step.index, left_column)))
                    for at, column in columns.items():
                        total = totals[row, at]
                        builder.store(builder.fadd(builder.load(total), builder.fmul(factor, column)), total)
        for cell, address in cells.items():
            store_at(builder, address, builder.load(totals[cell]))
        return constant(0.0)

    return Intrinsic(add_tile, vector_type)


def _parts(context: Any, rows: int, vectors: int) -> list[tuple[range, range]]:
    """The parts of a tile that fit the registers. AVX-512 has room for 32 vectors, and AVX2 and Arm for 8."""
    if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
        return [(range(rows), range(vectors))]
    return [(range(row, min(row + 4, rows)), range(at, at + 1)) for row in range(0, rows, 4) for at in range(vectors)]


_add_tile = tile_of(_ROWS, BAND // LANES)


def banded(rows: int, columns: int) -> Array:
    """Zeros, with at least so many columns, for the `sums` or the `right` of `add_product`."""
    return aligned_zeros(rows, BAND * -(-columns // BAND))


def add_product(sums: Array, left: Array, right: Array) -> None:
    """sums += left @ right. `left` is any view of float32, and the others have the layout that `banded` gives."""
    fits = sums.shape == (len(left), right.shape[1]) and left.shape[1] == len(right) and right.shape[1] % BAND == 0
    if not (fits and sums.dtype == left.dtype == right.dtype == np.float32):
        raise ValueError(f"Cannot add the product of {left.shape} and {right.shape} to {sums.shape} in float32.")
    if left.size:
        _add_tiles(sums, left[0, :1], *left.strides, right)


@LeanKernel
def _add_tiles(sums: Array, left: Array, row_bytes: int, column_bytes: int, right: Array) -> None:
    rows, width = sums.shape
    for column in range(0, width, BAND):
        for row in range(0, rows, _ROWS):
            factors = (left, row * (row_bytes >> 2), row_bytes >> 2, column_bytes >> 2)
            _add_tile((sums, row * width + column, width), factors, (right, column, width), rows - row, len(right))

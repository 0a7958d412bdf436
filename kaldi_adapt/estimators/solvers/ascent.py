"""Maximises a quadratic plus beta log|det A| over a transform [A b], by L-BFGS (Nocedal and Wright 2006).

The quadratic's Hessian is given as M + E, where only the inverse of M is at hand and E is block diagonal. That inverse
preconditions the steps. M times a step follows from how the step was made, so the low-rank part of M, which is most
of the work, is gone through only once in a step (as in Eisenstat's trick for conjugate gradients).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled.jit import Kernel
from ...compiled.vectors import LANES, aligned_zeros, broadcast, full, load, prefetch, store, summed
from .solve import invert_with_swaps

_MAX_STEPS = 40
_MAX_HALVINGS = 20
_MEMORY = 8
# The rows of the kernel's vectors. Each remembered step then has three: itself, M times it, and the gradient's fall.
_POINT, _FREE, _SLOPES, _GRADIENT, _CURVED, _HISTORY = range(6)


class InverseHessian(NamedTuple):
    """inv(M) = blocks + rows' core rows. All are float32, in whole vectors."""

    blocks: Array  #: (D, D+1, D+1), one for each row of a transform
    rows: Array  #: (R, D (D+1))
    core: Array  #: (R, R), or its diagonal as one row


def ascend(
    start: Array, slopes: Array, free: Array, inverse: InverseHessian, excess: Array, beta: float, tolerance: float
) -> Array:
    """From `start`, where the quadratic has the gradient `slopes`. `excess` is E, in the layout of `inverse.blocks`.

    The objective never falls. The last step is the one after which no more than half `tolerance` seems left to gain.
    """
    dim = len(start)
    vectors = aligned_zeros(_HISTORY + 3 * (_MEMORY + 1), (start.size // LANES + 2) * LANES)
    vectors[_FREE, : start.size] = free.ravel()
    vectors[_SLOPES, : start.size] = (slopes * free).ravel()
    square = aligned_zeros(dim, -(-dim // LANES) * LANES, dtype=np.float64)
    room = (
        np.empty(dim),
        np.empty(dim, np.uint64),
        np.zeros(inverse.core.shape[1], np.float32),
        np.empty((2, _MEMORY + 1)),
    )
    _ascend(np.array(start, np.float64, order="C"), *inverse, excess, beta, tolerance, vectors, square, *room)
    return start + vectors[_POINT, : start.size].reshape(start.shape)


@Kernel
def _ascend(
    start: Array,
    blocks: Array,
    rows: Array,
    core: Array,
    excess: Array,
    beta: float,
    tolerance: float,
    vectors: Array,
    square: Array,
    factors: Array,
    swaps: Array,
    lengths: Array,
    numbers: Array,
) -> None:
    """The point is counted from `start`. `numbers` has each remembered step's curvature, and its weight."""
    dim = len(start)
    slots = _MEMORY + 1
    made = 0
    step: Any = np.int64(_HISTORY)
    slope = linear = quadratic = length = log_jacobian = 0.0
    for iteration in range(_MAX_STEPS + 1):
        # Go along the latest direction, with backtracking. At first there is none.
        reached = gain = 0.0
        for _ in range(_MAX_HALVINGS):
            if beta:
                for row in range(dim):
                    for column in range(dim):
                        place = np.uint64(row * (dim + 1) + column)
                        square[column, row] = (
                            start[row, column] + vectors[_POINT, place] + length * vectors[step, place]
                        )
                reached = invert_with_swaps(square, factors, swaps)
            gain = length * (linear - length * quadratic / 2) + beta * (reached - log_jacobian)
            if iteration == 0 or gain >= 1e-4 * length * slope:
                break
            length /= 2
        if iteration and not gain >= 1e-4 * length * slope:
            return
        log_jacobian = reached
        _combine(vectors, step, length, vectors, step, 0.0)
        _combine(vectors, step + 1, length, vectors, step, 0.0)
        _combine(vectors, _POINT, 1.0, vectors, step, 1.0)
        _combine(vectors, _SLOPES, 1.0, vectors, _CURVED, -length)
        _combine(vectors, step + 2, 0.0, vectors, _GRADIENT, 1.0)
        _combine(vectors, _GRADIENT, 0.0, vectors, _SLOPES, 1.0)
        for row in range(dim if beta else 0):
            for column in range(dim):
                place = np.uint64(row * (dim + 1) + column)
                vectors[_GRADIENT, place] += np.float32(beta * square[row, column]) * vectors[_FREE, place]
        _combine(vectors, step + 2, 1.0, vectors, _GRADIENT, -1.0)
        numbers[0, made % slots] = _dot(vectors, step, vectors, step + 2)
        made += numbers[0, made % slots] > 0

        # The next direction.
        step = _HISTORY + 3 * (made % slots)
        oldest = made - _MEMORY if made > _MEMORY else 0
        _combine(vectors, step + 1, 0.0, vectors, _GRADIENT, 1.0)
        for number in range(made - 1, oldest - 1, -1):
            earlier = _HISTORY + 3 * (number % slots)
            numbers[1, number % slots] = _dot(vectors, earlier, vectors, step + 1) / numbers[0, number % slots]
            _combine(vectors, step + 1, 1.0, vectors, earlier + 2, -numbers[1, number % slots])
        _by_blocks(blocks, vectors, step + 1, step)
        for row in range(len(rows)):
            lengths[row] = _dot(rows, row, vectors, step + 1)
            if len(core) == 1:  # While the row is in the cache.
                _combine(vectors, step, 1.0, rows, row, np.float64(core[0, row] * lengths[row]))
        for row in range(len(rows) - 1 if len(core) > 1 else -1, -1, -1):
            total = full(0)
            for column in range(0, len(lengths), LANES):
                total += load(core, row * len(lengths) + column) * load(lengths, column)
            _combine(vectors, step, 1.0, rows, row, np.float64(summed(total)))
        for number in range(oldest, made):
            earlier = _HISTORY + 3 * (number % slots)
            weight = numbers[1, number % slots] - _dot(vectors, earlier + 2, vectors, step) / numbers[0, number % slots]
            _combine(vectors, step, 1.0, vectors, earlier, weight)
            _combine(vectors, step + 1, 1.0, vectors, earlier + 1, weight)
        slope = _dot(vectors, _GRADIENT, vectors, step)
        if not slope > tolerance:
            return
        _by_blocks(excess, vectors, step, _CURVED)
        _combine(vectors, _CURVED, 1.0, vectors, step + 1, 1.0)
        linear = _dot(vectors, _SLOPES, vectors, step)
        quadratic = _dot(vectors, _CURVED, vectors, step)
        length = 1.0


@Kernel
def _dot(one: Array, row: int, other: Array, other_row: int) -> float:
    """Of two rows. The first is no longer than the second."""
    total = full(0)
    for column in range(0, one.shape[1], LANES):
        total += load(one, row * one.shape[1] + column) * load(other, other_row * other.shape[1] + column)
    return np.float64(summed(total))


@Kernel
def _combine(one: Array, row: int, scale: float, other: Array, other_row: int, weight: float) -> None:
    """one[row] = scale one[row] + weight other[other_row], over the length of the second."""
    for column in range(0, other.shape[1], LANES):
        prefetch(other, (other_row + 1) * other.shape[1] + column)  # The next row usually follows.
        own = full(scale) * load(one, row * one.shape[1] + column)
        store(one, row * one.shape[1] + column, own + full(weight) * load(other, other_row * other.shape[1] + column))


@Kernel
def _by_blocks(blocks: Array, vectors: Array, source: int, target: int) -> None:
    """vectors[target] = blocks vectors[source], for symmetric blocks. A block's padding spills into the next row."""
    count, size, width = blocks.shape
    for block in range(count):
        for column in range(0, size, LANES):
            total = full(0)
            for row in range(size):
                factor = broadcast(vectors, source * vectors.shape[1] + block * size + row)
                total += factor * load(blocks, (block * size + row) * width + column)
            store(vectors, target * vectors.shape[1] + block * size + column, total)

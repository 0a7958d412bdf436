"""Weighted sums of the products of a point's coordinates, which are nearly all the work of exact affine statistics."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Array, extend
from ..jit import LeanKernel
from ..vectors import LANES, aligned_empty, broadcast, full, load, store

#: Single precision: so many points and weights are taken at a time, and so many points are summed before a double sum.
_POINTS = 8 * LANES
_WEIGHTS = 3 * LANES
_POINTS_IN_SINGLE = 4096
#: Double precision: products are made for so many pairs at a time.
_BLOCK_PAIRS = 112


class ProductSums:
    """For each i, and each pair j <= k of the coordinates of z = [point, 1]: the sum of weight_i z_j z_k."""

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._pairs = _upper_pairs(dim + 1)
        self._total = np.zeros((len(self._pairs), dim))
        self._single: Array | None = None  # (bands of weights, pairs, _WEIGHTS)
        self._waiting = 0

    def add(self, points: Array, weights: Array) -> None:
        """One block of them, both (N, D). Where both are in single precision, so are the products."""
        if np.result_type(points, weights) == np.float32:
            self._add_single(points, weights)
        else:
            self._add_double(points, weights)

    def matrices(self) -> Array:
        """(D, D+1, D+1) the symmetric matrix of each i."""
        self._flush()
        return np.ascontiguousarray(self._total.T).take(_places(self._dim + 1), 1)

    def _add_double(self, points: Array, weights: Array) -> None:
        rows = np.ascontiguousarray(extend(points).T, np.float64)
        for first in range(0, len(self._pairs), _BLOCK_PAIRS):
            pairs = self._pairs[first : first + _BLOCK_PAIRS]
            products = np.empty((len(pairs), len(points)))
            _multiply_rows(rows, pairs, products)
            self._total[first : first + _BLOCK_PAIRS] += products @ weights

    def _add_single(self, points: Array, weights: Array) -> None:
        if self._single is None:
            self._single = aligned_empty(-(-self._dim // _WEIGHTS), len(self._pairs), _WEIGHTS)
            self._single[:] = 0
        points = np.require(points, requirements=["C", "W"])
        rows = aligned_empty(self._dim + 3, _POINTS)
        rows[:] = 1
        padded = aligned_empty(len(points), _WEIGHTS)
        padded[:] = 0
        for number, sums in enumerate(self._single):
            band = weights[:, number * _WEIGHTS : (number + 1) * _WEIGHTS]
            padded[:, : band.shape[1]] = band
            _add_products(points, padded, self._pairs, rows, sums)
        self._waiting += len(points)
        if self._waiting >= _POINTS_IN_SINGLE:
            self._flush()

    def _flush(self) -> None:
        if self._single is not None:
            self._total += np.hstack(list(self._single))[:, : self._dim]
        self._single = None
        self._waiting = 0


@functools.cache
def _upper_pairs(size: int) -> Array:
    """(pairs, 2). If their number is odd, the first comes again at the end."""
    pairs = np.column_stack(np.triu_indices(size))
    return np.resize(pairs, (len(pairs) + len(pairs) % 2, 2))


@functools.cache
def _places(size: int) -> Array:
    """(size, size) where each entry of a symmetric matrix is among the pairs."""
    places = np.zeros((size, size), np.int64)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


@LeanKernel.vectorised
def _multiply_rows(rows: Array, pairs: Array, products: Array) -> None:
    for at in range(len(pairs)):
        first = np.uint64(pairs[at, 0])
        second = np.uint64(pairs[at, 1])
        for point in range(rows.shape[1]):
            products[at, point] = rows[first, point] * rows[second, point]


@LeanKernel
def _add_products(points: Array, weights: Array, pairs: Array, rows: Array, sums: Array) -> None:
    """Two pairs by three vectors of weights at a time: more sums would not stay in the registers of AVX2.

    `rows` (D+3, _POINTS) starts as ones. It takes the coordinates, and in its last two rows the pairs' products.
    """
    dim = points.shape[1]
    products = (dim + 1) * _POINTS
    for start in range(0, len(points), _POINTS):
        count = len(points) - start if len(points) - start < _POINTS else _POINTS
        for point in range(count):
            for column in range(dim):
                rows[column, point] = points[np.uint64(start + point), column]
        for pair in range(0, len(pairs), 2):
            for own in range(2):
                first = pairs[pair + own, 0] * _POINTS
                second = pairs[pair + own, 1] * _POINTS
                for point in range(0, _POINTS, LANES):
                    store(
                        rows, products + own * _POINTS + point, load(rows, first + point) * load(rows, second + point)
                    )
            a = b = c = d = e = f = full(0)
            for point in range(count):
                one = broadcast(rows, products + point)
                other = broadcast(rows, products + _POINTS + point)
                weight = load(weights, (start + point) * _WEIGHTS)
                a += weight * one
                d += weight * other
                weight = load(weights, (start + point) * _WEIGHTS + LANES)
                b += weight * one
                e += weight * other
                weight = load(weights, (start + point) * _WEIGHTS + 2 * LANES)
                c += weight * one
                f += weight * other
            place = pair * _WEIGHTS
            store(sums, place, load(sums, place) + a)
            store(sums, place + LANES, load(sums, place + LANES) + b)
            store(sums, place + 2 * LANES, load(sums, place + 2 * LANES) + c)
            store(sums, place + 3 * LANES, load(sums, place + 3 * LANES) + d)
            store(sums, place + 4 * LANES, load(sums, place + 4 * LANES) + e)
            store(sums, place + 5 * LANES, load(sums, place + 5 * LANES) + f)

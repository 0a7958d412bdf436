"""Weighted sums of the products of a point's coordinates, which are nearly all the work of exact affine statistics."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Array, blocks_of, extend
from ..compiled.jit import LeanKernel
from ..compiled.tiles import add_product, banded
from ..compiled.vectors import LANES, aligned_empty, broadcast, load, store

#: So many points are taken at a time. Their products then stay in the cache.
_SINGLE_POINTS = 128
_DOUBLE_POINTS = 768
#: In double precision, products are made for so many pairs at a time.
_BLOCK_PAIRS = 112
#: So many points are summed in single precision before a double sum.
_POINTS_IN_SINGLE = 4096


class ProductSums:
    """For each i, with z = [point, 1]: the sums of weight_i z z' and of target_i z."""

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._pairs = _upper_pairs(dim + 1)
        self._quadratic = np.zeros((dim, len(self._pairs)))
        self.linear = np.zeros((dim, dim + 1))
        self._single: Array | None = None
        self._waiting = 0

    def add(self, points: Array, weights: Array, targets: Array) -> None:
        """All are (N, D). Where all are in single precision, so are the products."""
        is_single = points.dtype == weights.dtype == targets.dtype == np.float32
        for block in blocks_of(len(points), _POINTS_IN_SINGLE if is_single else _DOUBLE_POINTS):
            (self._add_single if is_single else self._add_double)(points[block], weights[block], targets[block])

    def matrices(self) -> Array:
        """(D, D+1, D+1) the symmetric matrix of each i."""
        self._flush()
        return self._quadratic.take(_places(self._dim + 1), 1)

    def _add_double(self, points: Array, weights: Array, targets: Array) -> None:
        rows = np.ascontiguousarray(extend(points).T, np.float64)
        self.linear += (rows @ targets).T
        for block in blocks_of(len(self._pairs), _BLOCK_PAIRS):
            products = np.empty((len(self._pairs[block]), len(points)))
            _multiply_rows(rows, self._pairs[block], products)
            self._quadratic[:, block] += (products @ weights).T

    def _add_single(self, points: Array, weights: Array, targets: Array) -> None:
        count, dim = points.shape
        if self._single is None:
            self._single = banded(dim, len(self._pairs))
        extended = banded(count + 1, dim + 1)
        extended[:count, :dim] = points
        extended[:, dim] = 1
        linear = banded(dim, dim + 1)
        add_product(linear, targets.T, extended[:count])
        self.linear += linear[:, : dim + 1]
        products = aligned_empty(min(count, _SINGLE_POINTS) + 1, self._single.shape[1])
        products[:, len(self._pairs) :] = 0
        for block in blocks_of(count, _SINGLE_POINTS):
            own = weights[block]
            _multiply_coordinates(extended[block], len(own), dim + 1, products)
            add_product(self._single, own.T, products[: len(own)])
        self._waiting += count
        if self._waiting >= _POINTS_IN_SINGLE:
            self._flush()

    def _flush(self) -> None:
        if self._single is not None:
            self._quadratic += self._single[:, : len(self._pairs)]
        self._single = None
        self._waiting = 0


@functools.cache
def _upper_pairs(size: int) -> Array:
    return np.column_stack(np.triu_indices(size))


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
def _multiply_coordinates(points: Array, count: int, size: int, products: Array) -> None:
    """In the order of `_upper_pairs`. Vectors reach past the ends of rows, so both arrays need one row to spare."""
    for point in range(count):
        start = point * points.shape[1]
        place = point * products.shape[1]
        for first in range(size):
            factor = broadcast(points, start + first)
            second = first
            while second < size:
                store(products, place + second, factor * load(points, start + second))
                second += LANES
            place += size - first - 1

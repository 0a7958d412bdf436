import numpy as np
import pytest

from kaldi_adapt.compiled.jit import Kernel
from kaldi_adapt.compiled.vectors import (
    LANES,
    aligned_empty,
    broadcast,
    exp,
    full,
    full_double,
    load,
    log,
    maximum,
    store,
    summed,
)


@Kernel
def each_operation(x, results):
    for place in range(0, len(x), LANES):
        vector = load(x, place)
        store(results, place, exp(full(0) - vector))
        store(results, len(x) + place, log(vector))
        store(results, 2 * len(x) + place, maximum(vector * vector, broadcast(x, 700) + full(1)))


def test_the_operations_agree_with_numpys():
    x = np.geomspace(1e-4, 1e3, 64 * LANES, dtype=np.float32)
    results = np.empty((3, len(x)), np.float32)
    each_operation(x, results)
    np.testing.assert_allclose(results[0], np.exp(-np.minimum(x, 40)), rtol=5e-6)
    np.testing.assert_allclose(results[1], np.log(x), rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(results[2], np.maximum(x * x, x[700] + 1))


@pytest.mark.parametrize(
    "x", [np.ones(LANES, np.int32), np.ones(2 * LANES, np.float32)[::2]], ids=["integers", "strided"]
)
def test_an_array_that_would_be_misread_is_refused(x):
    with pytest.raises(Exception, match="contiguous arrays of floats"):
        each_operation(x, np.empty((3, LANES), np.float32))


def test_arrays_start_on_a_line_of_the_cache():
    arrays = [aligned_empty(3, size) for size in range(1, 20)]
    assert {array.ctypes.data % 64 for array in arrays} == {0}
    assert [array.shape for array in arrays] == [(3, size) for size in range(1, 20)]


@Kernel
def scale_and_sum(square, doubles):
    store(doubles, 0, load(doubles, 0) * full_double(1 + 1e-12) + broadcast(doubles, 3))
    return summed(load(square, LANES))


def test_lanes_are_summed_and_doubles_keep_their_digits():
    square = np.arange(LANES**2, dtype=np.float32).reshape(LANES, LANES)
    doubles = np.arange(float(LANES))
    assert scale_and_sum(square, doubles) == square[1].sum()
    np.testing.assert_allclose(doubles, np.arange(LANES) * (1 + 1e-12) + 3, rtol=1e-15)

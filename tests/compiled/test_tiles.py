import os
import subprocess
import sys

import numpy as np
import pytest

from kaldi_adapt.compiled.tiles import BAND, add_product, banded
from tests.helpers import ROOT


def check_products():
    random = np.random.default_rng(0)
    for rows, steps, columns in [(1, 1, 1), (8, 5, BAND), (13, 70, 2 * BAND + 1), (0, 3, 2), (3, 0, 2)]:
        for left in (random.random((rows, steps), np.float32), random.random((2 * steps, rows), np.float32)[::2].T):
            right, sums = banded(steps, columns), banded(rows + 1, columns)
            right[:] = random.random(right.shape)
            sums[:] = 1
            add_product(sums[:rows], left, right)
            np.testing.assert_allclose(sums[:rows], 1 + left @ right, rtol=1e-5)
            assert np.all(sums[rows] == 1)


def test_products_of_any_shape_are_numpys():
    check_products()


def test_so_they_are_where_a_tile_does_not_fit_the_registers(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    program = "from tests.compiled.test_tiles import check_products; check_products()"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=os.environ | plain, check=True)


@pytest.mark.parametrize(
    "left", [np.ones((3, 4), np.float32), np.ones((2, 5), np.float32), np.ones((2, 4))], ids=["rows", "steps", "double"]
)
def test_what_would_be_misread_is_refused(left):
    with pytest.raises(ValueError, match="Cannot add"):
        add_product(banded(2, 1), left, banded(4, 1))

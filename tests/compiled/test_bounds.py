import os
import subprocess
import sys

from tests.helpers import ROOT

FUZZERS = ["tests/compiled/fuzz_callers.py", "tests/formats/test_fuzz.py::test_damaged_objects"]


def test_no_input_takes_a_kernel_out_of_bounds():
    """Numba reads the switch for bounds checking when it compiles, so that takes a process of its own."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *FUZZERS]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr

import gc
import importlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numba.core import event
from numba.core.caching import NullCache

from kaldi_adapt.compiled import jit
from tests.helpers import ROOT

PROGRAM = """
import logging, numpy
from kaldi_adapt.estimators.solvers.solve import invert
logging.basicConfig(level=logging.INFO)
print(invert(numpy.full((1, 1, 1), 4.0)).item())
"""


@pytest.mark.parametrize("unwritable", [[], ["kaldi_adapt/estimators/__pycache__", "home"]], ids=["usual", "read-only"])
def test_kernels_are_compiled_once_and_that_is_said(tmp_path, unwritable):
    shutil.copytree(ROOT / "kaldi_adapt", tmp_path / "kaldi_adapt", ignore=shutil.ignore_patterns("__pycache__"))
    for name in unwritable:  # Unlike permissions, a file in a directory's place stops root as well.
        (tmp_path / name).touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home")) | {"TMPDIR": str(tmp_path)}
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | places
    first, second = (
        subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("0.25\n", "0.25\n"), first.stderr
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr


def test_a_damaged_or_full_cache_costs_only_time(tmp_path):
    def attempt(limit="unlimited"):
        command = ["bash", "-c", f'ulimit -f {limit}; exec "$0" -B -c "$1"', sys.executable, PROGRAM]
        done = subprocess.run(
            command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True, text=True
        )
        assert done.stdout == "0.25\n", done.stderr
        return done.stderr

    assert "cannot be cached" in attempt(1)
    attempt()
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:40])
    assert "Compiling" in attempt()
    assert "Compiling" not in attempt()


CALLEE = """
from typing import NamedTuple
from kaldi_adapt.compiled.jit import Kernel
from constants import STEP

class Pair(NamedTuple):
    first: int
    second: int

@Kernel
def inner(pair: "Pair"):
    return pair.first + STEP
"""
CALLER = """
from kaldi_adapt.compiled.jit import Intrinsic, Kernel
from callee import inner
from numba import types

def factor():
    return 10

@Intrinsic.returning(lambda *_: types.int64)
def scaled(context, builder, signature, values):
    return builder.mul(values[0], values[0].type(factor()))

@Kernel
def outer(pair):
    return scaled(inner(pair))
"""


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("callee", "+ STEP", "- STEP", -20),
        ("constants", "STEP = 3", "STEP = 4", 50),
        ("callee", "first: int\n    second", "second: int\n    first", 50),
        ("caller", "return 10", "return 20", 80),
        ("constants", "OTHER = 1", "OTHER = 2", 40),
    ],
    ids=[
        "a kernel that it calls",
        "a constant",
        "a record's fields",
        "what writes an operation",
        "nothing that it uses",
    ],
)
def test_a_cached_kernel_follows_all_that_it_is_made_of(tmp_path, monkeypatch, name, old, new, expected):
    sources = {"constants": "STEP = 3\nOTHER = 1", "callee": CALLEE, "caller": CALLER}
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def imported_and_run():
        try:
            outer = importlib.import_module("caller").outer
            return outer(sys.modules["callee"].Pair(1, 2)), bool(outer._compiled.stats.cache_hits)
        finally:
            for module in sources:
                sys.modules.pop(module, None)

    for module, source in sources.items():
        (tmp_path / f"{module}.py").write_text(source)
    assert imported_and_run() == (40, False)
    (tmp_path / f"{name}.py").write_text(sources[name].replace(old, new))
    assert imported_and_run() == (expected, expected == 40)


def test_the_garbage_collector_rests_only_while_a_kernel_compiles(monkeypatch):
    class Watcher(event.Listener):
        def on_start(self, happening):
            states.append(gc.isenabled())

        def on_end(self, happening):
            pass

    states = []
    monkeypatch.setattr(jit, "_forgiving_cache", lambda: lambda *_: NullCache())
    with event.install_listener("numba:compile", Watcher()):
        assert jit.LeanKernel(lambda number: number + 1)(2) == 3
    assert states == [False]
    assert gc.isenabled()


@pytest.mark.parametrize("vectorised", [False, True])
def test_only_a_kernel_that_asks_for_it_has_its_loops_vectorised(monkeypatch, vectorised):
    def add(values, sums):
        for place in range(len(values)):
            sums[place] += values[place]

    monkeypatch.setattr(jit, "_forgiving_cache", lambda: lambda *_: NullCache())
    kernel = (jit.LeanKernel.vectorised if vectorised else jit.LeanKernel)(add)
    kernel(np.ones(3), sums := np.ones(3))
    assert sums.tolist() == [2, 2, 2]
    (code,) = kernel._compiled.inspect_llvm().values()
    assert ("x double>" in code) == vectorised

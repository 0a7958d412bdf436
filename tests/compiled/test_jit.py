import importlib
import os
import subprocess
import sys

import numba
import pytest

from kaldi_adapt.compiled import jit

PROGRAM = """
import logging
from kaldi_adapt.compiled.jit import Kernel
logging.basicConfig(level=logging.INFO)
print(Kernel(lambda x: x * 2.0)(1.0))
"""


@pytest.fixture
def run(tmp_path):
    """Runs PROGRAM with a cache of its own, and returns the log."""

    def run(limit="unlimited", printed="2.0\n", **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment = inherited | {"KALDI_ADAPT_CACHE": str(tmp_path / "cache")} | variables
        command = ["bash", "-c", f'ulimit -f {limit}; exec "$0" -B "$1"', sys.executable, tmp_path / "program.py"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stdout == printed, done.stderr
        return done.stderr

    (tmp_path / "program.py").write_text(PROGRAM)
    return run


def test_a_kernel_is_compiled_once_and_a_full_or_damaged_cache_costs_only_time(run, tmp_path):
    assert "cannot be cached" in run(limit=1)
    assert "Compiling" in run()
    assert not run()
    stored = list((tmp_path / "cache").rglob("*.nb[ic]"))
    assert stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:40])
    run()
    assert not any(path.exists() for path in stored)


def test_a_cache_that_cannot_be_made_is_named_and_no_shared_one_is_taken(run, tmp_path):
    (tmp_path / "cache").touch()  # Unlike permissions, a file in a directory's place stops root as well.
    assert "Set KALDI_ADAPT_CACHE" in run()
    assert not list(tmp_path.rglob("*.nbi"))


def test_numbas_switch_for_plain_python_is_refused_by_name(run):
    assert "AdaptError: NUMBA_DISABLE_JIT" in run(printed="", NUMBA_DISABLE_JIT="1")


def directory():
    return jit.Kernel(lambda: 1)._directory


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(jit, "__version__", "9.9"), (numba, "__version__", "9.9"), (jit, "_processor", lambda: ("another",))],
    ids=["release", "numba", "processor"],
)
def test_no_cache_is_shared_between_releases_or_processors(monkeypatch, owner, name, value):
    before = directory()
    assert directory() == before
    monkeypatch.setattr(owner, name, value)
    assert directory() != before


@pytest.mark.parametrize("variable", ["NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_BOUNDSCHECK"])
def test_nor_between_settings_that_change_the_code(monkeypatch, variable):
    before = directory()
    monkeypatch.setenv(variable, "other")
    assert directory() != before


def test_numbas_cache_variable_is_obeyed_and_its_setting_left_as_it_was(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    numba.njit(lambda: 0)()  # Numba reads its variables again.
    usual = numba.config.CACHE_DIR
    assert jit.Kernel(lambda: 1)() == 1
    assert list(tmp_path.rglob("*.nbc")) and usual == numba.config.CACHE_DIR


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
from kaldi_adapt.compiled.jit import Kernel
from kaldi_adapt.compiled.vectors import _operation
from callee import inner
import constants

def factor():
    return 10

@_operation("index", "index")
def scaled(builder, value):
    return builder.mul(value, value.type(factor()))

@Kernel
def outer(pair):
    return scaled(inner(pair)) + constants.OFFSET
"""


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("callee", "+ STEP", "- STEP", -20),
        ("constants", "STEP = 3", "STEP = 4", 50),
        ("constants", "OFFSET = 0", "OFFSET = 1", 41),
        ("callee", "first: int\n    second", "second: int\n    first", 50),
        ("caller", "return 10", "return 20", 80),
        ("constants", "OTHER = 1", "OTHER = 2", 40),
    ],
    ids=[
        "a kernel that it calls",
        "a constant",
        "a module's constant",
        "a record's fields",
        "what writes an operation",
        "nothing that it uses",
    ],
)
def test_a_cached_kernel_follows_all_that_it_is_made_of(tmp_path, monkeypatch, name, old, new, expected):
    sources = {"constants": "STEP = 3\nOFFSET = 0\nOTHER = 1", "callee": CALLEE, "caller": CALLER}
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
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

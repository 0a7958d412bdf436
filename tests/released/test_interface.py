"""A program written for one release works with every later one."""

from tests.helpers import ROOT
from tests.released.interface import describe

PINNED = set((ROOT / "tests/data/released/interface.txt").read_text().splitlines())


def test_nothing_that_was_released_has_gone():
    assert PINNED - describe() == set()


def test_what_is_new_is_pinned_too():
    """interface.py says how. A new argument needs a default."""
    assert describe() - PINNED == set()

"""A program that follows the manual of one release works with every later one."""

from tests.helpers import ROOT
from tests.released.interface import describe

PINNED = set((ROOT / "tests/data/released/interface.txt").read_text().splitlines())


def test_nothing_that_the_manual_showed_has_gone():
    assert PINNED - describe() == set()

"""Matrix products in single precision."""

from __future__ import annotations

from ..arrays import Array
from .vectors import aligned_zeros as banded

__all__ = ["add_product", "banded"]


def add_product(sums: Array, left: Array, right: Array) -> None:
    sums += left.copy() @ right

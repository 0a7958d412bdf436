"""HTK 3.4's transform files, in text and in binary."""

from .reading import HtkFile, read
from .writing import write

__all__ = ["HtkFile", "read", "write"]

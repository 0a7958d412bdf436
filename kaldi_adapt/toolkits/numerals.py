"""Numbers in text files. Text is read in double precision, so that writing it again changes no digit."""

from __future__ import annotations

import re

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..formats.text import printable

#: A number as C's printf writes it.
REAL = r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+|(?i:nan|inf(?:inity)?+))"
_NUMBERS = re.compile(rf"(?:\s*+{REAL}(?!\S))*+\s*+")


def parse_numbers(text: str, name: str, first_line: int = 1) -> Array:
    """All of `text` as numbers that are separated by white space."""
    found = _NUMBERS.match(text)
    if (end := found.end() if found else 0) < len(text):
        word = text[end : end + 40].split()[0]
        line = first_line + text.count("\n", 0, end)
        raise AdaptError(f"{name}: line {line} has '{printable(word)}' in place of a number. {number_cure(word)}")
    return np.array([float(word) for word in text.split()])


def number_cure(word: str) -> str:
    if re.search("[0-9],[0-9]", word):
        return "Write numbers with a decimal point, and separate them with spaces."
    return "Check that it is the right kind of file, and whole."


def scientific(values: Array) -> str:
    """Like printf's %e, with more digits where the array's precision needs them."""
    return " ".join(np.format_float_scientific(value, min_digits=6) for value in values)


def positional(values: Array) -> str:
    """Like printf's %f, with more digits where the array's precision needs them."""
    return " ".join(np.format_float_positional(value, min_digits=6) for value in values)

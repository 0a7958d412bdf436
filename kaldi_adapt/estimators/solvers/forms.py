"""Which entries of a transform are free. The others stay as in the identity."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Array
from ...errors import OptionError


def check_form(form: str) -> None:
    if not re.fullmatch(r"full|diag|offset|block(:[1-9][0-9]{0,3}(,[1-9][0-9]{0,3})*)?", form):
        raise OptionError(f"`form` is {form!r}. Make it full, diag, offset, block, or block:13,13,13 with sizes.")


def free_entries(form: str, dim: int) -> Array:
    """(D, D+1) booleans. Plain "block" has three blocks, as statics, deltas and accelerations do."""
    free = np.ones((dim, dim + 1), bool)
    if form.startswith("block"):
        sizes = [int(size) for size in re.findall("[0-9]+", form)] or [(dim + 2 - part) // 3 for part in range(3)]
        if sum(sizes) != dim:
            raise OptionError(f"`form` {form}: the blocks add up to {sum(sizes)}. Make that the model's {dim}.")
        block = np.repeat(np.arange(len(sizes)), sizes)
        free[:, :-1] = block[:, None] == block
    elif form != "full":
        free[:, :-1] = np.eye(dim) * (form == "diag")
    return free


def restrict(matrices: Array, free: Array) -> Array:
    """Each row's (D+1, D+1) matrix on its free entries, with the unit matrix on the others."""
    if free.all():
        return matrices
    return matrices * (free[:, :, None] & free[:, None, :]) + ~free[:, :, None] * np.eye(free.shape[1])

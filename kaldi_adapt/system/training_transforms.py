"""The trans.N that steps/train_sat.sh leaves beside a model: ready-made samples of how speakers differ."""

from __future__ import annotations

import itertools
import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array, identity
from ..errors import AdaptError
from ..formats.matrix import read_matrix_entry
from ..formats.table import read_table

log = logging.getLogger(__name__)

#: Fewer speakers than the first say too little, and more than the second little more.
_FEWEST = 10
_MOST = 500


def transform_files(directory: Path) -> list[Path]:
    return sorted(path for path in directory.glob("trans.*") if re.fullmatch(r"trans\.\d+(\.gz)?", path.name))


@dataclass(frozen=True)
class TrainingTransforms:
    """Reads them when it is called, since most runs never need them."""

    directory: Path
    dim: int

    def __call__(self) -> list[Array]:
        files = transform_files(self.directory)
        neutral = identity(self.dim)
        share = -(-_MOST // max(len(files), 1))
        try:
            found = [one for file in files for _, one in itertools.islice(read_table(file, read_matrix_entry), share)]
            if any(one.shape != neutral.shape or not np.isfinite(one).all() for one in found):
                raise AdaptError(f"{self.directory}: its trans.N are not transforms of {self.dim} dimensions.")
        except AdaptError as error:
            log.warning("Going on without the training speakers' transforms. %s", error)
            return []
        # Kaldi leaves the identity to a speaker with too little speech.
        found = [one.astype(np.float64) for one in found if not np.array_equal(one, neutral)]
        return found if len(found) >= _FEWEST else []

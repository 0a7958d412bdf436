"""The folder for what is kept between runs and can be made again."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs

CACHE_VARIABLE = "KALDI_ADAPT_CACHE"


def cache_directory() -> Path:
    """The cache directory, which may not exist yet."""
    return Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("kaldi_adapt", appauthor=False))

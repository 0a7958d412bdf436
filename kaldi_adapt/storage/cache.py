"""The folder for what is kept between runs and can be made again."""

from __future__ import annotations

import os
import sys
from pathlib import Path

CACHE_VARIABLE = "KALDI_ADAPT_CACHE"


def cache_directory() -> Path:
    """It need not exist."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen)
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or os.path.expanduser(usual), "kaldi_adapt")

import os

from kaldi_adapt.storage.cache import cache_directory

os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_directory()))  # Kernels compile once, whatever cache a test sets.

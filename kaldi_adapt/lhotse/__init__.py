"""lhotse's cuts as adaptation data, and adapted features as cuts.

lhotse loads torch, so these modules import it only inside the functions that need it.
"""

from .data import from_cuts, load_manifest
from .output import adapted_cuts

__all__ = ["adapted_cuts", "from_cuts", "load_manifest"]

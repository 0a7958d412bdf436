"""Speaker transforms between Kaldi, HTK, CMU Sphinx and RASR.

Every format is read into a `SpeakerTransform`, which says what the numbers do, and written from one.
A file that stays in its own format is copied number for number.
"""

from .conversion import Conversion, convert, read_transforms
from .options import Options

__all__ = ["Conversion", "Options", "convert", "read_transforms"]

"""Features from audio, as Kaldi's steps/make_*.sh and the Montreal Forced Aligner compute them."""

from .config import find_mfcc
from .extractor import Mfcc
from .recording import Recording, open_recording
from .source import AudioFeatures, Samples, SegmentFeatures

__all__ = ["AudioFeatures", "Mfcc", "Recording", "Samples", "SegmentFeatures", "find_mfcc", "open_recording"]

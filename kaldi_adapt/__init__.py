"""Speaker adaptation for Kaldi."""

__version__ = "0.1.0"

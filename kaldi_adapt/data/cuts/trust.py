"""Whether stored features can be the model's.

A manifest does not record an extractor's options, and lhotse's defaults are not Kaldi's: its samples lie
between -1 and 1, it does not snip edges, and its filters end 400 Hz lower. So the numbers are examined.
"""

from __future__ import annotations

import contextlib
import logging

import numpy as np

from ...arrays import Array
from ...audio import Mfcc
from ...errors import AdaptError, UtteranceError
from .segments import Segment
from .sources import KALDI_STORAGE, Sources

log = logging.getLogger(__name__)

_PROBES = 3
#: For a coefficient's median difference, in its standard deviations. On real speech, compression and dither
#: gave at most 0.014, and a top frequency of 7800 Hz in place of 8000 at least 0.1.
_TOLERANCE = 0.05
_LHOTSE_MFCCS = ("mfcc", "kaldi-mfcc", "kaldifeat-mfcc")


def stored_features_serve(segments: list[Segment], sources: Sources, mfcc: Mfcc | None) -> bool:
    """For utterances with one kind of features. False if the audio must stand in; an error if it cannot."""
    features = segments[0].features
    if features.storage_type == KALDI_STORAGE and not _has_lhotses_scale(segments[0], sources, mfcc):
        return True
    subject = f"{sources.path}: its stored features ({features.type}, {features.num_features} dimensions)"
    faults = []
    for segment in segments[:_PROBES]:
        with contextlib.suppress(UtteranceError):  # It is reported when its own turn comes.
            stored = sources.stored(segment, mfcc).load()
            is_sound = stored.size and np.isfinite(stored).all()
            if is_sound and mfcc is not None and (computed := _from_audio(segment, sources, mfcc)) is not None:
                faults.append(_difference(stored, computed))
    if mfcc is not None and any(faults):
        fault = next(filter(None, faults))
        log.warning("%s are not those of %s: %s. Computing them from the audio.", subject, mfcc.origin, fault)
        return False
    if not faults:
        if any(_has_lhotses_scale(segment, sources, mfcc) for segment in segments[:_PROBES]):
            raise AdaptError(
                f"{subject} cannot be a Kaldi model's: they were made from samples between -1 and 1, as by "
                "lhotse's defaults, which also differ in snip_edges and high_freq. Give cuts with their "
                "recordings, and `mfcc_config` with the model's options."
            )
        log.warning("%s are used unchecked: a check needs the audio and the model's MFCC options.", subject)
    if "lilcom" in features.storage_type:
        log.warning("%s were rounded by lilcom. For exact results store them with NumpyFilesWriter.", subject)
    return True


def _has_lhotses_scale(segment: Segment, sources: Sources, mfcc: Mfcc | None) -> bool:
    """On Kaldi's scale even one bit of noise has a positive log energy. KaldiWriter may have stored lhotse's MFCCs."""
    if segment.features.type in _LHOTSE_MFCCS:
        with contextlib.suppress(UtteranceError):
            stored = sources.stored(segment, mfcc).load()
            return bool(stored.size and np.isfinite(stored).all() and stored[:, 0].mean() < -1)
    return False


def _from_audio(segment: Segment, sources: Sources, mfcc: Mfcc) -> Array | None:
    """None if the audio is not to be had, as when only the features were copied to this machine."""
    with contextlib.suppress(AdaptError):
        return sources.audio(segment, mfcc).load() if segment.cut.has_recording else None
    return None


def _difference(stored: Array, computed: Array) -> str | None:
    """Columns beyond the MFCCs, such as pitch, are not compared."""
    frames = min(len(stored), len(computed))
    dim = computed.shape[1]
    if stored.shape[1] < dim:
        return f"those have {dim} dimensions"
    gaps = np.median(np.abs(stored[:frames, :dim] - computed[:frames]), axis=0)
    differing = gaps > _TOLERANCE * np.maximum(computed.std(0), 1)
    if differing.any():
        return f"{differing.sum()} of {dim} coefficients differ"
    if len(stored) > len(computed) and np.array_equal(stored[-1], stored[-2]):
        return "they are padded to lhotse's number of frames"
    return None

"""The frame shift of stored features, where no file states it."""

from pathlib import Path

import kaldiio
import numpy as np
import pytest

import kaldi_adapt as ka
from tests.datasets.folders import MIDDLE, record


@pytest.mark.parametrize("shift", [0.008, 0.01, 0.0125, 0.03])
@pytest.mark.parametrize("witness", ["wav.scp", "utt2dur", "segments", "conf/mfcc.conf"])
def test_the_lengths_or_the_options_tell_the_frame_shift(tmp_path, monkeypatch, shift, witness):
    monkeypatch.chdir(tmp_path)
    record("u.wav", text=None)
    files = {"utt2spk": "u s", "conf/mfcc.conf": "--frame-shift=20"}
    files |= {
        "wav.scp": {"wav.scp": "u u.wav"},
        "utt2dur": {"utt2dur": f"u {MIDDLE}"},
        "segments": {"wav.scp": "r false |", "segments": f"u r 1 {1 + MIDDLE}"},
        "conf/mfcc.conf": {"conf/mfcc.conf": f"--frame-shift={1000 * shift}"},
    }[witness]
    Path("data/conf").mkdir(parents=True)
    for name, text in files.items():
        Path("data", name).write_text(text)
    frames = 1 + int((MIDDLE - 0.025) / shift)
    kaldiio.save_ark("feats.ark", {"u": np.ones((frames, 13), np.float32)}, scp="data/feats.scp")
    assert ka.load_data("data").frame_shift == pytest.approx(shift)

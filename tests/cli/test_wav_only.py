"""Every command on a data directory that has audio and no features."""

import json
import wave
from pathlib import Path

import numpy as np
import pytest

from tests.builders import subset, transforms, write_lines
from tests.helpers import matrices, run

KEYS = ["te01-01", "te01-02"]


def as_segments():
    lines, start = {}, 0.0
    with wave.open("both.wav", "wb") as joined:
        joined.setparams((1, 2, 16000, 0, "NONE", ""))
        for key in KEYS:
            with wave.open(f"wav/{key}.wav") as part:
                joined.writeframes(part.readframes(part.getnframes()))
                lines[key] = f"both {start} {(start := start + part.getnframes() / 16000)}"
    write_lines("data/audio/segments", lines)
    return {"both": "both.wav"}


FORMS = {
    "files": lambda: {key: f"wav/{key}.wav" for key in KEYS},
    "pipes": lambda: {key: f"cat wav/{key}.wav |" for key in KEYS},
    "segments": as_segments,
}


@pytest.mark.parametrize("form", FORMS)
def test_audio_gives_what_kaldis_features_give(letters, form):
    for name in ("stored", "audio"):
        (subset(f"data/{name}", 2, ["te01"]) / "cmvn.scp").unlink()
    Path("data/audio/feats.scp").unlink()
    write_lines("data/audio/wav.scp", FORMS[form]())
    assert "wav.scp" in json.loads(run("info data/audio --json").out)["files"]
    for name in ("stored", "audio"):
        run(f"train-prior exp/tri2 data/{name} exp/tri2_ali_test {name}.prior")
        run(f"estimate exp/tri2 data/{name} exp/tri2_ali_test {name} --method ml --form diag --min-count 1 --cmvn all")
        run(f"apply stored --data data/{name} --feats ark:{name}.ark")
        run(f"decode exp/tri2 exp/tri2/graph data/{name} {name}/decoded --mode none")
    # The stored features are compressed to a byte each.
    np.testing.assert_allclose(transforms("audio")["te01"], transforms("stored")["te01"], atol=0.03)
    assert np.abs(matrices("audio.ark")["te01-02"] - matrices("stored.ark")["te01-02"]).mean() < 0.05
    assert Path("audio/decoded/text").read_text() == Path("stored/decoded/text").read_text()
    tables = {
        run(f"evaluate exp/tri2 data/{name} exp/tri2/decode_test stored --include-learnt").out
        for name in ("stored", "audio")
    }
    assert len(tables) == 1

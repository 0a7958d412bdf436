"""What a data directory may lack."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_adapt as ka


@pytest.fixture(autouse=True)
def with_audio(few):
    Path("data/few/wav.scp").write_text("te01-01 wav/te01-01.wav\nte01-02 wav/gone.wav\n")


@pytest.mark.parametrize("name", ["spk2utt", "utt2spk", "feats.scp"])
def test_a_link_that_leads_nowhere_counts_as_no_file(system, caplog, name):
    Path("data/few", name).unlink()
    Path("data/few", name).symlink_to("gone")
    assert len(ka.load_data("data/few", system).features("te01").load("te01-01", system.chain)) > 100
    assert f"Going on without {name}" in caplog.text


def test_stored_features_have_their_audio_if_it_is_there(system):
    samples = ka.load_data("data/few", system).features("te01").samples("te01-01")
    np.testing.assert_array_equal(
        np.concatenate(list(samples.blocks)), soundfile.read("wav/te01-01.wav", dtype="int16")[0]
    )
    Path("wav/te01-01.wav").unlink()
    assert ka.load_data("data/few", system).audio == {}

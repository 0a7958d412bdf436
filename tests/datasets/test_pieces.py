"""Cutting at pauses, and grouping by voice, on made-up features."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt.data import voices
from kaldi_adapt.data.load import load_data
from kaldi_adapt.data.pieces import finds_speakers, in_pieces
from kaldi_adapt.system.chain import FeatureChain
from tests.builders import write_features

CHAIN = FeatureChain(39, "final.mdl")


def ends_of_pieces(directory, raw):
    write_features(directory, {"talk": raw})
    pieces = in_pieces(load_data(Path(directory)), CHAIN, cut=True)
    loaded = [pieces.data.sources[name].load() for name in pieces.data.speakers["talk"]]
    np.testing.assert_array_equal(np.vstack(loaded), raw.astype(np.float32))
    return np.cumsum(list(map(len, loaded)))


def test_cuts_fall_in_pauses_of_any_noise_level_and_not_in_short_gaps(tmp_path):
    raw = np.random.default_rng(0).normal(size=(3000, 13))
    raw[:, 0] += 80
    for start, frames, drop in [(500, 50, 40), (900, 10, 40), (1500, 200, 20), (2400, 50, 40)]:
        raw[start : start + frames, 0] -= drop
    raw[2800:2850] = -200  # Digital silence.
    ends = ends_of_pieces(tmp_path, raw)
    assert len(ends) == 5
    assert np.all((ends[:4] > [500, 1500, 2400, 2800]) & (ends[:4] < [550, 1700, 2450, 2850]))


@pytest.mark.parametrize("level", [np.zeros(9000), np.linspace(0, 50, 9000)])
def test_a_sound_with_no_pause_is_cut_all_the_same(tmp_path, level):
    lengths = np.diff(ends_of_pieces(tmp_path, np.tile(level[:, None], 13)), prepend=0)
    assert lengths.min() >= 100 and lengths.max() <= 2000


def test_speakers_are_found_by_default_only_where_nobody_has_named_any(tmp_path):
    write_features(tmp_path, {"talk": np.ones((5, 13))})
    data = load_data(tmp_path)
    assert finds_speakers(None, data, {})
    assert not finds_speakers(None, replace(data, speakers={"anna": ["talk"]}), {})
    (tmp_path / "utt2spk").write_text("talk talk\n")
    assert not finds_speakers(None, load_data(tmp_path), {})


def grouped(speakers, frames, spread, silent=()):
    random = np.random.default_rng(0)
    means = spread * random.normal(size=(max(speakers) + 1, 13))
    moments = np.array([voices.voice_moments(means[one] + random.normal(size=(frames, 13))) for one in speakers])
    moments[list(silent)] = 0
    return voices.group_voices(moments, np.arange(len(speakers)))


def test_voices_are_matched_across_dendrograms(monkeypatch):
    monkeypatch.setattr(voices, "_MOST_LEAVES", 20)
    assert grouped([0, 1, 2] * 30, 300, 1.0) == [0, 1, 2] * 30


def test_silence_goes_with_the_speech_before_it():
    assert grouped([0] * 10 + [1] * 10, 300, 1.0, silent=[0, 10]) == [0] * 11 + [1] * 9
    assert grouped([0, 1], 300, 1.0, silent=[0, 1]) == [0, 0]


def test_speakers_with_one_short_utterance_each_are_not_lumped():
    assert grouped(range(8), 150, 1.0) == list(range(8))

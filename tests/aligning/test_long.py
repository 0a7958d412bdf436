"""Recordings whose transcripts have more states than a search holds."""

import numpy as np
import pytest

from kaldi_adapt.aligning import outline, viterbi
from kaldi_adapt.aligning.boundaries import too_fast
from tests.aligning.test_aligner import PHONES, search, times


@pytest.fixture(scope="module")
def parts(system, data):
    """Each utterance's features and words."""
    return [
        (data.features(speaker).load(key, system.chain), data.text[key])
        for speaker in list(data.speakers)[:3]
        for key in data.speakers[speaker]
    ]


def joined(parts):
    return np.concatenate([features for features, _ in parts]), [word for _, words in parts for word in words]


def starts(marks):
    return np.array([word.start for word in marks.words])


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """The limits shrink to the size of this recording."""
    monkeypatch.setattr(viterbi, "MAX_ACTIVE", 300)
    monkeypatch.setattr(outline, "_BAND", 900)


def unpruned(system, features, words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(viterbi, "MAX_ACTIVE", 1 << 20)
        patch.setattr(viterbi, "FIRST_BEAM", np.inf)
        return search(system, features, words)


def test_pieces_give_the_best_path_of_the_whole(system, parts):
    features, words = joined(parts)
    assert len(features) > 3 * 5 * outline.POINT_FRAMES and sum(len(PHONES[word].split()) + 1 for word in words) > 1100
    path, marks = search(system, features, words)
    assert np.mean(path.ids == unpruned(system, features, words)[0].ids) > 0.99
    assert not marks.notes


@pytest.mark.parametrize("fault", ["not spoken", "not written", "drowned"])
def test_the_way_is_found_again_after_a_bad_stretch(system, parts, fault):
    features, words = joined(parts[5:15])
    pause = np.resize(features[:8], features.shape)
    bad = {"not spoken": (features[:0], words), "not written": (features, []), "drowned": (pause, words)}[fault]
    after = joined(parts[-20:])
    features, words = joined([*parts[:5], bad, *parts[15:]])
    marks = search(system, features, words)[1]
    alone = starts(search(system, *after)[1]) + (len(features) - len(after[0])) / 100
    assert np.abs(starts(marks)[-len(alone) :] - alone).max() < 0.3
    if fault == "not spoken":
        assert too_fast(times(marks.phones))[-1][1] < alone[0]
        assert "too fast" in marks.notes[0]


@pytest.mark.parametrize("spare", [0, 700])
def test_a_long_transcript_that_only_just_fits_is_aligned(system, parts, spare):
    features, words = joined(parts)
    words = words * 3
    least = 3 * sum(len(PHONES[word].split()) for word in words)
    assert least > 5 * outline.POINT_FRAMES
    assert [word.label for word in search(system, features[: least + spare], words)[1].words] == words


@pytest.mark.parametrize("noise", [0.0, 1.5])
def test_a_turn_takes_no_words_and_speech_that_fits_badly_keeps_its_own(
    system, parts, aligner, adapted, monkeypatch, noise
):
    monkeypatch.setattr(viterbi, "_REVISION_FRAMES", 800)
    random = np.random.default_rng(0)
    parts = list(parts)
    parts[3] = (np.concatenate([features for features, _ in parts[-3:]]), [])
    for at in range(10, 20):
        features, words = parts[at]
        parts[at] = (features + noise * random.standard_normal(features.shape, np.float32), words)
    features, words = joined(parts)
    path = aligner.search(adapted, features, aligner.prepare(features, aligner.compile(words)))
    assert system.model.transitions.allows(path.ids)
    of_frame = np.repeat(np.arange(len(parts)), [len(features) for features, _ in parts])
    of_word = np.repeat(np.arange(len(parts)), [len(words) for _, words in parts])
    middles = [int(np.median(np.flatnonzero(path.labels == label + 1))) for label in range(len(words))]
    assert np.sum(of_frame[middles] != of_word) <= 3

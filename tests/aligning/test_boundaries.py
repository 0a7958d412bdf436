"""Refined boundaries, marked times, long pauses and confidences."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import kaldi_adapt as ka
from kaldi_adapt.aligning import aligner, refine
from kaldi_adapt.aligning.aligner import FrameAligner
from kaldi_adapt.audio import Samples
from kaldi_adapt.data.recordings.marks import Marks
from kaldi_adapt.formats.textgrid import Interval
from kaldi_adapt.lexicon.context import Hmms
from tests.aligning.test_aligner import LEXICON, PHONES, search, times
from tests.helpers import LETTERS

SOUND, RATE = soundfile.read(LETTERS / "wav/te01-01.wav", dtype="int16")
SAMPLES = Samples(RATE, [SOUND.astype(np.float32)])
WORDS = (LETTERS / "wav/te01-01.lab").read_text().split()
#: A pause, three sounds and a pause.
TRUE_TIMES = np.array([0, 0.3, 0.42, 0.5, 0.7, 1.0])
IS_PAUSE = np.array([True, False, False, False, True])


@pytest.fixture(scope="module")
def features(system, data):
    return data.features("te01").load("te01-01", system.chain)


def tones(rate, block=1000):
    time = np.arange(rate) / rate
    pitch = np.array([0, 400, 1500, 3000, 0])[np.searchsorted(TRUE_TIMES[1:], time, "right")]
    sound = (3000 * np.sin(2 * np.pi * pitch * time) + np.random.default_rng(0).normal(0, 10, rate)).astype(np.float32)
    return refine.Spectrogram.of(Samples(rate, (sound[at : at + block] for at in range(0, rate, block))))


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("sign", [1, -1])
def test_boundaries_move_to_where_the_sound_changes(rate, sign):
    rough = TRUE_TIMES + sign * np.array([0, -0.035, 0.015, 0.02, 0.035, 0])
    found = refine.refined(tones(rate), rough, IS_PAUSE, np.zeros(6, bool))
    np.testing.assert_allclose(found, TRUE_TIMES, atol=0.006)


def test_a_pause_is_judged_by_its_part_near_the_boundary():
    """Further off, the pause has an untranscribed sound like the phone's."""
    level = np.concatenate([np.full(150, 30), np.zeros(30), np.full(20, 20)]).astype(np.float32)
    spectrogram = refine.Spectrogram(np.tile(level[:, None], 16), 0.005)
    found = refine.refined(spectrogram, np.array([0, 0.87, 1]), np.array([True, False]), np.zeros(3, bool))
    assert found[1] == pytest.approx(0.9, abs=0.005)


def test_the_spectrogram_does_not_depend_on_the_blocks():
    np.testing.assert_allclose(tones(16000, 77).bands, tones(16000, 16000).bands, atol=1e-3)


def test_a_fixed_boundary_stays_and_so_does_one_in_a_steady_sound():
    rough = np.array([0, 0.28, 0.42, 0.5, 0.6, 0.7, 1.0])
    found = refine.refined(tones(16000), rough, np.insert(IS_PAUSE, 1, False), np.arange(7) == 1)
    assert found[1] == 0.28
    assert found[4] == pytest.approx(0.6, abs=0.003)


@pytest.mark.parametrize("seed", range(5))
def test_boundaries_stay_in_order_and_no_phone_vanishes(seed):
    random = np.random.default_rng(seed)
    rough = np.append(0, np.cumsum(random.choice([0.01, 0.03, 0.05], 40)))
    found = refine.refined(tones(16000), rough, random.random(40) < 0.2, random.random(41) < 0.2)
    assert np.diff(found).min() > 0.0089
    assert not np.array_equal(found, rough)


def test_words_and_phones_are_refined_together(system, features):
    frames = search(system, features, WORDS)[1]
    refined = search(system, features, WORDS, samples=SAMPLES)[1]
    assert np.allclose(100 * times(frames.phones), np.rint(100 * times(frames.phones)))
    assert 0.002 < np.abs(times(refined.phones) - times(frames.phones)).mean() < 0.03
    assert [word.pronunciation for word in refined.words] == [PHONES[word] for word in WORDS]
    assert all((word.start, word.end) == (word.phones[0].start, word.phones[-1].end) for word in refined.words)


def test_audio_of_another_length_than_the_features_is_not_used(system, features):
    found = search(system, features, WORDS, samples=Samples(RATE, [SOUND[RATE:].astype(np.float32)]))[1]
    assert found.words == search(system, features, WORDS)[1].words
    assert "not refined" in found.notes[0]


def test_a_word_has_its_spelling_and_its_place(system, features):
    found = search(system, features, f'"{WORDS[0].title()} - {WORDS[1].lower()}-{" ".join(WORDS[2:])}!"')[1].words
    assert [word.spelling for word in found] == [WORDS[0].title(), f"{WORDS[1].lower()}-{WORDS[2]}", *WORDS[3:]]
    assert [word.token for word in found] == [0, 2, 3, 4, 5]
    assert not any(word.guessed for word in found)
    assert found[1].pronunciation == f"{PHONES[WORDS[1]]} {PHONES[WORDS[2]]}"


@pytest.mark.parametrize("samples", [None, SAMPLES])
def test_marked_words_keep_their_times_exactly(system, features, samples):
    marked = [Interval(0.5123 + 0.31 * number, 0.8 + 0.31 * number, word) for number, word in enumerate(WORDS)]
    marked[2] = marked[2]._replace(end=marked[2].start + 0.004)
    path, found = search(system, features, Marks(marked, [], 0.01), posterior=True, samples=samples)
    np.testing.assert_allclose(times(found.words), times(marked), atol=1e-7)
    assert np.diff(times(found.phones)).min() > 0
    np.testing.assert_allclose(np.flatnonzero(path.labels == 1)[[0, -1]], [51, 79], atol=1)


@pytest.mark.parametrize("dictionary", [LEXICON, None])
def test_marked_phones_keep_their_times_under_their_words(system, features, dictionary):
    free = search(system, features, WORDS)[1]
    phones = [Interval(phone.start + 0.0123, phone.end + 0.0123, phone.label) for phone in free.phones]
    words = [Interval(word.start + 0.0123, word.end + 0.0123, "mine") for word in free.words]
    found = search(system, features, Marks(words, phones, 0.01), dictionary, samples=SAMPLES)[1]
    np.testing.assert_allclose(times(found.phones), times(phones), atol=1e-7)
    assert [(word.spelling, word.pronunciation) for word in found.words] == [("mine", PHONES[one]) for one in WORDS]


def test_a_marked_phone_outside_any_word_is_a_word_of_its_own(system, features):
    free = search(system, features, WORDS)[1]
    middle = [Interval(word.start, word.end, word.label) for word in free.words[1:-1]]
    for words in (middle, []):
        found = search(system, features, Marks(words, list(free.phones), 0.01), None)[1]
        assert found.phones == free.phones
        assert (found.words[0].label, found.words[-1].label) == (free.phones[0].label, free.phones[-1].label)


def test_a_corrected_word_wins_over_phones_that_were_left_as_they_were(system, features):
    free = search(system, features, WORDS, samples=SAMPLES)[1]
    words = [Interval(word.start, word.end, word.label) for word in free.words]
    words[0] = words[0]._replace(start=words[0].start + 0.05)
    found = search(system, features, Marks(words, list(free.phones), 0.01), samples=SAMPLES)[1]
    np.testing.assert_allclose(times(found.words), times(words), atol=1e-7)
    assert [word.phones for word in found.words[1:]] == [word.phones for word in free.words[1:]]


def test_a_loose_interval_only_bounds_its_words(system, features):
    twice = np.concatenate([features, features])
    seconds = len(features) / 100
    alone = times(search(system, features, WORDS)[1].words)
    for start in (0, seconds):
        marks = Marks([Interval(start, start + seconds, " ".join(WORDS))], [], 0.01, frozenset([0]))
        np.testing.assert_allclose(times(search(system, twice, marks)[1].words), alone + start, atol=0.04)
    tight = times(search(system, twice, replace(marks, loose=frozenset()))[1].words)
    assert (tight[0, 0], tight[-1, 1]) == pytest.approx((seconds, 2 * seconds))
    np.testing.assert_allclose(tight[1:-1], alone[1:-1] + seconds, atol=0.04)


@pytest.mark.parametrize(
    ("words", "doubtful"),
    [
        ([*WORDS[:3], "W", *WORDS[4:]], {3}),
        (WORDS[:3] + WORDS[4:], {2, 3}),
        ([*WORDS[:4], "SEVEN", *WORDS[4:]], {3, 4, 5}),
    ],
    ids=["wrong", "missing", "extra"],
)
def test_confidence_sees_a_bad_word(system, features, words, doubtful):
    right = search(system, features, WORDS)[1]
    assert 0.9 < right.confidence <= min(word.confidence for word in right.words) <= 1
    found = search(system, features, words)[1]
    confidences = [word.confidence for word in found.words]
    assert 0 <= found.confidence < 0.5
    assert np.argmin(confidences) in doubtful
    assert confidences[0] > 0.9


def test_a_long_pause_that_fits_badly_raises_no_alarm(system, features):
    pause = np.resize(features[:8], (1000, features.shape[1]))
    pause[:, 20:] *= 2.5
    assert search(system, np.concatenate([features, pause]), WORDS)[1].confidence > 0.8


@pytest.mark.parametrize("words", [600, 300])
def test_a_transcript_that_cannot_fit_is_refused_before_its_graph_is_built(system, monkeypatch, words):
    monkeypatch.setattr(Hmms, "expand", None)
    with pytest.raises(ka.UtteranceError, match="too short"):
        FrameAligner(LEXICON, system).compile(["SIX"] * words, 500)


@pytest.mark.parametrize("limit", [20, 1000, 3500])
def test_a_graph_that_is_too_large_is_refused(system, tmp_path, monkeypatch, limit):
    """By its words, by its pronunciations, and by its phones in context."""
    phones = sorted({phone for spelled in PHONES.values() for phone in spelled.split()})[:10]
    (path := tmp_path / "dict").write_text("".join(f"x {phone}\n" for phone in phones))
    monkeypatch.setattr(aligner, "MAX_GRAPH_PHONES", limit)
    with pytest.raises(ka.UtteranceError, match="too many words or pronunciations"):
        FrameAligner(path, system).compile(["x"] * 30)

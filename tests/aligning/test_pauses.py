"""What is taken for a pause, and what a run says of words and speakers that it cannot align."""

import shutil

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.aligning import pauses
from kaldi_adapt.aligning.confidence import LOUD
from kaldi_adapt.stats.scorer import Scorer
from tests.aligning.test_aligner import LEXICON
from tests.helpers import LETTERS


def labels(aligner, scorer, features, words):
    prepared = aligner.prepare(features, aligner.compile(words))
    return aligner.search(scorer, features, prepared).labels, prepared


def utterance(system, data, key):
    return data.features(data.speaker_of[key]).load(key, system.chain), data.text[key]


def test_the_level_decides_where_the_model_slightly_prefers_the_opposite(system, data, aligner, adapted, monkeypatch):
    features, words = utterance(system, data, "te01-01")
    padded = np.concatenate([features, np.resize(features[:8], (300, features.shape[1]))])
    model = system.model
    is_pause = np.isin(np.arange(model.num_pdfs), aligner._pause_pdfs)
    for_search = Scorer.for_search
    monkeypatch.setattr(pauses, "_TURN_FRAMES", len(padded))

    def search(scorer, gain_of_pause):
        def the_same_in_every_frame(self, features):
            found = for_search(self, features)
            scores = (gain_of_pause * is_pause - 50 - np.log(np.diff(model.bounds)))[model.pdf_of].astype(np.float32)
            mixtures = found.mixtures._replace(natural=np.zeros_like(model.natural), constants=scores)
            return found._replace(mixtures=mixtures)

        monkeypatch.setattr(Scorer, "for_search", the_same_in_every_frame)
        return labels(aligner, scorer, padded, words)

    assert search(Scorer(model), -5)[0][-250:].max() < 0
    found, prepared = search(adapted, 1.5)
    is_loud = prepared.level > 0.5
    assert np.mean(found[is_loud] > 0) > 0.9
    assert np.mean(search(Scorer(model), 1.5)[0][is_loud] > 0) < 0.6


def test_speech_with_no_transcript_takes_no_words(system, data, aligner, adapted):
    keys = ["te01-01", "te02-05", "te01-02", "te02-06", "te01-03", "te02-07"]
    features, words = zip(*(utterance(system, data, key) for key in keys))
    is_other = np.repeat(np.arange(len(keys)) % 2 == 1, list(map(len, features)))
    own = [word for some in words[::2] for word in some]
    taken = [
        np.sum(labels(aligner, scorer, np.concatenate(features), own)[0][is_other] > 0)
        for scorer in (adapted, Scorer(system.model))
    ]
    assert taken[0] < taken[1] / 3


@pytest.mark.parametrize("key", ["te01-01", "te01-02", "te02-05"])
def test_a_long_word_that_becomes_noise_is_not_taken_for_another_speaker(system, data, aligner, adapted, key):
    features, words = utterance(system, data, key)
    known, prepared = labels(aligner, adapted, features, words)
    in_number = (known >= 2) & (known <= 4) & (prepared.level > LOUD)
    assert in_number.sum() >= 60
    found, _ = labels(aligner, adapted, features, [words[0], "1984", *words[4:]])
    assert np.mean(found[in_number] == 2) > 0.8


def test_a_turn_that_crowds_the_words_together_is_not_kept(system, data, aligner, adapted, monkeypatch):
    features, words = zip(*(utterance(system, data, key) for key in ("te01-01", "te01-02", "te01-03")))
    given = (aligner, adapted, np.concatenate(features), [word for some in words for word in some])
    right = labels(*given)[0]
    monkeypatch.setattr(pauses, "_TURN_FRAMES", 5)
    monkeypatch.setattr(pauses.Pauses, "turn_odds", lambda self, path: 100.0 * (np.arange(len(right)) < 300))
    assert np.mean(labels(*given)[0] == right) > 0.95


def align(system, tmp_path, text):
    (tmp_path / "recordings").mkdir()
    shutil.copyfile(LETTERS / "wav/te01-01.wav", tmp_path / "recordings/one.wav")
    (tmp_path / "recordings/one.lab").write_text(text)
    return ka.align(system, LEXICON, tmp_path / "recordings", tmp_path / "out", mode="none")


def test_warnings_say_which_words_were_guessed_and_which_became_noise(system, tmp_path, caplog):
    align(system, tmp_path, "4 EIGHT A SIXE D ZERO")
    assert "such as sixe (1). Their pronunciations are guessed." in caplog.text
    assert "such as 4 (1). They are aligned as noise. Write numbers out." in caplog.text


def test_a_speaker_who_fails_throughout_is_named(system, tmp_path, caplog):
    summary = align(system, tmp_path, "Q U Q U Q U Q U Q U Q U Q U")
    assert summary["doubtful"] == 1
    assert "fit the model badly throughout" in caplog.text

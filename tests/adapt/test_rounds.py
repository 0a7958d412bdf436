"""What each round at two levels is given."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt.adapt import rounds
from kaldi_adapt.adapt.speaker import LoadedSpeaker
from tests.builders import SPEAKERS, change_lines, raw_features, subset, write_features
from tests.helpers import refused, run, summary

ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test out --corpus"


@pytest.fixture
def accumulated(letters, monkeypatch):
    """Each speaker and fold whose statistics were taken. The model always goes all the way, and in two rounds."""
    calls = []
    accumulate, estimate = rounds.CorpusStats.of, rounds.shared_model

    def recorded(speaker, adaptation, fold, levels):
        calls.append((speaker, fold))
        return accumulate(speaker, adaptation, fold, levels)

    monkeypatch.setattr(rounds.CorpusStats, "of", recorded)
    monkeypatch.setattr(rounds, "shared_model", lambda *given: replace(estimate(*given), step=1.0, restored=0.0))
    return calls


@pytest.mark.parametrize(
    ("speakers", "options", "folds"), [(4, "", [0, 1, 0, 1]), (3, "", [None] * 3), (1, "--per-utt", [0, 1])]
)
def test_folds_are_of_speakers_if_there_are_enough(accumulated, speakers, options, folds):
    subset("data/few", 2, SPEAKERS[:speakers])
    run(f"{ESTIMATE} {options}")
    assert [fold for _, fold in accumulated] == 2 * folds


def test_the_second_round_starts_from_the_first_and_searches_again(accumulated, monkeypatch, system):
    searched = []
    monkeypatch.setattr(LoadedSpeaker, "search_again", lambda self, start: searched.append(self.stored.name) or 1.0)
    subset("data/few", 2)
    run(f"{ESTIMATE} --graph exp/tri2/graph --passes 2")
    assert searched == 2 * list(SPEAKERS)
    (first, _), (second, _) = accumulated[0], accumulated[4]
    assert first.init is None and second.init.features is not None
    assert not np.array_equal(second.acoustics.model.means, first.acoustics.model.means)


def test_constant_features_move_no_model_and_a_fault_is_told_once(accumulated):
    subset("data/few", 2)
    features = raw_features("data/few")
    write_features("data/few", {key: 0 * raw if key < "te02" else raw for key, raw in features.items()})
    change_lines("data/few/feats.scp", {"te03-01": None})
    assert run(ESTIMATE).err.count("Skipping te03-01") == 1
    assert [len(list(speaker.utterances)) for speaker, _ in accumulated] == 2 * [0, 2, 1, 2]


def test_speakers_of_the_enrolment_alone_count_for_the_model_and_get_no_transform(accumulated):
    subset("data/enrol", 2, SPEAKERS[1:])
    subset("data/few", 1, SPEAKERS[:2])
    run("decode exp/tri2 exp/tri2/graph data/few out --enrol data/enrol --supervised --corpus --num-jobs 2")
    assert [speaker.name for speaker, _ in accumulated] == 2 * list(SPEAKERS)
    assert [bool(one["fallback"]) for one in summary("out")["speakers"].values()] == [True, False]
    assert len(Path("out/text").read_text().splitlines()) == 2


def test_it_starts_only_from_one_matrix_for_each_speaker(letters):
    subset("data/few", 1)
    run("estimate exp/tri2 data/few exp/tri2_ali_test start --method map")
    assert "start: it holds more than a matrix" in refused(f"{ESTIMATE} --init start")


@pytest.mark.parametrize(
    ("step", "said"), [(0.0, "gained nothing on left-out speakers"), (0.5, "goes 50 % of the way")]
)
def test_the_log_says_how_far_the_model_went(letters, monkeypatch, step, said):
    estimate = rounds.shared_model
    monkeypatch.setattr(rounds, "shared_model", lambda *given: replace(estimate(*given), step=step))
    subset("data/few", 1)
    assert said in run(ESTIMATE).err


def test_single_gaussians_move_only_in_the_last_round_and_the_first_sets_the_step(letters, monkeypatch):
    calls = []
    estimate = rounds.shared_model

    def recorded(stages, acoustics, statistics, supervised, first):
        calls.append(([stage.name for stage in stages], first and first.step))
        return replace(estimate(stages, acoustics, statistics, supervised, first), step=0.5, restored=0.0)

    monkeypatch.setattr(rounds, "shared_model", recorded)
    subset("data/few", 1)
    run(ESTIMATE)
    assert calls == [(["maplr"], None), (["maplr", "emap"], 0.5)]

"""The matrix with no search, each speaker's acoustic scale, and the schedule that ends when it has settled."""

from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.adapt import supervisor
from kaldi_adapt.adapt.text_independent import first_guess
from kaldi_adapt.decoding.scale import SpeakerScale
from kaldi_adapt.stats.scorer import Scorer
from tests.builders import alignments, raw_features, subset, transforms, write_features
from tests.helpers import LETTERS, refused, run, summary

TRI2 = "decode exp/tri2 exp/tri2/graph"


def slowed(directory, factor):
    """Draw the speech of a data directory out, with some noise between its own frames."""
    random = np.random.default_rng(0)
    features = {}
    for key, raw in raw_features(directory).items():
        times = np.arange(0, len(raw) - 1, 1 / factor)
        slow = np.stack([np.interp(times, np.arange(len(raw)), column) for column in raw.T], 1)
        features[key] = (slow + 0.3 * raw.std(0) * random.normal(size=slow.shape)).astype(np.float32)
    write_features(directory, features)


def errors(out):
    counts = summary(out)["errors"]
    return counts["insertions"] + counts["deletions"] + counts["substitutions"]


@pytest.mark.parametrize("model", ["tri1", "tri2", "tri3"])
def test_with_no_search_the_true_states_gain_part_of_what_transcripts_give(model):
    system = ka.load_system(LETTERS / "exp" / model)
    data = ka.load_data(LETTERS / "data/test", system, feats_root=LETTERS)
    decoder = ka.Decoder(LETTERS / "exp" / model / "graph", system)
    features = {key: data.features("te04").load(key, system.chain) for key in data.speakers["te04"][:8]}
    utterances = [ka.Utterance(key, one, decoder.align(None, one, data.text[key])) for key, one in features.items()]

    def likelihood(scorer):
        total = 0
        for one in utterances:
            frames = np.flatnonzero(~system.acoustics.is_silence[one.supervision])
            total += scorer.log_likelihoods(
                one.features, frames, system.model.transitions.pdf[one.supervision[frames]]
            ).sum()
        return total

    supervised = ka.MAPLR().fit(ka.Speaker("te04", system.acoustics, utterances))
    least, most = (likelihood(Scorer.of(system.acoustics, one)) for one in (None, supervised))
    assert likelihood(first_guess(system.acoustics, features.values())) - least > 0.2 * (most - least) > 0


def test_text_independent_needs_no_words_and_no_graph(few):
    Path("data/few/text").unlink()
    run("estimate exp/tri2 data/few out --text-independent")
    assert summary("out")["totals"]["adapted"] == 4 and summary("out")["inputs"]["supervision_kind"] == "none"
    assert all(np.abs(matrix - np.eye(40, 41)).max() > 0.02 for matrix in transforms("out").values())
    for other in ("--graph exp/tri2/graph", "--space both", "--method map", "--corpus"):
        assert "--text-independent" in refused(f"estimate exp/tri2 data/few other --text-independent {other}", status=2)


@pytest.fixture
def searches(monkeypatch):
    """The scorer and the limits of each search."""
    made = []
    search = supervisor.search_graph

    def noted(graph, scorer, features, limits, for_lattice):
        made.append((scorer, limits))
        return search(graph, scorer, features, limits, for_lattice)

    monkeypatch.setattr(supervisor, "search_graph", noted)
    return made


@pytest.mark.parametrize("line", [f"{TRI2} data/few out", "estimate exp/tri2 data/few out --graph exp/tri2/graph"])
def test_the_first_search_is_adapted_and_narrow(few, searches, line):
    run(line)
    assert all(scorer.features is not None for scorer, _ in searches)
    assert [limits.beam for _, limits in searches[:6]] == [10] * 3 + [13] * 3


def test_a_third_search_is_made_only_where_the_second_changed_much(letters, searches):
    subset("data/few", 6)
    slowed(subset("data/slow", 3, ["te04"]), 4)
    passes = []
    for data in ("few", "slow"):
        searches.clear()
        run(f"{TRI2} data/{data} {data}")
        speakers = summary(data)["speakers"].values()
        assert len(searches) == sum(one["utterances"] * (one["passes"] + 1) for one in speakers)
        passes += [one["passes"] for one in speakers]
    assert passes[0] == 1 and passes[-1] == 2


def test_the_scale_follows_the_pace_of_the_speech(system):
    def weight(repeats):
        scale = SpeakerScale(system.acoustics)
        for key, ids in alignments().items():
            scale.add(key, ids[:5])  # A later path replaces it.
            scale.add(key, np.repeat(ids, np.where(system.model.transitions.self_loop[ids], repeats, 1)))
        return 1 / scale.acwt

    usual = weight(1)
    assert usual == pytest.approx(1 / SpeakerScale(system.acoustics).acwt, rel=0.25)
    assert weight(0) == pytest.approx(6, abs=0.01) and weight(2) > 1.7 * usual and weight(20) == 40


def test_each_speaker_has_its_scale_in_the_summary_unless_one_is_given(few, searches):
    run(f"{TRI2} data/few auto")
    scales = [one["acwt"] for one in summary("auto")["speakers"].values()]
    assert len(set(scales)) > 1 and searches[-1][1].acwt == scales[-1] and summary("auto")["options"]["acwt"] == "auto"
    for options, acwt in (("--acwt 0.1", 0.1), ("--mode none", 0.083333)):
        searches.clear()
        run(f"{TRI2} data/few fixed {options}")
        assert {limits.acwt for _, limits in searches} == {acwt} == {summary("fixed")["options"]["acwt"]}


@pytest.mark.parametrize("mode", ["batch", "incremental"])
def test_drawn_out_speech_gets_fewer_errors_than_with_no_adaptation(letters, mode):
    slowed(subset("data/slow", 3), 5)
    for out, chosen in (("none", "none"), ("adapted", mode)):
        run(f"decode exp/tri1 exp/tri1/graph data/slow {out} --mode {chosen}")
    assert errors("adapted") < errors("none")


@pytest.mark.parametrize(("method", "acwt"), [("psm", 0.083333), ("psm+emap", "auto")])
def test_weights_alone_keep_the_scale_of_no_adaptation(few, method, acwt):
    assert ka.decode("exp/tri2", "exp/tri2/graph", few, "out", method)["options"]["acwt"] == acwt

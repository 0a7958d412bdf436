"""Enrolments and profiles: each session has a matrix of its own, and all of them one model part."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.text import read_keyed
from tests.builders import change_lines, subset, transforms
from tests.helpers import LETTERS, matrices, refused, run, summary

TRI2 = "decode exp/tri2 exp/tri2/graph"


def session(name, first, last, speakers=("te04",)):
    """data/NAME, with these utterances of each speaker."""
    directory = subset(f"data/{name}", last, list(speakers))
    earlier = dict.fromkeys(f"{speaker}-{number:02}" for speaker in speakers for number in range(1, first))
    for file in ("utt2spk", "feats.scp", "text"):
        change_lines(directory / file, earlier)
    (directory / "spk2utt").unlink()
    return directory


def errors(out):
    counts = summary(out)["errors"]
    return counts["insertions"] + counts["deletions"] + counts["substitutions"]


def frames(out, speaker="te04"):
    """Those that its model part has learnt from."""
    return ka.read(out)[speaker].model_part.estimates.observed_without(None)[1][:, -1].sum()


@pytest.fixture
def enrolled(letters):
    """The worst speaker's first session, transcribed, in `profile`, and a second one in data/new."""
    session("enrol", 1, 10)
    session("new", 11, 16)
    run("estimate exp/tri2 data/enrol exp/tri2_ali_test profile --space both")


@pytest.mark.parametrize("mode", ["none", "batch", "incremental", "instantaneous"])
def test_a_profile_serves_in_every_mode_without_its_speech(enrolled, mode):
    shutil.rmtree("data/enrol")
    run(f"{TRI2} data/new plain --mode {mode}")
    ran = run(f"{TRI2} data/new out --mode {mode} --profile profile")
    assert errors("out") <= 0.5 * errors("plain")
    assert "on the profile profile" in ran.err.splitlines()[-1]


def test_with_mode_none_it_is_applied_as_it_is(enrolled):
    run(f"{TRI2} data/new out --mode none --profile profile")
    assert all(Path("out", name).read_bytes() == Path("profile", name).read_bytes() for name in ("trans.1", "gauss.1"))


def test_a_stored_enrolment_gives_what_the_enrolment_gives(enrolled):
    run("estimate exp/tri2 data/enrol data/enrol stored --space both --graph exp/tri2/graph")
    run(f"{TRI2} data/new later --profile stored")
    Path("data/new/text").rename("text")  # Only the enrolment needs transcripts.
    ran = run(f"{TRI2} data/new at_once --enrol data/enrol --supervised")
    assert read_keyed("later/text") == read_keyed("at_once/text")
    assert "on 10 utterances of the enrolment and 6 utterances of the data" in ran.err.splitlines()[-1]
    assert np.abs(transforms("at_once")["te04"] - transforms("stored")["te04"]).max() > 0.01


@pytest.mark.parametrize("method", ["auto", "psm+emap"])
def test_incremental_learns_no_references_after_an_enrolment(enrolled, method):
    line = f"--enrol data/enrol --supervised --mode incremental --method {method}"
    run(f"{TRI2} data/new with_text {line}")
    Path("data/new/text").unlink()
    run(f"{TRI2} data/new without {line}")
    assert Path("with_text/gauss.1").read_bytes() == Path("without/gauss.1").read_bytes()
    assert sorted(summary("without")["speakers"]["te04"]["learnt"]["recognised"]) == list(read_keyed("without/text"))


def test_a_papers_method_adapts_on_the_enrolment_alone(enrolled):
    ran = run(f"{TRI2} data/new out --enrol data/enrol --supervised --method map-mllr")
    assert "on 10 utterances of the enrolment;" in ran.err.splitlines()[-1]


@pytest.mark.parametrize("mode", ["batch", "incremental"])
def test_a_profile_grows_with_use_and_counts_no_speech_twice(enrolled, mode):
    session("overlap", 14, 20)
    session("rest", 17, 20)
    run(f"{TRI2} data/new second --profile profile --mode {mode}")
    for data, out in (("new", "again"), ("overlap", "overlap"), ("rest", "rest")):
        run(f"{TRI2} data/{data} {out} --profile second --mode {mode}")
    assert frames("rest") > 1.1 * frames("second") > 1.4 * frames("profile")
    assert frames("again") == frames("second") and frames("overlap") == pytest.approx(frames("rest"), rel=0.01)
    report = summary("overlap")["speakers"]["te04"]
    assert report["adapted_on"] == {"data": 4} and len(read_keyed("overlap/text")) == 7
    assert [len(one) for one in report["learnt"].values()] == [10, 10]
    assert summary("again")["totals"]["fell_back"] == 0


def test_the_statistics_of_a_stored_model_part_give_it_again(system):
    (speaker,) = (
        one
        for one in ka.speakers(
            system, ka.load_data(LETTERS / "data/test", system, feats_root=LETTERS), LETTERS / "exp/tri2_ali_test"
        )
        if one.name == "te04"
    )
    start = ka.Auto().fit(speaker)
    utterances = list(speaker.utterances)
    whole, first = (
        ka.SMAP().fit(replace(speaker, utterances=some, init=start)) for some in (utterances, utterances[:14])
    )
    grown = ka.SMAP().fit(replace(speaker, utterances=utterances[14:], init=start, profile=first))
    whole, first, grown = (one.transform_model(system.model) for one in (whole, first, grown))
    assert np.linalg.norm(grown.means - whole.means) < 0.25 * np.linalg.norm(first.means - whole.means)
    apart, together = (np.linalg.norm(np.log(one.variances / whole.variances)) for one in (first, grown))
    assert together < 0.6 * apart


@pytest.mark.parametrize("mode", ["none", "batch"])
def test_speakers_whom_it_lacks_are_named_and_absent_ones_stay(enrolled, mode):
    session("other", 1, 3, ["te01"])
    run(f"{TRI2} data/other plain --mode {mode} --acwt 0.08")
    ran = run(f"{TRI2} data/other out --profile profile --mode {mode} --acwt 0.08")
    assert "te01: the profile lacks this speaker" in ran.err and read_keyed("out/text") == read_keyed("plain/text")
    assert transforms("out").keys() == {"te01", "te04"} and frames("out") == frames("profile")
    run(f"{TRI2} data/new later --profile out")
    run(f"{TRI2} data/new direct --profile profile")
    np.testing.assert_array_equal(transforms("later")["te04"], transforms("direct")["te04"])


def test_a_saved_state_is_a_profile_and_can_be_applied(enrolled):
    (speaker,) = ka.speakers("exp/tri2", "data/enrol", "exp/tri2_ali_test")
    adapter = ka.Adapter("exp/tri2", ka.Auto(space="both"))
    adapter.add(*speaker.utterances)
    adapter.save("voice.state")
    run(f"{TRI2} data/new plain")
    run(f"{TRI2} data/new out --profile voice.state")
    assert errors("out") <= 0.5 * errors("plain")
    run("apply voice.state --model exp/tri2 --matrices ark:matrices")
    np.testing.assert_allclose(matrices("ark:matrices")["voice"], adapter.adaptation.matrix, atol=1e-5)
    assert "--model" in refused("apply voice.state --matrices ark:other", status=2)
    session("two", 1, 2, ["te01", "te04"])
    assert "te01.state" in refused(f"{TRI2} data/two two --profile voice.state")
    assert "another model" in refused("decode exp/tri3 exp/tri3/graph data/new sat --profile voice.state")


def test_what_is_no_profile_for_this_run_is_refused(enrolled):
    run(f"{TRI2} data/new alone --mode instantaneous")
    assert "single utterances" in refused(f"{TRI2} data/new out --profile alone")
    assert "do not belong together" in refused("decode exp/tri1 exp/tri1/graph data/new out --profile profile")
    assert "--corpus" in refused(f"{TRI2} data/new out --profile profile --corpus", status=2)


def test_the_model_part_goes_less_far_where_left_out_speech_gains_nothing(system, data):
    speaker = next(ka.speakers(system, data, LETTERS / "exp/tri2_ali_test"))
    model = system.model
    random = np.random.default_rng(0)

    def drawn(utterance):
        """As the model itself would say it."""
        pdfs = model.transitions.pdf[utterance.supervision]
        luck = np.log(model.weights) + random.gumbel(size=(len(pdfs), model.num_gaussians))
        chosen = np.where(model.pdf_of == pdfs[:, None], luck, -np.inf).argmax(1)
        return replace(utterance, features=random.normal(model.means[chosen], np.sqrt(model.variances[chosen])))

    own = [replace(one, recognised=True) for one in speaker.utterances]
    fitted = (ka.SMAP(sharpness=1).fit(replace(speaker, utterances=some)) for some in (own, list(map(drawn, own))))
    far, short = (one.model_part.estimates.of_all.mean_tau for one in fitted)
    assert far < 7 and short > 5 * far

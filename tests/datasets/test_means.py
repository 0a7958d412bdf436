"""Whichever cepstral means a run works with, what it stores is for Kaldi's."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.core.adaptation import absorbing
from kaldi_adapt.system.chain import cmvn_statistics
from tests.builders import alignments, raw_features, subset, transforms, write_features
from tests.helpers import ROOT, matrices, refused, run, summary

RELEASED = ROOT / "tests/data/released"
ALIGNMENTS = "exp/tri2_ali_test"


@pytest.fixture
def bare(letters):
    """Four utterances with no cmvn.scp, and as data/given with the one that Kaldi would compute."""
    (subset("data/bare", 4, ["te01"]) / "cmvn.scp").unlink()
    shutil.copytree("data/bare", "data/given")
    write_features("data/given", {"te01": sum(map(cmvn_statistics, raw_features("data/bare").values()))}, "cmvn")
    return "data/bare"


def residuals(adaptation, features, model):
    """Adapted frames less some adapted means: all that the likelihoods depend on."""
    return adaptation.transform_features(features)[:50] - adaptation.transform_model(model).means[:50]


def test_a_result_does_not_depend_on_whether_cmvn_scp_is_there(bare):
    for name in ("bare", "given"):
        run(f"estimate exp/tri2 data/{name} {ALIGNMENTS} {name}")
        run(f"apply golden/fmllr.full.ark --model exp/tri2 --data data/{name} --feats ark:{name}.ark")
    np.testing.assert_allclose(transforms("bare")["te01"], transforms("given")["te01"], atol=1e-3)
    np.testing.assert_allclose(matrices("bare.ark")["te01-02"], matrices("given.ark")["te01-02"], atol=1e-3)


@pytest.mark.parametrize("name", ["maplr", "map", "map-mllr", "psm+emap", "both"])
def test_every_kind_of_adaptation_absorbs_an_offset(system, data, name):
    speaker = next(ka.speakers(system, data.subset(["te01-01", "te01-02"]), data.path / "../../exp/tri2_ali_test"))
    adaptation = (ka.Auto(space="both") if name == "both" else ka.method(name)).fit(speaker)
    features = speaker.utterances[0].features
    offset = np.linspace(-1, 1, system.model.dim)
    absorbed = absorbing(adaptation, offset, system.model)
    assert absorbed.parts.keys() == adaptation.parts.keys()
    expected = residuals(adaptation, features + offset, system.model)
    np.testing.assert_allclose(residuals(absorbed, features, system.model), expected, atol=1e-3)


@pytest.mark.parametrize("options", ["--method ml --form diag", "--method ml --form offset --space model"])
def test_the_means_of_the_speech_are_absorbed(bare, system, options):
    """Maximum likelihood ends at the same fit from any offset."""
    features = ka.load_data(bare, system).features("te01").load("te01-01", system.chain)
    found = []
    for frames in ("all", "speech"):
        run(f"estimate exp/tri2 {bare} {ALIGNMENTS} {frames} {options} --min-count 1 --iters 30 --cmvn {frames}")
        found.append(residuals(ka.read(frames, system)["te01"], features, system.model))
    assert 0 < np.abs(found[0] - found[1]).mean() < 0.01


def test_long_pauses_change_neither_an_alignment_nor_what_its_transform_gives(bare, system):
    """Under Kaldi's means, which the pause has moved, the transform gives the features that it gave without it."""
    raw = raw_features(bare)
    pause = np.tile(raw["te01-04"][-8:], (250, 1))
    shutil.copytree(bare, "data/padded")
    write_features("data/padded", raw | {"te01-04": np.vstack([raw["te01-04"], pause])})
    for name in ("bare", "padded"):
        run(f"align exp/tri2 data/dict/lexicon.txt data/{name} {name}")
        run(f"apply {name} --data data/{name} --feats ark:{name}.ark")
    plain, padded = (system.model.transitions.phone[alignments(name)["te01-01"]] for name in ("bare", "padded"))
    assert np.mean(plain == padded) > 0.95
    assert np.abs(matrices("bare.ark")["te01-01"] - matrices("padded.ark")["te01-01"]).mean() < 0.05


def test_init_keeps_its_meaning_under_other_means(bare):
    run(f"estimate exp/tri2 {bare} {ALIGNMENTS} first --cmvn all")
    run(f"estimate exp/tri2 {bare} {ALIGNMENTS} second --cmvn speech --method map --init first")
    np.testing.assert_allclose(transforms("second")["te01"], transforms("first")["te01"], atol=1e-5)


def test_a_result_of_0_3_0_gives_the_features_that_it_gave(bare):
    shutil.copytree(RELEASED / "v1/model", "model")
    shutil.copytree(RELEASED / "v3/own_means", "old")
    expected = matrices("old/features.ark")
    run(f"apply old --data {bare} --feats ark:old.ark")
    for key, features in matrices("old.ark").items():
        np.testing.assert_allclose(features, expected[key], atol=1e-4)
    features = ka.load_data(bare, "model").features("te01").load("te01-01", ka.load_system("model").chain)
    assert np.median(np.abs(ka.read("old")["te01"].transform_features(features) - expected["te01-01"])) < 1e-4
    run("apply old --matrices ark:for_kaldi.ark")
    np.testing.assert_allclose(matrices("for_kaldi.ark")["te01"], ka.read("old")["te01"].matrix, atol=1e-5)
    assert np.abs(matrices("for_kaldi.ark")["te01"] - transforms("old")["te01"]).max() > 0.01
    run(f"estimate model {bare} {ALIGNMENTS} new --method map --init old")
    run(f"apply new --data {bare} --feats ark:new.ark")
    assert np.median(np.abs(matrices("new.ark")["te01-01"] - expected["te01-01"])) < 1e-4
    assert "cannot be compared" in refused(f"evaluate model {bare} exp/tri2/decode_test old new")


@pytest.fixture
def sessions(letters):
    """Nineteen utterances, as data/one and through another microphone as data/other. Both have one cmvn.scp."""
    for name, tilt in (("one", 0), ("other", 6)):
        directory = subset(f"data/{name}", 19, ["te01"])
        write_features(directory, {key: raw + tilt for key, raw in raw_features(directory).items()})


def session_shift(options="", data="other"):
    """How far the other microphone moves the transform's offset."""
    for name in ("one", data):
        run(f"estimate exp/tri2 data/{name} {ALIGNMENTS} {name} {options}")
    return np.linalg.norm((transforms("one")["te01"] - transforms(data)["te01"])[:, -1])


def test_an_enrolment_does_not_learn_the_offset_of_its_session(sessions):
    assert session_shift() < session_shift("--no-enrolment") / 5


def test_so_does_a_stack_that_begins_with_auto(sessions):
    assert session_shift("--method auto+map") == session_shift()


def test_named_methods_and_first_passes_learn_it_unless_they_are_told(sessions):
    assert session_shift("--method ml --enrolment") < session_shift("--method ml") / 5
    run("estimate exp/tri2 data/one exp/tri2/decode_test second_pass")
    assert not summary("second_pass")["options"]["enrolment"]


def test_statistics_for_all_speakers_leave_no_session_to_tell(sessions):
    for name in ("one", "other"):
        Path(f"data/{name}/cmvn.scp").write_text("global mfcc/cmvn_test.ark:5\n")
    assert session_shift() == session_shift("--no-enrolment")


def test_python_and_what_builds_on_an_enrolment_agree_with_it(sessions, system):
    run(f"estimate exp/tri2 data/other {ALIGNMENTS} out")
    ka.write({one.name: ka.Auto().fit(one) for one in ka.speakers(system, "data/other", ALIGNMENTS)}, "by_hand")
    np.testing.assert_allclose(transforms("by_hand")["te01"], transforms("out")["te01"], atol=1e-3)
    run(f"estimate exp/tri2 data/other {ALIGNMENTS} on_top --method map --init by_hand")
    assert summary("on_top")["options"]["enrolment"]

"""The options of estimate that shape its output, and apply, which reads that."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.model import read_gmms
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import encode, read_keyed
from tests.builders import SPEAKERS, subset, transforms
from tests.helpers import contents, matrices, refused, relative_distance, run, summary

pytestmark = pytest.mark.usefixtures("few")
ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test"


def rows(*outs):
    line = "evaluate exp/tri2 data/few exp/tri2/decode_test --json --include-learnt"
    return json.loads(run(*line.split(), *outs).out)["rows"][1:]


@pytest.mark.parametrize(
    ("options", "stems"),
    [
        ("", ["trans"]),
        ("--classes 2", ["fmllr"]),
        ("--method dllr --regtree golden/regtree --accumulators golden/train.acc", ["fmllr"]),
        ("--method maplr --space model --prior {}", ["mllr"]),
        ("--method dlt --den-lats exp/tri2_denlats_test", ["trans"]),
        ("--method map --update-flags mvw", ["gauss"]),
        ("--method map-mllr", ["gauss", "mllr"]),
        ("--method psm+emap --prior {}", ["gauss"]),
        ("--method maplr+psm+emap --prior {}", ["gauss", "trans"]),
    ],
)
def test_each_kind_of_result_has_its_files_and_every_speaker(options, stems, prior_file):
    run(f"{ESTIMATE} out --num-jobs 2 {options.format(prior_file)}")
    expected = {f"{stem}.{job}" for stem in stems for job in (1, 2)} | {"num_jobs", "summary.json"}
    assert contents("out").keys() == expected | ({"regtree"} if {"fmllr", "mllr"} & set(stems) else set())
    assert list(ka.read("out")) == SPEAKERS
    assert rows("out")[0]["unadapted"] == []


def test_per_utterance_equals_each_utterance_as_a_speaker():
    run(f"{ESTIMATE} out --per-utt")
    assert list(transforms("out")) == list(read_keyed("data/few/utt2spk"))
    subset("data/few", 1)
    run(f"{ESTIMATE} first --no-enrolment")
    np.testing.assert_array_equal(transforms("out")["te02-01"], transforms("first")["te02"])


def test_a_subset_gets_one_file_which_serves_any_split():
    options = "--method ml --form offset --max-seconds 1"
    run(f"{ESTIMATE} part {options}")
    run(f"estimate exp/tri2 data/test exp/tri2_ali_test whole {options}")
    assert (summary("part")["num_jobs"], summary("whole")["num_jobs"]) == (1, 2)


def test_pool_gives_one_adaptation_for_everybody():
    run(f"{ESTIMATE} out --pool --method ml")
    ((key, account),) = summary("out")["speakers"].items()
    assert (key, account["utterances"]) == ("<corpus>", 12)
    assert rows("out")[0]["unadapted"] == []
    run(f"{ESTIMATE} next --init out --method map")
    np.testing.assert_array_equal(transforms("next")["te03"], transforms("out")["<corpus>"])
    assert "--pool to a whole corpus" in refused(f"{ESTIMATE} other --pool --init next")


def test_kept_iterations_are_outputs_of_their_own():
    ml = "--method ml --form diag --min-count 1"
    run(f"{ESTIMATE} out {ml} --iters 2 --keep-iters")
    run(f"{ESTIMATE} one {ml}")
    run(f"{ESTIMATE} two {ml} --init out/iter1")
    assert Path("out/iter1/trans.1").read_bytes() == Path("one/trans.1").read_bytes()
    assert Path("out/iter2/trans.1").read_bytes() == Path("out/trans.1").read_bytes()
    assert relative_distance(transforms("two")["te01"], transforms("out")["te01"]) < 1e-4
    assert len(rows("out/iter1", "out/iter2")) == 2
    run(f"{ESTIMATE} out {ml}")
    assert contents("out") == contents("one")


def test_init_that_lacks_a_speaker():
    subset("data/some", 3, ["te02"])
    run("estimate exp/tri2 data/some exp/tri2_ali_test some")
    assert "te01 starts unadapted" in run(f"{ESTIMATE} out --init some --method map").err
    np.testing.assert_array_equal(transforms("out")["te01"], np.eye(40, 41))


def test_posteriors_serve_as_supervision():
    run(f"{ESTIMATE} out --method ml --form diag --min-count 1")
    run("estimate exp/tri2 data/few golden/ali.post.gz post --method ml --form diag --min-count 1")
    assert relative_distance(transforms("post")["te04"], transforms("out")["te04"]) < 1e-4


def test_library_writes_what_the_command_does():
    run(f"{ESTIMATE} out")
    speakers = ka.speakers(ka.load_system("exp/tri2"), "data/few", "exp/tri2_ali_test")
    ka.write({speaker.name: ka.Auto().fit(speaker) for speaker in speakers}, "library")
    assert contents("library") | {"summary.json": b""} == contents("out") | {"summary.json": b""}
    assert summary("library")["speakers"] == summary("out")["speakers"]


def test_apply_features():
    run("apply golden/fmllr.full.ark --model exp/tri2 --data data/few --feats ark,scp:adapted.ark,adapted.scp")
    adapted, matrix = matrices("adapted.scp"), matrices("golden/fmllr.full.ark")["te01"]
    assert list(adapted) == list(read_keyed("data/few/utt2spk"))
    expected = matrices("golden/lda.ark")["te01-01"] @ matrix[:, :-1].T + matrix[:, -1]
    np.testing.assert_allclose(adapted["te01-01"], expected, atol=1e-3)


def test_apply_models_and_matrices_agree(system, monkeypatch):
    run(f"{ESTIMATE} out --method maplr --space model")
    streamed = run("apply out --models ark:- --matrices ark,t:matrices").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(encode(streamed))))
    models = dict(read_table("ark:-", lambda reader: read_gmms(reader.begin(), system.model.transitions)))
    assert list(models) == SPEAKERS
    for speaker, matrix in matrices("matrices").items():
        np.testing.assert_allclose(
            models[speaker].means, system.model.means @ matrix[:, :-1].T + matrix[:, -1], atol=1e-4
        )


def test_apply_after_the_model_has_moved():
    run(f"{ESTIMATE} out --method map")
    Path("exp").rename("moved")
    assert "Give --model" in refused("apply out --models ark:models")
    assert "another model" in refused("apply out --models ark:models --model moved/tri3")
    assert "Wrote 4 models" in run("apply out --models ark:models --model moved/tri2").err


@pytest.mark.parametrize(
    ("estimated", "wanted", "status", "cause"),
    [
        ("", "--models ark:x", 1, "it holds feature transforms"),
        ("--method map", "--matrices ark:x", 1, "no plain matrix holds it"),
        ("--space model", "--data data/few --feats ark:x", 1, "no global feature transform"),
        ("", "--data data/train --feats ark:x", 1, "neither speakers nor utterances"),
        ("", "--feats ark:x", 2, "utterances of --data"),
        ("", "", 2, "nothing to write"),
        ("--space model", "--models ark:x --matrices ark:./x", 2, "two outputs"),
    ],
)
def test_what_apply_refuses(estimated, wanted, status, cause):
    run(f"{ESTIMATE} out --max-seconds 1 {estimated}")
    assert cause in refused(f"apply out {wanted}", status=status)
    assert not Path("x").exists()

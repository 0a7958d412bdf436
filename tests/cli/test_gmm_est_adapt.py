"""gmm-est-adapt against what gmm-est-fmllr wrote. tests/kaldi runs the two side by side."""

from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt.cli import gmm_est_adapt
from tests.builders import SPEAKERS, write_lines, write_matrices
from tests.helpers import contents, matrices, relative_distance, run

pytestmark = pytest.mark.usefixtures("letters")
ONE = ["exp/tri2/final.mdl", "ark:golden/lda.ark", "ark:golden/ali.post.gz", "ark:trans"]


def adapt(*arguments, status=0):
    return run("--verbose=0", *arguments, status=status, program=gmm_est_adapt)


def write_all_features():
    write_matrices("ark:identity", dict.fromkeys(SPEAKERS, np.eye(40, 41)))
    run("apply identity --model exp/tri2 --data data/test --feats ark,scp:lda.ark,lda.scp")


@pytest.mark.parametrize(("form", "features"), [("full", "ark,s,cs:cat lda.ark |"), ("offset", "scp:lda.scp")])
def test_kaldis_matrices(form, features):
    write_all_features()
    options = ["--method=ml", f"--fmllr-update-type={form}", "--spk2utt=ark:data/test/spk2utt"]
    log = adapt(*options, "cat exp/tri2/final.mdl |", features, "ark:gunzip -c golden/ali.post.gz |", "ark,t:trans").err
    ours, kaldis = matrices("trans"), matrices(f"golden/fmllr.{form}.ark")
    assert list(ours) == list(kaldis)
    assert max(relative_distance(ours[key], kaldis[key]) for key in kaldis) < 0.01
    assert log.splitlines()[-2].endswith(") Done 80 files, 0 with no posts, 0 with other errors.")


def test_gaussian_posteriors_give_the_same():
    options = ["--method=ml", "--fmllr-update-type=diag", "--fmllr-min-count=50"]
    adapt(*options, *ONE)
    assert "0 with no gposts" in adapt(*options, *ONE[:2], "ark:golden/gpost.ark", "ark:gaussian").err
    assert relative_distance(matrices("gaussian")["te01-01"], matrices("trans")["te01-01"]) < 1e-4


@pytest.mark.parametrize(
    ("options", "adapted"),
    [
        ("", True),
        ("--method=dllr", True),
        ("--prior={}", True),
        ("--method=ml", False),
        ("--fmllr-update-type=none", False),
    ],
)
def test_one_short_utterance(options, adapted, prior_file):
    log = adapt(*options.format(prior_file).split(), "--spk2utt=", *ONE).err
    assert ("Prior: " in log) == (options in ("", "--prior={}"))
    assert np.array_equal(matrices("trans")["te01-01"], np.eye(40, 41)) != adapted


def test_speaker_with_nothing_gets_the_identity():
    write_lines("spk2utt", {"te01": "te01-01 te01-02", "te02": "te02-01"})
    assert "Done 1 files, 0 with no posts, 2 with other errors." in adapt("--spk2utt=ark:spk2utt", *ONE).err
    np.testing.assert_array_equal(matrices("trans")["te02"], np.eye(40, 41))


def test_remains_of_another_model_in_the_directory_do_not_matter():
    Path("exp/tri2/final.occs").write_text("[ 1 2 3 ]")
    assert "Using exp/tri2/final.mdl without the files beside it" in adapt(*ONE).err


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (ONE[:3], 1, "Usage: gmm-est-adapt"),
        ([*ONE[:2], "ark:/dev/null", "ark:/dev/null"], 1, "Done 0 files, 1 with no posts"),
        (["--bogus=1", *ONE], 255, "No such option"),
        (["--method=map", *ONE], 255, "map"),
        (["nowhere.mdl", *ONE[1:]], 255, "nowhere.mdl: cannot be read"),
        ([ONE[0], "ark:golden/deltas.ark", *ONE[2:]], 255, "39 dimensions and exp/tri2/final.mdl takes 40"),
        ([ONE[0], "ark:cat golden/lda.ark; false |", *ONE[2:]], 255, "failed with exit status 1"),
        ([*ONE[:2], "ark:exp/tri2_ali_test/ali.1.gz", ONE[3]], 255, "expected posteriors"),
        ([*ONE[:3], "ark:golden/lda.ark"], 255, "it is an input as well"),
        ([ONE[0], "scp:data/test/feats.scp", ONE[2], "ark:mfcc/raw_test.ark"], 255, "it is an input as well"),
        ([ONE[0], "ark:cat golden/lda.ark |", ONE[2], "ark:golden/lda.ark"], 255, "it is an input as well"),
    ],
)
def test_failures_have_kaldis_status_and_write_nothing(arguments, status, said):
    before = contents(".")
    assert said in adapt(*arguments, status=status).err
    assert contents(".") == before


def test_speakers_may_share_utterances_and_come_from_an_scp():
    write_all_features()
    lists = {"first": " ".join(f"te01-0{n}" for n in range(1, 9)), "last": " ".join(f"te01-0{n}" for n in range(3, 10))}
    for name, keys in lists.items():
        write_lines(name, {name: keys})
        Path(f"{name}.keys").write_text(keys + "\n")
    write_lines("both", lists)
    write_lines("both.scp", {name: f"{name}.keys" for name in lists})
    for table in ("ark:first", "ark:last", "ark:both", "scp:both.scp"):
        adapt("--method=ml", f"--spk2utt={table}", ONE[0], "ark:lda.ark", ONE[2], f"ark:{table[4:]}.trans")
    for together in (matrices("both.trans"), matrices("both.scp.trans")):
        np.testing.assert_equal(together, matrices("first.trans", "last.trans"))

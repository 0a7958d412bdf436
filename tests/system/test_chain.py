"""The feature chain that a model's files imply, against Kaldi's features."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.matrix import load_matrix, matrix_bytes
from tests.builders import raw_features, write_features
from tests.helpers import GOLDEN, matrices, refused

pytestmark = pytest.mark.usefixtures("few")


def first_utterance(model):
    system = ka.load_system(model)
    return replace(ka.load_data("data/test", system), cmvn_frames="all").features("te01").load("te01-01", system.chain)


def golden(name):
    return matrices(GOLDEN / name)["te01-01"]


@pytest.mark.parametrize(("model", "name"), [("tri1", "deltas.ark"), ("tri2", "lda.ark")])
@pytest.mark.parametrize("stored_cmvn", [True, False])
def test_kaldis_features(model, name, stored_cmvn):
    if not stored_cmvn:
        Path("data/test/cmvn.scp").unlink()
    np.testing.assert_allclose(first_utterance(f"exp/{model}"), golden(name), atol=2e-4)


@pytest.mark.parametrize(
    ("name", "content"), [("cmvn_opts", "--norm-vars=true --print-args=false"), ("norm_vars", "true")]
)
def test_variance_normalisation(name, content):
    Path("exp/tri1/cmvn_opts").unlink()
    Path("exp/tri1", name).write_text(content)
    np.testing.assert_allclose(first_utterance("exp/tri1")[:, :13], golden("cmvn_norm_vars.ark"), atol=1e-4)


def test_no_normalisation_needs_no_statistics():
    Path("exp/tri1/cmvn_opts").write_text("--norm-means=false --norm-vars=false\n")
    Path("data/test/cmvn.scp").write_text("te01 gone.ark:5\n")
    np.testing.assert_allclose(first_utterance("exp/tri1")[:, :13], golden("raw.txt"), atol=1e-4)


def test_affine_matrix_in_text():
    linear = load_matrix("exp/tri2/final.mat")
    Path("exp/tri2/final.mat").write_bytes(matrix_bytes(np.column_stack([linear, np.arange(40)]), binary=False))
    np.testing.assert_allclose(first_utterance("exp/tri2"), golden("lda.ark") + np.arange(40), atol=2e-4)


def test_features_of_39_dimensions_against_a_model_of_40():
    Path("exp/tri2/final.mat").unlink()
    message = refused("estimate exp/tri2 data/few exp/tri2_ali_test out")
    assert [line.strip() for line in message.splitlines()[1:5]] == [
        "mfcc/raw_test.ark:8: 13 dimensions",
        "-> CMVN of means: 13",
        "-> deltas of order 2, as the model has no final.mat: 39",
        "-> breaks here: exp/tri2/final.mdl takes 40",
    ]
    assert not Path("out").exists()


def test_features_that_went_through_the_chain_already():
    write_features("data/few", {key: np.tile(raw, 3) for key, raw in raw_features("data/few").items()})
    message = refused("estimate exp/tri2 data/few exp/tri2_ali_test out")
    assert "39 dimensions" in message
    assert "breaks here: exp/tri2/final.mat takes 91" in message


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("cmvn_opts", "--norm-vars=perhaps", "true or false"),
        ("cmvn_opts", "--norm-means=false --norm-vars=true", "needs --norm-means"),
        ("cmvn_opts", "--reverse=true", "not supported"),
        ("splice_opts", "--left-context=-1", "0 to 100"),
        ("splice_opts", "left-context 3", "not an option"),
        ("online_cmvn", "", "online CMVN"),
        ("final.mat", " [\n nan 1 ]", "NaN"),
    ],
)
def test_options_that_cannot_be_followed(name, content, cause):
    Path("exp/tri2", name).write_text(content)
    with pytest.raises(ka.AdaptError, match=f"exp/tri2/{name}: .*{cause}"):
        ka.load_system("exp/tri2")

"""The stage scripts with a model on top of the features, and those that users copied from release 0.2.0."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import matrices

RELEASED = Path(__file__).with_name("local-0.2.0.tar.gz")


@pytest.fixture(scope="module", autouse=True)
def _pair(recipe):
    recipe.run("printf 'te03\\nte04\\n' >pair; utils/subset_data_dir.sh --spk-list pair data/test data/pair")
    recipe.run("utils/subset_data_dir.sh --per-spk data/pair 4 data/few")


def test_decode_adapt_decodes_in_folds_and_its_transforms_stand_alone(recipe):
    out = "exp/tri3/both"
    recipe.run(f"local/decode_adapt.sh --nj 2 --si-dir exp/tri3/decode_test.si exp/tri3/graph data/pair {out}")
    assert "gmm-latgen-map" in (recipe / out / "log/decode_final.2.log").read_text()
    recipe.adapt(f"apply {out} --data data/pair --utt2spk utt2model")
    assert len(set((recipe / "utt2model").read_text().split()[1::2])) > 2

    recipe.run(f"local/decode_adapted.sh --nj 1 exp/tri3/graph data/pair {out} exp/tri3/again")
    assert recipe.hypotheses("exp/tri3/again") == recipe.hypotheses(out)

    recipe.run(f"steps/decode.sh --nj 2 --transform-dir {out} exp/tri3/graph data/pair exp/tri3/features")
    assert recipe.hypotheses("exp/tri3/features") != recipe.hypotheses(out)


def test_align_adapt_aligns_with_each_speakers_model_and_keeps_its_transforms(recipe):
    likelihoods = {}
    transforms = {}
    for space in ("feature", "both"):
        out = recipe / f"exp/ali_{space}"
        recipe.run(f"local/align_adapt.sh --nj 1 --space {space} data/pair data/lang exp/tri3 exp/ali_{space}")
        log = (out / "log/align_pass2.1.log").read_text()
        likelihoods[space] = np.mean([float(one) for one in re.findall(r"log-likelihood per frame is (\S+)", log)])
        transforms[space] = matrices(out / "trans.1")
    assert likelihoods["both"] > likelihoods["feature"] + 0.3
    assert np.allclose(transforms["both"]["te04"], transforms["feature"]["te04"], atol=1e-4)
    aligned = recipe.run("gunzip -c exp/ali_both/ali.1.gz | copy-int-vector ark:- ark,t:- | cut -d' ' -f1")
    assert aligned == recipe.run("cut -d' ' -f1 data/pair/utt2spk")


def test_another_final_model_gets_features_alone(recipe):
    recipe.run("gmm-copy exp/tri2/final.mdl exp/tri2/other.mdl")
    line = (
        "--nj 1 --final-model exp/tri2/other.mdl --si-dir exp/tri2/decode_test exp/tri2/graph data/few exp/tri2/other"
    )
    assert "use --space feature" in recipe.attempt(f"local/decode_adapt.sh --space both {line}").stderr
    recipe.run(f"local/decode_adapt.sh {line}")
    assert "exp/tri2/other.mdl" in (recipe / "exp/tri2/other/log/rescore.1.log").read_text()


def test_the_scripts_of_an_older_release_still_work_and_replace_their_results(recipe):
    recipe.run(f"mkdir old; tar -xzf '{RELEASED}' -C old")
    recipe.run("old/local/train_prior.sh --nj 2 --model-dir exp/tri2 data/test data/lang exp/tri2_ali_test exp/prior")
    line = "old/local/decode_adapt.sh {} --si-dir exp/tri2/decode_test exp/tri2/graph data/few exp/tri2/old"
    recipe.run(line.format("--nj 2 --corpus true"))
    assert (recipe / "exp/tri2/old/final.mdl").exists()
    recipe.run(line.format("--nj 1 --prior exp/prior"))
    assert recipe.keys("exp/tri2/old/trans.*") == ["te03", "te04"]
    assert len(recipe.hypotheses("exp/tri2/old")) == 8

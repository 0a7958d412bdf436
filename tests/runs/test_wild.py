"""Other people's experiments, as they published them."""

import json

import pytest

from tests.helpers import SHARED, needs_shared, refused, run, summary

pytestmark = needs_shared


@pytest.mark.parametrize(
    ("folder", "inputs", "frames"),
    [
        ("emg-126dim", "exp/mono data/test exp/mono/decode", 3936),
        ("emg-126dim", "exp/tri3a data/train exp/tri3a_ali", 47895),
        ("yesno-2018", "exp/mono0a data/test_yesno exp/mono0a/decode_test_yesno", 17651),
        ("yesno-2018", "exp/mono0a/0.mdl data/train_yesno exp/mono0a", 18996),
    ],
)
def test_moved_experiments_are_adapted(monkeypatch, tmp_path, folder, inputs, frames):
    monkeypatch.chdir(SHARED / "wild" / folder)
    assert "--feats-root" in refused("estimate", *inputs.split(), tmp_path)
    run("estimate", *inputs.split(), tmp_path, "--feats-root=mfcc")
    totals = summary(tmp_path)["totals"]
    assert (totals["frames"], totals["skipped"], totals["fell_back"]) == (frames, 0, 0)


def test_lattice_of_other_data_is_named(monkeypatch):
    monkeypatch.chdir(SHARED / "wild/emg-126dim")
    assert "such as utt_18" in refused("evaluate --rescore exp/tri3a data/test exp/tri3a/decode --feats-root mfcc")


def test_text_model_with_no_features():
    facts = json.loads(run("info", SHARED / "wild/ntu-text-mono/exp/mono", "--json").out)
    assert (facts["dimension"], facts["gaussians"], facts["train.ali"]["entries"]) == (39, 1015, 2239)

"""A result is used only with the model, the chain and the speech that it belongs to, and only while it is whole."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.data.sketch import sketch
from kaldi_adapt.formats.matrix import matrix_bytes
from kaldi_adapt.formats.model import replace_gmms
from kaldi_adapt.jobs.fingerprint import code_of, fingerprint
from kaldi_adapt.outputs.results import Results
from tests.builders import SPEAKERS, raw_features, subset, write_lines
from tests.helpers import refused, run, summary

ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test out"


def trained_further(system):
    shutil.copytree("exp/tri2", "exp/mmi", ignore=shutil.ignore_patterns("*/"))
    model = Path("exp/mmi/final.mdl")
    model.write_bytes(replace_gmms(model.read_bytes(), system.model.changed(means=system.model.means * 1.01), "mmi"))


def test_under_a_model_trained_further_only_the_matrices_serve(few, system):
    run(f"{ESTIMATE} --space both")
    trained_further(system)
    run("apply out --data data/few --utt2spk keys")
    assert Path("keys").read_text()
    run("apply out --model exp/mmi --data data/few --utt2spk none")
    assert not Path("none").read_text()
    assert "another model" in refused("apply out --model exp/mmi --models ark:models")
    assert "another model" in refused("evaluate exp/mmi data/test exp/tri2/decode_test out")


def other_system(name):
    shutil.copytree("exp/tri3", "exp/other", ignore=shutil.ignore_patterns("graph"))
    if name == "final.mat":
        matrix = ka.load_system("exp/tri3").chain.matrix
        Path("exp/other/final.mat").write_bytes(matrix_bytes(np.vstack([-matrix[:1], matrix[1:]])))
    else:
        Path("exp/other", name).write_text("--norm-vars=true\n")


@pytest.mark.parametrize("name", ["final.mat", "cmvn_opts"])
@pytest.mark.parametrize("result", ["exp/other/decode_test", "exp/other/decode_test/trans.1", "out", "out/trans.1"])
def test_transforms_of_other_features_are_refused(few, name, result):
    other_system(name)
    if result.startswith("out"):
        run("estimate exp/other data/few exp/tri3/decode_test.si out --max-seconds 1 --form offset")
    assert f"another {name}" in refused(f"apply {result} --model exp/tri3 --data data/few --feats ark:feats")
    assert f"another {name}" in refused(f"estimate exp/tri3 data/few exp/tri3/decode_test.si new --init {result}")


@pytest.mark.parametrize("damage", ["emptied", "flipped", "removed"])
def test_a_damaged_result_is_refused(few, damage):
    run(f"{ESTIMATE} --method map-mllr --max-seconds 1")
    path = Path("out/mllr.1" if damage == "flipped" else "out/gauss.1")
    content = path.read_bytes()
    path.write_bytes(content[:99] + bytes([content[99] ^ 1]) + content[100:] if damage == "flipped" else b"")
    if damage == "removed":
        path.unlink()
    assert str(path) in refused("apply out --models ark:models")
    with pytest.raises(ka.AdaptError, match=path.name):
        ka.read("out")


@pytest.mark.parametrize("name", ["final.alimdl", "cmvn_opts", "splice_opts", "final.mat"])
def test_a_lost_link_that_changes_the_result_is_refused(letters, name):
    Path("exp/tri3", name).unlink(missing_ok=True)
    Path("exp/tri3", name).symlink_to("moved")
    with pytest.raises(ka.AdaptError, match=f"{name}.*link to moved"):
        ka.load_system("exp/tri3")


def test_convert_refuses_a_damaged_result_and_transforms_of_other_features(few):
    run("estimate exp/tri2 data/few exp/tri2_ali_test out --num-jobs 1 --form offset")
    other_system("final.mat")
    assert "another final.mat" in refused("convert out/trans.1 other --to htk --model exp/other")
    content = bytearray(Path("out/trans.1").read_bytes())
    content[23] ^= 0x80
    Path("out/trans.1").write_bytes(content)
    assert "has changed since it was written" in refused("convert out xforms --to htk")


def test_lattices_are_not_named_from_other_words(few):
    words = [line.split()[0] for line in Path("exp/tri2/graph/words.txt").read_text().splitlines()]
    write_lines("newer/words.txt", {word: str(number) for number, word in enumerate([words[0], "AND", *words[1:]])})
    message = refused("evaluate exp/tri2 data/few exp/tri2/decode_test --lang newer")
    assert "newer/words.txt" in message and "graph/words.txt" in message
    run("decode exp/tri2 exp/tri2/graph data/few first --mode none --lattices")
    shutil.copy("newer/words.txt", "exp/tri2/graph")
    assert "another words.txt" in refused("evaluate exp/tri2 data/few first --rescore")


def test_learnt_transcripts_are_not_scored(few):
    run(f"{ESTIMATE} --form offset")
    run("estimate exp/tri2 data/few exp/tri2/decode_test on_top --method map --init out")
    line = "evaluate exp/tri2 data/few exp/tri2/decode_test --rescore"
    assert "--include-learnt" in refused(f"{line} out") and "adapted on" in refused(f"{line} on_top")
    run(f"{line} out --include-learnt")
    more = ka.evaluate("exp/tri2", subset("data/more", 4), "exp/tri2/decode_test", "out", rescore=True)
    assert list(more.rows[1].utterances) == [f"{speaker}-04" for speaker in SPEAKERS]


def test_learnt_speech_is_known_by_its_sound_and_not_by_its_key(few):
    run(f"{ESTIMATE} --form offset")
    learnt = Results("out").learnt("te01")
    raw = raw_features()
    noisy = raw["te01-01"] + np.random.default_rng(0).normal(0, 0.5, raw["te01-01"].shape)
    assert learnt.has("te01-01", sketch(noisy[1:])) and learnt.has("renamed", sketch(raw["te01-01"]))
    assert not learnt.has("te01-01", sketch(np.vstack([raw["te01-05"], raw["te01-06"]])[: len(noisy)]))


def test_one_model_for_a_first_pass_is_given_only_for_other_speech(few):
    run("estimate exp/tri2 data/few exp/tri2/decode_test out --space both")
    for wanted in ("--models ark:models", "--speaker te01 --models te01.mdl"):
        assert "repeats the errors" in refused(f"apply out {wanted}", status=2)
        run(f"apply out {wanted} --other-speech")


def test_the_scale_of_a_first_pass_is_the_default(few):
    run("decode exp/tri2 exp/tri2/graph data/few ours --mode none --lattices --acwt 0.05")
    write_lines("exp/tri2/decode_test/log/decode.1.log", {"#": "gmm-latgen-faster --acoustic-scale=0.05 final.mdl"})
    for first_pass in ("ours", "exp/tri2/decode_test"):
        run(f"estimate exp/tri2 data/few {first_pass} out --max-seconds 1 --form offset")
        assert summary("out")["options"]["acwt"] == 0.05
        assert ka.evaluate("exp/tri2", few, first_pass, rescore=True).method.endswith("LM weight 20")
    unstated, stated = (ka.train_prior("exp/tri2", few, "ours", acwt=acwt) for acwt in (None, 0.05))
    np.testing.assert_array_equal(unstated.transforms["feature"].mean, stated.transforms["feature"].mean)
    content = summary("ours")
    content["speakers"]["te01"]["acwt"] = 0.2
    content["speakers"]["te02"]["acwt"] = 0.1
    Path("ours/summary.json").write_text(json.dumps(content))
    assert [one.acwt for one in ka.speakers("exp/tri2", few, "ours")][:2] == [0.2, 0.1]


def test_code_counts_with_what_it_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_step.py").write_text("STEP = 1\n")
    (tmp_path / "own_method.py").write_text("import numpy, own_step, kaldi_adapt\nclass Own(kaldi_adapt.ML): ...\n")
    method = importlib.import_module("own_method").Own()
    before = fingerprint([], ka.Stack([method]))
    (tmp_path / "own_step.py").write_text("STEP = 2\n")
    assert list(code_of(method)) == ["own_method", "own_step"] and fingerprint([], ka.Stack([method])) != before
    assert code_of(ka.ML()) == {}

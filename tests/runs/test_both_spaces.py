"""The model on top of the features, through the commands."""

from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.decoding import decoder
from kaldi_adapt.formats.model import load_model
from kaldi_adapt.formats.text import read_keyed
from tests.builders import subset, transforms
from tests.helpers import contents, matrices, needs_kaldi, refused, run, shell, summary

ESTIMATE = "estimate exp/tri2 data/few exp/tri2/decode_test"
DECODE = "decode exp/tri2 exp/tri2/graph data/few"


@pytest.fixture(autouse=True)
def few(letters):
    subset("data/few", 4, ["te01", "te04"])


def decoded_with(monkeypatch, line):
    """The means of the model that each search took."""
    used = []
    search = decoder.beam_search
    with monkeypatch.context() as patch:
        patch.setattr(
            decoder, "beam_search", lambda graph, scorer, *more: used.append(scorer) or search(graph, scorer, *more)
        )
        run(line)
    return [scorer.model.means for scorer in used]


@pytest.mark.parametrize(
    "line",
    [ESTIMATE, f"{ESTIMATE} --corpus", f"{DECODE} --passes 1", "decode exp/tri3 exp/tri3/graph data/few --passes 1"],
)
def test_the_feature_transforms_are_those_of_feature_space(line):
    run(f"{line} features --space feature")
    run(f"{line} both {'' if line.startswith('decode') else '--space both'}")
    assert Path("both/trans.1").read_bytes() == Path("features/trans.1").read_bytes()
    adaptation = ka.read("both")["te01"]
    assert len(adaptation.fold_of) == 4 and not Path("features/gauss.1").exists()
    run("apply both --matrices ark:plain")
    np.testing.assert_array_equal(matrices("plain")["te01"], transforms("features")["te01"])


@pytest.mark.parametrize("options", ["", "--corpus"])
def test_decode_and_evaluate_give_each_utterance_the_model_of_the_other_folds(monkeypatch, system, options):
    subset("data/few", 4, ["te04"])
    by_decode = decoded_with(monkeypatch, f"{DECODE} out {options}")[-4:]
    by_evaluate = decoded_with(monkeypatch, "evaluate exp/tri2 data/few out out")[1::2]
    adaptation = ka.read("out")["te04"]
    for key, *used in zip(read_keyed("data/few/utt2spk"), by_decode, by_evaluate, strict=True):
        own = adaptation.for_utterance(key).transform_model(system.model).means
        assert np.abs(own - adaptation.transform_model(system.model).means).max() > 0.01
        for means in used:
            np.testing.assert_allclose(means, own, atol=1e-4)


def test_apply_writes_the_models_of_the_folds_and_no_others_unasked():
    subset("data/two", 2, ["te01", "te04"])
    run("estimate exp/tri2 data/two exp/tri2/decode_test out --space both")
    ran = run("apply out --data data/few --utt2spk keys --models ark:models")
    assert "Wrote 6 models" in ran.err and "warning" not in ran.err
    assert list(read_keyed("keys").values()) == [f"te0{s}-0{n}" for s in (1, 4) for n in (1, 2, 3, 3)]
    assert "repeats the errors" in refused("apply out --models ark:models", status=2)
    assert "--data" in refused("apply out --utt2spk keys", status=2)
    assert "Choose another" in refused("apply out --data data/few --utt2spk data/few/utt2spk")


@pytest.mark.parametrize("options", ["--space both", "--space model", "--space both --corpus"])
def test_one_speakers_whole_model(system, options):
    run(f"estimate exp/tri2 data/few exp/tri2_ali_test out {options}")
    run("apply out --speaker te04 --models te04.mdl --other-speech")
    written, expected = load_model("te04.mdl"), ka.read("out")["te04"].transform_model(system.model)
    np.testing.assert_allclose(written.means, expected.means, atol=1e-3)
    np.testing.assert_array_equal(written.transitions.pdf, system.model.transitions.pdf)
    assert np.abs(written.means - system.model.means).max() > 0.1
    assert "no speaker nobody" in refused("apply out --speaker nobody --models x.mdl")
    assert "Choose another" in refused("apply out --speaker te04 --models exp/tri2/final.mdl --other-speech")


@needs_kaldi
def test_kaldi_decodes_the_folds_as_we_do():
    run(f"{DECODE} out --acwt 0.083333")
    run("apply out --data data/few --utt2spk keys --feats ark:feats --models ark:models")
    shell(
        "gmm-latgen-map --acoustic-scale=0.083333 --beam=13 --utt2spk=ark:keys exp/tri2/final.mdl ark,s,cs:models "
        "exp/tri2/graph/HCLG.fst ark:feats ark:/dev/null ark,t:words"
    )
    numbers = read_keyed("exp/tri2/graph/words.txt")
    ours = {key: " ".join(map(numbers.get, words.split())) for key, words in read_keyed("out/text").items()}
    assert read_keyed("words") == ours


@pytest.mark.parametrize(("mode", "last"), [("batch", "smap"), ("incremental", "smap"), ("instantaneous", "maplr")])
def test_the_default_of_decode_in_python_is_that_of_the_command(mode, last):
    subset("data/few", 2, ["te01"])
    run(f"{DECODE} command --mode {mode}")
    ka.decode("exp/tri2", "exp/tri2/graph", "data/few", "python", mode=mode)
    assert contents("python") == contents("command")
    assert summary("python")["options"]["stages"][-1]["name"] == last


def test_the_transforms_of_a_decoding_are_read_without_its_model(caplog):
    run(f"{DECODE} out")
    Path("exp/tri2").rename("moved")
    np.testing.assert_array_equal(ka.read("out")["te01"].matrix, transforms("out")["te01"])
    assert "only its feature transforms" in caplog.text


@pytest.mark.parametrize("options", ["", "--corpus"])
def test_a_new_matrix_starts_from_the_old_one_without_its_model_part(options):
    for space in ("feature", "both"):
        run(f"{ESTIMATE} {space} --space {space} --max-seconds 4")
        run(f"{ESTIMATE} from_{space} --init {space} --max-seconds 4 {options}")
    assert Path("from_both/trans.1").read_bytes() == Path("from_feature/trans.1").read_bytes()
    assert not Path("from_both/gauss.1").exists()

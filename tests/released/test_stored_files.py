"""Files that an earlier release wrote open whole. Never write them again: a new version gets a new directory.

They adapt the letters experiment's tri2, cut to its first three dimensions.
"""

import json
import shutil
import struct
import zlib

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.bundle import MAGIC
from tests.helpers import LETTERS, ROOT, refused, run

V1, V2, V3, V4 = (ROOT / "tests/data/released" / name for name in ("v1", "v2", "v3", "v4"))


def stored(path):
    """The head and the arrays of a file's first bundle, read as docs/formats.md describes."""
    line, _, rest = path.read_bytes().partition(MAGIC)[2].partition(b"\n")
    head, arrays = json.loads(line), {}
    for name, dtype, shape in head["arrays"]:
        arrays[name] = np.frombuffer(rest, dtype, int(np.prod(shape))).reshape(shape)
        rest = rest[arrays[name].nbytes :]
    return head, arrays


def assert_holds(arrays, found):
    assert found.keys() >= arrays.keys()
    for name, values in arrays.items():
        np.testing.assert_array_equal(found[name], values, name)


@pytest.fixture(scope="module")
def small():
    return ka.load_system(V1 / "model")


@pytest.fixture
def speaker(small):
    data = ka.load_data(LETTERS / "data/test", small, feats_root=LETTERS)
    return next(ka.speakers(small, data.subset(["te01-03"]), LETTERS / "exp/tri2_ali_test"))


def test_prior(speaker):
    prior = ka.load_prior(V1 / "prior")
    parts = prior.transforms | prior.gaussians
    found = {f"{name}.{key}": value for name, part in parts.items() for key, value in vars(part).items()}
    assert_holds(stored(V1 / "prior")[1], vars(prior) | found)
    assert (prior.speakers, prior.about["inputs"]["data"]) == (20, "data/train")
    assert ka.method("maplr+psm+emap", prior=prior).fit(speaker).fallback is None


def test_adaptation_state(small, speaker):
    adapter, found = ka.Adapter.load(V1 / "state", small, ka.load_prior(V1 / "prior")), {}
    for number, stats in enumerate(adapter.statistics):
        for half, part in enumerate(stats.halves or [stats]):
            named = vars(part.sums) | {"totals": [part.frames, part.log_likelihood]}
            found |= {f"{number}.{half}.{name}": value for name, value in named.items()}
    tree = adapter.adaptation.features.tree
    assert_holds(stored(V1 / "state")[1], found | {"0.parents": tree.parents, "0.leaf_of": tree.leaf_of})
    assert "2 utterances" in repr(adapter) and adapter.adaptation.frames == pytest.approx(405.42)
    assert adapter.add(*speaker.utterances).frames > 500


def test_output_directory(small, tmp_path):
    adaptations = ka.read(V1 / "out", small)
    assert list(adaptations) == ["te01", "te02"] and adaptations["te01"].features.matrices.shape == (1, 3, 4)
    assert_holds(stored(V1 / "out/gauss.1")[1], vars(adaptations["te01"].gaussians))
    facts = json.loads(run("info", V1 / "out", "--json").out)
    assert facts["totals"] == {"adapted": 2, "fell_back": 0, "utterances": 3, "skipped": 0, "frames": 801}
    data = (LETTERS / "data/test", LETTERS / "exp/tri2/decode_test", V1 / "out", "--feats-root", LETTERS)
    run("evaluate", V1 / "model", *data, "--lang", LETTERS / "data/lang", "--report", tmp_path / "report.html")
    assert "te02" in (tmp_path / "report.html").read_text()


def test_corpus_directory(small):
    """Its transforms come with the model that they fit."""
    shared, adaptations = ka.load_system(V2 / "corpus"), ka.read(V2 / "corpus", small)
    assert json.loads((V2 / "corpus/summary.json").read_bytes())["version"] == 2
    assert list(adaptations) == ["te01", "te02", "te03", "te04"]
    assert adaptations["te01"].features.matrices.shape == (1, 3, 4)
    assert not np.allclose(shared.model.means, small.model.means)
    np.testing.assert_allclose(adaptations["te01"].transform_model(small.model).means, shared.model.means, atol=1e-5)


def test_model_parts_changes_and_their_state_give_the_models_that_they_gave(small):
    both = ka.read(V3 / "both", small)["te01"]
    adaptations = {"both": both, "fold": both.for_utterance("te01-02")}
    adaptations["changes"] = ka.read(V3 / "changes", small)["te01"]
    expected = np.load(V3 / "models.npz")
    assert [stored(V3 / name / "gauss.1")[0]["version"] for name in ("both", "changes")] == [2, 2]
    for name, adaptation in adaptations.items():
        model = adaptation.transform_model(small.model)
        found = np.column_stack([model.means, model.variances, model.weights])
        np.testing.assert_allclose(found, expected[name], rtol=1e-4, atol=1e-5)
    adapter = ka.Adapter.load(V3 / "state", small)
    assert "3 utterances" in repr(adapter)
    np.testing.assert_allclose(
        adapter.adaptation.transform_model(small.model).means, expected["state"][:, :3], atol=0.1
    )


def test_a_profile_knows_its_speech_and_keeps_an_absent_speaker(small, letters):
    """It has learnt four utterances of te01 in two sessions, and te02 was absent from the second."""
    before = ka.read(V4 / "profile", small)
    speech = ka.load_data("data/test", small).subset([f"te01-0{number}" for number in range(1, 7)])
    summary = ka.decode(small, "exp/tri2/graph", speech, "out", profile=V4 / "profile")
    assert summary["speakers"]["te01"]["adapted_on"] == {"data": 2}
    assert summary["speakers"]["te02"]["absent"]
    old, new = (one["te02"].transform_model(small.model).means for one in (before, ka.read("out", small)))
    np.testing.assert_array_equal(new, old)
    assert not np.allclose(old, small.model.means)


def test_an_alignment_with_its_manifest_takes_a_second_batch(letters):
    shutil.copytree(V3 / "aligned", "out")
    run("align exp/tri2 data/dict/lexicon.txt wav/te01-02.wav out")
    before, after = ((out / "words.csv").read_text().splitlines() for out in (V3 / "aligned", letters / "out"))
    assert after[: len(before)] == before and len(after) > len(before)


def test_files_of_a_later_version_ask_for_an_upgrade(tmp_path):
    body = (V1 / "prior").read_bytes()[len(MAGIC) : -4].replace(b'"version": 1}', b'"version": 99}')
    (tmp_path / "prior").write_bytes(MAGIC + body + struct.pack("<I", zlib.crc32(body)))
    with pytest.raises(ka.AdaptError, match=r"version 99.*Upgrade"):
        ka.load_prior(tmp_path / "prior")
    summary = shutil.copytree(V1 / "out", tmp_path / "out") / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"version": 99}))
    assert "Upgrade" in refused("info", tmp_path / "out")

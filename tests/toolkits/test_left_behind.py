"""A conversion says what it leaves behind, and takes a file for what its toolkit means by it."""

import json

import numpy as np
import pytest

from kaldi_adapt import AdaptError
from kaldi_adapt.toolkits import convert, read_transforms

MATRIX = "[ 2 0 1\n 0 0.5 -1 ]\n"
AFFINE = [[2, 0, 1], [0, 0.5, -1]]
CMLLR = "1\n1\n2\n2.0 0.0\n0.0 0.5\n1.0 -1.0\n"
RASR = '<matrix-f32 nRows="2" nColumns="3"> 1 2 0 -1 0 0.5 </matrix-f32>'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize("source", ["in", "in/trans.1", "ark:in/trans.1"])
@pytest.mark.parametrize(
    ("name", "content", "note"),
    [
        ("summary.json", json.dumps({"corpus": {}, "options": {}}), "final.mdl, is left behind"),
        ("summary.json", json.dumps({"options": {"space": "both"}}), "The model part"),
        ("gauss.1", "", "gauss.N is left behind"),
        ("raw_trans.1", "", "raw_trans.N is left behind"),
    ],
)
def test_the_rest_of_an_adaptation_is_named(folder, caplog, source, name, content, note):
    folder({"in/trans.1": f"ann {MATRIX}", f"in/{name}": content})
    done = convert(source, "out", "htk")
    assert done.converted == ("ann",)
    assert [note in text and text in caplog.text for text in done.notes] == [True]


def test_an_unfinished_run_is_refused(folder):
    folder({"in/trans.1": f"ann {MATRIX}", "in/.jobs/1": ""})
    with pytest.raises(AdaptError, match="has not finished"):
        convert("in", "out", "htk")


def test_plain_matrices_in_mllr_n_are_for_the_means(folder):
    folder({"in/mllr.1": f"ann {MATRIX}"})
    assert list(read_transforms("in")["ann"].parts) == ["means"]


def test_a_cmllr_matrix_is_for_the_features(folder):
    folder({"cmllr_matrix": CMLLR, "renamed": CMLLR, "padded.cmllr": CMLLR + "1 1\n"})
    np.testing.assert_array_equal(read_transforms("cmllr_matrix")["cmllr_matrix"].features, [AFFINE])
    with pytest.raises(AdaptError, match="transforms the features, set `space` to feature"):
        convert("renamed", "out", "htk")
    assert list(read_transforms("renamed", space="feature")["renamed"].parts) == ["features"]
    assert list(read_transforms("renamed", space="model")["renamed"].parts) == ["means"]
    assert "taken for a transform of the means" in convert("padded.cmllr", "out", "htk").notes[0]
    notes = convert("cmllr_matrix", "mllr_matrix", "sphinx").notes
    moved = read_transforms("mllr_matrix")["mllr_matrix"]
    np.testing.assert_array_equal(moved.means, [[[0.5, 0, -0.5], [0, 2, 2]]])
    np.testing.assert_array_equal(moved.variances, [[0.25, 4]])
    assert "mllr_transform ignores the variance scales" in notes[0]


def test_rewriting_for_pocketsphinx_says_that_it_takes_one_class(folder):
    folder({"two": "2 1  1 2 0 1  1 3 0 1"})
    assert "ignores the others" in convert("two", "out", "sphinx", sphinx_layout="pocketsphinx").notes[0]


def test_a_rasr_matrix_may_be_said_to_be_for_the_means(folder):
    folder({"ann.matrix": RASR})
    np.testing.assert_array_equal(read_transforms("ann.matrix", space="model")["ann"].means, [AFFINE])


def test_rasrs_keys_are_paths(folder, tmp_path):
    folder({"in/ann.matrix": RASR, "in/news/1/bob.matrix": RASR, "out/news/eve.matrix": RASR})
    convert("in", "ark:all.ark", "kaldi")
    for _ in range(2):
        convert("all.ark", "out", "rasr")
    assert (tmp_path / "out/news/1/bob.matrix").is_file()
    assert list(read_transforms("out")) == ["ann", "news/1/bob", "news/eve"]


def test_folders_and_dead_links_are_named(folder, tmp_path, caplog):
    folder({"in/ann.cmllr_matrix": CMLLR, "in/bob/cmllr_matrix": CMLLR})
    (tmp_path / "in/eve.cmllr_matrix").symlink_to("gone")
    assert convert("in", "out", "htk").converted == ("ann",)
    assert "nowhere: bob, eve.cmllr_matrix" in caplog.text


def htk(classes, parent=""):
    listed = "".join(f"<CLASS> {n} {{*.state[2-4].{items}mix[1-9]}} " for n, items in enumerate(classes, 1))
    return (
        f'~a "ann.mllr" <ADAPTKIND> BASE <BASECLASS> <MMFIDMASK> * <PARAMETERS> MIXBASE <NUMCLASSES> 2 {listed}{parent}'
        "<XFORMSET> <XFORMKIND> MLLRMEAN <NUMXFORMS> 1 <LINXFORM> 1 <VECSIZE> 1 <BLOCKINFO> 1 1 "
        "<BLOCK> 1 <XFORM> 1 1 2 "
        "<XFORMWGTSET> <CLASSXFORM> 1 1 <CLASSXFORM> 2 0\n"
    )


def test_htks_streams_are_not_taken_for_classes(folder):
    folder({"one": htk(["stream[1].", "stream[1]."]), "two": htk(["stream[1].", "stream[2]."])})
    assert read_transforms("one")["ann"].num_classes == 2
    with pytest.raises(AdaptError, match="several streams"):
        convert("two", "out", "kaldi")


def test_an_htk_parent_in_another_file_is_named(folder):
    folder({"ann.mllr": htk(["", ""], '<PARENTXFORM> ~a "ann.cmllr" ')})
    assert "the parent ann.cmllr is left behind" in convert("ann.mllr", "out/", "htk").notes[0]

import re
import shutil

import kaldiio
import numpy as np
import pytest

from kaldi_adapt.errors import AdaptError, OptionError
from kaldi_adapt.toolkits import convert, read_transforms
from kaldi_adapt.toolkits.htk.grammar import MAX_PARENTS
from tests.toolkits.samples import HEREST, TOY, TOY39, kaldi_text, numbers, only, shared, toy_likelihood

CMLLR = (TOY / "text/spk.cmllr").read_text()
BODY = CMLLR.partition("\n")[2]
SCORED = [path for path in sorted(TOY.glob("*/spk.*")) if path.name in HEREST]
OWN = sorted([*TOY.glob("text/*"), *TOY.glob("binary/*"), TOY39])


def short(path):
    return f"{path.parent.name}/{path.name}"


@pytest.mark.parametrize("path", SCORED, ids=short)
def test_what_is_read_has_htks_likelihood(path):
    expected, classes = HEREST[path.name]
    transform = only(path, search=[TOY / "classes"])
    if path.name == "spk.cov":  # HTK scores with the <LOGDET> that it stored, which is 1e-4 off its matrix.
        expected += np.linalg.slogdet(transform.features[0, :, :-1])[1] - numbers(path)[0] / 2
    assert toy_likelihood(transform, classes) == pytest.approx(expected, abs=1e-5)
    assert not transform.notes


@pytest.mark.parametrize(
    ("name", "via", "there", "back"),
    [
        ("spk.none", "kaldi", {"dim": 6}, {}),
        ("spk.cmllr", "kaldi", {}, {}),
        ("spk.cmllr", "rasr", {}, {"binary": True}),
        ("spk.cmllr3", "kaldi", {"binary": False}, {"base_class": "three"}),
        ("spk.child", "kaldi", {}, {"binary": True}),
        ("spk.mean", "kaldi", {}, {}),
        ("spk.mean", "sphinx", {"sphinx_layout": "sphinxtrain"}, {}),
        ("spk.nobias", "kaldi", {}, {"space": "model"}),
        ("spk.meanvar", "sphinx", {}, {"binary": True}),
    ],
)
def test_the_likelihood_survives_another_toolkit(tmp_path, name, via, there, back):
    expected, classes = HEREST[name]
    convert(TOY / "text" / name, tmp_path / "there", via, **there)
    convert(tmp_path / "there", tmp_path / name, "htk", **back)
    for transform in (only(tmp_path / "there", space=back.get("space")), only(tmp_path / name)):
        assert toy_likelihood(transform, classes) == pytest.approx(expected, abs=1e-5)
        assert not transform.notes  # A wrong <LOGDET> would leave one.


@pytest.mark.parametrize("path", OWN, ids=short)
def test_htks_own_files_are_rewritten_byte_for_byte(tmp_path, path):
    convert(path, tmp_path / path.name, "htk", binary=path.parent.name == "binary")
    assert (tmp_path / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("path", sorted(TOY.glob("binary*/*")), ids=short)
def test_text_keeps_every_bit_of_a_binary_file(tmp_path, path):
    convert(path, tmp_path / "text" / path.name, "htk")
    convert(tmp_path / "text" / path.name, tmp_path / path.name, "htk", binary=True)
    assert (tmp_path / path.name).read_bytes() == (TOY / "binary" / path.name).read_bytes()


def test_class_and_tree_files_go_to_binary_and_back(tmp_path):
    convert(TOY / "classes", tmp_path / "binary", "htk", binary=True)
    convert(tmp_path / "binary", tmp_path / "text", "htk")
    for path in TOY.glob("classes/*"):
        again = (tmp_path / "text" / path.name).read_text().replace('"MIXBASE"', " MIXBASE")
        assert again.split() == path.read_text().split()


def test_the_bias_goes_last_in_kaldi_and_the_log_determinant_is_doubled(tmp_path):
    convert(TOY / "text/spk.cmllr", tmp_path / "spk.mat", "kaldi")
    stored, matrix = numbers(TOY / "text/spk.cmllr"), kaldiio.load_mat(str(tmp_path / "spk.mat"))
    np.testing.assert_array_equal(matrix, np.float32(np.c_[np.reshape(stored[7:], (6, 6)), stored[:6]]))
    convert(tmp_path / "spk.mat", tmp_path / "new.cmllr", "htk")
    text = (tmp_path / "new.cmllr").read_text()
    assert float(re.search(r"<LOGDET> (\S+)", text)[1]) == pytest.approx(stored[6], abs=2e-4)
    assert text.startswith('~a "new.cmllr"\n')
    assert "~b" not in text  # It needs no file of classes.


def test_a_renamed_file_gets_a_renamed_macro(tmp_path):
    convert(TOY / "text/spk.child", tmp_path / "ann.x", "htk")
    assert (tmp_path / "ann.x").read_text() == (TOY / "text/spk.child").read_text().replace("spk.child", "ann.x")
    with pytest.raises(AdaptError, match="its own parent"):
        convert(TOY / "text/spk.child", tmp_path / "spk.cmllr", "htk")


def test_blocks_survive_kaldi(tmp_path):
    convert(TOY39, tmp_path / "spk.mat", "kaldi")
    convert(tmp_path / "spk.mat", tmp_path / "spk.cmllr", "htk")
    assert "<BLOCKINFO> 3 13 13 13" in (tmp_path / "spk.cmllr").read_text()
    np.testing.assert_allclose(numbers(tmp_path / "spk.cmllr"), numbers(TOY39), rtol=1e-4)


@pytest.mark.parametrize(("kind", "gain"), [("mfcc", np.sqrt(2)), ("energy", 1)])
def test_c0_moves_so_that_both_toolkits_get_the_same_features(tmp_path, kind, gain):
    def as_htk(frame):
        blocks = frame.reshape(3, 13)
        return np.c_[blocks[:, 1:], gain * blocks[:, 0]].ravel()

    convert(TOY39, tmp_path / "spk.mat", "kaldi", c0=kind)
    convert(tmp_path / "spk.mat", tmp_path / "spk.cmllr", "htk", c0=kind)
    frame, original = np.random.default_rng(0).normal(size=39), only(TOY39).features[0]
    adapted = kaldiio.load_mat(str(tmp_path / "spk.mat")) @ [*frame, 1]
    np.testing.assert_allclose(as_htk(adapted), original @ [*as_htk(frame), 1], atol=1e-5)
    np.testing.assert_allclose(only(tmp_path / "spk.cmllr").features[0], original, rtol=1e-6)


def test_c0_only_permutes_variance_scales_and_needs_whole_blocks(tmp_path):
    path = TOY / "text/spk.meanvar"
    convert(path, tmp_path / "out", "sphinx", c0="mfcc", statics=3)
    np.testing.assert_allclose(only(tmp_path / "out").variances, only(path).variances[:, [2, 0, 1, 5, 3, 4]])
    with pytest.raises(OptionError, match="`statics`"):
        convert(path, tmp_path / "out", "sphinx", c0="mfcc")


@pytest.mark.parametrize(
    ("name", "target", "reason"),
    [
        ("spk.cmllr", "sphinx", "full transform of the features.*`approximate`"),
        ("spk.meanvar", "kaldi", "scales the variances.*`approximate`"),
        ("spk.nobias", "rasr", "model's means.*`approximate`"),
        ("spk.cov", "kaldi", "nothing would be left"),
        ("spk.cmllr3", "rasr", "3 classes"),
        ("spk.mean", "sphinx", "2 classes.*`sphinx_layout`"),
        ("spk.none", "kaldi", "`dim`"),
    ],
)
def test_what_the_target_cannot_express_is_refused(tmp_path, name, target, reason):
    with pytest.raises(AdaptError, match=f"{name}.*{reason}"):
        convert(TOY / "text" / name, tmp_path / "out", target)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "target"), [("spk.cmllr", "sphinx"), ("spk.meanvar", "kaldi"), ("spk.meanvar", "rasr")]
)
def test_an_approximation_says_so_and_keeps_most_of_the_gain(tmp_path, name, target):
    done = convert(TOY / "text" / name, tmp_path / "out", target, approximate=True)
    likelihood = toy_likelihood(only(tmp_path / "out", space="model" if target == "kaldi" else None))
    unadapted, exact = HEREST["spk.none"][0], HEREST[name][0]
    assert 0.85 < (likelihood - unadapted) / (exact - unadapted) < 1.05
    assert any(note.startswith("approximated") for note in done.notes)


def test_a_named_parent_is_looked_up(tmp_path):
    child = shutil.copy(TOY / "text/spk.child", tmp_path)
    with pytest.raises(AdaptError, match=r'needs ~a "spk.cmllr".*`search`'):
        only(child)
    expected = only(TOY / "text/spk.child").features
    np.testing.assert_array_equal(only(child, search=[TOY / "text"]).features, expected)
    (tmp_path / "spk.cmllr").write_text(BODY)
    np.testing.assert_array_equal(only(tmp_path).features, expected)  # The parent is no speaker of its own.
    with pytest.raises(AdaptError, match="input as well"):
        convert(child, tmp_path / "spk.cmllr", "kaldi")


def test_every_part_can_be_a_macro(tmp_path):
    (tmp_path / "spk.x").write_text(
        '~y "b" <BIAS> 2 1 2 ~x m <XFORM> 2 2 2 0 1 1\n'
        "~f 'f' <VecSize> 2 <offset> ~y b <LOGDET> 1.386294 <BLOCKINFO> 1 2 <BLOCK> 1 ~x \"\\155\"\n"
        '~g "g" <XFORMKIND> "CMLLR" <NUMXFORMS> 1 <LINXFORM> 1 ~f "f"\n'
        '~a "one.x" <ADAPTKIND> BASE <BASECLASS> ~b "c" <XFORMSET> ~g "g" <XFORMWGTSET> <CLASSXFORM> 1 1\n'
        '~j "two.x" <MMFIDMASK> * <MFCC_0> <PREQUAL> <LINXFORM> ~f "f"'
    )
    convert(tmp_path / "spk.x", tmp_path / "binary", "htk", binary=True)
    for name in ("spk.x", "binary"):
        read = {key: one.features.tolist() for key, one in read_transforms(tmp_path / name).items()}
        assert read == {"one": [[[2, 0, 1], [1, 1, 2]]], "two": [[[2, 0, 1], [1, 1, 2]]]}


def test_a_missing_log_determinant_is_pointed_out(tmp_path):
    (tmp_path / "spk.cmllr").write_text(re.sub("<LOGDET>.*", "", CMLLR))
    assert "<LOGDET>" in convert(tmp_path / "spk.cmllr", tmp_path / "out", "kaldi").notes[0]


def nested(depth):
    head, _, tail = BODY.partition("<XFORMSET>")
    return "<PARENTXFORM>".join([head] * (depth + 1)) + ("<XFORMSET>" + tail) * (depth + 1)


def test_parents_may_go_as_deep_as_the_limit(tmp_path):
    (tmp_path / "deep").write_text(nested(MAX_PARENTS))
    power = np.linalg.matrix_power(only(TOY / "text/spk.cmllr").features[0, :, :6], MAX_PARENTS + 1)
    np.testing.assert_allclose(only(tmp_path / "deep").features[0, :, :6], power)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (nested(MAX_PARENTS + 1), "deeper than the limit"),
        (CMLLR.replace("<XFORMSET>", '<PARENTXFORM>~a "spk.cmllr"<XFORMSET>'), "loop"),
        (CMLLR.replace("<VECSIZE> 6", "<VECSIZE> 999999999"), "line 8.*from 1 to 1024"),
        (CMLLR.replace("<NUMXFORMS> 1", "<NUMXFORMS> -1"), "from 0 to 4096"),
        (CMLLR.replace("<VECSIZE> 6", "<VECSIZE> 7"), "do not make a square transform"),
        (CMLLR.replace("<CLASSXFORM> 1 1", "<CLASSXFORM> 1 2"), "from 0 to 1"),
        (CMLLR.replace("<OFFSET>", ""), "expected <BLOCKINFO> but found '<BIAS>'"),
        (CMLLR.replace("\nCMLLR", "").replace(">CMLLR", ">MLLRVAR"), "off the diagonal"),
        (re.sub(r"(\d)\.(\d)", r"\1,\2", CMLLR), "line 11.*decimal point"),
        (CMLLR[:400], "cut short"),
        (CMLLR + CMLLR, "second time"),
        (
            (TOY / "text/TMF").read_text().replace("<CLASSXFORM> 3 0", ""),
            'to 2 classes, but ~b "three" has 3',
        ),
        ("<UID> spk\n<NBLOCKS> 3", "HTK 3.2"),
        ((TOY / "model/MMF").read_text(), "an HTK model"),
        ((TOY / "classes/global").read_text(), "holds no transform"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "spk.cmllr").write_text(text)
    with pytest.raises(AdaptError, match=f"spk.cmllr: .*{cause}"):
        convert(tmp_path / "spk.cmllr", tmp_path / "out", "kaldi")


def test_a_parent_with_other_classes_is_refused(tmp_path):
    (tmp_path / "spk.child").write_text((TOY / "text/spk.child").read_text().replace("spk.cmllr", "spk.mean"))
    with pytest.raises(AdaptError, match="different base classes"):
        convert(tmp_path / "spk.child", tmp_path / "out", "kaldi", search=[TOY / "text"])


def test_a_singular_feature_transform_has_no_log_determinant(tmp_path):
    (tmp_path / "flat").write_text(kaldi_text([[1, 2, 0], [2, 4, 0]]))
    with pytest.raises(AdaptError, match="singular"):
        convert(tmp_path / "flat", tmp_path / "out", "htk")


def test_a_file_from_the_wild_keeps_its_numbers_through_sphinx(tmp_path):
    path = shared("htk/sail_align/ti.mllr1")
    convert(path, tmp_path / "mllr_matrix", "sphinx")
    convert(tmp_path / "mllr_matrix", tmp_path / "ti.mllr1", "htk", base_class="global")
    np.testing.assert_array_equal(np.float32(numbers(tmp_path / "ti.mllr1")), np.float32(numbers(path)))
    assert (tmp_path / "ti.mllr1").read_text().split()[:16] == path.read_text().split()[:16]

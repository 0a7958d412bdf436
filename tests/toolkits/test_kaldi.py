import gzip
import pickle
import shutil

import kaldiio
import numpy as np
import pytest

from kaldi_adapt.errors import AdaptError
from kaldi_adapt.toolkits import convert, read_transforms
from tests.toolkits.samples import GOLDEN, LETTERS, TOY, kaldi_text, only

SPEAKERS = ("te01", "te02", "te03", "te04")
DECODE = LETTERS / "exp/tri3/decode_test"


def assert_same(one, other):
    assert list(one) == list(other)
    for key in one:
        for ours, theirs in zip(one[key].filled(), other[key].filled()):
            np.testing.assert_array_equal(np.float32(ours), np.float32(theirs))


@pytest.mark.parametrize(("via", "extension"), [("htk", "cmllr"), ("rasr", "matrix")])
def test_an_archive_becomes_a_directory_and_comes_back_bit_for_bit(tmp_path, via, extension):
    done = convert(GOLDEN / "fmllr.full.ark", tmp_path / "dir", via)
    assert (done.source, done.converted, done.skipped) == ("kaldi", SPEAKERS, {})
    assert sorted(path.name for path in (tmp_path / "dir").glob("[!.]*")) == [f"{s}.{extension}" for s in SPEAKERS]
    convert(tmp_path / "dir", tmp_path / "back", "kaldi")
    assert (tmp_path / "back").read_bytes() == (GOLDEN / "fmllr.full.ark").read_bytes()


@pytest.mark.parametrize(
    ("name", "via", "options"),
    [
        ("fmllr.regtree.ark", "htk", {"binary": True}),
        ("mllr.regtree.ark", "htk", {"binary": True}),
        ("mllr.regtree.ark", "sphinx", {"sphinx_layout": "sphinxtrain"}),
        ("mllr.global.txt", "sphinx", {}),
    ],
)
def test_each_class_keeps_its_matrix(tmp_path, name, via, options):
    convert(GOLDEN / name, tmp_path / "dir", via, **options)
    convert(tmp_path / "dir", f"{tmp_path}/back/", "kaldi")
    assert_same(read_transforms(tmp_path / "back"), read_transforms(GOLDEN / name))
    assert (tmp_path / "back" / f"{name.partition('.')[0]}.1").exists()


@pytest.mark.parametrize("name", ["fmllr.full.ark", "mllr.regtree.ark"])
def test_text_keeps_every_bit(tmp_path, name):
    convert(GOLDEN / name, f"ark,t:{tmp_path}/text", "kaldi")
    convert(tmp_path / "text", tmp_path / "binary", "kaldi")
    assert (tmp_path / "text").read_text().startswith("te01 ")
    assert (tmp_path / "binary").read_bytes() == (GOLDEN / name).read_bytes()


def test_a_matrix_keeps_its_shape_and_precision(tmp_path):
    matrix = np.random.default_rng(0).normal(size=(3, 3))
    kaldiio.save_mat(str(tmp_path / "in"), matrix)
    convert(tmp_path / "in", tmp_path / "text", "kaldi", binary=False)
    convert(tmp_path / "text", tmp_path / "out", "kaldi")
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_kaldis_own_code_reads_what_is_written(tmp_path):
    native = pytest.importorskip("kaldi_native_io")
    convert(TOY / "binary/spk.cmllr", f"ark,scp:{tmp_path}/a.ark,{tmp_path}/a.scp", "kaldi")
    with native.SequentialFloatMatrixReader(f"scp:{tmp_path}/a.scp") as reader:
        read = {key: matrix.tolist() for key, matrix in reader}
    assert read == {"spk": only(TOY / "binary/spk.cmllr").features[0].tolist()}


def test_specifiers_pipes_and_offsets_are_read(tmp_path):
    convert(GOLDEN / "fmllr.full.ark", f"ark,scp:{tmp_path}/a.ark,{tmp_path}/a.scp", "kaldi")
    convert(GOLDEN / "fmllr.full.ark", tmp_path / "a.ark.gz", "kaldi")
    expected = read_transforms(GOLDEN / "fmllr.full.ark")
    for name in ("scp:{}/a.scp", "{}/a.scp", "ark:cat '{}/a.ark' |", "cat '{}/a.ark' |", "{}/a.ark.gz"):
        assert_same(read_transforms(name.format(tmp_path)), expected)
    entry = (tmp_path / "a.scp").read_text().splitlines()[1].partition(" ")[2]
    np.testing.assert_array_equal(only(entry).features, expected["te02"].features)
    with pytest.raises(AdaptError, match="input as well"):
        convert(tmp_path / "a.scp", tmp_path / "a.ark", "kaldi")


def test_the_jobs_of_a_directory_are_joined(tmp_path):
    convert(DECODE, f"{tmp_path}/out/", "kaldi")
    assert (tmp_path / "out/trans.1").read_bytes() == b"".join((DECODE / f"trans.{n}").read_bytes() for n in (1, 2))
    assert (tmp_path / "out/num_jobs").read_text() == "1\n"


def test_num_jobs_says_which_archives_count(tmp_path, caplog):
    for name in ("trans.1", "trans.2"):
        shutil.copy(DECODE / name, tmp_path)
    (tmp_path / "num_jobs").write_text("1\n")
    assert tuple(read_transforms(tmp_path)) == SPEAKERS[:2]
    assert "beyond num_jobs" in caplog.text
    (tmp_path / "num_jobs").write_text("3\n")
    with pytest.raises(AdaptError, match=r"trans\.3: it is missing"):
        read_transforms(tmp_path)


def test_compressed_archives_count_and_kinds_need_the_same_jobs(tmp_path):
    shutil.copy(DECODE / "trans.1", tmp_path)
    (tmp_path / "trans.2.gz").write_bytes(gzip.compress((DECODE / "trans.2").read_bytes()))
    assert tuple(read_transforms(tmp_path)) == SPEAKERS
    shutil.copy(GOLDEN / "mllr.global.txt", tmp_path / "mllr.1")
    with pytest.raises(AdaptError, match=r"1 of mllr\.N but 2 of trans\.N"):
        read_transforms(tmp_path)


def test_the_regression_tree_travels_with_its_transforms(tmp_path):
    (tmp_path / "in").mkdir()
    shutil.copy(GOLDEN / "mllr.regtree.ark", tmp_path / "in/mllr.1")
    shutil.copy(GOLDEN / "regtree", tmp_path / "in")
    convert(tmp_path / "in", f"{tmp_path}/out/", "kaldi")
    assert (tmp_path / "out/regtree").read_bytes() == (GOLDEN / "regtree").read_bytes()


def test_feature_and_mean_transforms_of_one_directory_both_reach_htk(tmp_path):
    (tmp_path / "in").mkdir()
    shutil.copy(GOLDEN / "fmllr.full.ark", tmp_path / "in/trans.1")
    shutil.copy(GOLDEN / "mllr.global.txt", tmp_path / "in/mllr.1")
    convert(tmp_path / "in", tmp_path / "out", "htk", binary=True)
    transform = only(tmp_path / "out/te01.mllr")
    np.testing.assert_array_equal(transform.features, read_transforms(GOLDEN / "fmllr.full.ark")["te01"].features)
    np.testing.assert_allclose(transform.means, read_transforms(GOLDEN / "mllr.global.txt")["te01"].means, rtol=1e-6)


def test_directories_without_transforms_are_refused(tmp_path):
    (tmp_path / "gauss.1").touch()
    with pytest.raises(AdaptError, match=r"MAP updates.*apply --models"):
        read_transforms(tmp_path)
    with pytest.raises(AdaptError, match=r"no trans\.N"):
        read_transforms(LETTERS / "exp/tri2")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((GOLDEN / "fmllr.full.ark").read_bytes()[:-5], r"entry te04\): it is cut short"),
        (b"ann PKL" + pickle.dumps([1]), "pickled"),
        (
            f"a {kaldi_text(np.eye(2, 3))}a {kaldi_text(np.eye(2, 3))}".encode(),
            "speaker a has two transforms",
        ),
        (
            f"a {kaldi_text(np.eye(2, 3))}b {kaldi_text(np.eye(3, 4))}".encode(),
            "dimension is 2 in .* but 3 in",
        ),
        (2 * kaldi_text(np.eye(2, 3)).encode(), "more data follow"),
        (b"", "it is empty"),
        (b"ann a.ark:4\n", "scp:FILE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_stops_everything(tmp_path, content, cause):
    (tmp_path / "in").write_bytes(content)
    with pytest.raises(AdaptError, match=cause):
        convert(tmp_path / "in", tmp_path / "out", "rasr")
    assert [path.name for path in tmp_path.iterdir()] == ["in"]

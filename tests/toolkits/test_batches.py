"""Many speakers: their keys, the bad ones among them, and the safety of what is on disk already."""

import errno
import os
import shutil

import kaldiio
import numpy as np
import pytest

from kaldi_adapt.errors import AdaptError
from kaldi_adapt.storage.manifest import MANIFEST
from kaldi_adapt.toolkits import convert, read_transforms
from tests.toolkits.samples import TOY, kaldi_text

GOOD = [[2, 0, 1], [0, 1, 0]]


def archive(path, matrices):
    text = "".join(f"{key} {kaldi_text(matrix)}" for key, matrix in matrices.items())
    path.write_bytes(text.encode("utf-8", "surrogateescape"))
    return path


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {str(path.relative_to(directory)): path.read_bytes() for path in files}


@pytest.mark.parametrize("target", ["htk", "sphinx", "rasr"])
def test_keys_stay_text(tmp_path, target):
    keys = [
        "../up",
        "..",
        f"{tmp_path}/abs",
        "a\\b",
        'q"uote',
        "张三",
        "caf\udce9",
        "50%",
        "%2F",
        "a.b.gz",
        "~a",
        "<x>",
    ]
    out = tmp_path / "deep/with space"
    convert(archive(tmp_path / "in", dict.fromkeys(keys, GOOD)), out, target)
    assert {os.path.dirname(name) for name in contents(tmp_path)} == {"", "deep/with space"}
    assert len(contents(out)) == len(contents(tmp_path)) - 1 == len(keys)
    assert any(name.startswith("张三.") for name in contents(out))
    convert(out, tmp_path / "back", "kaldi")
    assert sorted(read_transforms(tmp_path / "back")) == sorted(keys)
    if target == "htk":  # The macro inside each file has the file's name.
        assert sorted(key for path in out.glob("[!.]*") for key in read_transforms(path)) == sorted(keys)


def test_bad_speakers_are_skipped_and_named(tmp_path, caplog):
    matrices = {"ann": GOOD, "nan": np.full((2, 3), np.nan), "flat": np.zeros((2, 3)), "x" * 300: GOOD}
    convert(archive(tmp_path / "earlier", {"flat": GOOD}), tmp_path / "out", "htk")
    (tmp_path / "out/bob.cmllr").write_text("another speaker")
    done = convert(archive(tmp_path / "in", matrices), tmp_path / "out", "htk")
    assert done.converted == ("ann",)
    for reason, cause in zip(done.skipped.values(), ("NaN", "singular", "Shorten the key"), strict=True):
        assert cause in reason and reason in caplog.text
    assert caplog.records[-1].message.endswith("skipped 3")
    assert sorted(contents(tmp_path / "out")) == ["ann.cmllr", "bob.cmllr"]


def test_a_speaker_without_data_gets_the_identity(tmp_path, caplog):
    shutil.copy(TOY / "text/spk.none", tmp_path / "ann.cmllr")
    shutil.copy(TOY / "binary/spk.cmllr", tmp_path / "bob.cmllr")
    shutil.copy(TOY / "classes/global", tmp_path)
    (tmp_path / "README").write_text("Two speakers.")
    convert(tmp_path, tmp_path / "all.ark", "kaldi")
    read = dict(kaldiio.load_ark(str(tmp_path / "all.ark")))
    assert list(read) == ["ann", "bob"]
    np.testing.assert_array_equal(read["ann"], np.eye(6, 7))
    assert "README" in caplog.text and "identity" in caplog.text


def test_mean_and_feature_matrices_never_share_an_archive(tmp_path):
    for key, name in {"a": "spk.nobias", "b": "spk.cmllr", "c": "spk.cmllr", "d e": "spk.cmllr"}.items():
        shutil.copy(TOY / "text" / name, tmp_path / f"{key}.x")
    done = convert(tmp_path, tmp_path / "all.ark", "kaldi")
    assert done.converted == ("b", "c")
    assert "model's means" in done.skipped["a"] and "white space" in done.skipped["d e"]


def test_an_extension_chooses_among_a_speakers_files(tmp_path):
    with pytest.raises(AdaptError, match=r"speaker spk has two transforms.*`in_ext`"):
        convert(TOY / "text", tmp_path, "rasr")
    convert(TOY / "text", tmp_path, "rasr", in_ext="cmllr", out_ext="xml")
    assert list(contents(tmp_path)) == ["spk.xml"]


def test_a_corrupt_file_in_a_directory_is_not_passed_over(tmp_path):
    shutil.copy(TOY / "text/spk.cmllr", tmp_path / "ann.cmllr")
    (tmp_path / "bob.cmllr").touch()
    with pytest.raises(AdaptError, match=r"bob\.cmllr: .*cut short"):
        convert(tmp_path, tmp_path / "all.ark", "kaldi")
    assert not (tmp_path / "all.ark").exists()


@pytest.mark.parametrize(
    ("source", "out", "target"),
    [
        ("dir/ann.cmllr", "dir/ann.cmllr", "kaldi"),
        ("dir/ann.cmllr", "link", "rasr"),
        ("dir/ann.cmllr", "dir", "htk"),
        ("dir", "dir/", "htk"),
        ("dir", "dir/", "kaldi"),
        ("dir", "dir/ann.cmllr", "kaldi"),
        ("jobs/trans.1", "jobs/trans.1", "kaldi"),
        ("jobs/trans.1", "jobs", "kaldi"),
        ("jobs", "jobs/trans.1", "kaldi"),
    ],
)
def test_an_input_is_never_overwritten(tmp_path, source, out, target):
    convert(archive(tmp_path / "in", {"ann": GOOD}), tmp_path / "dir", "htk")
    convert(tmp_path / "in", f"{tmp_path}/jobs/", "kaldi")
    (tmp_path / "link").symlink_to("dir/ann.cmllr")
    before = contents(tmp_path)
    with pytest.raises(AdaptError, match="Choose another output"):
        convert(tmp_path / source, f"{tmp_path}/{out}", target)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("target", ["kaldi", "htk", "sphinx", "rasr"])
def test_one_file_replaces_only_a_transform_of_its_toolkit(tmp_path, target):
    source = archive(tmp_path / "in", {"ann": GOOD})
    convert(source, tmp_path / "dir", "htk")
    (tmp_path / "notes").write_text("1 2 3 testing\n")
    for _ in range(2):
        convert(tmp_path / "dir/ann.cmllr", tmp_path / "out", target, approximate=True)
    with pytest.raises(AdaptError, match="notes: it exists"):
        convert(tmp_path / "dir/ann.cmllr", tmp_path / "notes", target, approximate=True)


def test_a_decoding_directory_keeps_its_num_jobs(tmp_path):
    (tmp_path / "lat.1.gz").touch()
    with pytest.raises(AdaptError, match="another run's results"):
        convert(TOY / "text/spk.cmllr", tmp_path, "kaldi")


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(("out", "target"), [("out", "htk"), ("out", "kaldi"), ("out/", "kaldi")])
def test_a_failure_leaves_the_old_output(tmp_path, monkeypatch, fault, out, target):
    def fail(descriptor):
        raise fault

    convert(archive(tmp_path / "old", {"ann": GOOD, "bob": GOOD}), f"{tmp_path}/{out}", target)
    new = archive(tmp_path / "new", {"ann": np.eye(2, 3), "bob": np.eye(2, 3)})
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(AdaptError if isinstance(fault, OSError) else KeyboardInterrupt):
        convert(new, f"{tmp_path}/{out}", target)
    assert contents(tmp_path) == before

"""Archives, scp files and pipes, with Kaldi's own table code as the second opinion."""

import pickle
from pathlib import Path

import kaldi_native_io as kio
import kaldiio
import numpy as np
import pytest

from kaldi_adapt import AdaptError, OptionError
from kaldi_adapt.formats.matrix import load_matrix, read_matrix_entry
from kaldi_adapt.formats.posterior import read_alignment, read_posterior, skip_alignment
from kaldi_adapt.formats.table import Entry, Lookup, Table, input_paths, output_paths, read_entries, read_table
from kaldi_adapt.storage.origin import NO_PIPES
from tests.builders import write_alignments, write_lines, write_matrices
from tests.helpers import GOLDEN, LETTERS, matrices

SMALL = {key: np.arange(12, dtype=np.float32).reshape(4, 3) / (7 + len(key)) for key in ("a", "bb", "说话人")}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same(ours, theirs, **tolerance):
    assert list(ours) == list(theirs)
    for key in ours:
        np.testing.assert_allclose(ours[key], theirs[key], **tolerance)


def read_by_kaldi(rspecifier):
    with kio.SequentialFloatMatrixReader(rspecifier) as reader:
        return {key: np.array(matrix) for key, matrix in reader}


@pytest.mark.parametrize("method", [3, 5])
def test_two_byte_and_one_byte_compression(method):
    plain = matrices(GOLDEN / f"raw.method{method}.plain.ark")
    assert_same(matrices(GOLDEN / f"raw.method{method}.ark"), plain, atol=1e-4)


def test_speech_compression_at_an_offset(monkeypatch):
    monkeypatch.chdir(LETTERS)
    assert b"\0BCM " in Path("mfcc/raw_test.ark").read_bytes()[:20]
    np.testing.assert_allclose(load_matrix("mfcc/raw_test.ark:8"), matrices(GOLDEN / "raw.txt")["te01-01"], atol=1e-4)
    assert_same(matrices("scp:data/test/feats.scp"), read_by_kaldi("scp:data/test/feats.scp"), atol=1e-4)


@pytest.mark.parametrize("selection", ["[1:2]", "[0:3,1:2]", "[:,0:0]", "[2:4]"])
def test_ranges_are_kaldis(selection):
    write_matrices("ark:x.ark", SMALL)
    write_lines("x.scp", {"part": f"x.ark:2{selection}"})
    assert_same(matrices("scp:x.scp"), read_by_kaldi("scp:x.scp"))


@pytest.mark.parametrize("selection", ["[2:1]", "[0:9]", "[0:1,0:3]", "[a:b]", "[0:1,0:1,0:1]"])
def test_range_beyond_the_matrix(selection):
    write_matrices("ark:x.ark", SMALL)
    with pytest.raises(AdaptError, match=r"x\.ark.*range does not fit a matrix of 4 x 3"):
        load_matrix(f"x.ark:2{selection}")


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("ark:x", "ark:x"),
        ("ark,t:x", "ark,s,cs:x"),
        ("ark,scp:with space.ark,x.scp", "scp:x.scp"),
        ("ark,scp,t:x.ark,x.scp", "scp:x.scp"),
        ("ark:x.gz", "ark:gunzip -c x.gz |"),
        ("ark:| gzip -c > x.gz", "ark:gunzip -c x.gz |"),
        ("scp:each.scp", "scp:each.scp"),
        ("scp:each.scp", "scp:cat each.scp |"),
    ],
)
def test_kaldi_reads_what_we_write(written, read):
    write_lines("each.scp", {key: f"{key}.mat" for key in SMALL})
    write_matrices(written, SMALL)
    assert_same(read_by_kaldi(read), SMALL, rtol=0)
    assert_same(matrices(read), SMALL, rtol=1e-7)


def test_kaldi_reads_our_alignments():
    write_alignments(".", {"a": np.array([3, 1, 70000]), "empty": np.array([], int)})
    with kio.SequentialInt32VectorReader("ark:gunzip -c ali.1.gz |") as reader:
        assert {key: list(ids) for key, ids in reader} == {"a": [3, 1, 70000], "empty": []}


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
def test_we_read_what_kaldi_writes(flags):
    with kio.DoubleMatrixWriter(f"{flags}:double") as writer:
        writer.write("a", SMALL["a"].astype(np.float64))
    assert_same(matrices("double"), {"a": SMALL["a"]}, rtol=1e-6)

    with kio.Int32VectorWriter(f"{flags}:ali") as writer:
        writer.write("empty", [])
        writer.write("a", [3, 1, 2])
    assert {key: ids.tolist() for key, ids in read_table("ali", read_alignment)} == {"empty": [], "a": [3, 1, 2]}

    with kio.PosteriorWriter(f"{flags}:post") as writer:
        writer.write("a", [[], [(4, 0.25), (9, 0.75)], []])
    ((_, post),) = read_table("post", read_posterior)
    assert (post.num_frames, list(post.frame), list(post.label), list(post.weight)) == (3, [1, 1], [4, 9], [0.25, 0.75])

    with kio.GaussPostWriter(f"{flags}:gpost") as writer:
        for key in "ab":
            writer.write(key, [[], [(4, kio.FloatVector(np.array([0.25, 0.75], np.float32)))]])
    _, (_, post) = read_table("gpost", read_posterior)
    assert (post.num_frames, list(post.frame), list(post.pdf), list(post.weight)) == (2, [1], [4], [0.25, 0.75])


@pytest.mark.parametrize(
    "wspecifier",
    ["ark,scp:x", "ark,scp:-,x.scp", "ark,scp:x,./x", "ark,scp:x.gz,x.scp", "scp,ark:x.scp,x.ark", "scp:new.scp"],
)
def test_wspecifiers_that_cannot_work(wspecifier):
    with pytest.raises(OptionError, match="ark,scp:ARCHIVE,SCRIPT"):
        write_matrices(wspecifier, SMALL)
    assert not list(Path().iterdir())


def test_failure_while_writing_keeps_the_old_archive_and_index():
    write_matrices("ark,scp:x.ark,x.scp", SMALL)
    with pytest.raises(AdaptError, match="white space"):
        write_matrices("ark,scp:x.ark,x.scp", {"b": SMALL["a"], "two words": SMALL["a"]})
    assert sorted(map(str, Path().iterdir())) == ["x.ark", "x.scp"]
    assert_same(matrices("scp:x.scp"), SMALL)


def test_archive_that_ends_mid_entry(caplog):
    write_matrices("x", SMALL)
    Path("x").write_bytes(Path("x").read_bytes()[:-5])
    with pytest.raises(AdaptError, match=r"x \(entry 说话人\): it is cut short"):
        matrices("x")
    assert list(matrices("ark,p:x")) == ["a", "bb"]
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    "command", ["cat x; exit 3", "cat x missing | cat", "head -c 20 x; exit 3", "./no-such-program"]
)
def test_failing_pipe_is_an_error(command):
    write_matrices("x", SMALL)
    with pytest.raises(AdaptError, match=r"The pipe .* failed with exit status"):
        matrices(f"ark:{command} |")


def test_failing_output_pipe_is_an_error():
    with pytest.raises(AdaptError, match="exit status 4"):
        write_matrices("ark:| cat > /dev/null; exit 4", SMALL)


def test_pipe_that_head_cuts_off_has_not_failed():
    write_matrices("ark:x", SMALL)
    assert list(matrices("scp:yes 'a x:2' | head -n 1 |")) == ["a"]


def test_forbidden_pipes_do_not_run(monkeypatch):
    monkeypatch.setenv(NO_PIPES, "1")
    write_lines("x.scp", {"a": "touch ran |"})
    for attempt in (lambda: matrices("x.scp"), lambda: write_matrices("ark:| touch ran", SMALL)):
        with pytest.raises(AdaptError, match="KALDI_ADAPT_NO_PIPES"):
            attempt()
    assert not Path("ran").exists()


class LeavesATrace:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("mark", [b"PKL", b"\0BPKL", b" PKL", b"NPY"])
def test_nothing_is_unpickled(mark):
    Path("x").write_bytes(b"a " + mark + pickle.dumps(LeavesATrace()))
    for attempt in (lambda: matrices("x"), lambda: load_matrix("x:2")):
        with pytest.raises(AdaptError, match="pickled" if mark == b"PKL" else "x"):
            attempt()
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("rspecifier", ["ark:cat x.ark |", "scp:x.scp"])
def test_lookup_in_any_order(rspecifier):
    write_matrices("ark,scp:x.ark,x.scp", SMALL)
    lookup = Lookup(rspecifier, read_matrix_entry)
    for key in ("bb", "absent", "a", "说话人"):
        entry = lookup.get(key)
        assert entry is None if key == "absent" else np.array_equal(entry.parse(read_matrix_entry), SMALL[key])
    lookup.finish()


def test_lookup_opens_only_the_lines_that_are_asked_for():
    write_matrices("ark:x", SMALL)
    write_lines("x.scp", {"dead": "gone.ark:2", "a": "x:2"})
    assert Lookup("scp:x.scp", read_matrix_entry).get("a") is not None
    assert Lookup("scp,p:x.scp", read_matrix_entry).get("dead") is None
    with pytest.raises(AdaptError, match=r"gone\.ark"):
        Lookup("scp:x.scp", read_matrix_entry).get("dead")


def test_the_files_behind_specifiers():
    for name in ("x.ark", "y.gz", "log"):
        Path(name).touch()
    write_lines("x.scp", {"a": "x.ark:2[0:1]", "b": "gunzip -c *.gz 2>>log |"})
    assert input_paths("scp:x.scp") == [Path("x.scp"), Path("x.ark"), Path("y.gz")]
    assert input_paths("ark:copy-feats ark:x.ark ark:- |") == [Path("x.ark")]
    write_lines("x.scp", {"a": "a.mat", "b": "| cat"})
    assert output_paths("scp:x.scp") == [Path("a.mat")]


def test_a_table_where_there_is_no_pread(monkeypatch):
    monkeypatch.delattr("os.pread")
    table = Table().add([("a", Entry(b"one", "")), ("b", Entry(b"two", ""))])
    assert table.get("a").data == b"one"
    table.add([("c", Entry(b"three", ""))])
    assert [table.get(key).data for key in table] == [b"one", b"two", b"three"]


@pytest.mark.parametrize("rows", [256, 257, 1000])
def test_a_long_compressed_matrix_has_kaldiios_values(tmp_path, rows):
    matrix = np.random.default_rng(0).normal(size=(rows, 3)).astype(np.float32)
    kaldiio.save_mat(path := str(tmp_path / "matrix"), matrix, compression_method=2)
    np.testing.assert_array_equal(load_matrix(path), kaldiio.load_mat(path))


def test_stepping_over_text_alignments_still_notices_what_is_no_number(tmp_path):
    (path := tmp_path / "ali").write_text("a 1 2 3\nb 4 five\n")
    entries = read_entries(path, skip_alignment)
    assert next(entries)[1].parse(read_alignment).tolist() == [1, 2, 3]
    with pytest.raises(AdaptError, match=r"entry b.*expected numbers"):
        next(entries)

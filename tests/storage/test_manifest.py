"""Only what we wrote, and what is still as we wrote it, is ever deleted or overwritten."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from kaldi_adapt.adapt import pipeline
from kaldi_adapt.runs.align import output as align_output
from kaldi_adapt.storage import directory
from tests.builders import subset
from tests.helpers import contents, refused, results, run

ALIGN = "align exp/tri2 data/dict/lexicon.txt"
ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test"
DECODE = "decode exp/tri2 exp/tri2/graph data/few"


@pytest.fixture(autouse=True)
def recordings(letters):
    subset("data/few", 1, ["te01", "te02"])
    for speaker, name in (("anna", "te01-01"), ("bob", "te01-02")):
        for path in Path("wav").glob(f"{name}.*"):
            put(f"rec/{speaker}/{path.name}", path.read_bytes())


def put(name, content=b"mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)


def as_released(out):
    """What 0.2.0 left: no manifest, and a summary that is some seconds old and the youngest file."""
    Path(out, ".manifest.json").unlink()
    for path in Path(out).rglob("*"):
        os.utime(path, (1e9, 1e9 + (path.name == "summary.json")))


@pytest.mark.parametrize("released", [False, True])
def test_a_second_batch_leaves_the_first_and_all_that_is_not_ours(released):
    run(f"{ALIGN} rec/anna out")
    if released:
        as_released("out")
    mine = ["text", "notes/.git/HEAD", ".notes", "hand.TextGrid", "iter1/notes", ".jobs/queue"]
    for name in mine:
        put(f"out/{name}")
    first = Path("out/te01-01.TextGrid").read_bytes()
    run(f"{ALIGN} rec/bob out")
    assert Path("out/te01-01.TextGrid").read_bytes() == first
    assert Path("out/te01-02.TextGrid").exists()
    assert all(Path("out", name).read_bytes() == b"mine" for name in mine)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("line", [f"{ALIGN} rec", DECODE])
def test_kaldis_lattices_beside_our_transforms_are_never_taken_for_ours(line, released):
    shutil.copytree("exp/tri2/decode_test", "out")
    run("estimate exp/tri2 data/test exp/tri2/decode_test out --max-seconds 1")
    if released:
        as_released("out")
    before = contents("out")
    assert "out/lat.1.gz: kaldi-adapt did not write it" in refused(f"{line} out")
    assert contents("out") == before


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(("line", "name"), [(DECODE, "text"), (ESTIMATE, "trans.1"), (f"{ALIGN} rec", "final.mdl")])
def test_a_result_that_was_changed_is_not_replaced(line, name, released):
    run(f"{line} out")
    if released:
        as_released("out")
    put(f"out/{name}")
    before = contents("out")
    assert f"out/{name}: " in refused(f"{line} out --form diag")
    assert contents("out") == before


def test_files_of_a_release_without_checksums_are_set_aside():
    run(f"{ESTIMATE} out --method map")
    as_released("out")
    before = contents("out")
    assert "they are kept in out/.replaced-" in run(f"{ESTIMATE} out").err
    (aside,) = Path("out").glob(".replaced-*")
    assert contents(aside) == {name: before[name] for name in ("gauss.1", "summary.json")}
    assert not Path("out/gauss.1").exists()
    run(f"{ESTIMATE} out --method map")
    assert list(Path("out").glob(".replaced-*")) == [aside]


@pytest.mark.parametrize("released", [False, True])
def test_a_correction_saved_while_the_files_are_being_replaced_stays(monkeypatch, released):
    run(f"{ALIGN} rec out --mode none")
    if released:
        as_released("out")
    move = directory._move

    def correct_first(source, target):
        if "anna" in target.parts:
            put("out/bob/te01-02.TextGrid")
        move(source, target)

    monkeypatch.setattr(directory, "_move", correct_first)
    assert "te01-02.TextGrid as it is: it was changed" in run(f"{ALIGN} rec out").err
    assert Path("out/bob/te01-02.TextGrid").read_bytes() == b"mine"


def test_a_file_that_appears_during_the_run_stays_and_so_does_the_work(monkeypatch):
    complete = pipeline.complete
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "complete", lambda *given: put("out/text") or complete(*given))
        assert "out/text: kaldi-adapt did not write it" in refused(f"{DECODE} out")
    assert results("out") == {"text": b"mine"}
    Path("out/text").rename("moved")
    monkeypatch.setattr("kaldi_adapt.decoding.decoder.Decoder.decode", lambda *_: pytest.fail("It decoded again."))
    assert "%WER" in run(f"{DECODE} out").out


def test_an_unfinished_out_is_as_safe():
    run(f"{ALIGN} rec out --job 1 --num-jobs 2")
    put("out/anna/te01-01.TextGrid")
    run(f"{ALIGN} rec out --job 2 --num-jobs 2")
    assert Path("out/anna/te01-01.TextGrid").read_bytes() == b"mine"


def test_a_full_disk_in_the_last_job_loses_no_finished_job(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(f"{ALIGN} rec whole --num-jobs 2")
    run(f"{ALIGN} rec out --job 1 --num-jobs 2")
    with monkeypatch.context() as patch:
        patch.setattr(align_output, "copy_model", full)
        assert "No space left" in refused(f"{ALIGN} rec out --job 2 --num-jobs 2")
    run(f"{ALIGN} rec out --job 2 --num-jobs 2")
    assert results("out") == contents("whole")


def test_a_manifest_names_nothing_outside_its_directory():
    run(f"{ESTIMATE} out --method map")
    manifest = json.loads(Path("out/.manifest.json").read_bytes())
    shutil.copy("out/gauss.1", "gauss.1")
    manifest["files"]["../gauss.1"] = manifest["files"]["gauss.1"]
    put("out/.manifest.json", json.dumps(manifest).encode())
    with directory.replacing_directory(directory.Destination(Path("out"), outdated=lambda name: True)):
        pass
    assert Path("gauss.1").exists() and not Path("out/gauss.1").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"[]", "not a manifest"), (b'{"format": "kaldi_adapt manifest", "version": 2}', "Upgrade kaldi_adapt")],
)
def test_a_manifest_that_cannot_be_read_is_named(content, cause):
    put("out/.manifest.json", content)
    assert cause in refused(f"{ESTIMATE} out")

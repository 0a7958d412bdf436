"""Only what we wrote, and what is still as we wrote it, is ever deleted or overwritten."""

import errno
import json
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


def test_a_second_batch_leaves_the_first_and_all_that_is_not_ours():
    run(f"{ALIGN} rec/anna out")
    mine = ["text", "notes/.git/HEAD", ".notes", "hand.TextGrid", "iter1/notes", ".jobs/queue"]
    for name in mine:
        put(f"out/{name}")
    first = Path("out/te01-01.TextGrid").read_bytes()
    run(f"{ALIGN} rec/bob out")
    assert Path("out/te01-01.TextGrid").read_bytes() == first
    assert Path("out/te01-02.TextGrid").exists()
    assert all(Path("out", name).read_bytes() == b"mine" for name in mine)


@pytest.mark.parametrize("line", [f"{ALIGN} rec", DECODE])
def test_kaldis_lattices_beside_our_transforms_are_never_taken_for_ours(line):
    shutil.copytree("exp/tri2/decode_test", "out")
    run("estimate exp/tri2 data/test exp/tri2/decode_test out --max-seconds 1")
    before = contents("out")
    assert "out/lat.1.gz: kaldi-adapt did not write it" in refused(f"{line} out")
    assert contents("out") == before


@pytest.mark.parametrize(("line", "name"), [(DECODE, "text"), (ESTIMATE, "trans.1"), (f"{ALIGN} rec", "final.mdl")])
def test_a_result_that_was_changed_is_not_replaced(line, name):
    run(f"{line} out")
    put(f"out/{name}")
    before = contents("out")
    assert f"out/{name}: " in refused(f"{line} out --form diag")
    assert contents("out") == before


def test_results_without_a_manifest_are_not_written_into():
    run(f"{ESTIMATE} out --method map")
    Path("out/.manifest.json").unlink()
    before = contents("out")
    assert "out/gauss.1: no .manifest.json shows that it is ours" in refused(f"{ESTIMATE} out")
    assert contents("out") == before


def test_a_file_that_the_manifest_calls_unverified_is_not_ours():
    run(f"{ESTIMATE} out")
    manifest = json.loads(Path("out/.manifest.json").read_bytes())
    put("out/.manifest.json", json.dumps(manifest | {"unverified": ["trans.1"]}).encode())
    assert "out/trans.1: kaldi-adapt did not write it" in refused(f"{ESTIMATE} out")


def test_no_old_file_goes_before_the_new_ones_are_in(monkeypatch):
    run(f"{ESTIMATE} out --method map-mllr")
    old = contents("out").keys() - {"summary.json"}
    move = directory._move
    missing = {}

    def look_first(source, target):
        missing[target.name] = old - results("out").keys()
        move(source, target)

    monkeypatch.setattr(directory, "_move", look_first)
    run(f"{ESTIMATE} out --method ml --space model --form diag")
    assert missing.pop("summary.json") == {"gauss.1", "gauss.2"} & old != set()
    assert "mllr.1" in missing and not any(missing.values())


def test_a_correction_saved_while_the_files_are_being_replaced_stays(monkeypatch):
    run(f"{ALIGN} rec out --mode none")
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

"""Several runs of `align` into one output, and the names that its rows and CTM files give to recordings."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.datasets.folders import FIRST, ONE, SECOND, TURNS, TWO, record
from tests.helpers import ROOT, contents, refused
from tests.runs.align.test_align_output import align, rows

RELEASED = ROOT / "tests/data/released"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ctm_names():
    return list(dict.fromkeys(tuple(line.split()[:2]) for line in Path("out/words.ctm").read_text().splitlines()))


@pytest.mark.parametrize(("other", "samples"), [("bob", ONE[::-1]), ("ann", TWO)])
def test_another_recording_of_the_same_name_replaces_nothing_though_the_first_has_moved(other, samples):
    record("ann/list.wav")
    align("ann out --mode none")
    before = contents("out")
    Path("ann").rename("done")
    record(f"{other}/list.wav", samples, SECOND)
    assert "would replace it" in align(f"{other} out", refused) and contents("out") == before


def test_a_recording_that_has_moved_or_was_saved_again_is_aligned_again():
    record("ann/list.wav")
    align("ann out --mode none")
    Path("ann").rename("done")
    align("done out --mode none")
    Path("done/list.wav").unlink()
    record("done/list.flac", ONE // 2)
    align("done out --mode none")
    assert [(row["file"], row["speaker"]) for row in rows("utterances")] == [("list.flac", "done")]


def test_nothing_hidden_tells_where_the_recordings_lie(tmp_path):
    record("patient smith/a.wav")
    record("patient smith/b.wav", text="four\0")
    Path("data").symlink_to("patient smith")
    align(f"{tmp_path}/data out --mode none")
    hidden = "".join(path.read_text() for path in Path("out").glob(".*"))
    assert "b.lab" in hidden and tmp_path.name not in hidden and "smith" not in hidden


def test_the_first_version_loses_its_paths_and_still_guards_its_textgrid():
    shutil.copytree(RELEASED / "v3/aligned", "out")
    record("other/te01-01.wav", TWO, SECOND)
    assert "would replace it" in align("other out", refused)
    record("rec/b.wav")
    align("rec out --mode none")
    assert rows("words")[0]["confidence"] == "1" and "/data/" not in Path("out/.aligned.jsonl").read_text()


def test_the_second_version_takes_a_further_batch():
    shutil.copytree(RELEASED / "v4/aligned", "out")
    before = rows("words")
    record("rec/b.wav")
    align("rec out --mode none")
    assert before and rows("words")[: len(before)] == before


def test_an_interrupt_while_files_are_replaced_loses_no_earlier_batch(monkeypatch):
    record("one/ann/a.wav")
    record("two/bob/b.wav")
    align("one out --mode none")
    before = rows("words")
    move = os.replace

    def interrupted(source, target):
        if Path(target).absolute() == Path("out/.aligned.jsonl").absolute():
            raise KeyboardInterrupt
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", interrupted)
        align("two out --mode none", status=130)
    align("two out --mode none")
    assert rows("words")[:6] == before


def test_without_the_hidden_list_the_rows_come_from_the_textgrids():
    record("one/ann/a.wav")
    record("two/bob/b.wav")
    align("one out --mode none")
    Path("out/.aligned.jsonl").unlink()
    assert "no speakers or confidences" in align("two out --mode none").err
    assert [row["word"] for row in rows("words")] == 2 * FIRST.split()


def test_rows_and_ctm_keys_tell_apart_the_recordings_of_all_batches():
    files = ["p1/my  word.wav", "p2/my word.wav", "p2/my_word.wav"]
    for number, file in enumerate(files):
        record(f"batch{number}/{file}")
    for number in (0, 1, 2, 1):
        align(f"batch{number} out --mode none")
    keys = {"my__word": files[0], "my_word": files[1], "p2-my_word": files[2]}
    assert {row["utterance"]: row["file"] for row in rows("words")} == keys
    assert sorted(ctm_names()) == [(key, "1") for key in keys]


def test_ctm_files_name_the_sides_of_a_call_as_its_stm_does():
    record("left.wav", TURNS[:, 0])
    record("right.wav", np.ascontiguousarray(TURNS[:, 1]))
    files = {
        "wav.scp": "call-A left.wav\ncall-B right.wav",
        "segments": "a call-A 0 3.1\nb call-B 3.2 5.4",
        "utt2spk": "a ann\nb bob",
        "text": f"a {FIRST}\nb {SECOND}",
        "reco2file_and_channel": "call-A call A\ncall-B call B",
    }
    Path("data").mkdir()
    for name, text in files.items():
        Path("data", name).write_text(text)
    align("data out --mode none")
    record("rec/x.wav")
    align("rec out --mode none")
    assert ctm_names() == [("call", "A"), ("call", "B"), ("x", "1")]
    Path("data/reco2file_and_channel").write_text("call-A call A")
    assert "lacks the recording call-B" in align("data again", refused)

"""Long recordings, times and confidences, and speakers with no labels."""

import shutil
import wave
from pathlib import Path

import kaldialign
import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.lattice import read_lattice
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.lattice.graph import Lattice
from kaldi_adapt.lattice.paths import best_path
from tests.builders import alignments, raw_features, subset, transforms, write_features, write_lines
from tests.helpers import refused, run, summary

pytestmark = pytest.mark.usefixtures("letters")

DECODE = "decode exp/tri2 exp/tri2/graph"


def talk(speakers, turns, speaker=None):
    """data/talk, with one recording in which the speakers take turns. Returns each frame's speaker."""
    keys = [f"{one}-{turn + 1:02}" for turn in range(turns) for one in speakers]
    raw = raw_features()
    text = read_keyed("data/test/text")
    write_lines("data/talk/text", {"talk": " ".join(text[key] for key in keys)})
    write_features("data/talk", {"talk": np.vstack([raw[key] for key in keys])})
    if speaker:
        write_lines("data/talk/utt2spk", {"talk": speaker})
    return np.concatenate([[key[:4]] * len(raw[key]) for key in keys])


def ctm(out):
    return [line.split() for line in Path(out, "words.ctm").read_text().splitlines()]


def error_rate(out):
    errors = summary(out)["errors"]
    return (errors["insertions"] + errors["deletions"] + errors["substitutions"]) / errors["words"]


def test_a_long_recording_is_adapted_on_in_folds_and_keeps_its_key():
    frames = len(talk(["te01"], 8, "anna"))
    log = run(f"{DECODE} data/talk out").err
    assert "Recognised 1 of 1 utterances" in log
    assert summary("out")["speakers"]["anna"]["utterances"] == 1
    assert {key: len(ids) for key, ids in alignments("out").items()} == {"talk": frames}
    assert [row[4] for row in ctm("out")] == read_keyed("out/text")["talk"].split()
    assert error_rate("out") < 0.3
    system = ka.load_system("exp/tri2")
    assert not np.allclose(ka.read("out", system)["anna"].transform_model(system.model).means, system.model.means)
    assert not Path("out/utt2spk").exists()


@pytest.mark.parametrize(("mode", "key"), [("none", None), ("instantaneous", "talk")])
def test_the_lattices_of_pieces_are_joined(mode, key):
    frames = len(talk(["te01"], 15, "anna"))
    assert "Cut 1 long" in run(f"{DECODE} data/talk out --lattices --lattice-beam 3 --acwt 0.08 --mode {mode}").err
    [(name, stored)] = read_table("out/lat.1.gz", read_lattice)
    path = best_path(Lattice.of(stored), 0.08)
    assert (name, len(path.alignment)) == ("talk", frames)
    assert ka.Decoder("exp/tri2/graph", "exp/tri2").spell(path.words) == read_keyed("out/text")["talk"].split()
    assert list(transforms("out")) == ([key] if key else [])


def test_speakers_who_take_turns_are_found_by_default_and_joined_across_jobs():
    truth = talk(["te01", "te03"], 8)
    run(f"{DECODE} data/talk out --num-jobs 2")
    speaker_of = read_keyed("out/utt2spk")
    found = np.empty(len(truth), object)
    for key, line in read_keyed("out/segments").items():
        recording, start, end = line.split()
        assert recording == "talk"
        found[round(100 * float(start)) : round(100 * float(end))] = speaker_of[key]
    assert np.mean((found == "speaker1") == (truth == "te01")) > 0.9  # A cut can be anywhere in a pause.
    assert list(transforms("out")) == ["speaker1", "speaker2"]
    assert {key: len(ids) for key, ids in alignments("out").items()} == {"talk": len(truth)}
    with_speakers = error_rate("out")

    run(f"{DECODE} data/talk out --no-find-speakers")
    assert with_speakers < error_rate("out")
    assert not Path("out/utt2spk").exists() and not Path("out/segments").exists()


def test_estimate_groups_whole_utterances_whatever_their_labels():
    directory = subset("data/mixed", 8, ["te01", "te03"])
    (directory / "spk2utt").unlink()
    keys = list(read_keyed(directory / "utt2spk"))
    write_lines(directory / "utt2spk", dict.fromkeys(keys, "te01"))
    run("estimate exp/tri2 data/mixed exp/tri2_ali_test out --find-speakers")
    assert read_keyed("out/utt2spk") == {key: "speaker1" if "te01" in key else "speaker2" for key in keys}
    assert list(read_keyed("out/segments")) == keys


def test_one_speaker_stays_one_and_keeps_the_name():
    talk(["te04"], 20, "anna")
    run("estimate exp/tri2 data/talk out --text-independent --find-speakers")
    assert set(read_keyed("out/utt2spk").values()) == {"anna"}


@pytest.mark.parametrize("options", ["--mode instantaneous", "--enrol data/test"])
def test_found_speakers_are_nobody_whom_other_options_name(options):
    assert "--find-speakers" in refused(f"{DECODE} data/test out --find-speakers {options}", status=2)


def test_wav_scp_is_enough():
    with wave.open("long.wav", "wb") as joined, wave.open("wav/te01-01.wav") as part:
        joined.setparams(part.getparams())
        joined.writeframes(part.readframes(part.getnframes()) * 8)
        seconds = part.getnframes() / part.getframerate()
    write_lines("data/bare/wav.scp", {"long": "cat long.wav |"})
    run(f"{DECODE} data/bare out")
    assert list(read_keyed("out/text")) == ["long"]
    said = read_keyed("data/test/text")["te01-01"].split()
    repeats = np.bincount([int(float(row[2]) / seconds) for row in ctm("out")])
    assert len(repeats) == 8 and np.abs(repeats - len(said)).max() <= 1


def test_times_are_those_of_the_aligner_under_the_recordings_file_and_channel():
    subset("data/one", 1, ["te01"])
    write_lines("data/one/segments", {"te01-01": "side 100 -1"})
    write_lines("data/one/reco2file_and_channel", {"side": "call B"})
    run(f"{DECODE} data/one out --supervised")
    run("align", "exp/tri2", Path(ka.__file__).parent / "example/letters/data/dict/lexicon.txt", "data/one", "aligned")
    ours = ctm("out")
    theirs = ctm("aligned")
    assert [row[:2] for row in ours] == [["call", "B"]] * len(theirs)
    times = np.array([[row[2:4] for row in rows] for rows in (ours, theirs)], float)
    assert np.abs(times[0] - times[1]).mean() < 0.03


def test_times_without_word_position_phones_are_near_those_with_them(few):
    run(f"{DECODE} data/few known --mode none")
    shutil.copytree("exp/tri2", "exp/plain")
    Path("exp/plain/phones.txt").unlink()
    run("decode exp/plain exp/tri2/graph data/few guessed --mode none")
    known, guessed = (np.array([row[2:4] for row in ctm(out)], float) for out in ("known", "guessed"))
    middles = guessed[:, 0] + guessed[:, 1] / 2
    assert np.mean((middles > known[:, 0]) & (middles < known.sum(1))) > 0.85


def test_wrong_words_have_lower_confidences():
    subset("data/some", 10)
    run(f"{DECODE} data/some out")
    text = read_keyed("data/some/text")
    is_right = np.array(
        [
            said == found
            for key, line in read_keyed("out/text").items()
            for said, found in kaldialign.align(text[key].split(), line.split(), "*")
            if found != "*"
        ]
    )
    confidences = np.array([row[5] for row in ctm("out")], float)
    assert 0 < confidences.min() < confidences.max() < 1
    assert np.mean(confidences[is_right][:, None] > confidences[~is_right]) > 0.65

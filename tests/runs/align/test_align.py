"""`align`, from recordings to TextGrids."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from praatio import textgrid

import kaldi_adapt as ka
from kaldi_adapt.decoding import competitors
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.formats.textgrid import Interval, Tier, textgrid_bytes
from tests.builders import alignments, change_lines, transforms
from tests.datasets.folders import FIRST, ONE, TWO, record, tiers, times
from tests.helpers import LETTERS, SHARED, contents, needs_shared, refused, run, summary
from tests.system.test_mfa import members_of, pack

LEXICON = "data/dict/lexicon.txt"
ALIGN = f"align exp/tri2 {LEXICON}"
SAID = {path.stem: path.read_text().lower().split() for path in sorted(LETTERS.glob("wav/*.lab"))}
SPELLED = {word.lower(): rest.split() for word, rest in read_keyed(LETTERS / LEXICON).items()}


def labels(intervals):
    return [one.label.lower() for one in intervals]


def gain(out):
    """Of adapting, in log-likelihood per frame."""
    speakers = summary(out)["speakers"].values()
    return np.mean([sum(step["auxiliary_gain"] for step in one["iterations"]) for one in speakers])


@pytest.mark.parametrize("model", ["tri1", "tri2"])
def test_with_no_adaptation_the_frames_are_kaldis(letters, model):
    run(f"align exp/{model} {LEXICON} data/test out --mode none")
    ours, kaldis = alignments("out"), alignments(f"exp/{model}_ali_test")
    assert list(ours) == list(kaldis)
    assert np.mean(np.concatenate([ours[key] == kaldis[key] for key in kaldis])) >= 0.99


def test_textgrids_are_what_praatio_reads(letters):
    record("corpus/anna/deep er/take 1.wav")
    run(f"{ALIGN} corpus out")
    grid = textgrid.openTextgrid("out/anna/deep er/take 1.TextGrid", includeEmptyIntervals=True)
    assert grid.tierNames == ("words", "phones") and grid.validate()
    assert grid.maxTimestamp == pytest.approx(len(ONE) / 16000)
    words, phones = ([one for one in tier.entries if one.label] for tier in grid.tiers)
    assert labels(words) == SAID["te01-01"]
    for word in words:
        inside = [phone for phone in phones if word.start <= phone.start < word.end]
        assert [phone.label for phone in inside] == SPELLED[word.label.lower()]
        assert (inside[0].start, inside[-1].end) == (word.start, word.end)
    rows = [line.split() for line in Path("out/words.ctm").read_text().splitlines()]
    assert [row[:2] for row in rows] == [["take_1", "1"]] * len(words)
    np.testing.assert_allclose([[float(row[2]), float(row[2]) + float(row[3])] for row in rows], times(words))
    assert len(Path("out/phones.ctm").read_text().splitlines()) == len(phones)


@pytest.mark.parametrize("model", ["tri1", "tri2", "tri3"])
def test_adapting_improves_the_fit_and_out_serves_as_supervision(few, model):
    for mode in ("none", "batch", "instantaneous"):
        run(f"align exp/{model} {LEXICON} {few} {mode} --mode {mode}")
    assert gain("batch") > 1 and not gain("none")
    assert len(transforms("batch")) == 4 and len(transforms("instantaneous")) == 12
    assert "Adapted 4 of 4 speakers on 12 utterances" in run(f"estimate exp/{model} {few} batch again").err


def test_the_result_does_not_depend_on_processes_or_jobs(few):
    run(f"{ALIGN} {few} whole")
    run(f"{ALIGN} {few} processes --nj 2")
    for job in (2, 1):
        run(f"{ALIGN} {few} jobs --job {job} --num-jobs 2")
    for out in ("processes", "jobs"):
        assert summary(out)["textgrids"] == summary("whole")["textgrids"]
        assert Path(out, "phones.ctm").read_bytes() == Path("whole/phones.ctm").read_bytes()


def test_at_two_levels_the_model_is_adapted_too(few):
    ka.align("exp/tri2", LEXICON, few, "one")
    shared = ka.align("exp/tri2", LEXICON, few, "two", corpus=True)
    assert shared["corpus"]["step"] > 0
    assert not np.array_equal(*(ka.load_system(out).model.means for out in ("one", "two")))


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [
        ("a.wav", 44100, {"subtype": "PCM_24"}),
        ("a.wav", 22050, {"subtype": "FLOAT"}),
        ("a.flac", 48000, {}),
        ("a.mp3", 44100, {}),
        ("a.opus", 48000, {"format": "OGG", "subtype": "OPUS"}),
    ],
)
def test_audio_of_any_kind_gives_the_same_words(letters, name, rate, options):
    pack("model.zip", members_of("tri2"))
    record("corpus/plain/b.wav")
    first = soxr.resample(ONE / 32768, 16000, rate) * 0.9
    record(f"corpus/other/{name}", np.column_stack([first, first[::-1]]), rate=rate, **options)
    run(f"align model.zip {LEXICON} corpus out")
    plain, other = (times(tiers(f"out/{path}.TextGrid")["words"]) for path in ("plain/b", "other/a"))
    assert np.median(np.abs(plain - other)) <= 0.03


def test_a_kaldi_model_takes_recordings_at_any_rate(letters):
    record("corpus/plain/b.wav")
    record("corpus/other/a.wav", soxr.resample(ONE / 32768, 16000, 44100) * 0.9, rate=44100)
    run(f"{ALIGN} corpus out")
    plain, other = (times(tiers(f"out/{path}.TextGrid")["words"]) for path in ("plain/b", "other/a"))
    assert np.median(np.abs(plain - other)) <= 0.02
    Path("conf/mfcc.conf").write_text("--use-energy=false\n--allow-downsample=false\n")
    assert "44100 Hz" in run(f"{ALIGN} corpus forbidden").err


def test_each_bad_recording_is_named_and_the_others_are_aligned(letters):
    for name in ("good", "cut", "mute", "wordy", "lonely"):
        record(f"corpus/s/{name}.wav", text={"mute": " ... ", "wordy": "a " * 500}.get(name, FIRST))
    Path("corpus/s/cut.wav").write_bytes(Path("corpus/s/cut.wav").read_bytes()[:30])
    Path("corpus/s/lonely.lab").unlink()
    Path("corpus/s/phone.m4a").write_bytes(b"\0\0\0\x20ftypM4A " + bytes(100))
    Path("corpus/s/phone.lab").write_text("a")
    log = run(f"{ALIGN} corpus out").err
    assert list(summary("out")["textgrids"]) == ["s/good.TextGrid"]
    causes = {key: f"{fault['cause']} {fault['detail']}" for key, fault in summary("out")["skipped"].items()}
    expected = {"cut": "cut short", "mute": "empty", "wordy": "too short", "lonely": "no transcript", "phone": "MP4"}
    assert causes.keys() == expected.keys()
    assert all(cause in causes[key] and key in log for key, cause in expected.items())


def test_an_unknown_word_is_noise_and_is_counted(letters):
    first, _, *rest = SAID["te01-01"]
    record("corpus/s/a.wav", text=f'"{first.upper()}," Zyzzyva! {" ".join(rest)} zyzzyva.')
    assert "zyzzyva (2)" in run(f"{ALIGN} corpus out").err
    assert read_keyed("out/unknown_words.txt") == {"zyzzyva": "2"}
    found = tiers("out/s/a.TextGrid")
    assert labels(found["words"]) == [first, "zyzzyva", *rest, "zyzzyva"]
    assert labels(found["phones"]).count("spn") == 2


def test_a_wrong_transcript_is_aligned_all_the_same_and_fits_worst(few):
    change_lines(few / "text", {"te02-02": read_keyed(few / "text")["te03-01"]})
    run(f"{ALIGN} {few} out")
    assert not summary("out")["skipped"] and summary("out")["worst"][0]["utterance"] == "te02-02"


def test_speakers_by_tier_in_one_long_recording(letters):
    Path("corpus").mkdir()
    soundfile.write("corpus/talk.wav", np.concatenate([ONE, TWO]), 16000)
    middle, end = len(ONE) / 16000, (len(ONE) + len(TWO)) / 16000
    said = [Tier("Ann", [Interval(0, middle, " ".join(SAID["te01-01"]))])]
    said.append(Tier('Bo "B"', [Interval(middle, end, " ".join(SAID["te01-02"]))]))
    Path("corpus/talk.TextGrid").write_bytes(textgrid_bytes(said, end).decode().encode("utf-16"))
    run(f"{ALIGN} corpus out")
    found = tiers("out/talk.TextGrid")
    assert list(found) == ["Ann", "Ann - words", "Ann - phones", 'Bo "B"', 'Bo "B" - words', 'Bo "B" - phones']
    assert labels(found['Bo "B" - words']) == SAID["te01-02"]
    assert times(found["Ann - words"]).max() <= middle <= times(found['Bo "B" - words']).min()
    assert list(transforms("out")) == ["Ann", 'Bo_"B"']


def test_speakers_by_folder_or_by_the_first_characters(letters):
    for name in ("x/aa1", "x/bb1", "y/aa2"):
        record(f"corpus/{name}.wav")
    run(f"{ALIGN} corpus folders")
    run(f"{ALIGN} corpus characters --speaker-characters 2")
    assert (list(transforms("folders")), list(transforms("characters"))) == (["x", "y"], ["aa", "bb"])


def test_boundaries_are_scored_against_a_reference(letters):
    run(f"{ALIGN} wav first")
    for path in Path("first").glob("*.TextGrid"):
        later = [Interval(start + 0.015, end + 0.015, label) for start, end, label in tiers(path)["words"]]
        Path("marked").mkdir(exist_ok=True)
        Path("marked", path.name).write_bytes(textgrid_bytes([Tier("words", later)], 60))
    assert "words, unadapted" in run(f"{ALIGN} wav out --reference marked").out
    scores = summary("out")["boundaries"]["words"]["adapted"]
    assert scores["boundaries"] == 2 * sum(map(len, SAID.values()))
    assert (scores["mean_ms"], scores["within_10_ms"], scores["within_20_ms"]) == (15, 0, 100)


def test_textgrids_and_transcripts_alone_serve_estimate(letters):
    run(f"{ALIGN} wav aligned")
    Path("marked").mkdir()
    for path in Path("aligned").glob("*.TextGrid"):
        shutil.copy(path, "marked")
    run("estimate exp/tri2 wav marked from_marks")
    run(f"estimate exp/tri2 wav from_text --dictionary {LEXICON}")
    expected = transforms("aligned")["wav"]
    for out in ("from_marks", "from_text"):
        assert np.linalg.norm(transforms(out)["wav"] - expected) < 0.3 * np.linalg.norm(expected - np.eye(40, 41))


def test_a_corrected_textgrid_is_never_overwritten(letters):
    run(f"{ALIGN} wav out")
    run(f"{ALIGN} wav out --mode none")
    path = Path("out/te01-01.TextGrid")
    path.write_text(path.read_text().replace('text = ""', 'text = "breath"', 1))
    before = path.read_bytes()
    assert "te01-01.TextGrid, were edited" in run(f"{ALIGN} wav out").err
    assert path.read_bytes() == before
    refused(f"{ALIGN} wav wav")


def test_an_mfa_model_directory_is_model_and_dictionary_and_is_written_whole(letters):
    members = {f"acoustic/{name}": content for name, content in members_of("tri3").items()}
    members |= {"dictionary/letters.dict": Path(LEXICON).read_bytes(), "README.md": b"A model"}
    for name, content in members.items():
        Path("model", name).parent.mkdir(parents=True, exist_ok=True)
        Path("model", name).write_bytes(content if isinstance(content, bytes) else content.encode())
    run("align model model wav out")
    assert labels(tiers("out/te01-02.TextGrid")["words"]) == SAID["te01-02"]
    run("apply out --zip adapted")
    before, after = contents("model"), contents("adapted")
    assert before.keys() == after.keys()
    assert {name for name in before if before[name] != after[name]} <= {
        f"acoustic/{name}" for name in ("lda.mat", "final.mdl", "final.alimdl")
    }
    run("align adapted adapted wav again")
    assert gain("again") < gain("out") - 1


def test_what_cannot_be_aligned_is_refused_by_name(letters):
    Path("bad.dict").write_text("b QQ\n")
    assert "line 1, of b, has the phone QQ" in refused("align exp/tri2 bad.dict wav out")
    assert "--corpus" in refused(f"{ALIGN} wav out --mode none --corpus", status=2)
    shutil.copy("exp/tri1/tree", "exp/tri2/tree")
    assert "exp/tri2/tree" in refused(f"{ALIGN} wav out")
    Path("exp/tri2/tree").unlink()
    assert "tree" in refused(f"{ALIGN} wav out")
    assert not Path("out").exists()


@needs_shared
def test_timit_under_a_model_of_learners(tmp_path):
    root = SHARED / "speechocean762"
    given = (root / "mfa/learners.zip", root / "timit/english.dict", root / "timit/dev")
    as_mfa = (*given[:2], ka.load_data(given[2], given[0], cmvn="all"))
    by_mfa = ka.align(*as_mfa, tmp_path / "none", mode="none", reference=root / "mfa/timit_dev")["boundaries"]
    assert min(by_mfa[kind]["unadapted"]["within_10_ms"] for kind in ("words", "phones")) >= 95, json.dumps(by_mfa)

    found = ka.align(*given, tmp_path / "out", reference=root / "timit/dev_marks")
    assert len(found["textgrids"]) == 80 and not found["boundaries"]["unscored"]
    scores = found["boundaries"]["words"]["adapted"]
    assert scores["mean_ms"] <= 23 and scores["within_20_ms"] >= 70


def test_a_lone_transcript_that_cannot_be_read_is_named(letters):
    record("corpus/s/a.wav", text="four\0 eight")
    assert "a.lab: it is not a text file" in refused(f"{ALIGN} corpus out")


def test_words_that_were_not_spoken_are_pointed_out(letters, caplog):
    spoken = SAID["te01-01"]
    record("corpus/anna/right.wav")
    record(
        "corpus/anna/wrong.wav",
        text=" ".join(spoken * (len(ONE) // 160 // 3 // sum(len(SPELLED[word]) for word in spoken))),
    )
    run(f"{ALIGN} corpus out")
    (note,) = summary("out")["speakers"]["anna"]["notes"]
    assert "wrong: its words come too fast for speech at 0.0 to" in note and note in caplog.text


@pytest.mark.parametrize("options", ["", "--corpus"])
@pytest.mark.parametrize("most", [len(ONE) // 160, 10])
def test_a_recording_too_long_for_dlt_is_named_and_still_aligned(letters, monkeypatch, options, most):
    monkeypatch.setattr(competitors, "_MAX_FRAMES", most)
    record("corpus/anna/short.wav")
    record("corpus/anna/long.wav", np.tile(ONE, 2), " ".join(SAID["te01-01"] * 2))
    lines = run(f"{ALIGN} corpus out --method dlt {options}").err.splitlines()
    assert any("long" in line.replace("too long", "") and "too long for a lattice" in line for line in lines)
    assert labels(tiers("out/anna/long.TextGrid")["words"]) == SAID["te01-01"] * 2
    assert summary("out")["totals"]["adapted"] == 1

"""What `align` writes for a phonetician: tiers, tables, a second run over corrections, and --check."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.data.recordings.marks import read_textgrid
from kaldi_adapt.formats.textgrid import Interval, Point, Tier
from tests.builders import transforms
from tests.datasets.folders import BOTH, END, FIRST, MIDDLE, ONE, SECOND, TURNS, TWO, grid, labels, record, tiers, times
from tests.helpers import LETTERS, refused, run, summary

ANN, BOB = ("Ann", (0, MIDDLE, FIRST)), ("Bob", (MIDDLE, END, SECOND))
HISS = np.random.default_rng(0).normal(0, 3, TURNS.shape).astype(np.int16)
MODEL, LEXICON = LETTERS / "exp/tri2", LETTERS / "data/dict/lexicon.txt"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def align(line="rec out", command=run, **options):
    return command("align", MODEL, LEXICON, *line.split(), **options)


def rows(name):
    with open(f"out/{name}.csv", encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def spans(table):
    return [(float(row["start"]), float(row["end"])) for row in table]


def edit(path, change):
    """Apply `change` to each interval of each tier, as a person in Praat might."""
    grid(path, *(Tier(name, list(map(change, intervals))) for name, intervals in tiers(path).items()))


def earlier(interval):
    return Interval(round(0.9 * interval.start, 4), round(0.9 * interval.end, 4), interval.label)


def test_the_inputs_tiers_spelling_and_channels_are_kept():
    tones = Tier("tones", None, [Point(1.25, 'H"*')])
    gloss = Tier("gloss", [Interval(2, 3, "x")], blanks=[Interval(0, 1, ""), Interval(1, 2, "")])
    spelled = ("Ann", (0, MIDDLE, "Four, EIGHT a six-D zero?"))
    grid("rec/talk.TextGrid", tones, spelled, BOB, gloss, samples=TURNS + HISS)
    align("rec out --tiers Ann --tiers Bob")
    found = read_textgrid(Path("out/talk.TextGrid"))
    names = ["tones", "Ann", "Ann - words", "Ann - phones", "Bob", "Bob - words", "Bob - phones", "gloss"]
    assert [tier.name for tier in found] == names
    assert (found[0].points, found[1].intervals, found[-1].blanks[:2]) == (tones.points, [spelled[1]], gloss.blanks)
    assert labels(found[2].intervals) == ["Four", "EIGHT", "a", "six-D", "zero"]
    assert [line.split()[1] for line in Path("out/words.ctm").read_text().splitlines()] == ["1"] * 5 + ["2"] * 5
    shutil.copy("out/talk.TextGrid", "rec")
    align("rec again --tiers Ann --tiers Bob")
    assert Path("again/talk.TextGrid").read_bytes() == Path("out/talk.TextGrid").read_bytes()


def test_words_that_overlap_are_all_written():
    grid("rec/p1.TextGrid", ANN, ("Bob", (0, MIDDLE, SECOND)), samples=np.column_stack([ONE, np.resize(TWO, len(ONE))]))
    align("rec out --speaker-characters 2")
    found = tiers("out/p1.TextGrid")
    assert labels(found["Ann - words"] + found["Bob - words"]) == f"{FIRST} {SECOND}".split()


def test_overlapping_segments_keep_their_words_and_the_recordings_length():
    record("talk.wav", np.column_stack([np.resize(TWO, len(ONE)), ONE]))
    files = {"wav.scp": "r talk.wav", "utt2spk": "a s\nb s", "segments": "a r 0 2.3 0\nb r 0.1 3 1"}
    Path("data").mkdir()
    for name, text in (files | {"text": f"a {SECOND}\nb {FIRST}"}).items():
        Path("data", name).write_text(text)
    align("data out --mode none")
    found = tiers("out/r.TextGrid")
    assert labels(found["words"] + found["s (2) - words"]) == f"{SECOND} {FIRST}".split()
    assert f"xmax = {MIDDLE}" in Path("out/r.TextGrid").read_text()
    assert [row["channel"] for row in rows("utterances")] == ["1", "2"]


def test_marked_words_stay_and_the_others_are_aligned_around_them():
    marked = (1.5123, 1.9456, "six")
    grid("rec/a.TextGrid", ("text", ANN[1]), ("words", marked), ("phones", (1.6, 1.7, "IH")), samples=ONE)
    align()
    found = tiers("out/a.TextGrid")
    assert list(found) == ["text", "words", "phones (input)", "phones"]
    assert labels(found["words"]) == FIRST.split() and found["words"][3] == marked
    assert found["words"][0].start > 0.05 and {marked[0], marked[1]} <= set(times(found["phones"]).ravel())


@pytest.mark.parametrize(
    ("marked", "number", "lead"), [((3.683, 3.971), 7, 0), ((0.6, 0.93), 1, 0), ((0.6, 0.93), 1, 9)]
)
def test_a_mark_belongs_to_the_like_word_that_is_said_there(marked, number, lead):
    pause = np.resize(TWO[:2000], 9 * 16000)
    mark = (marked[0] + lead, marked[1] + lead, "eight")
    grid("rec/a.TextGrid", ("words", mark), samples=np.concatenate([pause, BOTH] if lead else [BOTH, pause]))
    Path("rec/a.lab").write_text(f"{FIRST} {SECOND}")
    align("rec out --mode none")
    words = tiers("out/a.TextGrid")["words"]
    assert len(words) == 11 and words[number] == mark and words[3].start == pytest.approx(1.23 + lead, abs=0.1)


def test_the_words_of_maus_are_marks_and_all_its_tiers_stay():
    words = [(0.17, 0.59, "four"), (0.59, 0.94, "eight")]
    sounds = [(0.17, 0.59, "f O: r"), (0.59, 0.94, "eI t")]
    grid("rec/a.TextGrid", ("ORT-MAU", *words), ("KAN-MAU", *sounds), ("MAU", (0.17, 0.3, "f")), samples=ONE)
    align("rec out --mode none")
    found = tiers("out/a.TextGrid")
    assert list(found) == ["ORT-MAU", "words", "phones", "KAN-MAU", "MAU"] and found["words"] == words
    assert {row["speaker"] for row in rows("words")} == {"rec"}


def test_phones_alone_gain_no_words_and_legacy_text_becomes_unicode():
    grid("rec/a.TextGrid", ("phones", (0.2, 0.4, "F"), (0.4, 0.6, "AO")), samples=ONE)
    grid(path := Path("rec/b.TextGrid"), ("José", (0, MIDDLE, FIRST.replace("zero", "zéro"))), samples=ONE)
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    align("rec out --mode none")
    assert tiers("out/a.TextGrid") == tiers("rec/a.TextGrid") | {"words": []}
    assert (rows("words")[-1]["speaker"], rows("words")[-1]["word"]) == ("José", "zéro")
    assert Path("out/b.TextGrid").read_text(encoding="utf-8").count("zéro") == 2


@pytest.mark.parametrize("encoding", ["cp1251", "koi8_r"])
def test_russian_in_a_legacy_encoding_is_read_as_the_dictionary_suggests(encoding):
    Path("ru.dict").write_text("да F AO R\nшли EY T\n", encoding="utf-8")
    grid(path := Path("rec/a.TextGrid"), ("text", (0, 1, "Да, шли")), samples=ONE)
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    align("rec out --mode none --dictionary ru.dict")
    assert [labels(tiers("out/a.TextGrid")[name]) for name in ("text", "words")] == [["Да, шли"], ["Да", "шли"]]
    assert rows("utterances")[0]["text"] == "Да, шли" and not summary("out")["unknown_words"]


def test_the_tables_say_what_the_textgrids_say():
    record("rec/=1+1/a.wav", text=FIRST.replace("zero", '"Zéro"'))
    record("rec/=1+1/mute.wav", text="")
    align()
    found = tiers("out/=1+1/a.TextGrid")
    words, phones, (good, mute) = rows("words"), rows("phones"), rows("utterances")
    assert [(*span, row["word"]) for span, row in zip(spans(words), words)] == found["words"]
    assert [(*span, row["phone"]) for span, row in zip(spans(phones), phones)] == found["phones"]
    assert (words[0]["pronunciation"], phones[3]["word"]) == ("F AO R", "eight")
    assert [row["guessed"] for row in words] == ["FALSE"] * 5 + ["TRUE"]
    assert (good["file"], good["speaker"], good["utterance"]) == ("'=1+1/a.wav", "'=1+1", "a")
    assert 0 <= float(good["confidence"]) <= 1 and (mute["confidence"], mute["textgrid"]) == ("", "")
    assert "empty" in mute["note"] and Path("out/words.csv").read_bytes().startswith(b"\xef\xbb\xbffile,speaker,")


def test_a_second_run_keeps_corrections_adapts_on_them_and_aligns_the_rest():
    record("rec/s/a.wav")
    record("rec/s/b.wav", TWO, "three eight nine")
    align()
    before = transforms("out")["s"]
    edit(path := Path("out/s/a.TextGrid"), earlier)
    corrected = path.read_bytes()
    assert "not the archives" in run("estimate", MODEL, "rec", "out", "estimated").err
    align()
    assert np.abs(transforms("out")["s"] - before).max() > 0.01
    record("rec/s/a.wav", text=f"{FIRST} t")
    record("rec/s/b.wav", TWO, SECOND)
    assert "a.TextGrid is kept, but its transcript has changed" in align().err
    assert path.read_bytes() == corrected and summary("out")["edited"] == ["s/a.TextGrid"]
    assert labels(tiers("out/s/b.TextGrid")["words"]) == SECOND.split()
    assert spans(rows("words"))[:6] == [one[:2] for one in tiers(path)["words"]]
    assert "edited" in rows("utterances")[0]["note"]


def test_an_edit_during_the_run_stays_and_reaches_the_tables(monkeypatch):
    record("rec/a.wav")
    align("rec out --mode none")
    monkeypatch.setattr("kaldi_adapt.runs.align.output.copy_model", lambda *_: edit("out/a.TextGrid", earlier))
    assert "a.TextGrid was edited during the run" in align("rec out --mode none").err
    assert spans(rows("words")) == [one[:2] for one in tiers("out/a.TextGrid")["words"]]


def test_the_tables_follow_the_textgrids_of_earlier_batches():
    for name in ("one/ann/a", "one/ann/b", "one/ann/c", "two/tree/d"):
        record(f"{name}.wav")
    align("one out --mode none")
    first = rows("words")
    edit("out/ann/b.TextGrid", lambda one: one._replace(label="for") if one.label == "four" else one)
    Path("out/ann/c.TextGrid").unlink()
    align("two out --mode none")
    assert [row["textgrid"] for row in rows("utterances")] == ["ann/a.TextGrid", "ann/b.TextGrid", "tree_/d.TextGrid"]
    changed = first[6] | {"word": "for", "confidence": ""}
    assert rows("words")[:12] == [*first[:6], changed, *first[7:12]]
    assert len(Path("out/words.ctm").read_text().splitlines()) == 18


def test_guesses_are_written_as_a_dictionary_to_correct():
    record("rec/a.wav", text=FIRST.replace("six", "sixe"))
    align("rec out --mode none")
    assert Path("out/guessed.dict").read_text().startswith("sixe\t")
    Path("out/guessed.dict").write_text("sixe\tS IY K S\n")
    assert "guessed.dict was edited" in align("rec out --mode none").err
    align("rec out --mode none --dictionary out/guessed.dict")
    assert Path("out/guessed.dict").read_text() == "sixe\tS IY K S\n" and not summary("out")["unknown_words"]
    assert (rows("words")[3]["pronunciation"], rows("words")[3]["guessed"]) == ("S IY K S", "FALSE")


def test_boundaries_are_refined_unless_that_is_refused():
    record("rec/a.wav")
    for refine in (True, False):
        ka.align(MODEL, LEXICON, "rec", "out", refine=refine)
        frames = 100 * np.array(spans(rows("phones")))
        assert np.allclose(frames, frames.round()) != refine


def test_one_recording_gives_one_textgrid():
    record("rec/a.wav")
    record("rec/b.wav")
    align("rec/a.wav a.TextGrid")
    assert labels(tiers("a.TextGrid")["words"]) == FIRST.split()
    assert sorted(path.name for path in Path().iterdir()) == ["a.TextGrid", "rec"]
    edit("a.TextGrid", earlier)
    assert "may hold corrections" in align("rec/a.wav a.TextGrid", refused)
    assert "2 recordings" in align("rec b.TextGrid", refused, status=2)


def test_check_lists_unknown_words_and_faults_and_writes_nothing():
    record("rec/s/a.wav", BOTH, "four Zyzzyva, zyzzyva")
    record("rec/s/silent.wav", 0 * ONE)
    record("rec/s/wordy.wav", text="six " * 100)
    record("rec/s/lonely.wav", text=None)
    Path("rec/s/lost.lab").write_text("a")
    lines = [line.strip() for line in align("rec out --check").out.splitlines()]
    assert f"zyzzyva (2): {Path('rec/s/a.wav')}" in lines and lines[-1].startswith("1 of 4 utterances")
    causes = {"silent": "no speech", "wordy": "too short", "lonely": "no transcript", "s/lost.lab": "no recording"}
    assert all(any(line.startswith(key) and cause in line for line in lines) for key, cause in causes.items())
    assert not Path("out").exists()
    align("rec/s/silent.wav --check", status=1)


def test_mfas_order_of_arguments_gets_a_hint():
    record("rec/a.wav")
    assert "kaldi-adapt align model.zip words.dict rec out" in refused("align rec words.dict model.zip out")

"""Transcripts with times, as programs and people write them; flawed TextGrids; and other kinds of audio."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kaldi_adapt.audio import recording
from tests.datasets.folders import BOTH, FIRST, ONE, RATE, SECOND, grid, record
from tests.datasets.recordings.test_recordings import ANN, BOB, fault, load, said

TURNS = [(0, 3.2, FIRST), (3.2, 5.5, SECOND)]
EAF = """<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT FORMAT="3.0" VERSION="3.0"><HEADER TIME_UNITS="milliseconds"/><TIME_ORDER>
<TIME_SLOT TIME_SLOT_ID="t0" TIME_VALUE="0"/><TIME_SLOT TIME_SLOT_ID="t1" TIME_VALUE="3200"/>
<TIME_SLOT TIME_SLOT_ID="t2" TIME_VALUE="5500"/></TIME_ORDER>
<TIER TIER_ID="Ann" LINGUISTIC_TYPE_REF="u"><ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="a1" TIME_SLOT_REF1="t0"
TIME_SLOT_REF2="t1"><ANNOTATION_VALUE>$A</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<TIER TIER_ID="French" PARENT_REF="Ann" LINGUISTIC_TYPE_REF="r"><ANNOTATION><REF_ANNOTATION ANNOTATION_ID="a2"
ANNOTATION_REF="a1"><ANNOTATION_VALUE>quatre</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER>
<TIER TIER_ID="ref@B" PARTICIPANT="Bob" LINGUISTIC_TYPE_REF="u"><ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="a3"
TIME_SLOT_REF1="t1" TIME_SLOT_REF2="t2"><ANNOTATION_VALUE>talk.002</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION>
</ANNOTATION></TIER><TIER TIER_ID="tx@B" PARTICIPANT="Bob" PARENT_REF="ref@B" LINGUISTIC_TYPE_REF="r"><ANNOTATION>
<REF_ANNOTATION ANNOTATION_ID="a4" ANNOTATION_REF="a3"><ANNOTATION_VALUE>$B</ANNOTATION_VALUE></REF_ANNOTATION>
</ANNOTATION></TIER></ANNOTATION_DOCUMENT>"""
SEGMENTS = [
    {"start": 0, "end": 3.2, "text": " $A", "speaker": "Ann"},
    {"start": 3.2, "end": 5.5, "text": " $B", "speaker": "Bob"},
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def transcribed(text, ending="txt"):
    record("rec/a.wav", BOTH, None)
    Path(f"rec/a.{ending}").write_text(text.replace("$A", FIRST).replace("$B", SECOND), encoding="utf-8")
    return load()


def turns(data):
    found = [(place.start, place.end, data.written[key]) for key, place in data.places.items()]
    return sorted((round(start, 3), end and round(end, 3), text) for start, end, text in found)


def assert_two_turns(data, text):
    assert turns(data) == TURNS
    assert [speaker.title() for speaker, _ in said(data)] == (["Ann", "Bob"] if "Ann" in text.title() else ["Rec"] * 2)


@pytest.mark.parametrize(
    "text",
    [
        "0.000000\t3.200000\t$A\n\\\t120.000000\t3800.000000\n3.200000\t5.500000\t$B\n",
        "0,000000\t3,200000\t$A\r\n\r\n3,200000\t5,500000\t$B\r\n5,500000\t5,500000\t\r\n",
        "AB\tAnn\t0.000\t3.2\t$A\nBC\tBob\t3.2\t5.5\t$B\n",
        'Interview 3;;\n"Begin";"End";"Text"\n"0";"3,2";"$A"\n"3,2";"5,5";"$B"\n;;\n',
        "text,speaker,start_time,end_time,notes\n$A,Ann,0,3.2,loud\n$B,Bob,3.2,5.5,\n",
        "utterance,start,end,text\nu1,0,3.2,$A\nu2,3.2,5.5,$B",
        "onset\tduration\ttext\n0\t3.2\t$A\n3.2\t2.3\t$B",
        "start\tend\ttext\n0\t3200\t$A\n3200\t5500\t$B",
        "start end text\n0 3.2 $A\n3.2 5.5 $B",
        "1\t0\t3200\t$A\n2\t3200\t5500\t$B",
        "0,3200,$A\n3200,5500,$B",
        "0.0, 3.2, $A\n3.2, 5.5, $B",
        "0,0 3,2 $A\n3,2 5,5 $B",
        "0 51200 $A\n51200 88000 $B",
        "3.2|5.5|Bob|$B\n0|3.2|Ann|$A",
        "tmin\ttier\ttext\ttmax\n0\tAnn\t$A\t3.2\n3.2\tBob\t$B\t5.5",
        "Ann\t\t00:00:00.000\t0.0\t00:00:03.200\t3.2\t00:00:03.200\t3.2\t$A\n"
        "Bob\t\t00:00:03.200\t3.2\t00:00:05.500\t5.5\t00:00:02.300\t2.3\t$B",
        "[00:00.000 --> 00:03.200]  $A\n[00:03.200 --> 00:05.500]  $B",
        "[0.00s -> 3.20s] Ann: $A\n[3.20s -> 5.50s] Bob: $B",
    ],
)
def test_columns_of_times_are_obeyed(text):
    assert_two_turns(transcribed(text), text)


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        ("srt", "1\n00:00:00,000 --> 00:00:03,200\n<i>$A</i>\n\n2\n00:00:03,200 --> 00:00:05,500\n$B\n"),
        (
            "vtt",
            "WEBVTT\n\none\n00:00.000 --> 00:03.200\n<v Ann>$A\n\nNOTE x\n\ntwo\n00:03.200 --> 00:05.500\n<v Bob>$B",
        ),
        ("json", json.dumps({"segments": SEGMENTS})),
        ("eaf", EAF),
        (
            "cha",
            "@UTF8\n@Begin\n*ANN:\t$A \x150_3200\x15\n%com:\tloud\n*BOB:\t$B\n*ANN:\t0 . \x155500_5502\x15\n@End\n",
        ),
        ("csv", "start,end,text\n0,3.2,$A\n3.2,5.5,$B"),
    ],
)
def test_other_programs_transcripts(ending, text):
    if ending not in ("json", "csv"):
        pytest.importorskip("pysubs2" if ending in ("srt", "vtt") else "rustling")
    assert_two_turns(transcribed(text, ending), text)


@pytest.mark.parametrize(
    "text",
    [
        "[00:00] $A\n[00:03] $B",
        "0.0 $A\n3.2 $B",
        "Ann  0:00\n$A\n\nBob  0:03\n$B",
        "0.0\t3.2\t$A\n3.2\tlater\t$B",
        "start,end,text\n,,$A\n3.2,5.5,$B",
        "speaker,start,end\nAnn,0,3.2\nBob,3.2,5.5",
        "Begin Time\tEnd Time\tAnn\tBob\n0\t3.2\tfour\t\n3.2\t5.5\t\t$B",
        "#N/A\t3.2\t$A\n3.2\t5.5\t$B",
        "0.0\tsoon\t$A\n3.2\t5.5\t$B",
        "0.0,3.2,four, eight a six\n3.2,5.5,$B",
        "0.0\t3.2\t$A\tquatre huit a six\n3.2\t5.5\t$B\ttrois huit neuf",
        "1\n00:00:00,000 --> 00:00:03,200\n$A\n",
    ],
)
def test_times_that_cannot_be_read_are_never_words(text):
    cause = fault(transcribed(text), "a")
    assert "a.txt" in cause and "time" in cause


@pytest.mark.parametrize(
    "text",
    [
        *("1 2 three four", "1, 2, 3, go", "1 2 3\n4 5 6", "from 1990 - 1995 we met", "10:30 is when we met"),
        *("sizes 1.5, 2.5, 3.5, and more", "Warning: keep out", "He said: go\nShe said: no", "a [inaudible 00:12] b"),
    ],
)
def test_numbers_and_colons_that_are_spoken_stay(text):
    assert turns(transcribed(text)) == [(0, None, text.replace("\n", " "))]


def test_one_row_and_one_very_long_line():
    assert turns(transcribed("AB,Ann,0.25,3.2,$A")) == [(0.25, 3.2, FIRST)]
    assert len(transcribed("a; " + "six " * 40_000).text["a"]) == 40_001


def test_names_without_times_are_not_words():
    assert transcribed("Ann: $A\nDr. Bob Lee: $B\n").text == {"a": f"{FIRST} {SECOND}".split()}


def test_a_name_is_one_speaker_in_any_case():
    assert list(transcribed("0\t3.2\tAnn\t$A\n3.2\t5.5\tANN\t$B").speakers) == ["Ann"]


def test_without_the_extra_the_message_names_it(monkeypatch):
    for module in ("pysubs2", "av"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "[formats]" in fault(transcribed("1\n00:00:00,000 --> 00:00:03,200\n$A\n", "srt"), "a")
    Path("rec/b.m4a").write_bytes(b"\0\0\0\x20ftypM4A " + bytes(100))
    assert "[formats]" in fault(load(), "b")


def short_textgrid(count, *intervals, tiers=1):
    values = " ".join(f'{start} {end} "{text}"' for start, end, text in intervals)
    return f'File type = "ooTextFile"\n"TextGrid" 0 5.5 <exists> {tiers} "IntervalTier" "text" 0 5.5 {count} {values}'


@pytest.mark.parametrize(
    "text",
    [
        short_textgrid(1, *TURNS),
        short_textgrid(3, *TURNS),
        short_textgrid(2, *TURNS, tiers=0),
        short_textgrid(2, *TURNS[::-1]),
        short_textgrid(2, TURNS[0], (3.18, 5.5, SECOND)),
    ],
)
def test_a_slip_in_a_textgrid_loses_nothing(text):
    assert turns(transcribed(text, "TextGrid")) == TURNS


def test_intervals_that_overlap_are_joined_and_one_of_no_length_is_skipped_alone():
    data = transcribed(short_textgrid(3, TURNS[0], (2, 5, SECOND), (5, 5, "a")), "TextGrid")
    assert turns(data) == [(0, 5, f"{FIRST} {SECOND}"), (5, 5, "a")]
    assert "does not end after its start" in fault(data, "a-text-00005000")


def test_quotes_that_a_script_did_not_double():
    grid(path := Path("rec/a.TextGrid"), ("Ann", (0, 1, 'say "a"'), (1, 2, '"b" c')), samples=ONE)
    path.write_text(path.read_text().replace('""a""', '"a"'))
    assert said(load()) == [("Ann", 'say "a"'), ("Ann", '"b" c')]


def test_glosses_are_no_speakers_unless_they_are_chosen(caplog):
    french = ("French", (*ANN[1][:2], "quatre"), (*BOB[1][:2], "trois"))
    grid("rec/a.TextGrid", ("Ann", ANN[1], BOB[1]), french, ("Ann_gloss", (1, 2, "1SG")), samples=BOTH)
    assert list(load().speakers) == ["Ann"] and "French has the times of Ann" in caplog.text
    assert list(load(tiers=["Ann", "French"]).speakers) == ["Ann", "French"]


def test_a_tier_named_a_is_one_person_only_where_the_paths_say_so():
    for name in ("one", "two"):
        grid(f"rec/{name}.TextGrid", ("A", ANN[1]), BOB, samples=BOTH)
        grid(f"rec/eve/{name}_word.TextGrid", ("A", ANN[1]), samples=ONE)
        grid(f"rec/S1_{name}.TextGrid", ("S1", ANN[1]), samples=ONE)
    assert sorted(load().speakers) == ["Bob", "S1", "eve-A", "one-A", "two-A"]


def test_a_phones_recording_is_decoded():
    av = pytest.importorskip("av")
    record("rec/a.wav")
    Path("rec/a.wav").unlink()
    with av.open("rec/a.m4a", "w") as container:
        stream = container.add_stream("aac", RATE, layout="stereo")
        frame = av.AudioFrame.from_ndarray(np.column_stack([0 * ONE, ONE]).reshape(1, -1), "s16", "stereo")
        frame.rate = RATE
        frame.pts = 0
        container.mux([*stream.encode(frame), *stream.encode()])
    samples = np.concatenate(list(load().sources["a"].samples().blocks))
    assert np.corrcoef(samples[: len(ONE)], ONE)[0, 1] > 0.98


def test_the_turns_of_an_mp3_file_share_a_decoder_that_prints_nothing(monkeypatch, capfd):
    record("rec/a.mp3", np.tile(BOTH, 4), "\n".join(f"{start}.0 {start}.5 a" for start in range(1, 21)))
    whole = 32768 * soundfile.read("rec/a.mp3")[0]
    data = load()
    opened = []
    decoder = recording._decoder
    monkeypatch.setattr(recording, "_decoder", lambda content: opened.append(content) or decoder(content))
    for key, place in data.places.items():
        samples = np.concatenate(list(data.sources[key].samples().blocks))
        np.testing.assert_allclose(samples, whole[int(place.start * RATE) :][: RATE // 2], atol=1)
    assert len(opened) == 2 and "mpg123" not in capfd.readouterr().err

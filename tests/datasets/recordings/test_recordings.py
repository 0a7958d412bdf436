"""What is read from a folder of recordings: its files, speakers, tiers, marks and channels."""

import logging
import os
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_adapt as ka
from kaldi_adapt.data.places import find_places
from kaldi_adapt.data.recordings.folder import as_written
from kaldi_adapt.data.recordings.marks import MarkedFolder, checksum_of, edited_textgrids
from kaldi_adapt.storage.records import json_bytes
from tests.datasets.folders import BOTH, END, FIRST, MIDDLE, ONE, RATE, SECOND, TURNS, grid, labels, record
from tests.helpers import LETTERS

ANN, BOB = ("Ann", (0, MIDDLE, FIRST)), ("Bob", (MIDDLE, END, SECOND))
WORDS = ("words", (0.5, 1, "four"), (1, 1.5, "eight"))
PHONES = ("phones", (0.5, 0.7, "F"), (0.7, 1, "AO"), (1, 1.3, "EY"), (1.3, 1.5, "T"))
HISS = np.random.default_rng(0).normal(0, 3, len(BOTH)).astype(np.int16)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "kaldi_adapt")


def load(path="rec", **options):
    return ka.load_data(path, **{"mfcc_config": LETTERS / "conf/mfcc.conf"} | options)


def said(data):
    """Each utterance's speaker and text, in the order of time."""
    keys = sorted(data.places, key=lambda key: data.places[key].start)
    return [(data.speaker_of[key], data.written[key]) for key in keys]


def channels(data):
    return [place.channel for place in sorted(data.places.values(), key=lambda place: place.start)]


def fault(data, key):
    with pytest.raises(ka.UtteranceError) as raised:
        data.sources[key].load()
    return str(raised.value)


def data_directory(**files):
    Path("data").mkdir()
    for name, text in files.items():
        Path("data", name.replace("_", ".")).write_text(text)
    return load("data")


def test_folders_of_one_name_are_different_speakers(caplog):
    for name in ("anna/day1/a", "bob/day1/b", "cleo/c"):
        record(f"rec/{name}.wav")
    assert list(load().speakers) == ["anna-day1", "bob-day1", "cleo"]
    assert "different speakers" in caplog.text


@pytest.mark.parametrize("transcript", [unicodedata.normalize("NFD", "Zoé.lab"), "zoé.LAB", "Zoé.wav.txt"])
def test_a_transcript_pairs_with_its_recording_however_its_name_was_saved(transcript):
    record("rec/Zoé.wav", text=None)
    Path("rec", transcript).write_text("A.m., Four!")
    data = load()
    assert data.text == {"Zoé": ["a", "m", "four"]} and not data.unused
    assert as_written(data).text == {"Zoé": ["A.m.,", "Four!"]}


def test_every_file_is_used_or_listed_with_its_cause(caplog):
    record("rec/a.wav")
    record("rec/a.flac")
    record("rec/odd.take", format="WAV")
    for name, content in {"a.txt": b"x", "lost.lab": b"x", "plan.pdf": b"%PDF", "film.mp4": b"\0\0\0 ftypmp42"}.items():
        Path("rec", name).write_bytes(content)
    grid("rec/out/s/a.TextGrid", WORDS)
    Path("rec/out/.manifest.json").touch()
    data = load()
    assert list(data.speaker_of) == ["a", "film", "odd"] and "MP4" in fault(data, "film")
    causes = {"a.flac": "a.wav has", "a.txt": "a.lab has", "lost.lab": "no recording", "plan.pdf": "neither"}
    assert data.unused.keys() == causes.keys()
    assert all(cause in data.unused[name] and name in caplog.text for name, cause in causes.items())


@pytest.mark.skipif(os.name == "nt", reason="needs links, named pipes and long names")
def test_no_odd_file_stops_the_others():
    for name in ("a b", "a_b", "n" * 248):
        record(f"rec/{name}.wav")
    os.mkfifo("rec/pipe.wav")
    os.symlink("nowhere.wav", "rec/link.wav")
    os.symlink(".", "rec/again")
    grid(
        "rec/x.TextGrid", ("t" * 5000, (-2, -1, "a"), (-1, 0.0001, "b"), (0.0001, 3, FIRST), (9, 10, "c")), samples=ONE
    )
    data = load()
    assert len(data.speaker_of) == 9 and max(map(len, [*data.speaker_of, *data.speakers])) < 1100
    assert max(len(place.path) for place in data.places.values()) == 246
    assert "no regular file" in fault(data, "pipe") and "link.wav" in fault(data, "link")
    outside = [key for key in data.places if data.written[key] in ("a", "c")]
    assert ["outside the recording" in fault(data, key) for key in outside] == [True, True]
    assert "same folder" in data.unused["again"]


@pytest.mark.parametrize("name", ["a.wav", "a.lab"])
def test_one_recording_is_data(name):
    record("rec/a.wav")
    record("rec/b.wav")
    assert load(f"rec/{name}").speakers == {"rec": ["a"]}


def test_transcripts_with_no_recordings_are_refused_as_such():
    grid("rec/s/a.TextGrid", ANN)
    with pytest.raises(ka.AdaptError, match="but no recordings"):
        load()


@pytest.mark.parametrize(
    ("ending", "options"),
    [
        *((ending, {}) for ending in ("wav", "mp3", "aiff", "flac", "ogg", "au", "w64")),
        ("sph", {"format": "NIST"}),
        ("wav", {"subtype": "ULAW"}),
    ],
)
def test_audio_that_is_cut_short_is_named_once_and_used(caplog, ending, options):
    record(f"rec/whole.{ending}", **options)
    record(path := Path(f"rec/cut.{ending}"), **options)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    data = load()
    assert 0.4 < len(data.sources["cut"].load()) / len(data.sources["whole"].load()) < 0.75
    assert [one.message.split(":")[0] for one in caplog.records if "cut short" in one.message] == [str(path)]
    caplog.clear()
    data_directory(wav_scp=f"a {path}", utt2spk="a s").sources["a"].load()
    assert "cut short" in caplog.text


@pytest.mark.parametrize("lead", [0, RATE])
def test_an_mp3_file_that_states_no_length_is_read_whole(caplog, lead):
    pytest.importorskip("av")
    record(path := Path("rec/a.mp3"), np.pad(BOTH, (lead, 0)))
    content = path.read_bytes()
    path.write_bytes(content[content.index(b"\xff\xf3", 100) :])
    assert len(load().sources["a"].load()) > 100 * (END + lead / RATE) and "a.mp3" not in caplog.text


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT", "ULAW", "ALAW"])
def test_a_wav_file_is_used_as_far_as_its_samples_go(caplog, subtype):
    record(path := Path("rec/a.wav"), subtype=subtype)
    whole = path.read_bytes()
    expected = 32768 * soundfile.read(path)[0]
    size = whole.index(b"data") + 4
    tagged = whole + b"LIST" + (9000).to_bytes(4, "little") + bytes(9000)
    for content in (tagged, whole[:size] + (24000).to_bytes(4, "little") + whole[size + 4 :]):
        path.write_bytes(content)
        np.testing.assert_array_equal(np.concatenate(list(load().sources["a"].samples().blocks)), expected)
    assert caplog.text.count("more than its header says") == 1


@pytest.mark.parametrize(
    "left", [0 * ONE, HISS[: len(ONE)], ONE // 100 + HISS[: len(ONE)], 9000 * np.sin(np.arange(len(ONE)) / 50)]
)
def test_the_channel_with_the_speech_is_used(caplog, left):
    record("rec/mono.wav")
    record("rec/right.wav", np.column_stack([left.astype(np.int16), ONE]))
    record("rec/left.wav", np.column_stack([ONE, left.astype(np.int16)]))
    record("rec/both.wav", np.column_stack([ONE // 2, ONE]))
    data = load()
    assert {key: place.channel for key, place in data.places.items()} == {"mono": 0, "right": 1, "left": 0, "both": 0}
    assert caplog.text.count("channel 2") == 1 and "right.wav: the speech is in channel 2" in caplog.text
    for source in (data.sources["right"], data_directory(wav_scp="a rec/right.wav", utt2spk="a s").sources["a"]):
        np.testing.assert_array_equal(source.load(), data.sources["mono"].load())
        np.testing.assert_array_equal(np.concatenate(list(source.samples().blocks)), ONE)


def test_a_channel_that_is_asked_for_is_used_though_it_is_empty(caplog):
    record("rec/a.wav", np.column_stack([0 * ONE, ONE]))
    Path("mfcc.conf").write_text("--channel=0")
    assert channels(load(mfcc_config="mfcc.conf")) == [0]
    data_directory(wav_scp="a rec/a.wav", segments="u a 0 3 0", utt2spk="u s").sources["u"].load()
    assert caplog.text.count("the speech seems to be in channel 2") == 2


def test_speech_in_a_channel_that_is_not_used_is_pointed_out(caplog):
    record("rec/a.wav", TURNS, f"{FIRST} {SECOND}")
    load()
    assert "are only in another" in caplog.text


@pytest.mark.parametrize(
    ("given", "is_expected"),
    [
        ([ANN, BOB, ("notes", (0, 1, "door")), ("spare",)], True),
        ([("comments", (0, 1, "door")), ("Comment",), ANN, BOB], True),
        ([BOB, ANN], False),
        ([("Ann", ANN[1], BOB[1])], False),
    ],
)
@pytest.mark.parametrize("crosstalk", [0, 0.1])
def test_each_interval_gets_its_channel(caplog, given, is_expected, crosstalk):
    heard = TURNS + crosstalk * TURNS[:, ::-1] + np.column_stack([HISS, HISS[::-1]])
    grid("rec/a.TextGrid", *given, samples=heard.astype(np.int16))
    assert channels(load()) == [0, 1]
    assert ("not in channel" not in caplog.text) == is_expected


def test_overlapping_turns_with_crosstalk_and_unequal_gains_find_their_channels():
    overlap = RATE * 3 // 2
    apart = np.column_stack([TURNS[:-overlap, 0], TURNS[overlap:, 1]]) / 4
    heard = (apart + 0.1 * apart[:, ::-1] + HISS[:-overlap, None]) * [1, 3]
    grid("rec/a.TextGrid", ("Bob", (MIDDLE - 1.5, END - 1.5, SECOND)), ANN, samples=heard.astype(np.int16))
    assert channels(load()) == [0, 1]


def test_a_named_tier_keeps_its_place_among_the_channels():
    grid("rec/a.TextGrid", ANN, ("Bob", (0, MIDDLE, SECOND)), samples=np.column_stack([ONE, ONE[::-1]]))
    data = load(tiers="bob")
    assert said(data) == [("Bob", SECOND)] and channels(data) == [1]
    with pytest.raises(ka.AdaptError, match=r"no TextGrid has the tier Rob\. They have Ann, Bob"):
        load(tiers=["Rob"])


@pytest.mark.parametrize("name", ["utterance", "Texts", "word", "words", "transcription", ""])
def test_a_tier_that_names_no_speaker_is_the_folders(caplog, name):
    grid("rec/anna/a.TextGrid", (name, ANN[1], BOB[1]), ("comment", (0, 1, "a")), samples=BOTH)
    data = load()
    assert said(data) == [("anna", FIRST), ("anna", SECOND)] and not data.marks
    assert f'recording\'s speaker: "{name}"' in caplog.text and 'not aligned: "comment"' in caplog.text


def test_tiers_of_one_speaker_stay_apart():
    grid("rec/p01.TextGrid", ANN, ("Bob", (0, MIDDLE, SECOND)), ("Bob", (1, 2, "a")), samples=BOTH)
    data = load(speaker_characters=2)
    assert list(data.speakers) == ["p0"]
    assert [place.tier for place in data.places.values()] == ["Ann", "Bob", "Bob (2)"]


@pytest.mark.parametrize("owner", ["", "Ann - ", "Ann_"])
def test_marked_words_and_phones_keep_their_times(owner):
    grid("rec/a.TextGrid", (owner + "words", *WORDS[1:]), (owner + "phones", *PHONES[1:]), samples=ONE)
    (marks,) = load().marks.values()
    assert (marks.words, marks.phones) == (list(WORDS[1:]), list(PHONES[1:]))


@pytest.mark.parametrize("transcript", ["tier", "lab"])
def test_the_words_of_a_transcript_that_are_not_marked_lie_between_those_that_are(transcript):
    marked = ("words", (1.2, 1.5, "A"))
    grid("rec/a.TextGrid", *[ANN] * (transcript == "tier"), marked, samples=ONE)
    if transcript == "lab":
        Path("rec/a.lab").write_text(FIRST)
    (marks,) = load().marks.values()
    assert marks.words == [(0, 1.2, "four eight"), (1.2, 1.5, "A"), (1.5, MIDDLE, "six d zero")]
    assert marks.loose == {0, 2}


def test_marks_outside_the_transcripts_intervals_are_not_dropped():
    grid("rec/a.TextGrid", ("Ann", (0.6, 2, "four eight")), (*WORDS, (2.5, 3, "zero")), samples=ONE)
    data = load()
    assert said(data) == [("Ann", "four eight"), ("Ann", "zero")]
    assert [(place.start, place.end) for place in data.places.values()] == [(0.5, 2), (2.25, MIDDLE)]


def test_an_interval_gives_way_to_its_neighbours_marked_word():
    grid("rec/a.TextGrid", ("Ann", (0, 1.1, "four"), (1.1, 2, "eight")), ("words", WORDS[2]), samples=ONE)
    assert [(place.start, place.end) for place in load().places.values()] == [(0, 1), (1, 2)]


def test_phones_that_do_not_fill_the_words_are_not_taken_for_the_whole(caplog):
    grid("rec/a.TextGrid", WORDS, ("phones", PHONES[2], PHONES[3]), samples=ONE)
    marks = load().marks["a"]
    assert labels(marks.words) == ["four", "eight"] and not marks.phones and "do not fill" in caplog.text


def test_a_textgrid_beside_a_text_file_gives_its_times_or_is_named(caplog):
    grid("rec/same.TextGrid", ANN, BOB, samples=BOTH)
    Path("rec/same.lab").write_text(f"{FIRST}. {SECOND}.")
    grid("rec/other.TextGrid", ("pitch", (1, 2, "H")), samples=ONE)
    Path("rec/other.lab").write_text(FIRST)
    assert load().speakers == {"Ann": ["same-Ann-00000000"], "Bob": ["same-Bob-00003200"], "rec": ["other"]}
    assert "not the text in pitch" in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.500\t1.000\tfour\n2.000\t3.000\tsix d\n", [(0.5, 1, "four"), (2, 3, "six d")]),
        ("8000 48000 Four eight.", [(0.5, 3, "Four eight.")]),
        ("0 5000000 sil\n5000000 30000000 four", [(0.5, 3, "four")]),
        ("4 8 a six", [(0, None, "4 8 a six")]),
    ],
)
def test_times_in_a_text_file_are_obeyed(text, expected):
    record("rec/a.wav", text=text)
    data = load()
    assert [(place.start, place.end, data.written[key]) for key, place in data.places.items()] == expected


def test_overlapping_segments_of_a_speaker_get_tiers_of_their_own():
    record("r.wav")
    data = data_directory(wav_scp="r r.wav", segments="a r 0 2\nb r 1 3\nc r 2 4", utt2spk="a s\nb s\nc s")
    assert [place.tier for place in find_places(data).values()] == ["", "s (2)", ""]


def test_supervision_is_found_by_name_and_what_it_cannot_use_is_named(caplog):
    grid("rec/s/Zoé 1.TextGrid", ("Ann B", (0, 2, "four eight")), samples=ONE)
    outside = ("Ann - words", *WORDS[1:], (2.5, 3, "zero"))
    grid(unicodedata.normalize("NFD", "marks/Zoé 1.textgrid"), outside, ("Ann - words", (0, 1, "a")))
    data = load()
    (key,) = data.speaker_of
    assert labels(MarkedFolder("marks", data).get(key).words) == ["four", "eight"]
    assert "zero at 2.50 s, lie in no utterance" in caplog.text and "tier 2, Ann - words, is not used" in caplog.text


def test_supervision_that_marks_one_word_gains_the_others_from_the_transcript():
    record("rec/a.wav")
    grid("marks/a.TextGrid", ("words", (1, 1.5, "eight")), ("phones", *PHONES[3:]))
    data = load()
    marks = MarkedFolder("marks", data, text=data.text).get("a")
    assert labels(marks.words) == ["four", "eight", "a six d zero"] and labels(marks.phones) == ["EY", "T"]


def test_an_edited_textgrid_of_an_earlier_release_is_noticed():
    grid(path := Path("out/a.TextGrid"), WORDS)
    Path("out/summary.json").write_bytes(json_bytes({"textgrids": {"a.TextGrid": checksum_of(path)}}))
    assert not edited_textgrids(Path("out"))
    grid(path, WORDS[:2])
    assert edited_textgrids(Path("out")) == {path}

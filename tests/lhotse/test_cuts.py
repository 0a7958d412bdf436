import contextlib
import gzip
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import kaldi_adapt as ka
from kaldi_adapt.audio import AudioFeatures, Mfcc
from kaldi_adapt.lhotse import adapted_cuts, from_cuts
from tests.builders import write_features, write_lines
from tests.helpers import LETTERS, SHARED, matrices, needs_shared, relative_distance, run

lhotse = pytest.importorskip("lhotse")
soundfile = pytest.importorskip("soundfile")

KEYS = ("te01-01", "te01-02")
MFCC = Mfcc.parse({"use-energy": "false", "dither": "0"}, "mfcc.conf")
RAW = {key: AudioFeatures(str(LETTERS / f"wav/{key}.wav"), MFCC).load() for key in KEYS}
SAMPLES = [soundfile.read(LETTERS / f"wav/{key}.wav", dtype="int16")[0] for key in KEYS]

pytestmark = pytest.mark.usefixtures("letters")


def supervision(key, recording, start, duration, speaker="te01", channel=0):
    return lhotse.SupervisionSegment(key, recording, start, duration, channel, "A B", speaker=speaker)


def audio_cut(key, speaker="te01", folder="wav"):
    cut = lhotse.Recording.from_file(f"{folder}/{key}.wav").to_cut()
    return replace(cut, id=f"cut-{key}", supervisions=[supervision(key, key, 0, cut.duration, speaker)])


def audio_cuts():
    return lhotse.CutSet.from_cuts(map(audio_cut, KEYS))


def session(speakers=("te01", "other")):
    """One cut with both utterances, each starting on a frame."""
    starts = (1600, 1600 + len(SAMPLES[0]) // 160 * 160 + 3200)
    samples = np.random.default_rng(0).integers(-9, 9, starts[1] + len(SAMPLES[1]) + 800, np.int16)
    for start, part in zip(starts, SAMPLES):
        samples[start : start + len(part)] = part
    soundfile.write("session.flac", samples, 16000)
    spans = zip(KEYS, starts, SAMPLES, speakers)
    own = [supervision(key, "session", at / 16000, len(part) / 16000, who) for key, at, part, who in spans]
    return replace(lhotse.Recording.from_file("session.flac").to_cut(), supervisions=own)


def with_features(cut, matrix, writer=lhotse.NumpyFilesWriter):
    with writer("stored") as storage:
        key = storage.write(cut.id, matrix)
    shape = {"num_frames": len(matrix), "num_features": matrix.shape[1], "frame_shift": 0.01}
    where = {"storage_type": storage.name, "storage_path": storage.storage_path, "storage_key": key}
    span = {"sampling_rate": 16000, "start": 0, "duration": cut.duration, "recording_id": cut.recording_id}
    return replace(cut, features=lhotse.Features(type="mfcc", channels=0, **shape, **where, **span))


def saved(cuts, name="cuts.jsonl.gz"):
    lhotse.CutSet.from_cuts(cuts).to_file(name)
    return name


def assert_raw(data, atol=0.0):
    for key in KEYS:
        np.testing.assert_allclose(data.sources[key].load(), RAW[key], atol=atol, rtol=0)


def kaldi_directory():
    Path("audio").mkdir()
    Path("audio/wav.scp").write_text("".join(f"{key} wav/{key}.wav\n" for key in KEYS))
    Path("audio/utt2spk").write_text("".join(f"{key} te01\n" for key in KEYS))
    Path("audio/text").write_text("".join(f"{key} A B\n" for key in KEYS))
    return "audio"


def test_lhotse_and_torch_are_loaded_only_when_needed_and_their_absence_is_explained():
    program = (
        "import sys, kaldi_adapt.api, kaldi_adapt.lhotse, kaldi_adapt.cli as cli\n"
        "assert not {'lhotse', 'torch'} & set(sys.modules)\n"
        "sys.modules['lhotse'] = None\n"
        f"sys.exit(cli.execute('estimate exp/tri2 {saved(audio_cuts())} exp/tri2_ali_test out'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 1 and "[lhotse]" in done.stderr


@pytest.mark.parametrize(("name", "jobs"), [("cuts.jsonl.gz", 1), ("cuts.json", 2)])
def test_a_manifest_gives_the_transform_of_the_same_data_directory(name, jobs):
    run(f"estimate exp/tri2 {kaldi_directory()} exp/tri2_ali_test theirs --method dllr")
    run(f"estimate exp/tri2 {saved(audio_cuts(), name)} exp/tri2_ali_test ours --method dllr --nj {jobs}")
    assert Path("ours/trans.1").read_bytes() == Path("theirs/trans.1").read_bytes()


def test_one_cut_holds_several_speakers_in_several_processes(system):
    data = ka.load_data(saved([session()]), system)
    assert data.speakers == {"te01": ["te01-01"], "other": ["te01-02"]}
    assert data.text == {key: ["A", "B"] for key in KEYS}
    assert_raw(data)
    summary = ka.estimate(system, data, "exp/tri2_ali_test", "out", ka.DLLR(), nj=2)
    assert summary["totals"]["adapted"] == 2


def test_stored_features_are_cut_to_kaldis_frames(system):
    cut = session()
    whole = MFCC.compute(cut.load_audio()[0] * 32768, 16000)
    Path("conf/mfcc.conf").unlink()
    assert_raw(from_cuts([with_features(cut, whole).drop_recording()], system), atol=1e-3)


def test_features_imported_from_kaldi_are_read_whole_and_found_after_a_move(system, data, caplog):
    pytest.importorskip("kaldi_native_io")
    lines = Path("data/test/feats.scp").read_text().splitlines(keepends=True)
    Path(kaldi_directory(), "feats.scp").write_text("".join(lines[:2]))
    recordings, supervisions, features = lhotse.kaldi.load_kaldi_data_dir("audio", 16000, 0.01)
    name = saved(lhotse.CutSet.from_manifests(recordings, supervisions, features, tolerance=0.05))
    from_cuts(lhotse.CutSet.from_manifests(recordings, supervisions, features), system)
    assert "tolerance=0.05" in caplog.text
    Path("mfcc").rename("moved")
    with pytest.raises(ka.AdaptError, match="`feats_root`"):
        ka.load_data(name, system)
    sources = ka.load_data(name, system, feats_root="moved").sources
    for key in KEYS:
        np.testing.assert_array_equal(sources[key].load(), data.sources[key].load())


def test_each_of_two_overlapping_segments_keeps_its_own_features(system):
    pytest.importorskip("kaldi_native_io")
    stored = {"a-1": RAW[KEYS[0]][:308], "b-1": RAW[KEYS[0]][80:198] + 1}
    tables = {"wav.scp": {"rec": "wav/te01-01.wav"}, "segments": {"a-1": "rec 0.0 3.1", "b-1": "rec 0.8 2.0"}}
    for name, lines in (tables | {"utt2spk": {"a-1": "a", "b-1": "b"}, "text": dict.fromkeys(stored, "A")}).items():
        write_lines(f"meeting/{name}", lines)
    write_features("meeting", stored)
    cuts = lhotse.CutSet.from_manifests(*lhotse.kaldi.load_kaldi_data_dir("meeting", 16000, 0.01), tolerance=0.05)
    np.testing.assert_equal({key: one.load() for key, one in from_cuts(cuts, system).sources.items()}, stored)


def test_lhotses_own_mfccs_are_noticed(system, caplog):
    cuts = audio_cuts().compute_and_store_features(lhotse.Mfcc(), "stored", storage_type=lhotse.NumpyFilesWriter)
    assert_raw(from_cuts(cuts, system))
    assert "are not those of conf/mfcc.conf" in caplog.text
    with pytest.raises(ka.AdaptError, match=r"between -1 and 1.*recordings"):
        from_cuts(cuts.drop_recordings(), system)
    insisted = from_cuts(cuts, system, features="stored").sources[KEYS[0]].load()
    assert len(insisted) == len(RAW[KEYS[0]]) + 2


@pytest.mark.parametrize("fault", [{"high-freq": "-400"}, {"snip-edges": "false"}, {"num-ceps": "12"}, "padded"])
def test_each_difference_from_the_models_features_is_noticed_alone(system, caplog, fault):
    def features(key):
        if fault == "padded":
            return np.pad(RAW[key], ((0, 2), (0, 0)), "edge")
        options = {"use-energy": "false", "dither": "0"} | fault
        return AudioFeatures(f"wav/{key}.wav", Mfcc.parse(options, "other")).load()

    assert_raw(from_cuts([with_features(audio_cut(key), features(key)) for key in KEYS], system))
    assert "Computing them from the audio" in caplog.text


def test_the_right_features_are_used_as_stored_even_without_their_audio(system, caplog):
    cuts = [with_features(audio_cut(key), RAW[key] + 0.01) for key in KEYS]
    np.testing.assert_array_equal(from_cuts(cuts, system).sources[KEYS[0]].load(), RAW[KEYS[0]] + 0.01)
    assert_raw(from_cuts(cuts, system, features="audio"))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    shutil.rmtree("wav")
    assert_raw(from_cuts(cuts, system), atol=0.011)
    assert "used unchecked" in caplog.text


def test_lossy_storage_is_pointed_out(system, caplog):
    pytest.importorskip("lilcom")
    cut = with_features(audio_cut(KEYS[0]), RAW[KEYS[0]].copy(), lhotse.LilcomChunkyWriter)
    assert 0 < np.abs(from_cuts([cut], system).sources[KEYS[0]].load() - RAW[KEYS[0]]).max() < 0.02
    assert "rounded by lilcom" in caplog.text


def call():
    """Two sides on two channels, named as by lhotse's Switchboard recipe."""
    length = max(map(len, SAMPLES))
    soundfile.write("sw1.wav", np.column_stack([np.pad(one, (0, length - len(one))) for one in SAMPLES]), 16000)
    sides = [supervision(key, "sw1", 0, len(SAMPLES[n]) / 16000, "sw1A", n) for n, key in enumerate(KEYS)]
    return replace(lhotse.Recording.from_file("sw1.wav").to_cut(), supervisions=sides)


def test_the_sides_of_a_switchboard_call_are_two_speakers(system, caplog):
    data = from_cuts([call()], system)
    assert data.speakers == {"sw1A": ["te01-01"], "sw1B": ["te01-02"]}
    assert_raw(data)
    assert "both sides" in caplog.text


def test_speakers_without_a_name_or_with_spaces_get_keys(system):
    cuts = [audio_cut(KEYS[0], None), audio_cut(KEYS[1], "王 芳"), audio_cut(KEYS[0]).drop_supervisions()]
    assert from_cuts(cuts, system).speakers == {"te01-01": ["cut-te01-01", "te01-01"], "王_芳": ["te01-02"]}


def test_joined_cuts_are_taken_apart_and_mixtures_are_heard_mixed(system):
    first, second = audio_cuts()
    assert_raw(from_cuts([first.pad(duration=9).append(second)], system))
    mixed = from_cuts([first.mix(second, offset_other_by=1)], system).sources[KEYS[0]].load()
    np.testing.assert_allclose(mixed[:90], RAW[KEYS[0]][:90], atol=1e-3)
    assert mixed.shape == RAW[KEYS[0]].shape and np.abs(mixed - RAW[KEYS[0]])[110:].mean() > 1


def test_a_supervision_is_taken_from_the_cut_that_holds_it_or_is_skipped(system):
    cut = session()
    early = cut.truncate(duration=cut.supervisions[1].start + 0.5)
    assert_raw(from_cuts([early, cut], system))
    summary = ka.estimate(system, from_cuts([early], system), "exp/tri2_ali_test", "out", ka.DLLR())
    assert summary["skipped"]["te01-02"]["cause"] == "it reaches beyond its cut"


def test_commands_run_as_in_kaldi(system):
    def piped(command):
        cut = audio_cut(KEYS[0])
        recording = replace(cut.recording, sources=[lhotse.AudioSource("command", [0], command)])
        return f"estimate exp/tri2 {saved([replace(cut, recording=recording)])} exp/tri2_ali_test out"

    assert "Adapted 1 of 1" in run(piped("cat wav/te01-01.wav")).err
    assert "exit status 3" in run(piped("cat wav/te01-01.wav; exit 3"), status=1).err
    assert "--no-pipes forbids" in run(piped("touch ran") + " --no-pipes", status=1).err
    assert not Path("ran").exists()


def test_pickled_features_are_refused(system):
    cut = with_features(audio_cut(KEYS[0]), RAW[KEYS[0]])
    with pytest.raises(ka.AdaptError, match="pickled"):
        from_cuts([cut.move_to_memory(load_audio=False)], system)


def test_a_bad_manifest_is_named_with_its_fault():
    line = json.dumps(audio_cut(KEYS[0]).to_dict())
    Path("wav/te01-02.wav").write_bytes(b"no audio")
    faults = {
        "te01-01 mfcc/raw_test.ark:8": "not a lhotse manifest",
        json.dumps(audio_cut(KEYS[0]).recording.to_dict()): "other than cuts",
        f"{line}\n{line[:99]}": "line 2 is cut short",
        '{"type": "MonoCut"}': "cut number 1",
        "[]": "no utterances",
        line + "\n" + line.replace('"speaker": "te01"', '"speaker": "x"'): "two different utterances",
        line.replace("wav/te01-01", "gone/te01-01"): "--feats-root",
        line.replace("wav/te01-01", "wav/te01-02"): "cannot load its audio",
    }
    for text, cause in faults.items():
        Path("bad.jsonl").write_text(text)
        message = run("estimate exp/tri2 bad.jsonl exp/tri2_ali_test out", status=1).err
        assert "bad.jsonl" in message and cause in message and not Path("out").exists()


def test_a_manifest_as_windows_saves_it(system):
    text = gzip.decompress(Path(saved(audio_cuts())).read_bytes()).decode()
    Path("saved.jsonl").write_bytes(text.replace("\n", "\r\n\r\n").encode("utf-16"))
    assert_raw(ka.load_data("saved.jsonl", system))


def places(entry):
    for key, value in entry.items() if isinstance(entry, dict) else enumerate(entry):
        yield entry, key
        if isinstance(value, dict | list):
            yield from places(value)


@settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, 99), st.sampled_from([None, -1, 0, 1e300, float("nan"), "", "x", [], [0, 1], {}]))
def test_a_damaged_cut_gives_features_or_our_error(system, place, value):
    entry = with_features(audio_cut(KEYS[0]), RAW[KEYS[0]]).to_dict()
    holder, key = (found := list(places(entry)))[place % len(found)]
    holder[key] = value
    Path("fuzzed.jsonl").write_text(json.dumps(entry))
    with contextlib.suppress(ka.AdaptError):
        data = ka.load_data("fuzzed.jsonl", system)
        assert all(source.load().ndim == 2 for source in data.sources.values())
        assert data.text is None or set(data.text) == set(data.speaker_of)


@pytest.mark.parametrize("kind", ["audio", "session", "call", "features only", "mixture"])
def test_adapted_cuts_are_valid_exact_and_load_in_a_dataset(system, kind):
    first, second = audio_cuts()
    cuts = {
        "audio": lambda: [first, second],
        "session": lambda: [session(("te01", "../王"))],
        "call": lambda: [call()],
        "features only": lambda: [with_features(audio_cut(key), RAW[key]).drop_recording() for key in KEYS],
        "mixture": lambda: [first.mix(second, offset_other_by=1)],
    }[kind]()
    ka.estimate(system, from_cuts(cuts, system), "exp/tri2_ali_test", "out", ka.DLLR())
    adapted = adapted_cuts(system, cuts, "out", "adapted")
    lhotse.validate(adapted, read_data=True)
    assert list(lhotse.load_manifest("adapted/adapted_cuts.jsonl.gz")) == list(adapted)
    run(f"apply out --data {saved(cuts)} --feats ark:expected.ark")
    batch = lhotse.dataset.K2SpeechRecognitionDataset(return_cuts=True)[adapted]
    assert sorted(cut.id for cut in batch["supervisions"]["cut"]) == list(KEYS)
    for cut, row in zip(batch["supervisions"]["cut"], batch["inputs"].numpy()):
        expected = np.pad(matrices("expected.ark")[cut.id], ((1, 1), (0, 0)), "edge")
        np.testing.assert_array_equal(row[: cut.num_frames], expected)


def test_adapted_cuts_never_replace_their_input_and_a_failure_keeps_the_old_ones(system):
    transforms = "golden/fmllr.full.ark"
    old = adapted_cuts(system, audio_cuts(), transforms, "adapted")[0].load_features()
    with pytest.raises(ka.AdaptError, match="holds the input"):
        adapted_cuts(system, "adapted/adapted_cuts.jsonl.gz", transforms, "adapted")
    ka.estimate(system, from_cuts(audio_cuts(), system), "exp/tri2_ali_test", "means", ka.MAP())
    with pytest.raises(ka.AdaptError, match="`space` feature"):
        adapted_cuts(system, audio_cuts(), "means", "adapted")
    np.testing.assert_array_equal(lhotse.load_manifest("adapted/adapted_cuts.jsonl.gz")[0].load_features(), old)


@needs_shared
def test_real_audio_in_cuts_gives_the_transforms_of_kaldis_features():
    root = SHARED / "speechocean762"
    system = ka.load_system(root / "exp/tri2")
    stored = ka.load_data(root / "data/dev", system, feats_root=root)
    keys = stored.speakers["0003"] + stored.speakers["0157"]
    cuts = [audio_cut(key, stored.speaker_of[key], root / "wav") for key in keys]
    for out, data in (("ours", from_cuts(cuts, system, cmvn="all")), ("theirs", stored.subset(keys))):
        ka.estimate(system, data, root / "exp/tri2_ali_dev", out, ka.DLLR(), num_jobs=1)
    ours, theirs = matrices("ours/trans.1"), matrices("theirs/trans.1")
    assert max(relative_distance(ours[name], theirs[name]) for name in ("0003", "0157")) < 0.02


def as_lhotse_loads(cut, supervision):
    first = round(supervision.start * 16000)
    return MFCC.compute(cut.load_audio()[0, first : first + round(supervision.duration * 16000)] * 32768, 16000)


@pytest.mark.parametrize("kind", ["transform of a mixture", "transform of a cut", "noise at an SNR"])
def test_the_audio_is_what_lhotse_gives_for_the_cut(system, kind):
    soundfile.write("room.wav", np.random.default_rng(0).normal(size=4000) * np.linspace(0.1, 0, 4000), 16000)
    room = lhotse.Recording.from_file("room.wav")
    cut = {
        "transform of a mixture": lambda: session().pad(9).reverb_rir(room, mix_first=True, affix_id=False),
        "transform of a cut": lambda: session().reverb_rir(room, affix_id=False),
        "noise at an SNR": lambda: session().mix(room.to_cut(), offset_other_by=1, snr=5),
    }[kind]()
    data = from_cuts([cut], system)
    for one in cut.supervisions:
        np.testing.assert_allclose(data.sources[one.id].load(), as_lhotse_loads(cut, one), atol=1e-3)


def test_of_several_channels_the_one_with_the_speech_is_used(system, caplog):
    soundfile.write("two.wav", np.column_stack([0 * SAMPLES[0], SAMPLES[0]]), 16000)
    cut = lhotse.Recording.from_file("two.wav").to_cut()
    cut.supervisions = [supervision(KEYS[0], "two", 0, cut.duration, channel=[0, 1])]
    np.testing.assert_array_equal(from_cuts([cut], system).sources[KEYS[0]].load(), RAW[KEYS[0]])
    assert "the speech is in channel 2" in caplog.text


@pytest.mark.parametrize("content", [None, b"RIFF"])
def test_one_lost_recording_stops_no_other(system, content):
    cuts = audio_cuts()
    Path(f"wav/{KEYS[0]}.wav").unlink()
    if content:
        Path(f"wav/{KEYS[0]}.wav").write_bytes(content)
    sources = from_cuts(cuts, system).sources
    np.testing.assert_array_equal(sources[KEYS[1]].load(), RAW[KEYS[1]])
    with pytest.raises(ka.UtteranceError, match=KEYS[0]):
        sources[KEYS[0]].load()


def test_lhotses_own_mfccs_are_noticed_in_kaldis_archives_too(system):
    pytest.importorskip("kaldi_native_io")
    cuts = [with_features(audio_cut(KEYS[0]), RAW[KEYS[0]] - 100, lhotse.features.io.KaldiWriter)]
    np.testing.assert_array_equal(from_cuts(cuts, system).sources[KEYS[0]].load(), RAW[KEYS[0]])


def test_utterances_have_their_places_and_samples(system):
    cut = session()
    data = from_cuts([cut.truncate(offset=0.05)], system)
    place = data.places[KEYS[1]]
    assert (place.recording, place.start) == ("session", pytest.approx(cut.supervisions[1].start))
    np.testing.assert_array_equal(data.features("other").samples(KEYS[1]).blocks[0], SAMPLES[1])

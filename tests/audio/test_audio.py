import contextlib
import io
import wave
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import kaldi_adapt as ka
from kaldi_adapt.audio import AudioFeatures, Mfcc
from tests.helpers import LETTERS, matrices, needs_kaldi, run, shell

WAV = LETTERS / "wav/te01-01.wav"
PLAIN = {"use-energy": "false", "dither": "0"}
with wave.open(str(WAV)) as recording:
    SAMPLES = np.frombuffer(recording.readframes(recording.getnframes()), "<i2")


def mfcc(**options):
    return Mfcc.parse(PLAIN | {name.replace("_", "-"): value for name, value in options.items()}, "mfcc.conf")


def wave_bytes(samples, rate=16000, width=2):
    with wave.open(content := io.BytesIO(), "wb") as audio:
        audio.setparams((samples.shape[1] if samples.ndim > 1 else 1, width, rate, 0, "NONE", ""))
        audio.writeframes(samples.astype(f"<i{width}").tobytes())
    return content.getvalue()


def audio_data(files):
    Path("audio").mkdir()
    for name, text in files.items():
        Path("audio", name).write_text(text)
    return "audio"


def test_features_are_those_that_kaldi_stored(data):
    stored, computed = data.sources["te01-01"].load(), AudioFeatures(str(WAV), mfcc()).load()
    assert computed.shape == stored.shape
    assert np.abs(computed - stored).max() < 0.01 * np.ptp(stored)  # Kaldi compressed them to a byte each.


@needs_kaldi
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_energy": "true", "raw_energy": "false", "energy_floor": "1"},
        {"snip_edges": "false", "high_freq": "-400", "window_type": "hamming"},
        {"htk_compat": "true", "num_mel_bins": "40", "num_ceps": "20", "cepstral_lifter": "0"},
        {"frame_shift": "12.5", "frame_length": "20", "subtract_mean": "true", "low_freq": "100"},
    ],
)
def test_features_are_those_of_compute_mfcc_feats(tmp_path, options):
    chosen = mfcc(**options)
    flags = " ".join(f"--{name}={str(value).lower()}" for name, value in chosen.options.items())
    shell(f"echo 'a {WAV}' | compute-mfcc-feats {flags} scp:- 'ark:{tmp_path}/ark'")
    expected = matrices(tmp_path / "ark")["a"]
    np.testing.assert_allclose(AudioFeatures(str(WAV), chosen).load(), expected, atol=5e-3)


@pytest.mark.parametrize("snip", ["true", "false"])
@pytest.mark.parametrize("count", [400, 559, 560, 1039, 1040])
def test_frames_are_counted_without_computing_them(snip, count):
    chosen = mfcc(snip_edges=snip)
    assert chosen.count_frames(count / 16000) == len(chosen.compute(SAMPLES[:count], 16000))


def test_dither_is_repeatable_and_small():
    one, again = (mfcc(dither="1").compute(SAMPLES, 16000) for _ in range(2))
    np.testing.assert_array_equal(one, again)
    assert 0 < np.abs(one - mfcc().compute(SAMPLES, 16000)).mean() < 0.5


def test_another_rate_needs_permission():
    from scipy.signal import resample_poly

    fast = resample_poly(SAMPLES.astype(float), 3, 1)
    with pytest.raises(ka.UtteranceError, match=r"48000 Hz; mfcc\.conf says 16000"):
        mfcc().compute(fast, 48000)
    chosen = mfcc(allow_downsample="true", high_freq="6000")
    assert np.abs(chosen.compute(fast, 48000) - chosen.compute(SAMPLES, 16000)).mean() < 0.2


def test_segments_channels_and_pipes_of_a_data_directory(letters, system):
    Path("two sides.wav").write_bytes(wave_bytes(np.column_stack([SAMPLES, SAMPLES[::-1]])))
    lines = ["a call 0.5 1.5 0", "b call 0 -1 1", "c piped 0.5 1.5", "d call 50 51 0", "e call 0 0.01 0"]
    files = {
        "wav.scp": "call two sides.wav\npiped cat wav/te01-01.wav |\n",
        "segments": "\n".join(lines),
        "spk2utt": "s a b c d e",
    }
    sources = ka.load_data(audio_data(files), system).sources
    np.testing.assert_array_equal(sources["a"].load(), mfcc().compute(SAMPLES[8000:24000], 16000))
    np.testing.assert_array_equal(sources["b"].load(), mfcc().compute(SAMPLES[::-1], 16000))
    np.testing.assert_array_equal(sources["c"].load(), sources["a"].load())
    for key, cause in (("d", "outside the recording"), ("e", "too short")):
        with pytest.raises(ka.UtteranceError, match=cause):
            sources[key].load()


def test_audio_serves_estimate_and_needs_its_options(letters):
    files = {"wav.scp": "te01-01 wav/te01-01.wav\nte01-02 wav/te01-02.wav", "spk2utt": "te01 te01-01 te01-02"}
    command = f"estimate exp/tri2 {audio_data(files)} exp/tri2_ali_test out --method dllr"
    assert "Adapted 1 of 1 speakers on 2 utterances" in run(command).err
    Path("conf/mfcc.conf").unlink()
    assert "--mfcc-config" in run(command, status=1).err


@pytest.mark.parametrize(
    ("name", "value"),
    [("num_ceps", "40"), ("high_freq", "9000"), ("frame_shift", "0"), ("dither", "nan"), ("lpc_order", "9")],
)
def test_an_impossible_option_is_named(name, value):
    with pytest.raises(ka.AdaptError, match=f"mfcc.conf: .*{name.replace('_', '-')}"):
        mfcc(**{name: value})


FUZZ = settings(max_examples=200, derandomize=True, database=None, deadline=None)


VALUES = ["0", "-1", "1", "3", "0.125", "0.3", "13", "200", "999", "7999", "8000", "1e6", "nan", "inf", "true"]


@FUZZ
@given(st.dictionaries(st.sampled_from(sorted(mfcc().options)), st.sampled_from(VALUES), max_size=3))
def test_any_options_give_features_or_our_error(options):
    with contextlib.suppress(ka.AdaptError):
        chosen = Mfcc.parse(options, "mfcc.conf")
        features = chosen.compute(SAMPLES[:800], chosen.options["sample-frequency"])
        assert features.shape[1] == chosen.options["num-ceps"] and np.isfinite(features).all()


def kaldis_features(program, wav=WAV):
    shell(f"echo 'a {wav}' | {program} scp:- ark:kaldi.ark")
    return matrices("kaldi.ark")["a"]


def worst_column(ours, theirs):
    """Its root mean square difference, as a share of its standard deviation."""
    assert ours.shape == theirs.shape
    return (np.sqrt(np.square(ours - theirs).mean(0)) / theirs.std(0)).max()


@needs_kaldi
@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("mfcc", "--frame-length=25.6 --round-to-power-of-two=false --max-feature-vectors=100 --min-duration=0.1"),
        ("mfcc", "--vtln-warp=0.88"),
        ("mfcc", "--sample-frequency=8000 --allow-downsample=true"),
        ("mfcc", "--sample-frequency=22050 --allow-upsample=true --high-freq=7000"),
        ("plp", "--lpc-order=14"),
        ("fbank", "--use-energy=true --num-mel-bins=30"),
    ],
)
def test_other_options_and_kinds_of_features(letters, kind, flags):
    Path(config := f"conf/{kind}.conf").write_text("\n".join(["--dither=0", *flags.split()]))
    data = ka.load_data(audio_data({"wav.scp": f"a {WAV}", "utt2spk": "a s"}), mfcc_config=config)
    assert worst_column(data.sources["a"].load(), kaldis_features(f"compute-{kind}-feats --config={config}")) < 0.005


@needs_kaldi
@pytest.mark.parametrize(("table", "line"), [("spk2warp", "s 1.1"), ("utt2warp", "a 1.1")])
def test_a_data_directorys_warps(letters, table, line):
    files = {"wav.scp": f"a {WAV}\nb {WAV}", "utt2spk": "a s\nb t", table: line}
    sources = ka.load_data(audio_data(files)).sources
    expected = kaldis_features("compute-mfcc-feats --config=conf/mfcc.conf --vtln-warp=1.1")
    assert worst_column(sources["a"].load(), expected) < 0.005
    with pytest.raises(ka.UtteranceError, match="no VTLN warp"):
        sources["b"].load()


@needs_kaldi
def test_pitch_is_kaldis(letters):
    ours = mfcc(**{"pitch.add-delta-pitch": "false"}).compute(SAMPLES, 16000)
    shell(
        f"echo 'a {WAV}' | compute-kaldi-pitch-feats scp:- ark:- | "
        "process-kaldi-pitch-feats --add-delta-pitch=false ark:- ark:pitch"
    )
    assert worst_column(ours[:, 13:], matrices("pitch")["a"][: len(ours)]) < 0.01


def test_a_pipe_whose_header_promises_too_much_gives_what_it_holds(letters, caplog):
    Path("long.wav").write_bytes(wave_bytes(np.pad(SAMPLES, (0, 576)))[:-1152])
    features = AudioFeatures("cat long.wav |", mfcc()).load()
    np.testing.assert_array_equal(features, mfcc().compute(SAMPLES, 16000))
    assert "promises 0.036 s more" in caplog.text


def test_a_segment_of_a_stereo_recording_must_name_its_channel(letters):
    Path("call.wav").write_bytes(wave_bytes(np.column_stack([SAMPLES, SAMPLES[::-1]])))
    data = ka.load_data(audio_data({"wav.scp": "call call.wav", "segments": "a call 0 2", "utt2spk": "a s"}))
    with pytest.raises(ka.UtteranceError, match="names no channel"):
        data.sources["a"].load()


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_of_any_depth_is_on_kaldis_scale(tmp_path, subtype):
    coarse = SAMPLES // 256 * 256
    soundfile.write(tmp_path / "a.wav", coarse / 32768, 16000, subtype)
    np.testing.assert_allclose(
        AudioFeatures(tmp_path / "a.wav", mfcc()).load(), mfcc().compute(coarse, 16000), atol=0.05
    )

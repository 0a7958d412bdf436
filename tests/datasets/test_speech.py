"""The cepstral means that are computed where no cmvn.scp gives them."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import kaldi_adapt as ka
from kaldi_adapt.data.means import OwnMeansFeatures
from kaldi_adapt.data.speech import FrameLevels
from tests.helpers import LETTERS

FIRST, SECOND = (soundfile.read(LETTERS / f"wav/te01-0{number}.wav", dtype="int16")[0] for number in (1, 2))
RATE = soundfile.info(LETTERS / "wav/te01-01.wav").samplerate
ROOM = np.random.default_rng(0).normal(0, FIRST[: RATE // 20].std(), 20 * RATE)
SILENCES = {"room noise": ROOM, "zeros": np.zeros(5 * RATE)}
UNSTEADY = ROOM[: 2 * RATE] * (1 + 0.3 * np.sin(np.arange(2 * RATE) * 10 / RATE))


@pytest.fixture
def load(system, tmp_path_factory):
    def load(dither=0, **recordings):
        (folder := tmp_path_factory.mktemp("recordings") / "anna").mkdir()
        for name, samples in recordings.items():
            soundfile.write(folder / f"{name}.wav", samples.astype(np.int16), RATE)
            (folder / f"{name}.lab").write_text("A")
        (config := folder.parent / "mfcc.conf").write_text(f"--use-energy=false\n--dither={dither}\n")
        return ka.load_data(folder.parent, system, mfcc_config=config)

    return load


def own(data, speaker, frames="speech"):
    return OwnMeansFeatures.of(data.features(speaker), frames=frames)


def first_features(data, system, frames="speech"):
    (speaker, keys), *_ = data.speakers.items()
    return own(data, speaker, frames).load(keys[0], system.chain)


@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize("silence", SILENCES)
def test_means_do_not_depend_on_the_length_of_the_pauses(system, load, silence, dither):
    plain = load(dither, a=FIRST, b=SECOND)
    padded = load(dither, a=FIRST, b=np.r_[SECOND, SILENCES[silence]])
    assert np.abs(first_features(padded, system) - first_features(plain, system)).mean() < 0.02
    np.testing.assert_array_equal(first_features(padded, system, "auto"), first_features(padded, system))
    assert np.abs(first_features(padded, system, "all") - first_features(plain, system)).mean() > 0.1


def test_means_stay_near_those_that_the_model_was_trained_with(system, data):
    computed = replace(data, cmvn={})
    assert 0 < np.abs(first_features(computed, system) - first_features(data, system)).mean() < 0.15
    np.testing.assert_allclose(first_features(computed, system, "auto"), first_features(data, system), atol=0.01)


def test_digital_silence_becomes_an_ordinary_pause(system, load):
    data = load(a=np.r_[FIRST, SILENCES["zeros"], ROOM[:RATE]])
    distances = []
    for frames in ("speech", "all"):
        features = first_features(data, system, frames)
        distances.append(np.linalg.norm(features[-300] - features[-80:].mean(0)))
    assert distances[0] < distances[1] / 2


@pytest.mark.parametrize("silence", [*SILENCES.values(), UNSTEADY], ids=[*SILENCES, "unsteady"])
def test_a_recording_with_no_speech_is_found_and_changes_nothing(system, load, silence):
    data = load(a=FIRST, b=silence)
    np.testing.assert_array_equal(first_features(data, system), first_features(load(a=FIRST), system))
    ((speaker, (spoken, silent)),) = data.speakers.items()
    features = own(data, speaker)
    features.load(spoken, system.chain)
    features.require_speech(spoken)
    features.load(silent, system.chain)
    with pytest.raises(ka.UtteranceError, match=r"no speech.*b\.wav"):
        features.require_speech(silent)
    assert not features.leave_out([silent])


@pytest.mark.parametrize("pooled", [False, True])
def test_a_recording_that_is_left_out_changes_nothing(system, load, pooled):
    data = load(a=FIRST, b=SECOND // 10)
    ((speaker, (used, unused)),) = (data := data.pooled() if pooled else data).speakers.items()
    features = own(data, speaker)
    expected = first_features(load(a=FIRST), system)
    assert np.abs(features.load(used, system.chain) - expected).mean() > 0.01
    assert features.leave_out([unused])
    np.testing.assert_array_equal(features.load(used, system.chain), expected)
    assert not features.leave_out([unused])


def test_given_statistics_are_obeyed(system, data):
    features = own(data, "te01")
    before = features.load("te01-01", system.chain)
    assert not features.leave_out(["te01-02"])
    raw, statistics = data.sources["te01-01"].load(), data.cmvn["te01-01"].load()
    np.testing.assert_array_equal(before, system.chain.apply(raw, statistics))


def test_an_unknown_choice_of_frames_is_refused(data):
    with pytest.raises(ka.OptionError, match="speech, all"):
        replace(data, cmvn_frames="none")


def test_room_noise_is_found_among_many_recordings(system, load):
    features = own(load(a=FIRST, b=SECOND, c=UNSTEADY, d=SECOND), "anna")
    features.load(key := list(features.sources)[2], system.chain)
    with pytest.raises(ka.UtteranceError, match="no speech"):
        features.require_speech(key)


def test_compressed_features_are_not_digital_silence(data):
    raw = data.sources["te01-01"].load().copy()
    raw[50:60, 0] = raw[50, 0]
    assert not FrameLevels.of(raw, None).dead.any()
    raw[50:60] = raw[50]
    assert FrameLevels.of(raw, None).dead[50:60].all()


def test_a_knock_does_not_hide_the_speech():
    level = np.concatenate([np.zeros(50), 10 + 4 * np.sin(np.arange(200) / 5), np.zeros(50)])
    for knock in ([], np.full(20, 60)):
        with_knock = np.append(level, knock)
        speech = FrameLevels(with_knock, np.zeros(len(with_knock), bool)).speech()
        assert speech[55:245].all() and not speech[:45].any()

"""The Aligner on arrays, and the command that it must agree with."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import soundfile

import kaldi_adapt as ka
from kaldi_adapt import Aligner
from kaldi_adapt.aligning import aligner as frame_aligner
from kaldi_adapt.audio import AudioFeatures, find_mfcc
from kaldi_adapt.formats.posterior import read_alignment
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.textgrid import parse_textgrid
from tests.aligning.test_aligner import LEXICON, PHONES, times
from tests.helpers import LETTERS


def recording(number):
    path = LETTERS / f"wav/te01-0{number}.wav"
    return *soundfile.read(path), path.with_suffix(".lab").read_text()


FIRST, SECOND = recording(1), recording(2)
SAMPLES, RATE, TEXT = FIRST


@pytest.fixture
def aligner(system):
    return Aligner(system, LEXICON)


@pytest.fixture
def command(system, tmp_path):
    """Aligns the first recording, with any others that are given, and returns its word times."""

    def command(others=(), **options):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        (folder := tmp_path / "recordings").mkdir(exist_ok=True)
        for name, (samples, rate, text) in zip("abcd", [FIRST, *others]):
            soundfile.write(folder / f"{name}.wav", samples, rate)
            (folder / f"{name}.lab").write_text(text)
        ka.align(system, LEXICON, folder, tmp_path / "out", **options)
        return times(parse_textgrid((tmp_path / "out/a.TextGrid").read_text(), "a")[0].intervals)

    return command


def is_on_frames(found):
    return np.allclose(100 * found, np.rint(100 * found))


def test_it_gives_what_the_command_gives(aligner, command):
    found = aligner.align(SAMPLES, RATE, TEXT.title().replace(" ", ", "))
    assert [word.spelling for word in found.words] == TEXT.title().split()
    assert [word.pronunciation for word in found.words] == [PHONES[word] for word in TEXT.split()]
    assert found.confidence > 0.9
    np.testing.assert_allclose(times(found.words), command(), atol=0.011)


def test_boundaries_are_refined_unless_that_is_declined(system, aligner, command):
    assert not is_on_frames(times(aligner.align(*FIRST).words))
    assert is_on_frames(times(Aligner(system, LEXICON, refine=False).align(*FIRST).phones))
    assert not is_on_frames(command())
    assert is_on_frames(command(mode="none"))
    assert is_on_frames(command(refine=False))


def test_the_command_keeps_the_path_of_least_expected_error(command, monkeypatch, tmp_path):
    search = frame_aligner.posterior_path
    found = []
    monkeypatch.setattr(frame_aligner, "posterior_path", lambda *given: found.append(search(*given)) or found[-1])
    command()
    ((_, written),) = read_table(tmp_path / "out/ali.1.gz", read_alignment)
    np.testing.assert_array_equal(written, found[0].ids)


def test_recordings_that_are_skipped_change_nothing(command, caplog, tmp_path):
    alone = command()
    quiet = SECOND[0] / 20
    others = [(0 * SAMPLES, RATE, TEXT), (quiet, RATE, TEXT * 100), (quiet, RATE, "")]
    np.testing.assert_array_equal(command(others), alone)
    assert "no speech" in caplog.text
    assert [path.stem for path in (tmp_path / "out").glob("*.TextGrid")] == ["a"]


def test_any_scale_and_rate_of_samples_will_do(aligner):
    expected = times(aligner.align(*FIRST).words)
    whole = (32768 * SAMPLES).astype(np.int16)
    for same in (whole, whole.astype(np.int32) << 16, whole.astype(float), SAMPLES[:, None], SAMPLES.tolist()):
        np.testing.assert_array_equal(times(aligner.align(same, RATE, TEXT.split()).words), expected)
    faster = scipy.signal.resample_poly(SAMPLES, 3, 1)
    np.testing.assert_allclose(times(aligner.align(faster, 3 * RATE, TEXT).words), expected, atol=0.02)


def test_only_adapt_remembers_the_speaker(aligner):
    alone = aligner.align(*SECOND)
    assert aligner.align(*FIRST) == aligner.adapt(*FIRST)
    adapted = aligner.align(*SECOND)
    assert adapted != alone
    with pytest.raises(ka.UtteranceError, match="too short"):
        aligner.adapt(SAMPLES, RATE, TEXT * 100)
    assert aligner.align(*SECOND) == adapted
    aligner.reset()
    assert aligner.align(*SECOND) == alone


@pytest.mark.parametrize("guess", [True, False])
def test_an_unknown_word_is_guessed(system, tmp_path, guess):
    lines = [f"{word} {phones}" for word, phones in PHONES.items() if word != "SIX"]
    (path := tmp_path / "dict").write_text(
        "\n".join([*lines, *(f"{word} {PHONES['SIX']}" for word in ("SIXX", "SSIX"))])
    )
    found = Aligner(system, path, guess=guess).align(*FIRST).words
    assert [word.spelling for word in found if word.guessed] == ["SIX"] * guess


@pytest.mark.parametrize(
    ("given", "error", "cause"),
    [
        ((np.zeros((800, 2)), RATE, TEXT), ka.OptionError, "one channel"),
        (("take.wav", RATE, TEXT), ka.OptionError, "one channel"),
        ((SAMPLES, 0, TEXT), ka.OptionError, "`rate`"),
        ((SAMPLES, RATE, None), ka.OptionError, "`transcript`"),
        ((SAMPLES, RATE, "..."), ka.UtteranceError, "empty"),
        (([], RATE, TEXT), ka.UtteranceError, "no frames"),
        ((SAMPLES * np.nan, RATE, TEXT), ka.UtteranceError, "NaN"),
        ((SAMPLES * 0, RATE, TEXT), ka.UtteranceError, "no speech"),
    ],
)
def test_bad_input_is_refused(aligner, given, error, cause):
    with pytest.raises(error, match=cause):
        aligner.align(*given)


def test_stored_features_are_aligned_though_their_audio_fails(system, data, tmp_path, caplog):
    keys = data.speakers["te01"][:3]
    lost = AudioFeatures(tmp_path / "lost.wav", find_mfcc(LETTERS, system, None))
    summary = ka.align(system, LEXICON, replace(data.subset(keys), audio=dict.fromkeys(keys, lost)), tmp_path / "out")
    assert len(summary["textgrids"]) == 3
    assert caplog.text.count("not refined") == 1 and "2 more" in caplog.text

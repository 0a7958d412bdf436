"""Copies of the TIMIT recordings with something done to their audio or their transcripts."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
import soundfile

RATE = 16000
FAULTS = ("wrong", "missing", "extra")
#: From samples at `RATE` to other samples and their rate.
Change = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, int]]


def _room_noise(samples: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """20 s of noise with the spectrum of the pause before the sentence."""
    pause = samples[RATE // 100 : RATE // 10]
    frequencies, power = scipy.signal.welch(pause, nperseg=256)
    spectrum = np.fft.rfft(random.normal(size=20 * RATE))
    noise = np.fft.irfft(spectrum * np.sqrt(np.interp(np.linspace(0, 0.5, len(spectrum)), frequencies, power)))
    return np.append(samples, noise * pause.std() / noise.std() + pause.mean()), RATE


def _noisy(samples: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, int]:
    noise = scipy.signal.lfilter([1], [1, -0.9], random.normal(size=len(samples)))
    return samples + noise * samples.std() / noise.std() / np.sqrt(10), RATE


def _reverberant(samples: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """The echoes begin after 5 ms, fall by 60 dB in half a second, and have the energy of the direct sound."""
    response = random.normal(size=RATE // 2) * np.logspace(0, -3, RATE // 2)
    response[: RATE // 200] = 0
    response /= np.linalg.norm(response)
    response[0] = 1
    return scipy.signal.fftconvolve(samples, response / np.sqrt(2))[: len(samples)], RATE


def _noisy_with_a_knock(samples: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """After the sentence, it begins 30 dB above the speech and lasts a quarter of a second."""
    knock = 30 * samples.std() * random.normal(size=RATE // 4) * np.logspace(0, -1, RATE // 4)
    noisy = _noisy(samples, random)[0]
    pause = noisy[: RATE // 10]
    return np.clip(np.concatenate([noisy, pause, knock, pause]), -1, 1), RATE


CHANGES: dict[str, Change] = {
    "20 s of room noise after each": _room_noise,
    "5 s of zeros after each": lambda samples, _: (np.append(samples, np.zeros(5 * RATE)), RATE),
    "Sampled at 8 kHz": lambda samples, _: (scipy.signal.resample_poly(samples, 1, 2), RATE // 2),
    "Noise 10 dB under the speech": _noisy,
    "That noise, and a loud knock": _noisy_with_a_knock,
    "Reverberation of 0.5 s": _reverberant,
}


class Fault(NamedTuple):
    kind: str  #: one of `FAULTS`
    place: int  #: of the wrong or extra word, or of the one after the missing word


def _copy(corpus: Path, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    for path in corpus.glob("*/*"):
        (target / path.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target / path.parent.name / path.name)


def with_changed_audio(corpus: Path, target: Path, change: Change) -> None:
    _copy(corpus, target)
    random = np.random.default_rng(0)
    for path in sorted(target.glob("*/*.wav")):
        soundfile.write(path, *change(soundfile.read(path)[0], random), "PCM_16")


def with_bad_transcripts(corpus: Path, target: Path, count: int, seed: int) -> dict[str, Fault]:
    """So many transcripts get one fault each. Its word is any of the corpus's vocabulary."""
    _copy(corpus, target)
    random = np.random.default_rng(seed)
    paths = sorted(target.glob("*/*.lab"))
    vocabulary = sorted({word for path in paths for word in path.read_text().split()})
    faults = {}
    for number, chosen in enumerate(random.choice(len(paths), count, replace=False)):
        words = paths[chosen].read_text().split()
        fault = Fault(FAULTS[(number + seed) % len(FAULTS)], int(random.integers(len(words))))
        other = str(random.choice([word for word in vocabulary if word != words[fault.place]]))
        words[fault.place : fault.place + (fault.kind != "extra")] = [] if fault.kind == "missing" else [other]
        paths[chosen].write_text(" ".join(words))
        faults[paths[chosen].stem] = fault
    return faults

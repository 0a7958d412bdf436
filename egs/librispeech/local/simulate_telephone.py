"""Make simulated telephone calls, laid out as Switchboard is, from a data directory of prepare_data.sh.

Usage: simulate_telephone.py DATA_DIR OUT_DIR

Two readers take turns on the two channels of an 8 kHz mu-law file. Each side has its own line: a band of about
300 to 3400 Hz, a tilt, a level and hiss. Some turns begin with a burst of noise, which is transcribed as [noise].
The same input always gives the same calls.
"""

from __future__ import annotations

import itertools
import sys
import zlib
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from kaldi_adapt.arrays import Array
from kaldi_adapt.formats.text import read_keyed

RATE = 8000
PAUSE = RATE // 2  # samples between turns
BURST = RATE * 2 // 5  # samples of a noise
NOISY_TURNS = 0.15
CHANNELS = "AB"


@dataclass(frozen=True)
class Turn:
    channel: int
    samples: Array
    words: str


def speak(reader: str, channel: int, utterances: list[tuple[str, str]]) -> list[Turn]:
    """A reader's recordings and transcripts, as they arrive over that reader's line."""
    random = np.random.default_rng(zlib.crc32(reader.encode()))
    band = signal.butter(4, [random.uniform(250, 350), random.uniform(3200, 3500)], "bandpass", fs=RATE, output="sos")
    tilt = random.uniform(-0.4, 0.4)
    level = 10 ** (random.uniform(-32, -24) / 20)
    hiss = 10 ** (random.uniform(-40, -25) / 20)
    turns = []
    for path, words in utterances:
        speech, rate = soundfile.read(path)
        speech = signal.resample_poly(speech, RATE, rate)
        if random.random() < NOISY_TURNS:
            burst = random.normal(scale=speech.std(), size=BURST) * np.hanning(BURST)
            speech = np.concatenate([burst, speech])
            words = f"[noise] {words}"
        speech = signal.sosfilt(band, signal.lfilter([1, tilt], 1, speech))
        speech = speech / max(speech.std(), 1e-9) + random.normal(scale=hiss, size=len(speech))
        turns.append(Turn(channel, np.clip(level * speech, -1, 1).astype(np.float32), words))
    return turns


def main(data: Path, out: Path) -> None:
    # A line of wav.scp ends in the recording's path and a bar.
    paths = {key: command.split()[-2] for key, command in read_keyed(data / "wav.scp").items()}
    text = read_keyed(data / "text")
    readers = read_keyed(data / "spk2utt")
    names = list(readers)
    tables = defaultdict(list)
    (out / "calls").mkdir(parents=True, exist_ok=True)
    for first in range(0, len(names), 2):
        pair = names[first : first + 2]
        call = "call" + "_".join(pair)
        file = (out / "calls" / f"{call}.sph").absolute()
        sides = []
        for channel, reader in enumerate(pair):
            sides.append(speak(reader, channel, [(paths[key], text[key]) for key in readers[reader].split()]))
            side = f"{call}-{CHANNELS[channel]}"
            tables["wav.scp"].append(f"{side} sox {file} -t wav -e signed -b 16 - remix {channel + 1} |")
            tables["reco2file_and_channel"].append(f"{side} {call} {CHANNELS[channel]}")
        with soundfile.SoundFile(file, "w", RATE, 2, "ULAW", format="NIST") as recording:
            for turn in filter(None, itertools.chain(*itertools.zip_longest(*sides))):
                start = recording.frames / RATE
                end = start + len(turn.samples) / RATE
                both = np.zeros((len(turn.samples) + PAUSE, 2))
                both[: len(turn.samples), turn.channel] = turn.samples
                recording.write(both)
                side = f"{call}-{CHANNELS[turn.channel]}"
                key = f"{side}_{100 * start:06.0f}-{100 * end:06.0f}"
                tables["segments"].append(f"{key} {side} {start:.2f} {end:.2f}")
                tables["utt2spk"].append(f"{key} {side}")
                tables["text"].append(f"{key} {turn.words}")
                spoken = turn.words.removeprefix("[noise] ")
                tables["stm"].append(f"{call} {CHANNELS[turn.channel]} {side} {start:07.2f} {end:07.2f} {spoken}")
    for name, lines in tables.items():
        (out / name).write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))

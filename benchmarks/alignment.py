"""`align` beside Kaldi and, if `mfa` is on the PATH, the Montreal Forced Aligner: boundaries, time and memory."""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

import kaldi_adapt as ka
from benchmarks.bench import Bench, arguments, machine, print_table, quickest
from kaldi_adapt.data.marks import MarkedFolder, Marks
from kaldi_adapt.formats.files import write_bytes
from kaldi_adapt.formats.posterior import read_alignment
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import fields, read_keyed
from kaldi_adapt.formats.textgrid import Interval, Tier, textgrid_bytes
from kaldi_adapt.scoring.boundaries import boundary_errors
from kaldi_adapt.scoring.words import bootstrap

ZIP, TIMIT_DICTIONARY, TIMIT = "mfa/learners.zip", "timit/english.dict", "timit/dev"


def write_reference(ctm: Path, folder: Path) -> None:
    words = defaultdict(list)
    for recording, _, start, length, word in map(fields, ctm.read_text().splitlines()):
        words[recording].append(Interval(float(start), round(float(start) + float(length), 6), word))
    for recording, found in words.items():  # TIMIT's words may share a phone, and a tier allows no overlap.
        apart = [one._replace(end=min(one.end, after.start)) for one, after in pairwise(found)] + found[-1:]
        tier = Tier("words", [one for one in apart if one.end > one.start])
        write_bytes(folder / f"{recording}.TextGrid", textgrid_bytes([tier], found[-1].end))


def _errors(data: ka.Data, folder: Path, reference: Path, kind: str = "words") -> list[str]:
    """The mean error with its interval over speakers, and the shares within 10 and 20 ms."""
    found, marked = MarkedFolder(folder, data), MarkedFolder(reference, data)

    def of(key: str) -> np.ndarray:
        ours, theirs = found.get(key), marked.get(key)
        assert isinstance(ours, Marks) and isinstance(theirs, Marks), key
        return 1000 * boundary_errors(getattr(ours, kind), getattr(theirs, kind))

    by_speaker = [np.concatenate(list(map(of, keys))) for keys in data.speakers.values()]
    sums, counts = np.array([(one.sum(), len(one)) for one in by_speaker]).T
    every, interval = np.concatenate(by_speaker), bootstrap(sums / 100, counts) or (np.nan, np.nan)
    shares = (f"{100 * np.mean(every <= most + 1e-6):.1f} %" for most in (10, 20))
    return ["{:.1f} [{:.1f}, {:.1f}]".format(every.mean(), *interval), *shares]


def boundaries(bench: Bench, _: Path | None) -> None:
    root, head = bench.root, ["Mean error, ms", "Within 10 ms", "Within 20 ms"]
    write_reference(root / "data/dev_timit/words.ctm", marked := root / "out/timit_marked")
    data, by_mfa = ka.load_data(root / TIMIT, root / ZIP), root / "mfa/timit_dev"

    def aligned(model: str, options: str) -> Path:
        bench.run(f"rm -rf out/aligned; kaldi-adapt align {model} {TIMIT_DICTIONARY} {TIMIT} out/aligned {options}")
        return root / "out/aligned"

    def rows() -> Iterator[list[str]]:
        yield [f"`{ZIP}`", "`mfa align`, one pass", *_errors(data, by_mfa, marked)]
        yield [f"`{ZIP}`", "`mfa align`, two passes", *_errors(data, root / "mfa/timit_dev_two_passes", marked)]
        for model in (ZIP, "exp/native"):
            for options in ("--mode none", "--mode instantaneous", "", "--corpus"):
                label = f"`{options}`" if options else "The default"
                yield [f"`{model}`", label, *_errors(data, aligned(model, options), marked)]

    print_table("Word boundaries on TIMIT", ["Model", "", *head], rows())
    plain = aligned(ZIP, "--mode none")
    agreement = ([kind, *_errors(data, plain, by_mfa, kind)] for kind in ("words", "phones"))
    print_table("`--mode none` against the boundaries of `mfa align`", ["", *head], agreement)


def frames(bench: Bench, _: Path | None) -> None:
    def read(folder: str) -> dict[str, np.ndarray]:
        return {
            key: ids for path in bench.root.glob(f"{folder}/ali.*.gz") for key, ids in read_table(path, read_alignment)
        }

    def rows() -> Iterator[list[object]]:
        for model in ("exp/tri2", "exp/tri3"):
            first_pass = f"cp {model}/final.alimdl out/plain/final.mdl; " * (model == "exp/tri3")
            bench.run(
                f"rm -rf out/plain out/aligned; mkdir out/plain; cp {model}/{{final.m*,final.occs,tree,*_opts}} "
                f"out/plain; {first_pass}steps/align_si.sh --nj 1 --beam 200 --retry-beam 400 data/dev_adapt5 "
                "data/lang out/plain out/by_kaldi; "
                f"kaldi-adapt align {model} data/lang data/dev_adapt5 out/aligned --mode none"
            )
            ours, theirs = read("out/aligned"), read("out/by_kaldi")
            same = np.concatenate([ours[key] == ids for key, ids in theirs.items()])
            yield [f"`{model}`", len(same), f"{100 * same.mean():.2f} %"]

    print_table("`--mode none` against `gmm-align-compiled`", ["Model", "Frames", "The same transition-id"], rows())


def _mfa(corpus: str, dictionary: str) -> str:
    """MFA's programs need their own environment first on the PATH."""
    folder = Path(shutil.which("mfa") or "").parent
    return (
        f"PATH={folder}:$PATH MFA_ROOT_DIR=$PWD/out/mfa_root mfa align {corpus} {dictionary} {ZIP} out/by_mfa "
        "-t $PWD/out/mfa_work --clean --beam 100 --retry_beam 400 -j 1"
    )


def _ours(model: str, dictionary: str, data: str) -> str:
    return f"rm -rf out/aligned; kaldi-adapt align {model} {dictionary} {data} out/aligned"


def _training_audio(bench: Bench, corpus: Path | None) -> dict[str, Path]:
    return bench.audio_directory(corpus, "train", "data/train", "out/audio")


def speed(bench: Bench, corpus: Path | None) -> None:
    audio, folder = _training_audio(bench, corpus), bench.root / "out/recordings"
    text, owners = (read_keyed(bench.root / "data/train" / table) for table in ("text", "utt2spk"))
    for key, path in audio.items():
        write_bytes(transcript := folder / owners[key] / f"{key}.lab", text[key].encode())
        if not transcript.with_suffix(".wav").exists():
            transcript.with_suffix(".wav").symlink_to(path)
    by_kaldi = (
        "rm -rf out/made; cp -r out/audio out/made; steps/make_mfcc.sh --nj 1 out/made; "
        "steps/compute_cmvn_stats.sh out/made; steps/align_fmllr.sh --nj 1 out/made data/lang exp/tri3 out/by_kaldi"
    )
    jobs = {"2.9 hours, `exp/tri3`; Kaldi": [_ours("exp/tri3", "data/lang", "out/audio"), by_kaldi]}
    if shutil.which("mfa"):
        for label, given in (
            ("2.9 hours", ("mfa/english.dict", "out/recordings")),
            ("TIMIT", (TIMIT_DICTIONARY, TIMIT)),
        ):
            jobs[f"{label}, `{ZIP}`; `mfa align`"] = [_ours(ZIP, *given), _mfa(*given[::-1])]
    bench.run(_ours(ZIP, TIMIT_DICTIONARY, TIMIT))  # It compiles the kernels.

    def rows() -> Iterator[list[str]]:
        for label, lines in jobs.items():
            ours, theirs = quickest(bench, lines, patience=60)
            cells = [f"{value:.1f}" for value in (ours.cpu, theirs.cpu, ours.wall, theirs.wall)]
            yield [label, *cells[:2], f"{ours.cpu / theirs.cpu:.2f}", *cells[2:], f"{ours.wall / theirs.wall:.2f}"]

    print_table("From audio", ["Job", "Our CPU, s", "Theirs", "Share", "Our wall time, s", "Theirs", "Share"], rows())


def length(bench: Bench, corpus: Path | None) -> None:
    """The training utterances, one after another, as one recording with one transcript."""
    audio, text = _training_audio(bench, corpus), read_keyed(bench.root / "data/train/text")

    def row(minutes: int) -> list[object]:
        (folder := bench.root / "out/long").mkdir(exist_ok=True)
        words, spans = [], []
        with soundfile.SoundFile(folder / "long.wav", "w", 16000, 1) as sound:
            for key, path in audio.items():
                if sound.tell() < minutes * 60 * 16000:
                    start, said = sound.tell(), text[key].split()
                    sound.write(soundfile.read(path, dtype="int16")[0])
                    words += said
                    spans += [(start / 16000, sound.tell() / 16000)] * len(said)
        (folder / "long.lab").write_text(" ".join(words))
        cost = bench.run(_ours(ZIP, "mfa/english.dict", "out/long"))
        lines = map(fields, (bench.root / "out/aligned/words.ctm").read_text().splitlines())
        middles, (starts, ends) = np.array([float(one[2]) + float(one[3]) / 2 for one in lines]), np.array(spans).T
        outside = np.maximum(starts - middles, middles - ends)
        strays = [np.count_nonzero(outside > 0), f"{max(outside.max(), 0):.1f}"]
        return [minutes, len(words), f"{cost.cpu:.1f}", f"{cost.megabytes:.0f}", *strays]

    head = ["Minutes", "Words", "CPU, s", "Memory, MB", "Words outside their utterance", "By at most, s"]
    print_table("One recording", head, map(row, (15, 30, 60)))


SECTIONS = {"boundaries": boundaries, "frames": frames, "speed": speed, "length": length}

if __name__ == "__main__":
    parser = arguments(__doc__, SECTIONS)
    parser.add_argument("--audio", type=Path, help="the speechocean762 corpus, for the parts speed and length")
    given = parser.parse_args()
    print(machine())
    for section in given.only:
        SECTIONS[section](Bench(given.experiment, given.work), given.audio)

"""`align` beside Kaldi and, if `mfa` is on the PATH, the Montreal Forced Aligner: boundaries, time and memory."""

from __future__ import annotations

import csv
import logging
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import kaldi_adapt as ka
from benchmarks import pronunciations, timit
from benchmarks.bench import ROUNDS, Bench, arguments, machine
from benchmarks.table import print_table
from benchmarks.timing import Cost, in_turns, ratio
from kaldi_adapt.data.recordings.marks import read_textgrid
from kaldi_adapt.formats.posterior import read_alignment
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import fields, read_keyed
from kaldi_adapt.formats.textgrid import Interval
from kaldi_adapt.outputs.summary import Summary
from kaldi_adapt.scoring.boundaries import boundary_errors
from kaldi_adapt.scoring.words import bootstrap
from kaldi_adapt.storage.files import write_bytes

ZIP = "mfa/learners.zip"
MODELS = (ZIP, "exp/native")
TIMIT = "timit/dev"
TIMIT_DICTIONARY = "timit/english.dict"
SMALL_DICTIONARY = "data/dict_native/lexicon.txt"
TIMIT_MARKS = "timit/dev_marks"
KINDS = ("words", "phones")
_BY_MFA = {"MFA 3.3.9, one pass": "mfa/timit_dev", "MFA 3.3.9, two passes": "mfa/timit_dev_two_passes"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "`--mode none`": {"mode": "none"},
    "`--no-refine`": {"refine": False},
    "The default": {},
    "`--mode instantaneous`": {"mode": "instantaneous"},
    "`--corpus`": {"corpus": True},
}
_DRAWS = 10
_BAD_TRANSCRIPTS = 16

#: For each speaker, the errors of its boundaries in ms.
Errors = list[np.ndarray]


def _align(
    bench: Bench,
    model: str,
    folder: str = TIMIT,
    cmvn: str = "speech",
    dictionary: str = TIMIT_DICTIONARY,
    **options: Any,
) -> Summary:
    """Into out/aligned."""
    root = bench.root
    shutil.rmtree(root / "out/aligned", ignore_errors=True)
    config = None if model == ZIP else root / "out/mfcc.conf"
    if config is not None:
        config.write_text((root / "conf/mfcc.conf").read_text() + "--allow-upsample=true\n")
    system = ka.load_system(root / model)
    data = ka.load_data(root / folder, system, mfcc_config=config, cmvn=cmvn)
    summary = ka.align(system, root / dictionary, data, root / "out/aligned", **options)
    assert summary is not None
    return summary


def _errors(bench: Bench, folder: str = "out/aligned", reference: str = TIMIT_MARKS) -> dict[str, Errors]:
    """By kind. A recording with no TextGrid ends the benchmark."""
    errors: dict[str, dict[str, Errors]] = {kind: defaultdict(list) for kind in KINDS}
    for path in sorted((bench.root / reference).glob("*/*.TextGrid")):
        found = read_textgrid(bench.root / folder / path.parent.name / path.name)
        for kind, ours, theirs in zip(KINDS, found, read_textgrid(path)):
            errors[kind][path.parent.name].append(1000 * boundary_errors(ours.intervals or [], theirs.intervals or []))
    return {kind: list(map(np.concatenate, errors[kind].values())) for kind in KINDS}


def mean_with_interval(errors: Errors) -> str:
    """The interval resamples the speakers, or whatever else the errors are grouped by."""
    sums, counts = np.array([(one.sum(), len(one)) for one in errors]).T
    low, high = bootstrap(sums / 100, counts) or (np.nan, np.nan)
    return f"{sums.sum() / counts.sum():.1f} [{low:.1f}, {high:.1f}]"


def _within(errors: Errors, most: float) -> str:
    return mean_with_interval([100.0 * (one <= most + 1e-6) for one in errors])


def _difference(errors: Errors, others: Errors) -> str:
    """Of the speakers' means, with its paired interval."""
    return mean_with_interval([np.full(len(one), one.mean() - other.mean()) for one, other in zip(errors, others)])


def _cells(errors: dict[str, Errors]) -> list[str]:
    return [
        mean_with_interval(errors["words"]),
        _within(errors["words"], 20),
        mean_with_interval(errors["phones"]),
        _within(errors["phones"], 10),
    ]


def boundaries(bench: Bench, _: Path | None) -> None:
    head = ["Words: mean error, ms", "Within 20 ms, %", "Phones: mean error, ms", "Within 10 ms, %"]
    found = {(ZIP, label): _errors(bench, folder) for label, folder in _BY_MFA.items()}
    for model in MODELS:
        for label, options in _OPTIONS.items():
            _align(bench, model, **options)
            found[model, label] = _errors(bench)
    rows = ([f"`{model}`", label, *_cells(errors)] for (model, label), errors in found.items())
    print_table("Boundaries on TIMIT", ["Model", "", *head], rows)
    ours = found[ZIP, "The default"]
    gains = ([label, *(_difference(ours[kind], found[ZIP, label][kind]) for kind in KINDS)] for label in _BY_MFA)
    print_table("The default's mean error less MFA's, ms", ["", *KINDS], gains)
    _align(bench, ZIP, cmvn="all", mode="none", guess=False)
    agreement = _errors(bench, reference="mfa/timit_dev")
    shares = [[_within(agreement[kind], 10) for kind in KINDS]]
    print_table("`--mode none --cmvn all --no-guess`: within 10 ms of `mfa align`, %", KINDS, shares)
    _picture(found, bench.root / "out/boundaries.png")


def _picture(found: dict[tuple[str, str], dict[str, Errors]], path: Path) -> None:
    from matplotlib.figure import Figure

    one_pass, two_passes = _BY_MFA
    curves = {
        (ZIP, one_pass): ("MFA, one pass", "#d99a2b", "-"),
        (ZIP, two_passes): ("MFA, two passes", "#c2410c", "-"),
        (ZIP, "The default"): ("kaldi-adapt, the same model", "#0b5cad", "-"),
        (MODELS[1], "The default"): ("kaldi-adapt, a model of native speech", "#58a6e8", "--"),
    }
    figure = Figure((9.5, 3.5), dpi=100, layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    limits = np.arange(61)
    for panel, kind in zip(panels, KINDS):
        for row, (label, colour, style) in curves.items():
            errors = np.concatenate(found[row][kind])
            panel.plot(limits, 100 * np.mean(errors[:, None] <= limits, 0), style, color=colour, label=label)
        panel.set(title=kind.title(), xlabel="Distance from TIMIT's own mark, ms", xlim=(0, 60), ylim=(0, 100))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    panels[0].set_ylabel("Boundaries within that distance, %")
    panels[1].legend(frameon=False, loc="lower right")
    figure.savefig(path)


def conditions(bench: Bench, _: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        for label, change in timit.CHANGES.items():
            timit.with_changed_audio(bench.root / TIMIT, bench.root / "out/changed", change)
            for model in MODELS:
                _align(bench, model, "out/changed")
                refined = _errors(bench)
                _align(bench, model, "out/changed", refine=False)
                plain = _errors(bench)
                cells = ((mean_with_interval(refined[kind]), _difference(refined[kind], plain[kind])) for kind in KINDS)
                yield [label, f"`{model}`", *(cell for pair in cells for cell in pair)]

    head = [
        "Audio",
        "Model",
        "Words: mean error, ms",
        "Change by refining",
        "Phones: mean error, ms",
        "Change by refining",
    ]
    print_table("Other conditions", head, rows())


def confidence(bench: Bench, _: Path | None) -> None:
    def row(model: str) -> list[object]:
        clean = _align(bench, model)["doubtful"]
        among_worst = []
        alarms = defaultdict(list)
        located = []
        for seed in range(_DRAWS):
            faults = timit.with_bad_transcripts(bench.root / TIMIT, bench.root / "out/changed", _BAD_TRANSCRIPTS, seed)
            worst = {one["utterance"]: one["confidence"] for one in _align(bench, model, "out/changed")["worst"]}
            among_worst.append(np.array([len(faults.keys() & worst.keys())]))
            of_words = defaultdict(list)
            with open(bench.root / "out/aligned/words.csv", encoding="utf-8-sig") as stream:
                for word in csv.DictReader(stream):
                    of_words[word["utterance"]].append(float(word["confidence"]))
            for key, fault in faults.items():
                alarms[fault.kind].append(worst.get(key, 1) < 0.5)
                located.append(abs(np.argmin(of_words[key]) - fault.place) <= 1)
        columns = [alarms[kind] for kind in timit.FAULTS] + [located]
        counts = (f"{sum(found)} of {len(found)}" for found in columns)
        return [f"`{model}`", mean_with_interval(among_worst), *counts, f"{clean} of 80"]

    head = [
        "Model",
        "Among the 20 worst",
        *(f"Alarms: {kind} word" for kind in timit.FAULTS),
        "Word found",
        "Alarms: clean",
    ]
    print_table(f"{_BAD_TRANSCRIPTS} of 80 transcripts with a fault, in {_DRAWS} draws", head, map(row, MODELS))


def guesses(bench: Bench, _: Path | None) -> None:
    def row(label: str, options: dict[str, Any]) -> list[object]:
        unknown = sum(_align(bench, MODELS[1], **options)["unknown_words"].values())
        errors = _errors(bench)
        return [label, unknown, *(mean_with_interval(errors[kind]) for kind in KINDS), sum(map(len, errors["phones"]))]

    cases: dict[str, dict[str, Any]] = {
        "That of the TIMIT sample": {},
        "The small one, with `--no-guess`": {"dictionary": SMALL_DICTIONARY, "guess": False},
        "The small one, with guesses": {"dictionary": SMALL_DICTIONARY},
    }
    head = ["Dictionary", "Unknown words said", "Error of words, ms", "Error of phones, ms", "Phone boundaries matched"]
    print_table("Boundaries with guessed words", head, map(row, cases, cases.values()))
    pronunciations.print_guesses(bench.root / SMALL_DICTIONARY, bench.root / TIMIT_DICTIONARY)


def arrays(bench: Bench, _: Path | None) -> None:
    """The public Aligner, on each sentence alone and going on adapting."""

    def row(model: str, remember: bool) -> list[str]:
        aligner = ka.Aligner(bench.root / model, bench.root / TIMIT_DICTIONARY)
        errors = defaultdict(list)
        seconds = []
        for path in sorted((bench.root / TIMIT).glob("*/*.wav")):
            speaker = path.parent.name
            if speaker not in errors:
                aligner.reset()
            samples, rate = soundfile.read(path)
            text = path.with_suffix(".lab").read_text()
            start = time.process_time()
            words = (aligner.adapt if remember else aligner.align)(samples, rate, text).words
            seconds.append(time.process_time() - start)
            marked = read_textgrid(bench.root / TIMIT_MARKS / speaker / f"{path.stem}.TextGrid")[0].intervals
            found = [Interval(word.start, word.end, word.label) for word in words]
            errors[speaker].append(1000 * boundary_errors(found, marked or []))
        times = (f"{value:.3f}" for value in np.percentile(seconds, [50, 95]))
        return [
            f"`{model}`",
            "`adapt`" if remember else "`align`",
            mean_with_interval(list(map(np.concatenate, errors.values()))),
            *times,
        ]

    head = ["Model", "Call", "Words: mean error, ms", "CPU, s: median", "95th percentile"]
    print_table("`Aligner`", head, (row(model, remember) for model in MODELS for remember in (False, True)))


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


def _ours(model: str, dictionary: str, data: str, out: str = "$(mktemp -d out/fresh/XXXXXX)") -> str:
    """By default into a new directory. Some file systems make files slowly just after many were deleted."""
    return f"mkdir -p out/fresh; kaldi-adapt align {model} {dictionary} {data} {out}"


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
    by_us = _ours("exp/tri3", "data/lang", "out/audio")
    jobs = [
        ("2.9 hours, `exp/tri3`; Kaldi", by_us, by_kaldi),
        ("2.9 hours, `exp/tri3`; our own `--no-refine`", by_us, f"{by_us} --no-refine"),
    ]
    if shutil.which("mfa"):
        for label, given in (
            ("2.9 hours", ("mfa/english.dict", "out/recordings")),
            ("TIMIT", (TIMIT_DICTIONARY, TIMIT)),
        ):
            jobs.append((f"{label}, `{ZIP}`; `mfa align`", _ours(ZIP, *given), _mfa(*given[::-1])))
    bench.run(_ours(ZIP, TIMIT_DICTIONARY, TIMIT))  # It compiles the kernels.

    def rows() -> Iterator[list[str]]:
        for label, *lines in jobs:
            ours, theirs = in_turns(bench.start, lines, ROUNDS)
            yield [label, *(f"{Cost.mean(costs).cpu:.1f}" for costs in (ours, theirs)), ratio(ours, theirs, 2)]

    print_table("From audio", ["Job", "Our CPU, s", "Theirs", "Share"], rows())
    shutil.rmtree(bench.root / "out/fresh")


def length(bench: Bench, corpus: Path | None) -> None:
    """The training utterances, one after another, as one recording with one transcript."""
    audio, text = _training_audio(bench, corpus), read_keyed(bench.root / "data/train/text")

    def row(minutes: int) -> list[object]:
        (folder := bench.root / "out/long").mkdir(exist_ok=True)
        words, spans = [], []
        with soundfile.SoundFile(folder / "long.wav", "w", 16000, 1) as sound:
            for key, path in audio.items():
                if sound.tell() < minutes * 60 * 16000:
                    start, spoken = sound.tell(), text[key].split()
                    sound.write(soundfile.read(path, dtype="int16")[0])
                    words += spoken
                    spans += [(start / 16000, sound.tell() / 16000)] * len(spoken)
        (folder / "long.lab").write_text(" ".join(words))
        cost = bench.run("rm -rf out/aligned; " + _ours(ZIP, "mfa/english.dict", "out/long", "out/aligned"))
        lines = map(fields, (bench.root / "out/aligned/words.ctm").read_text().splitlines())
        middles, (starts, ends) = np.array([float(one[2]) + float(one[3]) / 2 for one in lines]), np.array(spans).T
        outside = np.maximum(starts - middles, middles - ends)
        strays = [np.count_nonzero(outside > 0), f"{max(outside.max(), 0):.1f}"]
        return [minutes, len(words), f"{cost.cpu:.1f}", f"{cost.megabytes:.0f}", *strays]

    head = ["Minutes", "Words", "CPU, s", "Memory, MB", "Words outside their utterance", "By at most, s"]
    print_table("One recording", head, map(row, (15, 30, 60)))


SECTIONS = {
    section.__name__: section
    for section in (boundaries, conditions, confidence, guesses, arrays, frames, speed, length)
}

if __name__ == "__main__":
    parser = arguments(__doc__, SECTIONS)
    parser.add_argument("--audio", type=Path, help="the speechocean762 corpus, for the parts speed and length")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    print(machine())
    for section in given.only:
        SECTIONS[section](Bench(given.experiment, given.work), given.audio)

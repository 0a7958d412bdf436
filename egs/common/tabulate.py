"""Print what a recipe's local/score.sh found in several decoding directories, as one table.

Usage: tabulate.py TITLE DATA_DIR BASELINE LABEL=DECODE_DIR...

Each row is at its best LM weight and insertion penalty, and is compared with the row whose label is BASELINE.
The scores are those of compute-wer (wer_*) or of sclite (score_*/*.ctm.filt.pra), as Kaldi's recipes leave them.
Where Switchboard's scorer has also scored the parts of a set, each part gets a table too.
"""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_adapt.errors import AdaptError
from kaldi_adapt.formats.text import read_keyed, read_text
from kaldi_adapt.scoring.words import FEWEST_RESAMPLED, Errors, bootstrap, count_errors

WER_LINE = re.compile(r"%WER \S+ \[ \d+ / (\d+), (\d+) ins, (\d+) del, (\d+) sub")
SCLITE_SEGMENT = re.compile(r"^id: \((\S*)-(\d+)\)$.*?^Scores: \(#C #S #D #I\) (\d+) (\d+) (\d+) (\d+)", re.M | re.S)
#: By the ending that local/score_sclite.sh of Kaldi's egs/swbd gives their files.
PARTS = {".swbd": "Switchboard", ".callhm": "CallHome", ".fsh": "Fisher"}


@dataclass(frozen=True)
class Scored:
    """A directory's errors at one setting of the scorer."""

    setting: str  #: the LM weight and the insertion penalty, as in 12_0.5
    total: Errors
    #: By speaker and utterance. It is empty where the scorer keeps no hypotheses that we know how to read.
    utterances: dict[tuple[str, str], Errors]

    def interval(self, baseline: Scored, by_speaker: bool) -> str:
        """The 95 % paired bootstrap interval of the change from `baseline`, which has the same utterances."""
        keys = sorted(self.utterances)
        units = np.unique([key[0] for key in keys], return_inverse=True)[1] if by_speaker else np.arange(len(keys))
        changes = np.bincount(units, [self.utterances[key].total - baseline.utterances[key].total for key in keys])
        words = np.bincount(units, [self.utterances[key].words for key in keys])
        low, high = bootstrap(changes, words) or (np.nan, np.nan)
        return f"[{low:+.2f}, {high:+.2f}]"


def read_sclite(alignments: Path) -> Scored:
    utterances = {}
    for speaker, number, *counts in SCLITE_SEGMENT.findall(read_text(alignments)):
        correct, substituted, deleted, inserted = map(int, counts)
        utterances[speaker, number] = Errors(correct + substituted + deleted, inserted, deleted, substituted)
    if not utterances:
        raise AdaptError(f"{alignments}: sclite scored nothing. See the logs of local/score.sh.")
    return Scored(alignments.parent.name.removeprefix("score_"), sum(utterances.values(), Errors()), utterances)


def read_total(report: Path) -> Errors:
    found = WER_LINE.search(read_text(report))
    if found is None:
        raise AdaptError(f"{report}: it holds no error rate. See the logs of local/score.sh.")
    return Errors(*map(int, found.groups()))


def read_compute_wer(report: Path, data: Path) -> Scored:
    setting = report.name.removeprefix("wer_")
    weight, _, penalty = setting.partition("_")
    total = read_total(report)
    layouts = [
        ("scoring_kaldi/test_filt.txt", f"scoring_kaldi/penalty_{penalty}/{weight}.txt"),  # steps/score_kaldi.sh
        ("scoring/text.filt", f"scoring/{weight}.{penalty}.txt"),  # Switchboard's score_basic.sh
    ]
    speakers = read_keyed(data / "utt2spk")
    for names in layouts:
        paths = [report.parent / name for name in names]
        if all(path.is_file() for path in paths):
            said, heard = map(read_keyed, paths)
            utterances = {
                (speakers.get(key, key), key): count_errors(said[key].split(), heard[key].split())
                for key in said.keys() & heard.keys()
            }
            if sum(errors.total for errors in utterances.values()) == total.total:
                return Scored(setting, total, utterances)
    return Scored(setting, total, {})


def sclite_files(directory: Path, part: str) -> list[Path]:
    return sorted(directory.glob(f"score_[0-9]*/*.ctm{part}.filt.pra"))


def read_best(directory: Path, data: Path, part: str = "") -> Scored:
    if alignments := sclite_files(directory, part):
        return min(map(read_sclite, alignments), key=lambda scored: scored.total.rate)
    if reports := sorted(directory.glob("wer_[0-9]*")):
        return read_compute_wer(min(reports, key=lambda report: read_total(report).rate), data)
    raise AdaptError(f"{directory}: it has no scores. Run the stage that decodes it.")


def tabulate(title: str, rows: dict[str, Scored], baseline: Scored) -> None:
    speakers = {speaker for speaker, _ in baseline.utterances}
    by_speaker = len(speakers) >= FEWEST_RESAMPLED
    lines = [["", "%WER", "LM weight, penalty", "Change"]]
    notes = []
    for label, row in rows.items():
        interval = "[no interval]"
        if len(row.utterances) >= FEWEST_RESAMPLED and row.utterances.keys() == baseline.utterances.keys():
            interval = row.interval(baseline, by_speaker)
        change = "" if row is baseline else f"{row.total.rate - baseline.total.rate:+.2f} {interval}"
        lines.append([label, f"{row.total.rate:.2f}", row.setting.replace("_", ", "), change])
        if row.total.words != baseline.total.words:
            notes.append(f"{label}: {row.total.words} words were scored, not {baseline.total.words}.")
    if speakers:
        notes.append(f"Intervals resample the {'speakers' if by_speaker else 'utterances, as the speakers are few'}.")
    size = f"{len(speakers)} speakers, " * bool(speakers) + f"{baseline.total.words} words"
    print(f"\n{title} ({size})\n")
    widths = [max(map(len, column)) for column in zip(*lines)]
    for label, *cells in lines:
        print("   ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())
    print(*notes, sep="\n")


def main(title: str, data: str, baseline: str, *named: str) -> None:
    directories = {label: Path(name) for label, name in (argument.split("=", 1) for argument in named)}
    titles = {"": title}
    titles |= {
        part: f"{title}, {name} part" for part, name in PARTS.items() if sclite_files(directories[baseline], part)
    }
    for part, heading in titles.items():
        rows = {label: read_best(directory, Path(data), part) for label, directory in directories.items()}
        tabulate(heading, rows, rows[baseline])


if __name__ == "__main__":
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except AdaptError as error:
        sys.exit(f"error: {error}")

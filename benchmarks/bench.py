"""Where a benchmark works, and how it runs and times commands."""

from __future__ import annotations

import argparse
import os
import platform
import re
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from benchmarks.timing import Cost, Process
from kaldi_adapt.formats.text import keyed_bytes, read_keyed

ACWT = 0.0556
#: Narrower than Kaldi's defaults, at which the decodings would take hours.
BEAM = 11
MAX_ACTIVE = 2000
ROUNDS = 3
_PARTS = ("conf", "data", "exp", "mfcc", "wav", "mfa", "timit")


class Bench:
    """A copy of an experiment, in which commands run. Its archives are linked, not copied."""

    def __init__(self, experiment: Path, work: Path) -> None:
        if not (experiment / "exp/tri2/final.mdl").is_file():
            sys.exit(f"{experiment}: it has no exp/tri2/final.mdl. docs/results.md says what the experiment holds.")
        self.root, self.kaldi = work.absolute(), os.environ.get("KALDI_ROOT")
        if shutil.which("gmm-est-fmllr") is None:
            sys.exit("Kaldi's programs are not on the PATH. CONTRIBUTING.md says how to install them.")
        if not (self.root / "out").is_dir():
            for path in (experiment.absolute() / name for name in _PARTS):
                for file in (one for one in path.rglob("*") if one.is_file() and "log" not in one.parent.name):
                    (copy := self.root / file.relative_to(experiment.absolute())).parent.mkdir(0o777, True, True)
                    copy.unlink(missing_ok=True)
                    (os.symlink if file.stat().st_size > 1 << 20 else shutil.copyfile)(file, copy)
            (self.root / "out").mkdir()
        folders = [Path(sys.executable).parent]
        if self.kaldi:
            folders.append(self.root / "utils")
            (self.root / "path.sh").write_text("export LC_ALL=C\n")
            for name in ("steps", "utils"):
                (self.root / name).unlink(missing_ok=True)
                (self.root / name).symlink_to(Path(self.kaldi, "egs/wsj/s5", name).absolute())
        self._environment = os.environ | dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._environment |= {"PATH": os.pathsep.join([*map(str, folders), os.environ["PATH"]]), "LC_ALL": "C"}
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.

    def run(self, line: str) -> Cost:
        """Run a line of bash in the experiment's root. A failure ends the benchmark."""
        cost = self.start(line).go_on(None)
        assert cost is not None
        return cost

    def start(self, line: str) -> Process:
        return Process(line, self.root, self._environment)

    def make(self, target: str, line: str) -> str:
        """Run `line` unless an earlier run left `target`; returns `target`."""
        if not (self.root / target).exists():
            print(f"Making {target}", file=sys.stderr, flush=True)
            self.run(line)
        return target

    def audio_directory(self, corpus: Path | None, part: str, data: str, target: str) -> dict[str, Path]:
        """Make `target`: `data` with the audio of the corpus's `part` in place of features. Returns its recordings."""
        if corpus is None:
            sys.exit("This part needs the audio of speechocean762. Give --audio.")
        listed = read_keyed(corpus / part / "wav.scp")
        audio = {key: corpus.absolute() / listed[key] for key in read_keyed(self.root / data / "utt2spk")}
        self.run(f"rm -rf {target}; mkdir {target}; cp {data}/{{text,utt2spk,spk2utt}} {target}")
        (self.root / target / "wav.scp").write_bytes(keyed_bytes((key, str(path)) for key, path in audio.items()))
        return audio


def quickest(bench: Bench, lines: list[str], rounds: int = 3, patience: float = 180) -> list[Cost]:
    """Each line's quickest run, of runs that follow one another. No round starts after `patience` seconds."""
    runs: list[list[Cost]] = []
    while len(runs) < rounds and sum(cost.wall for costs in runs for cost in costs) < patience:
        runs.append([bench.run(line) for line in lines])
    return [min(costs, key=lambda cost: cost.wall) for costs in zip(*runs)]


def arguments(description: str | None, sections: Iterable[str]) -> argparse.ArgumentParser:
    parser, names = argparse.ArgumentParser(description=description), list(sections)
    parser.add_argument("experiment", type=Path, help="the speechocean762 experiment")
    parser.add_argument("work", type=Path, help="a directory to work in; what it holds already is not made again")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the parts to run")
    return parser


def machine() -> str:
    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    found = re.search(r"model name\s*: (.*)", described)
    return f"{found[1] if found else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"

"""The demo, and the small Kaldi experiment that it runs on: letters and digits, synthesised with espeak-ng."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..data.directory import read_speakers
from ..data.load import load_data
from ..errors import AdaptError
from ..estimators.registry import method
from ..formats.text import keyed_bytes, read_keyed
from ..jobs.workers import Workers
from ..runs.align.run import align
from ..runs.estimate import estimate
from ..runs.evaluate import evaluate
from ..storage.files import write_bytes
from ..system.system import load_system

#: Each speaker adapts on so many of its first utterances, and is scored on those after the most.
AMOUNTS = (1, 2, 10)
#: Methods by name. The last two also have the corpus level, and both spaces.
ROWS = ("ml", "dllr", "map", "emap", "psm", "map-mllr", "dlt", "auto", "auto corpus", "auto both")
_LETTERS = Path(__file__).parent / "letters"
_MARK = "README"
_ABOUT = b"Written by kaldi-adapt demo, which may replace any file here. The speech is synthetic.\n"


@dataclass(frozen=True)
class Demonstration:
    words: int  #: how many are scored
    unadapted: float  #: the word error rate, in percent
    rates: dict[str, list[float]]  #: by row, for each amount
    textgrid: Path


def unpack(root: Path) -> None:
    """Copy the experiment into `root`, with its speakers' utterances divided into data/adaptN and data/eval."""
    ours = (root / _MARK).is_file() and (root / _MARK).read_bytes() == _ABOUT
    if root.exists() and not ours and (not root.is_dir() or any(root.iterdir())):
        raise AdaptError(f"{root}: it exists, and the demo did not make it. Give `out` a new directory.")
    write_bytes(root / _MARK, _ABOUT)
    source = _LETTERS / "data" / "test"
    for path in _LETTERS.rglob("*"):
        if path.is_file() and path.parent != source:
            name = path.relative_to(_LETTERS)
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, root / name)
    speakers = read_speakers(source)
    parts = {f"adapt{count}": slice(count) for count in AMOUNTS} | {"eval": slice(max(AMOUNTS), None)}
    for part, chosen in parts.items():
        own = {speaker: keys[chosen] for speaker, keys in speakers.items()}
        wanted = {*own, *(key for keys in own.values() for key in keys)}
        tables = {"spk2utt": [(speaker, " ".join(keys)) for speaker, keys in own.items()]}
        for table in ("utt2spk", "text", "feats.scp", "cmvn.scp"):
            prefix = f"{root.absolute()}/" * table.endswith(".scp")
            tables[table] = [(key, prefix + rest) for key, rest in read_keyed(source / table).items() if key in wanted]
        for table, lines in tables.items():
            write_bytes(root / "data" / part / table, keyed_bytes(lines))


def run_demo(root: Path) -> Demonstration:
    """Adapt by each method on each amount of transcribed speech, decode the rest, and align a recording."""
    with Workers(root, nj=2) as workers:  # After unpacking, the two parts compile their kernels side by side.
        _, (words, unadapted, rates), textgrid = workers.map(_step, (unpack, _score_methods, _align_recording))
    return Demonstration(words, unadapted, rates, textgrid)


def _step(root: Path, step: Callable[[Path], Any]) -> Any:
    return step(root)


def _score_methods(root: Path) -> tuple[int, float, dict[str, list[float]]]:
    exp = root / "exp"
    system = load_system(exp / "tri2")
    outs = {}
    for row, count in itertools.product(ROWS, AMOUNTS):
        name, _, option = row.partition(" ")
        out = outs[row, count] = root / "out" / f"{row.replace(' ', '_')}_{count}"
        competitors = exp / "tri2_denlats_test" if name == "dlt" else None
        data = root / "data" / f"adapt{count}"
        chosen = method(name, space="both" if option == "both" else None)
        estimate(system, data, exp / "tri2_ali_test", out, chosen, corpus=option == "corpus", den_lats=competitors)
    plain, *adapted = evaluate(system, root / "data" / "eval", None, list(outs.values()), graph=exp / "tri2/graph").rows
    scores = dict(zip(outs, adapted))
    return plain.errors.words, plain.wer, {row: [scores[row, count].wer for count in AMOUNTS] for row in ROWS}


def _align_recording(root: Path) -> Path:
    system = load_system(root / "exp" / "tri2")
    recordings = load_data(root / "recordings", system, mfcc_config=root / "conf" / "mfcc.conf")
    summary = align(system, root / "data/dict/lexicon.txt", recordings, root / "out/aligned")
    assert summary is not None
    return root / "out/aligned" / min(summary["textgrids"])

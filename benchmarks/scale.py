"""Time and memory on ten times the corpus, one speaker of ten hours, 10,000 speakers and 100,000 Gaussians."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, arguments, machine
from kaldi_adapt.formats.model import load_model, replace_gmms
from kaldi_adapt.formats.posterior import alignment_bytes, read_alignment
from kaldi_adapt.formats.table import read_table, write_table
from kaldi_adapt.formats.text import keyed_bytes, read_keyed
from kaldi_adapt.model import AcousticModel
from kaldi_adapt.scoring.table import print_table


def repeat_corpus(root: Path, name: str, frames: float, speaker_of: Callable[[str, str], str]) -> int:
    """Write out/`name`, data and alignments: the training utterances again and again. Returns its frames."""
    feats, cmvn, owners = (read_keyed(root / "data/train" / table) for table in ("feats.scp", "cmvn.scp", "utt2spk"))
    files = sorted((root / "exp/tri2_ali").glob("ali.*.gz"))
    aligned = [entry for file in files for entry in read_table(file, read_alignment)]
    tables: dict[str, dict[str, str]] = {"feats.scp": {}, "cmvn.scp": {}, "utt2spk": {}}
    total = 0
    with write_table(root / "out" / name / "ali.1.gz") as archive:
        for copy, (key, alignment) in ((copy, entry) for copy in itertools.count() for entry in aligned):
            if total >= frames:
                break
            new, total = f"{copy}-{key}", total + len(alignment)
            archive.write(new, alignment_bytes(alignment))
            values = (feats[key], cmvn[owners[key]], speaker_of(new, f"{copy}-{owners[key]}"))
            for table, value in zip(tables.values(), values):
                table[new] = value
    for file, table in tables.items():
        (root / "out" / name / file).write_bytes(keyed_bytes(table.items()))
    return total


def enlarge_model(root: Path, gaussians: int) -> None:
    """Write out/large: tri2 with its Gaussians split, at random, into so many."""
    source, target = root / "exp/tri2", root / "out/large"
    target.mkdir(exist_ok=True)
    for name in ("final.mat", "final.occs", "splice_opts", "cmvn_opts", "phones.txt"):
        shutil.copyfile(source / name, target / name)
    model = load_model(source / "final.mdl")
    parent = np.arange(gaussians) * model.num_gaussians // gaussians
    variances, noise = model.variances[parent], np.random.default_rng(0).normal(0, 0.3, (gaussians, model.dim))
    weights, means = (model.weights / np.bincount(parent))[parent], model.means[parent] + noise * np.sqrt(variances)
    large = AcousticModel(model.transitions, np.searchsorted(parent, model.bounds), weights, means, variances)
    (target / "final.mdl").write_bytes(replace_gmms((source / "final.mdl").read_bytes(), large, "final.mdl"))


def data(bench: Bench) -> None:
    cases: dict[str, tuple[str, float, Callable[[str, str], str]]] = {
        "The corpus": ("", 1.03e6, lambda key, speaker: speaker),
        "Ten times the corpus": ("", 1.03e7, lambda key, speaker: speaker),
        "One speaker of ten hours": ("", 3.6e6, lambda key, speaker: "one"),
        "One utterance to a speaker": ("", 4.13e6, lambda key, speaker: key),
        "The corpus, with `--space both`": ("--space both", 1.03e6, lambda key, speaker: speaker),
        "Ten times it, with `--space both`": ("--space both", 1.03e7, lambda key, speaker: speaker),
        "The corpus, with `--corpus`": ("--corpus", 1.03e6, lambda key, speaker: speaker),
        "Four times it, with `--corpus`": ("--corpus", 4.13e6, lambda key, speaker: speaker),
    }

    def rows() -> Iterator[list[object]]:
        for label, (options, wanted, speaker_of) in cases.items():
            frames = repeat_corpus(bench.root, "many", wanted, speaker_of)
            speakers = len(set(read_keyed(bench.root / "out/many/utt2spk").values()))
            cost = bench.run(f"kaldi-adapt estimate exp/tri2 out/many out/many out/timed {options}")
            hours, written = frames / 360_000, sum(path.stat().st_size for path in bench.root.glob("out/timed/*"))
            times = [f"{cost.cpu:.0f}", f"{cost.cpu / hours:.1f}"]
            yield [label, speakers, f"{hours:.1f}", *times, f"{cost.megabytes:.0f}", f"{written / 1e6:.1f}"]

    head = ["Data", "Speakers", "Hours", "CPU, s", "For an hour, s", "Memory, MB", "Output, MB"]
    print_table("`auto`, from alignments", head, rows())


def model(bench: Bench) -> None:
    enlarge_model(bench.root, 100_000)
    estimate = "estimate out/large data/dev_adapt10 exp/tri2_ali_dev out/timed --prior out/large/prior"
    lines = {
        "`train-prior` on the training speakers": "train-prior out/large data/train exp/tri2_ali out/large/prior",
        "`auto`, s10": estimate,
        "`auto --space both`, s10": f"{estimate} --space both",
        "`auto --space model`, s10": f"{estimate} --space model",
    }
    costs = ((label, bench.run(f"kaldi-adapt {line} --lang data/lang")) for label, line in lines.items())
    rows = ([label, f"{cost.cpu:.0f}", f"{cost.megabytes:.0f}"] for label, cost in costs)
    print_table("A model of 100,000 Gaussians", ["Job", "CPU, s", "Memory, MB"], rows)


SECTIONS = {"data": data, "model": model}

if __name__ == "__main__":
    given = arguments(__doc__, SECTIONS).parse_args()
    print(machine())
    for section in given.only:
        SECTIONS[section](Bench(given.experiment, given.work))

"""Time and memory on ten times the corpus, one speaker of ten hours, 10,000 speakers and 100,000 Gaussians."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.bench import Bench, arguments, machine
from benchmarks.large_model import enlarge_model
from benchmarks.table import print_table
from kaldi_adapt.formats.posterior import alignment_bytes, read_alignment
from kaldi_adapt.formats.table import read_table, write_table
from kaldi_adapt.formats.text import keyed_bytes, read_keyed


def repeat_corpus(root: Path, name: str, frames: float, speaker_of: Callable[[str, str], str]) -> int:
    """Write out/`name`, data and alignments: the training utterances again and again. Returns its frames."""
    feats, cmvn, owners = (read_keyed(root / "data/train" / table) for table in ("feats.scp", "cmvn.scp", "utt2spk"))
    files = sorted((root / "exp/tri2_ali").glob("ali.*.gz"))
    aligned = [entry for file in files for entry in read_table(file, read_alignment)]
    tables: dict[str, dict[str, str]] = {"feats.scp": {}, "cmvn.scp": {}, "utt2spk": {}}
    total = 0
    (alignments := root / "out" / name / "ali.1.gz").unlink(missing_ok=True)
    with write_table(alignments) as archive:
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


def data(bench: Bench) -> None:
    cases: dict[str, tuple[str, float, Callable[[str, str], str]]] = {
        "The corpus": ("", 1.03e6, lambda key, speaker: speaker),
        "Ten times the corpus": ("", 1.03e7, lambda key, speaker: speaker),
        "One speaker of ten hours": ("", 3.6e6, lambda key, speaker: "one"),
        "One utterance to a speaker": ("", 4.13e6, lambda key, speaker: key),
        "The corpus, with `--space both`": ("--space both", 1.03e6, lambda key, speaker: speaker),
        "Ten times it, with `--space both`": ("--space both", 1.03e7, lambda key, speaker: speaker),
        "The corpus, with `--corpus`": ("--corpus", 1.03e6, lambda key, speaker: speaker),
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


def cluster(bench: Bench) -> None:
    """Dask's scheduler and two workers on this machine. The shell waits for them, so that their time counts.

    They are killed outright: a worker that is asked to end can wait for ever for its scheduler.
    """
    line = (
        "rm -rf out/dask.json out/timed; trap 'kill -KILL $(jobs -p); wait' EXIT; "
        "dask scheduler --host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 "
        "--scheduler-file out/dask.json & for worker in 1 2; do "
        "dask worker --host 127.0.0.1 --scheduler-file out/dask.json --nthreads 1 --no-nanny --no-dashboard & done; "
        "until address=$(grep -so -m 1 'tcp://[0-9.:]*' out/dask.json); do kill -0 %1; sleep 1; done; "
        "kaldi-adapt estimate exp/tri2 out/many out/many out/timed --corpus --scheduler $address"
    )

    def row(label: str, wanted: float) -> list[str]:
        hours = repeat_corpus(bench.root, "many", wanted, lambda key, speaker: speaker) / 360_000
        cost = bench.run(line)
        times = [f"{cost.cpu:.0f}", f"{cost.cpu / hours:.1f}"]
        return [label, f"{hours:.1f}", *times, f"{cost.megabytes:.0f}"]

    head = ["Data", "Hours", "CPU, s", "For an hour, s", "Largest process, MB"]
    rows = map(row, ("The corpus", "Ten times the corpus"), (1.03e6, 1.03e7))
    print_table("`auto --corpus` on two Dask workers", head, rows)


def model(bench: Bench) -> None:
    enlarge_model(bench.root / "exp/tri2", bench.root / "out/large", 100_000)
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


SECTIONS = {"data": data, "cluster": cluster, "model": model}

if __name__ == "__main__":
    given = arguments(__doc__, SECTIONS).parse_args()
    print(machine())
    for section in given.only:
        SECTIONS[section](Bench(given.experiment, given.work))

"""Times whole processes, ours beside Kaldi's pipelines (which need KALDI_ROOT)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks import kaldi
from benchmarks.bench import ACWT, BEAM, MAX_ACTIVE, ROUNDS, Bench, arguments, machine, quickest
from benchmarks.large_model import enlarge_model
from benchmarks.table import print_table
from benchmarks.timing import Cost, in_turns, ratio

TRI2, OUT, ARK = "exp/tri2", "out/timed", "out/timed.ark"
TRAIN, EVAL = ("data/train", "exp/tri2_ali"), ("data/dev_eval", "exp/tri2/decode_dev_eval")


def ours(data: str, supervision: str, options: str) -> str:
    return f"kaldi-adapt estimate {TRI2} {data} {supervision} {OUT} --lang data/lang --acwt {ACWT} {options}"


def jobs() -> Iterator[tuple[str, str, str]]:
    """Each job's name, our command and Kaldi's."""
    fmllr = kaldi.estimate("fmllr", TRI2, *TRAIN, ARK)
    yield "fMLLR from alignments", ours(*TRAIN, "--method ml"), fmllr
    yield "`auto` from alignments; fMLLR", ours(*TRAIN, ""), fmllr
    yield "fMLLR from lattices", ours(*EVAL, "--method ml"), kaldi.estimate("fmllr", TRI2, *EVAL, ARK)
    yield (
        "`auto --per-utt` from lattices; basis fMLLR",
        ours(*EVAL, "--per-utt"),
        kaldi.estimate("basis", TRI2, *EVAL, ARK, per_utt=True),
    )


def word_errors(bench: Bench, data: str, decoding: str) -> str:
    counts = bench.run(f"compute-wer --text --mode=all ark:{data}/text ark:{decoding}/text").output
    wer = re.search(r"%WER (\S+) \[ (\d+ / \d+)", counts)
    assert wer is not None
    return f"{wer[1]} ({wer[2]})"


def every_third_speaker(bench: Bench, data: str, subset: str) -> None:
    bench.run(
        f"awk 'NR % 3 == 1 {{ print $1 }}' {data}/spk2utt >out/some; rm -rf {subset}; "
        f"utils/subset_data_dir.sh --spk-list out/some {data} {subset}"
    )


def _shown(costs: list[Cost]) -> list[str]:
    mean = Cost.mean(costs)
    return [f"{mean.cpu:.1f}", f"{mean.megabytes:.0f}"]


def beside_kaldi(bench: Bench, _: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        for name, our_line, their_line in jobs():
            bench.run(our_line)  # It compiles the kernels, and fills the disk cache for both.
            mine, *others = in_turns(bench.start, [our_line, their_line] if bench.kaldi else [our_line], ROUNDS)
            beside = [[_shown(theirs)[0], ratio(theirs, mine)] for theirs in others]
            yield [name, *_shown(mine), *(beside[0] if beside else ["-"] * 2)]

    print_table("CPU time on one core", ["Job", "Ours, s", "MB", "Kaldi, s", "Ratio"], rows())


def from_audio(bench: Bench, corpus: Path | None) -> None:
    """The scored utterances of every third speaker, with the SAT model. Kaldi's scoring is not timed."""
    bench.audio_directory(corpus, "test", EVAL[0], "out/all_audio")
    every_third_speaker(bench, "out/all_audio", "out/audio")
    search, decoding = f"--acwt {ACWT} --beam {BEAM} --max-active {MAX_ACTIVE}", "exp/tri3/decode_timed"
    mine = f"kaldi-adapt decode exp/tri3 exp/tri3/graph out/audio {OUT}_decoding {search}"
    theirs = (
        f"rm -rf out/made {decoding}*; cp -r out/audio out/made; steps/make_mfcc.sh --nj 1 out/made; "
        f"steps/compute_cmvn_stats.sh out/made; steps/decode_fmllr.sh --nj 1 --skip-scoring true {search} "
        f"exp/tri3/graph out/made {decoding}"
    )
    bench.run(mine)
    costs = in_turns(bench.start, [mine, theirs], ROUNDS)
    bench.run(
        f"gunzip -c {decoding}/lat.1.gz | lattice-best-path --acoustic-scale={ACWT} ark:- ark,t:- | "
        f"utils/int2sym.pl -f 2- exp/tri3/graph/words.txt >{decoding}/text"
    )

    def row(label: str, own: list[Cost], folder: str) -> list[str]:
        return [label, _shown(own)[0], ratio(own, costs[0]), word_errors(bench, "out/audio", folder)]

    rows = map(row, ("`decode`", "`make_mfcc.sh`, `decode_fmllr.sh`"), costs, (f"{OUT}_decoding", decoding))
    print_table("From audio to adapted words", ["", "CPU, s", "Ratio", "WER"], rows)


def by_model_size(bench: Bench, _: Path | None) -> None:
    """Every third speaker of LibriSpeech's clean ones. Kaldi's decoder is the one that makes no lattice."""
    data = "out/some_clean"
    graph = "exp/native/graph"
    every_third_speaker(bench, "data/dev_clean_eval", data)
    enlarge_model(bench.root / "exp/native", bench.root / "out/native_large", 100_000)
    out = f"{OUT}_decoding"

    def rows() -> Iterator[list[str]]:
        for size, model in (("25,000", "exp/native"), ("100,000", "out/native_large")):
            mine = f"kaldi-adapt decode {model} {graph} {data} {out}%d --acwt 0.0667 --beam 12 --max-active 2000"
            lines = {
                "`decode --mode none`": f"{mine % 0} --mode none",
                "`decode --space feature`": f"{mine % 1} --space feature",
                "`decode`": mine % 2,
                "`gmm-decode-faster`": f"mkdir -p {out}3; gmm-decode-faster --acoustic-scale=0.0667 --beam=12 "
                f"--max-active=2000 --allow-partial {model}/final.mdl {graph}/HCLG.fst {kaldi.features(model, data)} "
                f"ark,t:- | utils/int2sym.pl -f 2- {graph}/words.txt >{out}3/text",
            }
            costs = in_turns(bench.start, list(lines.values()), 1)
            for number, (label, cost) in enumerate(zip(lines, costs)):
                errors = word_errors(bench, data, f"{out}{number}")
                yield [size, label, *_shown(cost), errors]

    bench.run(f"kaldi-adapt decode exp/native {graph} {data} {out}2 --max-active 200")  # It compiles the kernels.
    print_table("Decoding", ["Gaussians", "Command", "CPU, s", "MB", "WER"], rows())


def first_run(bench: Bench, _: Path | None) -> None:
    """Compiling is what a run with an empty cache of kernels takes, less the same run again."""
    lines = {
        "`align`": "rm -rf out/first; kaldi-adapt align mfa/learners.zip timit/english.dict timit/dev/falk0 out/first",
        "`demo`": "rm -rf out/first; kaldi-adapt demo --out out/first",
    }

    def rows() -> Iterator[list[str]]:
        for label, line in lines.items():
            again = f"export NUMBA_CACHE_DIR=$PWD/out/kernels; {line}"
            first, later = quickest(bench, [f"rm -rf out/kernels; {again}", again], patience=40)
            seconds = (first.wall, later.wall, first.wall - later.wall, first.cpu - later.cpu)
            yield [label, *(f"{one:.1f}" for one in seconds)]

    print_table("The first run", ["Command", "First, s", "Later, s", "Compiling, s", "Compiling, CPU s"], rows())


def start_up(bench: Bench, _: Path | None) -> None:
    lines = ["kaldi-adapt --help", "kaldi-adapt estimate --help", f"kaldi-adapt info {TRI2}"]
    rows = ([f"`{line}`", f"{cost.wall:.2f}"] for line, cost in zip(lines, quickest(bench, lines, 5)))
    print_table("Start-up", ["Command", "Seconds"], rows)


def two_processes(bench: Bench, _: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        for name, options in (("ml", "--method ml"), ("auto", "")):
            lines = [f"{ours(*TRAIN, options)} --nj {nj}; cat {OUT}/trans.* | cksum" for nj in (1, 2)]
            one, two = quickest(bench, lines, 5)
            same = "yes" if one.output == two.output else "NO"
            yield [f"`{name}`", f"{one.wall:.2f}", f"{two.wall:.2f}", f"{one.wall / two.wall:.2f}x", same]

    print_table(
        "Wall time on the training speakers", ["Method", "`--nj 1`", "`--nj 2`", "Ratio", "Same output"], rows()
    )


SECTIONS = {
    "kaldi": beside_kaldi,
    "audio": from_audio,
    "decode": by_model_size,
    "first": first_run,
    "start-up": start_up,
    "nj": two_processes,
}

if __name__ == "__main__":
    parser = arguments(__doc__, SECTIONS)
    parser.add_argument("--audio", type=Path, help="the speechocean762 corpus, for the part audio")
    given = parser.parse_args()
    print(machine())
    for section in given.only:
        SECTIONS[section](Bench(given.experiment, given.work), given.audio)

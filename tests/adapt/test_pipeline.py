"""The same inputs give the same adaptation in every command, however little memory there is."""

from pathlib import Path

import pytest

from kaldi_adapt import MAPLR
from kaldi_adapt.data import memory
from kaldi_adapt.data.means import OwnMeansFeatures
from tests.builders import subset
from tests.helpers import contents, run, summary

LEXICON = "data/dict/lexicon.txt"


@pytest.fixture(autouse=True)
def few(letters):
    subset("data/few", 3, ["te01", "te04"])


@pytest.mark.parametrize(("model", "options"), [("exp/tri2", ""), ("exp/tri3", ""), ("exp/tri2", "--corpus")])
@pytest.mark.parametrize(
    ("line", "estimate"),
    [
        (f"align {{0}} {LEXICON} data/few", f"--dictionary {LEXICON}"),
        ("decode {0} {0}/graph data/few --space feature --lattices", "--graph {0}/graph"),
        ("decode {0} {0}/graph data/few --space feature --supervised", "data/few --graph {0}/graph"),
    ],
)
def test_estimate_gives_what_the_other_commands_give(model, options, line, estimate):
    run(f"{line.format(model)} theirs {options}")
    run(f"estimate {model} data/few {estimate.format(model)} estimated {options}")
    for name in ["trans.1", *(["final.mdl"] if options else [])]:
        assert Path("theirs", name).read_bytes() == Path("estimated", name).read_bytes()


@pytest.mark.parametrize(
    "line",
    [
        "estimate exp/tri2 data/few exp/tri2/decode_test --max-seconds 4",
        "estimate exp/tri2 data/few exp/tri2_ali_test --method dlt --den-lats exp/tri2_denlats_test",
        "estimate exp/tri2 data/few exp/tri2_ali_test --method dlt --graph exp/tri2/graph",
        f"align exp/tri2 {LEXICON} data/few",
        "decode exp/tri2 exp/tri2/graph data/few",
    ],
)
def test_what_exceeds_the_budget_is_read_again(monkeypatch, line):
    reads = []
    load = OwnMeansFeatures.load
    monkeypatch.setattr(OwnMeansFeatures, "load", lambda self, key, chain: reads.append(key) or load(self, key, chain))
    run(f"{line} kept")
    assert len(reads) == len(set(reads))
    reads.clear()
    monkeypatch.setattr(memory, "SPEAKER_BYTES", 50_000)
    run(f"{line} reread")
    assert len(reads) > 2 * len(set(reads))
    assert contents("reread") == contents("kept")


def test_a_search_that_changes_little_ends_the_passes():
    for out, options in (("settled", ""), ("one", "--passes 1"), ("two", "--passes 2")):
        run(f"estimate exp/tri2 data/few {out} --dictionary {LEXICON} {options}")
    assert [one["passes"] for one in summary("settled")["speakers"].values()] == [1, 2]
    assert summary("settled")["speakers"]["te01"] == summary("one")["speakers"]["te01"]
    assert summary("settled")["speakers"]["te04"] == summary("two")["speakers"]["te04"]


@pytest.mark.parametrize("options", ["", "--no-guess"])
def test_unknown_words_and_further_dictionaries_count_alike_in_estimate_and_align(options):
    lines = Path(LEXICON).read_text().splitlines(keepends=True)
    Path("some").write_text("".join(line for line in lines if not line.startswith(("FOUR ", "SIX "))))
    Path("more").write_text("".join(line for line in lines if line.startswith("SIX ")))
    run(f"align exp/tri2 some data/few aligned --dictionary more {options}")
    run(f"estimate exp/tri2 data/few estimated --dictionary some --dictionary more {options}")
    assert Path("aligned/trans.1").read_bytes() == Path("estimated/trans.1").read_bytes()


@pytest.mark.parametrize(("utterances", "is_refit"), [(2, True), (3, False)])
def test_a_second_estimate_on_very_little_speech_knows_of_the_first(monkeypatch, utterances, is_refit):
    contexts = []
    solve = MAPLR.solve
    monkeypatch.setattr(MAPLR, "solve", lambda *given: contexts.append(given[2]) or solve(*given))
    subset("data/few", utterances, ["te01"])
    run("estimate exp/tri2 data/few out --graph exp/tri2/graph --passes 2")
    assert contexts[-1].is_refit == is_refit

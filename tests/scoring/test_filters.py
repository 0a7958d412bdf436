"""A recipe's local/wer_*_filter, as steps/scoring/score_kaldi_wer.sh uses them."""

import json
from pathlib import Path

import pytest

from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.scoring.filters import WerFilters, errors_by_utterance
from kaldi_adapt.scoring.words import Errors
from kaldi_adapt.storage.origin import NO_PIPES
from tests.builders import write_lines
from tests.helpers import refused, run

pytestmark = pytest.mark.usefixtures("few")
EVALUATE = "evaluate --rescore exp/tri2 data/few exp/tri2/decode_test"
TEXT = {"b:1": ["X", "<NOISE>"], "a": ["<NOISE>"]}


def install(side, program, mode=0o755):
    """With no #! line, as WSJ's."""
    Path("local").mkdir(exist_ok=True)
    (path := Path(f"local/wer_{side}_filter")).write_text(program + "\n")
    path.chmod(mode)


def baseline(options=""):
    return json.loads(run(f"{EVALUATE} --json {options}").out)["rows"][0]


def test_noise_is_dropped_from_the_score():
    clean = baseline()
    write_lines("data/few/text", {key: f"<NOISE> {words}" for key, words in read_keyed("data/few/text").items()})
    assert "warning: Tokens such as <NOISE> count as words" in run(EVALUATE).err
    install("output", "sed 's:<NOISE>::g'")
    assert baseline() == clean
    assert "Words were filtered by local/wer_output_filter." in run(EVALUATE).out
    assert baseline("--wer-filter none")["words"] == clean["words"] + 12


def test_hypotheses_are_filtered_too():
    install("hyp", "cut -d' ' -f1")
    row = baseline()
    assert row["deletions"] == row["words"] > 0


def test_a_filter_for_one_side_comes_before_that_for_both():
    install("output", "cat")
    install("ref", "cat")
    install("hyp", "cat", mode=0o644)
    assert WerFilters.find() == WerFilters("local/wer_ref_filter", "local/wer_output_filter")
    assert "warning: local/wer_hyp_filter is not executable" in run(EVALUATE).err


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("sed 's/<NOISE>//; s/://'", {"b:1": ["X"], "a": []}),
        ("sort", TEXT),
        ("grep -v ^a", {"b:1": TEXT["b:1"]}),
    ],
)
def test_filters_may_respell_keys_or_sort_or_drop_lines(command, expected):
    assert WerFilters.find(command).references(TEXT) == expected


def test_a_dropped_line_is_left_out_and_said():
    install("ref", "grep -v te01-02")
    assert "Leaving out te01-02: a filter drops its line" in run(EVALUATE).err


@pytest.mark.parametrize(("program", "cause"), [("exit 3", "failed with exit status 3"), ("wc -l", "it made 1")])
def test_a_broken_filter_is_named(program, cause):
    install("hyp", program)
    message = refused(EVALUATE)
    assert "local/wer_hyp_filter" in message and cause in message


def test_no_pipes_forbids_them(monkeypatch):
    install("hyp", "touch ran; cat")
    assert "local/wer_hyp_filter: it is a program" in refused(f"{EVALUATE} --no-pipes")
    run(f"{EVALUATE} --no-pipes --wer-filter none")
    monkeypatch.setenv(NO_PIPES, "1")
    assert errors_by_utterance(TEXT, TEXT) == {}
    assert not Path("ran").exists()


def test_errors_by_utterance():
    install("output", "sed 's:<NOISE>::g'")
    assert errors_by_utterance(TEXT, {"b:1": ["X"], "c": ["Y"]}) == {"b:1": Errors(1)}


def test_filters_of_a_recipe_elsewhere_are_named_and_not_run(letters, monkeypatch):
    install("output", "exit 1")
    Path("data/few/stm").touch()
    monkeypatch.chdir(letters.parent)
    said = run("evaluate letters/exp/tri2 letters/data/few letters/exp/tri2/decode_test --feats-root letters").err
    assert "letters/local/wer_output_filter is not used" in said and "stm is not used" in said

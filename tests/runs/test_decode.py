import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt.formats.text import read_keyed
from tests.builders import alignments, change_lines, subset, transforms
from tests.helpers import refused, run, summary

TRI2 = "decode exp/tri2 exp/tri2/graph"


def wer(line):
    return float(re.search(r"%WER (\S+)", run(line).out)[1])


def errors(line):
    return int(re.search(r"%WER \S+ \[ (\d+)", run(line).out)[1])


def test_error_rates_beside_kaldis_first_pass(letters):
    none, supervised, unsupervised, batch = (
        wer(f"{TRI2} data/test out --mode {mode}")
        for mode in ("none", "incremental --supervised", "incremental", "batch")
    )
    assert none == pytest.approx(14.32, abs=0.5)
    assert supervised < 0.75 * none and unsupervised < none
    assert batch < 12.21  # Kaldi's fMLLR.


def test_enrolling_on_one_utterance_does_no_harm(letters):
    subset("data/one", 1)
    assert wer(f"{TRI2} data/test out --enrol data/one --supervised") < 14.32


def test_a_sat_model_gains_as_under_decode_fmllr(letters):
    line = "decode exp/tri3 exp/tri3/graph data/test out"
    assert wer(f"{line} --mode none") == pytest.approx(14.32, abs=0.5)
    assert wer(line) < 13.05 + 0.5


@pytest.mark.parametrize("mode", ["batch", "incremental", "instantaneous"])
@pytest.mark.parametrize("method", ["ml", "dllr", "auto --space model", "map-mllr", "psm+emap", "dllr --classes 2"])
def test_every_method_in_every_mode(letters, prior_file, method, mode):
    subset("data/few", 3, ["te01"])
    unadapted = errors(f"{TRI2} data/few none --mode none")
    assert errors(f"{TRI2} data/few out --mode {mode} --prior {prior_file} --method {method}") <= unadapted + 1
    assert len(read_keyed("out/text")) == 3
    assert len(summary("out")["speakers"]) == (3 if mode == "instantaneous" else 1)
    assert summary("out")["totals"]["adapted"] > 0 or method == "ml"


def test_incremental_decodes_with_what_came_before(letters):
    subset("data/long", 5, ["te01"])
    subset("data/short", 3, ["te01"])
    for data, mode in (("long", "incremental"), ("short", "incremental"), ("short", "none")):
        run(
            f"{TRI2} data/{data} {data}_{mode} --acwt 0.083333 --mode {mode} --supervised={str(mode != 'none').lower()}"
        )
    long, short, plain = (alignments(out) for out in ("long_incremental", "short_incremental", "short_none"))
    assert all(np.array_equal(long[key], short[key]) for key in short)
    assert [np.array_equal(plain[key], short[key]) for key in short] == [True, False, False]


def test_instantaneous_does_not_depend_on_the_batch(few):
    subset("data/one", 1, ["te02"])
    for data in ("few", "one"):
        Path(f"data/{data}/cmvn.scp").unlink()
        run(f"{TRI2} data/{data} {data} --mode instantaneous")
    # The offset is stored for Kaldi's cepstral means, which are the speaker's.
    np.testing.assert_array_equal(transforms("one")["te02-01"][:, :-1], transforms("few")["te02-01"][:, :-1])


def test_enrolment_needs_transcripts_of_its_own_utterances_only(few):
    subset("data/one", 1, ["te01", "te02"])
    subset("data/enrol", 3, ["te01"])
    Path("data/one/text").unlink()
    ran = run(f"{TRI2} data/one out --enrol data/enrol --supervised --method dlt")
    assert "%WER" not in ran.out and len(read_keyed("out/text")) == 2
    assert [bool(one["fallback"]) for one in summary("out")["speakers"].values()] == [False, True]


def test_out_serves_as_supervision_and_its_lattices_for_dlt(letters):
    subset("data/few", 2, ["te01"])
    run(f"{TRI2} data/few paths --mode none")
    run(f"{TRI2} data/few lattices --mode none --lattices")
    assert Path("paths/text").read_bytes() == Path("lattices/text").read_bytes()
    for supervision in ("paths out", "lattices out", "exp/tri2_ali_test out --method dlt --den-lats lattices"):
        run(f"estimate exp/tri2 data/few {supervision}")
        assert summary("out")["totals"]["adapted"] == 1


@pytest.mark.parametrize("mode", ["batch", "incremental"])
def test_bad_transcripts_are_named_counted_and_survived(few, mode):
    change_lines("data/few/text", {"te01-01": "A XYLOPHONE", "te02-01": "", "te03-01": "SEVEN " * 99, "te04-01": None})
    ran = run(f"{TRI2} data/few out --supervised --mode {mode}")
    causes = {key: fault["cause"] for key, fault in summary("out")["skipped"].items()}
    assert causes == {
        "te01-01": "its transcript has a word outside the graph",
        "te02-01": "its transcript is empty",
        "te03-01": "its alignment failed",
        "te04-01": "it has no transcript",
    }
    assert "XYLOPHONE" in ran.err and "skipped 4 utterances" in ran.err
    assert len(read_keyed("out/text")) == 12 and summary("out")["totals"]["adapted"] == 4


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--method dlt", "--mode batch --supervised"),
        ("--method dlt --mode incremental --supervised", "all utterances at once"),
        ("--mode instantaneous --supervised", "only the unknown utterance"),
        ("--mode none --enrol data/test", "adapts on nothing"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(few, options, reason):
    assert reason in refused(f"{TRI2} data/few out {options}", status=2)


def test_a_graph_of_another_model_is_refused(few):
    shutil.copytree("exp/tri1/graph", "graph", ignore=shutil.ignore_patterns("num_pdfs"))
    message = refused("decode exp/tri2 graph data/few out")
    assert "graph/HCLG.fst" in message and "exp/tri2/final.mdl" in message and not Path("out").exists()

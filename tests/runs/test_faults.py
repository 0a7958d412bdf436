"""A bad utterance or speaker is survived and named; a bad file stops the run and leaves nothing."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.fst import header_bytes
from kaldi_adapt.formats.lattice import skip_lattice
from kaldi_adapt.formats.matrix import load_matrix, matrix_bytes
from kaldi_adapt.formats.table import read_entries, write_table
from tests.builders import (
    SPEAKERS,
    alignments,
    change_lines,
    raw_features,
    subset,
    transforms,
    write_alignments,
    write_features,
    write_speakers,
)
from tests.helpers import matrices, refused, run, summary

pytestmark = pytest.mark.usefixtures("few")
SUPERVISED = "estimate exp/tri2 data/few exp/tri2_ali_test out"
UNSUPERVISED = "estimate exp/tri2 data/few exp/tri2/decode_test out"
IDENTITY = np.eye(40, 41)


def build(utterances):
    """data/own and exp/own, from each speaker's one pair of raw features and alignment."""
    write_speakers("data/own", {f"{speaker}-1": speaker for speaker in utterances})
    write_features("data/own", {f"{speaker}-1": raw for speaker, (raw, _) in utterances.items()})
    write_alignments("exp/own", {f"{speaker}-1": ids for speaker, (_, ids) in utterances.items()})


@pytest.mark.parametrize("names", [("张三", "李四"), ("\udcd5\udcc5", "../../up")], ids=["Chinese", "GBK and a path"])
def test_short_speakers_with_unusual_keys(names):
    raw, ids = raw_features("data/few")["te01-01"], alignments()["te01-01"]
    build({name: (raw[:frames], ids[:frames]) for name, frames in zip(names, (80, 234))})
    before = set(Path().absolute().parent.rglob("*"))
    run("estimate exp/tri2 data/own exp/own out")
    written = set(Path().absolute().parent.rglob("*")) - before
    assert {path.name for path in written} == {"out", "trans.1", "num_jobs", "summary.json", ".manifest.json"}
    accounts = summary("out")["speakers"]
    assert [(accounts[name]["frames"], accounts[name]["fallback"]) for name in names] == [(80, None), (234, None)]
    run("apply out --matrices ark,t:matrices.txt")
    for archive in (transforms("out"), matrices("matrices.txt")):
        assert all(not np.allclose(archive[name], IDENTITY) for name in names)
    assert set(json.loads(run("info out --json").out)["keys"]) == set(names)


@pytest.mark.parametrize(
    "options",
    ["", "--method ml --min-count 0", "--method dllr --space model --classes 2", "--method map-mllr", "--per-utt"],
)
def test_degenerate_speakers_and_a_nan(options):
    raw, ids = raw_features("data/few")["te01-01"], alignments()["te01-01"]
    spoiled = raw.copy()
    spoiled[100, 3] = np.nan
    speakers = {"constant": np.full_like(raw, 5), "good": raw, "nan": spoiled, "short": raw[:25], "silent": 0 * raw}
    build({name: (features, ids[: len(features)]) for name, features in speakers.items()})
    log = run(f"estimate exp/tri2 data/own exp/own out {options}").err
    assert "warning: Skipping nan-1: its features have a NaN" in log
    accounts = {key.removesuffix("-1"): account for key, account in summary("out")["speakers"].items()}
    assert list(accounts) == list(speakers)
    assert accounts["good"]["fallback"] is None
    assert accounts["constant"]["fallback"] == accounts["silent"]["fallback"] == "its features are constant"
    assert accounts["nan"]["fallback"]
    assert list(summary("out")["skipped"]) == ["nan-1"]
    written = ka.read("out", ka.load_system("exp/tri2"))
    assert len(written) == len(speakers)
    assert all(adaptation.is_finite for adaptation in written.values())


def test_a_nan_that_has_reached_the_cmvn_statistics():
    raw = raw_features("data/few")
    raw["te01-02"][5, 5] = np.nan
    write_features("data/few", raw)
    write_features("data/few", {"te01": np.full((2, 14), np.nan)}, "cmvn")
    run(SUPERVISED)
    assert list(summary("out")["skipped"]) == ["te01-02"]
    assert summary("out")["totals"]["adapted"] == 4


def test_bad_utterances_are_skipped_and_listed():
    raw, ids = raw_features("data/few"), alignments()
    raw["te01-01"] = np.zeros((0, 0))
    ids["te02-01"] = ids["te02-01"][:-1]
    ids["te03-01"] = alignments("exp/tri1_ali_test")["te03-01"]
    write_features("data/few", raw)
    write_alignments("exp/own", {key: value for key, value in ids.items() if not key.startswith("te04")})
    change_lines("data/few/feats.scp", {"te01-02": None})
    log = run("estimate exp/tri2 data/few exp/own out").err
    causes = {key: fault["cause"] for key, fault in summary("out")["skipped"].items()}
    assert causes == {
        "te01-01": "it has no frames",
        "te01-02": "it has no features",
        "te02-01": "its alignment and its features differ in length",
        "te03-01": "its supervision was made with another tree",
        **{f"te04-0{number}": "it has no alignment" for number in (1, 2, 3)},
    }
    assert all(f"warning: Skipping {key}: {cause}" in log for key, cause in causes.items())
    assert "warning: te04 is not adapted" in log
    assert list(transforms("out")) == SPEAKERS
    np.testing.assert_array_equal(transforms("out")["te04"], IDENTITY)


@pytest.mark.parametrize("empty", [header_bytes("compactlattice44", -1, 0), b"\n\n"], ids=["binary", "text"])
def test_empty_lattice(empty):
    path = "exp/tri2/decode_test/lat.1.gz"
    with write_table(path) as table:
        for key, entry in read_entries(Path(path).rename("old.gz"), skip_lattice):
            table.write(key, empty if key == "te01-01" else entry.data)
    run(UNSUPERVISED)
    assert {key: fault["cause"] for key, fault in summary("out")["skipped"].items()} == {
        "te01-01": "the lattice is empty"
    }
    assert "1 utterances left out" in run("evaluate --rescore exp/tri2 data/few exp/tri2/decode_test").out


def test_leftovers_beyond_num_jobs_are_ignored():
    Path("exp/tri2/decode_test/lat.3.gz").write_text("the remains of an earlier run")
    assert "warning: exp/tri2/decode_test: ignoring lat.3.gz" in run(UNSUPERVISED).err
    assert summary("out")["totals"]["utterances"] == 12


def test_nothing_adapted_does_not_look_like_a_success():
    last = run(f"{SUPERVISED} --method ml --min-count 100000").err.splitlines()[-1]
    assert last.startswith("warning: Nothing was adapted: all 4 speakers fell back")
    assert all(np.array_equal(matrix, IDENTITY) for matrix in transforms("out").values())


def assert_refused_with_no_output(line, *named):
    before = sorted(os.listdir())
    message = refused(line)
    assert all(name in message for name in named), message
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("command", ["estimate", "train-prior"])
def test_no_usable_utterance_gives_the_commonest_cause(command):
    write_features("data/few", {key: raw[::2] for key, raw in raw_features("data/few").items()})
    line = SUPERVISED.replace("estimate", command)
    assert_refused_with_no_output(line, "for 12 of 12: its alignment and its features differ in length", "data/few")


@pytest.mark.parametrize(
    ("line", "archive"),
    [
        ("estimate exp/tri2 data/few exp/tri1_ali_test out", "exp/tri1_ali_test/ali.1.gz"),
        ("estimate exp/tri2 data/few exp/tri3/decode_test.si out", "exp/tri3/decode_test.si/lat.1.gz"),
        ("evaluate --rescore exp/tri2 data/few exp/tri1/decode_test", "exp/tri1/decode_test/lat.1.gz"),
        (f"{SUPERVISED} --method dlt --den-lats exp/tri1/decode_test", "exp/tri1/decode_test/lat.1.gz"),
        ("decode exp/tri2 exp/tri1/graph data/few out", "exp/tri1/graph/HCLG.fst"),
    ],
)
def test_another_tree(line, archive):
    assert_refused_with_no_output(line, f"{archive} and exp/tri2/final.mdl do not belong together", "another tree")


def test_supervision_of_other_utterances_shows_a_key_of_each():
    line = "estimate exp/tri2 data/few exp/tri2_ali_train out"
    assert_refused_with_no_output(line, "no alignment for any of the 12", "te01-01", "such as tr01-01")


@pytest.mark.parametrize("damage", ["missing", "cut short", "garbled"])
@pytest.mark.parametrize(
    "name", ["exp/tri2/final.mdl", "exp/tri2/decode_test/lat.2.gz", "mfcc/raw_test.ark", "mfcc/cmvn_test.ark"]
)
def test_damaged_file(name, damage):
    whole = Path(name).read_bytes()
    Path(name).unlink()
    if damage != "missing":
        Path(name).write_bytes(whole[: len(whole) // 2] if damage == "cut short" else whole[::-1])
    assert_refused_with_no_output(UNSUPERVISED + " --num-jobs 1", Path(name).name, str(Path(name).parent))


def test_archive_that_ends_mid_entry_inside_a_whole_gzip():
    path = Path("exp/tri2/decode_test/lat.2.gz")
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes())[:-30]))
    assert_refused_with_no_output(UNSUPERVISED, f"{path} (entry te04-20): it is cut short")


def test_a_speaker_does_not_depend_on_the_batch():
    run(f"{UNSUPERVISED} --iters 2")
    together = transforms("out")
    subset("data/few", 3, ["te03"])
    run(f"{UNSUPERVISED} --iters 2")
    np.testing.assert_array_equal(transforms("out")["te03"], together["te03"])


def test_a_speaker_does_not_depend_on_its_place():
    raw, ids = raw_features("data/few"), alignments()
    found = []
    for names in ("abc", "cba"):
        build({name: (raw[key], ids[key]) for name, key in zip(names, ("te01-01", "te02-01", "te03-01"))})
        run("estimate exp/tri2 data/own exp/own out")
        found.append([transforms("out")[name] for name in names])
    np.testing.assert_array_equal(*found)


def test_transforms_keyed_by_utterance_or_by_speaker():
    run(f"{SUPERVISED} --per-utt --form diag")
    shutil.move("out", "by_utterance")
    assert "keyed by utterance (such as te01-01)" in refused(f"{SUPERVISED} --init by_utterance")
    line = "evaluate --rescore --include-learnt exp/tri2 data/few exp/tri2/decode_test by_utterance"
    assert "unadapted" not in run(line).err
    shutil.copy("by_utterance/trans.1", "exp/tri2_ali_test")
    shutil.copy("by_utterance/trans.2", "exp/tri2_ali_test")
    assert "te01 starts unadapted: exp/tri2_ali_test is keyed by utterance" in run(SUPERVISED).err

    assert "unadapted" not in run(f"{UNSUPERVISED} --per-utt --init golden/fmllr.diag.ark --form diag").err
    assert len(transforms("out")) == 12
    assert "neither speakers nor utterances" in refused(
        "evaluate --rescore exp/tri2 data/train exp/tri2/decode_test out"
    )


def test_transforms_beside_the_supervision_only_guide_the_first_posteriors():
    line = "estimate exp/tri3 data/test exp/tri3/decode_test out --method ml"
    run(line)
    guided, kaldis = transforms("out")["te01"], transforms("exp/tri3/decode_test")["te01"]
    assert np.linalg.norm(guided - kaldis) < np.linalg.norm(guided - IDENTITY) / 2
    for job in (1, 2):
        Path(f"exp/tri3/decode_test/trans.{job}").rename(f"exp/tri3/decode_test/trans.{job}.old")
    run(line)
    assert not np.allclose(transforms("out")["te01"], guided, atol=1e-2)


@pytest.mark.parametrize(("options", "cause"), [("--space model", "another model"), ("", "another final.mat")])
def test_adaptation_of_another_system(options, cause):
    run(f"{SUPERVISED} {options}")
    Path("exp/tri3/final.mat").write_bytes(matrix_bytes(1.01 * load_matrix("exp/tri3/final.mat")))
    message = refused("evaluate --rescore exp/tri3 data/few exp/tri3/decode_test.si out")
    assert "out and exp/tri3/final.mdl do not belong together" in message
    assert cause in message


def test_transforms_of_another_dimension():
    message = refused("evaluate --rescore exp/tri1 data/few exp/tri1/decode_test golden/fmllr.full.ark")
    assert "golden/fmllr.full.ark (entry te01) (dimension 40) and exp/tri1/final.mdl" in message


@pytest.mark.parametrize("dangling", [False, True])
def test_a_lost_transform_of_the_supervision_ends_nothing(few, dangling):
    lost = Path("exp/tri3/decode_test/trans.2")
    lost.unlink()
    if dangling:
        lost.symlink_to("gone")
    log = run("estimate exp/tri3 data/few exp/tri3/decode_test out --max-seconds 1").err
    assert "trans.2" in log and "Adapted 4 of 4" in log

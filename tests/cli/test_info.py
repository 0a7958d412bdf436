import json
from pathlib import Path

import pytest

import kaldi_adapt as ka
from tests.builders import SPEAKERS
from tests.helpers import ROOT, refused, run

pytestmark = pytest.mark.usefixtures("few")


def facts(*arguments):
    found = json.loads(run("info", "--json", *arguments).out)
    assert run("info", *arguments, "--json=false").out.split(None, 1)[1].startswith(found["kind"])
    return found


@pytest.mark.parametrize(
    ("path", "kind", "more"),
    [
        ("exp/tri1", "model directory", {"dimension": 39, "features": ["CMVN of means", "deltas of order 2"]}),
        ("exp/tri3", "model directory", {"dimension": 40, "sat": True}),
        ("exp/tri2/final.mdl", "model", {"pdfs": 152, "gaussians": 386}),
        ("golden/final.txt.mdl.gz", "model", {"pdfs": 152, "gaussians": 386}),
        ("exp/tri2/final.mat", "matrix", {"shape": "40 x 91"}),
        ("exp/tri2/final.occs", "vector", {"size": 152}),
        ("exp/tri2/tree", "decision tree", {}),
        ("exp/tri2/splice_opts", "options", {"options": {"left-context": "3", "right-context": "3"}}),
        ("exp/tri2/graph", "graph directory", {"words": 39}),
        ("exp/tri2/graph/HCLG.fst", "FST", {}),
        ("data/lang", "lang directory", {"words": 39}),
        ("data/lang/words.txt", "symbol table", {"symbols": 39}),
        ("data/test", "data directory", {"speakers": SPEAKERS, "utterances": 80, "dimension": 13}),
        ("data/test/text", "text", {"lines": 80}),
        ("data/test/feats.scp", "matrices", {"entries": 80, "rows": 21937, "columns": [13]}),
        ("mfcc/raw_test.ark", "matrices", {"entries": 80, "rows": 21937, "columns": [13]}),
        ("wav/te01-01.wav", "WAV audio", {}),
        ("exp/tri2_ali_test/ali.1.gz", "alignments", {"entries": 40}),
        ("golden/ali.pdf.txt", "alignments", {"entries": 2}),
        ("ark:gunzip -c exp/tri2_ali_test/ali.*.gz |", "alignments", {"entries": 80, "frames": 21937}),
        ("ark:gunzip -c exp/tri2/decode_test/lat.*.gz |", "lattices", {"entries": 80}),
        ("golden/denlats.compact.txt", "lattices", {"entries": 5}),
        ("golden/denlats.state_level.ark", "lattices", {"entries": 2}),
        ("golden/denlats.state_level.txt", "lattices", {"entries": 2}),
        ("golden/ali.post.gz", "posteriors", {"first_key": "te01-01"}),
        ("golden/mpfe.post.txt", "posteriors", {}),
        ("golden/gpost.ark", "posteriors", {}),
        ("golden/train.acc", "accumulators", {"transition_ids": 1320}),
        ("golden/regtree.txt", "regression tree", {"classes": 8}),
        ("golden/fmllr.full.ark", "matrices", {"keys": SPEAKERS, "columns": [41]}),
        ("golden/fmllr.regtree.ark", "regression-tree fMLLR transforms", {"keys": SPEAKERS}),
        ("golden/mllr.global.txt", "regression-tree MLLR transforms", {"keys": SPEAKERS}),
        ("golden/map.te01.ark", "models", {"keys": ["te01"], "rows": 386}),
    ],
)
def test_kaldis_files(path, kind, more):
    assert facts(path).items() >= (more | {"kind": kind}).items()


def test_every_file_of_an_experiment_is_described():
    assert all(facts(path)["kind"] for path in Path().rglob("*") if path.is_file())


def test_decoding_directory():
    found = facts("exp/tri3/decode_test")
    assert (found["jobs"], found["lat.N"]["entries"], found["trans.N"]["keys"]) == (2, 80, SPEAKERS)


@pytest.mark.parametrize(
    "content", [b"a [ ] [ ] [ 3 1 ]\n", b"a \0B\4\3\0\0\0" + b"\4\0\0\0\0" * 3, b"a 1 1 0 [ 1 ]\n"]
)
def test_posteriors_that_look_like_alignments(content):
    Path("post").write_bytes(content)
    assert facts("post")["kind"] == "posteriors"


def test_our_own_files(prior_file):
    run("estimate exp/tri2 data/few exp/tri2_ali_test out --method map-mllr --num-jobs 2")
    assert facts("out") == facts("out/summary.json")
    assert (facts("out")["kind"], facts("out")["files"]) == ("adaptation", ["mllr.N", "gauss.N"])
    assert facts("out/gauss.1")["keys"] == SPEAKERS[:2]
    assert (facts(prior_file)["kind"], facts(prior_file)["speakers"]) == ("prior", 20)


def test_our_records(system):
    evaluate = "evaluate exp/tri2 data/few exp/tri2/decode_test --rescore --json"
    Path("scores").write_text(run(evaluate).out)
    assert facts("scores")["kind"] == "evaluation"
    assert list(facts("scores")["wer"].values()) == [round(json.loads(Path("scores").read_text())["rows"][0]["wer"], 2)]
    Path("cut").write_text(Path("scores").read_text()[:-9])
    assert "cut short" in refused("info cut")
    aligned = ROOT / "tests/data/released/v3/aligned"
    assert facts(aligned / ".aligned.jsonl") == {"kind": "aligned", "version": 1, "textgrids": 1}
    assert "words.csv" in facts(aligned / ".manifest.json")["files"]
    ka.Adapter(system, ka.ML()).save("state")
    assert (facts("state")["kind"], facts("state")["methods"]) == ("adaptation state", ["ml"])


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"\\data\\\nngram 1=1\n\n\\1-grams:\n-0.3 A\n\n\\end\\\n", "ARPA language model"),
        (b"Title\n\nSome prose.\n", "text"),
        (b"[section]\nname = 1\n", "text"),
        (b"0 1 2 3\n1 2 a b 0.5\n", "text"),
        (b'<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT/>\n', "text"),
        (b'{"segments": []}', "JSON"),
        (b"key \0B<Nnet3Eg> <NumIo> \4\2\0\0\0", "a file of no kind that kaldi-adapt reads"),
        (bytes(range(256)), "a file of no kind that kaldi-adapt reads"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(content, kind):
    Path("file").write_bytes(content)
    found = facts("file")
    assert found["kind"] == kind and "problem" not in found


def test_moved_features():
    Path("mfcc").rename("moved")
    assert "--feats-root" in facts("data/test")["problem"]
    assert facts("data/test", "--feats-root=moved")["dimension"] == 13
    assert facts("data/test/feats.scp", "--feats-root=moved")["entries"] == 80


@pytest.mark.parametrize(
    ("path", "cause"),
    [("nowhere", "no such"), ("conf", "holds no final.mdl"), ("half", "cut short")],
)
def test_what_cannot_be_described(path, cause):
    Path("half").write_bytes(Path("golden/fmllr.full.ark").read_bytes()[:-9])
    message = refused("info", path)
    assert message.startswith(f"error: {path}")
    assert cause in message


def test_another_toolkits_transform_is_not_called_corrupt():
    run("convert golden/mllr.global.txt converted --to sphinx")
    assert "sphinx transform" in run("info converted/te01.mllr_matrix").out

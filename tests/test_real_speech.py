"""The main job on speechocean762, and the claims that the manual makes for it."""

import json

import pytest

import kaldi_adapt as ka
from tests.helpers import SHARED, needs_shared, run

pytestmark = needs_shared


def test_the_main_job(tmp_path, monkeypatch):
    for name in ("data", "exp", "mfcc", "peers"):
        (tmp_path / name).symlink_to(SHARED / "speechocean762" / name)
    monkeypatch.chdir(tmp_path)
    run("train-prior exp/tri2 data/train exp/tri2_ali prior")
    two, ten = "data/dev_adapt2 exp/tri2/decode_dev_adapt10", "data/dev_adapt10 exp/tri2_ali_dev"
    jobs = {
        "dllr": f"{two} --method dllr",
        "dllr_means": f"{two} --method dllr --space model",
        "auto": f"{two} --prior prior",
        "maplr": f"{ten} --method maplr --prior prior",
        "model": f"{ten} --space model --prior prior",
    }
    for out, arguments in jobs.items():
        data, supervision, options = arguments.split(maxsplit=2)
        run(f"estimate exp/tri2 {data} {supervision} {out} {options} --acwt 0.0556")
    outs = " ".join([*jobs, "peers/dev/basis.unsup.2.ark", "peers/dev/basis.sup.10.ark"])
    scored = run(
        f"evaluate --rescore exp/tri2 data/dev_eval exp/tri2/decode_dev_eval {outs} --lang data/lang --lmwt 18 --json"
    )
    none, dllr, dllr_means, auto, maplr, model, basis_2, basis_10 = (
        row["wer"] for row in json.loads(scored.out)["rows"]
    )
    assert none == pytest.approx(40.81, abs=0.1)
    assert max(dllr, dllr_means) < none
    assert auto < min(none, basis_2) - 1 and maplr < basis_10 - 0.5
    assert model < 0.92 * none


def test_another_corpus_with_no_prior_file(tmp_path, monkeypatch):
    """AN4 under a model of learners: one recognised utterance, then five transcribed ones at two levels, then DLT."""
    monkeypatch.chdir(SHARED / "speechocean762")
    system, graph = ka.load_system("exp/tri2", lang="data/lang"), "exp/tri2/graph_an4"
    outs, search = [tmp_path / name for name in ("one", "corpus", "dlt")], {"acwt": 0.0556, "beam": 11, "nj": 2}
    ka.estimate(system, "data/dev_an4_adapt1", "exp/tri2/decode_dev_an4_adapt5", outs[0], **search)
    for out, method, competitors in ((outs[1], "auto", None), (outs[2], "dlt", graph)):
        given = ("data/dev_an4_adapt5", "exp/tri2_ali_dev_an4", out, method)
        ka.estimate(system, *given, corpus=True, graph=competitors, **search)
    named = f"{' '.join(map(str, outs))} --graph {graph}"
    scored = run(f"evaluate exp/tri2 data/dev_an4_eval exp/tri2/decode_dev_an4_eval {named} --lmwt 18 --beam 11 --json")
    none, one, corpus, dlt = (row["wer"] for row in json.loads(scored.out)["rows"])
    assert one < 0.83 * none  # Kaldi's best removes a tenth of the errors.
    assert corpus < 28  # Kaldi's two levels give 31.02.
    assert dlt < 0.94 * corpus

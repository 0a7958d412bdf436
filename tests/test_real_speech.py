"""The main job on speechocean762, and the claims that the manual makes for it."""

import json

import pytest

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
        "dlt": f"{ten} --method dlt --init maplr --den-lats exp/tri2/denlats_dev_adapt10",
        "model": f"{ten} --space model --prior prior",
    }
    for out, arguments in jobs.items():
        data, supervision, options = arguments.split(maxsplit=2)
        run(f"estimate exp/tri2 {data} {supervision} {out} {options} --acwt 0.0556")
    outs = " ".join([*jobs, "peers/dev/basis.unsup.2.ark", "peers/dev/basis.sup.10.ark"])
    scored = run(f"evaluate exp/tri2 data/dev_eval exp/tri2/decode_dev_eval {outs} --lmwt 18 --json")
    none, dllr, dllr_means, auto, maplr, dlt, model, basis_2, basis_10 = (
        row["wer"] for row in json.loads(scored.out)["rows"]
    )
    assert none == pytest.approx(40.81, abs=0.1)
    assert max(dllr, dllr_means) < none
    assert auto < min(none, basis_2) - 1 and maplr < basis_10 - 0.5
    assert dlt < maplr + 0.2
    assert model < 0.92 * none

"""An output that is one file replaces a file of its own kind, and no other."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.report import write_report
from kaldi_adapt.system.mfa import write_archive
from tests.builders import write_matrices
from tests.helpers import contents, matrices, refused, run

pytestmark = pytest.mark.usefixtures("few")
APPLY = "apply golden/fmllr.full.ark --model exp/tri2"
FEATURES = f"{APPLY} --data data/few --feats"
MODELS = "apply means --model exp/tri2 --models"
WRITERS = [
    f"{APPLY} --matrices ark:{{}}",
    f"{APPLY} --matrices ark,t,scp:new.ark,{{}}",
    f"{FEATURES} ark:{{}}",
    f"{MODELS} ark,t:{{}}",
    f"{MODELS} {{}} --speaker te01",
    f"{MODELS} ark:/dev/null --data data/few --utt2spk {{}}",
    "convert golden/fmllr.full.ark ark:{} --to kaldi",
    "train-prior exp/tri2 data/few exp/tri2_ali_test {}",
]
STRANGERS = ["exp/tri3/final.mdl", "exp/tri3/decode_test/lat.1.gz", "notes", "raw.ark", "raw.scp"]


@pytest.fixture(autouse=True)
def strangers(few):
    run("estimate exp/tri2 data/few exp/tri2_ali_test means --method map --max-seconds 1")
    Path("notes").write_text("my notes\n")
    write_matrices("ark,scp:raw.ark,raw.scp", {"other": np.ones((50, 13))})


@pytest.mark.parametrize("line", WRITERS)
def test_a_file_of_another_kind_stays(line):
    before = contents(".")
    for name in STRANGERS:
        assert f"{name}: it exists, is no " in refused(line.format(name))
    assert contents(".") == before


@pytest.mark.parametrize("line", WRITERS)
def test_an_empty_file_and_an_earlier_output_are_replaced(line):
    Path("made").touch()
    run(line.format("made"))
    first = Path("made").stat().st_ino
    run(line.format("made"))
    assert Path("made").stat().st_ino != first


def test_a_report_replaces_a_report_and_no_other_page():
    pytest.importorskip("matplotlib")
    comparison = ka.evaluate("exp/tri2", "data/few", "exp/tri2/decode_test", rescore=True)
    write_report(comparison, "report.html")
    write_report(comparison, "report.html")
    Path("index.html").write_text("<!DOCTYPE html>\n<title>My page</title>")
    with pytest.raises(ka.AdaptError, match=r"index\.html: it exists"):
        write_report(comparison, "index.html")


def test_a_packed_model_replaces_only_one_that_we_packed():
    write_archive(Path("ours.zip"), {"final.mdl": b"first"})
    write_archive(Path("ours.zip"), {"final.mdl": b"second"})
    shutil.make_archive("theirs", "zip", "exp/tri1")
    with pytest.raises(ka.AdaptError, match=r"theirs\.zip: it exists"):
        write_archive(Path("theirs.zip"), {"final.mdl": b"third"})


def test_no_entries_do_not_empty_an_archive():
    with pytest.raises(ka.AdaptError, match=r"raw\.ark: it exists"):
        write_matrices("ark:raw.ark", {})


def test_a_state_and_a_prior_do_not_replace_each_other(system, prior_file):
    ka.Adapter(system).save("state")
    ka.Adapter(system).save("state")
    prior = ka.load_prior(prior_file)
    prior.save("prior")
    for thing, name in ((prior, "state"), (ka.Adapter(system), "prior")):
        with pytest.raises(ka.AdaptError, match=f"{name}: it exists"):
            thing.save(name)


def test_commas_in_the_paths_of_an_archive_and_its_index():
    run(f"{APPLY} --matrices ark,scp:a,b/t.ark,a,b/t.scp")
    assert matrices("scp:a,b/t.scp").keys() == matrices("golden/fmllr.full.ark").keys()
    assert "any of its commas" in refused(f"{APPLY} --matrices ark,scp:a,b/t,a,b/t.scp", status=2)

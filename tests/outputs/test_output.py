"""An output is the old one or the new one, and never takes the place of an input."""

import errno
import functools
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from kaldi_adapt import AdaptError, cli
from kaldi_adapt.formats.matrix import matrix_bytes
from kaldi_adapt.storage import directory
from tests.builders import change_lines, raw_features, write_lines
from tests.helpers import contents, refused, results, run, shell, summary

pytestmark = pytest.mark.usefixtures("few")
INPUTS = "exp/tri2 data/few exp/tri2_ali_test"
OLD = f"estimate {INPUTS} out --method map --num-jobs 3 --max-seconds 1"
NEW = f"estimate {INPUTS} out --method ml --form offset --min-count 1 --max-seconds 1 --num-jobs 2"


def test_summary():
    run(f"estimate {INPUTS} out --method dllr --iters 2 --stop count --num-jobs 2")
    found = summary("out")
    assert (found["format"], found["version"], found["num_jobs"]) == ("kaldi_adapt summary", 1, 2)
    assert [found["inputs"][name] for name in ("model", "data", "supervision")] == INPUTS.split()
    assert found["options"]["stages"][0]["name"] == "dllr"
    account = found["speakers"]["te01"]
    assert account["frames"] == sum(len(raw) for key, raw in raw_features("data/few").items() if "te01" in key)
    assert (account["utterances"], account["fallback"], len(account["iterations"])) == (3, None, 2)
    assert account["iterations"][0]["auxiliary_gain"] > 0


def test_old_results_go_and_other_files_stay():
    run(OLD)
    write_lines("out/log/estimate.log", {"kept": ""})
    with open("out/open.log", "w") as log:
        run(NEW)
        log.write("still the same file")
    assert list(contents("out")) == ["log/estimate.log", "num_jobs", "open.log", "summary.json", "trans.1", "trans.2"]
    assert Path("out/open.log").read_text() == "still the same file"
    assert [*Path().glob(".*"), *Path("out").glob(".*")] == [Path("out/.manifest.json")]


def test_output_may_be_the_working_directory_or_a_link(monkeypatch):
    Path("elsewhere").mkdir()
    Path("out").symlink_to("elsewhere")
    run(NEW)
    assert Path("out").is_symlink()
    expected = Path("elsewhere/trans.1").read_bytes()
    monkeypatch.chdir("elsewhere")
    run("estimate", *(f"../{name}" for name in INPUTS.split()), ".", *NEW.split()[5:], "--feats-root", "..")
    assert contents(".").keys() == {"num_jobs", "summary.json", "trans.1", "trans.2"}
    assert Path("trans.1").read_bytes() == expected


def killed_at(step, line):
    """Run a command in a child that dies, with no clean-up, at its `step`th change to the file system."""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def watch(event, _):
            if event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link") and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(watch)
        try:
            cli.execute(line.split())
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.mark.parametrize("job", ["", "--job 1"])
def test_a_kill_at_any_step(job):
    Path("out").mkdir()
    Path("out/notes").write_text("not ours")
    run(NEW)
    new = results("out")
    run(OLD)
    old = results("out")
    shutil.copytree("out", "saved")
    for step in itertools.count():
        if not killed_at(step, f"{NEW} --num-jobs 2 {job}"):
            break
        if results("out") not in (old, new):
            assert "out: it is unfinished" in refused("apply out --matrices ark:/dev/null")
        run(NEW)
        assert results("out") == new
        assert all(name.endswith("/completed") for name in contents("out").keys() - new.keys())
        shutil.rmtree("out")
        shutil.copytree("saved", "out")
    assert step > 10


@pytest.mark.parametrize("options", ["", "--job 1 --num-jobs 2"])
def test_full_disk(monkeypatch, options):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(OLD)
    before = contents(".")
    monkeypatch.setattr(os, "fsync", full)
    assert "cannot be written: No space left on device" in refused(f"{NEW} {options}")
    assert (results if options else contents)(".") == before


def test_files_that_outgrow_a_quota():
    run(OLD)
    before = contents(".")
    for line in (NEW, "apply out --models ark,scp:models.ark,models.scp"):
        ran = shell(f"ulimit -f 8; kaldi-adapt {line}", status=1)
        assert "File too large" in ran.err.splitlines()[-1]
        assert "Traceback" not in ran.err
    assert results(".") == before


@pytest.mark.parametrize(("stop", "nj"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 2)])
def test_ctrl_c(stop, nj):
    run(OLD)
    before = contents("out")
    Path("last.mat").write_bytes(matrix_bytes(raw_features("data/few")["te04-01"]))
    change_lines("data/few/feats.scp", {"te04-01": "echo > waiting; sleep 100; cat last.mat |"})
    command = [sys.executable, "-m", "kaldi_adapt", *NEW.split(), f"--nj={nj}"]
    default = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0, preexec_fn=default) as process:
        try:
            while not Path("waiting").exists() and process.poll() is None:
                time.sleep(0.02)
            os.killpg(process.pid, stop)
            log = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, log.splitlines()[-1]) == (130, "error: Interrupted.")
    assert "Traceback" not in log
    assert results("out") == before


def test_two_runs_cannot_write_one_output():
    with directory.replacing_directory(Path("out")):
        assert "another run is writing here" in refused(NEW)
    with pytest.raises(AdaptError, match="it is a file"):
        directory.Destination(Path("conf/mfcc.conf")).check()


@pytest.mark.parametrize(
    "line",
    [
        f"estimate {INPUTS} exp/tri2",
        f"estimate {INPUTS} data/few/",
        f"estimate {INPUTS} exp/tri2/../tri2_ali_test",
        f"estimate {INPUTS} link",
        f"estimate {INPUTS} exp/tri3/decode_test",
        f"estimate {INPUTS} exp/tri2/decode_test --num-jobs 1",
        f"estimate {INPUTS} mfcc/raw_test.ark",
        f"estimate {INPUTS} mfcc/raw_test.ark --job 1 --num-jobs 2",
        f"estimate {INPUTS} out --init out",
        f"estimate {INPUTS} out --init out/trans.1",
        f"estimate {INPUTS} out --init ark:out/trans.1",
        f"train-prior {INPUTS} exp/tri2/final.mdl",
        f"train-prior {INPUTS} exp/tri2/phones.txt",
        f"train-prior {INPUTS} exp/tri2_ali_test/num_jobs",
        f"train-prior {INPUTS} mfcc/cmvn_test.ark",
        f"train-prior {INPUTS} data/lang/phones/silence.csl --lang data/lang",
        "decode exp/tri2 exp/tri2/graph data/few data/few",
        "decode exp/tri2 exp/tri2/graph data/few data/test",
        "decode exp/tri2 exp/tri2/graph data/few exp/tri2/decode_test",
        "apply out --matrices ark:out/trans.1",
        "apply out --matrices ark:exp/tri2/final.mat",
        "apply out --matrices scp:destinations",
        "apply out --data data/few --feats ark:mfcc/raw_test.ark",
        "apply out --data data/few --feats ark,scp:new.ark,data/few/feats.scp",
        "evaluate exp/tri2 data/few exp/tri2/decode_test out --report out/summary.json",
        "evaluate exp/tri2 data/few exp/tri2/decode_test out --report exp/tri2/graph/words.txt",
    ],
)
def test_no_output_replaces_an_input_or_a_strangers_results(line):
    run(NEW)
    Path("link").symlink_to("exp/tri2_ali_test")
    write_lines("destinations", {"te01": "out/trans.2"})
    before = contents(".")
    assert "Choose another" in refused(line)
    assert contents(".") == before

"""However the work is divided or interrupted, the output is the same."""

import multiprocessing
import os
import socket
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.matrix import matrix_bytes
from kaldi_adapt.jobs.split import split_speakers
from tests.builders import change_lines, raw_features, subset, write_features
from tests.helpers import contents, refused, results, run, shell

pytestmark = pytest.mark.usefixtures("few")
ESTIMATE = "estimate exp/tri2 data/few exp/tri2/decode_test --num-jobs 2"
TRAIN = "train-prior exp/tri2 data/few exp/tri2_ali_test"


def run_first(key, command):
    """Have a shell `command` run whenever an utterance's features are read."""
    Path("one.mat").write_bytes(matrix_bytes(raw_features("data/few")[key]))
    Path("hook.sh").write_text(f"{command}\ncat one.mat\n")
    change_lines("data/few/feats.scp", {key: "exec sh hook.sh |"})


@pytest.mark.parametrize(
    ("utterances", "jobs", "sizes"),
    [([5] * 7, 3, [3, 2, 2]), ([30, 1, 1, 1, 1, 1], 3, [1, 3, 2]), ([1, 1, 1, 9], 2, [3, 1]), ([2, 2], 5, [1, 1])],
)
def test_split(utterances, jobs, sizes):
    assert list(map(len, split_speakers(dict(zip("abcdefg", utterances)), jobs))) == sizes


@pytest.mark.parametrize(
    "line",
    [
        f"{ESTIMATE} {{}}",
        f"{ESTIMATE} {{}} --method dllr --classes 2 --iters 2 --keep-iters --form diag",
        f"{ESTIMATE} {{}} --method map-mllr --per-utt",
        f"{TRAIN} {{}}/prior",
        "decode exp/tri2 exp/tri2/graph data/few {}",
    ],
)
def test_two_processes(line):
    run(line.format("one"))
    run(line.format("two") + " --nj 2")
    assert contents("one") == contents("two") != {}


def test_evaluate_in_two_processes():
    line = "evaluate exp/tri2 data/few exp/tri2/decode_test golden/fmllr.full.ark --json --rescore"
    assert run(line).out == run(f"{line} --nj 2").out


def test_a_process_that_dies_is_an_error():
    run_first("te03-01", "kill -9 $PPID")
    assert "A worker process died" in refused(f"{ESTIMATE} out --nj 2")
    assert results("out") == {}


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_any_executor(pool):
    system, method = ka.load_system("exp/tri2"), ka.DLLR(classes=2, iters=2)
    context = [multiprocessing.get_context("spawn")] * (pool is ProcessPoolExecutor)
    with pool(1 if context else 3, *context) as executor:
        ka.estimate(system, "data/few", "exp/tri2/decode_test", "theirs", method, executor=executor)
        assert executor.submit(abs, -1).result() == 1
    ka.estimate(system, "data/few", "exp/tri2/decode_test", "ours", method)
    assert contents("theirs") == contents("ours")


@pytest.mark.parametrize(
    "options", ["", "--method dllr --space model --classes 2 --stop gain --min-gain 9 --keep-iters"]
)
def test_jobs_in_any_order(options):
    run(f"{ESTIMATE} whole --num-jobs 3 {options}")
    for job in (3, 1, 2):
        assert not Path("out/summary.json").exists()
        run(f"{ESTIMATE} out --job {job} --num-jobs 3 {options}")
        assert list(Path("out").glob(f"*.{job}"))
    assert results("out") == contents("whole")
    assert "Keeping the result" in run(f"{ESTIMATE} out --num-jobs 3 {options}").err
    assert results("out") == contents("whole")


def test_jobs_at_once():
    run(f"{ESTIMATE} whole --num-jobs 3")
    run(f"{ESTIMATE} out --method map")
    shell(f"seq 3 | xargs -P 3 -I JOB kaldi-adapt {ESTIMATE} out --job JOB --num-jobs 3")
    assert results("out") == contents("whole")
    assert not list(Path().glob(".*"))


def test_more_jobs_than_speakers():
    for job in range(1, 7):
        run(f"{ESTIMATE} out --job {job} --num-jobs 6 --form offset")
    assert Path("out/num_jobs").read_text() == "4\n"


def test_a_job_reads_only_what_it_needs():
    Path("exp/tri2/decode_test/lat.1.gz").write_text("damaged")
    change_lines("data/few/feats.scp", {"te01-01": "false |"})
    run(f"{ESTIMATE} out --job 2 --num-jobs 2")
    assert list(results("out")) == ["trans.2"]


def test_unfinished_output_is_not_used():
    run(f"{ESTIMATE} out --job 1 --num-jobs 2")
    assert "out: it is unfinished" in refused("evaluate exp/tri2 data/few exp/tri2/decode_test out")
    assert "unfinished adaptation" in run("info out").out
    assert "Keeping 1 of 2 jobs" in run(f"{ESTIMATE} out --num-jobs 2").err
    assert "adaptation" in run("evaluate exp/tri2 data/few exp/tri2/decode_test out").out


def test_a_job_that_fails_leaves_the_old_output():
    run(f"{ESTIMATE} out")
    before = contents("out")
    change_lines("data/few/feats.scp", {"te02-01": "false |"})
    refused(f"{ESTIMATE} out --job 1 --num-jobs 2")
    assert results("out") == before


def test_jobs_with_no_usable_utterance_leave_no_transforms():
    write_features("data/few", {key: raw[1:] for key, raw in raw_features("data/few").items()})
    run(f"{ESTIMATE} out --job 1 --num-jobs 2")
    assert "No utterance was usable" in refused(f"{ESTIMATE} out --job 2 --num-jobs 2")
    assert results("out") == {}


def test_a_damaged_job_is_done_again():
    run(f"{ESTIMATE} whole --num-jobs 3")
    for job in (1, 2):
        run(f"{ESTIMATE} out --job {job} --num-jobs 3")
    next(Path("out/.jobs").rglob("trans.1")).unlink()
    assert "Keeping 1 of 3 jobs" in run(f"{ESTIMATE} out --num-jobs 3").err
    assert results("out") == contents("whole")


def test_any_job_restores_a_result_that_has_lost_a_file():
    for job in (1, 2):
        run(f"{ESTIMATE} out --job {job} --num-jobs 2")
    expected = results("out")
    Path("out/trans.1").unlink()
    run(f"{ESTIMATE} out --job 2 --num-jobs 2")
    assert results("out") == expected


def test_decode_in_jobs_and_resumed():
    line = "decode exp/tri2 exp/tri2/graph data/few {} --num-jobs 3"
    rate = run(line.format("whole")).out
    assert run(line.format("out --job 3")).out == ""
    resumed = run(line.format("out"))
    assert "Keeping 1 of 3 jobs" in resumed.err and resumed.out == rate
    assert results("out") == contents("whole")


CHANGES = {
    "nothing": (lambda: None, ""),
    "option": (lambda: None, "--silence-weight 0.5"),
    "method": (lambda: None, "--method dllr"),
    "jobs": (lambda: None, "--num-jobs 3"),
    "model": (lambda: Path("exp/tri2/cmvn_opts").write_text("--norm-vars=true"), ""),
    "lattices": (lambda: os.utime("exp/tri2/decode_test/lat.1.gz", (1, 1)), ""),
    "features": (lambda: os.utime("mfcc/raw_test.ark", (1, 1)), ""),
    "file behind a pipe": (lambda: Path("hook.sh").write_text("cat one.mat"), ""),
    "speakers": (lambda: subset("data/few", 2), ""),
}


@pytest.mark.parametrize("change", CHANGES)
def test_resuming(change):
    run_first("te04-01", "test -e mended || exit 1")
    refused(f"{ESTIMATE} out --form diag")
    assert results("out") == {}
    Path("mended").touch()
    act, options = CHANGES[change]
    act()
    log = run(f"{ESTIMATE} out --form diag {options}").err
    assert ("Keeping 1 of 2 jobs" if change == "nothing" else "the inputs or options have changed") in log
    run(f"{ESTIMATE} fresh --form diag {options}")
    assert contents("out") == contents("fresh")


@pytest.mark.parametrize(
    "line", [ESTIMATE, "decode exp/tri2 exp/tri2/graph data/few", "align exp/tri2 data/dict/lexicon.txt data/few"]
)
def test_a_run_of_one_job_keeps_the_speakers_that_it_had_finished(line):
    change_lines("data/few/feats.scp", {"te01-02": "cat short.mat |"})
    Path("short.mat").write_bytes(matrix_bytes(np.ones((2, 13))))
    Path("data/few/utt2num_frames").write_text("te03-01 300\n")  # Else decode reads it first, to learn if it is long.
    run_first("te03-01", "test -e mended || kill -TERM $PPID")
    run(f"{line} out --num-jobs 1", status=130)
    Path("mended").touch()
    assert "Keeping 2 of 4 tasks" in run(f"{line} out --num-jobs 1").err
    run(f"{line} whole --num-jobs 1")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize("last", ["--job 2", ""])
def test_a_prior_from_jobs(last):
    run(f"{TRAIN} whole")
    for job in (3, 1):
        run(f"{TRAIN} merged --job {job} --num-jobs 3")
    assert not Path("merged").exists()
    run(f"{TRAIN} merged --num-jobs 3 {last}")
    assert "Keeping the result" in run(f"{TRAIN} merged --num-jobs 3").err
    assert not list(Path().glob(".*"))
    whole, merged = (ka.load_prior(name).to_bundle().arrays for name in ("whole", "merged"))
    for name, array in whole.items():
        np.testing.assert_allclose(merged[name], array, rtol=1e-3, atol=1e-4, err_msg=name)


def test_parts_of_a_prior_with_other_options_are_not_used():
    run(f"{TRAIN} whole --num-jobs 2")
    run(f"{TRAIN} merged --job 1 --num-jobs 2 --silence-weight 1")
    run(f"{TRAIN} merged --num-jobs 2")
    assert Path("merged").read_bytes() == Path("whole").read_bytes()


def test_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    run_first("te03-01", "if rm alive 2> /dev/null; then kill -9 $PPID; fi")
    run(f"{ESTIMATE} here")
    run(f"{TRAIN} here/prior")
    Path("alive").touch()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "silence_logs": 100}
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        with distributed.Client(cluster) as client:
            client.run(os.chdir, tmp_path)
        run(f"{ESTIMATE} there --scheduler {cluster.scheduler_address}")
        run(f"{TRAIN} there/prior --scheduler {cluster.scheduler_address}")
        run(f"{ESTIMATE} shared_there --corpus --scheduler {cluster.scheduler_address}")
        assert "--no-pipes" in refused(f"{ESTIMATE} not --scheduler {cluster.scheduler_address} --no-pipes")
    assert not Path("alive").exists()
    assert contents("there") == contents("here")
    run(f"{ESTIMATE} shared_here --corpus")
    assert contents("shared_there") == contents("shared_here")


def test_scheduler_that_does_not_answer():
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert f"{address}: no dask scheduler answers" in refused(f"{ESTIMATE} out --scheduler {address}")

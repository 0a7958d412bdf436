"""Jobs that share a run, each in a thread of its own, with tasks that only say who did them."""

import errno
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from kaldi_adapt import AdaptError
from kaldi_adapt.jobs.run import Jobs, Run, Stage

PATIENCE = 30


@pytest.fixture
def out(tmp_path):
    return tmp_path / "result"


def execute(out, job=None, pause=lambda stage, task: None, rounds=1):
    """Two jobs of one task each. The result lists the job that did each task."""

    def stage(number):
        return Stage(
            description="",
            function=lambda _, task: pause(number, task) or str(job),
            shared=None,
            sizes=[1, 1],
            tasks=lambda jobs: jobs,
            write=lambda folder, _, results: (folder / "who").write_text(next(results)),
            is_round=number < rounds,
            on_finished=lambda _: out.unlink(missing_ok=True),
        )

    def work():
        folders = [folder for number in range(1, rounds + 1) for folder in run.stage(stage(number))]
        out.write_text(" ".join((folder / "who").read_text() for folder in folders))

    run = Run(out.parent / ".jobs", "a" * 32, Jobs(job=job, num_jobs=2))
    return run.execute(work, lambda: out.read_text() if out.exists() else None)


@pytest.mark.parametrize("again", [None, 1], ids=["without jobs", "the job again"])
def test_a_job_that_wakes_after_the_run_was_finished_changes_nothing(out, again):
    started, finished = threading.Event(), threading.Event()

    def hang(*_):
        started.set()
        finished.wait(PATIENCE)

    with ThreadPoolExecutor() as pool:
        late = pool.submit(execute, out, 1, hang)
        started.wait(PATIENCE)
        assert not execute(out, 2) and execute(out, again)
        finished.set()
        assert late.result() is False
    assert out.read_text() == f"{again} 2"


def test_nor_does_one_that_starts_only_then(out):
    assert not execute(out, 2) and execute(out)
    execute(out, 1)
    assert out.read_text() == "None 2"


def test_jobs_that_run_at_once_share_every_round(out, monkeypatch):
    monkeypatch.setattr("kaldi_adapt.jobs.run._POLL_SECONDS", 0.01)
    meeting = threading.Barrier(2, timeout=PATIENCE)

    def meet(*_):
        meeting.wait()

    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(lambda job: execute(out, job, meet, rounds=3), (1, 2))) == [False, True]
    assert out.read_text() == "1 2 1 2 1 2"


def test_jobs_that_run_in_turn_never_wait_and_say_who_does_the_rest(out, caplog):
    assert not execute(out, 1, rounds=2) and execute(out, 2, rounds=2)
    assert out.read_text() == "1 2 2 2"
    assert "Job 1 is absent from round 2" in caplog.text


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_jobs_are_refused_and_a_lone_run_is_not(out, monkeypatch, number):
    def no_locks(*_):
        raise OSError(number, "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    with pytest.raises(AdaptError, match="its file system has no locks"):
        execute(out, 1)
    assert execute(out)
    assert list(out.parent.iterdir()) == [out]

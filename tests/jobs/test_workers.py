"""Wherever a task runs, it reads from its own run's directory, and its log comes home."""

import logging
import operator
import os
from concurrent.futures import Executor, Future
from contextlib import chdir
from functools import partial
from pathlib import Path

import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.text import read_text
from kaldi_adapt.jobs.workers import Workers
from kaldi_adapt.storage.origin import ORIGIN, Origin
from tests.helpers import contents


class Elsewhere(Executor):
    """It works in a directory of its own, which a task must not change, and does not see the file `hidden`."""

    def __init__(self, directory, hidden=None):
        self.directory = directory
        self.hidden = hidden and Path(hidden).absolute()

    def submit(self, function, *arguments):
        future = Future()
        with chdir(self.directory):
            aside = self.hidden and self.hidden.rename(self.hidden.with_name("aside"))
            future.set_result(function(*arguments))
            assert Path.cwd() == self.directory
            if aside:
                aside.rename(self.hidden)
        return future


@pytest.fixture
def away(letters, tmp_path_factory):
    Path("name").write_text("ours")
    (directory := tmp_path_factory.mktemp("worker")).joinpath("name").write_text("another run's")
    return directory


def read_or_skip(_, name):
    try:
        return read_text(name)
    except ka.AdaptError as error:
        return str(error)


def read_all(executor, *names):
    with Workers(None, executor=executor) as workers:
        return list(workers.map(read_or_skip, names))


def test_relative_names_are_those_of_the_run(away):
    assert read_all(Elsewhere(away), "name", Path("name"), "cat name |") == 3 * ["ours"]


@pytest.mark.parametrize("name", ["name", "cat name |"])
def test_what_only_the_worker_cannot_read_stops_the_run(away, name):
    with pytest.raises(ka.AdaptError, match="it can be read here, but not by a worker"):
        read_all(Elsewhere(away, hidden="name"), name)


def test_what_nobody_can_read_is_left_to_the_task(away):
    assert "gone: cannot be read" in read_all(Elsewhere(away), "gone")[0]


def test_a_ban_on_pipes_goes_with_its_tasks_and_no_further(away):
    token = ORIGIN.set(Origin(no_pipes=True))
    banned = read_all(Elsewhere(away), "cat name |")
    ORIGIN.reset(token)
    assert "forbids running it" in banned[0]
    assert read_all(Elsewhere(away), "cat name |") == ["ours"]


@pytest.mark.parametrize(
    "command",
    [
        lambda out, **more: ka.align("exp/tri2", "data/dict/lexicon.txt", "wav", out, **more),
        lambda out, **more: ka.decode("exp/tri3", "exp/tri3/graph", "data/few", out, **more),
    ],
    ids=["align", "decode"],
)
def test_whole_commands_open_nothing_in_the_workers_directory(few, away, command):
    command("here")
    command("there", executor=Elsewhere(away))
    assert contents("there") == contents("here")


def run_in_new_processes(monkeypatch, *calls):
    """The first task never leaves this process."""
    monkeypatch.setattr("kaldi_adapt.jobs.workers._FORKS", False)
    with Workers(operator.call, nj=2) as pool:
        list(pool.map(operator.call, [int, *calls]))


@pytest.mark.parametrize(("level", "shown"), [(logging.INFO, ["100 %", "cut short"]), (logging.ERROR, [])])
def test_workers_that_are_not_forked_log_as_this_process_does(monkeypatch, caplog, capfd, level, shown):
    log = logging.getLogger("kaldi_adapt.data")
    with caplog.at_level(level, "kaldi_adapt"):
        run_in_new_processes(monkeypatch, partial(log.info, "%d %%", 100), partial(log.warning, "cut short"))
    assert sorted(caplog.messages) == shown
    assert capfd.readouterr().err == ""


def test_the_death_of_such_a_worker_names_the_guard_that_scripts_need(monkeypatch):
    with pytest.raises(ka.AdaptError, match=r'worker process died.*__name__ == "__main__"'):
        run_in_new_processes(monkeypatch, partial(os._exit, 1))

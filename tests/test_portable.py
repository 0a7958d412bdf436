"""`align` and `estimate` need nothing that only Linux has. This also runs on macOS and Windows."""

import logging
import operator
import os
import subprocess
import sys
from functools import partial

import pytest

from kaldi_adapt import AdaptError
from kaldi_adapt.example import unpack
from kaldi_adapt.jobs import workers

WITHOUT_LINUX = """
import os, signal, sys

def no_links(*_, **__):
    raise OSError("This file system has no hard links.")

for module, name in ((signal, "SIGPIPE"), (os, "pread"), (os, "getuid"), (os, "fork")):
    vars(module).pop(name, None)
os.link = no_links

from kaldi_adapt import cli
from kaldi_adapt.jobs import workers

workers._FORKS = False

if __name__ == "__main__":
    print(*(cli.execute(line.split("  ")) for line in sys.argv[1:]))
"""


def test_without_bash_fork_links_or_posix_signals(tmp_path):
    unpack(root := tmp_path / "letters")
    (root / "main.py").write_text(WITHOUT_LINUX)
    lines = [
        "align  exp/tri2  data/dict/lexicon.txt  recordings  aligned",
        "estimate  exp/tri2  data/adapt1  exp/tri2_ali_test  out  --nj  2  --num-jobs  2",
        "estimate  exp/tri2  data/adapt1  exp/tri2_ali_test  out  --init  ark:cat trans |",
    ]
    environment = os.environ | ({} if os.name == "nt" else {"PATH": ""})
    done = subprocess.run(
        [sys.executable, "main.py", *lines], cwd=root, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["0", "0", "1"], done.stderr
    assert (root / "aligned/te01/te01-01.TextGrid").exists() and (root / "out/trans.2").exists()
    assert os.name == "nt" or "bash is not installed" in done.stderr


def run_in_new_processes(monkeypatch, *calls):
    """The first task never leaves this process."""
    monkeypatch.setattr(workers, "_FORKS", False)
    with workers.Workers(operator.call, nj=2) as pool:
        list(pool.map(operator.call, [int, *calls]))


@pytest.mark.parametrize(("level", "shown"), [(logging.INFO, ["100 %", "cut short"]), (logging.ERROR, [])])
def test_workers_that_are_not_forked_log_as_this_process_does(monkeypatch, caplog, capfd, level, shown):
    log = logging.getLogger("kaldi_adapt.data")
    with caplog.at_level(level, "kaldi_adapt"):
        run_in_new_processes(monkeypatch, partial(log.info, "%d %%", 100), partial(log.warning, "cut short"))
    assert sorted(caplog.messages) == shown
    assert capfd.readouterr().err == ""


def test_the_death_of_such_a_worker_names_the_guard_that_scripts_need(monkeypatch):
    with pytest.raises(AdaptError, match=r'worker process died.*__name__ == "__main__"'):
        run_in_new_processes(monkeypatch, partial(os._exit, 1))

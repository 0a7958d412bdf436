"""What tests share: where the data are, and ways to run our programs and Kaldi's."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt import cli
from kaldi_adapt.formats.matrix import read_matrix_entry
from kaldi_adapt.formats.table import read_table

ROOT = Path(__file__).parents[1]
LETTERS = ROOT / "tests" / "data" / "letters"
GOLDEN = LETTERS / "golden"
SHARED = ROOT.parent / "shared" / "data"
#: A checkout of Kaldi, for steps/ and utils/. The programs are those on the PATH.
KALDI_ROOT = os.environ.get("KALDI_ROOT")
HAS_KALDI = shutil.which("gmm-est-fmllr") is not None

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the real experiments in ../shared/data")
needs_kaldi = pytest.mark.skipif(not HAS_KALDI, reason="needs Kaldi's programs on the PATH")
NO_STEPS = "needs Kaldi's programs on the PATH, and a checkout with steps/ in KALDI_ROOT"
needs_steps = pytest.mark.skipif(not (HAS_KALDI and KALDI_ROOT), reason=NO_STEPS)


@dataclass
class Ran:
    status: int
    out: str
    err: str


def run(*arguments, status=0, program=cli):
    """Run kaldi-adapt in this process, and check its exit status. A single string is split at spaces."""
    words = arguments[0].split() if len(arguments) == 1 else list(map(str, arguments))
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\n", write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = program.execute(words)
    ran = Ran(code, *(stream.buffer.getvalue().decode("utf-8", "surrogateescape") for stream in (out, err)))
    ran.err = ran.err.replace(os.sep, "/")  # Tests expect paths as Linux spells them.
    assert status is None or code == status, ran.err
    return ran


def refused(*arguments, status=1, program=cli):
    """The message of a command that must end in one error, and print no result."""
    ran = run(*arguments, status=status, program=program)
    assert ran.out == ""
    assert ran.err.lower().count("error: ") == 1, ran.err
    return ran.err[ran.err.lower().index("error: ") :]


def shell(line, status=0):
    """Run a line of bash, with our programs and Kaldi's on the PATH, and check its exit status."""
    path = os.pathsep.join(map(str, [Path(sys.executable).parent, os.environ["PATH"]]))
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-ec", line],
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
    )
    assert status is None or done.returncode == status, done.stderr
    return Ran(done.returncode, done.stdout, done.stderr)


def matrices(*archives):
    return {key: matrix for archive in archives for key, matrix in read_table(archive, read_matrix_entry)}


def relative_distance(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def summary(out):
    return json.loads(Path(out, "summary.json").read_bytes())


def results(directory):
    """As `contents`, without the work of unfinished runs."""
    return {name: content for name, content in contents(directory).items() if ".jobs" not in name}


def contents(directory):
    """Every file under a directory by relative name, hidden ones too but for manifests."""
    paths = sorted(path for path in Path(directory).rglob("*") if path.name != ".manifest.json")
    return {path.relative_to(directory).as_posix(): path.read_bytes() for path in paths if path.is_file()}

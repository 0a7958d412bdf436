"""`align` and `estimate` need nothing that only Linux has. This also runs on macOS and Windows."""

import os
import subprocess
import sys

from kaldi_adapt.example import unpack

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

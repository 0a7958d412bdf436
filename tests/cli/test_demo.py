import os
import re
from pathlib import Path

from kaldi_adapt.example import ROWS
from tests.helpers import ROOT, refused, run


def test_demo_and_the_commands_that_it_suggests(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run("demo", "--out", "my demo").out
    assert "synthetic" in printed
    table = re.findall(r"^(\S.*?)((?: +[0-9]+\.[0-9]{2}){3})$", printed, re.MULTILINE)
    rates = {
        label.split(" (")[0].replace("--", "").replace("space ", ""): list(map(float, cells.split()))
        for label, cells in table
    }
    assert list(rates) == ["no adaptation", *ROWS]
    assert rates["ml"][0] == rates["no adaptation"][0] > rates["auto"][2]
    assert os.listdir() == ["my demo"]
    monkeypatch.chdir("my demo")
    said = Path("recordings/te01/te01-01.lab").read_text().lower().split()
    assert [line.split()[-1].lower() for line in printed.splitlines()[-len(said) :]] == said
    _, scored, _ = (run(line).out for line in re.findall(r"^  kaldi-adapt (.*)", printed, re.MULTILINE))
    assert re.search(rf"out/mine +{rates['auto'][1]:.2f} ", scored)


def test_demo_leaves_a_strangers_directory_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    assert "the demo did not make it" in refused("demo", "--out", tmp_path)
    assert os.listdir(tmp_path) == ["thesis.tex"]


def test_install_scripts(tmp_path):
    run("install-scripts", tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted(path.name for path in (ROOT / "local").glob("*.sh"))
    script = tmp_path / "decode_adapt.sh"
    assert os.access(script, os.X_OK)
    script.write_text("changed by its owner")
    assert "--force" in refused("install-scripts", tmp_path)
    run("install-scripts", tmp_path, "--force")
    assert script.read_bytes() == (ROOT / "local/decode_adapt.sh").read_bytes()

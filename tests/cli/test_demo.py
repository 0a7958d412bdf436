import os
import re

from tests.helpers import ROOT, refused, run


def test_demo_and_the_commands_that_it_suggests(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run("demo", "--out", "my demo").out
    assert "synthetic" in printed
    rates = dict(re.findall(r"^(\S.*?) +([0-9]+\.[0-9]{2}) ", printed, re.MULTILINE))
    assert list(rates) == ["no adaptation", "fMLLR, as in Kaldi", "DLLR", "MAP-MLLR (maplr)", "MPE-DLT"]
    assert os.listdir() == ["my demo"]
    monkeypatch.chdir("my demo")
    *_, table = (run(line).out for line in re.findall(r"^  kaldi-adapt (.*)", printed, re.MULTILINE))
    assert re.search(rf"no adaptation +{rates['no adaptation']} ", table)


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

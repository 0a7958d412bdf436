"""Checks of the shell scripts that need no Kaldi."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
HELPERS = ("adapt_common.sh", "each_speaker.sh")
STAGE_SCRIPTS = sorted(path for path in (ROOT / "local").glob("*.sh") if path.name not in HELPERS)
SCRIPTS = sorted(path for pattern in ("local/*.sh", "egs/*/*.sh", "egs/*/local/*.sh") for path in ROOT.glob(pattern))


@pytest.mark.skipif(shutil.which("shellcheck") is None, reason="shellcheck is not installed")
def test_every_script_passes_shellcheck():
    command = ["shellcheck", *SCRIPTS]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


def test_scripts_with_a_shebang_are_executable():
    commands = [path for path in SCRIPTS if path.read_text().startswith("#!")]
    assert set(STAGE_SCRIPTS) < set(commands)
    assert [path for path in commands if not os.access(path, os.X_OK)] == []


@pytest.mark.parametrize("script", STAGE_SCRIPTS, ids=lambda path: path.name)
def test_a_linked_script_finds_its_functions_and_asks_for_a_recipe_directory(script, tmp_path):
    (tmp_path / script.name).symlink_to(script)
    result = subprocess.run([f"./{script.name}"], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 1
    assert "where steps/ and utils/ are" in result.stderr

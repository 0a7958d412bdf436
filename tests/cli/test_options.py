"""What all commands share: spellings of options, exit statuses and streams."""

import sys
from pathlib import Path

import pytest

from kaldi_adapt import __version__, cli
from tests.helpers import refused, run, shell, summary

pytestmark = pytest.mark.usefixtures("few")
ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test out --max-seconds 1 --form offset"


def options(*more):
    run(*ESTIMATE.split(), *more)
    return summary("out")["options"]


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help(command):
    assert command in run("--help").out
    assert run(f"{command} --help").out.startswith(f"Usage: kaldi-adapt {command}")


def test_version():
    assert run("--version").out == f"kaldi-adapt {__version__}\n"


@pytest.mark.parametrize("spelling", ["--silence-weight 0.5", "--silence-weight=0.5", "--silence_weight=5e-1"])
def test_values(spelling):
    assert options(*spelling.split())["silence_weight"] == 0.5


@pytest.mark.parametrize(
    ("spelling", "value"),
    [
        ("--per-utt", True),
        ("--per-utt=true", True),
        ("--per-utt true", True),
        ("--per-utt=false", False),
        ("--per-utt False", False),
        ("--per-utt=true --per-utt=false", False),
    ],
)
def test_booleans(spelling, value):
    assert options(*spelling.split())["per_utt"] is value


def test_options_before_the_arguments():
    run("estimate --per-utt --method ml exp/tri2 data/few exp/tri2_ali_test -- -out")
    assert summary("-out")["options"]["per_utt"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_config_file_yields_to_the_command_line(encoding):
    Path("my.conf").write_text("# short\r\n--acwt=0.1  # why\r\n--per-utt=true\r\n--method=dllr\r\n", encoding)
    found = options("--config", "my.conf")
    assert (found["acwt"], found["per_utt"], found["stages"][0]["name"]) == (0.1, True, "dllr")
    found = options("--acwt=0.2", "--per-utt=false", "--config=my.conf")
    assert (found["acwt"], found["per_utt"], found["stages"][0]["name"]) == (0.2, False, "dllr")


def test_config_file_with_a_strange_option():
    Path("my.conf").write_text("--first-beam=10\n")
    assert "my.conf: --first-beam is not an option" in refused(f"{ESTIMATE} --config my.conf", status=2)


def test_empty_options_count_as_absent_as_scripts_expect():
    assert options("--prior=", "--lang", "", "--config=", "--init=") == options()


def test_empty_argument_does_not_mean_the_working_directory():
    assert "'OUT': it is empty" in refused("estimate", "exp/tri2", "data/few", "exp/tri2_ali_test", "", status=2)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ("--bogus", "No such option"),
        ("extra", "unexpected extra argument"),
        ("--acwt", "requires an argument"),
        ("--acwt=fast", "not a valid float"),
        ("--acwt=0", "--acwt is 0.0"),
        ("--method dllr --tau inf", "not a finite number"),
        ("--per-utt=maybe", "true or false"),
        ("--method=vtln", "--method is 'vtln'"),
        ("--method=ml --tau=3", "--tau does not apply to ml"),
        ("--method=dlt", "--den-lats"),
        ("--den-lats exp/tri2_denlats_test", "serves dlt only"),
        ("--pool --per-utt", "contradict"),
        ("--job 1", "needs --num-jobs"),
        ("--job 3 --num-jobs 2", "Job 3 of 2"),
        ("--num-jobs 0", "--num-jobs is 0"),
        ("--nj 0", "--nj is 0"),
        ("--silence-weight 2", "between 0 and 1"),
    ],
)
def test_bad_usage(wrong, cause):
    assert cause in refused(f"{ESTIMATE} {wrong}", status=2)
    assert not Path("out").exists()


@pytest.mark.parametrize("option", ["--prior", "--regtree", "--init", "--lang", "--config", "--feats-root"])
def test_missing_file_is_bad_input(option):
    assert refused(f"{ESTIMATE} {option} nowhere").startswith("error: nowhere: ")


def test_unknown_command():
    assert "No such command" in refused("adapt", status=2)


def test_logs_go_to_stderr():
    ran = run(ESTIMATE)
    assert ran.out == ""
    assert ran.err.splitlines()[-1].startswith("Adapted 4 of 4 speakers")


def test_reader_that_has_seen_enough_causes_no_traceback():
    run(f"{ESTIMATE} --space model")
    assert "Traceback" not in shell("kaldi-adapt apply out --models ark:- | head -c 1", status=None).err


@pytest.mark.parametrize("buffering", ["env -u PYTHONUNBUFFERED", "env PYTHONUNBUFFERED=1"])
def test_full_standard_output(buffering):
    last = shell(f"{buffering} kaldi-adapt info exp/tri2 > /dev/full", status=1).err.splitlines()[-1]
    assert last.startswith("error: ")
    assert "No space left" in last
    shell(f"{buffering} kaldi-adapt info missing 2> /dev/full", status=1)


def test_light_commands_import_nothing_heavy(prior_file):
    Path("light.py").write_text(f"""
import pathlib, sys
from kaldi_adapt import cli
from kaldi_adapt.cli import gmm_est_adapt
assert gmm_est_adapt.execute(["--help"]) == 0
for command in ("", *cli.COMMANDS):
    assert cli.execute([*command.split(), "--help"]) == 0
assert "numpy" not in sys.modules
for path in (*pathlib.Path("golden").iterdir(), *pathlib.Path("exp").rglob("*"), "data/test", {str(prior_file)!r}):
    cli.execute(["info", str(path)])
assert not {{"numba", "scipy", "torch", "matplotlib"}} & set(sys.modules)
""")
    assert "lattices" in shell(f"{sys.executable} light.py").out

import dataclasses

import pytest
from click.testing import CliRunner

from kaldi_adapt.cli.convert import command
from kaldi_adapt.toolkits import Options, convert
from tests.helpers import refused
from tests.toolkits.samples import ROOT, TOY, TOY39, only

CMLLR = TOY / "text/spk.cmllr"


def run(*arguments, **keywords):
    return CliRunner().invoke(command, list(map(str, arguments)), **keywords)


def test_every_option_has_a_flag_and_every_flag_is_in_the_manual():
    fields = {field.name for field in dataclasses.fields(Options)}
    own = [parameter for parameter in command.params if parameter.expose_value]  # Not those of every command.
    assert {parameter.name for parameter in own} == fields | {"source", "out", "to", "model"}
    manual = (ROOT / "docs/convert.md").read_text()
    assert [flag for parameter in own[2:] for flag in parameter.opts if flag not in manual] == []


def test_flags_reach_the_library(tmp_path):
    flags = ["--to=sphinx", "--from", "htk", "--approximate", "--c0", "mfcc", "--streams", "13,26"]
    assert run(TOY39, tmp_path / "cli", *flags).exit_code == 0
    convert(TOY39, tmp_path / "library", "sphinx", approximate=True, c0="mfcc", blocks=(13, 26))
    assert (tmp_path / "cli").read_bytes() == (tmp_path / "library").read_bytes()
    assert only(tmp_path / "cli").blocks == (13, 26)


def test_standard_streams_and_each_formats_default_form():
    matrix = run("-", "-", "--to", "kaldi", input=CMLLR.read_bytes()).stdout_bytes
    assert matrix.startswith(b"\0BFM ")
    assert run("-", "-", "--to", "kaldi", "--text", input=matrix).stdout.startswith(" [\n")
    assert run("-", "-", "--to", "htk", input=matrix).stdout.startswith("<ADAPTKIND>BASE\n")


@pytest.mark.parametrize("flags", [[], ["--to", "julius"], ["--to", "htk", "--blocks", "three"]])
def test_bad_usage_exits_with_2(tmp_path, flags):
    assert run(CMLLR, tmp_path / "out", *flags).exit_code == 2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--to kaldi --blocks 3,3", "--blocks is for a conversion"),
        ("--to htk --from rasr", "a file of htk, not of rasr. Drop --from."),
        ("--to sphinx", "set --approximate to get"),
        ("--to rasr --out-ext a.b", "--out-ext is 'a.b'"),
    ],
)
def test_errors_name_flags_on_the_command_line(tmp_path, arguments, said):
    assert said in refused("convert", CMLLR, tmp_path / "out", *arguments.split(), status=None)

"""--help: options under headings, the methods spelled out, and examples that the commands accept."""

import re
import shlex

import click
import pytest

from kaldi_adapt import cli
from kaldi_adapt.cli import gmm_est_adapt
from kaldi_adapt.cli.help import COMMON, METHODS
from kaldi_adapt.cli.spelling import spelled_for_click
from kaldi_adapt.estimators import registry
from tests.helpers import run

COMMANDS = {f"kaldi-adapt {name}": cli.program.get_command(None, name) for name in cli.COMMANDS}
COMMANDS["gmm-est-adapt"] = gmm_est_adapt.command
every_command = pytest.mark.parametrize("name", COMMANDS)


def shown(name, flag="--help"):
    return (run(flag, program=gmm_est_adapt) if name == "gmm-est-adapt" else run(name.split()[1], flag)).out


def sections(name):
    """What the whole help prints under each heading."""
    _, *parts = re.split(r"^(\w.*):\n", shown(name, "--help-all"), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2]))


def flags(text):
    return re.findall(r"^  (--[\w-]+)", text, flags=re.MULTILINE)


@every_command
def test_every_option_is_in_a_group_and_shown_once(name):
    options = [one for one in COMMANDS[name].params if isinstance(one, click.Option)]
    assert [one.name for one in options if one not in COMMANDS[name].headings or not one.help] == []
    listed = [flag for text in sections(name).values() for flag in flags(text) if not flag.startswith("--help")]
    assert sorted(listed) == sorted(one.opts[0] for one in options)


@every_command
def test_help_fits_two_screens_and_has_the_common_options(name):
    assert len(shown(name).splitlines()) <= 80
    assert set(flags(shown(name))) >= set(flags(sections(name)[COMMON]))


@every_command
def test_a_few_common_options_come_first(name):
    heading, text = next(iter(sections(name).items()))
    assert heading == COMMON
    assert 1 <= len(flags(text)) <= 8
    assert flags(text)[: len(COMMANDS[name].first)] == list(COMMANDS[name].first)


@every_command
def test_it_ends_with_examples_that_parse(name):
    heading, text = sections(name).popitem()
    lines = [line.strip() for line in text.splitlines() if not line.startswith("  #")]
    assert heading.startswith("Example")
    assert lines
    for line in lines:
        assert line.startswith(f"{name} ")
        arguments = spelled_for_click(shlex.split(line.removeprefix(name)), COMMANDS[name])
        values = COMMANDS[name].make_context(name, arguments).params
        assert name != "gmm-est-adapt" or len(values["names"]) == 4


def test_every_method_is_spelled_out():
    assert set(METHODS) == {*registry.METHODS, *registry.FORMS, "a+b"}
    for name, command in COMMANDS.items():
        if any(one.name == "method" for one in command.params):
            assert "Discounted likelihood linear regression" in sections(name)["Methods"], name

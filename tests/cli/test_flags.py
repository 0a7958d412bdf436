"""A message's Python names read as the running command spells them, and a user's own backticks stay."""

import contextvars

import click
import pytest

from kaldi_adapt import cli
from kaldi_adapt.cli.flags import with_flags
from tests.helpers import refused


@pytest.mark.parametrize(
    ("command", "message", "shown"),
    [
        ("convert", "Drop `toolkit`, or rename `source`.", "Drop --from, or rename IN."),
        ("apply", "`data` lacks it (`archive`).", "--data lacks it (--zip)."),
        ("estimate", "`data` has no `lambda_`", "DATA has no --lambda"),
        ("apply", "Estimate with `per_utt`.", "Estimate with --per-utt."),
        ("estimate", "out/`lang`/x: the key '`nj`' or a`nj` or `unknown`", None),
    ],
)
def test_names(command, message, shown):
    def spelled():
        parent = click.Context(cli.program)
        cli.program.get_command(parent, command).make_context(command, [], parent, resilient_parsing=True)
        return with_flags(message)

    assert contextvars.copy_context().run(spelled) == (shown or message)


def test_a_path_that_looks_like_a_name_stays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert refused("convert `dim` out --to htk").startswith("error: `dim`: cannot be read")

"""What every command has: --config, --no-pipes, and no empty arguments."""

from __future__ import annotations

from typing import Any

import click

from ..storage.origin import ORIGIN, Origin
from .help import GENERAL, OptionGroup


def _not_empty(_: click.Context, __: click.Parameter, value: Any) -> Any:
    """An empty path would name the working directory."""
    if value == "" or (isinstance(value, tuple) and "" in value):
        raise click.BadParameter("it is empty, as an unset shell variable would be.")
    return value


def _forbid_pipes(_: click.Context, __: click.Parameter, given: bool) -> None:
    if given:
        ORIGIN.set(Origin(no_pipes=True))


def common(command: click.Command) -> click.Command:
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            parameter.callback = parameter.callback or _not_empty
    return OptionGroup(
        GENERAL,
        click.Option(["--config"], metavar="FILE", expose_value=False, help="Read options from a file, as Kaldi does."),
        click.Option(
            ["--no-pipes"],
            is_flag=True,
            expose_value=False,
            callback=_forbid_pipes,
            help="Run no command that an scp file or a specifier holds.",
        ),
    )(command)

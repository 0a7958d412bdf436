"""The library's messages name Python arguments, in backticks. On the command line those read as flags."""

from __future__ import annotations

import functools
import os
import re

import click

#: A name stands alone as a word. Inside a path or quotes, backticks are the user's own text.
_NAME = re.compile(r"(?<![^\s(])`(\w+)`(?=(?:'s|[.,:;)]*)(?:\s|$))")

_running: click.Command | None = None
_typed = ""
_NO_PIPES = "KALDI_ADAPT_NO_PIPES"
_pipes_forbidden_outside = False


def use_flags_of(command: click.Command, arguments: list[str]) -> None:
    """From now on a name reads as this command spells it: `data` is --data in apply, and DATA in estimate."""
    global _running, _typed, _pipes_forbidden_outside
    _running = command
    _typed = " ".join(arguments)
    _pipes_forbidden_outside = bool(os.environ.get(_NO_PIPES))


def _spellings(command: click.Command) -> dict[str, str]:
    return {
        str(one.name): one.opts[0] if isinstance(one, click.Option) else one.human_readable_name
        for one in command.params
    }


@functools.cache
def _any_commands_flags() -> dict[str, str]:
    """For advice that concerns another command, as when apply tells how to estimate again."""
    from . import COMMANDS, program

    commands = filter(None, (program.get_command(click.Context(program), name) for name in COMMANDS))
    return {name: flag for command in commands for name, flag in _spellings(command).items() if flag.startswith("-")}


def with_flags(message: str) -> str:
    def spelled(found: re.Match[str]) -> str:
        if found[0] in _typed:
            return found[0]
        own = _spellings(_running) if _running else {}
        return own.get(found[1]) or _any_commands_flags().get(found[1], found[0])

    return _NAME.sub(spelled, message if _pipes_forbidden_outside else message.replace(_NO_PIPES, "--no-pipes"))

"""The library's messages name Python arguments, in backticks. On the command line those read as flags."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextvars import ContextVar

import click

#: A name stands alone as a word. Inside a path or quotes, backticks are the user's own text.
_NAME = re.compile(r"(?<![^\s(])`(\w+)`(?=(?:'s|[.,:;)]*)(?:\s|$))")

#: The running command, and the arguments that it was given.
_RUNNING: ContextVar[tuple[click.Context, str]] = ContextVar("running")


def use_flags_of(context: click.Context, arguments: list[str]) -> None:
    """From now on a name reads as this command spells it: `data` is --data in apply, and DATA in estimate."""
    _RUNNING.set((context, " ".join(arguments)))


def _spellings(context: click.Context) -> Iterator[tuple[str | None, str]]:
    """The command's own, and then the other commands' flags, as when apply tells how to estimate again."""
    for one in context.command.params:
        yield one.name, one.opts[0] if isinstance(one, click.Option) else one.human_readable_name
    if isinstance(program := context.find_root().command, click.Group):
        for command in filter(None, (program.get_command(context, name) for name in program.list_commands(context))):
            yield from ((one.name, one.opts[0]) for one in command.params if isinstance(one, click.Option))


def with_flags(message: str) -> str:
    if (running := _RUNNING.get(None)) is None:
        return message
    context, typed = running

    def spelled(found: re.Match[str]) -> str:
        flags = (flag for name, flag in _spellings(context) if name == found[1])
        return found[0] if found[0] in typed else next(flags, found[0])

    return _NAME.sub(spelled, message)

"""The command line. A command's module parses options and calls the library, which it imports only to run."""

from __future__ import annotations

import importlib

import click

from ..version import __version__
from .common import common
from .process import as_process, run
from .spelling import spelled_for_click

COMMANDS = (
    "demo",
    "info",
    "align",
    "score-boundaries",
    "estimate",
    "train-prior",
    "apply",
    "evaluate",
    "decode",
    "convert",
    "convert-model",
    "install-scripts",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS and cmd_name not in self.commands:
            module = importlib.import_module(f".{cmd_name.replace('-', '_')}", __name__)
            self.add_command(common(module.command), cmd_name)
        return self.commands.get(cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        return name, command, spelled_for_click(rest, command) if command else rest


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Each command has its own --help. To see one at work, run: kaldi-adapt demo",
)
@click.version_option(__version__, message="kaldi-adapt %(version)s")
def program() -> None:
    """Speaker adaptation from seconds of speech, for the GMM-HMM models of Kaldi and the Montreal Forced Aligner."""


def execute(arguments: list[str]) -> int:
    """Run a command line; returns the exit status: 0 done, 1 bad input, 2 bad usage."""
    return run(lambda: program.main(arguments, "kaldi-adapt", standalone_mode=False) or 0)


def main() -> None:
    as_process(execute)

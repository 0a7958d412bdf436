"""Prints the public interface, an item to a line: python -m tests.released.interface

At a release, copy the lines of what the manual newly shows into tests/data/released/interface.txt.
"""

import dataclasses
import importlib
import inspect

import click

from kaldi_adapt import cli
from kaldi_adapt.cli import gmm_est_adapt
from kaldi_adapt.estimators.registry import FORMS, METHODS

PACKAGES = ("kaldi_adapt", "kaldi_adapt.lhotse", "kaldi_adapt.toolkits")


def _call(name, function):
    """Defaults may be tuned, so only whether there is one counts."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        kind = one.kind.description if one.kind > one.POSITIONAL_OR_KEYWORD else f"argument {place}"
        yield f"{name}({one.name}): {kind}{', required' * (one.default is one.empty and 'variadic' not in kind)}"


def _python():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path
            if not (inspect.isclass(item) and issubclass(item, Exception)):
                yield from _call(path, item)
            fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            for member in {*fields, *vars(item)} if inspect.isclass(item) else ():
                if not member.startswith("_"):
                    yield f"{path}.{member}"
                    if inspect.isroutine(value := getattr(item, member, None)) and callable(value):
                        yield from _call(f"{path}.{member}", value)


def _commands():
    commands = {f"kaldi-adapt {name}": cli.program.get_command(None, name) for name in cli.COMMANDS}
    for name, command in (commands | {"gmm-est-adapt": gmm_est_adapt.command}).items():
        yield " ".join([name, *(one.name.upper() for one in command.params if isinstance(one, click.Argument))])
        for option in (one for one in command.params if isinstance(one, click.Option)):
            yield from (f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts))
            yield from (f"{name} {option.opts[0]} {choice}" for choice in getattr(option.type, "choices", ()))
    yield from (f"--method {name}" for name in METHODS | FORMS)


def describe():
    return {*_python(), *_commands()}


if __name__ == "__main__":
    print("\n".join(sorted(describe())))

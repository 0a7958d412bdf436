"""Kaldi's ways of spelling options: --config files, underscores, and booleans that say true or false."""

from __future__ import annotations

import click

_TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def spelled_for_click(arguments: list[str], command: click.Command) -> list[str]:
    """Expand --config, whose options the command line overrides, and booleans that say true or false."""
    known = {name: one for one in command.params if isinstance(one, click.Option) for name in one.opts}
    pending = arguments[::-1]
    plain = []
    flags: dict[str, str | None] = {}
    configured: list[str] = []
    while pending and pending[-1] != "--":
        argument = pending.pop()
        name, equals, value = argument.partition("=")
        found = known.get(name := name.replace("_", "-"))
        if found is None:
            plain.append(argument)
            continue
        if not equals and pending and (not found.is_flag or pending[-1].lower() in ("true", "false")):
            equals = "="
            value = pending.pop()
        if found.is_flag:
            if equals and value.lower() not in _TRUTH:
                raise click.UsageError(f"{name} is {value!r}. Make it true or false.")
            flags[name] = name if not equals or _TRUTH[value.lower()] else next(iter(found.secondary_opts), None)
        elif name == "--config" and equals:
            configured += _read_config(value, known) if value else []
        else:
            plain.append(name + equals + value)
    if configured:
        configured = [one for one in spelled_for_click(configured, command) if one not in flags]
    return [*configured, *filter(None, flags.values()), *plain, *pending[::-1]]


def _read_config(path: str, known: dict[str, click.Option]) -> list[str]:
    from ..formats.text import parse_options, read_text

    # Line by line, for the options that may be repeated.
    options = [pair for line in read_text(path).split("\n") for pair in parse_options(line, path).items()]
    if unknown := [name for name, _ in options if f"--{name}" not in known or name == "config"]:
        raise click.UsageError(f"{path}: --{unknown[0]} is not an option of this command. Remove it.")
    return [f"--{name}={value}" for name, value in options]

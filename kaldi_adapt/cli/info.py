"""kaldi-adapt info"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import click

from .flags import with_flags
from .help import COMMON, Command, OptionGroup
from .options import FEATS_ROOT, option

_SHOWN = 8


def _lines(facts: dict[str, Any], indent: str = "") -> Iterator[str]:
    from ..formats.text import shortlist

    width = max(map(len, facts), default=0) + 1
    for name, value in facts.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ")
        elif isinstance(value, list) and value:
            yield f"{indent}{name + ':':{width}} {shortlist(value, _SHOWN)}"
        elif value is not None and value != [] and value != {}:
            yield f"{indent}{name + ':':{width}} {json.dumps(value) if isinstance(value, bool) else value}"


@OptionGroup(COMMON, option("--json as_json", bool, "Print JSON, with every key.", False), FEATS_ROOT)
@click.command(
    "info",
    cls=Command,
    short_help="Say what a model, a directory or an archive holds.",
    examples={"A model's size and features": "kaldi-adapt info exp/tri2"},
)
@click.argument("path")
def command(path: str, as_json: bool, feats_root: str | None) -> None:
    """Say what PATH holds: a model, data, supervision, an archive, a prior, or an output of ours."""
    from ..formats.text import printable
    from ..runs.describe import describe
    from ..storage.records import json_bytes

    facts = describe(path, feats_root)
    if "problem" in facts:
        facts["problem"] = with_flags(facts["problem"])
    click.echo(json_bytes(facts) if as_json else printable("\n".join(_lines(facts))) + "\n", nl=False)

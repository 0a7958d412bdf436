"""kaldi-adapt score-boundaries"""

from __future__ import annotations

from typing import Any

import click

from .help import COMMON, Command, OptionGroup
from .options import option


@OptionGroup(
    COMMON,
    option("--mapping", str, "Lines of a found phone and the reference's phones that it matches.", metavar="FILE"),
    click.Option(["--word-tier"], multiple=True, metavar="NAME", help="Another name of the words' tier, or several."),
    click.Option(["--phone-tier"], multiple=True, metavar="NAME", help="The same for the phones' tier."),
    option("--json as_json", bool, "Print JSON, with the files that were not scored.", False),
)
@click.command(
    "score-boundaries",
    cls=Command,
    short_help="Compare the boundaries in two folders of TextGrids.",
    examples={"An alignment against another": "kaldi-adapt score-boundaries out/aligned out/aligned"},
)
@click.argument("found", metavar="FOUND_DIR")
@click.argument("reference", metavar="REFERENCE_DIR")
def command(found: str, reference: str, as_json: bool, **values: Any) -> None:
    """Print how far the boundaries of words and phones in FOUND_DIR lie from those in REFERENCE_DIR.

    Both are folders of TextGrids, from any aligner or annotator. Intervals are matched by their labels, in order.
    The last columns count the boundaries on each side that have no match, and so are in no other figure.
    """
    from ..scoring.boundaries import score_table
    from ..scoring.boundary_folders import score_boundaries
    from ..storage.records import json_bytes

    scores = score_boundaries(found, reference, **values)
    rows = {"words": scores.get("words"), "phones": scores.get("phones")}
    table = score_table({kind: row for kind, row in rows.items() if row})
    click.echo(json_bytes(scores) if as_json else f"{table}\n", nl=False)

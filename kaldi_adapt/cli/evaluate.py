"""kaldi-adapt evaluate"""

from __future__ import annotations

from typing import Any

import click

from .help import COMMON, Command, OptionGroup
from .options import BEAMS, FEATURES, NJ, data_loader, option


@FEATURES
@BEAMS
@OptionGroup(
    "Scoring",
    option("--include-learnt", bool, "Also score utterances whose transcripts an OUT has learnt from.", False),
    option(
        "--wer-filter",
        str,
        "Pass transcripts and hypotheses through this command; none for no filter.  "
        "[default: local/wer_*_filter, as in Kaldi]",
        metavar="COMMAND",
    ),
)
@OptionGroup(
    COMMON,
    option("--graph", str, "Decode again with this graph.  [default: that of DECODE_DIR]", metavar="DIR"),
    option("--rescore", bool, "Only rescore the lattices: quicker, and it understates the gains.", False),
    option("--lang", str, "The directory with words.txt.  [default: MODEL/graph*]", metavar="DIR"),
    option("--lmwt", float, "The weight of the language model.  [default: that of DECODE_DIR, else 12]", metavar="N"),
    option("--json as_json", bool, "Print JSON, with each speaker's errors.", False),
    option("--report", str, "Write a page of charts and speakers.", metavar="FILE.html"),
    NJ,
)
@click.command(
    "evaluate",
    cls=Command,
    short_help="Compare word error rates with and without adaptation.",
    examples={
        "Compare two adaptations with none": (
            "kaldi-adapt evaluate exp/tri2 data/test exp/tri2/decode_test out/auto out/model"
        ),
    },
)
@click.argument("model")
@click.argument("data")
@click.argument("decode_dir")
@click.argument("outs", metavar="[OUT]...", nargs=-1)
def command(
    model: str, data: str, decode_dir: str, outs: tuple[str, ...], as_json: bool, report: str | None, **values: Any
) -> None:
    """Recognise DATA under each OUT, and print the word error rates.

    DECODE_DIR is a first pass. The speech is decoded again with its graph, or if that cannot be found its lattices
    are rescored. An OUT is what estimate wrote, a Kaldi directory with trans.N, or an archive of feature transforms.
    """
    from ..formats.table import input_paths
    from ..runs.evaluate import evaluate
    from ..storage.directory import refuse_overwriting
    from ..storage.records import json_bytes
    from ..system.system import load_system

    system = load_system(model)
    loaded = data_loader(system, values)(data)
    if report is not None:
        from ..report import require_plotting

        require_plotting()
        folders = filter(None, (decode_dir, *outs, values["graph"], values["lang"], *system.directory.glob("graph*")))
        inputs = [path for name in folders for path in input_paths(name)]
        inputs += [file for folder in inputs for file in folder.glob("*") if file.suffix != ".html"]
        refuse_overwriting([report], [*system.files, *loaded.files, *inputs])
    comparison = evaluate(system, loaded, decode_dir, outs, **values)
    click.echo(json_bytes(comparison.to_json()) if as_json else f"{comparison}\n", nl=False)
    if report is not None:
        from ..report import write_report

        write_report(comparison, report)

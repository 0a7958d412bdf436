"""kaldi-adapt align"""

from __future__ import annotations

from typing import Any

import click

from .help import METHODS, Command, OptionGroup
from .options import CORPUS, FEATURES, JOBS, METHOD, ROUND, SILENCE, data_loader, option, take_method, take_system

_MODES = {
    "none": "Do not adapt, and take the most likely path, as Kaldi and MFA do.",
    "batch": "Adapt to each speaker, and take boundaries from their posteriors.",
    "instantaneous": "The same for each utterance on its own: for recordings with no speaker labels.",
}


@OptionGroup("Jobs", JOBS, ROUND)
@FEATURES
@SILENCE
@METHOD
@OptionGroup(
    "Input and output",
    option("--mode", tuple(_MODES), "What to adapt to: one of the modes below.", "batch", "MODE"),
    option("--reference", str, "Score the boundaries against the TextGrids in this folder.", metavar="DIR"),
    CORPUS,
    option("--passes", int, "How often to adapt, aligning again after each.  [default: 2, or 1 if that settles]"),
)
@click.command(
    "align",
    cls=Command,
    short_help="Align recordings with their transcripts, and write TextGrids.",
    first=("--mode", "--speaker-characters", "--reference", "--nj"),
    lists={"Modes": _MODES, "Methods": METHODS},
    examples={
        "A folder for each speaker, with a transcript beside each recording": (
            "kaldi-adapt align exp/tri2 data/dict/lexicon.txt recordings out/aligned"
        ),
    },
)
@click.argument("model")
@click.argument("dictionary")
@click.argument("data")
@click.argument("out")
def command(model: str, dictionary: str, data: str, out: str, **values: Any) -> None:
    """Find where each word and phone of DATA lies, adapting MODEL to the speakers, and write TextGrids into OUT.

    MODEL is a Kaldi experiment directory, or a zip or model directory of the Montreal Forced Aligner (MFA).
    DICTIONARY is MFA's, a Kaldi lexicon, a lang directory, or an MFA model directory again. DATA is a folder of
    recordings with .lab, .txt or .TextGrid transcripts, a data directory or a lhotse manifest. OUT also gets CTM
    files, ali.N.gz and trans.N, so it serves as SUPERVISION for estimate, and in a Kaldi recipe.
    """
    from ..runs.align import align
    from ..scoring.boundaries import boundary_table

    system = take_system(model, values)
    method = take_method(system, values)
    summary = align(system, dictionary, data_loader(system, values)(data), out, method, **values)
    if summary is not None and len(summary.get("boundaries", ())) > 1:
        click.echo(boundary_table(summary["boundaries"]))

"""kaldi-adapt align"""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import AdaptError
from .help import METHODS, Command, OptionGroup
from .options import (
    CORPUS,
    FEATURES,
    JOBS,
    METHOD,
    NO_GUESS,
    ROUND,
    SILENCE,
    data_loader,
    option,
    take_method,
    take_system,
)

if TYPE_CHECKING:
    from ..data.dataset import Data
    from ..system.system import System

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
    option("--check", bool, "Only list the unknown words and the faults of DATA. OUT is not needed.", False),
    click.Option(["--dictionary", "further"], multiple=True, metavar="FILE", help="A further dictionary, or several."),
    NO_GUESS,
    option("--no-refine", bool, "Keep the model's boundaries, and do not move them to where the sound changes.", False),
    option("--reference", str, "Score the boundaries against the TextGrids in this folder.", metavar="DIR"),
    CORPUS,
    option("--passes", int, "How often to adapt, aligning again after each.  [default: 2, or 1 if that settles]"),
)
@click.command(
    "align",
    cls=Command,
    short_help="Align recordings with their transcripts, and write TextGrids.",
    first=("--check", "--dictionary", "--tiers", "--speaker-characters", "--mode", "--reference", "--nj"),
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
@click.argument("out", required=False, metavar="OUT")
def command(model: str, dictionary: str, data: str, out: str | None, **values: Any) -> None:
    """Find where each word and phone of DATA lies, adapting MODEL to the speakers, and write TextGrids into OUT.

    MODEL is a zip or model directory of the Montreal Forced Aligner (MFA), the name of one such as english_mfa, or a
    Kaldi experiment directory. DICTIONARY is MFA's or its name, a Kaldi lexicon, a lang directory, or an MFA model
    directory again. DATA is a folder of recordings with .lab, .txt or .TextGrid transcripts, one such recording, a
    data directory or a lhotse manifest.

    OUT also gets tables of the utterances, words and phones, and serves as SUPERVISION for estimate. TextGrids that
    you edit there are kept by the next run, and adapted on. For one recording, OUT may be one TextGrid.
    """
    is_check = values.pop("check")
    if out is None and not is_check:
        raise click.UsageError("Missing argument 'OUT'.")
    system = _take_system(model, dictionary, data, out, values)
    dictionaries = [dictionary, *values.pop("further")]
    if is_check:
        _check(system, dictionaries, data_loader(system, values)(data))
        return
    from ..runs.align.run import align
    from ..scoring.boundaries import boundary_table

    assert out is not None
    method = take_method(system, values)
    loaded = data_loader(system, values)(data)
    values["refine"] = not values.pop("no_refine")
    values["guess"] = not values.pop("no_guess")
    summary = align(system, dictionaries, loaded, out, method, **values)
    if summary is not None and len(summary.get("boundaries", ())) > 1:
        click.echo(boundary_table(summary["boundaries"]))


def _take_system(model: str, dictionary: str, data: str, out: str | None, values: dict[str, Any]) -> System:
    """With a hint for whoever gives the arguments in the order of `mfa align`."""
    from ..data.load import is_recordings

    try:
        return take_system(model, values)
    except AdaptError:
        if not is_recordings(Path(model)) or is_recordings(Path(data)):
            raise
    line = shlex.join(["kaldi-adapt", "align", data, dictionary, model, out or "--check"])
    raise AdaptError(f"{model} holds recordings, as first in MFA's order. Here the model comes first: {line}")


def _check(system: System, dictionaries: list[str], data: Data) -> None:
    from ..runs.align.check import check_corpus, check_report

    found = check_corpus(system, dictionaries, data)
    click.echo(check_report(found))
    if len(found["faults"]) == len(data.speaker_of):
        raise AdaptError(f"{data.path}: no utterance can be aligned. Mend the faults that are listed.")

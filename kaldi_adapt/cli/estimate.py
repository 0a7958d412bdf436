"""kaldi-adapt estimate"""

from __future__ import annotations

from typing import Any

import click

from .help import METHODS, Command, OptionGroup
from .options import (
    BEAMS,
    CORPUS,
    FEATURES,
    FIND_SPEAKERS,
    JOBS,
    METHOD,
    NO_GUESS,
    PASSES,
    PROFILE,
    ROUND,
    SILENCE,
    data_loader,
    option,
    scale,
    take_method,
    take_system,
)

_OWN = OptionGroup(
    "Input and output",
    CORPUS,
    option("--text-independent", bool, "Estimate feature matrices from the speech alone.", False),
    FIND_SPEAKERS,
    option("--per-utt", bool, "Adapt to each utterance on its own.", False),
    option("--pool", bool, "Adapt to the whole of DATA, as one speaker.", False),
    option("--max-seconds", float, "Use only the first X seconds of each speaker."),
    option(
        "--enrolment/--no-enrolment",
        bool,
        "The result is for the speakers' other speech, and not for DATA.  [default: for auto with transcripts]",
    ),
    option("--init", str, "Start from this earlier OUT, or build on it.", metavar="DIR"),
    PROFILE,
    option("--den-lats", str, "Ready-made denominator lattices for dlt.", metavar="DIR"),
    option("--acwt", scale, "The acoustic scale.  [default: the lattices' own; auto with --graph]", metavar="X|auto"),
    option("--keep-iters", bool, "Write each iteration's result too, as OUT/iterN.", False),
)


@OptionGroup("Jobs", JOBS, ROUND)
@FEATURES
@SILENCE
@METHOD
@OptionGroup(
    "Search",
    option("--graph", str, "Decode or align again between passes, and make dlt's lattices.", metavar="DIR"),
    click.Option(
        ["--dictionary"],
        multiple=True,
        metavar="DICTIONARY",
        help="Align DATA's transcripts; SUPERVISION may then be left out. May be repeated.",
    ),
    NO_GUESS,
    PASSES,
    BEAMS,
)
@_OWN
@click.command(
    "estimate",
    cls=Command,
    short_help="Estimate each speaker's adaptation.",
    first=("--corpus", "--graph", "--dictionary", "--method", "--prior", "--space", "--nj"),
    lists={"Methods": METHODS},
    examples={
        "Feature transforms from a first pass, for steps/decode.sh --transform-dir": (
            "kaldi-adapt estimate exp/tri2 data/test exp/tri2/decode_test out/auto"
        ),
        "A corpus that is unlike the model's training data": (
            "kaldi-adapt estimate exp/tri2 data/test exp/tri2/decode_test out/corpus --corpus"
        ),
        "Adapted models, from the alignments of transcribed speech": (
            "kaldi-adapt estimate exp/tri2 data/test exp/tri2_ali_test out/model --space model"
        ),
    },
)
@click.argument("model")
@click.argument("data")
@click.argument("supervision", metavar="[SUPERVISION]")
@click.argument("out", metavar="OUT", required=False)
def command(model: str, data: str, supervision: str, out: str | None, pool: bool, **values: Any) -> None:
    """Adapt to every speaker of DATA, and write files that Kaldi's recipes load into the directory OUT.

    MODEL is an experiment directory or a model of the Montreal Forced Aligner. DATA is a data directory, a folder
    of recordings or a lhotse manifest. SUPERVISION is a directory of alignments (ali.N.gz), of a first pass's
    lattices (lat.N.gz) or of TextGrids; or DATA again, for its transcripts. Without it, --dictionary aligns the
    transcripts, --graph alone recognises the speech, and --text-independent needs no words.
    """
    from ..runs.estimate import estimate

    values["dictionary"] = list(filter(None, values["dictionary"])) or None  # A script may pass an empty value.
    values["guess"] = not values.pop("no_guess")
    if pool and values["per_utt"]:
        raise click.UsageError("--pool and --per-utt contradict each other. Drop one of them.")
    if out is None and not (values["graph"] or values["dictionary"] or values["text_independent"]):
        raise click.UsageError(
            "Missing argument 'OUT'. Only with --dictionary, --graph or --text-independent may SUPERVISION be left out."
        )
    given, out = (None, supervision) if out is None else (supervision, out)
    system = take_system(model, values)
    if values["profile"] and values["method"] in (None, "auto"):
        values["space"] = values["space"] or "both"
    method = take_method(system, values, keep_iters=values.pop("keep_iters") or None)
    loaded = data_loader(system, values)(data)
    estimate(system, loaded.pooled() if pool else loaded, given, out, method, **values)

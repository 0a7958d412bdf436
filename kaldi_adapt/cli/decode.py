"""kaldi-adapt decode"""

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

_MODES = {
    "none": "Do not adapt.",
    "batch": "Recognise all of a speaker's utterances, adapt to them, and recognise them again.",
    "incremental": "Recognise each utterance with an adaptation to those before it.",
    "instantaneous": "Recognise each utterance, adapt to it alone, and recognise it again.",
}


@OptionGroup("Jobs", JOBS, ROUND)
@FEATURES
@SILENCE
@METHOD
@OptionGroup(
    "Search",
    BEAMS,
    option("--acwt", scale, "The scale of acoustic log-likelihoods. auto finds each speaker's.", "auto", "X|auto"),
    option("--lattice-beam", float, "The beam of the lattices.", 6.0),
)
@OptionGroup(
    "Input and output",
    option("--mode", tuple(_MODES), "When to adapt: one of the modes below.", "batch", "MODE"),
    CORPUS,
    FIND_SPEAKERS,
    PASSES,
    option("--supervised", bool, "Adapt on the transcripts: those of --enrol, else those of DATA.", False),
    option("--enrol", str, "Adapt on these other utterances of the same speakers.", metavar="DATA"),
    PROFILE,
    option("--lattices", bool, "Write lattices (lat.N.gz) in place of best paths (ali.N.gz).", False),
)
@click.command(
    "decode",
    cls=Command,
    short_help="Recognise speech, adapting in batch, incrementally or at once.",
    first=("--mode", "--enrol", "--profile", "--corpus", "--method", "--prior", "--space", "--nj"),
    lists={"Modes": _MODES, "Methods": METHODS},
    examples={
        "Adapt to each speaker as the utterances come in": (
            "kaldi-adapt decode exp/tri2 exp/tri2/graph data/test out/decode --mode incremental"
        ),
    },
)
@click.argument("model")
@click.argument("graph")
@click.argument("data")
@click.argument("out")
def command(model: str, graph: str, data: str, out: str, enrol: str | None, **values: Any) -> None:
    """Recognise DATA with MODEL, write the words to OUT/text, and print the word error rate.

    GRAPH is a directory with HCLG.fst and words.txt. OUT/words.ctm has times and confidences. OUT also holds the
    best paths and the adaptations, so it serves as SUPERVISION for estimate, and as OUT for apply.
    """
    from ..decoding.decoder import Search
    from ..runs.decode import decode, default_space
    from ..scoring.words import Errors

    system = take_system(model, values)
    if values["method"] in (None, "auto") and not any(values[name] for name in ("space", "classes", "regtree")):
        values["space"] = default_space(values["mode"], values["profile"])
    method = take_method(system, values)
    load = data_loader(system, values)
    values["acwt"] = "auto" if values["acwt"] is None else values["acwt"]
    search = Search(**{name: values.pop(name) for name in ("acwt", "beam", "max_active", "lattice_beam")})
    summary = decode(
        system, graph, load(data), out, method, enrol=load(enrol) if enrol else None, search=search, **values
    )
    if summary is not None and summary["errors"]:
        click.echo(Errors(**summary["errors"]))

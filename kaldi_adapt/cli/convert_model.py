"""kaldi-adapt convert-model"""

from __future__ import annotations

from typing import Any

import click

from .help import COMMON, Command, OptionGroup
from .options import option


@OptionGroup(
    COMMON,
    click.Option(
        ["--to"], type=click.Choice(["kaldi", "htk"], case_sensitive=False), required=True, help="The format of OUT."
    ),
    option("--hmm-list", str, "The list of an MMF's HMMs.  [default: tiedlist or hmmlist beside it]", metavar="FILE"),
    option("--htk-config", str, "The HTK configuration that an MMF's features are made with.", metavar="FILE"),
    option("--binary", bool, "Write hmmdefs in HTK's binary form.", False),
)
@click.command(
    "convert-model",
    cls=Command,
    short_help="Convert a model from HTK or Sphinx to Kaldi, or to HTK.",
    examples={
        "An HTK model, to adapt here": "kaldi-adapt convert-model hmm15 model --to kaldi --hmm-list tiedlist",
        "A Kaldi model, as hmmdefs and tiedlist": "kaldi-adapt convert-model exp/tri2 htk --to htk",
    },
)
@click.argument("source", metavar="IN")
@click.argument("out", metavar="OUT")
def command(**arguments: Any) -> None:
    """Convert an acoustic model, so that speakers' transforms can go with it.

    IN is a MODEL, an MMF of HTK or a directory of hmmdefs and macros, or the directory of a continuous Sphinx model.
    The directory OUT becomes a MODEL, or gets hmmdefs and tiedlist.
    """
    from ..runs.convert_model import convert_model

    convert_model(**arguments)

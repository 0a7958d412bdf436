"""kaldi-adapt convert"""

from __future__ import annotations

import re
from typing import Any

import click

from .help import COMMON, Command, OptionGroup

_TOOLKITS = click.Choice(["kaldi", "htk", "sphinx", "rasr"], case_sensitive=False)


def _sizes(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, ...]:
    if text is not None and not re.fullmatch(r"[0-9]{1,9}([,:][0-9]{1,9})*", text):
        raise click.BadParameter(f"{text!r} is not a list of sizes such as 13,13,13.")
    return tuple(map(int, re.findall("[0-9]+", text or "")))


def _option(names: str, help: str, **settings: Any) -> click.Option:
    return click.Option(names.split(), help=help, **settings)


@OptionGroup(
    "HTK and Sphinx",
    _option(
        "--blocks --streams",
        "The sizes of HTK's blocks, or of the Sphinx model's streams.  [default: as in IN]",
        callback=_sizes,
        metavar="N,N,...",
    ),
    _option(
        "--c0",
        "Move coefficient 0 to or from HTK's last place; mfcc also rescales it by sqrt(2).",
        type=click.Choice(["mfcc", "energy"]),
    ),
    _option("--statics", "For --c0: the coefficients before the deltas.", default=13, show_default=True, metavar="N"),
    _option("--search", "Where else to look for HTK macros, like HTK's -J.", multiple=True, metavar="DIR"),
    _option("--base-class", "The ~b macro that HTK output refers to.", metavar="NAME"),
    _option("--dim", "The dimension of an HTK file that holds no matrix.", type=int, metavar="N"),
    _option(
        "--sphinx-layout",
        "Write several classes, in this program's order.",
        type=click.Choice(["sphinxtrain", "pocketsphinx"]),
    ),
)
@OptionGroup(
    "Files",
    _option("--binary/--text", "The form of OUT.  [default: binary for Kaldi, else text]", default=None),
    _option("--in-ext", "Of a directory, read only the files with this extension.", metavar="EXT"),
    _option("--out-ext", "The extension of the per-speaker files that are written.", metavar="EXT"),
    _option(
        "--projection",
        "Whether a Kaldi or RASR matrix that changes the dimension has a bias (affine) or none (linear).",
        type=click.Choice(["affine", "linear"]),
    ),
)
@OptionGroup(
    COMMON,
    _option("--to", "The format of OUT.", type=_TOOLKITS, required=True),
    _option("--model", "The model that was adapted: for classes, and for speakers' own models.", metavar="MODEL"),
    _option("--from toolkit", "The format of IN.  [default: from its content]", type=_TOOLKITS),
    _option(
        "--space",
        "Whether a plain matrix transforms the features or the model's means.  [default: feature]",
        type=click.Choice(["feature", "model"]),
    ),
    _option("--approximate", "Approximate what OUT's format cannot express.", is_flag=True),
)
@click.command(
    "convert",
    cls=Command,
    short_help="Convert transforms between Kaldi, HTK, Sphinx and RASR.",
    examples={
        "What estimate wrote, as one HTK file for each speaker": "kaldi-adapt convert out/auto xforms --to htk",
        "And back, into an archive": "kaldi-adapt convert xforms ark:trans.ark --to kaldi",
    },
)
@click.argument("source", metavar="IN")
@click.argument("out", metavar="OUT")
def command(**arguments: Any) -> None:
    """Convert speaker transforms between Kaldi, HTK, CMU Sphinx and RASR, keeping what they mean.

    IN is one transform, a Kaldi archive or rspecifier, a directory of per-speaker files, or a directory of
    trans.N, fmllr.N or mllr.N. Several speakers become an archive for Kaldi, and a directory of per-speaker
    files for the others.
    """
    from ..runs.convert import convert

    convert(**arguments)

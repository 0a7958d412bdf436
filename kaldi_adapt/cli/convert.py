"""kaldi-adapt convert"""

from __future__ import annotations

import re
from typing import Any

import click

_TOOLKITS = click.Choice(["kaldi", "htk", "sphinx", "rasr"], case_sensitive=False)


def _sizes(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, ...]:
    if text is not None and not re.fullmatch(r"[0-9]{1,9}([,:][0-9]{1,9})*", text):
        raise click.BadParameter(f"{text!r} is not a list of sizes such as 13,13,13.")
    return tuple(map(int, re.findall("[0-9]+", text or "")))


@click.command("convert", short_help="Convert transforms between Kaldi, HTK, Sphinx and RASR.")
@click.argument("source", metavar="IN")
@click.argument("out", metavar="OUT")
@click.option("--to", type=_TOOLKITS, required=True, help="The format of OUT.")
@click.option("--from", "toolkit", type=_TOOLKITS, help="The format of IN.  [default: from its content]")
@click.option(
    "--space",
    type=click.Choice(["feature", "model"]),
    help="Whether a plain Kaldi matrix transforms features or means.  [default: feature]",
)
@click.option("--approximate", is_flag=True, help="Approximate what OUT's format cannot express.")
@click.option(
    "--c0",
    type=click.Choice(["mfcc", "energy"]),
    help="Move coefficient 0 to or from HTK's last place; mfcc also rescales it by sqrt(2).",
)
@click.option("--statics", default=13, show_default=True, help="For --c0: coefficients before the deltas.")
@click.option(
    "--blocks",
    "--streams",
    callback=_sizes,
    metavar="N,N,...",
    help="HTK's blocks, or the Sphinx model's streams.  [default: as in IN]",
)
@click.option("--binary/--text", default=None, help="The form of OUT.  [default: binary for Kaldi, else text]")
@click.option("--search", multiple=True, metavar="DIR", help="Where else to look for HTK macros, like HTK's -J.")
@click.option("--base-class", metavar="NAME", help="The ~b macro that HTK output refers to.")
@click.option(
    "--sphinx-layout",
    type=click.Choice(["sphinxtrain", "pocketsphinx"]),
    help="Write several classes, in this program's order.",
)
@click.option("--in-ext", metavar="EXT", help="Of a directory, read only the files with this extension.")
@click.option("--out-ext", metavar="EXT", help="The extension of per-speaker files.")
@click.option("--dim", type=int, help="The dimension of an HTK file that holds no matrix.")
@click.option(
    "--projection",
    type=click.Choice(["affine", "linear"]),
    help="Whether a Kaldi or RASR matrix that changes the dimension has a bias.",
)
def command(**arguments: Any) -> None:
    """Convert speaker transforms between Kaldi, HTK, CMU Sphinx and RASR, keeping what they mean.

    IN is one transform, a Kaldi archive or rspecifier, a directory of per-speaker files, or a directory of
    trans.N, fmllr.N or mllr.N. Several speakers become an archive for Kaldi, and a directory of per-speaker
    files for the others.
    """
    from ..toolkits import convert

    convert(**arguments)

"""kaldi-adapt demo"""

from __future__ import annotations

import logging
import shlex
from pathlib import Path

import click

from .help import COMMON, Command, OptionGroup

_LABELS = {
    "ml": "ml (Kaldi's fMLLR)",
    "auto": "auto (the default)",
    "auto corpus": "auto --corpus",
    "auto both": "auto --space both",
}


@OptionGroup(
    COMMON,
    click.Option(
        ["--out"],
        type=click.Path(path_type=Path),
        default="kaldi-adapt-demo",
        show_default=True,
        metavar="DIR",
        help="Where the experiment and the results go.",
    ),
)
@click.command(
    "demo",
    cls=Command,
    short_help="Adapt and score a small experiment that comes with the package.",
    examples={"Print error rates, and leave the experiment in demo/": "kaldi-adapt demo --out demo"},
)
def command(out: Path) -> None:
    """Adapt to four synthetic speakers by each method, decode their other utterances, and align a recording."""
    from ..data.transcripts import read_limited
    from ..example import AMOUNTS, run_demo
    from ..formats.textgrid import parse_textgrid

    click.echo("Adapting and decoding. The first run also compiles the kernels, which takes longest.", err=True)
    log = logging.getLogger("kaldi_adapt")
    level = log.level
    log.setLevel(logging.ERROR)  # That ml falls back on one utterance is what the table shows.
    try:
        shown = run_demo(out)
    finally:
        log.setLevel(level)
    click.echo("\nSpelled letters and digits, in synthetic speech: real speech gains less.")
    click.echo(f"Word error rates in percent, on {shown.words} words: one error is {100 / shown.words:.1f} points.\n")
    rows = {"no adaptation": [shown.unadapted] * len(AMOUNTS), **shown.rates}
    click.echo(f"{'Transcribed utterances':<24}" + "".join(f"{count:>8}" for count in AMOUNTS))
    for name, rates in rows.items():
        click.echo(f"{_LABELS.get(name, name):<24}" + "".join(f"{rate:8.2f}" for rate in rates))
    click.echo(f"\nTry it yourself:\n  cd {shlex.quote(out.absolute().as_posix())}")
    click.echo("  kaldi-adapt estimate exp/tri2 data/adapt2 exp/tri2_ali_test out/mine")
    click.echo("  kaldi-adapt evaluate exp/tri2 data/eval exp/tri2/decode_test out/mine --graph exp/tri2/graph")
    click.echo("  kaldi-adapt align exp/tri2 data/dict/lexicon.txt recordings out/aligned")
    click.echo(f"\nThe last of those wrote {shown.textgrid}, which Praat opens. Its words, in seconds:")
    for start, end, word in parse_textgrid(read_limited(shown.textgrid), shown.textgrid)[0].intervals or ():
        click.echo(f"  {start:5.2f} {end:5.2f}  {word}")

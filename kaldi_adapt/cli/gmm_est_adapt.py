"""gmm-est-adapt: a stand-in for gmm-est-fmllr and gmm-est-fmllr-gpost."""

from __future__ import annotations

import logging
import shlex
from typing import TYPE_CHECKING, Any

import click

from ..version import __version__
from .common import common
from .help import METHODS, Command, OptionGroup
from .options import METHOD, SILENCE, option
from .process import as_process, log, run
from .spelling import spelled_for_click

if TYPE_CHECKING:
    from ..runs.pipe import Totals

_LEVELS = {logging.WARNING: "WARNING", logging.ERROR: "ERROR"}
_OURS = OptionGroup(
    "Adaptation",
    option("--method", str, "One of the methods below.", "auto", "M"),
    *(one for one in METHOD.options if one.name in ("prior", "iters", "tau", "sharpness", "assignments")),
)


@common
@SILENCE
@_OURS
@OptionGroup(
    "As in gmm-est-fmllr",
    option("--spk2utt", str, "Each speaker's utterances.  [default: one transform each]", metavar="RSPECIFIER"),
    option("--fmllr-update-type", ("full", "diag", "offset", "none", "block"), "The form of the transform.", "full"),
    option("--fmllr-min-count", float, "The frames that ml needs; the other methods have no minimum.", 500.0),
    option("--fmllr-num-iters", int, "How often ml updates each row of the transform.", 40),
    option("--print-args/--no-print-args", bool, "Log the command line.", True),
    option("--verbose", int, "It has no effect; every Kaldi program takes it.", 0),
)
@click.command(
    "gmm-est-adapt",
    cls=Command,
    context_settings={"max_content_width": 110},
    first=("--spk2utt", "--method", "--prior"),
    lists={"Methods": {"auto": "The default: maplr.", **{name: METHODS[name] for name in ("ml", "dllr", "maplr")}}},
    examples={
        "A transform for each speaker, from the features that the model sees and their posteriors": (
            "gmm-est-adapt --spk2utt=ark:data/test/spk2utt exp/tri2/final.mdl ark:feats.ark ark:post.ark ark:trans.1"
        ),
    },
)
@click.argument("names", nargs=-1, metavar="MODEL FEATS_RSPECIFIER POST_RSPECIFIER TRANS_WSPECIFIER")
@click.pass_context
def command(context: click.Context, names: tuple[str, ...], **values: Any) -> int:
    """Estimate feature transforms wherever gmm-est-fmllr or gmm-est-fmllr-gpost stands in a pipe.

    With --method=ml it gives Kaldi's matrices. The posteriors carry their own silence weights: the options on
    silence only tell the prior what those were.
    """
    if values.pop("print_args"):
        click.echo(shlex.join(["gmm-est-adapt", *context.obj]), err=True)
    if len(names) != 4:
        click.echo(context.get_help(), err=True)
        return 1
    totals = _estimate(*names, values=values)
    if totals.done and not totals.adapted:
        log.warning("Nothing was adapted: every transform is the identity.")
    counts = (totals.done, totals.no_posteriors, "gposts" if totals.by_gaussian else "posts", totals.other_errors)
    log.info("Done %d files, %d with no %s, %d with other errors.", *counts)
    gain = totals.gain / totals.frames if totals.frames else 0
    log.info("Overall fMLLR auxf impr per frame is %g over %g frames.", gain, totals.frames)
    return 0 if totals.done else 1


def _estimate(model: str, features: str, posteriors: str, transforms: str, *, values: dict[str, Any]) -> Totals:
    from ..formats.table import input_paths, output_paths
    from ..runs.methods import load_method
    from ..runs.pipe import Pipe
    from ..storage.directory import refuse_overwriting
    from ..system.system import load_piped_system

    system = load_piped_system(model, **SILENCE.take(values))
    options = _OURS.take(values)
    if existing := [path for path in output_paths(transforms) if path.exists()]:
        tables = filter(None, (model, features, posteriors, values["spk2utt"], options["prior"]))
        refuse_overwriting(existing, [*system.files, *(path for table in tables for path in input_paths(table))])
    name = options.pop("method") or "auto"
    form = values["fmllr_update_type"]
    if name in ("ml", "fmllr"):
        options |= {"min_count": values["fmllr_min_count"], "sweeps": values["fmllr_num_iters"]}
    method = None if form == "none" else load_method(name, system, form=form, **options)
    return Pipe(system, method).run(features, posteriors, transforms, values["spk2utt"])


def execute(arguments: list[str]) -> int:
    """Kaldi's exit status: 0 done, 1 nothing done or the wrong number of arguments, 255 any error."""
    return run(
        lambda: command.main(spelled_for_click(arguments, command), command.name, standalone_mode=False, obj=arguments),
        lambda level: f"{_LEVELS.get(level, 'LOG')} (gmm-est-adapt[{__version__}]) ",
        bad_input=255,
        bad_usage=255,
    )


def main() -> None:
    as_process(execute)


if __name__ == "__main__":
    main()

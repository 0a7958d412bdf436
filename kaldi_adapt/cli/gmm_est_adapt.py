"""gmm-est-adapt: a stand-in for gmm-est-fmllr and gmm-est-fmllr-gpost."""

from __future__ import annotations

import logging
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from ..version import __version__
from .options import METHOD, SILENCE, Options, common, option, spelled_for_click
from .process import log, run

_LEVELS = {logging.WARNING: "WARNING", logging.ERROR: "ERROR"}
_OURS = Options(*(one for one in METHOD.options if one.name in ("method", "prior", "iters", "tau", "sharpness")))


@common
@SILENCE
@_OURS
@Options(
    option("--spk2utt", str, "Each speaker's utterances.  [default: one transform each]", metavar="RSPECIFIER"),
    option("--fmllr-update-type", ("full", "diag", "offset", "none", "block"), "The form.", "full"),
    option("--fmllr-min-count", float, "The frames that ml needs; the other methods have no minimum.", 500.0),
    option("--fmllr-num-iters", int, "ml's sweeps over the rows.", 40),
    option("--print-args/--no-print-args", bool, "Log the command line.", True),
    option("--verbose", int, "Accepted, as by every Kaldi program.", 0),
)
@click.command("gmm-est-adapt", context_settings={"max_content_width": 110})
@click.argument("model")
@click.argument("features", metavar="FEATS_RSPECIFIER")
@click.argument("posteriors", metavar="POST_RSPECIFIER")
@click.argument("transforms", metavar="TRANS_WSPECIFIER")
@click.pass_obj
def command(arguments: list[str], model: str, features: str, posteriors: str, transforms: str, **values: Any) -> int:
    """Estimate feature transforms wherever gmm-est-fmllr or gmm-est-fmllr-gpost stands in a pipe.

    With --method=ml it gives Kaldi's matrices. The posteriors carry their own silence weights: the options on
    silence only tell the prior what those were.
    """
    from ..experiment.options import load_method
    from ..experiment.pipe import Pipe
    from ..experiment.system import load_piped_system
    from ..formats.directory import refuse_overwriting
    from ..formats.table import output_paths, split_specifier

    if values["print_args"]:
        click.echo(shlex.join(["gmm-est-adapt", *arguments]), err=True)
    inputs = [split_specifier(name)[1] for name in (features, posteriors, values["spk2utt"]) if name]
    refuse_overwriting(output_paths(transforms), [Path(model), values["prior"], *inputs])
    system, options = load_piped_system(model, **SILENCE.take(values)), _OURS.take(values)
    if options["method"] == "ml":
        options |= {"min_count": values["fmllr_min_count"], "sweeps": values["fmllr_num_iters"]}
    form = values["fmllr_update_type"]
    method = None if form == "none" else load_method(options.pop("method"), system, form=form, **options)
    totals = Pipe(system, method).run(features, posteriors, transforms, values["spk2utt"])
    if totals.done and not totals.adapted:
        log.warning("Nothing was adapted: every transform is the identity.")
    counts = (totals.done, totals.no_posteriors, totals.other_errors)
    log.info("Done %d files, %d with no posts, %d with other errors.", *counts)
    gain = totals.gain / totals.frames if totals.frames else 0
    log.info("Overall fMLLR auxf impr per frame is %g over %g frames.", gain, totals.frames)
    return 0 if totals.done else 1


def execute(arguments: list[str]) -> int:
    """Kaldi's exit status: 0 done, 1 nothing done or bad usage, 255 an error."""
    return run(
        lambda: command.main(spelled_for_click(arguments, command), command.name, standalone_mode=False, obj=arguments),
        lambda level: f"{_LEVELS.get(level, 'LOG')} (gmm-est-adapt[{__version__}]) ",
        bad_input=255,
        bad_usage=1,
    )


def main() -> None:
    sys.exit(execute(sys.argv[1:]))


if __name__ == "__main__":
    main()

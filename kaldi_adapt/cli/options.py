"""Options that several commands share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from .help import OptionGroup

if TYPE_CHECKING:
    from ..data.dataset import Data
    from ..estimators.base import Method
    from ..system.system import System


def _checked(_: click.Context, parameter: click.Parameter, value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number.")
    # As in Kaldi, a script may pass an option that it has no value for. Only a list can truly be empty.
    return None if value == "" and parameter.name != "silence_phones" else value


def scale(text: str) -> float | str:
    return text if text in ("auto", "") else click.FLOAT(text)


def option(names: str, kind: Any, help: str, default: Any = None, metavar: str | None = None) -> click.Option:
    if kind is bool:
        return click.Option(names.split(), is_flag=True, default=default, help=help)
    if isinstance(kind, tuple):
        kind = click.Choice(kind)
    metavar = metavar or {int: "N", float: "X"}.get(kind)
    return click.Option(
        names.split(), type=kind, default=default, metavar=metavar, help=help, show_default=True, callback=_checked
    )


SILENCE = OptionGroup(
    "Silence",
    option("--lang", str, "A lang directory, which lists the silence phones.", metavar="DIR"),
    option("--silence-phones", str, "The numbers of the silence phones, in place of --lang.", metavar="1:2:3"),
    option("--silence-weight", float, "The weight of a frame of silence; one of speech has 1.", 0.01),
)
FEATS_ROOT = option("--feats-root", str, "Look here for files that an scp file names and that moved.", metavar="DIR")
FEATURES = OptionGroup(
    "Features",
    FEATS_ROOT,
    option("--mfcc-config", str, "MFCC options, if DATA has only audio.  [default: conf/mfcc.conf]", metavar="FILE"),
    option("--speaker-characters", int, "In a folder of recordings, the first N of a file's name are its speaker."),
    click.Option(["--tiers"], multiple=True, metavar="NAME", help="Read only this tier of TextGrids. May be repeated."),
    option(
        "--cmvn",
        ("auto", "speech", "all"),
        "With no cmvn.scp, work on the cepstral means of the speech, or of all frames as Kaldi does. What is written "
        "suits Kaldi's in any case.  [default: speech in aligning or if pauses are long]",
    ),
)
ACWT = option("--acwt", float, "The scale of acoustic log-likelihoods.  [default: the first pass's, else 0.083333]")
NJ = option("--nj", int, "How many processes to run on this machine.", 1)
BEAMS = OptionGroup(
    "Search",
    option("--beam", float, "The beam of the search: wider is slower and more exact.", 13.0),
    option("--max-active", int, "The most states that the search keeps in a frame.", 7000),
)
CORPUS = option("--corpus", bool, "Also adapt the model, once for all speakers. OUT is then a model directory.", False)
PROFILE = option("--profile", str, "Go on from earlier sessions: their OUT, or a saved state.", metavar="PATH")
FIND_SPEAKERS = option(
    "--find-speakers/--no-find-speakers",
    bool,
    "Group the speech by voice, whatever DATA's labels, and write OUT/utt2spk.  [default: if DATA has no labels]",
)
PASSES = option("--passes", int, "How often to estimate, searching in between.  [default: 2, or 1 if that settles]")
SCHEDULER = option("--scheduler", str, "Run the speakers on this dask scheduler.", metavar="ADDRESS")
JOBS = OptionGroup(
    "Jobs",
    NJ,
    option("--job", int, "Do only job J of --num-jobs, as on a cluster.", metavar="J"),
    option("--num-jobs", int, "How many jobs the speakers are split into."),
    SCHEDULER,
)
NO_GUESS = option("--no-guess", bool, "Align unknown words as noise, and guess no pronunciations.", False)
ROUND = option("--round", int, "With --job and --corpus: work on round N only, so that a cluster can share each.")
_TRANSFORM = OptionGroup(
    "The transform",
    option("--form", str, "full, block, block:13,13,13, diag or offset.  [default: full]", metavar="FORM"),
    option("--classes", int, "Cluster the Gaussians into N regression classes, with a transform each."),
    option("--regtree", str, "Take the regression classes from a tree of gmm-make-regtree.", metavar="FILE"),
)
_ITERATIONS = OptionGroup(
    "Iterations and posteriors",
    option("--iters", int, "Passes over the data; with --stop, the most."),
    option(
        "--stop",
        ("count", "gain", "identity-distance"),
        "Stop after --iters passes, below --min-gain, or when a step is larger than the last.  [default: count]",
    ),
    option("--min-gain", float, "For --stop gain: the least gain in log-likelihood per frame.  [default: 0.01]"),
    option("--sharpness", float, "Raise the Gaussians' likelihoods to this power; 1 gives the usual posteriors."),
)
_OF_SOME_METHODS = OptionGroup(
    "For the methods named",
    option("--min-count", float, "ml: the frames that a transform needs.  [default: Kaldi's]"),
    option("--sweeps", int, "ml: how often each row of the transform is updated.  [default: Kaldi's]"),
    option("--tau", float, "dllr, map, psm: the weight of the prior, in frames."),
    option("--lambda lambda_", float, "dllr: a fixed share of the speaker's statistics in each iteration."),
    option("--accumulators", str, "dllr: the training statistics, from gmm-sum-accs.", metavar="FILE"),
    option("--data-scale", float, "maplr: the weight of a frame against the prior.  [default: measured]"),
    option("--floor", float, "maplr: the prior's variance outside its subspace.  [default: learnt]"),
    option("--update-flags", str, "map, emap: adapt means, variances, weights.  [default: m]", metavar="mvw"),
    option("--variance-tau", float, "map, emap, varscale: --tau for the variances."),
    option("--weight-tau", float, "map, emap: --tau for the mixture weights."),
    option("--epsilon", float, "emap: the weight of a Gaussian's own shift against its phone's.  [default: learnt]"),
    option("--correlation", float, "emap: the scale of covariances between Gaussians.  [default: 0.05]"),
    option(
        "--criterion",
        ("mpe", "mpfe", "smbr", "mmi"),
        "dlt: minimum phone error, minimum phone frame error, state-level minimum Bayes risk, or maximum mutual "
        "information.  [default: mpe]",
    ),
    option("--e", float, "dlt: E of the extended Baum-Welch update; larger takes smaller steps.  [default: 2]"),
    option("--smoothing", float, "dlt: the weight of the starting transform, per frame.  [default: chosen]"),
    option("--i-smoothing", float, "dlt: frames added to each Gaussian at its maximum likelihood mean.  [default: 0]"),
    option("--validate/--no-validate", bool, "dlt: check each step on held-out utterances.  [default: on]"),
)
METHOD = OptionGroup(
    "Adaptation",
    option("--method", str, "One of the methods below, or your own as package.module:Class.", "auto", "M"),
    option("--prior", str, "How speakers differ, as train-prior learnt it.  [default: built in]", metavar="FILE"),
    option(
        "--space",
        ("feature", "model", "both"),
        "Adapt the features, the model, or the model on top of the features.  "
        "[default: both for auto in decode; else feature, if the method can]",
    ),
    _TRANSFORM,
    _ITERATIONS,
    _OF_SOME_METHODS,
    click.Option(
        ["--set", "assignments"],
        multiple=True,
        metavar="NAME=VALUE",
        help="A value for any field of the method, such as one of your own. May be repeated.",
    ),
)


def take_system(model: str, values: dict[str, Any]) -> System:
    from ..system.system import load_system

    return load_system(model, **SILENCE.take(values))


def data_loader(system: System, values: dict[str, Any]) -> Callable[[str], Data]:
    from ..data.load import load_data

    options = {name: value for name, value in FEATURES.take(values).items() if value not in (None, ())}
    return lambda data: load_data(data, system, **options)


def take_method(system: System, values: dict[str, Any], **more: Any) -> Method:
    from ..runs.methods import load_method

    options = METHOD.take(values) | more
    return load_method(options.pop("method") or "auto", system, **options)

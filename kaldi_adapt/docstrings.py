"""The entries of parameters that several public names share, so that help() shows them on each."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_SHARED = """
system : System, str or path
    The model with its feature chain, or a path that `load_system` reads.
data : Data, str or path
    A Kaldi data directory, a folder of recordings or a lhotse manifest, or what `load_data` made of one.
out : str or path
    The directory to write. It is replaced only when the new one is whole.
method : Method or str, optional
    A method, or its name. By default `Auto`.
find_speakers : bool, optional
    Group the speech by voice, ignoring the speakers of `data`, and write utt2spk and segments. By default that is
    done where `data` names no speakers.
corpus : bool
    Also adapt the model, once for all speakers. `out` is then a model directory too.
den_lats : str or path, optional
    A directory of denominator lattices, for `DLT`.
init : str or path, optional
    An earlier result to start from. A transform of the same kind is estimated again; anything else is built upon.
profile : str or path, optional
    What earlier sessions gave: an output of `estimate` or `decode`, or a state that an `Adapter` saved. The new
    output has learnt from both, and is a profile again.
per_utt : bool
    Adapt to each utterance, in place of each speaker.
acwt : float
    The scale of acoustic log-likelihoods against the costs of a graph or a lattice.
beam : float
    The beam of the search: wider is slower and more exact.
max_active : int
    The most states that the search keeps in a frame.
max_seconds : float, optional
    Adapt on only the beginning of each speaker's speech.
num_jobs : int, optional
    Into how many jobs, and so numbered files, the speakers are split.
job : int, optional
    Do only this job, counted from 1, as on a cluster.
round : int, optional
    With `job` and `corpus`, work on this round only, so that a cluster can share each.
    Count up from 1 until there is a result.
nj : int
    How many processes to run on this machine. The result does not depend on it.
executor : concurrent.futures.Executor, optional
    Runs the speakers, in place of `nj`.
scheduler : str, optional
    The address of a dask scheduler that runs the speakers, in place of `nj`.
enrolment : bool, optional
    Whether the result is for other speech of these speakers. Where cmvn.scp covers that too, this session's offset
    from it is then not learnt. By default so for `Auto` on transcribed speech, and as for `init` if there is one.
cmvn : {"auto", "speech", "all"}
    With no cmvn.scp, the frames whose cepstral means a run works with: the "speech" with a fixed share of pause, or
    "all", as in Kaldi. By default the first in aligning, or if pauses are long. What is stored suits Kaldi's means.
mfcc_config : str or path, optional
    Kaldi's MFCC options, for audio. By default those that the model states, else conf/mfcc.conf.
feats_root : str or path, optional
    Where to look for files that have moved.
acoustics : Acoustics
    The model, with its silence phones and a SAT model's twin: `System.acoustics`.
model : AcousticModel
    The model as it was trained: `System.model`.
stats : Statistics
    Of the speaker's speech.
context : Context
    The model, and the estimate so far.
speaker : Speaker
    Features with their supervision, such as `speakers` gives.
scorer : Adaptation, Scorer or None
    The adaptation to search under, or an `Adapter.scorer`. None searches the unadapted system.
features : ndarray of shape (frames, dim)
    At the end of the model's feature chain, and unadapted.
space : {"feature", "model"}
    What is adapted. Methods that move single Gaussians have only "model".
iters : int, optional
    Passes over the data; with a `stop` rule, the most. By default the method's own choice.
stop : {"count", "gain", "identity-distance"}
    Stop after `iters` passes, below `min_gain`, or when a step is further from the identity than the last.
min_gain : float
    The least gain in log-likelihood per frame, for the rule "gain".
keep_iters : bool
    Keep the result of each iteration, in `Adaptation.steps`.
sharpness : float, optional
    The power of the Gaussians' likelihoods within a state; 1 gives the usual posteriors. By default the method's own.
form : str
    The free entries of a transform: "full", "block" (or "block:13,13,13"), "diag" or "offset".
classes : int
    Cluster the Gaussians into so many regression classes, with a transform each.
regtree : RegressionTree, str or path, optional
    The classes of a tree from gmm-make-regtree, in place of `classes`.
prior : Prior, str or path, optional
    How speakers differ, from `train_prior`. By default what is built in.
data_scale : float, optional
    The weight of a frame against the prior. By default it is measured for each speaker.
floor : float, optional
    The prior's variance outside its directions, in log-likelihood per frame. By default learnt, and measured.
update_flags : str
    Letters of "mvw": adapt means, variances, mixture weights.
variance_tau : float, optional
    The frames that a variance's prior is worth. By default learnt; 50 with no `prior`.
weight_tau : float
    The frames that the prior of a pdf's mixture weights is worth.
"""
_HEADING = "\n\nParameters\n----------\n"


def _entries(text: str) -> dict[str, str]:
    return {found[1]: found[0] for found in re.finditer(r"^\**(\w+) :.*(\n +.*)+", text, re.MULTILINE)}


_ENTRIES = _entries(_SHARED)


def shared_parameters(item: Documented) -> Documented:
    """Complete a docstring's Parameters, in the order of the signature. Its own entries win."""
    if item.__doc__:
        text, returns, result = re.split(r"(\n\n(?:Returns|Yields)\n|\Z)", inspect.cleandoc(item.__doc__), maxsplit=1)
        summary, _, own = text.partition(_HEADING)
        known = _ENTRIES | _entries(own)
        listed = "\n".join(known[name] for name in inspect.signature(item).parameters if name in known)
        item.__doc__ = f"{summary}{_HEADING}{listed}{returns}{result}"
    return item

"""`speakers`: the pipeline's loader alone, for a Python caller who estimates by hand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..adapt.inputs import Inputs
from ..adapt.source import find_source
from ..adapt.speaker import LoadedSpeaker, StoredSpeaker
from ..adapt.splits import default_num_jobs
from ..data.dataset import Data
from ..data.load import load_data
from ..data.supervision import SupervisionFiles
from ..docstrings import shared_parameters
from ..errors import OptionError
from ..outputs.first_pass import FirstPass
from ..progress import track
from ..stats.speaker import Speaker
from ..storage.files import FileName
from ..system.system import System, as_system


@shared_parameters
def speakers(
    system: System | FileName,
    data: FileName | Data,
    supervision: FileName,
    *,
    den_lats: FileName | None = None,
    init: FileName | None = None,
    per_utt: bool = False,
    acwt: float | None = None,
    max_seconds: float | None = None,
    enrolment: bool | None = None,
) -> Iterator[Speaker]:
    """Go through the speakers of some data, reading one at a time.

    Parameters
    ----------
    supervision : str or path
        A directory of alignments (ali.N.gz) or of first-pass lattices (lat.N.gz), or one archive.
    acwt : float, optional
        By default that of the first pass, if its summary or Kaldi's log tells it, else 0.083333.

    Returns
    -------
    iterator of Speaker
        Each ready for a method's `fit`.
    """
    system = as_system(system)
    first_pass = FirstPass.for_scale(supervision, acwt)
    acwt = first_pass.acwt
    denominators = None if den_lats is None else SupervisionFiles.find(den_lats, ["lat"])
    data = load_data(data, system)
    source = find_source(system, data, supervision)
    # The caller gets the features that the results are for, so there is no offset to absorb.
    inputs = Inputs(system, replace(data, cmvn_frames="all"), source, denominators, init, per_utt, acwt, max_seconds)
    inputs = replace(inputs, acwt_of=first_pass.acwt_of).for_sessions(enrolment, separates_sessions=False)
    is_transcribed = enrolment is None and init is None and source.is_supervised and not per_utt
    if inputs.shared_system is not None:
        raise OptionError(f"{init} has a model of its own, which its transforms need. Give it as `system` too.")
    of_run = {"inputs": inputs.paths, "options": inputs.options, "num_jobs": default_num_jobs(inputs)}

    def load(stored: StoredSpeaker) -> Speaker:
        loaded = LoadedSpeaker(stored, inputs.system, aligner=source.aligner)
        keys = list(stored.supervision)
        own = {"speaker": stored.speaker, "first": keys[0], "utterances": len(keys), "used": loaded.used}
        offset = stored.features.session_offset(system.chain) if is_transcribed else None
        return replace(loaded.speaker, origin=of_run | own, session_offset=offset)

    groups = track(inputs.locate(list(data.speakers)), len(data.speakers), "Speakers")
    return (load(stored) for group in groups for stored in group)

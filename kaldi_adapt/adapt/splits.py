"""Into how many jobs speakers are split, so that Kaldi's scripts find each one's transform.

With as many jobs as there are trans.N, those scripts let each job read only the file of its own number.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
from collections.abc import Mapping
from pathlib import Path

from ..data.supervision import SupervisionFiles
from ..errors import UtteranceError
from ..jobs.split import split_speakers
from .inputs import Inputs

log = logging.getLogger(__name__)

#: So many speakers tell whether cmvn.scp covers more speech than the data.
_SAMPLED_SPEAKERS = 3


def split(speakers: Mapping[str, list[str]], num_jobs: int) -> list[list[str]]:
    """The speakers of each job, from each speaker's utterances."""
    return split_speakers({speaker: len(keys) for speaker, keys in speakers.items()}, num_jobs)


def default_num_jobs(inputs: Inputs, out: Path | None = None) -> int:
    """That of the supervision, unless Kaldi could then miss transforms. One file serves under any split."""
    archives = inputs.source.archives
    if archives is None or len(archives.files) == 1:
        return 1
    count = len(archives.files)
    joins_archives = out is not None and any((out / name).exists() for name in ("ali.1.gz", "lat.1.gz"))
    if inputs.per_utt or joins_archives:
        return count
    if _is_split_alike(inputs, archives) and not _is_subset(inputs, archives):
        return count
    log.info("Other data may split these speakers otherwise, so one file holds all: it serves any number of jobs.")
    return 1


def _is_subset(inputs: Inputs, archives: SupervisionFiles) -> bool:
    """Whether the supervision or cmvn.scp shows that there is more speech, which the transforms may be meant for."""
    data = inputs.data
    if any(key not in data.speaker_of for key in archives.keys(archives.files[:1])):
        return True
    for speaker in itertools.islice(data.speakers, _SAMPLED_SPEAKERS):
        with contextlib.suppress(UtteranceError):
            if data.features(speaker).has_statistics_of_more(inputs.system.chain):
                return True
    return False


def _is_split_alike(inputs: Inputs, archives: SupervisionFiles) -> bool:
    """Whether each speaker would be in the job whose file has its supervision."""
    speakers = inputs.data.speakers
    return all(
        (inputs.supervision.origin(key) or f"{file} ").startswith(f"{file} ")
        for file, names in zip(archives.files, split(speakers, len(archives.files)))
        for speaker in names
        for key in speakers[speaker]
    )

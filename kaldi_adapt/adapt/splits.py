"""Into how many jobs speakers are split, so that Kaldi's scripts find each one's transform.

With as many jobs as there are trans.N, those scripts let each job read only the file of its own number.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path

from ..data.dataset import Data
from ..data.supervision import SupervisionFiles
from ..errors import MAX_KEY_BYTES, AdaptError
from ..formats.text import decode, fields, read_keyed
from ..jobs.split import split_speakers
from .inputs import Inputs

log = logging.getLogger(__name__)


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
    if _is_split_alike(inputs, archives) and not split_otherwise(inputs.data, count):
        return count
    log.info("Other data split these speakers otherwise, so one file holds all: it serves any number of jobs.")
    return 1


def split_otherwise(data: Data, num_jobs: int) -> Path | None:
    """A data directory beside `data` with further utterances of its speakers, which its jobs would not serve."""
    if not (data.path / "utt2spk").is_file():
        return None
    ours = _job_of(data.speakers, num_jobs)
    for table in sorted(data.path.absolute().parent.glob("*/spk2utt")):
        with contextlib.suppress(AdaptError, OSError):
            with open(table, "rb") as stream:
                first_speaker = decode(b"".join(stream.readline(MAX_KEY_BYTES).split()[:1]), table)
            if first_speaker not in ours:
                continue
            other = {speaker: fields(keys) for speaker, keys in read_keyed(table).items()}
            if not other.keys() <= ours.keys():
                continue
            has_more = any(set(keys) - set(data.speakers[speaker]) for speaker, keys in other.items())
            if has_more and any(ours[speaker] != job for speaker, job in _job_of(other, num_jobs).items()):
                return table.parent
    return None


def _is_split_alike(inputs: Inputs, archives: SupervisionFiles) -> bool:
    """Whether each speaker would be in the job whose file has its supervision."""
    speakers = inputs.data.speakers
    return all(
        (inputs.supervision.origin(key) or f"{file} ").startswith(f"{file} ")
        for file, names in zip(archives.files, split(speakers, len(archives.files)))
        for speaker in names
        for key in speakers[speaker]
    )


def _job_of(speakers: Mapping[str, list[str]], num_jobs: int) -> dict[str, int]:
    return {speaker: job for job, names in enumerate(split(speakers, num_jobs)) for speaker in names}

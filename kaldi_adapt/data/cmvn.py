"""A data directory's cmvn.scp: keyed by speaker, by utterance, or not at all."""

from __future__ import annotations

import logging
import os
from collections import Counter
from pathlib import Path

from ..formats.stream import BINARY
from ..formats.text import read_keyed
from ..storage.files import open_input, split_offset
from .features import CommonStatistics, MatrixSource, StoredMatrix
from .locate import Locator

log = logging.getLogger(__name__)


def cmvn_sources(directory: Path, speakers: dict[str, list[str]], locator: Locator) -> dict[str, MatrixSource]:
    """Each utterance's statistics. Those of an utterance that is left out are to be computed."""
    scp = directory / "cmvn.scp"
    if not os.path.lexists(scp):
        log.info("%s has no cmvn.scp: computing CMVN statistics from its features.", directory)
        return {}
    if (entry := _global_entry(scp, speakers)) is not None:
        shared = CommonStatistics(locator.entry(entry, scp))
        return {key: shared for keys in speakers.values() for key in keys}
    located = locator.read(scp)
    speakers_at = Counter(located.values())
    sources: dict[str, MatrixSource] = {
        key: CommonStatistics(entry) if speaker in located and speakers_at[entry] > 1 else StoredMatrix(entry)
        for speaker, keys in speakers.items()
        for key in keys
        if (entry := located.get(speaker) or located.get(key))
    }
    if lacking := [speaker for speaker, keys in speakers.items() if not all(key in sources for key in keys)]:
        log.warning("%s lacks %d speakers, such as %s: computing their statistics.", scp, len(lacking), lacking[0])
    return sources


def _global_entry(scp: Path, speakers: dict[str, list[str]]) -> str | None:
    """Where the one matrix for everybody is: in the file itself, or on its only line, bare or keyed 'global'."""
    with open_input(scp) as stream:
        if stream.read(64).removeprefix(b"\xef\xbb\xbf").lstrip().startswith((BINARY, b"[")):
            return str(scp)
    entries = read_keyed(scp)
    if len(entries) != 1:
        return None
    ((key, rest),) = entries.items()
    if key in speakers or any(key in keys for keys in speakers.values()):
        return None
    if not rest:
        return key
    if key.lower() == "global":
        return rest
    with_space = f"{key} {rest}"
    return with_space if os.path.exists(split_offset(with_space)[0]) else None

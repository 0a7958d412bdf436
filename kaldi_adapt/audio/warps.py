"""VTLN warp factors of a data directory's utterances."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from ..errors import AdaptError
from ..formats.table import read_table
from .extractor import Mfcc

log = logging.getLogger(__name__)


def read_warps(directory: Path, speaker_of: Mapping[str, str], mfcc: Mfcc) -> tuple[dict[str, float], str] | None:
    """By utterance, and where they come from; None if there is no table of warps.

    As in steps/make_mfcc.sh, spk2warp goes before utt2warp, and that before a --vtln-map among the options.
    """
    table: Path | str
    if os.path.lexists(table := directory / "spk2warp"):
        owners: Mapping[str, str] | None = speaker_of
    elif os.path.lexists(table := directory / "utt2warp"):
        owners = None
    elif table := mfcc.options["vtln-map"]:
        utt2spk = mfcc.options["utt2spk"]
        owners = dict(read_table(utt2spk, lambda reader: reader.begin().token())) if utt2spk else None
    else:
        return None
    warps = dict(read_table(table, lambda reader: reader.begin().real()))
    for key, warp in warps.items():
        if not 0.1 <= warp <= 10:
            raise AdaptError(f"{table}: the warp of {key} is {warp:g}. Warps lie near 1: correct it.")
    log.info("VTLN warps from %s", table)
    if owners is not None:
        warps = {key: warps[owner] for key, owner in owners.items() if owner in warps}
    return warps, str(table)

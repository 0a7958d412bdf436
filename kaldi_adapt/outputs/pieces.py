"""From results by piece to results under DATA's own keys, and the speakers that were found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.pieces import Pieces
from ..data.places import find_places
from ..formats.fst import header_bytes
from ..formats.lattice import FINAL, lattice_bytes, read_lattice, skip_lattice
from ..formats.posterior import alignment_bytes, read_alignment, skip_alignment
from ..formats.table import Entry, Table, read_entries
from ..formats.text import encode, keyed_bytes
from ..storage.files import open_output, write_bytes
from .summary import Summary


def speaker_files(pieces: Pieces) -> list[str]:
    """Those that say who was found to speak when."""
    return ["utt2spk", "segments"] if pieces.has_found_speakers else []


def write_pieces(pieces: Pieces, directory: Path, summary: Summary) -> None:
    """`directory` has the jobs' archives. The summary then counts DATA's utterances, and not their pieces."""
    if pieces.has_found_speakers:
        _write_speakers(pieces, directory)
    if not pieces.parts:
        return
    for stem in ("ali", "lat"):
        _join_archives(pieces, sorted(directory.glob(f"{stem}.*.gz")), stem)
    used = {key: speaker for key, speaker in pieces.data.speaker_of.items() if key not in summary["skipped"]}
    for name, report in summary["speakers"].items():
        keys = pieces.parts.get(name, [name]) if summary["options"]["per_utt"] else pieces.data.speakers[name]
        report["utterances"] = min(report["utterances"], len({pieces.whole(key) for key in keys if key in used}))
    summary["totals"]["utterances"] = min(summary["totals"]["utterances"], len(set(map(pieces.whole, used))))


def _write_speakers(pieces: Pieces, directory: Path) -> None:
    places = find_places(pieces.original)
    shift = pieces.data.frame_shift
    segments = {}
    for key in sorted(pieces.spans, key=encode):
        span = pieces.spans[key]
        place = places[span.key]
        end = place.end if key == span.key and place.end else place.start + span.end * shift
        channel = f" {place.channel}" if place.channel else ""
        segments[key] = f"{place.recording} {place.start + span.start * shift:.3f} {end:.3f}{channel}"
    write_bytes(directory / "segments", keyed_bytes(segments.items()))
    write_bytes(directory / "utt2spk", keyed_bytes((key, pieces.data.speaker_of[key]) for key in segments))


def _join_archives(pieces: Pieces, archives: list[Path], stem: str) -> None:
    """An utterance takes the place of its first piece. If a piece was skipped, it has no path."""
    table = Table()
    held = {}
    for archive in archives:
        before = len(table)
        table.add(read_entries(archive, skip_lattice if stem == "lat" else skip_alignment))
        held[archive] = list(table)[before:]
    for archive, keys in held.items():
        archive.unlink()  # It is a link to the job's own.
        with open_output(archive) as stream:
            for key in keys:
                names = pieces.parts.get(pieces.whole(key), [key])
                if key == names[0] and all(name in table for name in names):
                    stream.write(encode(pieces.whole(key)) + b" ")
                    stream.writelines((_joined_lattice if stem == "lat" else _joined_alignment)(table, names))


def _entries(table: Table, names: Sequence[str]) -> Iterator[Entry]:
    return filter(None, map(table.get, names))


def _joined_alignment(table: Table, names: Sequence[str]) -> Iterator[bytes]:
    yield alignment_bytes(np.concatenate([entry.parse(read_alignment) for entry in _entries(table, names)]))


def _joined_lattice(table: Table, names: Sequence[str]) -> Iterator[bytes]:
    """A piece at a time, for an hour's lattice is large. Final weights become arcs to the next piece's first state."""
    total = sum(entry.parse(read_lattice).num_states for entry in _entries(table, names))
    yield (header := header_bytes("lattice4", 0, total))
    first = 0
    for entry in _entries(table, names):
        lattice = entry.parse(read_lattice)
        following = first + lattice.num_states
        target = np.where(lattice.target == FINAL, following if following < total else FINAL, lattice.target + first)
        yield lattice_bytes(replace(lattice, target=target))[len(header) :]
        first = following

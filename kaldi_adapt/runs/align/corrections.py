"""The TextGrids that an output holds already: those that a person has edited, and those of other recordings."""

from __future__ import annotations

import filecmp
import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ...data.places import PlacedUtterance, as_key
from ...data.recordings.marks import checksum_of, read_textgrid
from ...errors import AdaptError
from ...outputs.destination import ResultDirectory, is_textgrid
from .aligned import EDITED, AlignedRecording, Store, as_in_textgrid

log = logging.getLogger(__name__)


class ExistingOutput:
    """An output as it is now. Names are those of TextGrids, relative to it."""

    def __init__(self, out: ResultDirectory) -> None:
        self.path = out.path
        self.manifest = out.manifest() if out.path.is_dir() else None
        self._store = Store(out.path)

    def is_edited(self, name: str) -> bool:
        """Whether a file is there that we did not write as it is."""
        return self.manifest is not None and self.manifest.is_foreign(name)

    def refuse_other_recordings(self, places: Mapping[str, PlacedUtterance]) -> None:
        """Raise if a TextGrid, by whose name `places` go, is of another recording that has the same name."""
        for name, place in places.items():
            stored = self._store.get(name) if place.audio and (self.path / name).exists() else None
            if stored is None or stored.audio is None or place.audio is None:
                continue
            both = (Path(stored.audio), place.audio)
            if all(path.is_file() for path in both) and not os.path.samefile(*both) and _is_another(*both):
                raise AdaptError(
                    f"{self.path / name} is of {stored.audio}, and {place.audio} would replace it. Align the folder "
                    "that holds both recordings, choose another output, or remove that TextGrid."
                )

    def instead_of(self, new: AlignedRecording) -> AlignedRecording | None:
        """What the TextGrid that stays says, if it was edited or if `new` has none to replace it."""
        path = self.path / new.name
        stored = self._store.get(new.name)
        if self.is_edited(new.name):
            made_from = stored.transcript if stored and stored.checksum is not None else new.transcript
            if made_from not in (None, new.transcript):
                log.warning("%s is kept, but its transcript has changed since. Remove it to align that anew.", path)
            return self._read(replace(new, transcript=made_from), EDITED)
        if not path.is_file() or any(turn.words for turn in new.turns):
            return None
        log.warning("%s is of an earlier run: nothing of its recording was aligned in this one.", path)
        return self._read(replace(stored or new, checksum=None), "its TextGrid is of an earlier run")

    def others(self, names: set[str]) -> Iterator[AlignedRecording]:
        """The recordings of earlier runs that are not among `names`, as their TextGrids are now."""
        written = filter(is_textgrid, self.manifest.files if self.manifest else ())
        for name in sorted({*written, *self._store} - names):
            stem = name.rpartition(".")[0]
            stored = self._store.get(name) or AlignedRecording(name, stem, as_key(Path(stem).name), None, [])
            if not (self.path / name).is_file():
                if stored.checksum is None and stored.turns:  # It was skipped, and stays listed.
                    yield stored
            elif stored.checksum == checksum_of(self.path / name):
                yield stored
            else:
                yield self._read(stored, EDITED if self.is_edited(name) else "")

    def _read(self, recording: AlignedRecording, note: str) -> AlignedRecording:
        path = self.path / recording.name
        checksum = checksum_of(path)
        try:
            turns = as_in_textgrid(recording, read_textgrid(path))
        except AdaptError as error:
            log.warning("%s The tables lack its words.", error)
            turns = as_in_textgrid(recording, [])
            note = "its TextGrid cannot be read"
        noted = [replace(turn, note=note if turn.words else f"{note}, and has no words for it") for turn in turns]
        return replace(recording, turns=noted, checksum=checksum or 0)


def _is_another(one: Path, other: Path) -> bool:
    """Not a copy, nor the same recording beside it in another format."""
    return os.path.abspath(one.parent) != os.path.abspath(other.parent) and not filecmp.cmp(one, other, shallow=False)

"""The TextGrids that an output holds already: those that a person has edited, and those of other recordings."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ...audio import open_recording
from ...data.places import PlacedUtterance, as_key
from ...data.recordings.marks import checksum_of, read_textgrid
from ...errors import AdaptError
from ...outputs.destination import ResultDirectory, is_textgrid
from ...storage.manifest import Manifest
from .aligned import EDITED, STORE, AlignedRecording, AudioIdentity, Store, as_in_textgrid

log = logging.getLogger(__name__)

#: Seconds by which a recording may grow or shrink when it is saved in another format.
_SAME_LENGTH = 0.1


class ExistingOutput:
    """An output as it is now. Names are those of TextGrids, relative to it."""

    def __init__(self, out: ResultDirectory) -> None:
        self.path = out.path
        self.manifest = out.manifest() if out.path.is_dir() else Manifest(out.path)
        self._store = Store(out.path)

    def is_edited(self, name: str) -> bool:
        """Whether a file is there that we did not write as it is."""
        return self.manifest.is_foreign(name)

    def refuse_other_recordings(self, places: Mapping[str, PlacedUtterance]) -> None:
        """Raise if a TextGrid, by whose name `places` go, is of another recording that has the same name."""
        for name, place in places.items():
            if place.audio and (self.path / name).is_file() and self._is_of_another(name, place.audio):
                raise AdaptError(
                    f"{self.path / name} is of another recording, and {place.audio} would replace it. Align the "
                    "folder that holds both recordings, choose another output, or remove that TextGrid."
                )

    def _is_of_another(self, name: str, audio: Path) -> bool:
        """A recording stays the same one if it moves, or if it is saved again in its folder with the same length."""
        stored = self._store.get(name)
        if stored and stored.audio and stored.audio.content:
            now = AudioIdentity.of(audio)
            if now.content in (None, stored.audio.content):
                return False
            if now.folder != stored.audio.folder:
                return True
        try:
            tiers = read_textgrid(self.path / name)
            seconds = open_recording(audio).duration if audio.is_file() else 0
        except AdaptError:  # Each is reported where it is used.
            return False
        ends = [one.end for tier in tiers for one in (*(tier.intervals or ()), *tier.blanks)]
        return bool(seconds and ends) and abs(max(ends) - seconds) > _SAME_LENGTH

    def instead_of(self, new: AlignedRecording) -> AlignedRecording | None:
        """What the TextGrid that stays says, if it was edited or if `new` has none to replace it."""
        path = self.path / new.name
        stored = self._store.get(new.name)
        if self.is_edited(new.name):
            made_from = stored.transcript if stored and stored.checksum is not None else new.transcript
            if made_from not in (None, new.transcript):
                log.warning("%s is kept, but its transcript has changed since. Remove it to align that anew.", path)
            return self._read(replace(new, transcript=made_from), EDITED)
        if not path.is_file() or any(utterance.words for utterance in new.utterances):
            return None
        log.warning("%s is of an earlier run: nothing of its recording was aligned in this one.", path)
        return self._read(replace(stored or new, checksum=None), "its TextGrid is of an earlier run")

    def others(self, names: set[str]) -> Iterator[AlignedRecording]:
        """The recordings of earlier runs that are not among `names`, as their TextGrids are now."""
        written = filter(is_textgrid, self.manifest.files)
        unlisted = set(written) - {*self._store, *names}
        if unlisted:
            message = "%s lacks %d TextGrids of earlier runs, so their rows have no speakers or confidences."
            log.warning(message, self.path / STORE, len(unlisted))
        for name in sorted({*unlisted, *self._store} - names):
            stem = name.rpartition(".")[0]
            stored = self._store.get(name) or AlignedRecording(name, stem, as_key(Path(stem).name), None, [])
            if not (self.path / name).is_file():
                if stored.checksum is None and stored.utterances:  # It was skipped, and stays listed.
                    yield stored
            elif stored.checksum == checksum_of(self.path / name):
                yield stored
            else:
                yield self._read(stored, EDITED if self.is_edited(name) else "")

    def _read(self, recording: AlignedRecording, note: str) -> AlignedRecording:
        path = self.path / recording.name
        checksum = checksum_of(path)
        try:
            utterances = as_in_textgrid(recording, read_textgrid(path))
        except AdaptError as error:
            log.warning("%s The tables lack its words.", error)
            utterances = as_in_textgrid(recording, [])
            note = "its TextGrid cannot be read"
        noted = [
            replace(utterance, note=note if utterance.words else f"{note}, and has no words for it")
            for utterance in utterances
        ]
        return replace(recording, utterances=noted, checksum=checksum or 0)

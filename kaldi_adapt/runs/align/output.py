"""The output directory of `align`: what it holds already, and all that is written into it."""

from __future__ import annotations

import itertools
import json
import logging
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from ...adapt.inputs import Inputs
from ...adapt.pipeline import Finished
from ...aligning.alignment import Alignment, decode_alignment
from ...data.places import find_places
from ...data.recordings.folder import Recordings
from ...data.recordings.marks import MarkedFolder, Marks
from ...errors import UtteranceError
from ...formats.table import Entry, Table
from ...formats.text import encode, keyed_bytes
from ...formats.textgrid import Interval
from ...lexicon.lexicon import Lexicon, guessed_dictionary
from ...outputs.destination import claim
from ...outputs.model_directory import copy_model
from ...outputs.outcome import read_records
from ...outputs.summary import Summary, WorstUtterance
from ...scoring.boundaries import Tally, scores_of, tally
from ...storage.files import write_bytes
from .aligned import STORE
from .corrections import ExistingOutput
from .tables import TABLES
from .textgrids import KINDS, TextGridWriter, textgrid_names

log = logging.getLogger(__name__)

_WORST = 20
_DOUBTFUL = 0.5
_UNKNOWN_WORDS = "unknown_words.txt"
_FILES = (*TABLES, STORE, _UNKNOWN_WORDS)


class AlignOutput:
    """Making one raises, before any work, if `out` cannot take the results."""

    def __init__(self, out: Path, inputs: Inputs, reference: MarkedFolder | None, num_jobs: int) -> None:
        self._inputs = inputs
        self._reference = reference
        self._places = find_places(inputs.data)
        self.paths = inputs.paths
        self.paths["reference"] = None if reference is None else str(reference.path)
        reference_files = reference.files if reference else []
        #: What the result depends on beside the inputs' files: options of loading change the places.
        self.dependencies = [*reference_files, [(one.channel, one.tier, one.side) for one in self._places.values()]]
        others = [*_FILES, *(f"{place.path}.TextGrid" for place in self._places.values())]
        files = inputs.files + reference_files
        self.destination = claim(out, self.paths, files, num_jobs, paths=True, model=True, others=others)
        self._names = textgrid_names(self._places, self._is_result)
        self._existing = ExistingOutput(self.destination)
        self._edited = set(filter(self._existing.is_edited, self._names.values()))

    def _is_result(self, name: str) -> bool:
        return self.destination.reserved(name) or name in (*_FILES, "num_jobs", "guessed.dict")

    def corrections(self) -> MarkedFolder | None:
        """The TextGrids of this run's recordings that a person has edited."""
        existing = self._existing
        places = {self._names[key]: place for key, place in self._places.items()}
        existing.refuse_other_recordings(places)
        edited = {place.path: existing.path / name for name, place in places.items() if name in self._edited}
        if not edited:
            return None
        first = next(iter(edited.values()))
        log.warning("%d TextGrids, such as %s, were edited: they stay, and are adapted on.", len(edited), first)
        return MarkedFolder(existing.path, self._inputs.data, only=edited)

    def write(self, finished: Finished) -> None:
        """A recording's speakers may be in several jobs, so TextGrids are written when all have finished."""
        data = self._inputs.data
        source = self._inputs.source
        assert source.aligner is not None
        lexicon = source.aligner.lexicon
        summary = finished.summary
        if "corpus" not in summary:
            copy_model(finished.directory, self._inputs.system)
        existing = ExistingOutput(self.destination)  # Again, for what was edited during the run.
        summary["edited"] = sorted(filter(existing.is_edited, set(self._names.values())))
        for name in sorted(set(summary["edited"]) - self._edited):
            log.warning("%s was edited during the run, and stays. Run again to adapt on it.", existing.path / name)
        table = Table()
        ranked = []
        chosen: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
        for key, record in read_records(finished.folders):
            table.add([(key, Entry(json.dumps(record).encode(), key))])
            alignment = record["alignment"]
            confidence = round(alignment["confidence"], 3)
            ranked.append(WorstUtterance(utterance=key, textgrid=self._names[key], confidence=confidence))
            if any(word["guessed"] for word in alignment["words"]):
                for word in (word for word in decode_alignment(alignment).words if word.guessed):
                    chosen[word.label][tuple(phone.label for phone in word.phones)] += 1

        def aligned(key: str) -> Alignment | str:
            if (entry := table.get(key)) is not None:
                return decode_alignment(json.loads(entry.data)["alignment"])
            skipped = summary["skipped"].get(key)
            return str(UtteranceError(skipped["cause"], skipped["detail"])) if skipped else "it was not aligned"

        _rank(ranked, summary)
        summary["unknown_words"] = source.unknown_words(data)
        _write_unknown_words(finished, existing, lexicon, chosen)
        if self._reference is not None:
            summary["boundaries"] = self._score(self._reference, table)
        if isinstance(data, Recordings):
            summary["tiers"] = data.tiers
            summary["unused_files"] = data.unused
        writer = TextGridWriter(data, self._places, self._names, source.text or {}, lexicon.vocabulary.in_unicode)
        summary["textgrids"] = writer.write(finished.directory, aligned, existing)

    def _score(self, reference: MarkedFolder, table: Table) -> dict[str, Any]:
        """By kind, the scores of the unadapted and the adapted alignments; and why any utterance has none."""
        tallies: dict[str, dict[str, list[Tally]]] = {kind: defaultdict(list) for kind in KINDS}
        unscored = {}
        is_adapted = False
        for key in sorted(self._places, key=self._names.__getitem__):
            if (entry := table.get(key)) is None:
                continue
            marks = reference.as_marked(key)
            if not isinstance(marks, Marks):
                unscored[key] = str(marks)
                continue
            record = json.loads(entry.data)
            systems = {"unadapted": record.get("unadapted", record["alignment"]), "adapted": record["alignment"]}
            for name, fields in systems.items():
                alignment = decode_alignment(fields)
                words = [Interval(word.start, word.end, word.spelling) for word in alignment.words]
                tallies["words"][name].append(tally(words, marks.words))
                tallies["phones"][name].append(tally(alignment.phones, marks.phones))
            is_adapted |= "unadapted" in record
        if unscored:
            key, cause = next(iter(unscored.items()))
            log.warning("%s: %d utterances are not scored, such as %s: %s.", reference.path, len(unscored), key, cause)
        scores: dict[str, Any] = {"unscored": unscored}
        for kind, by_system in tallies.items():
            rows = {name: scores_of(own) for name, own in by_system.items() if is_adapted or name == "unadapted"}
            if rows and all(row["boundaries"] for row in rows.values()):
                scores[kind] = rows
        if len(scores) == 1:
            log.warning("%s has no word or phone in common with the alignment, so nothing is scored.", reference.path)
        return scores


def _write_unknown_words(
    finished: Finished, existing: ExistingOutput, lexicon: Lexicon, chosen: dict[str, Counter[tuple[str, ...]]]
) -> None:
    unknown = finished.summary["unknown_words"]
    counts = ((word, str(count)) for word, count in unknown.items())
    write_bytes(finished.directory / _UNKNOWN_WORDS, keyed_bytes(counts))
    guesses = guessed_dictionary(lexicon, unknown, chosen) if lexicon.may_guess else b""
    given = {path.resolve() for path in lexicon.files}
    for name in itertools.chain(["guessed.dict"], (f"guessed.{number}.dict" for number in itertools.count(2))):
        path = existing.path / name
        if path.resolve() in given:
            continue
        if not existing.is_edited(name):
            break
        log.warning("%s was edited, and stays. To use it, give it as a further dictionary.", path)
    if guesses or path.exists():
        write_bytes(finished.directory / name, guesses)
    if guesses:
        log.info("Wrote the guessed pronunciations as %s, a dictionary to correct.", path.name)


def _rank(ranked: list[WorstUtterance], summary: Summary) -> None:
    """What a person has corrected is not among the worst."""
    edited = set(summary["edited"])
    unchecked = [one for one in ranked if one["textgrid"] not in edited]
    unchecked.sort(key=lambda one: (one["confidence"], encode(one["utterance"])))
    summary["worst"] = unchecked[:_WORST]
    summary["doubtful"] = sum(one["confidence"] < _DOUBTFUL for one in unchecked)

"""Joins a data directory with its supervision into speakers that estimators can use."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import AdaptError, OptionError, UtteranceError
from ..formats.files import FileName
from ..formats.table import Entry, Table, input_paths
from ..lattice.graph import Lattice
from ..progress import track
from ..stats.speaker import Speaker, Utterance
from .data import Data, load_data
from .features import SpeakerFeatures
from .results import Results, StoredAdaptation, is_decoding
from .supervision import SupervisionFiles, parse_supervision
from .system import System
from .training_transforms import transform_files

log = logging.getLogger(__name__)

#: A speaker with more frames and lattice positions than this is read anew in each pass.
_KEPT_VALUES = 40_000_000


@dataclass(frozen=True)
class Unit:
    """What gets one adaptation: a speaker, or an utterance."""

    name: str
    supervision: dict[str, Entry | None]  #: by utterance
    denominators: dict[str, Entry | None] | None
    aligned_with: StoredAdaptation | None
    init: StoredAdaptation | None


@dataclass(frozen=True)
class Task:
    """One speaker's share of the inputs. It can be sent to another process."""

    speaker: str
    features: SpeakerFeatures
    units: list[Unit]
    kind: str
    acwt: float
    max_frames: int | None
    recognised: bool  #: whether alignments are the best paths of a first pass

    def speakers(self, system: System, origin: dict[str, Any] | None = None) -> Iterator[Speaker]:
        for unit in self.units:
            utterances = _Utterances(self, unit, system)
            aligned, init = (
                stored and stored.load(system.model, system.chain.origin) for stored in (unit.aligned_with, unit.init)
            )
            keys = list(unit.supervision)
            known = {"speaker": self.speaker, "first": keys[0], "utterances": len(keys), "reading": utterances.reading}
            yield Speaker(
                name=unit.name,
                acoustics=system.acoustics,
                utterances=utterances,
                acwt=self.acwt,
                aligned_with=aligned.features if aligned else None,
                init=init or None,
                origin=(origin or {}) | known,
            )


@dataclass
class Reading:
    """What became of a unit's utterances. It is complete after the first pass over them."""

    frames: int = 0
    used: int = 0
    skipped: dict[str, UtteranceError] = field(default_factory=dict)


class _Utterances:
    """A unit's usable utterances. They stay in memory for further passes, unless they are too many."""

    def __init__(self, task: Task, unit: Unit, system: System) -> None:
        self._task, self._unit, self._system = task, unit, system
        self._kept: list[Utterance] | None = None
        self.reading = Reading()

    def __iter__(self) -> Iterator[Utterance]:
        if self._kept is not None:
            yield from self._kept
            return
        kept, size, frames, used, limit = [], 0, 0, 0, self._task.max_frames
        for key in self._unit.supervision:
            if limit is not None and frames >= limit:
                break
            try:
                utterance = self._read(key, None if limit is None else limit - frames)
            except UtteranceError as error:
                self.reading.skipped[key] = error.with_traceback(None)
                continue
            frames, used = frames + len(utterance.features[: utterance.limit]), used + 1
            lattices = (utterance.supervision, utterance.denominator)
            size += utterance.features.size + sum(4 * len(one.ids) for one in lattices if isinstance(one, Lattice))
            kept.append(utterance)
            if size > _KEPT_VALUES:
                kept.clear()
            yield utterance
        self.reading.frames, self.reading.used = frames, used
        self._kept = kept if size <= _KEPT_VALUES else None

    def _read(self, key: str, limit: int | None) -> Utterance:
        task, unit, model = self._task, self._unit, self._system.model
        features = task.features.load(key, self._system.chain)
        supervision = parse_supervision(unit.supervision[key], task.kind, model, len(features))
        denominator = None
        if unit.denominators is not None:
            try:
                denominator = parse_supervision(unit.denominators[key], "lat", model, len(features))
            except UtteranceError as error:
                raise UtteranceError(error.cause.replace("lattice", "denominator lattice"), error.detail) from None
        competitors = denominator if isinstance(denominator, Lattice) else None
        return Utterance(key, features, supervision, competitors, limit, task.recognised)


def system_inputs(system: System) -> dict[str, Any]:
    """What a summary records of its model, so that `apply` finds it again."""
    path = system.path
    signatures = {"model_signature": system.model.signature, "chain_signature": system.chain_signature}
    return {"model": str(path), "model_absolute": str(path.absolute())} | signatures


@dataclass(frozen=True)
class Corpus:
    """Adaptation data, located but not yet read."""

    system: System
    data: Data
    supervision: SupervisionFiles
    denominators: SupervisionFiles | None = None
    init: FileName | None = None
    per_utt: bool = False
    acwt: float = 0.083333
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        for option, value in (("--acwt", self.acwt), ("--max-seconds", self.max_seconds)):
            if value is not None and not 0 < value < 1e9:
                raise OptionError(f"{option} is {value}. Make it positive.")

    @classmethod
    def find(
        cls,
        system: System,
        data: FileName | Data,
        supervision: FileName,
        den_lats: FileName | None = None,
        **options: Any,
    ) -> Corpus:
        denominators = None if den_lats is None else SupervisionFiles.find(den_lats, ["lat"])
        return cls(system, load_data(data, system), SupervisionFiles.find(supervision), denominators, **options)

    @property
    def files(self) -> list[Path]:
        """All files that results depend on."""
        files = [*self.system.files, *self.data.files]
        for given in filter(None, (self.supervision, self.denominators)):
            files += [*given.files, given.path / "num_jobs"]
        files += self._first_transforms
        if self.init is not None:
            files += [*input_paths(self.init), *sorted(Path(self.init).glob("*.[0-9]*")), Path(self.init, "regtree")]
        return [path for path in files if path.is_file()]

    @property
    def _first_transforms(self) -> list[Path]:
        """The transforms under which the supervision was made."""
        return transform_files(self.supervision.path)

    @property
    def inputs(self) -> dict[str, Any]:
        """For the summary."""
        return system_inputs(self.system) | {
            "data": str(self.data.path),
            "supervision": str(self.supervision.path),
            "supervision_kind": self.supervision.kind,
            "den_lats": self.denominators and str(self.denominators.path),
            "init": self.init and str(self.init),
        }

    @property
    def options(self) -> dict[str, Any]:
        """For the summary."""
        acoustics = self.system.acoustics
        return {
            "per_utt": self.per_utt,
            "pool": self.data.is_pooled,
            "acwt": self.acwt,
            "max_seconds": self.max_seconds,
            "frame_shift": self.data.frame_shift,
            "silence_phones": list(acoustics.silence_phones),
            "silence_weight": acoustics.silence_weight,
        }

    def tasks(self, speakers: list[str] | None = None, share: float | None = None) -> Iterator[Task]:
        """A task for each of `speakers`. `share` is as in SupervisionFiles.index."""
        data = self.data
        names = list(data.speakers) if speakers is None else speakers
        wanted = {key for speaker in names for key in data.speakers[speaker]}
        table = self._index(self.supervision, wanted, share)
        competitors = None if self.denominators is None else self._index(self.denominators, wanted, share)
        aligned = init = None
        if self._first_transforms:
            aligned = Results(self.supervision.path, {*names, *wanted}, ["trans"])
        if self.init is not None:
            init = Results.for_data(self.init, data)
            init.check_system(self.system)
        max_frames = self.max_seconds and max(round(self.max_seconds / data.frame_shift), 1)
        recognised = is_decoding(self.supervision.path)
        for speaker in names:
            keys = data.speakers[speaker]
            units = [
                Unit(
                    name=name,
                    supervision={key: table.get(key) for key in members},
                    denominators=None if competitors is None else {key: competitors.get(key) for key in members},
                    aligned_with=self._find(aligned, name, speaker, members, required=False),
                    init=self._find(init, name, speaker, members, required=True),
                )
                for name, members in ([(key, [key]) for key in keys] if self.per_utt else [(speaker, keys)])
            ]
            features = data.features(speaker)
            yield Task(speaker, features, units, self.supervision.kind, self.acwt, max_frames or None, recognised)

    def _index(self, files: SupervisionFiles, wanted: set[str], share: float | None) -> Table:
        table = files.index(wanted, self.system.model, self.system.chain.origin, share)
        if len(wanted) == len(self.data.speaker_of):
            files.require_any(table, self.data.path, wanted)
        return table

    @staticmethod
    def _find(
        results: Results | None, name: str, speaker: str, keys: list[str], required: bool
    ) -> StoredAdaptation | None:
        if results is None:
            return None
        if (found := results.get(name, speaker)) is not None:
            return found
        by_utterance = results.get(*keys) is not None
        if required and by_utterance:
            raise AdaptError(
                f"{results.name}: it is keyed by utterance (such as {keys[0]}), and this run is by speaker. "
                "Add --per-utt, or start from transforms of speakers."
            )
        cause = "is keyed by utterance, not by speaker" if by_utterance else "has no transform for it"
        log.warning("%s starts unadapted: %s %s.", name, results.name, cause)
        # Every speaker of a directory must have the same kinds of files, so it borrows another's, emptied.
        template = results.get(next(iter(results))) if required else None
        return template and replace(template, neutral=True)


def speakers(
    system: System,
    data: FileName | Data,
    supervision: FileName,
    *,
    den_lats: FileName | None = None,
    init: FileName | None = None,
    per_utt: bool = False,
    acwt: float = 0.083333,
    max_seconds: float | None = None,
) -> Iterator[Speaker]:
    """The speakers of `data` (with `per_utt`, its utterances), one at a time, ready for a method's `fit`."""
    corpus = Corpus.find(
        system, data, supervision, den_lats, init=init, per_utt=per_utt, acwt=acwt, max_seconds=max_seconds
    )
    origin = {"inputs": corpus.inputs, "options": corpus.options, "num_jobs": len(corpus.supervision.files)}
    tasks = track(corpus.tasks(), len(corpus.data.speakers), "Speakers")
    return (speaker for task in tasks for speaker in task.speakers(system, origin))

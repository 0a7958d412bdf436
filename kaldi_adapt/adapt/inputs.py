"""A run's inputs, joined speaker by speaker: located, but not yet read."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..data.dataset import Data
from ..data.means import OwnMeansFeatures
from ..data.supervision import SupervisionFiles
from ..errors import AdaptError, OptionError
from ..estimators.base import Method
from ..formats.numbered import numbered_files
from ..formats.table import Table
from ..outputs.belonging import describe_chain
from ..outputs.first_pass import DEFAULT_ACWT, words_signature
from ..outputs.learnt import LearntSpeech
from ..outputs.outcome import Outcome
from ..outputs.results import KALDIS_MEANS, Results, StoredAdaptation, has_raw_fmllr
from ..outputs.summary import InputPaths
from ..storage.files import FileName
from ..storage.links import is_present
from ..system.system import System
from .profile import Profile
from .source import Source
from .speaker import StoredSpeaker

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    system: System  #: as it was given
    data: Data
    source: Source
    denominators: SupervisionFiles | None = None
    init: FileName | None = None
    per_utt: bool = False
    acwt: float = DEFAULT_ACWT
    max_seconds: float | None = None
    cmvn_per_utt: bool = False  #: whether CMVN that must be computed is over each utterance alone
    #: Whether the matrices of `init` are estimated again. A model part on top of them is then of no use.
    replaces_features: bool = False
    #: Whether the results are for other speech, and so must not learn this session's offset from the cepstral means.
    is_enrolment: bool = False
    acwt_of: dict[str, float] = field(default_factory=dict)  #: by speaker or utterance, in place of `acwt`
    profile: Profile | None = None  #: in place of `init`
    profile_use: str | None = None  #: as in StoredSpeaker
    whole_of: dict[str, str] = field(default_factory=dict)  #: by piece, the utterance that `per_utt` adapts to

    def __post_init__(self) -> None:
        for name in ("acwt", "max_seconds"):
            value = getattr(self, name)
            if value is not None and not 0 < value < 1e9:
                raise OptionError(f"`{name}` is {value}. Make it positive.")

    @cached_property
    def start(self) -> Results | None:
        """The adaptations of `init` or of the profile."""
        if self.init is None:
            return None if self.profile is None else self.profile.results
        results = Results.for_data(self.init, self.data)
        if self.replaces_features and results.is_in_both_spaces:
            log.info("Starting from the feature matrices of %s. Its model parts suit only those, and go.", self.init)
            results.drop_model_parts()
        results.check_system(self.system)
        return results

    @cached_property
    def shared_system(self) -> System | None:
        """The system with the model that `init` adapted to a whole corpus, if it has one of its own."""
        return None if self.start is None else self.start.shared_system(self.system)

    @property
    def files(self) -> list[Path]:
        """All files that results depend on."""
        files = [*self.system.files, *self.data.files, *self.source.files, *self._first_transforms]
        if self.denominators is not None:
            files += [*self.denominators.files, self.denominators.path / "num_jobs"]
        if self.start is not None:
            files += self.start.files
        return [path for path in files if path.is_file()]

    @property
    def paths(self) -> InputPaths:
        """For the summary. By the model's path and signatures, `apply` finds it again."""
        paths = InputPaths(
            model=str(self.system.path),
            model_absolute=str(self.system.path.absolute()),
            model_signature=self.system.model.signature,
            chain_signature=self.system.chain_signature,
            chain=describe_chain(self.system.chain),
            data=str(self.data.path),
            den_lats=None if self.denominators is None else str(self.denominators.path),
            init=None if self.init is None else str(self.init),
            **self.source.paths,
        )
        if self.profile is not None:
            paths["profile"] = self.profile.results.name
        if self.source.decoder is not None:
            paths["words_signature"] = words_signature(self.source.decoder.words)
        return paths

    @property
    def options(self) -> dict[str, object]:
        """For the summary."""
        options: dict[str, object] = {
            "per_utt": self.per_utt,
            "pool": self.data.is_pooled,
            "acwt": self.acwt,
            "max_seconds": self.max_seconds,
            "frame_shift": self.data.frame_shift,
            "cmvn": KALDIS_MEANS,
            "cmvn_frames": self._cmvn_frames,
            "enrolment": self.is_enrolment,
            "silence_phones": list(self.system.acoustics.silence_phones),
            "silence_weight": self.system.acoustics.silence_weight,
        }
        if self.source.decoder is not None:
            if self.source.archives is None:
                options["acwt"] = self.source.decoder.search.acwt
            options["beam"] = self.source.decoder.search.beam
            options["max_active"] = self.source.decoder.search.max_active
        return options

    @property
    def _cmvn_frames(self) -> str:
        is_aligning = self.source.aligner is not None and not self.data.is_pooled  # One matrix absorbs one offset.
        return "speech" if self.data.cmvn_frames == "auto" and is_aligning else self.data.cmvn_frames

    def with_profile(self, path: FileName | None, method: Method | None, speakers: Collection[str]) -> Inputs:
        """With no `method`, the profile is applied as it is."""
        if path is None:
            return self
        stages = () if method is None else method.stages(self.system.acoustics)
        profile = Profile(path, self.system, speakers, getattr(method, "prior", None))
        results = profile.results
        is_session = bool(stages) and stages[0].space == "feature"
        if is_session and results.is_in_both_spaces and not any(stage.in_folds for stage in stages):
            log.warning("Only the matrices of %s serve: `space` both would keep its model parts.", path)
            results.drop_model_parts()
        results.check_system(self.system)
        return replace(self, profile=profile, profile_use="session" if is_session else "start")

    def absent_speakers(self) -> Iterable[Outcome]:
        return () if self.profile is None or self.per_utt else self.profile.absent()

    def for_sessions(self, enrolment: bool | None, separates_sessions: bool) -> Inputs:
        """Where `enrolment` is None, `init` decides; with none, transcribed speakers are enrolled."""
        if enrolment is None and self.init is not None and self.start is not None:
            enrolment = self.start.summary is not None and bool(self.start.summary["options"].get("enrolment"))
        elif enrolment is None:
            enrolment = separates_sessions and self.source.is_supervised and not self.per_utt
        inputs = replace(self, is_enrolment=enrolment)
        vars(inputs)["start"] = self.start  # It is read once.
        return inputs

    @cached_property
    def supervision(self) -> Table:
        """The archives' entries for all utterances."""
        return self._index(self.source.archives, set(self.data.speaker_of), None)

    def speakers_of(self, splits: list[list[str]], jobs: list[int]) -> Iterator[list[StoredSpeaker]]:
        """As `locate`, for some jobs. One job among several reads only as much supervision as it needs."""
        names = [speaker for job in jobs for speaker in splits[job - 1]]
        share = (jobs[0] - 0.5) / len(splits) if len(jobs) == 1 < len(splits) else None
        return self.locate(names, share)

    def locate(self, names: list[str], share: float | None = None) -> Iterator[list[StoredSpeaker]]:
        """For each speaker, itself or, with `per_utt`, its utterances. `share` is as in SupervisionFiles.index."""
        data = self.data
        archives = self.source.archives
        wanted = {key for speaker in names for key in data.speakers[speaker]}
        table = self.supervision if len(wanted) == len(data.speaker_of) else self._index(archives, wanted, share)
        denominators = None if self.denominators is None else self._index(self.denominators, wanted, share)
        aligned_with = None
        if archives is not None and self._first_transforms:
            aligned_with = Results(archives.path, {*names, *wanted}, ["trans"])
            aligned_with.check_system(self.system)
        max_frames = None if self.max_seconds is None else max(round(self.max_seconds / data.frame_shift), 1)
        is_supervised = self.source.is_supervised
        for speaker in names:
            features = OwnMeansFeatures.of(
                data.features(speaker),
                frames=self._cmvn_frames,
                alone=self.cmvn_per_utt and self.whole_of.keys().isdisjoint(data.speakers[speaker]),
                is_enrolment=self.is_enrolment,
                max_frames=max_frames,
            )
            old = None if self.start is None else self.start.old_features(data, speaker)
            if archives is not None:
                features.leave_out(key for key in data.speakers[speaker] if key not in table)
            members: dict[str, list[str]] = {} if self.per_utt else {speaker: data.speakers[speaker]}
            for key in data.speakers[speaker] if self.per_utt else ():
                members.setdefault(self.whole_of.get(key, key), []).append(key)
            yield [
                StoredSpeaker(
                    name=name,
                    speaker=speaker,
                    features=features,
                    supervision={key: table.get(key) for key in keys},
                    kind=archives.kind if archives else None,
                    is_supervised=is_supervised,
                    transcripts=self.source.transcripts(keys),
                    denominators=None if denominators is None else {key: denominators.get(key) for key in keys},
                    aligned_with=_find(aligned_with, name, speaker, keys, required=False),
                    init=self._init_of(name, speaker, keys, old),
                    profile_use=self.profile_use,
                    learnt=self._learnt_by(name, speaker, keys),
                    acwt=self.acwt_of.get(name) or self.acwt_of.get(speaker, self.acwt),
                    max_frames=max_frames,
                )
                for name, keys in members.items()
            ]

    def _init_of(
        self, name: str, speaker: str, keys: list[str], old: OwnMeansFeatures | None
    ) -> StoredAdaptation | None:
        found = _find(self.start, name, speaker, keys, True) if self.profile is None else self.profile.get(speaker)
        return found and replace(found, shared=None, old_features=old)

    def _learnt_by(self, name: str, speaker: str, keys: list[str]) -> LearntSpeech:
        if self.profile is not None:
            return self.profile.learnt(speaker, keys)
        return LearntSpeech() if self.start is None else self.start.learnt(name, speaker)

    @cached_property
    def _first_transforms(self) -> list[Path]:
        """The transforms under which the supervision was made."""
        archives = self.source.archives
        if archives is None:
            return []
        if has_raw_fmllr(archives.path):
            log.warning(
                "%s was made under raw fMLLR, which is not supported: its transforms are unused.", archives.path
            )
            return []
        try:
            files = numbered_files(archives.path, "trans")
        except AdaptError as error:
            log.warning("Going on without the transforms that the supervision was made with. %s", error)
            return []
        return files if all(map(is_present, files)) else []

    def _index(self, files: SupervisionFiles | None, wanted: set[str], share: float | None) -> Table:
        if files is None:
            return Table()
        table = files.index(wanted, self.system.model, self.system.chain.origin, share)
        if len(wanted) == len(self.data.speaker_of):
            files.require_any(table, self.data.path, wanted)
        return table


def _find(results: Results | None, name: str, speaker: str, keys: list[str], required: bool) -> StoredAdaptation | None:
    if results is None:
        return None
    found = results.get(name, speaker)
    if found is not None:
        return replace(found, shared=None)  # The system has that model.
    by_utterance = results.get(*keys) is not None
    if required and by_utterance:
        raise AdaptError(
            f"{results.name}: it is keyed by utterance (such as {keys[0]}), and this run is by speaker. "
            "Add `per_utt`, or start from transforms of speakers."
        )
    cause = "is keyed by utterance, not by speaker" if by_utterance else "has no transform for it"
    log.warning("%s starts unadapted: %s %s.", name, results.name, cause)
    # Every speaker of a directory must have the same kinds of files, so it borrows another's, emptied.
    template = results.get(next(iter(results))) if required else None
    return template and replace(template, neutral=True, shared=None)

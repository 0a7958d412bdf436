"""Adapting to one speaker in passes, with the speech aligned or recognised again between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ..acoustics import Acoustics
from ..adaptation import Adaptation
from ..arrays import Array
from ..errors import UtteranceError
from ..estimators.base import Method
from ..estimators.dlt import DLT
from ..estimators.stack import stacked
from ..formats.lattice import lattice_bytes, read_lattice
from ..formats.table import Entry, Table
from ..lattice.graph import Lattice
from ..lattice.paths import best_path
from ..search.supervisor import SpeakerSearch
from ..stats.scorer import Scorer
from ..stats.speaker import Reread, Speaker, Utterance, checked

MOST_PASSES = 4
#: A search that gives another phone to a smaller share of the speech than this is the last.
SETTLED = 0.1
#: Denominator lattices with more arcs than this wait in a temporary file.
_KEPT_ARCS = 2_000_000


@dataclass(eq=False)
class Passes:
    """One speaker's way through the passes."""

    speaker: Speaker  #: with its latest supervision
    search: SpeakerSearch | None
    #: By utterance: why a search failed. Such an utterance keeps its supervision, but gets no competitors.
    failures: dict[str, UtteranceError] = field(default_factory=dict)
    count: int = 0  #: estimates so far
    _latest: tuple[Adaptation, Scorer] | None = None

    def fit(self, method: Method, passes: int | None = 1) -> Adaptation:
        """Estimate `passes` times or, for None, until the supervision settles."""
        stages = method.stages(self.speaker.acoustics)
        first = next((number for number, stage in enumerate(stages) if stage.discriminative), None)
        if self.search is None or first is None:
            return self._by_likelihood(method, passes)
        start, earlier = self.speaker.init, stages[:first]
        if earlier or start is None:
            start = self._by_likelihood(stacked(earlier or [cast(DLT, stages[first]).starter]), passes)
        speaker = self.compete(start)
        if self.failures and not any(speaker.utterances):
            return start
        acwt = competitors.acwt if (competitors := self.search.supervisor.competitors) else self.speaker.acwt
        result = stacked(stages[first:]).fit(replace(speaker, init=start, acwt=acwt))
        return replace(result, iterations=start.iterations + result.iterations)

    def _by_likelihood(self, method: Method, passes: int | None) -> Adaptation:
        adaptation, self.count = method.fit(self.speaker), 1
        changed = 1.0
        while self.search and not adaptation.fallback and self.count < (passes or MOST_PASSES):
            if passes is None and changed < SETTLED:
                break
            changed = self.renew(adaptation)
            speaker = self.speaker
            adaptation, self.count = method.fit(replace(speaker, aligned_with=adaptation.features)), self.count + 1
        return adaptation

    def scorer(self, adaptation: Adaptation) -> Scorer:
        """The same object for the same adaptation, so that a search can keep its likelihoods."""
        if self._latest is None or self._latest[0] is not adaptation:
            self._latest = (adaptation, Scorer.of(self.speaker.acoustics, adaptation))
        return self._latest[1]

    def renew(self, adaptation: Adaptation) -> float:
        """Search again under `adaptation`. Returns the share of the speech that now has another phone."""
        search, acoustics = self.search, self.speaker.acoustics
        if search is None:
            return 0.0
        scorer, counts = self.scorer(adaptation), np.zeros(2)
        found: dict[str, Array] = {}
        for utterance in self.speaker.utterances:
            try:
                found[utterance.key] = new = search.supervise(utterance.key, scorer, utterance.features)
            except UtteranceError as error:
                self.failures[utterance.key] = error.with_traceback(None)
                continue
            self.failures.pop(utterance.key, None)
            before, after = (_phones(one, acoustics, self.speaker.acwt) for one in (utterance.supervision, new))
            counts += (np.count_nonzero(before != after), np.count_nonzero(before | after))

        def renewed(utterance: Utterance) -> Utterance:
            if utterance.key not in found:
                return utterance
            return replace(utterance, supervision=found[utterance.key], recognised=search.transcripts is None)

        self.speaker = self._changed(renewed, keep=True)
        return float(counts[0] / max(counts[1], 1))

    def compete(self, adaptation: Adaptation) -> Speaker:
        """Align again under `adaptation`. Returns the utterances that got a denominator lattice under it."""
        if self.search is None or (competitors := self.search.supervisor.competitors) is None:
            return self.speaker  # The lattices were given.
        if self.search.transcripts is not None:
            self.renew(adaptation)
        scorer, lattices, arcs = self.scorer(adaptation), Table(), 0
        for utterance in self.speaker.utterances:
            try:
                if utterance.key not in self.failures:
                    arcs += len((stored := competitors.lattice(scorer, utterance.features)).source)
                    lattices.add([(utterance.key, Entry(lattice_bytes(stored), utterance.key))])
            except UtteranceError as error:
                self.failures[utterance.key] = error.with_traceback(None)

        def with_lattice(utterance: Utterance) -> Utterance | None:
            entry = lattices.get(utterance.key)
            return replace(utterance, denominator=Lattice.of(entry.parse(read_lattice))) if entry else None

        return self._changed(with_lattice, keep=arcs <= _KEPT_ARCS)

    @property
    def notes(self) -> list[str]:
        return [f"{key} could not be searched again: {error}" for key, error in self.failures.items()]

    def _changed(self, change: Callable[[Utterance], Utterance | None], keep: bool) -> Speaker:
        """Utterances that were in memory stay there if they may be kept; else they are changed anew in each pass."""
        old, model = self.speaker.utterances, self.speaker.acoustics.model

        def changed() -> Iterator[Utterance]:
            return (checked(one, model, known_to_fit=True) for one in map(change, old) if one is not None)

        new = list(changed()) if keep and isinstance(old, list) else Reread(changed)
        return replace(self.speaker, utterances=new)


def _phones(supervision: object, acoustics: Acoustics, acwt: float) -> Array:
    """Each frame's phone, or 0 for silence. Ready-made posteriors have no path, and count as all wrong."""
    ids = best_path(supervision, acwt).alignment if isinstance(supervision, Lattice) else supervision
    if not isinstance(ids, np.ndarray):
        return np.array(-1)
    return acoustics.base_phones[acoustics.model.transitions.phone[ids]] * ~acoustics.is_silence[ids]

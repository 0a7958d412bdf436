"""One speaker's share of an alignment: adapt, align, and say where each word and phone lies."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..aligning.alignment import Alignment, encode_alignment
from ..aligning.boundaries import UnscoredAlignment
from ..aligning.confidence import usual_misfit
from ..core.adaptation import Adaptation
from ..errors import UtteranceError
from ..formats.posterior import alignment_bytes
from ..outputs.outcome import Outcome
from ..stats.scorer import Scorer
from .passes import Plan, adapt
from .pipeline import Task
from .speaker import LoadedSpeaker


@dataclass(frozen=True)
class AlignOptions:
    frame_shift: float
    unadapted: bool  #: whether the alignments without adaptation are wanted too, to score both
    refine: bool = True  #: with `mode` none nothing is refined in any case


def align_speaker(plan: Plan, task: Task, options: AlignOptions) -> list[Outcome]:
    """A record has an encoded "alignment" and, if it is adapted and the options ask, an "unadapted" one."""
    outcomes = []
    for stored in task.group:
        loaded = plan.load(stored)
        adaptation = adapt(loaded, plan)
        is_adapting = plan.method is not None or loaded.init is not None
        alignments = _adapted(loaded, adaptation, options) if is_adapting else _unadapted(loaded, plan, options)
        paths = {key: alignment_bytes(loaded.search.paths[key].ids) for key in alignments}
        records: dict[str, Any] = {key: {"alignment": encode_alignment(one)} for key, one in alignments.items()}
        before = _unadapted(loaded, plan, options) if is_adapting and options.unadapted else {}
        for key, alignment in before.items():
            records[key]["unadapted"] = encode_alignment(alignment)
        used = replace(loaded.used, notes=loaded.notes + _notes(alignments))
        outcome = loaded.outcome(adaptation, used)
        outcomes.append(replace(outcome, paths=paths, records=records))
    return outcomes


def _notes(alignments: dict[str, Alignment]) -> list[str]:
    """Notes that are the same up to a colon are given once, with a count."""
    by_kind = defaultdict(list)
    for key, alignment in alignments.items():
        for note in alignment.notes:
            by_kind[note.partition(":")[0]].append(f"{key}: {note}")
    return [first + (f" (and so for {len(rest)} more)" if rest else "") for first, *rest in by_kind.values()]


def _adapted(loaded: LoadedSpeaker, adaptation: Adaptation, options: AlignOptions) -> dict[str, Alignment]:
    """The paths of least expected error, with their boundaries refined."""
    scorer = loaded.scorer(adaptation if adaptation.parts else None)
    return _scored(place_boundaries(loaded, scorer, options.frame_shift, posterior=True, refine=options.refine))


def _unadapted(loaded: LoadedSpeaker, plan: Plan, options: AlignOptions) -> dict[str, Alignment]:
    """The most likely paths under the model as it was given, as Kaldi and MFA find them."""
    scorer = loaded.scorer(None) if plan.trained is plan.system.acoustics else Scorer.of(plan.trained, None)
    return _scored(place_boundaries(loaded, scorer, options.frame_shift, posterior=False, refine=False))


def place_boundaries(
    loaded: LoadedSpeaker, scorer: Scorer, frame_shift: float, *, posterior: bool, refine: bool
) -> dict[str, UnscoredAlignment]:
    utterances = loaded.speaker.utterances
    search = loaded.search  # Reading the utterances may have replaced it.
    aligner = search.aligner
    assert aligner is not None
    unscored = {}
    for utterance in utterances:
        key = utterance.key
        features = utterance.features
        try:
            search.supervise(key, scorer, features)
        except UtteranceError as error:  # It keeps the path that it has.
            loaded.failed_searches[key] = error.with_traceback(None)
        best = search.paths[key]
        if posterior and key not in loaded.failed_searches:
            search.supervise(key, scorer, features, posterior=True)
        samples = partial(loaded.stored.features.samples, key) if refine else None
        prepared = search.prepared(key, features)
        path = search.paths[key]
        unscored[key] = UnscoredAlignment.of(aligner, prepared, path, best, scorer, features, frame_shift, samples)
    return unscored


def _scored(unscored: dict[str, UnscoredAlignment]) -> dict[str, Alignment]:
    usual = usual_misfit(one.misfit for one in unscored.values()) if unscored else 0.0
    return {key: one.scored(usual) for key, one in unscored.items()}

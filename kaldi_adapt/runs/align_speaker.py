"""One speaker's share of an alignment: adapt, align, and say where each word and phone lies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..acoustics import Acoustics, per_model
from ..adapt.passes import SETTLED, Passes
from ..adaptation import Adaptation
from ..arrays import Array
from ..data.marks import Marks
from ..errors import UtteranceError
from ..estimators.base import Method
from ..formats.posterior import alignment_bytes
from ..outputs.directory import Outcome
from ..outputs.textgrids import KINDS
from ..scoring.boundaries import TOLERANCES, boundary_errors
from ..search.boundaries import hurried, marks_of
from ..search.supervisor import SpeakerSearch, Supervisor
from ..stats.scorer import Scorer
from ..stats.speaker import Utterance
from ..system.system import System
from .stored_speaker import StoredSpeaker


@dataclass(frozen=True)
class AlignmentPlan:
    system: System
    supervisor: Supervisor
    method: Method | None  #: None to align with no adaptation, or with each speaker's `init` as it is
    passes: int | None
    frame_shift: float
    trained: Acoustics  #: the model as it was given, for the comparison with a reference


@dataclass(frozen=True)
class AlignedSpeaker:
    outcomes: list[Outcome]
    alignments: dict[str, bytes]  #: archive entries
    marks: dict[str, dict[str, Any]]  #: as outputs/textgrids.py takes it, with "fit" and any "errors"


def align_speaker(
    plan: AlignmentPlan, task: tuple[list[StoredSpeaker], dict[str, Marks | UtteranceError]]
) -> AlignedSpeaker:
    (group, references), result, acoustics = task, AlignedSpeaker([], {}, {}), plan.system.acoustics
    for stored in group:
        passes, reading = stored.passes(plan.system, plan.supervisor)
        search = passes.search
        assert search is not None
        adaptation = _adapt(passes, plan.method, plan.passes) if plan.method else passes.speaker.init or Adaptation()
        scorer = passes.scorer(Adaptation() if adaptation.fallback else adaptation)
        doubts = []
        for utterance in passes.speaker.utterances:
            key = utterance.key
            if adaptation.parts:
                try:
                    search.supervise(key, scorer, utterance.features, posterior=True)
                except UtteranceError as error:  # It keeps the alignment that it has.
                    passes.failures[key] = error.with_traceback(None)
            marks, ids = _marks(plan, search, key), search.paths[key].ids
            about: dict[str, Any] = {
                "seconds": len(ids) * plan.frame_shift,
                "fit": _fit(scorer, acoustics, utterance.features, ids),
            }
            about |= {kind: getattr(marks, kind) for kind in KINDS}
            if stretches := ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in hurried(marks)):
                doubts.append(f"the words of {key} come too fast for speech at {stretches}. Check them there")
            if key in references:
                about["errors"] = _errors(plan, search, utterance, marks, references[key], bool(adaptation.parts))
            result.alignments[key], result.marks[key] = alignment_bytes(ids), about
        reading = replace(reading, notes=passes.notes + doubts)
        result.outcomes.append(Outcome.of(stored.name, stored.speaker, adaptation, reading))
    return result


def _adapt(passes: Passes, method: Method, count: int | None) -> Adaptation:
    """By default in two rounds, unless the second would have much the same alignments to go by."""
    if count is not None or any(stage.discriminative for stage in method.stages(passes.speaker.acoustics)):
        return passes.fit(method, count or 2)
    first = passes.fit(method)
    if first.fallback or passes.renew(first) < SETTLED:
        return first
    return method.fit(replace(passes.speaker, aligned_with=first.features))


def _marks(plan: AlignmentPlan, search: SpeakerSearch, key: str) -> Marks:
    aligner = plan.supervisor.aligner
    assert aligner is not None
    names, transitions = aligner.lexicon.phones.names, plan.system.model.transitions
    return marks_of(search.paths[key], search.transcript(key).words, transitions, names, plan.frame_shift)


def _errors(
    plan: AlignmentPlan,
    search: SpeakerSearch,
    utterance: Utterance,
    marks: Marks,
    reference: Marks | UtteranceError,
    is_adapted: bool,
) -> dict[str, Any] | str:
    """By kind and system: the boundaries, their summed error, and how many lie within each tolerance."""
    if isinstance(reference, UtteranceError):
        return str(reference)
    systems = {"adapted": marks} if is_adapted else {}
    if is_adapted:
        search.supervise(utterance.key, Scorer.of(plan.trained, None), utterance.features)
    systems = {"unadapted": _marks(plan, search, utterance.key)} | systems

    def sums(errors: Array) -> list[float]:
        return [len(errors), float(errors.sum()), *(int(np.sum(errors <= most + 1e-9)) for most in TOLERANCES)]

    return {
        kind: {
            name: sums(boundary_errors(getattr(one, kind), getattr(reference, kind))) for name, one in systems.items()
        }
        for kind in KINDS
    }


def _fit(scorer: Scorer, acoustics: Acoustics, features: Array, ids: Array) -> float:
    """The mean log-likelihood of a frame, less what its pdf expects of one. The lower, the worse the fit."""
    pdfs = scorer.model.transitions.pdf[ids]
    found = scorer.log_likelihoods(features, np.arange(len(pdfs)), pdfs).mean()
    if scorer.features is not None:
        found -= np.linalg.slogdet(scorer.features.matrices[:, :, :-1])[1].mean()
    expected = _expected_log_likelihoods(acoustics, scorer.model is acoustics.alignment_model)
    return round(float(found - expected[pdfs].mean()), 3)


@per_model
def _expected_log_likelihoods(acoustics: Acoustics, unadapted: bool) -> Array:
    """(P,) as if a pdf's Gaussians did not overlap."""
    model = acoustics.unadapted if unadapted else acoustics.model
    own = np.log(np.maximum(model.weights, 1e-37)) - 0.5 * np.log(2 * np.pi * np.e * model.variances).sum(1)
    return np.bincount(model.pdf_of, model.weights * own)

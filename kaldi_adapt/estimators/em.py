"""The EM loop that the likelihood-based methods share."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.adaptation import Adaptation, Iteration
from ..errors import EstimationError
from ..stats.accumulate import accumulate
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker, Utterance, checked
from .stopping import StoppingRule, step_distance

if TYPE_CHECKING:
    from .base import Method

NO_SPEECH = "it has no usable speech"


def expectation_maximisation(method: Method, speaker: Speaker) -> Adaptation:
    leading = list(itertools.islice(speaker.utterances, 2))
    acoustics = speaker.acoustics
    context = method.context(acoustics, speaker.init, not leading or checked(leading[0], acoustics.model).is_supervised)
    context.is_one_utterance = len(leading) == 1
    context.iterations = method.planned_iterations
    rule = StoppingRule(method.stop, method.min_gain)
    steps = [method.start(context)]
    e_step = first_e_step(speaker, method.confidence)
    approximates = method.approximates and method.planned_iterations > 1  # A later pass corrects an earlier one.
    e_step = replace(e_step, thin=approximates)
    records = list[Iteration]()
    frames = 0.0
    fallback = None
    for iteration in range(method.planned_iterations):
        context.iteration = iteration
        # E-step.
        request = method.request(context)
        scorer = Scorer.of(acoustics, steps[-1]) if records else e_step.scorer
        rescore = e_step.rescore or bool(records)
        e_step = replace(e_step, scorer=scorer, rescore=rescore, sharpness=method.sharpness_for(acoustics, frames))
        # Pooled sums hold only at the present transform, and the first pass is also read at the prior's mean.
        may_pool = iteration > 0 or e_step.scorer.features is None
        if approximates and may_pool and method.space == "feature" and context.tree is None:
            present = e_step.scorer.features or method.fall_back(context).features
            assert present is not None
            request = replace(request, pooled_at=present.matrices[0], groups=acoustics.codebooks)
        (stats,) = accumulate(speaker.utterances, e_step, request)
        frames = stats.frames
        # M-step.
        try:
            if not records:
                check_alive(speaker)
            estimate = method.checked_estimate(stats, context)
        except EstimationError as error:
            if not records:
                steps = [method.fall_back(context)]
                fallback = str(error)
            break
        # Test.
        gain = method.auxiliary(stats, estimate, context) - method.auxiliary(stats, steps[-1], context)
        record = Iteration(stats.log_likelihood / frames, gain / frames, step_distance(steps[-1], estimate))
        if rule.rejects(record, records):
            break
        records.append(record)
        steps.append(estimate)
        context.current = estimate
        is_default = method.iters is None and method.stop == "count"
        if rule.is_satisfied(record) or (is_default and iteration and record.auxiliary_gain < method.settled_gain):
            break
    return method.result(speaker, steps, records, frames, fallback)


def soft_power(dim: int, frames: float = 0.0) -> float:
    """A new speaker's frames fall to whichever Gaussian is nearest, which hides the very mismatch that is sought.

    So little data are shared out as if they had 8 dimensions. With minutes of speech the power tends to 1.
    """
    least = min(8 / dim, 1.0)
    return least + (1 - least) * frames**2 / (frames**2 + 30_000.0**2)


def first_e_step(speaker: Speaker, confidence: float = 0.0) -> EStep:
    """The first pass sees the starting adaptation, else the system that made the supervision."""
    start = speaker.init
    if start is None and speaker.aligned_with is not None:
        start = Adaptation(features=speaker.aligned_with)
    return EStep(speaker.acoustics, Scorer.of(speaker.acoustics, start), speaker.acwt, bool(speaker.init), confidence)


def is_alive(utterance: Utterance) -> bool:
    """Digital silence and stuck features would drag any transform far off."""
    return bool(np.abs(utterance.features - utterance.features[0]).max() > 1e-4)


def check_alive(speaker: Speaker) -> None:
    if not any(map(is_alive, speaker.utterances)):
        raise EstimationError("its features are constant" if any(speaker.utterances) else NO_SPEECH)

"""A feature matrix with no search and no transcript. It needs to know only roughly which sound each frame is."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..aligning.loudness import loudness
from ..arrays import Array
from ..core.acoustics import Acoustics, per_model
from ..core.adaptation import Adaptation
from ..core.model import AcousticModel
from ..estimators.maplr import MAPLR
from ..formats.posterior import Posterior
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker, Utterance

#: Each estimate takes its posteriors under the one before. More than two gain nothing.
_ESTIMATES = 2
#: The matrix is limited by its rough posteriors. So about this many frames are picked, evenly from at most so many.
_PICKED_FRAMES = 2000
_ENOUGH_FRAMES = 12_000
#: The prior's variance outside its directions. With more, the matrix would learn the posteriors' errors.
_FLOOR = 0.0005
#: Those errors do not average out, so however many the frames are, they count as so many independent observations.
_MOST_OBSERVATIONS = 10
_LEAST_FRAMES_PER_OBSERVATION = 20
#: Frames under this `loudness` are left out: an unfamiliar room's noise would pass for phones.
_LOUD = 0.3
#: A frame is shared among so many pdfs, by their likelihoods to this power.
_CANDIDATES = 3
_POWER = 0.5
#: So many frames are scored at a time.
_BLOCK = 256


def first_guess(acoustics: Acoustics, features: Iterable[Array], max_frames: int | None = None) -> Scorer:
    """The system for a speaker's first search, from the first of its utterances.

    A rough matrix takes an unusual speaker only part of the way, which a SAT model's twin may then fit better.
    """
    sample = []
    remaining = min(_ENOUGH_FRAMES, max_frames or _ENOUGH_FRAMES)
    for one in features:
        sample.append(one[:remaining])
        remaining -= len(one)
        if remaining <= 0:
            break
    best = Scorer.of(acoustics, None)
    highest = -np.inf
    for candidate in [acoustics] if acoustics.alignment_model is None else [acoustics, _twin(acoustics)]:
        adaptation = text_independent(candidate, sample)
        if adaptation.iterations and adaptation.iterations[0].log_likelihood > highest:
            best = Scorer.of(candidate, adaptation)
            highest = adaptation.iterations[0].log_likelihood
    return best


def text_independent(acoustics: Acoustics, features: Iterable[Array]) -> Adaptation:
    """From utterances of shape (T, D)."""
    features = list(features)
    stride = max(round(sum(map(len, features)) / _PICKED_FRAMES), 1)
    adaptation = Adaptation()
    for _ in range(_ESTIMATES):
        scorer = Scorer.of(acoustics, None if adaptation.fallback else adaptation)
        posteriors = [rough_posteriors(acoustics, scorer, one, stride) for one in features]
        utterances = [Utterance("", *pair, recognised=True) for pair in zip(features, posteriors)]
        speaker = Speaker("", acoustics, utterances, aligned_with=scorer.features)
        frames = sum(float(one.weight.sum()) for one in posteriors)
        scale = 1 / max(frames / _MOST_OBSERVATIONS, _LEAST_FRAMES_PER_OBSERVATION)
        adaptation = MAPLR(iters=1, floor=_FLOOR, data_scale=scale).fit(speaker)
    return adaptation


def rough_posteriors(acoustics: Acoustics, scorer: Scorer, features: Array, stride: int = 1) -> Posterior:
    """Of the best pdfs of each loud frame, with every pdf merged into one Gaussian."""
    model = _merged(acoustics, scorer.model)
    level = loudness(acoustics, features)
    frames = (np.arange(len(features)) if level is None else np.flatnonzero(level > _LOUD))[::stride]
    pdfs = np.empty((len(frames), _CANDIDATES), np.int64)
    scores = np.empty(pdfs.shape)
    for start in range(0, len(frames), _BLOCK):
        block = slice(start, start + _BLOCK)
        table = scorer.streams(features[frames[block]])[0] @ model.natural.T
        table += model.constants
        rows = np.arange(len(table))
        for rank in range(_CANDIDATES):
            pdfs[block, rank] = best = table.argmax(1)
            scores[block, rank] = table[rows, best]
            table[rows, best] = -np.inf
    weights = np.exp(_POWER * (scores - scores[:, :1]))
    weights /= weights.sum(1, keepdims=True)
    ids = _transition_ids(acoustics)[pdfs.ravel()]
    return Posterior(len(features), frames.repeat(_CANDIDATES), ids, weights.ravel() * acoustics.frame_weights[ids])


@per_model
def _twin(acoustics: Acoustics) -> Acoustics:
    return replace(acoustics, model=acoustics.unadapted, alignment_model=None)


@per_model
def _merged(acoustics: Acoustics, model: AcousticModel) -> AcousticModel:
    """A Gaussian for each pdf, with its mean and variance. Its weight is the pdf's share of the training frames."""
    weights = model.weights[:, None].astype(np.float64)
    means = np.add.reduceat(weights * model.means, model.bounds[:-1])
    scatter = model.variances + (model.means - means[model.pdf_of]) ** 2
    variances = np.add.reduceat(weights * scatter, model.bounds[:-1])
    shares = np.bincount(model.pdf_of, acoustics.expected_counts)
    return replace(model, bounds=np.arange(len(means) + 1), weights=shares, means=means, variances=variances)


@per_model
def _transition_ids(acoustics: Acoustics) -> Array:
    """(P,) one for each pdf."""
    pdf = acoustics.model.transitions.pdf
    ids = np.ones(acoustics.model.num_pdfs, np.int32)
    ids[pdf[1:]] = np.arange(1, len(pdf))
    return ids

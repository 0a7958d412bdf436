"""A seeded model with one state to a phone, and speakers drawn from it."""

import numpy as np

import kaldi_adapt as ka
from kaldi_adapt.arrays import affine, homogeneous, identity
from kaldi_adapt.core.acoustics import Acoustics
from kaldi_adapt.core.model import AcousticModel, Transitions

DIM, PDFS, MIXTURES = 6, 20, 3


def make_acoustics(seed=0):
    """Transition-id 2p + 1 is the self-loop of pdf p, and 2p + 2 leaves it."""
    random, count = np.random.default_rng(seed), PDFS * MIXTURES
    pdf, zeros = np.repeat(np.arange(-1, PDFS), 2)[1:].clip(0), np.zeros(2 * PDFS + 1, np.int64)
    transitions = Transitions(pdf, pdf + 1, pdf + 1, zeros, -(np.arange(len(pdf)) % 2 == 0).astype(np.int64))
    weights = random.dirichlet([5] * MIXTURES, PDFS).ravel()
    means, variances = 3 * random.standard_normal((count, DIM)), random.uniform(0.5, 1.5, (count, DIM))
    return Acoustics(AcousticModel(transitions, np.arange(0, count + 1, MIXTURES), weights, means, variances))


def random_transform(seed=1, size=0.1):
    return identity(DIM) + size * np.random.default_rng(seed).standard_normal((DIM, DIM + 1))


def draw(acoustics, frames, planted=None, space="feature", seed=2, utterances=4):
    """A speaker whom the transform `planted` would fit to the model."""
    random, model = np.random.default_rng(seed), acoustics.model
    planted = identity(DIM) if planted is None else planted
    gaussian = random.choice(model.num_gaussians, frames, p=model.weights / model.weights.sum())
    noise = random.standard_normal((frames, DIM)) * np.sqrt(model.variances[gaussian])
    if space == "feature":
        features = affine(np.linalg.inv(homogeneous(planted))[:-1], model.means[gaussian] + noise)
    else:
        features = affine(planted, model.means[gaussian]) + noise
    parts = np.array_split(np.arange(frames), utterances)
    alignment = 2 * model.pdf_of[gaussian] + 2
    said = [ka.Utterance(f"u{n}", features[part].astype(np.float32), alignment[part]) for n, part in enumerate(parts)]
    return ka.Speaker(f"speaker{seed}", acoustics, said)

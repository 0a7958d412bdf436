"""Both kernels for log-likelihoods against the formula, where frames and Gaussians do not fill their vectors."""

import numpy as np
import pytest
from scipy.special import logsumexp

from kaldi_adapt.arrays import affine, bounds_of
from kaldi_adapt.compiled.jit import Kernel
from kaldi_adapt.compiled.vectors import LANES
from kaldi_adapt.core.adaptation import RegressionTree, Transform
from kaldi_adapt.core.model import AcousticModel
from kaldi_adapt.stats.likelihoods import SPAN, score_wanted
from kaldi_adapt.stats.scorer import Scorer
from tests.estimators.synthetic import DIM, random_transform

SIZES = np.array([1, 2, 3, 4, 5, 9])


@Kernel
def score_all(likelihoods, blocks):
    for block in range(0, blocks, SPAN):
        score_wanted(likelihoods, np.uint64(len(likelihoods.scored)), block)


@pytest.fixture(scope="module")
def scorer():
    """The Gaussians of a pdf see the frames under different transforms."""
    random = np.random.default_rng(0)
    count = SIZES.sum()
    parameters = (random.uniform(0.1, 1, count), random.normal(size=(count, DIM)), random.uniform(0.5, 2, (count, DIM)))
    tree = RegressionTree(np.array([2, 2, 2]), (random.random(count) < 0.3).astype(np.int64), bounds_of(SIZES))
    matrices = np.array([random_transform(seed) for seed in (1, 2)])
    return Scorer(AcousticModel(None, bounds_of(SIZES), *parameters), Transform(matrices, np.arange(2), tree))


def by_the_formula(scorer, features):
    model = scorer.model
    scores = []
    for weight, mean, variance, stream in zip(model.weights, model.means, model.variances, scorer.stream_of):
        matrix = scorer.features.matrices[stream]
        distances = ((affine(matrix, features) - mean) ** 2 / variance + np.log(2 * np.pi * variance)).sum(1)
        scores.append(np.log(weight) + np.linalg.slogdet(matrix[:, :-1])[1] - distances / 2)
    return np.column_stack([logsumexp(own, axis=0) for own in np.split(np.array(scores), model.bounds[1:-1])])


@pytest.mark.parametrize("frames", [1, LANES + 1, SPAN * LANES, 2 * SPAN * LANES + 5])
def test_a_search_and_pairs_in_any_order_get_the_formulas_values(scorer, frames):
    random = np.random.default_rng(1)
    features = random.normal(size=(frames, DIM)).astype(np.float32)
    expected = by_the_formula(scorer, features)

    likelihoods = scorer.for_search(features, keep=True)
    likelihoods.wanted[:-1] = random.permutation(len(SIZES))
    score_all(likelihoods, -(-frames // LANES))
    np.testing.assert_allclose(np.concatenate(list(likelihoods.table.mT))[:frames], expected, rtol=1e-5)

    frame = random.integers(frames, size=200)
    pdf = random.integers(len(SIZES), size=200)
    np.testing.assert_allclose(scorer.log_likelihoods(features, frame, pdf), expected[frame, pdf], rtol=1e-5)

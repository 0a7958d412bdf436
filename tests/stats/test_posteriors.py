"""What the E-step's options do, on the letters model, which has 40 dimensions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import kaldi_adapt as ka
from kaldi_adapt.arrays import identity
from kaldi_adapt.stats.accumulate import Request, accumulate
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Scorer
from tests.helpers import LETTERS, relative_distance


def speaker_from(system, data, supervision, utterances=2):
    return next(ka.speakers(system, data.subset(data.speakers["te03"][:utterances]), LETTERS / supervision))


def e_step(system, **options):
    return EStep(system.acoustics, Scorer.of(system.acoustics, None), 0.083333, **options)


@pytest.mark.parametrize("sharpness", [1, 0.2])
def test_a_frame_is_shared_by_the_likelihoods_to_a_power(system, data, sharpness):
    utterance, model = next(iter(speaker_from(system, data, "exp/tri2_ali_test").utterances)), system.model
    found = e_step(system, sharpness=sharpness).occupation(utterance)
    dense = np.zeros((len(utterance.features), model.num_gaussians))
    dense[found.frame, found.gaussian] = found.weight
    squares = (utterance.features[:, None] - model.means) ** 2 / model.variances
    logs = np.log(model.weights) - 0.5 * (squares + np.log(model.variances)).sum(2)
    own = model.pdf_of == model.transitions.pdf[utterance.supervision][:, None]
    weights = system.acoustics.frame_weights[utterance.supervision][:, None]
    np.testing.assert_allclose(dense, weights * softmax(np.where(own, sharpness * logs, -np.inf), 1), atol=5e-3)


@pytest.mark.parametrize("method", [ka.MAPLR, ka.DLLR])
def test_on_little_speech_the_default_power_is_eight_over_the_dimension(system, data, method):
    speaker = speaker_from(system, data, "exp/tri2_ali_test")
    default, soft, sharp = (method(sharpness=power).fit(speaker).matrix - identity(40) for power in (None, 0.2, 1))
    assert relative_distance(default, soft) < 0.01 < 0.05 < relative_distance(default, sharp)


def test_pooled_statistics_have_the_exact_gradient(system, data):
    speaker = speaker_from(system, data, "exp/tri2_ali_test")
    at, exact = ka.MAPLR(iters=1).fit(speaker).matrix, Request("feature", Scorer(system.model))
    pooled = replace(exact, pooled_at=at, groups=system.acoustics.codebooks)
    one, other = (accumulate(speaker.utterances, e_step(system), request)[0].sums[0] for request in (exact, pooled))
    assert relative_distance(other.gradient(at), one.gradient(at)) < 1e-3
    assert 1e-3 < relative_distance(other.g, one.g) < 0.3


def test_a_first_pass_away_from_the_priors_mean_is_exact(system, data):
    """The prior is weighed by the gradient at its mean, which pooled statistics would get wrong."""
    speaker = speaker_from(system, data, "exp/tri2_ali_test", 20)
    started = replace(speaker, init=ka.MAPLR().fit(speaker))
    exact, iterated = (ka.MAPLR(iters=iters).fit(started).iterations[0] for iters in (1, 2))
    assert iterated.auxiliary_gain == pytest.approx(exact.auxiliary_gain, rel=0.01)

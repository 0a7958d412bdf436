"""The kernels, against Kaldi's numbers and against the formulas written out."""

import numpy as np
import pytest
from scipy.special import softmax

import kaldi_adapt as ka
from kaldi_adapt.arrays import extend
from kaldi_adapt.formats.posterior import read_posterior
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.stats.accumulate import Request, accumulate
from kaldi_adapt.stats.affine import AffineSum
from kaldi_adapt.stats.by_frame import FrameSums
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Occupation, Scorer
from tests.estimators.synthetic import draw, make_acoustics, random_transform
from tests.helpers import GOLDEN, LETTERS, matrices, relative_distance


def gather(speaker, space, utterances=None, halves=False):
    scorer = Scorer(speaker.acoustics.model)
    e_step = EStep(speaker.acoustics, scorer, 0.1)
    return accumulate(utterances or speaker.utterances, e_step, Request(space, scorer, halves=halves))[0]


def test_kaldis_likelihoods_densely_and_cell_by_cell(system):
    (features,), (expected,) = (matrices(GOLDEN / name).values() for name in ("lda.ark", "loglikes.ark"))
    scorer, (frame, pdf) = Scorer(system.model), np.indices(expected.shape).reshape(2, -1)
    np.testing.assert_allclose(scorer.all_log_likelihoods(features), expected, rtol=1e-5)
    np.testing.assert_allclose(scorer.log_likelihoods(features, frame, pdf), expected.ravel(), rtol=1e-5)


def test_kaldis_gaussian_posteriors(system, data):
    ((key, kaldis),) = read_table(GOLDEN / "gpost.ark", read_posterior)
    (utterance,) = next(ka.speakers(system, data.subset([key]), LETTERS / "exp/tri2_ali_test")).utterances
    e_step = EStep(system.acoustics, Scorer(system.model), 0.1)
    dense = np.zeros((2, kaldis.num_frames, system.model.num_gaussians))
    for table, one in zip(dense, (utterance, ka.Utterance(key, utterance.features, kaldis))):
        found = e_step.occupation(one)
        table[found.frame, found.gaussian] = found.weight
    assert dense[1].sum() > 100
    np.testing.assert_allclose(*dense, atol=1e-4)


def test_kaldis_accumulators():
    system = ka.load_system(LETTERS / "exp/tri2", silence_weight=1)
    train = ka.load_data(LETTERS / "data/train", system, feats_root=LETTERS)
    parts = [gather(one, "model").sums for one in ka.speakers(system, train, LETTERS / "exp/tri2_ali_train/ali.1.gz")]
    ours, kaldis = sum(parts[1:], parts[0]), ka.load_accumulators(GOLDEN / "train.acc", system)
    assert relative_distance(ours.moments, kaldis.moments[ours.index]) < 1e-4
    assert ours.count.sum() == pytest.approx(kaldis.count.sum())


def test_g_and_k_are_their_formulas_in_both_spaces():
    acoustics = make_acoustics()
    model, speaker = acoustics.model, draw(acoustics, 700, random_transform(), utterances=1)
    x, pdf = speaker.utterances[0].features, model.transitions.pdf[speaker.utterances[0].supervision]
    scores = (
        np.log(model.weights) - ((x[:, None] - model.means) ** 2 / model.variances + np.log(model.variances)).sum(2) / 2
    )
    gamma = softmax(np.where(model.pdf_of == pdf[:, None], scores, -np.inf), axis=1)
    z, xi, precision = extend(x), extend(model.means), 1 / model.variances
    features, means = gather(speaker, "feature").sums[0], gather(speaker, "model").sums.for_means(model, None)[0]
    for found, expected in [
        (features.g, np.einsum("tm,mi,tj,tk->ijk", gamma, precision, z, z)),
        (features.k, np.einsum("tm,mi,tj->ij", gamma, precision * model.means, z)),
        (means.g, np.einsum("tm,mi,mj,mk->ijk", gamma, precision, xi, xi)),
        (means.k, np.einsum("tm,mi,ti,mj->ij", gamma, precision, x, xi)),
    ]:
        assert relative_distance(found, expected) < 1e-5
    assert (features.beta, means.beta) == pytest.approx((700, 0))


@pytest.mark.parametrize(("space", "name"), [("feature", "g"), ("model", "moments")])
@pytest.mark.parametrize("utterances", [1, 3])
def test_statistics_add_over_utterances_and_over_halves(space, name, utterances):
    speaker = draw(make_acoustics(), 900, utterances=utterances)
    whole, halved = gather(speaker, space), gather(speaker, space, halves=True)
    parts = [gather(speaker, space, [one]) for one in speaker.utterances]
    for other in (sum(parts[1:], parts[0]), halved):
        assert (other.frames, other.log_likelihood) == pytest.approx((whole.frames, whole.log_likelihood))
        assert relative_distance(getattr(other.sums, name), getattr(whole.sums, name)) < 1e-6
    assert min(half.frames for half in halved.halves) > 290


def test_short_utterances_are_scored_together_and_keep_their_halves(monkeypatch):
    speaker = draw(make_acoustics(), 900, utterances=5)
    lengths = []
    score = Scorer.occupation
    monkeypatch.setattr(Scorer, "occupation", lambda *given: lengths.append(len(given[1])) or score(*given))
    halves = gather(speaker, "feature", halves=True).halves
    assert lengths == [540, 360]
    for turn, half in enumerate(halves):
        parts = [gather(speaker, "feature", [one]) for one in speaker.utterances[turn::2]]
        assert relative_distance(half.sums.k, sum(parts[1:], parts[0]).sums.k) < 1e-6


@pytest.mark.parametrize("width", [2, 16, 78, 80, 100])
def test_a_frames_gaussians_are_summed_whatever_the_dimension(width):
    natural = np.random.default_rng(0).random((4, width), np.float32)
    frame, gaussian, weight = np.array([[0, 0, 2], [3, 1, 2], [1, 2, 4]], np.int32)
    found = FrameSums.of(natural[:3], Occupation(frame, gaussian, weight.astype(np.float32)), natural)
    np.testing.assert_allclose(found.natural, [natural[3] + 2 * natural[1], 4 * natural[2]], rtol=1e-6)
    np.testing.assert_array_equal(found.points, natural[[0, 2]])
    assert found.heaviest.tolist() == [1, 2]


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-12), (np.float32, 2e-6)])
@pytest.mark.parametrize(("count", "dim"), [(0, 30), (1, 30), (5000, 5), (900, 50)])
def test_g_is_whole_when_it_is_summed_in_blocks(count, dim, kind, tolerance):
    points, precisions = np.random.default_rng(0).random((2, count, dim), kind)
    total = AffineSum(1, dim, jacobian=True)
    total.add(0, points, precisions, precisions, count)
    z = extend(points).astype(np.float64)
    expected = [z.T @ (z * weights[:, None]) for weights in precisions.T]
    np.testing.assert_allclose(total.finish().g[0], expected, rtol=tolerance)

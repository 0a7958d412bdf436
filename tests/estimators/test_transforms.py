"""The mathematics of ml, dllr and maplr, on seeded data."""

from dataclasses import replace

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.arrays import identity
from kaldi_adapt.compiled.jit import Kernel
from kaldi_adapt.compiled.vectors import in_whole_vectors
from kaldi_adapt.estimators.solvers.bayes import MapSolver, ScaledPrior, Subspace
from kaldi_adapt.estimators.solvers.forms import free_entries
from kaldi_adapt.estimators.solvers.solve import invert_with_swaps, maximise
from kaldi_adapt.stats.accumulate import accumulate
from kaldi_adapt.stats.gaussian import GaussianStats
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Scorer
from tests.estimators.synthetic import DIM, draw, make_acoustics, random_transform

ACOUSTICS, PLANTED, IDENTITY = make_acoustics(), random_transform(), identity(DIM)
each_space = pytest.mark.parametrize("space", ["feature", "model"])


def distance(one, other):
    """As a share of the planted transform's distance from the identity."""
    return np.linalg.norm(one - other) / np.linalg.norm(PLANTED - IDENTITY)


def statistics(speaker, space):
    method, e_step = ka.ML(space=space), EStep(ACOUSTICS, Scorer(ACOUSTICS.model), 0.1)
    context = method.context(ACOUSTICS, None)
    return method.affine(accumulate(speaker.utterances, e_step, method.request(context))[0], context).sums[0]


@each_space
@pytest.mark.parametrize("kind", [ka.ML, ka.DLLR, ka.MAPLR])
def test_a_planted_transform_is_recovered(kind, space):
    speaker = draw(ACOUSTICS, 60_000, PLANTED, space)
    assert distance(kind(space=space, iters=4).fit(speaker).matrix, PLANTED) < 0.06


@each_space
@pytest.mark.parametrize("kind", [ka.ML, ka.DLLR, ka.MAPLR])
@pytest.mark.parametrize("form", ["block", "block:1,5", "diag", "offset"])
def test_a_form_moves_its_own_entries_only(kind, form, space):
    free = free_entries(form, DIM)
    planted = np.where(free, PLANTED, IDENTITY)
    found = kind(space=space, form=form, iters=4).fit(draw(ACOUSTICS, 40_000, planted, space)).matrix
    np.testing.assert_array_equal(found[~free], IDENTITY[~free])
    np.testing.assert_allclose(found, planted, atol=0.03)


@pytest.mark.parametrize("kind", [ka.ML, ka.DLLR, ka.MAPLR])
def test_each_class_gets_its_own_transform(kind):
    method, model = kind(space="model", classes=2, iters=4), ACOUSTICS.model
    tree = method.context(ACOUSTICS, None).tree
    means = ka.Transform(np.array([PLANTED, random_transform(5)]), np.arange(2), tree).move(model.means)
    speaker = replace(draw(replace(ACOUSTICS, model=model.changed(means=means)), 60_000), acoustics=ACOUSTICS)
    error = method.fit(speaker).transform_model(model).means - means
    assert np.linalg.norm(error) < 0.08 * np.linalg.norm(model.means - means)


@each_space
@pytest.mark.parametrize("classes", [1, 3])
def test_the_likelihood_never_falls(space, classes):
    speaker = draw(ACOUSTICS, 6000, random_transform(size=0.3), space)
    records = ka.ML(space=space, classes=classes, iters=6).fit(speaker).iterations
    gains = np.diff([record.log_likelihood for record in records])
    assert len(gains) == 5 and gains[0] > 1 and gains.min() > -1e-4
    # EM gains at least what its auxiliary function promises.
    assert np.all(gains > np.array([record.auxiliary_gain for record in records[:-1]]) - 1e-3)
    assert sum(record.contribution for record in records) == pytest.approx(1)


def test_adapted_features_have_nothing_left_to_gain():
    speaker = draw(ACOUSTICS, 3000, PLANTED)
    first = ka.ML(iters=8).fit(speaker)
    adapted = [replace(one, features=first.transform_features(one.features)) for one in speaker.utterances]
    assert ka.ML().fit(replace(speaker, utterances=adapted)).iterations[0].auxiliary_gain < 1e-4


@each_space
def test_dllr_tends_to_ml_as_it_iterates(space):
    speaker = draw(ACOUSTICS, 1500, PLANTED, space)
    ml = ka.ML(space=space, iters=30).fit(speaker).matrix
    steps = ka.DLLR(space=space, lambda_=0.3, iters=30, keep_iters=True).fit(speaker).steps
    distances = [distance(step.matrix, ml) for step in steps]
    assert distances[0] > 0.5 and distances[-1] < 0.01 and np.all(np.diff(distances[:15]) < 0)


@each_space
def test_dllr_is_the_identity_with_no_data(space):
    method = ka.DLLR(space=space, classes=3)
    context = method.context(ACOUSTICS, None)
    for leaf in range(3):
        found = maximise(method.expected(context)[leaf], free_entries("full", DIM))
        np.testing.assert_allclose(found, IDENTITY, atol=1e-6)
    assert distance(ka.DLLR(space=space).fit(draw(ACOUSTICS, 4, PLANTED, space)).matrix, IDENTITY) < 0.05
    nothing = ka.DLLR(space=space).fit(ka.Speaker("nobody", ACOUSTICS, []))
    assert nothing.fallback and np.array_equal(nothing.matrix, IDENTITY)


@each_space
def test_dllr_takes_accumulators_in_place_of_the_models_own(space):
    speaker, model = draw(ACOUSTICS, 200, PLANTED, space), ACOUSTICS.model
    same = GaussianStats.expected(model, 1e4 * model.weights)
    other = GaussianStats.expected(model.changed(means=model.means + 0.5), 1e4 * model.weights)
    plain, with_same, with_other = (
        ka.DLLR(space=space, accumulators=given).fit(speaker).matrix for given in (None, same, other)
    )
    assert distance(with_same, plain) < 1e-4 and distance(with_other, plain) > 0.5


@each_space
def test_the_prior_vanishes_as_the_data_grow(space):
    gaps = []
    for frames in (200, 2000, 60_000):
        speaker, options = draw(ACOUSTICS, frames, random_transform(size=0.01), space), {"space": space, "iters": 3}
        gaps.append(
            distance(ka.MAPLR(**options).fit(speaker).matrix, ka.ML(min_count=0, **options).fit(speaker).matrix)
        )
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2] and gaps[2] < 0.003


@each_space
@pytest.mark.parametrize("start", [None, PLANTED], ids=["from the mean", "from elsewhere"])
@pytest.mark.parametrize("frames", [100, 700], ids=["expected preconditioner", "exact one"])
def test_the_most_probable_transform_is_where_the_dense_posterior_is_flat(space, frames, start):
    random, stats = np.random.default_rng(3), statistics(draw(ACOUSTICS, frames, PLANTED, space), space)
    metric, basis = np.broadcast_to(3 * np.eye(DIM + 1), stats.g.shape), random.normal(0, 0.03, (DIM, DIM + 1, 4))
    free = free_entries("full", DIM)
    prior = ScaledPrior(random_transform(4, 0.02), free, metric, 300, Subspace.of(basis, metric, free), 0.5)
    found, flat = MapSolver(prior).mode(stats, start), basis.reshape(-1, 4)
    pull = np.linalg.solve(0.5 * flat @ flat.T + np.eye(len(flat)) / 900, (found - prior.mean).ravel())
    assert np.linalg.norm(stats.gradient(found).ravel() - pull) < 0.02 * np.linalg.norm(pull)


@Kernel
def inverted(work, factors, swaps):
    return invert_with_swaps(work, factors, swaps)


def log_determinant(transform):
    dim = len(transform)
    work = in_whole_vectors(transform[:, :dim].T, np.float64)
    return inverted(work, np.empty(dim), np.empty(dim, np.uint64)), work[:, :dim]


@pytest.mark.parametrize("dim", [1, 2, 40])
def test_the_log_determinant_and_its_gradient_are_numpys(dim):
    transform = np.random.default_rng(dim).normal(size=(dim, dim + 1))
    transform[0, 0] *= dim == 1  # The first pivot must then come from elsewhere.
    value, gradient = log_determinant(transform)
    assert value == pytest.approx(np.linalg.slogdet(transform[:, :-1])[1])
    np.testing.assert_allclose(gradient, np.linalg.inv(transform[:, :-1]).T, atol=1e-9)
    for bad in (0, np.nan):
        transform[-1] = bad
        assert log_determinant(transform)[0] == -np.inf


def test_stopping_at_a_small_gain():
    speaker = draw(ACOUSTICS, 3000, random_transform(size=0.3))
    gains = [record.auxiliary_gain for record in ka.ML(stop="gain", min_gain=0.001).fit(speaker).iterations]
    assert len(gains) > 2 and min(gains[:-1]) >= 0.001 > gains[-1]


@pytest.mark.parametrize(("size", "taken"), [(0.2, 4), (0.3, 1)])
def test_stopping_before_a_step_that_lies_further_from_the_identity(size, taken):
    speaker = draw(ACOUSTICS, 3000, random_transform(size=size))
    free, ruled = (ka.ML(iters=4, stop=stop, keep_iters=True).fit(speaker) for stop in ("count", "identity-distance"))
    distances = [record.identity_distance for record in free.iterations]
    assert distances[0] == pytest.approx(np.linalg.norm(free.steps[0].matrix - IDENTITY))
    assert np.argmax([*(np.diff(distances) > 0), True]) + 1 == taken == len(ruled.iterations)
    np.testing.assert_array_equal(ruled.matrix, free.steps[taken - 1].matrix)


@pytest.mark.parametrize("iters", [1, 2, 5])
def test_dllrs_default_schedule_ends_with_the_same_weight_however_long_it_is(iters):
    """With as many frames as tau, the data end with half of the weight."""
    planted = IDENTITY + np.eye(DIM + 1)[-1] * 0.3
    found = ka.DLLR(space="model", form="offset", tau=4000, iters=iters).fit(draw(ACOUSTICS, 4000, planted, "model"))
    assert found.matrix[:, -1].mean() == pytest.approx(0.15, abs=0.02)


def test_as_in_kaldi_one_matrix_must_exceed_the_minimum_count_and_classes_must_reach_it():
    speaker = draw(make_acoustics(), 600, random_transform())
    assert ka.ML(min_count=600).fit(speaker).fallback
    assert not ka.ML(min_count=599).fit(speaker).fallback
    for options in ({"classes": 2}, {"space": "model"}):
        assert not ka.ML(min_count=600, **options).fit(speaker).fallback
        assert ka.ML(min_count=601, **options).fit(speaker).fallback


def test_ml_leaves_a_rule_the_fifty_iterations_that_real_speech_takes():
    never_met = ka.ML(space="model", stop="gain", min_gain=-1)
    assert len(never_met.fit(draw(ACOUSTICS, 1500, random_transform())).iterations) > 50

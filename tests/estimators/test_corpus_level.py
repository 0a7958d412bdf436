"""The model that all speakers share, on seeded data."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.estimators.corpus import CorpusStats, Levels, SharedModel, classes_for, shared_model, shared_twin
from kaldi_adapt.estimators.smap import SMAP
from tests.estimators.synthetic import DIM, draw, make_acoustics, random_transform
from tests.estimators.test_own_methods import FirstMean
from tests.helpers import LETTERS

ACOUSTICS = make_acoustics()
MODEL = ACOUSTICS.model
AUTO = Levels.of(ka.Auto(), ACOUSTICS)


def corpus(levels=AUTO, frames=500, adaptation=None, **changed):
    """The statistics of six speakers who are drawn from a model with other parameters."""
    source = replace(ACOUSTICS, model=MODEL.changed(**changed))
    speakers = [replace(draw(source, frames, seed=seed), acoustics=ACOUSTICS) for seed in range(6)]
    first, *others = (
        CorpusStats.of(one, adaptation or ka.Adaptation(), number % 2, levels) for number, one in enumerate(speakers)
    )
    return sum(others, first)


def shared(stats, supervised=True, is_last=True, first=None):
    return shared_model(AUTO.stages(stats.plain.frames, is_last), ACOUSTICS, stats, supervised, first)


def spread(model):
    return np.mean(model.means.std(0) / MODEL.means.std(0))


def test_in_the_last_round_single_gaussians_move_where_no_transform_can_take_them():
    true = MODEL.means + np.random.default_rng(0).normal(0, 0.5, MODEL.means.shape)
    stats = corpus(means=true)
    early, last = (np.linalg.norm(shared(stats, is_last=is_last).model.means - true) for is_last in (False, True))
    assert last < 0.7 * early


def test_a_first_pass_does_not_shrink_a_model_that_otherwise_fits():
    stats = corpus(means=0.9 * MODEL.means)
    heard = shared(stats, supervised=False)
    assert heard.restored == 1 and spread(heard.model) > 0.99
    assert spread(shared_twin(replace(heard, step=1.0), ACOUSTICS, stats, False)) > 0.99
    assert AUTO.ends_after(1, replace(heard, step=1.0))
    said = shared(stats)
    assert said.restored == 0 and spread(said.model) < 0.95


def test_a_first_pass_may_shrink_a_model_that_differs_in_other_ways_too():
    heard = shared(corpus(means=0.9 * MODEL.means + 0.5), supervised=False)
    assert heard.restored == 0 and spread(heard.model) < 0.95
    assert not AUTO.ends_after(1, heard) and AUTO.ends_after(2, heard)
    slight = shared(corpus(means=0.9 * MODEL.means + 0.03), supervised=False)
    assert 0 < slight.restored < 1 and spread(heard.model) < spread(slight.model) < 0.995


def test_means_that_have_spread_out_are_not_drawn_in():
    assert spread(shared(corpus(means=1.1 * MODEL.means), False, first=SharedModel(MODEL, 1, 0, (), 1)).model) > 1.05


def test_the_step_is_a_quarter_longer_than_the_one_that_left_out_speakers_find_best():
    """Each fold's estimate is the same, and goes two and a half times as far as the truth."""

    class Overshoots(ka.Method):
        name = "overshoots"

        def estimate(self, stats, context):
            return ka.Adaptation(gaussians=ka.GaussianUpdate(np.arange(MODEL.num_gaussians), MODEL.means + 1.25))

    result = shared_model((Overshoots(),), ACOUSTICS, corpus(means=MODEL.means + 0.5), True, None)
    assert result.step == 0.5
    np.testing.assert_allclose(result.model.means, MODEL.means + 0.625)
    assert result.gain == pytest.approx(0.5 * DIM * np.mean(0.25 / MODEL.variances), rel=0.15)


def test_what_one_fold_alone_shows_is_not_taken():
    halves = [corpus(means=MODEL.means + shift) for shift in (0.5, -0.5)]
    kinds = zip(*(vars(one).values() for one in halves))
    result = shared(CorpusStats(*(ka.Statistics.of_halves(one.halves[0], other.halves[1]) for one, other in kinds)))
    assert result.step == 0 and AUTO.ends_after(1, result)


def test_with_one_fold_empty_the_model_stays():
    stats = CorpusStats.of(draw(ACOUSTICS, 500, random_transform(), "model"), ka.Adaptation(), 1, AUTO)
    assert [half.frames > 0 for half in stats.plain.halves] == [False, True]
    np.testing.assert_array_equal(shared(stats).model.means, MODEL.means)


def test_later_rounds_keep_the_first_ones_step():
    stats = corpus(means=MODEL.means + 0.5)
    whole, half = (shared(stats, first=SharedModel(MODEL, step, 0.0, ())).model.means for step in (1.0, 0.5))
    np.testing.assert_allclose(half, (whole + MODEL.means) / 2)


def test_the_model_is_for_transformed_features_and_its_twin_for_plain_ones():
    back = ka.Adaptation(ka.Transform.single(np.column_stack([np.eye(DIM), np.full(DIM, -0.5)])))
    stats = corpus(adaptation=back, means=MODEL.means + 1)
    result = shared(stats)
    assert np.mean(result.model.means - MODEL.means) == pytest.approx(0.5, abs=0.1)
    assert np.mean(shared_twin(result, ACOUSTICS, stats, True).means - MODEL.means) == pytest.approx(1, abs=0.1)


def test_transforms_take_soft_posteriors_and_single_gaussians_plain_ones():
    soft, plain = (corpus(means=MODEL.means + shift).plain for shift in (0.5, -0.5))
    for stage, sign in ((ka.MAPLR(space="model"), 1), (ka.MAP(), -1)):
        result = shared_model((stage,), ACOUSTICS, CorpusStats(soft, plain, plain), True, SharedModel(MODEL, 1, 0, ()))
        assert sign * np.mean(result.model.means - MODEL.means) > 0.3
        checked = shared_model((stage,), ACOUSTICS, CorpusStats(soft, plain, plain), True, None)
        assert (checked.step > 0) == (sign < 0)  # The left-out speech is judged under plain posteriors.


def test_a_users_stage_keeps_the_transform_before_it():
    stages = (ka.MAPLR(space="model"), FirstMean())
    result = shared_model(stages, ACOUSTICS, corpus(means=MODEL.means + 0.5), True, SharedModel(MODEL, 1, 0, ()))
    assert np.mean((result.model.means - MODEL.means)[1:]) > 0.4


def test_the_classes_double_with_the_frames_between_their_limits():
    assert [classes_for(frames) for frames in (0, 31_000, 32_000, 64_000, 1e9)] == [8, 8, 16, 32, 64]


def test_each_part_of_a_method_goes_to_its_level():
    def levels(name, **options):
        return Levels.of(ka.method(name, **options), ACOUSTICS)

    assert levels("auto", space="both") == replace(AUTO, last=SMAP())
    assert levels("dlt", space="both") == Levels(ka.MAPLR(), (), ka.DLT(space="model"), 2, SMAP())
    assert levels("dlt") == Levels(ka.Auto(), (), ka.DLT(space="model"), 2)
    assert levels("auto", classes=4) == replace(AUTO, shared=(ka.MAPLR(space="model", classes=4), ka.EMAP()))
    three = levels("ml+map", iters=3)
    assert three == Levels(ka.ML(iters=3), (ka.MAP(iters=3),), None, 3)
    assert not three.ends_after(2, SharedModel(MODEL, 1.0, 0.0, (), restored=1.0))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("auto", {"space": "model"}, "`space` is model"),
        ("auto", {"keep_iters": True}, "`keep_iters`"),
        ("smap+map", {}, "Put it after the rest"),
        ("dlt+map", {}, "the last part"),
        ("ml", {"classes": 2}, "one matrix"),
        ("map", {"stop": "gain"}, "Drop `stop`"),
    ],
)
def test_what_has_no_level_is_refused_by_name(name, options, message):
    with pytest.raises(ka.OptionError, match=message):
        Levels.of(ka.method(name, **options), ACOUSTICS)


def test_a_matrix_that_is_estimated_again_from_few_frames_keeps_closer_to_the_prior(system, data):
    """As in the second round, where a wide prior would fit one sentence more closely still."""
    speaker = next(iter(ka.speakers(system, data, LETTERS / "exp/tri2_ali_test")))
    start = ka.Transform.identity(system.model.dim)
    said = [replace(one, features=one.features[:, ::-1]) for one in list(speaker.utterances)[:2]]
    fresh, again = (
        ka.MAPLR(iters=1).fit(replace(speaker, utterances=said, init=init)).matrix - start.matrices[0]
        for init in (None, ka.Adaptation(start))
    )
    assert np.linalg.norm(again) < 0.9 * np.linalg.norm(fresh)


def test_a_first_pass_is_rescored_under_the_speakers_matrix_and_also_shared_out_softly(system, data):
    speaker = next(iter(ka.speakers(system, data, LETTERS / "exp/tri2/decode_test")))
    (heard,) = islice(speaker.utterances, 1)
    unscored = replace(heard, supervision=replace(heard.supervision, acoustic=0 * heard.supervision.acoustic))
    stats, same = (
        CorpusStats.of(replace(speaker, utterances=[one]), ka.Adaptation(), 0, AUTO) for one in (heard, unscored)
    )
    np.testing.assert_array_equal(stats.plain.sums.moments, same.plain.sums.moments)
    assert np.square(stats.soft.sums.count).sum() < 0.9 * np.square(stats.plain.sums.count).sum()

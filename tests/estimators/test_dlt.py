from dataclasses import replace

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.stats.discriminative import CRITERIA, DiscriminativeExample
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Scorer
from tests.helpers import LETTERS


@pytest.fixture(scope="module")
def speaker(system, data):
    few = data.subset(data.speakers["te01"][:4])
    return next(ka.speakers(system, few, LETTERS / "exp/tri2_ali_test", den_lats=LETTERS / "exp/tri2_denlats_test"))


def objective(speaker, adaptation, criterion="mpe"):
    e_step = EStep(speaker.acoustics, Scorer.of(speaker.acoustics, adaptation), speaker.acwt)
    return sum(
        DiscriminativeExample.of(one, speaker.acoustics, criterion).objective(e_step) for one in speaker.utterances
    )


@pytest.mark.parametrize("space", ["feature", "model"])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_each_step_raises_the_objective(speaker, criterion, space):
    start = ka.MAPLR(space=space).fit(speaker)
    method = ka.DLT(space=space, criterion=criterion, validate=False, iters=2, keep_iters=True)
    steps = method.fit(replace(speaker, init=start)).steps
    assert len(steps) > 0
    assert np.diff([objective(speaker, one, criterion) for one in (start, *steps)]).min() > 0


@pytest.mark.parametrize(
    "options", [{"classes": 3}, {"form": "diag"}, {"i_smoothing": 0.01}, {"smoothing": 0}, {"space": "model"}]
)
def test_other_settings_gain_too(speaker, options):
    start = ka.MAPMLLR().fit(speaker) if "space" in options else ka.MAPLR(form="diag").fit(speaker)
    result = ka.DLT(validate=False, **options).fit(replace(speaker, init=start))
    assert objective(speaker, result) > objective(speaker, start)


def test_one_utterance_allows_no_check_and_so_no_step(speaker):
    alone = replace(speaker, utterances=list(speaker.utterances)[:1])
    np.testing.assert_array_equal(ka.DLT().fit(alone).matrix, ka.MAPLR().fit(alone).matrix)


@pytest.fixture(scope="module")
def whole_speaker(system, data):
    everything = data.subset(data.speakers["te03"])
    return next(
        ka.speakers(system, everything, LETTERS / "exp/tri2_ali_test", den_lats=LETTERS / "exp/tri2_denlats_test")
    )


@pytest.mark.parametrize("space", ["feature", "model"])
def test_a_small_step_follows_the_gradient_of_the_objective(speaker, space):
    """Numerator less denominator is that gradient, so the auxiliary function's gain predicts the objective's."""
    start = ka.MAPLR(space=space).fit(speaker)
    result = ka.DLT(space=space, validate=False, iters=1, smoothing=100).fit(replace(speaker, init=start))
    predicted = 2 * speaker.acwt * result.iterations[-1].auxiliary_gain * result.frames
    scales = [DiscriminativeExample.of(one, speaker.acoustics, "mpe").scale for one in speaker.utterances]
    alone = [replace(speaker, utterances=[one]) for one in speaker.utterances]
    gains = [objective(one, result) - objective(one, start) for one in alone]
    assert np.dot(scales, gains) == pytest.approx(predicted, rel=0.1)


def test_with_enough_speech_left_out_utterances_allow_steps(whole_speaker):
    start = ka.MAPLR(form="offset").fit(whole_speaker)
    result = ka.DLT().fit(replace(whole_speaker, init=start))
    assert result.iterations and result.origin["note"] is None
    assert objective(whole_speaker, result) > objective(whole_speaker, start) + 1


def test_on_too_little_speech_it_says_that_it_took_no_step(speaker):
    assert "dlt took no step" in ka.DLT().fit(speaker).origin["note"]


def test_on_top_of_both_spaces_it_takes_no_step_unless_forced(whole_speaker):
    start = ka.Auto(space="both").fit(whole_speaker)
    idle = ka.method("dlt", space="both").fit(whole_speaker)
    assert "on top of smap" in idle.origin["note"] and idle.iterations == start.iterations
    forced = ka.DLT(space="model", validate=False, iters=1).fit(replace(whole_speaker, init=start))
    before, *after = (one.transform_model(whole_speaker.acoustics.model).means for one in (start, idle, forced))
    assert [np.array_equal(before, means) for means in after] == [True, False]


def test_sharpness_is_obeyed(speaker):
    started = replace(speaker, init=ka.MAPLR().fit(speaker))
    sharp, soft = (ka.DLT(validate=False, iters=1, sharpness=power).fit(started).matrix for power in (1, 0.2))
    assert np.linalg.norm(sharp - soft) > 0.1 * np.linalg.norm(sharp - started.init.matrix)

"""The parts of a confidence, and the other signs of a bad transcript, on values that can be followed by hand."""

from dataclasses import replace

import numpy as np
import pytest

from kaldi_adapt.aligning import confidence
from kaldi_adapt.aligning.boundaries import too_fast
from kaldi_adapt.aligning.confidence import Misfit, usual_misfit
from kaldi_adapt.aligning.loudness import loudness
from kaldi_adapt.stats.scorer import Scorer


def misfit(acoustic, other=0.0, is_speech=True, is_quiet_pause=False):
    return Misfit(*np.broadcast_arrays(np.array(acoustic, float), other, is_speech, is_quiet_pause))


def test_the_worst_stretch_of_a_span_gives_its_confidence():
    """Ten frames are 25 beyond the usual misfit and the allowance: 15 by their sound, and 10 by the other signs."""
    bad = np.isin(np.arange(100), np.arange(40, 50))
    found = misfit(-1 + bad * (confidence._ALLOWANCE + 15), 10.0 * bad)
    assert found.confidences(-1, [(0, 100), (40, 50), (45, 60), (0, 40)]) == pytest.approx(
        [0.5, 0.5, 8 / 9, 1], abs=1e-4
    )
    assert replace(found, is_quiet_pause=bad).confidences(-1, [(0, 100)]) == [1]


def test_a_speaker_who_fits_badly_throughout_has_low_confidences():
    found = misfit(np.full(100, 8.0))
    assert found.confidences(8, [(0, 5), (0, 100)]) == pytest.approx([1 / 9, 1 / 9], abs=1e-4)


def test_the_usual_misfit_is_the_median_of_the_speech():
    assert usual_misfit([misfit([1, 2, 90]), misfit([50] * 9, is_speech=False)]) == 2
    assert usual_misfit([misfit([50] * 9, is_speech=False)]) == 50


def test_squeezed_states_and_loud_pauses_are_signs(system, data):
    acoustics = system.acoustics
    features = data.features("te01").load("te01-01", system.chain)
    level = loudness(acoustics, features)
    is_loud = level > 0.5
    is_loop = system.model.transitions.self_loop

    def signs(chosen):
        ids = np.full(len(features), np.flatnonzero(chosen)[-1])
        return Misfit.of(acoustics, Scorer.of(acoustics, None), features, ids, np.zeros(len(ids)), level).other

    assert not signs(is_loop & ~acoustics.is_silence).any()
    assert signs(~is_loop & ~acoustics.is_silence).min() > 10
    in_pause = signs(~is_loop & acoustics.is_silence)
    assert in_pause[is_loud].min() > 5 and not in_pause[:5].any()


def test_the_small_model_fits_speech_nearly_as_well_as_the_whole(system, data):
    features = data.features("te01").load("te01-01", system.chain)
    scorer = Scorer.of(system.acoustics, None)
    loss = scorer.all_log_likelihoods(features).max(1) - confidence.free_log_likelihoods(
        system.acoustics, scorer, features
    )
    assert 0 < np.median(loss) < 4


def test_fast_stretches_that_are_near_each_other_are_one():
    lengths = np.concatenate(
        [np.full(40, 0.03), np.full(10, 0.3), np.full(40, 0.03), np.full(100, 0.3), np.full(30, 0.03)]
    )
    ends = np.cumsum(lengths)
    np.testing.assert_allclose(too_fast(np.column_stack([ends - lengths, ends])), [(0, 5.4), (35.4, 36.3)], atol=1e-6)


def test_the_level_is_read_from_c0_wherever_that_is(system, data):
    raw = data.sources["te01-01"].load()
    features = system.chain.apply(raw)
    front_end = system.acoustics.front_end
    rolled = np.roll(front_end.projection, -1, axis=2)
    as_htk = replace(front_end, cepstra=replace(front_end.cepstra, htk_order=True), projection=rolled)
    for one in (front_end, as_htk):
        assert np.corrcoef(loudness(replace(system.acoustics, front_end=one), features), raw[:, 0])[0, 1] > 0.85

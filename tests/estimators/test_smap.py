"""The model part of `space="both"`: what it learns, its folds, and its file."""

from dataclasses import replace

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.estimators.smap import SMAP
from kaldi_adapt.formats.bundle import Bundle
from kaldi_adapt.formats.stream import Reader
from kaldi_adapt.outputs.model_part import gauss_entry, read_gauss_entry, with_gauss_entry
from tests.estimators.synthetic import DIM, draw, make_acoustics, random_transform

ACOUSTICS = make_acoustics()
MODEL = ACOUSTICS.model
BOTH = ka.Auto(space="both")
SHIFTS = np.random.default_rng(5).normal(0, 0.5, MODEL.means.shape)


def speaker_of(frames, utterances=4, recognised=False, **changed):
    """Drawn from a model with other parameters, by default other means."""
    source = replace(ACOUSTICS, model=MODEL.changed(**changed or {"means": MODEL.means + SHIFTS}))
    said = draw(source, frames, utterances=utterances).utterances
    return ka.Speaker("speaker", ACOUSTICS, [replace(one, recognised=recognised) for one in said])


def means(adaptation):
    return adaptation.transform_model(MODEL).means


def read_back(adaptation, model=MODEL):
    bundle = read_gauss_entry(Reader(gauss_entry(adaptation, model), "entry"))
    return with_gauss_entry(ka.Adaptation(adaptation.features, adaptation.means), bundle, model)


def assert_same_model(one, other):
    for name in ("means", "variances", "weights"):
        np.testing.assert_array_equal(*(getattr(it.transform_model(MODEL), name) for it in (one, other)))


def test_the_feature_matrix_is_that_of_features_alone():
    speaker = draw(ACOUSTICS, 2000, random_transform())
    both = BOTH.fit(speaker)
    assert set(both.parts) == {"features", "model_part"}
    np.testing.assert_array_equal(both.matrix, ka.Auto().fit(speaker).matrix)


def test_with_much_speech_it_finds_the_speakers_means_variances_and_weights():
    random = np.random.default_rng(1)
    true = {
        "means": MODEL.means + SHIFTS,
        "variances": MODEL.variances * np.exp(random.normal(0, 0.3, MODEL.means.shape)),
        "weights": random.dirichlet([5] * 3, MODEL.num_pdfs).ravel(),
    }
    adapted = SMAP().fit(speaker_of(40_000, 200, **true)).transform_model(MODEL)
    for name, values in true.items():
        assert np.linalg.norm(getattr(adapted, name) - values) < 0.4 * np.linalg.norm(getattr(MODEL, name) - values)


def test_pdfs_that_were_never_said_move_with_the_others():
    speaker = speaker_of(4000, 20, means=MODEL.means + 0.5)
    said = [
        ka.Utterance(one.key, one.features[one.supervision > 8], one.supervision[one.supervision > 8])
        for one in speaker.utterances
    ]
    unseen = (means(SMAP().fit(replace(speaker, utterances=said))) - MODEL.means)[MODEL.pdf_of < 4]
    assert 0.3 < unseen.mean() < 0.6


def test_one_sentence_changes_little_however_long_its_sounds_last():
    def moved(speaker):
        return np.linalg.norm(means(SMAP().fit(speaker)) - MODEL.means) / np.linalg.norm(SHIFTS)

    assert moved(speaker_of(100, 1)) < 0.05
    assert moved(speaker_of(4000, 1)) < 0.2
    assert moved(speaker_of(4000, 40)) > 0.8


@pytest.mark.parametrize(("weight", "least", "most"), [(0.01, 0.35, 0.6), (0, -0.1, 0.1)])
def test_silence_moves_at_its_full_weight_unless_it_is_left_out(weight, least, most):
    silent = MODEL.pdf_of == 0
    speaker = speaker_of(6000, 30, means=MODEL.means + 0.5 * silent[:, None])
    acoustics = replace(ACOUSTICS, silence_phones=(1,), silence_weight=weight)
    moved = means(SMAP().fit(replace(speaker, acoustics=acoustics))) - MODEL.means
    assert least < moved[silent].mean() < most


def test_a_recognised_utterance_gets_the_model_of_the_other_folds():
    speaker = speaker_of(3000, 6, recognised=True)
    adaptation = SMAP(folds=3).fit(speaker)
    assert adaptation.fold_of == {"u0": 0, "u1": 0, "u2": 1, "u3": 1, "u4": 2, "u5": 2}
    assert adaptation.for_utterance("u2") is adaptation.for_utterance("u3")
    assert adaptation.for_utterance("another") is adaptation
    others = SMAP().fit(replace(speaker, utterances=speaker.utterances[:2] + speaker.utterances[4:]))
    np.testing.assert_allclose(means(adaptation.for_utterance("u2")), means(others), atol=0.05)
    assert np.abs(means(adaptation) - means(others)).max() > 0.2


def test_transcribed_utterances_are_in_no_fold_and_serve_all():
    speaker = speaker_of(3000, 6)
    assert not SMAP().fit(speaker).fold_of
    said, last = speaker.utterances[:-1], replace(speaker.utterances[-1], recognised=True)
    mixed = SMAP().fit(replace(speaker, utterances=[*said, last]))
    assert mixed.fold_of == {"u5": 0}
    expected = means(SMAP().fit(replace(speaker, utterances=said)))
    np.testing.assert_allclose(means(mixed.for_utterance("u5")), expected, atol=0.05)


def test_a_lone_recognised_utterance_gets_its_feature_matrix_and_keeps_the_model():
    alone = BOTH.fit(speaker_of(1000, 1, recognised=True))
    assert alone.transform_model(MODEL) is MODEL and set(alone.parts) == {"features", "model_part"}
    assert alone.fallback is None and alone.frames == pytest.approx(1000)


def test_an_earlier_model_part_is_estimated_again():
    speaker = speaker_of(2000)
    first = BOTH.fit(speaker)
    assert_same_model(SMAP().fit(replace(speaker, init=first)), first)


def test_a_speaker_with_no_speech_falls_back_to_a_part_that_changes_nothing():
    nothing = BOTH.fit(ka.Speaker("nobody", ACOUSTICS, []))
    assert nothing.fallback and set(read_back(nothing).parts) == {"features", "model_part"}
    assert nothing.transform_model(MODEL) is MODEL


def test_a_later_mean_transform_keeps_the_folds_and_other_later_stages_say_that_they_do_not():
    speaker = speaker_of(3000, recognised=True)
    before = BOTH.fit(speaker)
    after = before.moved(MODEL, transform := ka.Transform.single(random_transform()))
    expected = transform.move(means(before.for_utterance("u1")))
    np.testing.assert_allclose(means(after.for_utterance("u1")), expected, atol=1e-5)
    replaced = ka.Stack([BOTH, ka.MAP(update_flags="w")]).fit(speaker)
    assert "folds" in replaced.origin["note"]
    np.testing.assert_array_equal(means(replaced), means(before))


def test_what_is_read_back_gives_the_same_models():
    later = ka.ML(space="model", classes=2, min_count=10)
    written = ka.Stack([BOTH, later]).fit(speaker_of(3000, recognised=True))
    read = read_back(written)
    assert read.fold_of == written.fold_of and len(read.model_part.later[0].matrices) == 2
    for key in ("u0", "u3", "another"):
        assert_same_model(read.for_utterance(key), written.for_utterance(key))
    assert_same_model(read_back(written.for_utterance("u1")), written.for_utterance("u1"))


def test_a_part_is_refused_with_another_model():
    adaptation = BOTH.fit(speaker_of(500))
    other = replace(
        MODEL,
        bounds=MODEL.bounds[:-1],
        **{name: getattr(MODEL, name)[:-3] for name in ("means", "variances", "weights")},
    )
    bundle = read_gauss_entry(Reader(gauss_entry(adaptation, MODEL), "entry"))
    with pytest.raises(ka.AdaptError, match="entry"):
        with_gauss_entry(ka.Adaptation(), bundle, other)
    with pytest.raises(ka.AdaptError, match="not for"):
        adaptation.transform_model(other)


@pytest.mark.parametrize("method", [BOTH, ka.Auto(space="model"), ka.method("psm+emap")])
def test_an_entry_grows_with_the_speech_and_hardly_with_the_model(method):
    """Here each Gaussian has 400 copies, of which all but the first lie too far away to be seen."""
    copies = 400
    far = np.tile(np.arange(copies) > 0, MODEL.num_gaussians)[:, None]
    large = replace(
        MODEL,
        bounds=MODEL.bounds * copies,
        weights=np.repeat(MODEL.weights / copies, copies),
        means=np.repeat(MODEL.means, copies, 0) + far * np.random.default_rng(0).uniform(20, 30, (len(far), DIM)),
        variances=np.repeat(MODEL.variances, copies, 0),
    )
    speaker = replace(speaker_of(600, recognised=True), acoustics=replace(ACOUSTICS, model=large))
    adaptation = method.fit(speaker)
    assert len(gauss_entry(adaptation, large)) < 7 * large.num_gaussians
    read, written = (one.transform_model(large) for one in (read_back(adaptation, large), adaptation))
    for name in ("means", "variances", "weights"):
        np.testing.assert_allclose(getattr(read, name), getattr(written, name), rtol=1e-3, atol=1e-3)


def test_version_2_of_the_entry_keeps_its_meaning():
    """One pdf of two Gaussians in one dimension, with every number written out. Stored files depend on this."""
    model = replace(
        MODEL,
        bounds=np.array([0, 2]),
        weights=np.array([0.5, 0.5]),
        means=np.array([[1.0], [5.0]]),
        variances=np.ones((2, 1)),
    )
    arrays = {
        "centre": np.float32([1]),
        "scale": np.float32([2]),
        "clusters": np.int8([0, 16 + 1]),
        "phone_runs": np.int32([[0, 0]]),
        "matrices": np.float16([[[[0, 0.5]], [[0.25, 0]]], [[[0, 0]], [[0, 0]]]]),
        "shifts": np.int8([[[16], [-32]], [[0], [0]]]),
        "log_variances": np.int8([[[64], [0]], [[0], [0]]]),
        "taus": np.array([[6.0, 4.0], [1.0, 1.0]]),
        "observed.sizes": np.int32([1, 1]),
        "observed.index": np.int32([0, 1]),
        "observed.count": np.float16([3, 1]),
        "observed.offsets": np.int8([[-16], [48]]),
    }
    part = {"fold_of": {"first": 0}, "left_out": None, "later": 0, "cells_per_phone": 2}
    read = with_gauss_entry(ka.Adaptation(), Bundle("Gaussian update", 2, {"model_part": part}, arrays), model)
    whole = read.transform_model(model)
    np.testing.assert_allclose(whole.means.ravel(), [1 + 2 * (6 - 3) / 9, 5 + 2 * (-3 + 3) / 7], rtol=1e-6)
    np.testing.assert_allclose(whole.variances.ravel(), [np.e, 1], rtol=1e-6)
    np.testing.assert_allclose(whole.weights, [5 / 8, 3 / 8])
    np.testing.assert_allclose(read.for_utterance("first").transform_model(model).means.ravel(), [1, 8])

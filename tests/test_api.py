"""What a caller in Python would naturally write either works or raises our error."""

from dataclasses import replace

import numpy as np
import pytest

import kaldi_adapt as ka
from tests.helpers import LETTERS


@pytest.fixture(scope="module")
def speaker(system, data):
    return next(ka.speakers(system, data.subset(data.speakers["te01"][:2]), LETTERS / "exp/tri2_ali_test"))


FAULTS = {
    "differ in length": lambda one: replace(one, features=one.features[:-2]),
    "not the model's": lambda one: replace(one, features=one.features[:, :13]),
    "NaN": lambda one: replace(one, features=one.features * np.nan),
    "not real numbers": lambda one: replace(one, features="feats.ark"),
    "another tree": lambda one: replace(one, supervision=one.supervision + 10**6),
    "no alignment": lambda one: replace(one, supervision=one.supervision * 1.0),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_an_utterance_is_checked_at_every_door(system, speaker, cause):
    first, second = speaker.utterances
    doors = [lambda one: ka.Adapter(system).add(one)]
    doors += [
        lambda one, method=method: method.fit(replace(speaker, utterances=[first, one]))
        for method in (ka.Auto(), ka.ML(), ka.MAP(), ka.PSM())
    ]
    for door in doors:
        with pytest.raises(ka.UtteranceError, match=cause):
            door(FAULTS[cause](second))


@pytest.mark.parametrize("cause", ["not the model's", "NaN"])
def test_the_decoder_checks_features(system, speaker, cause):
    decoder, features = ka.Decoder(LETTERS / "exp/tri2/graph", system), FAULTS[cause](speaker.utterances[0]).features
    for door in (decoder.decode, decoder.lattice, lambda *given: decoder.align(*given, "A")):
        with pytest.raises(ka.UtteranceError, match=cause):
            door(None, features)


def test_iterators_lists_and_other_layouts_give_the_same(speaker):
    expected = ka.Auto().fit(speaker).matrix
    for change in (lambda array: array.tolist(), np.asfortranarray, lambda array: array.repeat(2, 0)[::2]):
        given = (ka.Utterance(one.key, change(one.features), change(one.supervision)) for one in speaker.utterances)
        np.testing.assert_allclose(ka.Auto().fit(replace(speaker, utterances=given)).matrix, expected, atol=1e-5)


def test_an_adaptation_of_another_model_is_refused(speaker):
    foreign = ka.Adaptation(features=ka.Transform.single(np.eye(39, 40)))
    with pytest.raises(ka.AdaptError, match="is not for"):
        ka.Auto().fit(replace(speaker, init=foreign))


def test_paths_and_names_serve_as_on_the_command_line(few, speaker, prior_file):
    ka.estimate("exp/tri2", few, "exp/tri2_ali_test", "out", "dllr")
    assert len(ka.evaluate("exp/tri2", few, "exp/tri2/decode_test", "out", include_learnt=True).rows) == 2
    by_path, loaded = (ka.Auto(prior=prior).fit(speaker) for prior in (prior_file, ka.load_prior(prior_file)))
    np.testing.assert_array_equal(by_path.matrix, loaded.matrix)
    assert len(ka.Decoder("exp/tri2/graph", "exp/tri2").decode(loaded, speaker.utterances[0].features).words)

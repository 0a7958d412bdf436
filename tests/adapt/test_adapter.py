from dataclasses import dataclass, replace

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.outputs.results import encode_adaptation
from tests.helpers import LETTERS, relative_distance


@pytest.fixture(scope="module")
def speaker(system, data):
    speaker = next(ka.speakers(system, data.subset(data.speakers["te01"][:6]), LETTERS / "exp/tri2_ali_test"))
    return replace(speaker, utterances=list(speaker.utterances))


@pytest.mark.parametrize("name", ["ml", "dllr", "maplr", "map", "emap", "psm"])
def test_all_at_once_is_one_batch_pass(system, speaker, name):
    method = ka.method(name, iters=1)
    assert encode_adaptation(ka.Adapter(system, method).add(*speaker.utterances)) == encode_adaptation(
        method.fit(speaker)
    )


def test_running_statistics_equal_the_batch_ones(system, speaker):
    method = ka.ML(min_count=1e9)  # It never updates, so all utterances are seen under one model.
    running, batch = ka.Adapter(system, method), ka.Adapter(system, method)
    for utterance in speaker.utterances:
        running.add(utterance)
    batch.add(*speaker.utterances)
    one, other = running.statistics[0], batch.statistics[0]
    assert one.frames == pytest.approx(other.frames) and one.frames > 500
    assert relative_distance(one.sums.g, other.sums.g) < 1e-6 and relative_distance(one.sums.k, other.sums.k) < 1e-6


@pytest.mark.parametrize(
    ("name", "options"),
    [("auto", {}), ("auto", {"space": "model"}), ("dllr", {"classes": 3}), ("maplr+psm+emap", {}), ("ml", {})],
)
@pytest.mark.parametrize("before", [0, 3])
def test_a_saved_state_continues_identically(system, speaker, prior_file, tmp_path, name, options, before):
    prior = ka.load_prior(prior_file)
    adapter = ka.Adapter(system, ka.method(name, prior=prior, **options))
    for utterance in speaker.utterances[:before]:
        adapter.add(utterance)
    adapter.save(tmp_path / "state")
    returning = ka.Adapter.load(tmp_path / "state", system, prior)
    assert encode_adaptation(returning.adaptation) == encode_adaptation(adapter.adaptation)
    for utterance in speaker.utterances[before:]:
        assert encode_adaptation(returning.add(utterance)) == encode_adaptation(adapter.add(utterance))
    assert adapter.adaptation.fallback is None


def test_the_state_does_not_grow(system, speaker, tmp_path):
    adapter, sizes = ka.Adapter(system), []
    for utterance in speaker.utterances:
        adapter.add(utterance)
        adapter.save(tmp_path / "state")
        sizes.append((tmp_path / "state").stat().st_size)
    assert len(set(sizes)) == 1


def test_states_that_cannot_go_on(system, prior_file, tmp_path):
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Mine(ka.MAP):
        name = "mine"

    ka.Adapter(system, ka.Auto(prior=ka.load_prior(prior_file))).save(state := tmp_path / "state")
    with pytest.raises(ka.AdaptError, match="with a prior"):
        ka.Adapter.load(state, system)
    with pytest.raises(ka.AdaptError, match="another model"):
        ka.Adapter.load(state, ka.load_system(LETTERS / "exp/tri1"))
    with pytest.raises(ka.AdaptError, match="saved by maplr"):
        ka.Adapter.load(state, system, method=ka.MAP())
    ka.Adapter(system, Mine()).save(state)
    with pytest.raises(ka.AdaptError, match="cannot be rebuilt"):
        ka.Adapter.load(state, system)
    assert ka.Adapter.load(state, system, method=Mine()).adaptation.fallback


def test_a_bad_utterance_changes_nothing(system, speaker):
    adapter, good = ka.Adapter(system), speaker.utterances[0]
    before = adapter.add(good)
    for bad in (good.features[:-9], good.features[:, :39], good.features * np.nan):
        with pytest.raises(ka.UtteranceError):
            adapter.add(good, replace(good, features=bad))
    assert adapter.add(replace(good, features=0 * good.features)) is before

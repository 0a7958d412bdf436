"""What is learnt from training speakers, and that it helps new ones."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.arrays import identity
from kaldi_adapt.estimators.priors.evidence import Evidence
from kaldi_adapt.estimators.priors.observe import observe
from tests.builders import write_matrices
from tests.estimators.synthetic import DIM, PDFS, draw, make_acoustics, random_transform
from tests.helpers import LETTERS

ACOUSTICS = make_acoustics()
CENTRE, AXIS = random_transform(1, 0.03), random_transform(2, 0.05) - identity(DIM)


def transform_of(seed):
    """These speakers differ along one axis."""
    return CENTRE + np.random.default_rng(seed).normal() * AXIS


def learn(space, seeds):
    evidence = Evidence(ACOUSTICS)
    for seed in seeds:
        speaker = draw(ACOUSTICS, 1500, transform_of(seed), space, seed)
        evidence.add(speaker.name, observe(speaker, held_out=True))
    return evidence.learn({})


@pytest.mark.parametrize("space", ["feature", "model"])
def test_the_axis_of_the_speakers_is_found_and_helps_new_ones(space):
    prior = learn(space, range(40))
    leading = prior.transforms[space].basis[:, :, 0]
    assert abs(np.vdot(leading, AXIS)) > 0.95 * np.linalg.norm(leading) * np.linalg.norm(AXIS)

    def error(method):
        fitted = {seed: method.fit(draw(ACOUSTICS, 60, transform_of(seed), space, seed)) for seed in range(100, 110)}
        return sum(np.square(one.matrix - transform_of(seed)).sum() for seed, one in fitted.items())

    assert error(ka.MAPLR(space=space, prior=prior)) < 0.6 * error(ka.MAPLR(space=space))


def test_a_speaker_unlike_all_training_speakers_is_still_followed():
    planted = random_transform(9, 0.2)
    found = ka.MAPLR(prior=learn("feature", range(10)), iters=4).fit(draw(ACOUSTICS, 5000, planted)).matrix
    assert np.linalg.norm(found - planted) < 0.15 * np.linalg.norm(planted - identity(DIM))


def test_one_training_speaker_gives_a_usable_prior():
    speaker = draw(ACOUSTICS, 200, transform_of(50))
    assert ka.Auto(prior=learn("feature", [0]), space="model").fit(speaker).fallback is None


def test_the_order_of_the_speakers_does_not_matter_and_the_file_holds_everything(tmp_path):
    learn("model", range(6)).save(tmp_path / "prior")
    speaker = draw(ACOUSTICS, 200, transform_of(50), "model")
    one, other = (
        ka.Auto(prior=prior, space="model").fit(speaker).transform_model(ACOUSTICS.model).means
        for prior in (ka.load_prior(tmp_path / "prior"), learn("model", reversed(range(6))))
    )
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_a_prior_of_another_model_is_refused(prior_file):
    with pytest.raises(ka.AdaptError, match="do not belong together"):
        ka.MAPLR(prior=ka.load_prior(prior_file)).check(ACOUSTICS)


def test_a_sat_models_own_transforms_serve_as_its_prior(letters, caplog):
    def implied():
        method = ka.MAPLR()
        return method.transform_prior(method.context(ka.load_system("exp/tri3").acoustics, None))

    generic, random = implied(), np.random.default_rng(0)
    centre, axis = generic.mean + random.normal(0, 0.01, (40, 41)), random.normal(0, 0.01, (40, 41))
    write_matrices("exp/tri3/trans.1", {f"s{n}": centre + (n % 5 - 2) * axis for n in range(30)})
    learnt = implied()
    assert np.linalg.norm(learnt.mean - centre) < 0.2 * np.linalg.norm(generic.mean - centre)
    outside = [np.linalg.lstsq(one.basis.reshape(axis.size, -1), axis.ravel())[1] for one in (learnt, generic)]
    assert outside[0] < 0.01 * outside[1]  # What the directions leave over of the axis.
    Path("exp/tri3/trans.1").write_bytes(Path("exp/tri3/trans.1").read_bytes()[:-9])
    np.testing.assert_array_equal(implied().mean, generic.mean)
    assert "exp/tri3/trans.1" in caplog.text


def speaker_with_shifts(seed, frames):
    """These speakers differ in the first dimension only, where all Gaussians move by their own amounts."""
    shifts = np.zeros_like(ACOUSTICS.model.means)
    shifts[:, 0] = 1.5 * np.random.default_rng(seed).standard_normal(len(shifts))
    own = replace(ACOUSTICS, model=ACOUSTICS.model.changed(means=ACOUSTICS.model.means + shifts))
    return replace(draw(own, frames, seed=seed), acoustics=ACOUSTICS), own.model.means


@pytest.mark.parametrize("method", [ka.MAP, ka.EMAP])
def test_single_gaussians_move_as_the_training_speakers_did(method):
    evidence = Evidence(ACOUSTICS)
    for seed in range(20):
        evidence.add(str(seed), observe(speaker_with_shifts(seed, 2000)[0], held_out=True))
    speaker, truth = speaker_with_shifts(99, 300)
    learnt, generic = (
        np.square(method(prior=prior).fit(speaker).transform_model(ACOUSTICS.model).means - truth).sum()
        for prior in (evidence.learn({}), None)
    )
    assert learnt < 0.6 * generic


def test_a_training_speaker_is_taken_out_of_the_model():
    """A model that is half this speaker's has moved half of the way, and so hides half of the speaker's shift."""
    shift, model = identity(DIM) + 0.4 * np.eye(DIM + 1)[-1], ACOUSTICS.model
    trained = replace(ACOUSTICS, model=model.changed(means=model.means + 0.2), occupancy=np.full(PDFS, 12_000 / PDFS))
    speaker = replace(draw(ACOUSTICS, 6000, shift, "model"), acoustics=trained)
    seen, hidden = (observe(speaker, held_out).transforms["model"][:, :, -1].mean() for held_out in (False, True))
    assert hidden == pytest.approx(0.2, abs=0.05) and seen == pytest.approx(0.4, abs=0.1)


def test_train_prior_does_that_unless_the_speakers_were_held_out(system, prior_file):
    train = ka.load_data(LETTERS / "data/train", system, feats_root=LETTERS)
    as_they_are = ka.train_prior(system, train, LETTERS / "exp/tri2_ali_train", held_out=True)
    assert ka.load_prior(prior_file).transforms["feature"].spread > 1.05 * as_they_are.transforms["feature"].spread

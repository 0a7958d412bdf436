"""The prior that needs no file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.audio import AudioFeatures, Mfcc
from kaldi_adapt.core.acoustics import Cepstra
from kaldi_adapt.estimators import maplr
from kaldi_adapt.estimators.priors.builtin import learnt_maps
from kaldi_adapt.estimators.priors.cepstral import carry, spectral_map, vocal_tract_warp
from kaldi_adapt.estimators.priors.speaker import speaker_prior
from kaldi_adapt.estimators.solvers.bayes import MapSolver
from kaldi_adapt.estimators.solvers.expected import metric_of
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Scorer
from tests.helpers import LETTERS, relative_distance, run

PLAIN = {"use-energy": "false", "dither": "0"}


def cepstra(warp=None, **options):
    mfcc = Mfcc.parse(PLAIN | {name.replace("_", "-"): str(value) for name, value in options.items()}, "mfcc.conf")
    found = np.concatenate([AudioFeatures(path, mfcc, warp=warp).load() for path in sorted(LETTERS.glob("wav/*.wav"))])
    return found - found.mean(0)


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_the_warp_of_cepstra_is_near_that_of_the_filter_bank(factor):
    plain, warped = cepstra(), cepstra(1 / factor)
    assert np.linalg.norm(plain @ vocal_tract_warp(Cepstra(), factor).T - warped) < 0.7 * np.linalg.norm(plain - warped)


@pytest.mark.parametrize("model", ["tri1", "tri2"])
def test_it_is_carried_through_deltas_and_lda(model):
    system, plain = ka.load_system(LETTERS / "exp" / model), cepstra()
    features, warped = map(system.chain.apply, (plain, plain @ vocal_tract_warp(Cepstra(), 1.1).T))
    change = np.pad(vocal_tract_warp(Cepstra(), 1.1) - np.eye(13), ((0, 0), (0, 1)))
    matrix = carry(system.acoustics.front_end, change[:, :, None])[:, :, 0]
    error = relative_distance(features @ matrix[:, :-1].T + matrix[:, -1], warped - features)
    assert error < (1e-3 if model == "tri1" else 0.7)


def test_it_is_carried_to_other_options_of_the_cepstra():
    other = replace(Cepstra(), count=10, mel_bins=30, lifter=0.0, high_frequency=6000.0)
    wanted = cepstra(num_ceps=10, num_mel_bins=30, cepstral_lifter=0, high_freq=6000)
    assert relative_distance(cepstra() @ spectral_map(Cepstra(), other).T, wanted) < 0.2


@pytest.mark.parametrize("space", ["feature", "model"])
@pytest.mark.parametrize("model", ["tri1", "tri2", "tri3"])
def test_one_utterance_tells_more_of_the_others_than_under_an_isotropic_prior(letters, model, space):
    system, gains = ka.load_system(f"exp/{model}"), np.zeros(2)
    run(f"align exp/{model} data/dict/lexicon.txt data/test ali --mode none")
    for speaker in ka.speakers(system, "data/test", "ali"):
        first, *others = speaker.utterances
        for place, acoustics in enumerate((system.acoustics, replace(system.acoustics, front_end=None))):
            adaptation = ka.Auto(space=space).fit(ka.Speaker(speaker.name, acoustics, [first]))
            e_step = EStep(acoustics, Scorer.of(acoustics, adaptation), 0.1)
            gains[place] += sum(e_step.occupation(one).log_likelihood for one in others)
    assert gains[0] > gains[1]


def test_one_utterance_has_only_the_strongest_directions_and_a_higher_floor(letters, system, monkeypatch):
    priors = []
    monkeypatch.setattr(maplr, "MapSolver", lambda prior: priors.append(prior) or MapSolver(prior))
    monkeypatch.setattr(maplr, "_UNUSUAL_WIDENING", 0)
    speaker = next(ka.speakers(system, "data/test", "exp/tri2_ali_test"))
    for space, count in (("feature", 1), ("feature", 10), ("feature", 2), ("model", 1)):
        ka.MAPLR(space=space, data_scale=1).fit(replace(speaker, utterances=list(speaker.utterances)[:count]))
    little, much, of_two, of_means = (prior.subspace.squared_norms for prior in priors)
    assert len(little) < 100 and len(much) == len(of_two) == len(of_means) == 200
    np.testing.assert_array_equal(little, np.sort(much)[::-1][: len(little)])
    totals = [prior.subspace.squared_norms.sum() + prior.mean.size / prior.tau for prior in priors]
    assert totals[0] == pytest.approx(totals[1])


def test_the_log_says_which_prior_is_used(few, prior_file):
    line = f"estimate exp/tri2 {few} exp/tri2_ali_test out"
    assert "Prior: built-in, for 13 cepstra" in run(line).err
    assert "(20 speakers) and built-in" in run(f"{line} --prior {prior_file}").err
    Path("conf/mfcc.conf").unlink()
    assert "Prior: built-in" in run(line).err


def test_it_has_the_learnt_directions(system):
    """The prior's variance along the strongest of them is at least that direction's own."""
    acoustics = system.acoustics
    root = metric_of(acoustics, "feature").root
    learnt, basis = (
        (root @ directions).reshape(-1, directions.shape[2])
        for directions in (
            carry(acoustics.front_end, learnt_maps(Cepstra())),
            speaker_prior(acoustics, "feature", None).basis,
        )
    )
    directions, deviations, _ = np.linalg.svd(learnt, full_matrices=False)
    assert deviations[4] ** 2 > 0.05
    assert np.all(np.square(directions[:, :5].T @ basis).sum(1) > deviations[:5] ** 2)

"""The mathematics of map, emap, psm and varscale, on seeded data."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.estimators.cells import Cells, residuals
from kaldi_adapt.estimators.emap import codebook_shifts, generic_prior, posterior_shift
from kaldi_adapt.estimators.psm import MappingProblem, generic_mapping
from kaldi_adapt.stats.accumulate import Request, accumulate
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Scorer
from tests.estimators.synthetic import DIM, draw, make_acoustics, random_transform

ACOUSTICS = make_acoustics()
MODEL = ACOUSTICS.model


def speaker_of(frames, **changed):
    """Drawn from a model with other parameters."""
    return replace(draw(replace(ACOUSTICS, model=MODEL.changed(**changed)), frames), acoustics=ACOUSTICS)


def sums_of(speaker):
    scorer = Scorer(MODEL)
    return accumulate(speaker.utterances, EStep(ACOUSTICS, scorer, 0.1), Request("model", scorer))[0].sums


def test_map_ends_at_the_speakers_own_parameters():
    random = np.random.default_rng(1)
    true = {
        "means": MODEL.means + random.normal(0, 0.3, MODEL.means.shape),
        "variances": MODEL.variances * random.uniform(0.6, 1.6, MODEL.means.shape),
        "weights": random.dirichlet([5] * 3, MODEL.num_pdfs).ravel(),
    }
    adapted = ka.MAP(update_flags="mvw", iters=3).fit(speaker_of(200_000, **true)).transform_model(MODEL)
    for name, values in true.items():
        assert np.linalg.norm(getattr(adapted, name) - values) < 0.15 * np.linalg.norm(getattr(MODEL, name) - values)


def test_emaps_shift_is_the_textbook_posterior():
    random = np.random.default_rng(2)
    root, variances, counts = random.normal(size=(5, 5)), random.uniform(1, 2, 5), random.uniform(1, 9, 5)
    covariance, ml = root @ root.T, random.normal(size=5)
    expected = covariance @ np.linalg.solve(covariance + np.diag(variances / counts), ml)
    np.testing.assert_allclose(posterior_shift(covariance, counts / variances, counts / variances * ml), expected)


def test_low_rank_plus_diagonal_equals_the_dense_posterior_also_for_unseen_gaussians():
    random, stats = np.random.default_rng(3), sums_of(draw(ACOUSTICS, 25, random_transform(), "model"))
    count = MODEL.num_gaussians
    assert len(stats.index) < count
    cells, root = Cells(np.arange(count) % 2, np.arange(count) % 5, 2, 5), random.normal(0, 0.3, (2, DIM, 5, 5))
    prior = replace(generic_prior(cells, MODEL), cells=root @ root.mT, own=random.uniform(0.05, 0.2, (count, DIM)))
    offsets = residuals(stats, MODEL)
    shifts, same_book = codebook_shifts(stats, offsets, cells, prior), cells.codebook_of[:, None] == cells.codebook_of
    for dim in range(DIM):
        shared = prior.cells[cells.codebook_of[:, None], dim, cells.cell_of[:, None], cells.cell_of] * same_book
        dense = (shared + np.diag(prior.own[:, dim]))[:, stats.index]
        seen = dense[stats.index] + np.diag(prior.noise / stats.count)
        expected = dense @ np.linalg.solve(seen, offsets[:, dim] / stats.count)
        np.testing.assert_allclose(shifts[:, dim], expected, atol=1e-6)


def test_emap_is_map_when_nothing_is_correlated():
    speaker, prior = draw(ACOUSTICS, 300, random_transform(), "model"), generic_prior(Cells.of(ACOUSTICS), MODEL)
    emap = ka.EMAP(epsilon=1, correlation=0).fit(speaker).transform_model(MODEL)
    plain = ka.MAP(tau=prior.noise / prior.own[0, 0]).fit(speaker).transform_model(MODEL)
    assert np.abs(plain.means - MODEL.means).max() > 0.1
    np.testing.assert_allclose(emap.means, plain.means, atol=1e-9)


def test_emap_moves_gaussians_that_were_not_seen():
    speaker = speaker_of(20, means=MODEL.means + 1)
    unseen = np.setdiff1d(np.arange(MODEL.num_gaussians), sums_of(speaker).index)
    moved = (ka.EMAP().fit(speaker).transform_model(MODEL).means - MODEL.means)[unseen]
    assert len(unseen) > 20 and np.mean(moved > 0) > 0.95


def test_psm_never_lowers_its_objective_and_moves_the_weights_towards_the_speakers():
    weights = np.random.default_rng(4).dirichlet([2] * 3, MODEL.num_pdfs).ravel()
    speaker, cells = speaker_of(20_000, weights=weights), Cells.of(ACOUSTICS)
    steps = MappingProblem.of(sums_of(speaker), MODEL, cells).steps(generic_mapping(cells), 20)
    mappings, objectives = zip(*islice(steps, 25))
    assert np.diff(objectives).min() > -1e-7 and objectives[-1] > objectives[0] + 100
    np.testing.assert_allclose(mappings[-1].sum(2), 1)
    adapted = ka.PSM().fit(speaker).transform_model(MODEL).weights
    np.testing.assert_allclose(np.bincount(MODEL.pdf_of, adapted), 1)
    assert np.linalg.norm(adapted - weights) < 0.5 * np.linalg.norm(MODEL.weights - weights)


def test_variance_scaling_finds_planted_scales():
    scales = np.linspace(0.6, 1.5, DIM)
    adapted = ka.VarianceScaling(iters=2).fit(speaker_of(40_000, variances=MODEL.variances * scales))
    np.testing.assert_allclose(adapted.transform_model(MODEL).variances, MODEL.variances * scales, rtol=0.04)


@pytest.mark.parametrize(
    ("name", "parts"),
    [("maplr+map", {"features", "gaussians"}), ("map-mllr", {"means", "gaussians"}), ("psm+emap", {"gaussians"})],
)
def test_a_stack_fits_better_than_its_first_stage(name, parts):
    speaker, method = draw(ACOUSTICS, 500, random_transform()), ka.method(name)
    first, whole = method.stages(ACOUSTICS)[0].fit(speaker), method.fit(speaker)
    assert set(whole.parts) == parts
    before, after = (ka.MAP().fit(replace(speaker, init=one)).iterations[0].log_likelihood for one in (first, whole))
    assert after > before + 0.05


def test_map_trusts_a_first_pass_less_than_transcripts_unless_it_is_given_tau():
    said = speaker_of(300, means=MODEL.means + 0.5)
    heard = replace(said, utterances=[replace(one, recognised=True) for one in said.utterances])

    def moved(method, speaker):
        return np.mean(method.fit(speaker).transform_model(MODEL).means - MODEL.means)

    assert 0 < moved(ka.MAP(), heard) < 0.25 * moved(ka.MAP(), said)
    assert moved(ka.MAP(tau=10), heard) == moved(ka.MAP(), said)


def test_on_a_first_pass_whole_phones_move_by_the_other_phones_frames_alone():
    def shifts(speaker, recognised):
        said = [replace(one, recognised=recognised) for one in speaker.utterances]
        adaptation = ka.EMAP(epsilon=0.0).fit(replace(speaker, utterances=said))
        return adaptation.transform_model(MODEL).means - MODEL.means

    first = MODEL.pdf_of == 0
    one_differs = speaker_of(8000, means=MODEL.means + first[:, None])
    assert shifts(one_differs, recognised=False)[first].mean() > 0.2
    assert abs(shifts(one_differs, recognised=True)[first].mean()) < 0.05
    others_differ = speaker_of(8000, means=MODEL.means + 0.5 * ~first[:, None])
    assert shifts(others_differ, recognised=True)[first].mean() > 0.3

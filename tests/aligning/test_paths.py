"""The searches on graphs and scores that are small enough to follow by hand."""

import numpy as np
import pytest

from kaldi_adapt.aligning import posterior_path, viterbi
from kaldi_adapt.aligning.emissions import Emissions
from kaldi_adapt.aligning.trellis import Trellis, frames_to_end
from kaldi_adapt.arrays import bounds_of
from kaldi_adapt.compiled.jit import Kernel
from kaldi_adapt.core.model import AcousticModel
from kaldi_adapt.search.tokens import ARC, keep_ancestors, trace_back, width_for
from kaldi_adapt.stats.scorer import Scorer


def problem(arcs, labels, scores):
    """Each state but the start loops. State n has column n - 1 of `scores`, and the last state is final."""
    states = len(labels) + 1
    source, target = np.array(sorted([*arcs, *((state, state) for state in range(1, states))]), np.uint32).T.copy()
    first = bounds_of(np.bincount(source, minlength=states)).astype(np.uint32)
    finals = np.append(np.full(states - 1, np.inf), 0)
    needed = frames_to_end(first, target, finals)
    trellis = Trellis(first, target, target, np.zeros(len(target)), finals, np.array([0, *labels]), needed, needed)
    count = len(labels)
    model = AcousticModel(None, np.arange(count + 1), np.ones(count), *np.ones((2, count, count)))
    # Gaussian n gives feature n as its log-likelihood.
    vars(model).update(natural=np.eye(count, 2 * count, dtype=np.float32), constants=np.zeros(count, np.float32))
    likelihoods = Scorer(model).for_search(np.array(scores, np.float32))
    emissions = Emissions(likelihoods, target - 1, np.zeros(count, np.float32), np.zeros(len(scores), np.float32))
    return trellis, emissions


def both_paths(trellis, emissions):
    best = viterbi.best_path(trellis, emissions, 0.1)
    return best.labels, posterior_path.posterior_path(trellis, emissions, best, np.arange(9)).labels


def two_words():
    """The best boundary, after 5 frames, wins by 8 over each of those from 20 to 50."""
    first_word = np.concatenate([np.full(5, 20.0), np.full(5, -20.0), np.full(10, 9.2), np.zeros(30), np.full(5, -50)])
    return problem([(0, 1), (1, 2)], [1, 2], np.column_stack([first_word, np.zeros(55)]))


def test_a_boundary_goes_to_the_median_of_its_posterior():
    best, posterior = both_paths(*two_words())
    assert np.count_nonzero(best == 1) == 5
    assert 32 <= np.count_nonzero(posterior == 1) <= 35


def test_a_piece_with_too_many_links_keeps_the_best_path(monkeypatch):
    monkeypatch.setattr(posterior_path, "_MAX_LINKS", 20)
    np.testing.assert_array_equal(*both_paths(*two_words()))


@pytest.mark.parametrize(("frames", "is_kept"), [(3, False), (12, True)])
def test_a_pause_between_words_needs_more_evidence_than_one_at_an_end(frames, is_kept):
    rows = {"first": [0, -99, -99, -99], "pause": [-10, 0, -10, 0], "second": [-99, -99, 0, -99]}
    scores = [rows[name] for name in ["first"] * 5 + ["pause"] * frames + ["second"] * 5 + ["pause"] * 3]
    best, posterior = both_paths(*problem([(0, 1), (1, 2), (1, 3), (2, 3), (3, 4)], [1, -2, 2, -3], scores))
    assert np.count_nonzero(best == -2) == frames
    assert (-2 in posterior) == is_kept
    assert np.count_nonzero(posterior == -3) >= 2


def test_the_beam_widens_when_the_path_comes_near_its_edge():
    """Three pronunciations. The best starts outside the first beam, and the second just inside it."""
    beam = viterbi.FIRST_BEAM
    scores = [[0, -0.8 * beam, -1.2 * beam, -999], [-0.9 * beam, 0, 0, -999], [-0.5 * beam, -0.5 * beam, 0, -999]]
    arcs = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 4), (3, 4)]
    trellis, emissions = problem(arcs, [1, 1, 1, 2], [*scores, [-999, -999, -999, 0]])
    assert viterbi.best_path(trellis, emissions, 1.0).ids.tolist() == [3, 3, 3, 4]


def test_states_keep_to_their_spans():
    trellis, emissions = two_words()
    path = viterbi.best_path(trellis, emissions, 0.1, np.array([[0, 0], [0, 12], [12, 55]]))
    assert np.count_nonzero(path.labels == 1) == 12


def test_paths_that_stay_apart_are_thinned_out_before_they_fill_the_memory(monkeypatch):
    monkeypatch.setattr(viterbi, "_TOKENS", 50)
    monkeypatch.setattr(viterbi, "_MAX_TOKENS", 300)
    search = viterbi._search
    limits = []
    monkeypatch.setattr(viterbi, "_search", lambda *given: limits.append(given[-1]) or search(*given))
    arcs = [*((0, state) for state in range(1, 8)), *((state, 8) for state in range(1, 8))]
    scores = np.tile(np.append(-0.01 * np.arange(7), -999), (100, 1))
    scores[-1, -1] = 1
    assert viterbi.best_path(*problem(arcs, [1] * 7 + [2], scores), 1.0).ids.tolist() == [1] * 99 + [8]
    assert limits[-1] == 3


def test_the_narrowed_beam_holds_nearly_as_many_as_it_may():
    costs = 7 + np.arange(1000.0)
    width = Kernel(lambda costs: width_for(costs, 0, 1000, 7.0, 100))(costs)
    assert 95 <= np.count_nonzero(costs - 7 <= width) <= 100


def test_a_token_keeps_an_ancestor_that_was_made_after_it():
    previous = [0, 0, 4, 0, 3, 1, 2, 4]
    tokens = np.column_stack([previous, np.arange(8), np.arange(8)]).astype(np.uint32)
    start, end = keep_ancestors(tokens, np.zeros(8, np.float32), 6, 8)
    assert [tokens[trace_back(tokens, last), ARC].tolist() for last in range(start, end)] == [[3, 4, 2, 6], [3, 4, 7]]
    assert end == 6

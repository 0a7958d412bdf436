"""What one utterance may cost the decoder is bounded, and within the bounds nothing changes."""

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.decoding import beam
from kaldi_adapt.decoding import decoder as decoding
from kaldi_adapt.formats.lattice import lattice_bytes
from kaldi_adapt.lattice import phones
from kaldi_adapt.lattice.graph import Lattice
from kaldi_adapt.lattice.paths import best_path
from kaldi_adapt.stats.likelihoods import SPAN
from kaldi_adapt.stats.scorer import Scorer
from tests.helpers import LETTERS


@pytest.fixture(scope="module")
def decoder(system):
    return ka.Decoder(LETTERS / "exp/tri2/graph", system, ka.Search(beam=20, lattice_beam=8))


@pytest.fixture(scope="module")
def features(system, data):
    return data.features("te02").load("te02-01", system.chain)


def test_only_a_window_of_frames_is_scored_at_a_time(decoder, features, monkeypatch):
    expected = decoder.decode(None, features).alignment
    score = Scorer.for_search
    lengths = []
    monkeypatch.setattr(Scorer, "for_search", lambda *given, keep: lengths.append(len(given[1])) or score(*given, keep))
    monkeypatch.setattr(beam, "_WINDOW_FRAMES", 50)
    monkeypatch.setattr(beam, "_FIRST_CAPACITY", 1)
    np.testing.assert_array_equal(decoder.decode(None, features).alignment, expected)
    assert max(lengths) == 50 and sum(lengths) == len(features)


def test_pruning_during_the_search_leaves_the_lattice_as_it_is(decoder, features, monkeypatch):
    expected = lattice_bytes(decoder.lattice(None, features))
    monkeypatch.setattr(beam, "_FIRST_CAPACITY", 1)
    monkeypatch.setattr(beam, "_MAX_CAPACITY", 30_000)
    with pytest.raises(ka.UtteranceError, match="too much memory"):
        decoder.lattice(None, features)
    monkeypatch.setattr(beam, "_PRUNING_CAPACITY", 1)
    assert lattice_bytes(decoder.lattice(None, features)) == expected


def test_a_lattice_with_too_many_arcs_gets_a_narrower_beam(decoder, features, monkeypatch, caplog):
    most = len(decoder.lattice(None, features).source) // 2
    monkeypatch.setattr(beam, "_MAX_ARCS", most)
    lattice = decoder.lattice(None, features)
    assert len(lattice.source) <= most + 5 and "too many arcs" in caplog.text
    found = best_path(Lattice.of(lattice), decoder.search.scale)
    np.testing.assert_array_equal(found.words, decoder.decode(None, features).words)


@pytest.mark.parametrize("limit", ["_MAX_ARCS", "_MAX_LATTICE_SCORES"])
def test_an_utterance_that_is_too_long_for_a_lattice_is_refused(decoder, features, monkeypatch, limit):
    monkeypatch.setattr(beam, limit, 10)
    with pytest.raises(ka.UtteranceError, match="too long for a lattice"):
        decoder.lattice(None, features)


@pytest.mark.parametrize(("words", "cause"), [(1000, "too short"), (11, "too many words")])
def test_a_transcript_is_refused_before_it_is_composed_with_the_graph(decoder, features, monkeypatch, words, cause):
    monkeypatch.setattr(decoding, "_MAX_WORDS", 10)
    monkeypatch.setattr(decoding, "from_fst", None)
    with pytest.raises(ka.UtteranceError, match=cause):
        decoder.align(None, features, ["SIX"] * words)


def test_a_large_lattice_is_cut_into_phones_with_few_starts(system, decoder, features, monkeypatch):
    lattice = Lattice.of(decoder.lattice(None, features))
    exact = phones.split_phones(lattice, system.model.transitions)[0]
    monkeypatch.setattr(phones, "_MAX_EXACT_ARCS", 0)
    split, found, _ = phones.split_phones(lattice, system.model.transitions)
    assert len(split.source) < len(exact.source) / 2
    assert np.all(found.start < found.end)
    np.testing.assert_array_equal(best_path(split, 0.1).alignment, best_path(exact, 0.1).alignment)


def test_only_the_pdfs_near_the_search_are_scored(system, features, monkeypatch):
    made = []
    score = Scorer.for_search
    monkeypatch.setattr(Scorer, "for_search", lambda *given, keep: made.append(score(*given, keep)) or made[-1])
    ka.Decoder(LETTERS / "exp/tri2/graph", system, ka.Search(max_active=5)).decode(None, features)
    is_current = made[0].scored > made[0].scored.max() - SPAN
    assert 0 < is_current.mean() < 0.3


@pytest.mark.parametrize("scale", [1e25, np.nan])
def test_likelihoods_that_would_not_be_finite_are_refused(system, decoder, features, scale):
    scorer = Scorer(system.model.changed(means=system.model.means * scale))
    with np.errstate(all="ignore"), pytest.raises(ka.UtteranceError, match="not finite"):
        decoder.decode(scorer, features)

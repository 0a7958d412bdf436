"""Rounding must not break a search, or the lattice that it makes."""

import shutil

import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

import kaldi_adapt as ka
from kaldi_adapt.decoding.decoder import search_graph, searchable
from kaldi_adapt.formats.fst import ARC, Graph
from kaldi_adapt.formats.lattice import FINAL
from kaldi_adapt.search.graph import load_graph
from kaldi_adapt.stats.scorer import Scorer
from tests.helpers import LETTERS

GRAPH = LETTERS / "exp/tri2/graph"


@pytest.fixture(scope="module")
def features(system, data):
    return data.features("te02").load("te02-01", system.chain)


def is_connected(lattice):
    """Whether every state lies on a path from the start to a final weight."""
    end = lattice.num_states
    source = np.append(lattice.source, end)
    target = np.append(np.where(lattice.target == FINAL, end, lattice.target), lattice.start)
    links = coo_array((np.ones(len(source)), (source, target)), (end + 1, end + 1))
    return csgraph.connected_components(links, connection="strong")[0] == 1


def test_a_lattice_is_connected_wherever_the_edge_of_its_beam_falls(system, features):
    """Bisection finds the beams at which a path comes in. There, rounding decides about each of its arcs."""
    graph = searchable(ka.Decoder(GRAPH, system))
    tokens = search_graph(graph, Scorer(system.model), features, ka.Search(beam=20, lattice_beam=8), True)
    assert is_connected(tokens.lattice(1e-9))
    for high in np.linspace(1, 8, 8):
        low = 0.0
        arcs = len(tokens.lattice(high).source)
        for _ in range(26):
            lattice = tokens.lattice(middle := (low + high) / 2)
            assert is_connected(lattice), middle
            low, high = (middle, high) if len(lattice.source) < arcs else (low, middle)


def with_detours(directory, there, back):
    """The graph, with a pair of epsilon arcs from each state to a new one and back."""
    graph = load_graph(GRAPH / "HCLG.fst")
    old = np.arange(len(graph.counts))
    new = old + len(old)
    added = np.zeros(2 * len(old), ARC)
    added["target"] = np.r_[new, old]
    added["weight"] = np.repeat([there, back], len(old))
    source = np.r_[old.repeat(graph.counts), old, new]
    arcs = np.concatenate([graph.arcs, added])[np.argsort(source, kind="stable")]
    finals = np.pad(graph.finals, (0, len(new)), constant_values=np.inf)
    (directory / "HCLG.fst").write_bytes(Graph(graph.start, finals, np.bincount(source), arcs).to_bytes())
    shutil.copy(GRAPH / "words.txt", directory)
    return directory


@pytest.mark.parametrize(
    ("back", "cause"), [(-3.3, "cycle of epsilon"), (-4, "cycle of epsilon"), (-np.inf, "corrupt")]
)
def test_a_graph_in_which_costs_could_fall_for_ever_is_refused(system, tmp_path, back, cause):
    with pytest.raises(ka.AdaptError, match=f"HCLG.fst.*{cause}"):
        ka.Decoder(with_detours(tmp_path, 3.3, back), system)


@pytest.mark.parametrize("cost", [0, 3.3])
def test_other_cycles_of_epsilon_arcs_change_nothing(system, features, tmp_path, cost):
    found = ka.Decoder(with_detours(tmp_path, cost, cost), system).decode(None, features)
    np.testing.assert_array_equal(found.words, ka.Decoder(GRAPH, system).decode(None, features).words)

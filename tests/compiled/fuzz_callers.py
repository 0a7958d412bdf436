"""Whatever a file or a caller gives, no kernel reads or writes out of bounds. test_bounds.py runs this."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import kaldi_adapt as ka
from kaldi_adapt.compiled.jit import Kernel
from kaldi_adapt.core.adaptation import RegressionTree
from kaldi_adapt.formats.fst import ARC, Graph
from kaldi_adapt.formats.posterior import Posterior
from kaldi_adapt.lattice.graph import Lattice
from kaldi_adapt.search.graph import load_graph
from tests.builders import alignments
from tests.formats.test_fuzz import fuzz, only_our_errors
from tests.helpers import GOLDEN, LETTERS, ROOT, matrices

GRAPH = LETTERS / "exp/tri2/graph"
SEEDS = st.integers(0, 2**32 - 1)
INTEGERS = ["i1", "u1", "i2", "i4", ">i4", "u4", "i8", "u8", ">u8"]
COSTS = [0, 3.3, -3.3, 1e-8, 100, -100, 3e38, -3e38, np.inf, -np.inf, np.nan]
METHODS = [ka.ML(min_count=1), ka.Auto(), ka.MAP(), ka.DLLR(classes=3), ka.DLLR(space="model")]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def utterance():
    return ka.Utterance("te01-01", matrices(GOLDEN / "lda.ark")["te01-01"], alignments()["te01-01"])


@pytest.fixture(scope="module")
def decoder(system):
    return ka.Decoder(GRAPH, system)


def pick(random, choices):
    return choices[random.integers(len(choices))]


def damaged(random, values, replacements):
    """A copy, in which up to two entries are changed."""
    values = values.copy()
    for place in random.integers(len(values), size=random.integers(3) if len(values) else 0):
        values[place] = pick(random, replacements)
    return values


def as_people_hold(random, indices, size):
    """In any type and layout, and now and then out of range or cut short."""
    indices = damaged(random, np.asarray(indices, np.int64), [-1, 0, 1, size - 1, size, 2**31 - 1, 2**32 + 1])
    held = indices.astype(pick(random, INTEGERS))
    return pick(random, [held, held, held, held.repeat(2)[::2], held[:-1], held[None], held[::-1], held / 1])


def features_like(random, features):
    held = [features, features.astype(">f8"), np.asfortranarray(features), features.astype("f2"), features.tolist()]
    wrong = [features[:, 1:], features[:0], features[0], features * 1e7, features * 0, damaged(random, features, COSTS)]
    return pick(random, held * 3 + wrong)


def test_bounds_are_checked():
    assert os.environ["NUMBA_BOUNDSCHECK"] == "1"
    with pytest.raises(IndexError):
        Kernel(lambda values: values[len(values)])(np.zeros(1))


@fuzz(100)
@given(seed=SEEDS)
def test_utterances(system, utterance, seed):
    random = np.random.default_rng(seed)
    frames = pick(random, [1, 16, 17, 150])
    ids = as_people_hold(random, utterance.supervision[:frames], len(system.model.transitions) + 1)
    frame = as_people_hold(random, np.arange(frames), frames)
    posterior = Posterior(frames, frame, ids, damaged(random, np.ones(frames), COSTS))
    with only_our_errors():
        supervision = pick(random, [ids, ids, posterior])
        said = ka.Utterance("u", features_like(random, utterance.features[:frames]), supervision)
        assert pick(random, METHODS).fit(ka.Speaker("s", system.acoustics, [said] * pick(random, [1, 3]))).is_finite


@fuzz(100)
@given(seed=SEEDS)
def test_pairs_of_frames_and_pdfs(system, utterance, seed):
    random = np.random.default_rng(seed)
    scorer = ka.Adapter(system).scorer
    features = features_like(random, utterance.features[:20])
    frame = as_people_hold(random, random.integers(20, size=30), 20)
    pdf = as_people_hold(random, random.integers(system.model.num_pdfs, size=30), system.model.num_pdfs)
    with only_our_errors():
        scorer.log_likelihoods(features, frame, pdf)
    with only_our_errors():
        scorer.occupation(features, frame, pdf, np.ones(pick(random, [0, 29, 30])))
    with only_our_errors():
        scorer.all_log_likelihoods(features, pdf)


@fuzz(60)
@given(seed=SEEDS)
def test_adaptations(system, decoder, utterance, seed):
    random = np.random.default_rng(seed)
    model = system.model
    count = random.integers(4)
    moved = np.eye(model.dim, model.dim + 1) + random.normal(0, 0.01, (count, model.dim, model.dim + 1))
    tree = RegressionTree(np.array([2, 2, 2]), as_people_hold(random, model.pdf_of % 2, 2), model.bounds)
    of_leaf = as_people_hold(random, np.arange(2) % max(count, 1), count)[: pick(random, [0, 2, 2])]
    transform = ka.Transform(moved * pick(random, [1, 1, 1, 0, np.nan]), of_leaf, pick(random, [tree, None]))
    with only_our_errors():
        decoder.decode(ka.Adaptation(**{pick(random, ["features", "means"]): transform}), utterance.features[:20])


@pytest.fixture(scope="module")
def graph_directory(tmp_path_factory):
    shutil.copy(GRAPH / "words.txt", directory := tmp_path_factory.mktemp("graph"))
    return directory


@fuzz(60)
@given(seed=SEEDS)
def test_graphs_and_beams(system, utterance, graph_directory, seed):
    random = np.random.default_rng(seed)
    graph = load_graph(GRAPH / "HCLG.fst")
    states = pick(random, [3, 20, len(graph.counts)])
    added = np.zeros(pick(random, [0, 3, 30]), ARC)  # Epsilon arcs, of which some may form cycles.
    added["target"] = random.integers(states, size=len(added))
    added["weight"] = damaged(random, np.full(len(added), pick(random, [0.0, 1.0])), COSTS)
    source = np.r_[np.arange(len(graph.counts)).repeat(graph.counts), random.integers(states, size=len(added))]
    arcs = np.concatenate([graph.arcs, added])[np.argsort(source, kind="stable")]
    arcs["weight"][:20] = damaged(random, arcs["weight"][:20], COSTS[:9])
    changed = Graph(graph.start, damaged(random, graph.finals, COSTS[:9]), np.bincount(source), arcs)
    (graph_directory / "HCLG.fst").write_bytes(changed.to_bytes())
    acwt, beam, lattice_beam = (pick(random, [1e-9, 0.1, 10, 1e9]) for _ in range(3))
    search = ka.Search(acwt, beam, pick(random, [2, 2.5, 7000]), lattice_beam)
    features = features_like(random, utterance.features[: pick(random, [1, 17, 40])])
    with only_our_errors():
        decoder = ka.Decoder(graph_directory, system, search)
        assert len(decoder.decode(None, features).alignment) == len(features)
        Lattice.of(decoder.lattice(None, features))


@fuzz(60)
@given(seed=SEEDS)
def test_lattices(system, decoder, utterance, seed):
    """Damage that a file's parser would let through."""
    random = np.random.default_rng(seed)
    features = utterance.features[:60]
    stored = decoder.lattice(None, features)
    ids = len(system.model.transitions)
    changes = {"target": [-1, 0, stored.num_states - 1], "ids": [-1, 0, 1, ids, ids + 1], "costs": COSTS}
    name = pick(random, list(changes))
    with only_our_errors():
        lattice = Lattice.of(replace(stored, **{name: damaged(random, getattr(stored, name), changes[name])}))
        method = pick(random, [ka.Auto(), ka.DLT(), ka.DLT(criterion="mmi")])
        supervision = utterance.supervision[:60] if isinstance(method, ka.DLT) else lattice
        assert method.fit(
            ka.Speaker("s", system.acoustics, [ka.Utterance("u", features, supervision, lattice)])
        ).is_finite


@pytest.fixture(scope="module")
def aligner(system):
    return ka.Aligner(system, ROOT / "kaldi_adapt/example/letters/data/dict/lexicon.txt")


@fuzz(30)
@given(seed=SEEDS)
def test_samples_and_transcripts(aligner, seed):
    random = np.random.default_rng(seed)
    speech, rate = soundfile.read(LETTERS / "wav/te01-01.wav")
    samples = speech[random.integers(len(speech) // 2) :][: pick(random, [0, 1, 400, 1000, 3000, 8000, 30000])]
    words = [pick(random, ["A", "SIX", "ZERO", "XYZZY"]) for _ in range(pick(random, [0, 1, 1, 2, 5, 40]))]
    with only_our_errors():
        aligner.align(samples, pick(random, [rate, rate, 11025, 44100]), words)

from itertools import pairwise

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.aligning import posterior_path, viterbi
from kaldi_adapt.aligning.aligner import FrameAligner
from kaldi_adapt.aligning.boundaries import UnscoredAlignment
from kaldi_adapt.aligning.confidence import usual_misfit
from kaldi_adapt.decoding.competitors import Competitors
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.stats.scorer import Scorer
from tests.helpers import LETTERS

LEXICON = LETTERS / "data/dict/lexicon.txt"
PHONES = read_keyed(LEXICON)


@pytest.fixture(scope="module")
def said(system, data):
    """Eight utterances as one: its features and its words."""
    keys, features = data.speakers["te02"][:8], data.features("te02")
    words = [word for key in keys for word in data.text[key]]
    return np.concatenate([features.load(key, system.chain) for key in keys]), words


def search(system, features, words, dictionary=LEXICON, posterior=False, samples=None):
    """The path and the Alignment. `words` may be Marks."""
    aligner = FrameAligner(dictionary, system)
    transcript = aligner.compile(words, len(features))
    scorer = Scorer.of(system.acoustics, None)
    prepared = aligner.prepare(features, transcript)
    best = aligner.search(scorer, features, prepared)
    path = aligner.search(scorer, features, prepared, best) if posterior else best
    assert system.model.transitions.allows(path.ids)
    unscored = UnscoredAlignment.of(
        aligner, prepared, path, best, scorer, features, 0.01, samples and (lambda: samples)
    )
    return path, unscored.scored(usual_misfit([unscored.misfit]))


def times(intervals):
    return np.array([(one.start, one.end) for one in intervals])


def test_pruning_and_the_collection_of_tokens_leave_the_best_path(system, said, monkeypatch):
    expected, _ = search(system, *said)
    for setting in ({"FIRST_BEAM": 2000.0}, {"_TOKENS": 100}):
        with monkeypatch.context() as patch:
            patch.setattr(viterbi, *next(iter(setting.items())))
            np.testing.assert_array_equal(search(system, *said)[0].ids, expected.ids)


def test_a_transcript_that_only_just_fits_is_aligned(system, said):
    features, words = said
    least = 3 * sum(len(PHONES[word].split()) for word in words)
    assert [word.label for word in search(system, features[:least], words)[1].words] == words
    with pytest.raises(ka.UtteranceError, match=f"too short.*needs {least}"):
        search(system, features[: least - 1], words)


def test_boundaries_from_posteriors_lie_near_the_best_paths_also_in_pieces(system, said, monkeypatch):
    best, whole = (search(system, *said, posterior=posterior)[1].words for posterior in (False, True))
    monkeypatch.setattr(posterior_path, "_PIECE_FRAMES", 500)
    pieces = search(system, *said, posterior=True)[1].words
    best, whole, pieces = map(times, (best, whole, pieces))
    assert 0 < np.abs(whole - best).mean() < 0.02
    assert np.abs(pieces - whole).mean() < 0.005


@pytest.mark.parametrize(
    "lines",
    [
        ["x {wrong}", "x {right}"],
        ["x\t0.5\t{right}", "x\t1.0\t{wrong}"],
        ["x\t0.99\t0.2\t1.1\t0.9\t{wrong}", "x\t0.3\t0.2\t1.1\t0.9\t{right}"],
    ],
)
def test_the_pronunciation_that_was_spoken_is_chosen(system, said, tmp_path, lines):
    features, (first, *rest) = said
    wrong = next(phones for phones in PHONES.values() if len(phones.split()) > 3 and phones != PHONES[first])
    (path := tmp_path / "dict").write_text(
        LEXICON.read_text() + "\n".join(lines).format(right=PHONES[first], wrong=wrong)
    )
    marks = search(system, features, ["x", *rest], path)[1]
    assert [phone.label for phone in marks.phones if phone.end <= marks.words[0].end] == PHONES[first].split()


def test_a_dictionarys_probabilities_decide_between_equals(system, said, tmp_path):
    features, words = said
    pauses = []
    for probability in (1e-30, 0.999999):
        lines = [f"{word} 1 {probability} 1 1 {phones}" for word, phones in PHONES.items()]
        (path := tmp_path / "dict").write_text("\n".join(lines))
        found = search(system, features, words, path)[1].words
        pauses.append(sum(one.end < following.start for one, following in pairwise(found)))
    assert pauses[0] < pauses[1]


def test_a_unigram_graph_of_ours_gives_a_bounded_lattice_with_the_words_said(system, data):
    aligner = FrameAligner(LEXICON, system)
    competitors = Competitors.of_unigram(aligner.lexicon, aligner.hmms, system.model, data.text.values(), ka.Search())
    features = data.features("te02").load("te02-01", system.chain)
    scorer = Scorer.of(system.acoustics, None)
    assert len(features) < len(competitors.lattice(scorer, features).source) <= 100 * len(features)
    everything = Competitors(competitors.graph, ka.Search(0.01, 1000, 10**6, 1000))
    assert len(everything.lattice(scorer, features).source) <= 100 * len(features)

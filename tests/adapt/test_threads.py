"""Objects that users hold give the same results when threads share them."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.aligning.aligner import FrameAligner
from kaldi_adapt.lexicon.context import Hmms
from tests.adapt.test_array_aligner import FIRST, RATE, SAMPLES
from tests.aligning.test_aligner import LEXICON
from tests.helpers import LETTERS


def in_threads(function, items):
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(function, items))
    finally:
        sys.setswitchinterval(usual)


def test_a_graph_may_be_built_in_the_middle_of_another(system, monkeypatch):
    """As a switch of threads would have it, at the moment when an HMM is made."""
    expected = [FrameAligner(LEXICON, system).compile([word]).trellis.ids for word in ("SIX", "ZERO")]
    shared = FrameAligner(LEXICON, system)
    new_hmm = Hmms._new_hmm

    def interrupted(*arguments):
        monkeypatch.undo()
        made = new_hmm(*arguments)
        np.testing.assert_array_equal(shared.compile(["ZERO"]).trellis.ids, expected[1])
        return made

    monkeypatch.setattr(Hmms, "_new_hmm", interrupted)
    np.testing.assert_array_equal(shared.compile(["SIX"]).trellis.ids, expected[0])


def test_threads_align_as_one_does():
    texts = ["four eight a six d zero", "Fore ate S- six dee zero", "one two three", "x y z"] * 2
    alone, shared = (ka.Aligner(LETTERS / "exp/tri2", LEXICON) for _ in range(2))
    expected = [alone.align(SAMPLES, RATE, text) for text in texts]
    assert in_threads(lambda text: shared.align(SAMPLES, RATE, text), texts) == expected


def test_no_call_of_adapt_is_lost(system):
    aligner = ka.Aligner(system, LEXICON)
    in_threads(lambda _: aligner.adapt(*FIRST), range(6))
    assert "6 utterances" in repr(aligner._learnt.adapter)
    assert pickle.loads(pickle.dumps(aligner)).align(*FIRST) == aligner.align(*FIRST)


@pytest.mark.parametrize("supervised", [False, True])
def test_threads_share_a_decoder_and_an_adapter(system, data, supervised):
    keys = data.speakers["te01"][:6]
    features = {key: data.features("te01").load(key, system.chain) for key in keys}
    alone, shared = (ka.Decoder(LETTERS / "exp/tri2/graph", system) for _ in range(2))
    adapter = ka.Adapter(system)

    def search(decoder, key):
        if supervised:
            return decoder.align(None, features[key], data.text[key])
        return decoder.decode(None, features[key]).alignment

    def learn(key):
        alignment = search(shared, key)
        adapter.add(ka.Utterance(key, features[key], alignment))
        return alignment.tolist()

    assert in_threads(learn, keys) == [search(alone, key).tolist() for key in keys]
    assert "6 utterances" in repr(adapter)

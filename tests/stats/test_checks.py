"""Indices from Python are checked before a kernel gets them."""

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.posterior import Posterior
from tests.builders import alignments
from tests.helpers import GOLDEN, matrices

FEATURES = matrices(GOLDEN / "lda.ark")["te01-01"]
IDS = alignments()["te01-01"]


def adapted(system, supervision):
    return ka.Adapter(system).add(ka.Utterance("u", FEATURES, supervision)).features.matrices


@pytest.mark.parametrize("dtype", ["u8", ">i4", "u2"])
def test_an_alignment_may_have_any_type_of_integer(system, dtype):
    np.testing.assert_array_equal(adapted(system, IDS.astype(dtype)), adapted(system, IDS))


def test_an_id_beyond_32_bits_is_not_taken_for_a_small_one(system):
    with pytest.raises(ka.UtteranceError, match="another tree"):
        adapted(system, IDS.astype(np.int64) + 2**32)


@pytest.mark.parametrize("frame", [np.arange(len(IDS))[::-1], np.arange(len(IDS)) + 1], ids=["reversed", "beyond"])
def test_posteriors_must_follow_the_frames(system, frame):
    with pytest.raises(ka.UtteranceError, match="order of its frames"):
        adapted(system, Posterior(len(IDS), frame, IDS, np.ones(len(IDS))))


@pytest.mark.parametrize(
    ("frame", "pdf", "cause"),
    [([0], [10**6], "`pdf`"), ([0], [-1], "`pdf`"), ([len(IDS)], [0], "`frame`"), ([0, 1], [0], "differ in length")],
)
def test_a_scorer_refuses_pairs_that_do_not_exist(system, frame, pdf, cause):
    with pytest.raises(ka.AdaptError, match=cause):
        ka.Adapter(system).scorer.log_likelihoods(FEATURES, frame, pdf)

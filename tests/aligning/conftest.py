import pytest

import kaldi_adapt as ka
from kaldi_adapt.aligning.aligner import FrameAligner
from kaldi_adapt.arrays import identity
from kaldi_adapt.stats.scorer import Scorer
from tests.aligning.test_aligner import LEXICON


@pytest.fixture(scope="module")
def aligner(system):
    return FrameAligner(LEXICON, system)


@pytest.fixture(scope="module")
def adapted(system):
    """It changes no score, but the rules for pauses hold only under an adaptation."""
    return Scorer(system.model, ka.Transform.single(identity(system.model.dim)))

import numpy as np
import pytest

from kaldi_adapt.scoring.words import Errors, bootstrap, count_errors


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        ("a b c", "a x c d", Errors(3, 1, 0, 1)),
        ("a b", "", Errors(2, 0, 2, 0)),
        ("", "a", Errors(0, 1, 0, 0)),
        ("\udcff b", "\udcff", Errors(2, 0, 1, 0)),
    ],
)
def test_counts(reference, hypothesis, expected):
    assert count_errors(reference.split(), hypothesis.split()) == expected


def test_errors_add_and_print_as_compute_wer():
    assert str(Errors(400, 1, 1, 60) + Errors(75, 2, 0, 4)) == "%WER 14.32 [ 68 / 475, 3 ins, 1 del, 64 sub ]"


def test_interval_of_many_speakers_is_the_normal_one():
    changes = np.random.default_rng(0).integers(-10, 7, 400)
    half = 1.96 * changes.std() / 20
    assert bootstrap(changes, np.full(400, 100)) == pytest.approx(changes.mean() + half * np.array([-1, 1]), abs=0.03)


def test_one_speaker_has_no_interval():
    assert bootstrap(np.array([3]), np.array([100])) is None

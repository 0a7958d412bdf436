"""Two folders of TextGrids, compared."""

from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt.errors import AdaptError
from kaldi_adapt.formats.textgrid import Interval
from kaldi_adapt.scoring.boundaries import boundary_errors
from kaldi_adapt.scoring.boundary_folders import score_boundaries
from tests.datasets.folders import grid


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def row(name, text, late=0.0):
    return (name, *((start + late, start + 1 + late, label) for start, label in enumerate(text.split())))


def test_errors_and_what_has_no_match_are_counted():
    grid("found/s/a.TextGrid", row("words", "Four, eight a six"), row("phones", "F_B AO1 sil"))
    grid("marked/a.TextGrid", row("Ann - words", "four ate a", 0.015), row("Ann - phones", "f ao", 0.03))
    grid("marked/spare.TextGrid", row("words", "a"))
    scores = score_boundaries("found", "marked")
    shares = {"within_10_ms": 0, "within_20_ms": 100, "within_50_ms": 100}
    counts = {"boundaries": 4, "unmatched_found": 4, "unmatched_reference": 2}
    assert scores["words"] == {"mean_ms": 15, "interval": None} | shares | counts
    assert (scores["phones"]["mean_ms"], scores["phones"]["unmatched_found"]) == (30, 0)
    assert list(scores["unscored"]) == [str(Path("marked/spare.TextGrid"))]


def test_a_label_that_comes_twice_is_matched_with_the_nearer():
    found = [Interval(*one) for one in row("", "a b a b a")[1:]]
    assert boundary_errors(found, [Interval(2.01, 3, "a")]) == pytest.approx([0.01, 0])


def test_a_long_tier_is_matched_in_parts():
    found = [Interval(start, start + 0.5, f"p{start % 7}x") for start in range(5000)]
    reference = [one._replace(end=one.end + 0.01) for one in found if one.start % 100]
    np.testing.assert_allclose(boundary_errors(found, reference).reshape(4950, 2), [[0, 0.01]] * 4950, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "text"), [("map.txt", "AH ax ix\nT dx"), ("map.yaml", "AH: [ax,\n  'ix']  # schwa\nT:\n  - dx\nN: no\n")]
)
def test_a_phone_mapping_and_other_tier_names(name, text):
    grid("found/a.TextGrid", row("phones", "AH0 T AH1 K"))
    grid("marked/a.TextGrid", row("MAU", "ax dx ix g"))
    Path(name).write_text(text)
    assert score_boundaries("found", "marked", phone_tier="mau", mapping=name)["phones"]["boundaries"] == 6
    assert score_boundaries("found", "marked", phone_tier="MAU")["phones"]["unmatched_reference"] == 8
    with pytest.raises(AdaptError, match="no tier of words or phones, but MAU"):
        score_boundaries("found", "marked")


def test_speakers_are_compared_with_themselves():
    grid("found/a.TextGrid", row("Ann - words", "a b"), row("Bob - words", "a b", 0.5))
    grid("marked/a.TextGrid", row("Bob - words", "a b", 0.5), row("Ann - words", "a b"))
    words = score_boundaries("found/a.TextGrid", "marked/a.TextGrid")["words"]
    assert (words["boundaries"], words["mean_ms"]) == (8, 0)


@pytest.mark.parametrize(("matched", "has_interval"), [(1, False), (10, True)])
def test_recordings_with_no_match_do_not_enter_the_interval(matched, has_interval):
    for number in range(20):
        grid(f"found/{number}.TextGrid", row("words", "a"))
        grid(f"marked/{number}.TextGrid", row("words", "a" if number < matched else "b", 0.01 * (number + 1)))
    interval = score_boundaries("found", "marked")["words"]["interval"]
    assert (interval is not None and interval[0] > 10) == has_interval

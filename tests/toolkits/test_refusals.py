"""Wrong arguments are refused by their Python names, and sound files of other kinds by what they are."""

import numpy as np
import pytest

from kaldi_adapt.errors import AdaptError, OptionError
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.transform import read_transform
from kaldi_adapt.toolkits import convert, read_transforms
from tests.toolkits.samples import GOLDEN, LETTERS, ROOT, TOY, only, sphinx_text

CMLLR = TOY / "text/spk.cmllr"


@pytest.mark.parametrize(
    ("name", "value", "target"),
    [
        ("to", "julius", None),
        ("to", None, None),
        ("source", 0, "htk"),
        ("source", b"spk.cmllr", "htk"),
        ("out", None, "htk"),
        ("out", "", "htk"),
        ("c0", "mfcc", "htk"),
        ("blocks", [3, 3], "kaldi"),
        ("blocks", "3,3", "sphinx"),
        ("blocks", [3.0, 3.0], "sphinx"),
        ("base_class", "global", "kaldi"),
        ("binary", True, "sphinx"),
        ("approximate", "false", "sphinx"),
        ("out_ext", "x/../../y", "rasr"),
        ("in_ext", 1, "rasr"),
        ("dim", 0, "rasr"),
        ("statics", None, "rasr"),
        ("search", [None], "rasr"),
    ],
)
def test_a_wrong_argument_is_named(tmp_path, name, value, target):
    with pytest.raises(OptionError, match=f"^`{name}` "):
        convert(**{"source": CMLLR, "out": tmp_path / "out", "to": target, name: value})
    assert not any(tmp_path.iterdir())


def test_an_unknown_option_is_refused_with_the_known_ones():
    with pytest.raises(OptionError, match=r"no option 'streams'.*blocks"):
        read_transforms(CMLLR, streams=(3, 3))


@pytest.mark.parametrize("search", [str, lambda path: path, lambda path: iter([path])])
def test_search_takes_one_directory_or_several(tmp_path, search):
    (tmp_path / "spk.child").write_bytes((TOY / "text/spk.child").read_bytes())
    found = only(tmp_path / "spk.child", search=search(TOY / "text"))
    np.testing.assert_equal(found.parts, only(TOY / "text/spk.child").parts)


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        (LETTERS / "exp/tri2/final.mdl", "a Kaldi model"),
        (GOLDEN / "final.txt.mdl.gz", "a Kaldi model"),
        (LETTERS / "exp/tri2/tree", "a phonetic decision tree"),
        (LETTERS / "exp/tri2/decode_test/lat.1.gz", "a lattice"),
        (LETTERS / "wav/te01-01.wav", "a recording"),
        (GOLDEN / "regtree", "a regression tree"),
        (GOLDEN / "ali.post.gz", "alignments, posteriors"),
        (GOLDEN / "map.te01.ark", "Gaussian mixtures"),
        (ROOT / "tests/data/released/v1/prior", "a prior"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
@pytest.mark.parametrize("toolkit", [None, "kaldi"])
def test_a_file_of_another_kind_is_named_as_that(path, kind, toolkit):
    with pytest.raises(AdaptError, match=f"it holds {kind}.*, not a speaker transform"):
        read_transforms(path, toolkit=toolkit)


def test_an_archive_of_another_kind_is_named_wherever_transforms_are_read():
    with pytest.raises(AdaptError, match="it holds a lattice"):
        dict(read_table(LETTERS / "exp/tri2/decode_test/lat.1.gz", read_transform))


@pytest.mark.parametrize("toolkit", ["kaldi", "sphinx", "rasr"])
def test_another_toolkits_file_is_named_as_that(toolkit):
    with pytest.raises(AdaptError, match=f"it is a file of htk, not of {toolkit}"):
        read_transforms(CMLLR, toolkit=toolkit)


def test_a_sphinx_file_without_variance_scales_is_not_called_corrupt(tmp_path):
    (tmp_path / "old").write_text(sphinx_text([(np.eye(3), np.zeros(3), [])] * 2))
    with pytest.raises(AdaptError, match="but no variance scales"):
        read_transforms(tmp_path / "old")

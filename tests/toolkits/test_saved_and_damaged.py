"""Files as editors save them give the same numbers; damaged ones give numbers or our own error."""

import codecs
import contextlib
import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaldi_adapt.errors import AdaptError
from kaldi_adapt.toolkits import convert, read_transforms
from tests.toolkits.samples import TOY, only

TOOLKITS = ("kaldi", "htk", "sphinx", "rasr")
SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked utf-16-le": lambda text: text.encode("utf-16-le"),
    "unmarked utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "end-of-file mark": lambda text: text.encode() + b"\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A directory with a small file of each format and form."""
    directory = tmp_path_factory.mktemp("samples")
    for toolkit in TOOLKITS:
        source = TOY / "text" / ("spk.meanvar" if toolkit in ("htk", "sphinx") else "spk.cmllr")
        convert(source, directory / toolkit, toolkit, binary=False)
    convert(TOY / "text/spk.cmllr", directory / "rasr-binary", "rasr", binary=True)
    convert(TOY / "text/spk.cmllr", directory / "kaldi-binary.ark", "kaldi")
    convert(TOY / "text/spk.mean", directory / "kaldi-set.ark", "kaldi", binary=False)
    convert(TOY / "text/spk.cmllr3", directory / "kaldi-set", "kaldi")
    convert(TOY / "text/spk.mean", directory / "sphinx-classes", "sphinx", sphinx_layout="pocketsphinx")
    convert(TOY / "binary/spk.meanvar", directory / "htk-binary", "htk", binary=True)
    convert(TOY / "text/TMF", directory / "htk-macros", "htk")
    return directory


@pytest.mark.parametrize("toolkit", TOOLKITS)
@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_gives_the_same_numbers(tmp_path, samples, toolkit, form):
    (tmp_path / "saved").write_bytes(SAVED[form]((samples / toolkit).read_text()))
    np.testing.assert_equal(only(tmp_path / "saved").parts, only(samples / toolkit).parts)


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_archive_and_a_saved_directory_give_the_same_numbers(tmp_path, samples, form):
    (tmp_path / "ark").write_bytes(SAVED[form]((samples / "kaldi-set.ark").read_text()))
    np.testing.assert_equal(only(tmp_path / "ark").parts, only(samples / "kaldi-set.ark").parts)
    (tmp_path / "htk").mkdir()
    for name in ("spk.child", "spk.cmllr"):
        (tmp_path / "htk" / name).write_bytes(SAVED[form]((TOY / "text" / name).read_text()))
    np.testing.assert_equal(only(tmp_path / "htk").parts, only(TOY / "text/spk.child").parts)


PIECES = [
    b"0",
    b"-1",
    b"2",
    b"999999999",
    b"1e38",
    b"1e999",
    b"1e-320",
    b"nan",
    b" ",
    b"\0",
    b'"',
    b"\\",
    b"\xff" * 4,
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 120) | st.integers(0, 2000),
        st.sampled_from([0, 1, 1, 1, 4, 13, 5000]),
        st.sampled_from(PIECES) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("toolkit", TOOLKITS)
@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(choice=st.integers(0, 11), edits=EDITS, target=st.sampled_from(TOOLKITS), forced=st.booleans())
def test_a_damaged_file_converts_or_gives_our_error(samples, toolkit, choice, edits, target, forced):
    paths = sorted(samples.glob(f"{toolkit}*"))
    data = paths[choice % len(paths)].read_bytes()
    for place, length, piece in edits:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + length :]
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(AdaptError):
        damaged, out = Path(folder, "damaged"), Path(folder, "out")
        damaged.write_bytes(data)
        convert(damaged, out, target, toolkit=toolkit if forced else None, approximate=True)
        if target == toolkit:
            return
        try:
            written = read_transforms(out, toolkit=target)
        except AdaptError as error:
            pytest.fail(f"our own output is refused: {error}")
        assert all(np.isfinite(part).all() for one in written.values() for part in one.parts.values())

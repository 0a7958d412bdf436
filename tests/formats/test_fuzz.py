"""Whatever a file holds, a parser gives a value or our own error."""

import contextlib
import gzip
import io
import os
import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import kaldi_adapt as ka
from kaldi_adapt.data.supervision import parse_supervision
from kaldi_adapt.errors import MAX_DIM
from kaldi_adapt.formats import text
from kaldi_adapt.formats.bundle import load_bundle
from kaldi_adapt.formats.matrix import read_matrix_entry
from kaldi_adapt.formats.model import read_model
from kaldi_adapt.formats.stream import Reader, Writer
from kaldi_adapt.formats.table import Entry, read_table
from kaldi_adapt.runs.describe import describe
from kaldi_adapt.storage.records import json_bytes
from tests.builders import alignments
from tests.formats.samples import MODEL, SAMPLES, TEXT_MODEL
from tests.helpers import GOLDEN, matrices

#: FUZZ_SCALE=100 makes a long run.
SCALE = int(os.environ.get("FUZZ_SCALE", "1"))
NUMBERS = [0, 1, -1, 2, 3, 255, 2**16, 2**24, 2**31 - 1, -(2**31), 0x7F800000, 0x7FC00000, 0x7F800001, 0x7F7FFFFF]
PIECES = [struct.pack("<i", number) for number in NUMBERS] + [b"%d" % number for number in (*NUMBERS, 10**30)]
PIECES += [b"", b" ", b"\n", b"\n\n", b"[", b"]", b",", b"_", b"nan", b"inf", b"1e999", b"1e39", b"\0B", b"\xff"]


def fuzz(examples):
    checks = list(HealthCheck)
    return settings(
        max_examples=examples * SCALE, derandomize=True, database=None, deadline=None, suppress_health_check=checks
    )


#: Each is a place, how many bytes go, and what comes instead; None keeps the length.
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.none() | st.integers(0, 6), st.sampled_from(PIECES) | st.binary(max_size=3)),
    min_size=1,
    max_size=3,
)


def edited(data, edits):
    for place, removed, piece in edits:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + (len(piece) if removed is None else removed) :]
    return data


def only_our_errors():
    return contextlib.suppress(ka.AdaptError)


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_are_sound_and_none_may_be_cut_short(name):
    parser, data = SAMPLES[name]
    reader = Reader(io.BytesIO(data), name)
    parser(reader)
    assert reader.at_end()
    for size in range(
        3, len(data.rstrip(b" \n") if b"\0B<" in data[:3] or "accum" in name or " tree" in name else data)
    ):
        with only_our_errors() if name.startswith("text") else pytest.raises(ka.AdaptError, match=name):
            parser(Reader(io.BytesIO(data[:size]), name))


@fuzz(500)
@given(edits=EDITS)
def test_damaged_objects(edits):
    for name, (parser, data) in SAMPLES.items():
        parse_and_check(name, parser, edited(data, edits))


def parse_and_check(name, parser, data):
    with only_our_errors():
        parser(Reader(io.BytesIO(data), name))
    for word, kind in (("lattice", "lat"), ("posterior", "post"), ("alignment", "ali")):
        if word in name:  # What a parser lets through goes on into compiled loops.
            with only_our_errors():
                parse_supervision(Entry(data, name), kind, MODEL, 3)


@fuzz(200)
@given(name=st.sampled_from(list(SAMPLES)), keyed=st.booleans(), packed=st.booleans(), edits=EDITS)
def test_damaged_files_and_archives(tmp_path, name, keyed, packed, edits):
    parser, data = SAMPLES[name]
    data = b"a " + data + b"b " + data if keyed else data
    (path := tmp_path / "file").write_bytes(edited(gzip.compress(data, mtime=0) if packed else data, edits))
    with only_our_errors():
        list(read_table(path, parser))
    with only_our_errors():
        json_bytes(describe(path))


@fuzz(200)
@given(data=st.sampled_from([b"a 1\nb 2\n", b"--a=1 --b 2 # c\n", b"1:2:3\n", "a 1\n".encode("utf-16")]), edits=EDITS)
def test_damaged_text(data, edits):
    for parser in (text.parse_keyed, text.parse_symbols, text.parse_options, text.parse_number_list):
        with only_our_errors():
            parser(text.decode(edited(data, edits), "text"), "text")


JSON = st.recursive(
    st.sampled_from([None, True, -1, 0, 1, 3, 10**30, -1.0, 0.0, 1e300, "", "ml", "emap", "model", "diag", "block:1"]),
    lambda values: st.lists(values, max_size=2) | st.dictionaries(st.sampled_from(["name", "dim"]), values),
    max_leaves=3,
)
ARRAY_CHANGES = [
    *(lambda array, factor=factor: array * factor for factor in (0, -1, 1000)),
    lambda array: np.full(array.shape, np.nan),
    lambda array: np.full(array.shape, 1e300),
    lambda array: array.ravel(),
    lambda array: array[None],
    lambda array: np.atleast_1d(array)[:0],
    lambda array: np.atleast_1d(array)[..., :0],
    lambda array: np.atleast_1d(array)[1:],
    lambda array: array.astype(np.float32),
]


def with_one_value_changed(value, draw):
    if not isinstance(value, dict | list) or not value or draw(st.integers(0, 5)) == 5:
        return draw(JSON)
    key = draw(st.sampled_from(sorted(value) if isinstance(value, dict) else range(len(value))))
    value = value.copy()
    value[key] = with_one_value_changed(value[key], draw)
    return value


def forged(bundle, draw):
    """Its checksum is right, and one of its fields or arrays is not."""
    if draw(st.booleans()):
        return replace(bundle, fields=with_one_value_changed(bundle.fields, draw)).to_bytes()
    name = draw(st.sampled_from(sorted(bundle.arrays)))
    changed = draw(st.sampled_from(ARRAY_CHANGES))(bundle.arrays[name])
    return replace(bundle, arrays={**bundle.arrays, name: changed}).to_bytes()


@pytest.fixture(scope="module")
def utterance():
    return ka.Utterance("te01-01", matrices(GOLDEN / "lda.ark")["te01-01"], alignments()["te01-01"])


@fuzz(60)
@given(data=st.data(), method=st.sampled_from(["maplr", "psm+emap"]))
def test_forged_priors(tmp_path, system, prior_file, utterance, data, method):
    (path := tmp_path / "prior").write_bytes(forged(load_bundle(prior_file), data.draw))
    with only_our_errors():
        describe(path)
        (prior := ka.load_prior(path)).check(system.model)
        assert ka.method(method, prior=prior).fit(ka.Speaker("te01", system.acoustics, [utterance])).is_finite


@pytest.fixture(scope="module")
def states(system, utterance, tmp_path_factory):
    path, saved = tmp_path_factory.mktemp("states") / "state", []
    for method in (ka.MAP(), ka.DLLR(classes=2, form="diag"), ka.MAPMLLR()):
        (adapter := ka.Adapter(system, method)).add(utterance)
        adapter.save(path)
        saved.append(path.rename(path.with_name(method.name)))
    return saved


@fuzz(80)
@given(data=st.data())
def test_forged_states(tmp_path, system, states, utterance, data):
    (path := tmp_path / "state").write_bytes(forged(load_bundle(data.draw(st.sampled_from(states))), data.draw))
    with only_our_errors():
        describe(path)
        assert ka.Adapter.load(path, system).add(utterance).is_finite


def test_any_changed_byte_of_a_prior_is_noticed(prior_file, tmp_path):
    whole = prior_file.read_bytes()
    for place in np.random.default_rng(0).integers(len(whole), size=20):
        (tmp_path / "prior").write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(ka.AdaptError, match="prior"):
            ka.load_prior(tmp_path / "prior")


@pytest.mark.parametrize("header", [b"FM \4\0\0\1\0\4\0\x10\0\0", b"DM \4\xff\xff\xff\x7f\4\xff\xff\xff\x7f"])
def test_size_fields_allocate_nothing(header):
    tracemalloc.start()
    try:
        with pytest.raises(ka.AdaptError, match=r"cut short|size field"):
            read_matrix_entry(Reader(io.BytesIO(b"\0B" + header + bytes(100)), "huge"))
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_limits_are_stated():
    with pytest.raises(ka.AdaptError, match=f"dimension as {MAX_DIM + 1}, outside the limits of 1 to {MAX_DIM}"):
        read_model(Reader(TEXT_MODEL.replace(b"<DIMENSION> 2", b"<DIMENSION> %d" % (MAX_DIM + 1)), "model"))


def test_endless_key_is_refused_at_once():
    stream = io.BytesIO(Writer().raw(bytes(1 << 22)).finish())
    with pytest.raises(ka.AdaptError, match="a name is over 4096 bytes"):
        Reader(stream, "zeros").token()
    assert stream.tell() < 1 << 16


@pytest.mark.parametrize("name", ["binary tree", "text tree"])
def test_a_trees_answers(name):
    ask, data = SAMPLES[name]
    assert ask(Reader(data, name)) == [0, -1, -1, 1]


def test_a_tree_of_any_depth():
    text = b"ContextDependency 1 0 ToPdf " + b"SE 0 [ 9 ] { NULL " * 5000 + b"CE 7 " + b"} " * 5000
    assert SAMPLES["text tree"][0](Reader(text + b"EndContextDependency ", "tree")) == [7] * 4

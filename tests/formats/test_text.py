"""Line-based files as people save them."""

import json

import pytest

from kaldi_adapt import AdaptError
from kaldi_adapt.formats.text import decode, encode, parse_keyed, parse_options, parse_symbols, printable, to_unicode
from kaldi_adapt.storage.records import json_bytes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("text", ["2", "u1 你好 一 世界\nu2 Ünï\n"])
def test_unicode_encodings(encoding, text):
    assert decode(text.encode(encoding), "text") == text


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis"])
def test_legacy_bytes_survive(encoding):
    line = "u1 世界\n".encode(encoding)
    assert encode(decode(line, "text")) == line


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "мама мыла раму и ушла домой"),
        ("cp1252", "il était une fois un garçon très âgé"),
        ("cp1252", "CAFÉ AU LAIT"),
        ("cp1250", "příliš žluťoučký kůň"),
        ("gbk", "今天天气很好我们去公园散步"),
        ("utf-8", "\u2019"),
    ],
)
def test_written_text_is_read_in_its_own_encoding(encoding, text):
    assert to_unicode(decode(text.encode(encoding), "a.lab")) == text


@pytest.mark.parametrize(("encoding", "text"), [("cp1251", "да"), ("koi8_r", "привет мир"), ("gbk", "你好 世界")])
def test_known_words_settle_the_encoding_of_a_short_text(encoding, text):
    words = {"да", "привет", "你好"}
    assert to_unicode(decode(text.encode(encoding), "a.lab"), lambda one: len(words & {*one.split()})) == text


@pytest.mark.parametrize(
    "data", [b"u1 A\nu2 B\0\n", b"u1 A\nu2 B\n\0\0", b"u1 AB\nu2 B\0\n", b"u1 A\nu2 B\0\0\0\0\0\0\0\n"]
)
def test_stray_zero_byte_is_not_taken_for_utf_16(data):
    with pytest.raises(AdaptError, match=r"text: .*line [23] has a zero byte"):
        decode(data, "text")


def test_files_with_marks_that_were_joined():
    assert decode(2 * "a 1\r\n".encode("utf-8-sig"), "text") == "a 1\na 1\n"


def test_a_key_has_one_value():
    assert parse_keyed("a 1\na 1\nb\n", "text") == {"a": "1", "b": ""}
    with pytest.raises(AdaptError, match="text: line 3 gives the key a a second value"):
        parse_keyed("a 1\nb 2\na 3\n", "text")


def test_symbols_may_look_like_comments_or_spaces():
    assert parse_symbols("<eps> 0\n#i\t1\n\u3000 2\n", "phones.txt") == {0: "<eps>", 1: "#i", 2: "\u3000"}
    with pytest.raises(AdaptError, match=r"phones\.txt: the line of two"):
        parse_symbols("two words 1\n", "phones.txt")


def test_options():
    text = "# why\n--left_context=3 --right-context 2  # and why\n\n--norm-vars\n--name='a b'\n--empty=\n"
    expected = {"left-context": "3", "right-context": "2", "norm-vars": "true", "name": "a b", "empty": ""}
    assert parse_options(text, "conf") == expected
    with pytest.raises(AdaptError, match="conf: 'beam=13' is not an option"):
        parse_options("beam=13\n", "conf")


def test_json_keeps_legacy_keys_and_has_no_infinity():
    key = decode("世界".encode("gbk"), "utt2spk")
    assert json.loads(json_bytes({key: float("inf")}).decode()) == {key: "Infinity"}


def test_keys_cannot_steer_a_terminal():
    assert printable("a\x1b[2J\udcff") == r"a\x1b[2J\xff"

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_adapt as ka
from kaldi_adapt.data.transcripts import Vocabulary, read_limited, split_words
from kaldi_adapt.formats.dictionary import MAX_PHONES, MAX_PRONUNCIATIONS, parse_dictionary
from kaldi_adapt.formats.text import decode, is_legacy
from kaldi_adapt.formats.textgrid import Interval, Tier, parse_textgrid, textgrid_bytes
from tests.formats.test_fuzz import EDITS, edited, fuzz, only_our_errors

PHONES = {"a", "b", "2"}
DICTIONARY = b";;; comment\nab a b\nab\t0.5\tb\nba 0.9 0.1 1.2 0.8 b a\ntwo 2 a\n"
TIERS = [Tier("words", [Interval(0.5, 1, 'say "2" ! [1]'), Interval(1, 1.25, "ü\nü")]), Tier("tones", None)]
SHORT = """File type = "ooTextFile"
Object class = "TextGrid"

0 2 <exists> 2 ! a comment with 7 "things"
"IntervalTier" "words" 0 2 3
0 0.5 ""
0.5 1 "say ""2"" ! [1]"
1 1.25e0 "ü
ü"
"TextTier" "tones" 0 2 1
1 "H*"
"""


def dictionary(text):
    return parse_dictionary(text, "dict", PHONES, "model")


def test_a_dictionary_with_and_without_numbers():
    assert dictionary(DICTIONARY.decode()) == {
        "ab": [(("a", "b"), ()), (("b",), (0.5,))],
        "ba": [(("b", "a"), (0.9, 0.1, 1.2, 0.8))],
        "two": [(("2", "a"), ())],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\ny c", "line 2, of y, has the phone c, which model lacks"),
        ("x 0.5", "line 1, of x, has no phones"),
        ("x 1.5 a", "probability as 1.5"),
        ("x" + " a" * (MAX_PHONES + 1), f"over {MAX_PHONES} phones"),
        ("\n", "no words"),
    ],
    ids=range(5),
)
def test_a_bad_dictionary_is_named_with_its_line(text, cause):
    with pytest.raises(ka.AdaptError, match=f"dict: .*{cause}"):
        dictionary(text)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("y c", "has the phone c"), ("y", "has no phones"), ("y 1.5 a", "probability"), ("new york a", "phone york")],
)
def test_an_entry_that_cannot_be_used_is_skipped_and_counted(caplog, line, cause):
    assert list(dictionary(f"x a\n{line}\nz b")) == ["x", "z"]
    assert "skipping 1 of its 3 entries: line 2" in caplog.text and cause in caplog.text


def test_a_word_has_only_so_many_pronunciations(caplog):
    lines = ["x " + " ".join("ab"[int(bit)] for bit in f"{n:b}") for n in range(MAX_PRONUNCIATIONS + 1)]
    assert len(dictionary("\n".join(lines))["x"]) == MAX_PRONUNCIATIONS
    assert "skipping 1 " in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        ";;; CMUdict 0.7b\nthe  DH AH0\nthe(1)  DH IY1\n#sign  S AY1 N",
        "the DH AH0 # weak\nthe(2) DH IY0 #strong, AH\n#sign S AY1 N",
        "## Sphinx\n;; and its comments\n#another one\nthe(2) DH AH\nthe\tDH IY\n#sign S AY N",
        "the dh ah\nthe dh iy\n#sign s ay n",
        "the\u3000DH AH\nthe\u00a0DH\u00a0IY\n#sign S AY N",
        "the,0.5,DH AH\nthe,,DH IY\n#sign,1,S AY N\n",
        "the;DH AH\nthe;DH IY\n#sign;S AY N",
        '"the"\t"DH AH"\n"the"\t"DH IY"\n"#sign"\t"S AY N"',
    ],
    ids=["cmudict-0.7b", "cmudict.dict", "sphinx", "lower case", "wide spaces", "commas", "semicolons", "quotes"],
)
def test_dictionaries_as_their_makers_publish_them(caplog, text):
    words = parse_dictionary(text, "dict", {"DH", "AH", "IY", "S", "AY", "N"}, "model")
    assert {word: [" ".join(entry.phones) for entry in words[word]] for word in words} == {
        "the": ["DH AH", "DH IY"],
        "#sign": ["S AY N"],
    }
    assert "skipping" not in caplog.text


def test_only_phones_that_cannot_be_others_are_renamed():
    phones = {"s", "a", "ã", "AH0", "AH", "sil"}
    words = parse_dictionary("so s a\nshow S a\nsan s a\u0303\nup AH1\n<s> SIL", "dict", phones, "model")
    assert {word: entries[0].phones for word, entries in words.items()} == {
        "so": ("s", "a"),
        "san": ("s", "ã"),
        "<s>": ("sil",),
    }


def test_textgrids_in_the_short_and_the_long_format():
    assert parse_textgrid(SHORT, "grid") == TIERS
    assert parse_textgrid(textgrid_bytes(TIERS[:1], 2).decode(), "grid") == TIERS[:1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"ooBinaryFile\x08TextGrid", "binary format"),
        (b'"Praat chronological TextGrid text file"', "chronological"),
        (SHORT.encode()[:-20], "cut short"),
        (SHORT.encode().partition(b"1 1.25e0")[0], "cut short"),
        (SHORT.replace("1.25e0", "1e99").encode(), "beyond the limit"),
    ],
    ids=range(5),
)
def test_a_textgrid_that_is_not_taken_is_named_as_what_it_is(tmp_path, content, cause):
    (path := tmp_path / "grid").write_bytes(content)
    with pytest.raises(ka.AdaptError, match=f"grid: .*{cause}"):
        parse_textgrid(read_limited(path), path)


@fuzz(400)
@given(edits=EDITS)
def test_damaged_dictionaries_and_textgrids(edits):
    with only_our_errors():
        entries = dictionary(decode(edited(DICTIONARY, edits), "dict"))
        assert all(one.phones and set(one.phones) <= PHONES for some in entries.values() for one in some)
    for content in (SHORT.encode(), SHORT.encode("utf-16"), textgrid_bytes(TIERS[:1], 2)):
        with only_our_errors():
            tiers = parse_textgrid(decode(edited(content, edits), "grid"), "grid")
            assert all(one.start < one.end for tier in tiers for one in tier.intervals or ())


@fuzz(400)
@given(st.text("ab's-/ <>[](){}:&+@0\"\n.É\u2019\u0307\udce9四\u00ad", max_size=20) | st.text(max_size=20))
def test_any_transcript_gives_words_without_spaces(text):
    vocabulary = Vocabulary({"a", "'s", "b'", "ab"})
    for words in (split_words(text), text.split()):
        for token in vocabulary.tokenise(words):
            assert token.word.split() == [token.word]
            assert is_legacy(words[token.place]) or token.spelling.split()[0] in words[token.place]

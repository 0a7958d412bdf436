"""A dictionary's columns are read as its maker meant them, or it is refused."""

import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.dictionary import parse_dictionary

WORDS = {"T": "T IY", "TEA": "T IY", "V": "V IY", "NINE": "N AY N", "I": "AY", "TIE": "T AY", "KNEE": "N IY"}
PHONES = {"T", "IY", "V", "N", "AY", "1"}


def read(template, *columns):
    lines = (template.format(*line) for line in zip(WORDS, WORDS.values(), *columns))
    words = parse_dictionary("\n".join(lines), "dict", PHONES, "model")
    return {word: " ".join(entries[0].phones) for word, entries in words.items()}


@pytest.mark.parametrize(
    "template",
    [
        "{0} {0} {1}",
        "{0}\t{0}\t{1}",
        "{0} 1.0 {1} #1",
        "{0}\t[{0}]\t{1}",
        "{0} [] 0.5 {1}",
        "{0} 1 {1}",
        "{0}\t0,5\t{1}",
    ],
    ids=["align_lexicon", "with tabs", "disambig", "julius", "htk", "a phone named 1", "decimal comma"],
)
def test_other_columns_are_no_phones(template, caplog):
    assert read(template) == WORDS
    assert "skipping" not in caplog.text


def test_letters_that_start_with_their_own_phone_are_not_words_twice():
    assert parse_dictionary("T T IY\nV V IY", "dict", PHONES, "model")["T"][0].phones == ("T", "IY")


@pytest.mark.parametrize(
    ("template", "column", "cause"),
    [
        ("{0} {2} {1}", "N N N NUM PRON V DET", "neither phones nor probabilities, but such as NUM"),
        ("{0} {2} {1}", "1 1 1 1 40 7 2", "neither phones nor probabilities, but such as 40"),
        ("{0} {2} {1}", "T tea V nine i tie knee", "neither phones nor probabilities"),
        ("{0}\t{2}\t{1}", "N N N N N V N", "line 1 has several columns"),
        ("{0}\t{1}\t{2}", "N N N N N V N", "line 1 has several columns"),
        ("{0}\t{1}\t{1}", "- - - - - - -", "line 1 has several columns"),
    ],
    ids=["tags", "counts", "lemmas", "tags before", "tags after", "variants"],
)
def test_a_column_that_would_pass_for_phones_in_part_is_refused(template, column, cause):
    with pytest.raises(ka.AdaptError, match=f"dict: .*{cause}"):
        read(template, column.split())

"""Transcribers' conventions and case, from a transcript to pronunciations."""

import pytest

from kaldi_adapt.data.transcripts import Vocabulary, split_words
from kaldi_adapt.lexicon.load_lexicon import load_lexicon

WORDS = Vocabulary({"a", "s", "six", "zero", "um", "the", "'s", "ex-", "t-test", "t", "test", "d[og]-", "[pause]"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a (.) six (0.5) (1:05.2) (..) zero (-) <sil> {SL} </s>", "a six zero"),
        ("a [/] a [//] six [: the zero] [* p] [=! whispers] [+ bch] +... \x15120_560\x15", "a a six"),
        ("+< <a <six> [/] six> [//] zero [<]", "a six six zero"),
        ('<unclear>a</unclear> <foreign lang="x">six zero</foreign> <cough>', "a six zero [bracketed]"),
        ("a ((six zero)) (( the )) (( )) ((coughs))", "a six zero the [bracketed] [bracketed]"),
        ("{F um, } [ a, + the ] {NS} [laughter-six's] [sax/six] the_1", "um a the [bracketed] six 's sax the"),
        ("&-um &+six &=sighs xxx 0the zero@s:eng a_six", "um six- [bracketed] [bracketed] zero a six"),
        ("S- six th- +the s-- S\u2013 s-s-six S\u2010,", "s- six th- s- s- s- s- six s-"),
        ("SI[X]- -[ze]ro (ze)ro zer(o), z(er)o", "si[x] [ze]ro [ze]ro zer[o] z[er]o"),
        ("ZE::RO ze^ro six:: \u2191six ^Zero \u2308a\u2309", "zero zero six six zero a"),
        ("ex- t-test, d[og]- [pause]", "ex- t-test d[og]- [pause]"),
        (
            "(1995) [...] six - zero -a a--six 10:30 a@six.the",
            "[bracketed] [bracketed] six zero a a six 10 30 a six the",
        ),
    ],
)
def test_conventions_mean_what_they_mean_to_transcribers(text, words):
    assert WORDS.normalise(text.split()) == words.split()


def test_a_noted_word_keeps_its_spelling_and_place():
    text = "(.) S- ((SI[X]-)) ZE::RO."
    assert [token[1:] for token in WORDS.tokenise(text.split())] == [
        ("S-", None, 1),
        ("SI[X]-", None, 2),
        ("ZE::RO", None, 3),
    ]
    assert split_words(text) == ["s-", "si[x]-", "ze::ro"]


def spoken(system, tmp_path, entries, text):
    (tmp_path / "dict").write_text(entries.replace(", ", "\n"))
    lexicon = load_lexicon(tmp_path / "dict", system, guess=False)
    (word,) = lexicon.vocabulary.normalise([text])
    return {" ".join(map(lexicon.phones.names.get, one.phones)) for one in lexicon.pronounce(word)}


@pytest.mark.parametrize(
    ("text", "pronunciations"),
    [
        ("S-", {"S", "S IH"}),
        ("si[x]-", {"S IH", "S IH K"}),
        ("si[lly]-", {"S IH", "S IH K"}),
        ("(ze)ro", {"R OW"}),
        ("six-", {"S IH K S"}),
        ("q-", {"SPN"}),
    ],
)
def test_a_part_of_a_word_has_a_part_of_its_phones(system, tmp_path, text, pronunciations):
    assert spoken(system, tmp_path, "s EH S, six S IH K S, zero Z IY R OW, q K Y UW", text) == pronunciations


def test_a_filled_pause_may_have_any_common_vowel(system, tmp_path):
    entries = "um AH M, up AH P, eight EY T, or AO R, six S IH K S"
    assert spoken(system, tmp_path, entries, "Um,") == {"AH M", "EY M", "AO M"}
    assert spoken(system, tmp_path, entries, "up") == {"AH P"}


@pytest.mark.parametrize(
    ("entries", "text", "pronunciations"),
    [
        ("Taba F, taba V", "taba", "V"),
        ("Taba F, taba V", "Taba,", "F"),
        ("Taba F, taba V", "TABA", "F V"),
        ("Ta'ba F, ta'ba V", "Ta\u2019ba", "F"),
        ("\u0131\u015f\u0131k F", "I\u015f\u0131k", "F"),
        ("I\u015eIK F", "\u0131\u015f\u0131k", "F"),
        ("s\u0131k F, sik V", "S\u0130K", "V"),
        ("s\u0131k F", "sik", "SPN"),
        ("straße F", "STRASSE", "F"),
        ("maße F, masse V", "Masse", "V"),
        ("οδος F", "ΟΔΟΣ", "F"),
    ],
)
def test_a_word_is_looked_up_as_written_and_then_in_any_case(system, tmp_path, entries, text, pronunciations):
    assert spoken(system, tmp_path, entries, text) == set(pronunciations.split())


@pytest.mark.parametrize(("words", "encoding"), [("привет мир", "cp1251"), ("привет мир", "koi8_r"), ("été", "cp1252")])
def test_the_dictionary_tells_a_transcripts_encoding(words, encoding):
    legacy = words.title().encode(encoding).decode("utf-8", "surrogateescape")
    assert Vocabulary(words.split()).normalise(legacy.split()) == words.split()

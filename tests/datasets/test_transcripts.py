import pytest

from kaldi_adapt.data.transcripts import Token, Vocabulary, split_words

ENGLISH = "the dog 's 'd 've l' qu' eau well known don't U.S. AT&T été <unk> [laughter] son-in-law ex- 'em da:k wa?er"
WORDS = Vocabulary(set(ENGLISH.split()))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"The DOG," (um) the... dog?!', "the dog [bracketed] the dog"),
        ("dog's l'eau", "dog 's l' eau"),
        ("qu'l'eau dog'd've", "qu' l' eau dog 'd 've"),
        ("don\u2019t 'dog'", "don't dog"),
        ("well-known out-of-date well\u2011known", "well known out-of-date well known"),
        ("<unk> [laugh] {loud cough}", "<unk> [laughter] [bracketed]"),
        ("E\u0301te\u0301\u00a0the\tdog\r\n", "été the dog"),
        ("- ' --", ""),
        ("well--the dog (the", "well the dog the"),
        ("[sigh]the dog[laughs]", "[bracketed] the dog [bracketed]"),
        ("d\u00adog \u200fthe", "dog the"),
    ],
)
def test_text_as_people_write_it(text, words):
    assert WORDS.normalise(text.split()) == words.split()
    assert WORDS.normalise(split_words(text)) == words.split()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("U.S. Dog.", "U.S. dog"),
        ('"Da:k," wa?er? da:k-wa?er', "da:k wa?er da:k wa?er"),
        ("u.s., AT&T's U.S.-known", "u.s. AT&T 's U.S. known"),
        ("son-in-law's well-son-in-law ex-dog", "son-in-law 's well son-in-law ex- dog"),
        ("'em the dog'", "'em the dog"),
        ("dog,the dog.the", "dog the dog the"),
        ("the(2) dog", "the dog"),
    ],
)
def test_a_word_of_the_dictionary_is_found_before_any_splitting(text, words):
    assert WORDS.normalise(text.split()) == words.split()


def test_a_mark_that_is_a_letter_of_the_language_cuts_no_word():
    vocabulary = Vocabulary({"ta", "ta:", "ka:t", "ma:", "sa:l", "na:n", "la"})
    assert vocabulary.normalise(["ta:pa,", ":", "la:"]) == ["ta:pa", "la"]
    assert Vocabulary({"a.", "b.", "c.", "d.", "e."}).normalise(["end."]) == ["end"]


def test_tokens_keep_the_transcripts_spelling():
    assert WORDS.tokenise(["\u201cL\u2019Eau,", "-", "Well-Known", "[Door", "slams]", "Zoë!"]) == [
        Token("l'", "L\u2019", None, 0),
        Token("eau", "Eau", "", 0),
        Token("well", "Well", None, 2),
        Token("known", "Known", "-", 2),
        Token("[bracketed]", "[Door slams]", None, 3),
        Token("zoë", "Zoë", None, 5),
    ]


def test_text_that_is_no_utf8_is_read_in_its_encoding():
    legacy = "Été don\u2019t".encode("cp1252").decode("utf-8", "surrogateescape").split()
    assert [token[:2] for token in WORDS.tokenise(legacy)] == [("été", "Été"), ("don't", "don\u2019t")]
    assert Vocabulary(legacy).spellings["été"] == legacy[:1]


@pytest.mark.parametrize(
    ("dictionary", "text", "words"),
    [
        ("研究 研究生 生命 起源 的", "研究生命的起源。", "研究 生命 的 起源"),
        ("我 用 手机 手 机 iphone", "我用iPhone手机\uff0c甲乙用[笑]我", "我 用 iphone 手机 甲乙 用 [bracketed] 我"),
        ("私 は 学生 です", "「私は学生です」", "私 は 学生 です"),
        ("ฉัน กิน ข้าว ข", "ฉันกินข้าว", "ฉัน กิน ข้าว"),
        ("학교 에 가다", "학교에 서울에", "학교 에 서울에"),
    ],
    ids=["chinese", "mixed", "japanese", "thai", "korean"],
)
def test_scripts_without_spaces_are_cut_by_the_dictionary(dictionary, text, words):
    tokens = Vocabulary(dictionary.split()).tokenise(text.split())
    assert [token.word for token in tokens] == words.split()
    assert all(token.joiner is None for token in tokens)

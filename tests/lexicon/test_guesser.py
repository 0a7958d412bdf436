"""Pronunciations guessed from a dictionary, and lexicons of several dictionaries."""

import itertools
import pickle
import shutil
from collections import Counter
from pathlib import Path

import kaldifst
import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.lexicon import graphone_cache, guesser
from kaldi_adapt.lexicon.lexicon import guessed_dictionary
from kaldi_adapt.lexicon.load_lexicon import load_lexicon
from tests.builders import transforms
from tests.helpers import run

ONSETS = {"t": "T", "th": "TH", "f": "F", "x": "K S", "n": "N", "s": "S"}
#: The last letter changes the vowel, and says nothing itself.
RHYMES = {"in": "IH N", "ine": "AY N", "it": "IH T", "ite": "AY T", "of": "AO F", "ofe": "OW F"}
HELD_OUT = {"thine": "TH AY N", "xit": "K S IH T", "sofe": "S OW F"}
LANGUAGE = {
    first + rest: f"{ONSETS[first]} {RHYMES[rest]}"
    for first, rest in itertools.product(ONSETS, RHYMES)
    if first + rest not in HELD_OUT
}


def entries(alphabet=None):
    return [(word.translate(alphabet or {}), tuple(phones.split())) for word, phones in LANGUAGE.items()]


@pytest.fixture
def dictionary(tmp_path):
    lines = [f"{word.upper()} {phones}\n" for word, phones in LANGUAGE.items()]
    (tmp_path / "main.dict").write_text("".join(lines) + "<UNK> SPN\nNOISE SPN\n")
    return tmp_path / "main.dict"


def said(lexicon, word, **options):
    return [" ".join(map(lexicon.phones.names.get, one.phones)) for one in lexicon.pronounce(word, **options)]


@pytest.mark.parametrize("letters", ["thfxnsieo", "тхфкнсиэо"])
def test_it_learns_the_spelling_of_any_alphabet(letters):
    alphabet = str.maketrans("thfxnsieo", letters)
    model = guesser.Guesser(entries(alphabet))
    for word, phones in HELD_OUT.items():
        guesses = model.guess(word.translate(alphabet))
        assert guesses[0].phones == tuple(phones.split())
        assert sum(guess.probability for guess in guesses) == pytest.approx(1)


def test_what_it_cannot_read_gets_no_guess():
    model = guesser.Guesser(entries())
    assert model.guess("thíne") == model.guess("thine")
    assert [model.guess(word) for word in ("тин", "tin4", "tin" * 20)] == [[], [], []]
    assert guesser.Guesser([]).guess("tin") == []


def test_an_unknown_word_is_its_guesses_or_noise(system, dictionary):
    lexicon = load_lexicon(dictionary, system)
    choices = said(lexicon, "thine")
    assert (choices[0], choices[-1]) == ("TH AY N", "SPN")
    assert "SPN" not in " ".join(said(lexicon, "noiset")[:-1])
    first, *_, noise = lexicon.pronounce("thine")
    assert first.before.direct < noise.before.direct
    assert lexicon.guessed("thine", first.phones) and not lexicon.guessed("thine", noise.phones)
    assert said(lexicon, "[thine]") == said(lexicon, "thine", guess=False) == ["SPN"]
    assert said(load_lexicon(dictionary, system, guess=False), "thine") == ["SPN"]


def test_nothing_is_learnt_without_need(system, dictionary, monkeypatch):
    prepared = load_lexicon(dictionary, system)
    prepared.prepare(["thine"])
    sent = pickle.dumps(prepared)
    assert b"Guesser" not in sent
    monkeypatch.delattr(guesser, "cached_alignment")
    assert said(pickle.loads(sent), "thine")[0] == "TH AY N"
    load_lexicon(dictionary, system).prepare(["tin", "[bracketed]", "1984"])


def test_the_guesses_are_a_dictionary_to_give_with_the_other(system, dictionary, tmp_path):
    dictionary.write_text(dictionary.read_text() + "THIN T IH N\nTHITE T AY T\n")
    lexicon = load_lexicon(dictionary, system)
    second = lexicon.guesses("thine")[1].phones
    content = guessed_dictionary(lexicon, ["xit", "tin", "thine", "42"], {"thine": Counter({("SPN",): 2, second: 1})})
    assert content.decode() == f"thine\t{' '.join(second)}\nxit\tK S IH T\n"
    (tmp_path / "more.dict").write_bytes(content + b"tin\tT IY N\n")
    both = load_lexicon([dictionary, tmp_path / "more.dict"], system)
    assert said(both, "xit") == ["K S IH T"]
    assert sorted(said(both, "TIN")) == sorted(said(both, "tin")) == ["T IH N", "T IY N"]
    assert both.files == [dictionary, tmp_path / "more.dict"]


def test_the_cache_is_used_and_may_be_damaged_or_unwritable(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(graphone_cache, "_FEWEST_CACHED", 1)
    monkeypatch.setenv("KALDI_ADAPT_CACHE", str(tmp_path))
    expected = guesser.Guesser(entries()).guess("thine")
    [file] = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert guesser.Guesser(entries()).guess("thine") == expected
    with monkeypatch.context() as patched:
        patched.delattr(graphone_cache, "align_letters")
        assert guesser.Guesser(entries()).guess("thine") == expected
    assert guesser.Guesser([*entries(), ("thine", ("T",))]).guess("thine") != expected
    monkeypatch.setenv("KALDI_ADAPT_CACHE", str(file))
    assert guesser.Guesser(entries()).guess("thine") == expected
    assert "KALDI_ADAPT_CACHE" in caplog.text


def test_a_full_stop_may_end_the_sentence(system, tmp_path):
    (tmp_path / "dict").write_text("no N OW\nNo. N AH\n")
    lexicon = load_lexicon(tmp_path / "dict", system)
    assert sorted(said(lexicon, "No.")) == ["N AH", "N OW"]
    assert said(lexicon, "no") == ["N OW"]


def test_a_model_is_no_dictionary(system, tmp_path):
    (tmp_path / "model.zip").write_bytes(b"PK\3\4")
    with pytest.raises(ka.AdaptError, match="it is a zip archive"):
        load_lexicon(tmp_path / "model.zip", system)


def test_a_lang_directory_is_learnt_from_and_may_have_a_phone_that_the_model_lacks(system, tmp_path, caplog):
    words = LANGUAGE | {"loch": "N AO X"}
    phones = ["<eps>", "SIL", *sorted({f"{phone}_I" for said in words.values() for phone in said.split()})]
    lexicon = kaldifst.StdVectorFst()
    lexicon.start = lexicon.add_state()
    loop = lexicon.add_state()
    lexicon.set_final(loop, 0)
    for silence in (0, 1):
        lexicon.add_arc(lexicon.start, kaldifst.StdArc(silence, 0, 0.7, loop))
    for number, pronunciation in enumerate(words.values(), 1):
        labels = [phones.index(f"{phone}_I") for phone in pronunciation.split()]
        states = [loop, *(lexicon.add_state() for _ in labels[1:]), loop]
        for place, label in enumerate(labels):
            lexicon.add_arc(states[place], kaldifst.StdArc(label, 0 if place else number, 0, states[place + 1]))
    lexicon.write(str(tmp_path / "L.fst"))
    for name, symbols in (("phones.txt", phones), ("words.txt", ["<eps>", *words])):
        (tmp_path / name).write_text("".join(f"{symbol} {number}\n" for number, symbol in enumerate(symbols)))
    loaded = load_lexicon(tmp_path, system)
    assert not loaded.knows("loch") and "skipping 1 of its 34 entries: loch" in caplog.text
    assert said(loaded, "thine")[0] == "TH AY N"


def test_the_recording_chooses_a_guess_and_estimate_adapts_as_align_does(letters, dictionary):
    dictionary.write_text(dictionary.read_text() + "SIN S AY N\nSIT S AY T\nSITI S AY T IY\n")
    Path("one").mkdir()
    shutil.copy("wav/te01-01.wav", "one")
    Path("one/te01-01.lab").write_text("Four eight a Six, d zero")
    Path("more").write_text("four F AO R\neight EY T\na EY\nd D IY\nzero Z IY R OW\n")
    lexicon = load_lexicon([dictionary, "more"], ka.load_system("exp/tri2"))
    assert lexicon.guesses("six")[0].phones != ("S", "IH", "K", "S")
    run(f"align exp/tri2 {dictionary} one aligned --dictionary more")
    assert Path("aligned/guessed.dict").read_text() == "six\tS IH K S\n"
    ka.estimate("exp/tri2", "one", "one", "estimated", dictionary=[dictionary, "more"])
    np.testing.assert_equal(transforms("estimated"), transforms("aligned"))

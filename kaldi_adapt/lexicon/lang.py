"""A lang directory as a dictionary. Its L.fst has what Kaldi aligns with: pronunciations and all their costs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..arrays import bounds_of
from ..errors import AdaptError
from ..formats.dictionary import MAX_PHONES, MAX_PRONUNCIATIONS, report_unusable
from ..formats.text import fields, printable, read_symbols, read_text
from ..search.graph import load_graph
from ..system.phone_set import PhoneSet
from .lexicon import Costs, Lexicon, Pronunciation

_MAX_STEPS = 20 * (MAX_PHONES + MAX_PRONUNCIATIONS)
_FOREIGN = -1  #: in place of a phone that the model lacks


class LangLexicon(Lexicon):
    """Words leave L.fst from one state, or from two: the one after a word, and the one after silence."""

    def __init__(self, directory: Path, phones: PhoneSet, model: str) -> None:
        self._path = directory / "L.fst"
        table = directory / "phones.txt"
        self.files = [self._path, table, directory / "words.txt"]
        self.phones = phones
        self._graph = graph = load_graph(self._path)
        self._first = bounds_of(graph.counts)
        names = read_symbols(table)
        labels = np.unique(graph.arcs["input"][graph.arcs["input"] > 0]).tolist()
        self._phone_of = {label: phones.numbers.get(names.get(label, ""), _FOREIGN) for label in labels}
        foreign = [names.get(label, str(label)) for label in labels if self._phone_of[label] == _FOREIGN]
        labelled = np.flatnonzero(graph.arcs["output"])
        self._word_arcs = labelled[np.argsort(graph.arcs["output"][labelled], kind="stable")]
        self._labels = graph.arcs["output"][self._word_arcs]
        present = set(self._labels.tolist())
        self._numbers = {word: number for number, word in read_symbols(self.files[2]).items() if number in present}
        self._word_starts = set((np.searchsorted(self._first, labelled, "right") - 1).tolist())
        self._read_start()
        if self.silence == _FOREIGN:
            raise AdaptError(
                f"{self._path}: its optional silence is a phone of {table} that {model} lacks. "
                "Give a lang directory with the phones that the model was trained with."
            )
        if foreign:
            self._drop_unusable(foreign, model)
        super().__init__(self._numbers)
        oov = directory / "oov.txt"
        self.files += [oov] if oov.is_file() else []
        named = [word for word in fields(read_text(oov)) if word in self._numbers] if oov.is_file() else []
        noise = [Pronunciation(phones.noise, Costs(), self.start)] if phones.noise else []
        self.unknown = self.listed(named[0]) if named else noise

    def _drop_unusable(self, foreign: list[str], model: str) -> None:
        """Leave out the words whose pronunciations all have a phone that the model lacks."""
        faults = []
        usable = 0
        for word in list(self._numbers):
            fits = [_FOREIGN not in pronunciation.phones for pronunciation in self._pronunciations(word)]
            faults += [f"{printable(word[:60])} has a phone that {model} lacks"] * fits.count(False)
            usable += sum(fits)
            if not any(fits):
                del self._numbers[word]
        report_unusable(self._path, faults, usable, foreign)

    def _unusual(self, what: str) -> AdaptError:
        return AdaptError(
            f"{self._path}: {what}, unlike the lexicon of a plain utils/prepare_lang.sh. "
            "Give the lexicon.txt that it was made from."
        )

    def _read_start(self) -> None:
        if self._graph.start < 0 or not 1 <= len(self._word_starts) <= 2:
            raise self._unusual("its words do not all start in the same states")
        ways = {path: (cost, state) for path, cost, state in self._paths(self._graph.start, (), 0.0, "its start")}
        silences = [path for path in ways if path]
        if () not in ways or [len(path) for path in silences] not in ([], [1]):
            raise self._unusual("it does not start with one optional silence")
        self.silence = silences[0][0] if silences else 0
        direct = ways[()]
        silent = ways.get((self.silence,), (math.inf, ways[()][1]))
        self._states = (direct[1], silent[1])
        self.start = Costs(direct[0], silent[0])
        self.end = Costs(*self._graph.finals[list(self._states)].tolist())

    def _paths(
        self, state: int, phones: tuple[int, ...], cost: float, subject: str
    ) -> Iterator[tuple[tuple[int, ...], float, int]]:
        """The phones, the cost and the last state of each way on to where words start."""
        stack = [(phones, cost, state)]
        for _ in range(_MAX_STEPS):
            if not stack:
                return
            phones, cost, state = stack.pop()
            if state in self._word_starts:
                yield phones, cost, state
            elif len(phones) <= MAX_PHONES:
                arcs = self._graph.arcs[self._first[state] : self._first[state + 1]].tolist()
                stack += [(self._plus(phones, label), cost + weight, target) for label, _, weight, target in arcs]
            else:
                break
        raise self._unusual(f"{subject} has a loop, as with --unk-fst")

    def _plus(self, phones: tuple[int, ...], label: int) -> tuple[int, ...]:
        return (*phones, self._phone_of[label]) if label else phones

    def listed(self, word: str) -> list[Pronunciation]:
        return [pronunciation for pronunciation in self._pronunciations(word) if _FOREIGN not in pronunciation.phones]

    def _pronunciations(self, word: str) -> list[Pronunciation]:
        number = self._numbers[word]
        costs: dict[tuple[int, ...], dict[int, float]] = {}  # By phones, then by the state that they are entered from.
        for arc in self._word_arcs[slice(*np.searchsorted(self._labels, [number, number + 1]))].tolist():
            label, _, weight, target = self._graph.arcs[arc].tolist()
            source = int(np.searchsorted(self._first, arc, "right")) - 1
            for phones, cost, _ in self._paths(target, self._plus((), label), weight, f"the word {printable(word)}"):
                ways = costs.setdefault(phones, {})
                ways[source] = min(cost, ways.get(source, math.inf))
        found = []
        for phones, ways in costs.items():
            if phones and not (phones[-1] == self.silence and phones[:-1] in costs):
                state, cost = next(iter(ways.items()))
                pause = costs.get((*phones, self.silence), {}).get(state, math.inf) - cost
                before = Costs(*(ways.get(source, math.inf) for source in self._states))
                found.append(Pronunciation(phones, before, Costs(0.0, pause)))
        return found

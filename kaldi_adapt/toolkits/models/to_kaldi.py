"""From a list of HMMs to Kaldi's final.mdl, tree and phones.txt. The list is a table, and the tree looks it up."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Array
from ...core.acoustics import strip_position
from ...errors import AdaptError
from ...formats.model import model_bytes
from ...formats.text import keyed_bytes, printable
from ...formats.tree import PDF_CLASS, Node, Tree, tree_bytes
from .hmms import MAX_PHONES, POSITIONS, HmmList, PhoneContext, PhoneHmm

log = logging.getLogger(__name__)

#: For a transition that only some of a phone's HMMs have. Kaldi takes no probability of zero.
_LEAST_PROBABILITY = 1e-10


def kaldi_files(listed: HmmList) -> dict[str, bytes]:
    """By name."""
    by_phone: dict[str, dict[PhoneContext, PhoneHmm]] = {}
    for context, hmm in listed.hmms.items():
        by_phone.setdefault(context.phone, {})[context] = hmm
    if len(by_phone) > MAX_PHONES:
        raise AdaptError(f"{listed.origin}: it has over {MAX_PHONES} phones. Use a smaller model.")
    numbers = _phone_numbers(sorted(by_phone, key=lambda phone: (phone not in listed.silence, phone)), listed.silence)
    entries = [(list(numbers[phone].values()), *_transitions(by_phone[phone], listed)) for phone in numbers]
    if differing := sum(count for *_, count in entries):
        log.warning(
            "%s: %d states have other transitions in other HMMs of a phone. Kaldi has one set for each: their mean.",
            listed.origin,
            differing,
        )
    tree = _TreeBuilder(listed, numbers).build(by_phone)
    names = [(phone + position, str(number)) for phone in numbers for position, number in numbers[phone].items()]
    silent = [str(number) for phone in numbers if phone in listed.silence for number in numbers[phone].values()]
    return {
        "final.mdl": model_bytes([(phones, rows) for phones, rows, _ in entries], *listed.gaussians),
        "tree": tree_bytes(tree),
        "phones.txt": keyed_bytes([("<eps>", "0"), *names, ("#0", str(len(names) + 1))]),  # prepare_lang.sh needs #0.
        "silence.csl": ":".join(silent).encode() + b"\n",
    }


def _phone_numbers(phones: list[str], silence: frozenset[str]) -> dict[str, dict[str, int]]:
    """By phone and position, as utils/prepare_lang.sh has them. A model that came from Kaldi has its positions."""
    has_positions = any(strip_position(phone) + "_E" in phones for phone in phones if phone.endswith("_B"))
    numbers: dict[str, dict[str, int]] = {}
    count = 0
    for phone in phones:
        positions = ("",) if has_positions else ("", *POSITIONS) if phone in silence else POSITIONS
        numbers[phone] = {position: count + place for place, position in enumerate(positions, 1)}
        count += len(positions)
    return numbers


def _transitions(hmms: dict[PhoneContext, PhoneHmm], listed: HmmList) -> tuple[list[dict[int, Array]], int]:
    """For each state of one phone and each of its pdfs, the probabilities (S+1,) of the next states and of the end.

    Also returns for how many the HMMs differ.
    """
    phone = next(iter(hmms)).phone
    distinct = dict.fromkeys(hmms.values())

    def refuse(cause: str) -> AdaptError:
        return AdaptError(
            f"{listed.origin}: the phone {printable(phone)} {cause}, which Kaldi cannot express. Change its HMMs."
        )

    if len({len(hmm.pdfs) for hmm in distinct}) > 1:
        raise refuse("has different numbers of states in different contexts")
    possible = np.any([hmm.matrix > 0 for hmm in distinct], axis=0)
    if possible[0, 2:-1].any() or not possible[0, 1] or possible[:, 0].any():
        raise refuse("can be entered at another state than its first")
    if possible[0, -1] and phone not in listed.silence:
        raise refuse("is a tee model, which can be skipped, and is no silence")
    if not np.linalg.matrix_power(possible | np.eye(len(possible), dtype=bool), len(possible))[1, 1:].all():
        raise refuse("has a state that nothing leads to")
    found: list[dict[int, list[Array]]] = [{} for _ in possible[2:]]
    for hmm in distinct:
        for state, pdf in enumerate(hmm.pdfs):
            found[state].setdefault(pdf, []).append(hmm.matrix[state + 1, 1:])
    differing = sum(np.ptp(rows, axis=0).max() > 1e-4 for by_pdf in found for rows in by_pdf.values())
    floors = _LEAST_PROBABILITY * possible[1:-1, 1:]
    means = [
        {pdf: np.maximum(np.mean(rows, axis=0), floor) for pdf, rows in by_pdf.items()}
        for by_pdf, floor in zip(found, floors)
    ]
    return means, int(differing)


class _TreeBuilder:
    """A context is a place in `symbols`; 0 stands for none."""

    def __init__(self, listed: HmmList, numbers: dict[str, dict[str, int]]) -> None:
        self.listed = listed
        self.numbers = numbers
        named = {name for context in listed.hmms for name in (context.left, context.right)}
        self.symbols = {name: place for place, name in enumerate(["", *sorted(named - {""})])}
        self.centre = int(len(self.symbols) > 1)
        self.nodes = [Node(-1, None, [])]  # The root's place.
        pauses = sorted(named & listed.silence, key=lambda name: (name.lower() != "sil", name))
        has_biphones = any(bool(context.left) != bool(context.right) for context in listed.hmms)
        has_positions = any(context.position for context in listed.hmms)
        self.is_word_internal = has_biphones and not pauses and any(len(own) > 1 for own in numbers.values())
        self.by_position = has_positions or self.is_word_internal
        pause = self.symbols[pauses[0]] if pauses else 0
        #: The numbers of the phones that make each context. 0 is the edge of an utterance.
        self.neighbours = {0 if has_biphones else pause: [0]}
        for phone, own in numbers.items():
            symbol = self.symbols.get(phone, pause if phone in listed.silence else 0)
            self.neighbours.setdefault(symbol, []).extend(own.values())

    def build(self, by_phone: dict[str, dict[PhoneContext, PhoneHmm]]) -> Tree:
        branches = []
        lacking = 0
        for phone, own in self.numbers.items():
            groups = {end: [number] for end, number in own.items()} if self.by_position else {"": [*own.values()]}
            branches += [(members, self._phone(by_phone[phone], end)) for end, members in groups.items()]
            triphones = {context[1:3] for context in by_phone[phone] if context.left and context.right}
            lacking += (len(self.symbols) - 1) ** 2 - len(triphones) if triphones else 0
        if lacking:
            log.info(
                "%s lacks %d triphones. Each takes the states of those nearest to it.", self.listed.origin, lacking
            )
        # No phone reaches this leaf. It gives the tree the model's number of pdfs, should the last be in no context.
        last = self._leaf(len(self.listed.gaussians.bounds) - 2)
        self.nodes[0] = self.nodes[self._questions(self.centre, [*branches, ([], last)])]
        return Tree(2 * self.centre + 1, self.centre, self.nodes)

    def _phone(self, hmms: dict[PhoneContext, PhoneHmm], position: str) -> int:
        """The node for a phone in one position."""
        # Where several fit a context the last counts: that of this position, and one that asks for less.
        contexts = sorted(hmms, key=lambda one: (one.position == position, not one.left, not one.right))
        left = np.array([self.symbols[context.left] for context in contexts])
        right = np.array([self.symbols[context.right] for context in contexts])
        pdfs = np.array([hmms[context].pdfs for context in contexts])
        unseen = {0: [0]}
        lefts = unseen if self.is_word_internal and position in ("_B", "_S") else self.neighbours
        rights = unseen if self.is_word_internal and position in ("_E", "_S") else self.neighbours

        def by_right(row: Array) -> int:
            return self._split(2, rights, row, self._leaf)

        states = []
        for state, own in enumerate(pdfs.T):
            table = _table(left, right, own, len(self.symbols), left_first=2 * state < pdfs.shape[1] - 1)
            states.append(([state], self._split(0, lefts, table, by_right)))
        return self._questions(PDF_CLASS, states)

    def _split(self, key: int, neighbours: dict[int, list[int]], rows: Array, node_of: Callable[[Array], int]) -> int:
        """A node that asks for the phone at place `key`. Contexts with equal `rows` share a branch."""
        groups: dict[bytes, tuple[list[int], Array]] = {}
        for symbol, members in neighbours.items():
            groups.setdefault(rows[symbol].tobytes(), ([], rows[symbol]))[0].extend(members)
        largest_last = sorted(groups.values(), key=lambda group: len(group[0]))
        return self._questions(key, [(members, node_of(row)) for members, row in largest_last])

    def _questions(self, key: int, branches: Sequence[tuple[list[int], int]]) -> int:
        """A node that leads to the branch whose values hold the answer, and else to the last."""
        node = branches[-1][1]
        for values, child in reversed(branches[:-1]):
            self.nodes.append(Node(key, frozenset(values), [child, node]))
            node = len(self.nodes) - 1
        return node

    def _leaf(self, pdf: Array | int) -> int:
        self.nodes.append(Node(int(pdf), None, []))
        return len(self.nodes) - 1


def _table(left: Array, right: Array, pdfs: Array, size: int, left_first: bool) -> Array:
    """(size, size) a state's pdf by its left and right context, from those of the listed HMMs.

    A context that is not listed takes the pdf of one with the same neighbour on the side that is nearer to the state,
    else on the other side, else that of the phone alone.
    """
    alone = pdfs[(left == 0) & (right == 0)]
    table = np.full((size, size), alone[-1] if len(alone) else pdfs[-1])
    sides = [(table, left), (table.T, right)]
    for rows, neighbour in reversed(sides) if left_first else sides:
        rows[neighbour[neighbour > 0]] = pdfs[neighbour > 0, None]
    table[left, right] = pdfs
    return table

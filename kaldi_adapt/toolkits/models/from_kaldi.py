"""From Kaldi's tree to HTK's list: an HMM for every triphone that words can make."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...core.model import AcousticModel
from ...errors import AdaptError
from ...formats.htk import ParameterKind
from ...formats.text import printable
from ...formats.tree import PDF_CLASS, Tree
from ..htk.mmf import Mmf
from .hmms import Gaussians, PhoneHmm

MAX_TRIPHONES = 20_000_000
#: Phones with these suffixes have a neighbour in the same word to their left, or to their right.
_JOINED_LEFT = ("_I", "_E")
_JOINED_RIGHT = ("_B", "_I")


class TiedModel:
    """A Kaldi model as HTK's cross-word triphones. The same model always gives the same names."""

    def __init__(self, model: AcousticModel, tree: Tree, names: dict[int, str], origin: str) -> None:
        self._tree = tree
        self._topology = model.transitions.topology
        self._origin = origin
        if max(tree.centre, tree.width - 1 - tree.centre) > 1:
            raise self._refusal(f"its tree looks at {tree.width} phones, and HTK at one on each side")
        if not self._topology.keys() <= names.keys():
            raise AdaptError(f"{origin}: no phones.txt names its phones. Copy that of its lang directory beside it.")
        self._names = {phone: names[phone] for phone in sorted(self._topology)}
        for name in self._names.values():
            if re.search(r'[-+*?"\\]', name):
                raise self._refusal(f"the phone {printable(name)} has a character that means something else to HTK")
        if sum(len(left) * len(right) for left, right in map(self._neighbours, self._names)) > MAX_TRIPHONES:
            raise self._refusal(f"its phones make more triphones than the limit of {MAX_TRIPHONES}")
        transitions = model.transitions
        self._arcs: dict[tuple[int, ...], dict[int, float]] = {}  # By phone, state and pdf; then by target.
        columns = np.column_stack([transitions.phone, transitions.source, transitions.pdf, transitions.target])
        for (*key, target), log_probability in zip(columns[1:].tolist(), transitions.log_probability[1:]):
            self._arcs.setdefault(tuple(key), {})[target] = np.exp(log_probability)
        hmms = {hmm.name: hmm for phone in self._names for hmm in self._hmms(phone)[0]}
        pdf_names = [f"pdf{pdf}" for pdf in range(model.num_pdfs)]
        self.mmf = Mmf(origin, ParameterKind("USER", ""), hmms, Gaussians.of(model), pdf_names)

    def hmm_list(self) -> Iterator[tuple[str, str]]:
        """The name of each triphone, and that of its HMM."""
        for phone in self._names:
            hmms, lefts, rights, chosen = self._hmms(phone)
            for left, row in zip(lefts, chosen.tolist()):
                yield from ((self._name(left, phone, right), hmms[place].name) for right, place in zip(rights, row))

    def _refusal(self, cause: str) -> AdaptError:
        return AdaptError(f"{self._origin}: {cause}. HTK cannot take this model.")

    def _name(self, left: int, phone: int, right: int) -> str:
        names = self._names
        return (f"{names[left]}-" if left else "") + names[phone] + (f"+{names[right]}" if right else "")

    def _neighbours(self, phone: int) -> tuple[list[int], list[int]]:
        """The phones that can stand to its left, and to its right. 0 is the edge of an utterance."""
        name = self._names[phone]
        others = {0: "", **self._names}.items()
        lefts = [number for number, other in others if other.endswith(_JOINED_RIGHT) == name.endswith(_JOINED_LEFT)]
        rights = [number for number, other in others if other.endswith(_JOINED_LEFT) == name.endswith(_JOINED_RIGHT)]
        return lefts if self._tree.centre else [0], rights if self._tree.centre < self._tree.width - 1 else [0]

    def _hmms(self, phone: int) -> tuple[list[PhoneHmm], list[int], list[int], Array]:
        """A phone's distinct HMMs, its neighbours on each side, and (lefts, rights) which HMM each pair takes."""
        states = self._topology[phone][:-1]
        if any(state.forward_class < 0 or state.forward_class != state.loop_class for state in states):
            raise self._refusal(f"a state of {printable(self._names[phone])} has no pdf, or two")
        lefts, rights = self._neighbours(phone)
        pdfs = np.stack([self._pdfs(lefts, phone, rights, state.forward_class).ravel() for state in states], axis=1)
        rows, firsts, chosen = np.unique(pdfs, axis=0, return_index=True, return_inverse=True)
        if len(rows) == 1:
            lefts = rights = [0]
            chosen = chosen[:1]
        hmms = []
        for row, first in zip(rows.tolist(), firsts.tolist()):
            name = self._name(lefts[first // len(rights)], phone, rights[first % len(rights)])
            hmms.append(PhoneHmm(name, tuple(row), self._matrix(phone, row)))
        return hmms, lefts, rights, chosen.reshape(len(lefts), len(rights))

    def _pdfs(self, lefts: list[int], phone: int, rights: list[int], pdf_class: int) -> Array:
        """(lefts, rights). A question is about one place, so the contexts that reach a node are a block of these."""
        centre = self._tree.centre
        values = {centre: [phone], centre + 1: rights, PDF_CLASS: [pdf_class]}
        left_key = 0 if centre else self._tree.width + 1
        values[left_key] = lefts
        table = np.full((len(lefts), len(rights)), -1)
        waiting = [(0, {key: list(range(len(own))) for key, own in values.items()})]
        while waiting:
            node, places = waiting.pop()
            key, yes, children = self._tree.nodes[node]
            if not children:
                table[np.ix_(places[left_key], places[centre + 1])] = key
                continue
            branches: dict[int, list[int]] = {}
            for place in places[key]:
                value = values[key][place]
                branches.setdefault(value if yes is None else value not in yes, []).append(place)
            waiting += [(children[at], places | {key: own}) for at, own in branches.items() if at < len(children)]
        return table

    def _matrix(self, phone: int, pdfs: list[int]) -> Array:
        matrix = np.zeros((len(pdfs) + 2, len(pdfs) + 2))
        matrix[0, 1] = 1
        for state, pdf in enumerate(pdfs):
            if (phone, state, pdf) not in self._arcs:
                raise AdaptError(
                    f"{self._origin}: its tree gives pdfs that it lacks. Use the tree it was trained with."
                )
            for target, probability in self._arcs[phone, state, pdf].items():
                matrix[state + 1, target + 1 if target >= 0 else -1] = probability
        return matrix

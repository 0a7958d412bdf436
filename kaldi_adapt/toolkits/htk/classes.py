"""HTK's base classes, which name Gaussians by their HMMs, and Kaldi's regression trees, which number them."""

from __future__ import annotations

import fnmatch
import re

import numpy as np

from ...arrays import Array
from ...core.adaptation import RegressionTree
from ...errors import AdaptError
from ...formats.text import encode, printable
from ..models.hmms import PhoneHmm
from .grammar import Classes
from .mmf import Mmf
from .tokens import HtkToken, quoted, words

_NAME = rb""""[^"]*+"|'[^']*+'|[^\s.,(){}]++"""
_INDEX = rb"\s*\[([-0-9,\s]*+)\]\s*"
_ITEM = re.compile(
    rb"[{,]\s*(\((?:\s*(?:%s)\s*,?)++\)|%s)\s*\.\s*state%s\.\s*(?:stream%s\.\s*)?mix%s(?:\.\s*(?:mean|cov)\s*)?"
    % (_NAME, _NAME, _INDEX, _INDEX, _INDEX),
    re.IGNORECASE,
)


def class_tokens(item_lists: Classes) -> list[HtkToken]:
    """The body of a ~b macro."""
    head = [HtkToken("MMFIDMASK", string="*"), HtkToken("PARAMETERS", string="MIXBASE")]
    classes = [HtkToken("CLASS", (number,), items=items) for number, items in enumerate(item_lists, 1)]
    return [*head, HtkToken("NUMCLASSES", (len(classes),)), *classes]


def base_classes(tree: RegressionTree, mmf: Mmf) -> Classes:
    """Each state is named once, by the first HMM that has it."""
    places: dict[int, bytes] = {}
    for name, hmm in mmf.hmms.items():
        for state, pdf in enumerate(hmm.pdfs, 2):
            if pdf not in places:
                places[pdf] = quoted(name) + b".state[%d]" % state
    numbers = mmf.mixture_numbers
    items: list[list[bytes]] = [[] for _ in range(tree.num_leaves)]
    for pdf, place in sorted(places.items()):
        own = slice(*tree.bounds[pdf : pdf + 2])
        for leaf in set(tree.leaf_of[own].tolist()):
            listed = ",".join(map(str, numbers[own][tree.leaf_of[own] == leaf]))
            items[leaf].append(place + encode(f".mix[{listed}]"))
    return tuple(b"{" + b",".join(own) + b"}" for own in items)


def regression_tree(classes: Classes, mmf: Mmf, origin: str) -> RegressionTree:
    """A root with the classes as its leaves. `origin` is a file that has them."""
    bounds = mmf.gaussians.bounds
    numbers = mmf.mixture_numbers
    originals = np.arange(len(numbers)) if mmf.originals is None else mmf.originals
    physical = {hmm.name: hmm for hmm in mmf.hmms.values()}
    most_states = max(len(hmm.matrix) for hmm in physical.values())
    most_mixtures = numbers.max()
    members = np.zeros((len(classes), len(numbers)), bool)
    for own, items in zip(members, classes):
        if (rest := _ITEM.sub(b"", items)) != b"}":
            shown = printable(rest[:60].decode("utf-8", "surrogateescape"))
            raise AdaptError(f"{origin}: a base class has {shown}. Name Gaussians as in {{*.state[2-4].mix[1-8]}}.")
        for names, states, _, mixtures in _ITEM.findall(items):
            chosen = _members(states, most_states)
            wanted = _members(mixtures, most_mixtures)
            hmms = [hmm for name in re.findall(_NAME, names) for hmm in _matching(name, mmf, physical)]
            for pdf in {pdf for hmm in hmms for state, pdf in enumerate(hmm.pdfs, 2) if chosen[state]}:
                span = slice(*bounds[pdf : pdf + 2])
                own[originals[span][wanted[numbers[span]]]] = True
    members = members[:, originals]
    if np.any(members.sum(0) != 1) or not members.any(1).all():
        raise AdaptError(
            f"{origin} and {mmf.origin} do not belong together: the base classes must each have Gaussians, and hold "
            "every one once. Give the model that the transforms were estimated with."
        )
    if len(classes) == 1:
        return RegressionTree.single(bounds)
    return RegressionTree(np.full(len(classes) + 1, len(classes)), members.argmax(0), bounds)


def _matching(written: bytes, mmf: Mmf, physical: dict[str, PhoneHmm]) -> list[PhoneHmm]:
    """As in HTK, a name is looked up in the list, and a pattern among the HMMs' own names."""
    name = "".join(words(written))
    if re.search("[*?]", name):
        return [physical[found] for found in physical if fnmatch.fnmatchcase(found, name.replace("[", "[[]"))]
    hmm = mmf.hmms.get(name) or physical.get(name)
    return [hmm] if hmm else []


def _members(index: bytes, most: int) -> Array:
    """(most + 1,) which numbers a list such as 1,3-5 holds. HTK takes a larger number for the largest."""
    members = np.zeros(most + 1, bool)
    for first, last in re.findall(rb"([0-9]{1,19})(?:\s*-\s*([0-9]{1,19}))?", index):
        members[min(int(first), most) : min(int(last or first), most) + 1] = True
    return members

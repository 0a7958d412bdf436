"""Kaldi's phonetic decision tree, which gives the pdf of an HMM state of a phone in its context."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import MAX_GAUSSIANS
from .stream import Reader, Writer

MAX_CONTEXT = 7  #: phones in a window; a triphone has 3
MAX_NODES = 2_000_000
PDF_CLASS = -1  #: the key of a question about the state of an HMM


class Node(NamedTuple):
    """A leaf has no children. A question has two, yes and no; a table has one for each value."""

    key: int  #: a leaf's pdf, or -1 for none; else the place in the window that is asked about, or -1 for the pdf-class
    yes: frozenset[int] | None  #: a question's values
    children: list[int]


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    width: int  #: of the window of phones
    centre: int  #: the place in it of the phone itself
    nodes: list[Node]  #: the root is the first

    @property
    def num_pdfs(self) -> int:
        return 1 + max(node.key for node in self.nodes if not node.children)

    def pdf(self, window: tuple[int, ...], pdf_class: int) -> int:
        """-1 if the tree has none. Beyond the ends of an utterance the window holds 0."""
        nodes = self.nodes
        values = (*window, pdf_class)
        key, yes, children = nodes[0]
        while children:
            branch = values[key] if yes is None else values[key] not in yes
            if not 0 <= branch < len(children):
                return -1
            key, yes, children = nodes[children[branch]]
        return key


def read_tree(reader: Reader) -> Tree:
    """The file `tree`, in binary or in text. It is read without recursion, so it may be of any depth."""
    reader.begin().expect("ContextDependency")
    width = reader.count("the width of the context", MAX_CONTEXT, 1)
    centre = reader.count("the central position", width - 1)
    reader.expect("ToPdf")
    nodes: list[Node] = []
    unfinished: list[tuple[Node, int]] = []  # With the number of children that each is to have.
    while not nodes or unfinished:
        if len(nodes) == MAX_NODES:
            raise reader.error(f"it has over {MAX_NODES} nodes", "Use a smaller tree.")
        if unfinished:
            unfinished[-1][0].children.append(len(nodes))
        node, size = _read_node(reader, width)
        nodes.append(node)
        if size:
            unfinished.append((node, size))
            continue
        while unfinished and len(unfinished[-1][0].children) == unfinished[-1][1]:
            reader.expect(")" if unfinished.pop()[0].yes is None else "}")
    reader.expect("EndContextDependency")
    return Tree(width, centre, nodes)


def _read_node(reader: Reader, width: int) -> tuple[Node, int]:
    """A node as far as its first child, and the number of its children."""
    kind = reader.expect("CE", "SE", "TE", "NULL")
    if kind in ("CE", "NULL"):
        return Node(reader.count("a pdf", MAX_GAUSSIANS, -1) if kind == "CE" else -1, None, []), 0
    key = reader.count("the place that a question asks about", width - 1, PDF_CLASS)
    if kind == "SE":
        yes = frozenset(reader.integer_list().tolist())
        reader.expect("{")
        return Node(key, yes, []), 2
    size = reader.count("the size of a table", MAX_NODES)
    reader.expect("(")
    if size == 0:
        reader.expect(")")
    return Node(key if size else -1, None, []), size


def tree_bytes(tree: Tree) -> bytes:
    """Of a tree of questions and leaves, with no tables."""
    writer = Writer().token("ContextDependency").integer(tree.width).integer(tree.centre).token("ToPdf")
    waiting: list[Node | None] = [tree.nodes[0]]  # None ends a question.
    while waiting:
        node = waiting.pop()
        if node is None:
            writer.token("}")
        elif node.yes is None:
            writer.token("CE").integer(node.key)
        else:
            writer.token("SE").integer(node.key).integer_list(np.array(sorted(node.yes))).token("{")
            waiting += [None, *(tree.nodes[child] for child in reversed(node.children))]
    return writer.token("EndContextDependency").finish()

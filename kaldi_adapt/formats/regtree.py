"""Kaldi's regression trees, as gmm-make-regtree writes them."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, bounds_of
from ..core.adaptation import RegressionTree
from ..errors import MAX_GAUSSIANS
from ..storage.files import FileName
from .stream import Reader, Writer, reading

MAX_CLASSES = 4096


def load_regtree(name: FileName) -> RegressionTree:
    """Read a regression tree.

    Parameters
    ----------
    name : str or path
        A file that gmm-make-regtree wrote.

    Returns
    -------
    RegressionTree
        For a method's `regtree`.
    """
    with reading(name) as reader:
        return read_regtree(reader)


def read_regtree(reader: Reader) -> RegressionTree:
    reader.begin().expect("<REGTREE>")
    reader.expect("<NUMNODES>")
    nodes = reader.count("the number of nodes", 2 * MAX_CLASSES, 1)
    reader.expect("<PARENTS>")
    parents = reader.integer_list().astype(np.int64)
    for token in ("</PARENTS>", "<BASECLASSES>", "<NUMBASECLASSES>"):
        reader.expect(token)
    members: list[Array] = []
    for _ in range(reader.count("the number of classes", nodes, 1)):
        reader.expect("<CLASS>")
        reader.integer()
        members.append(reader.integers(2 * reader.count("a class's size", MAX_GAUSSIANS, 1)).reshape(-1, 2))
        reader.expect("</CLASS>")
    reader.expect("</BASECLASSES>")

    inner = parents[:-1]
    ordered = len(parents) == nodes and np.all((inner > np.arange(nodes - 1)) & (inner < nodes))
    if not ordered or set(inner.tolist()) != set(range(len(members), nodes)):
        raise reader.error("it is corrupt: its nodes do not form a tree")
    pairs = np.concatenate(members)
    if pairs.min() >= 0 and pairs.max() < len(pairs):
        bounds = bounds_of(np.bincount(pairs[:, 0]))
        gaussians = bounds[pairs[:, 0]] + pairs[:, 1]
        if np.array_equal(np.sort(gaussians), np.arange(len(pairs))):
            leaf_of = np.empty(len(pairs), np.int64)
            leaf_of[gaussians] = np.repeat(np.arange(len(members)), list(map(len, members)))
            return RegressionTree(np.append(inner, nodes - 1), leaf_of, bounds)
    raise reader.error("it is corrupt: its classes do not hold each Gaussian once")


def regtree_bytes(tree: RegressionTree, binary: bool = True) -> bytes:
    writer = Writer(binary).token("<REGTREE>").token("<NUMNODES>").integer(len(tree.parents))
    writer.token("<PARENTS>").integer_list(tree.parents).token("</PARENTS>")
    writer.token("<BASECLASSES>").token("<NUMBASECLASSES>").integer(tree.num_leaves)
    pdfs = np.repeat(np.arange(len(tree.bounds) - 1), np.diff(tree.bounds))
    pairs = np.stack([pdfs, np.arange(len(pdfs)) - tree.bounds[pdfs]], axis=1)
    for leaf in range(tree.num_leaves):
        members = pairs[tree.leaf_of == leaf]
        writer.token("<CLASS>").integer(leaf).integer(len(members)).integers(members.ravel()).token("</CLASS>")
    return writer.token("</BASECLASSES>").finish()

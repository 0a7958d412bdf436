"""Regression classes: Gaussians with similar means, found by splitting in two again and again."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics, per_model
from ..core.adaptation import RegressionTree, Transform


@per_model
def build_tree(acoustics: Acoustics, classes: int) -> RegressionTree:
    """A tree of at most `classes` leaves. Silence has little weight, so it does not claim many of them."""
    model = acoustics.model
    if classes == 1:
        return RegressionTree.single(model.bounds)
    points = model.means / np.sqrt(acoustics.expected_counts @ model.variances)
    return RegressionTree(*split_clusters(points, acoustics.expected_counts, classes), model.bounds)


def with_tree(transform: Transform, tree: RegressionTree | None) -> Transform:
    """A transform that names no classes gets these. Kaldi's decoders need one tree for all speakers."""
    if transform.tree is not None or tree is None:
        return transform
    return Transform(transform.matrices, np.resize(transform.of_leaf, tree.num_leaves), tree)


def split_clusters(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Split the cluster with the most scatter until there are `count`: (parents, each point's leaf)."""
    members = [np.arange(len(points))]
    parents = [0]
    scatter = {0: _scatter(points, weights)}
    while len(scatter) < count and max(scatter.values()) > 0:
        node = max(scatter, key=scatter.__getitem__)
        side = _bisect(points[members[node]], weights[members[node]])
        if side.all() or not side.any():
            scatter[node] = 0.0
            continue
        del scatter[node]
        for part in (members[node][side], members[node][~side]):
            scatter[len(members)] = _scatter(points[part], weights[part])
            members.append(part)
            parents.append(node)
    # Kaldi's order: the leaves, then every parent after its children.
    order = [*scatter, *(node for node in reversed(range(len(members))) if node not in scatter)]
    leaf_of = np.empty(len(points), np.int64)
    for leaf, node in enumerate(scatter):
        leaf_of[members[node]] = leaf
    return np.argsort(order)[np.array(parents)[order]], leaf_of


def _scatter(points: Array, weights: Array) -> float:
    return float(weights @ np.square(points - weights @ points / weights.sum()).sum(1))


def _bisect(points: Array, weights: Array) -> Array:
    """Two-means, started across the principal axis so that no chance is involved."""
    centred = points - weights @ points / weights.sum()
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    side = centred @ (axis * np.sign(axis[np.abs(axis).argmax()])) > 0
    for _ in range(10):
        if side.all() or not side.any():
            break
        one, other = ((weights * part) @ centred / (weights @ part) for part in (side, ~side))
        side = centred @ (one - other) > (one @ one - other @ other) / 2
    return side

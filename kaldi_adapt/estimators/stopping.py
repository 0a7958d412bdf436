"""When to stop iterating, and what each step contributed (Lujan-Mares et al., section 3)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, homogeneous
from ..core.adaptation import Adaptation, Iteration

RULES = ("count", "gain", "identity-distance")


@dataclass(frozen=True)
class StoppingRule:
    name: str
    min_gain: float

    def rejects(self, step: Iteration, earlier: list[Iteration]) -> bool:
        """Whether to stop without taking `step`: it lies further from the identity than the one before."""
        if self.name != "identity-distance" or not earlier:
            return False
        return (step.identity_distance or 0) > (earlier[-1].identity_distance or 0)

    def is_satisfied(self, step: Iteration) -> bool:
        """Whether to stop after `step`."""
        return self.name == "gain" and step.auxiliary_gain < self.min_gain


def _general_matrices(before: Adaptation, after: Adaptation) -> tuple[Array, Array] | None:
    """By class, the transforms that differ between two estimates. Each starts from the first model."""
    for old, new in ((before.features, after.features), (before.means, after.means)):
        if old is not None and new is not None and old is not new:
            matrices = [part.by_leaf if part.tree is new.tree else part.matrices[:1] for part in (old, new)]
            one, other = matrices if len(matrices[0]) == len(matrices[1]) else np.broadcast_arrays(*matrices)
            return one, other
    return None


def step_distance(before: Adaptation, after: Adaptation) -> float | None:
    """How far the step's own transform lies from the identity; with classes, the root mean square."""
    if (pair := _general_matrices(before, after)) is None:
        return None
    old, new = map(homogeneous, pair)
    try:
        offset = (new - old) @ np.linalg.inv(old)
    except np.linalg.LinAlgError:
        offset = (new - old) @ np.linalg.pinv(old)
    return float(np.sqrt(np.vdot(offset, offset) / len(old)))


def with_contributions(records: list[Iteration], steps: list[Adaptation]) -> tuple[Iteration, ...]:
    """Add each step's advance along the line from the first of `steps` to the last, as a share of that line."""
    pairs = [_general_matrices(*ends) for ends in ((steps[0], steps[-1]), *itertools.pairwise(steps))]
    moves = [pair[1] - pair[0] for pair in pairs if pair is not None]
    if len(moves) < len(pairs) or not moves[0].any():
        return tuple(records)
    shares = [float(np.vdot(move, moves[0]) / np.vdot(moves[0], moves[0])) for move in moves[1:]]
    return tuple(replace(record, contribution=share) for record, share in zip(records, shares))

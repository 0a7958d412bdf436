"""The directions in which speakers differ, for any model of cepstra: from physics, and learnt once.

The learnt ones are in cepstral_directions.bundle, which benchmarks/learn_directions.py makes. They come from the
125 training speakers of speechocean762 (Zhang et al., Interspeech 2021; OpenSLR 101).
"""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...core.acoustics import Acoustics, Cepstra, FrontEnd, per_model
from ...formats.bundle import load_bundle
from ..solvers.expected import metric_of
from .cepstral import bend, carry, spectral_map, vocal_tract_warp

DIRECTIONS_KIND = "cepstral directions"
DIRECTIONS_VERSION = 1
DIRECTIONS_FILE = Path(__file__).with_name("cepstral_directions.bundle")

# The variance of each direction of a family, in log-likelihood per frame.
_TRACT_LENGTH = 1.0
_TRACT_CURVATURE = 0.1
_BEND = 0.05
_ANY_ENTRY = 0.015
_ANY_OFFSET = 0.004
_BENDS = 5
#: Higher cepstra are fine detail of the spectrum, which has no shape in common between speakers.
_MOST_CEPSTRA = 13


@per_model
def builtin_directions(acoustics: Acoustics, front_end: FrontEnd) -> Array:
    """(D, D+1, R) changes of the feature transform, each as long as its standard deviation over speakers."""
    cepstra = front_end.cepstra
    dim = acoustics.model.dim
    root = metric_of(acoustics, "feature").root

    def family(directions: Array, variance: float) -> Array:
        white = (root @ directions).reshape(-1, directions.shape[2])
        values, vectors = np.linalg.eigh(white.T @ white)
        kept = values > 1e-8 * values[-1]
        return directions @ (vectors[:, kept] * np.sqrt(variance / values[kept]))

    def linear(*maps: Array) -> Array:
        return carry(front_end, np.pad(np.stack(maps, axis=2), ((0, 0), (0, 1), (0, 0))))

    warp = functools.partial(vocal_tract_warp, cepstra)
    unit = np.eye(cepstra.count)
    low = unit[:_MOST_CEPSTRA]
    offsets = np.zeros((dim, dim + 1, dim))
    offsets[:, -1] = np.eye(dim)
    families = [
        family(linear(warp(1.15) - warp(1 / 1.15)), _TRACT_LENGTH),
        family(linear(warp(1.2) + warp(1 / 1.2) - 2 * unit), _TRACT_CURVATURE),
        family(linear(*(bend(cepstra, order) for order in range(1, _BENDS + 1))), _BEND),
        family(linear(*(np.outer(row, column) for row in low for column in low)), _ANY_ENTRY),
        family(offsets, _ANY_OFFSET),
        carry(front_end, learnt_maps(cepstra)),
    ]
    return np.concatenate(families, axis=2)


def learnt_maps(cepstra: Cepstra) -> Array:
    """(C, C+1, R) the learnt changes of [M c], taken through the spectrum to these cepstra."""
    usual = Cepstra()
    bundle = load_bundle(DIRECTIONS_FILE, DIRECTIONS_KIND, DIRECTIONS_VERSION)
    maps = np.tensordot(spectral_map(usual, cepstra), bundle.array("maps", usual.count, usual.count + 1, None), 1)
    return np.concatenate([spectral_map(cepstra, usual).T @ maps[:, :-1], maps[:, -1:]], axis=1)

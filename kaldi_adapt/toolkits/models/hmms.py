"""A model as HTK and Sphinx have it: no tree, but a list of HMMs for phones in their contexts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Array
from ...core.model import AcousticModel

#: The suffixes of Kaldi's phones at the beginning of a word, at its end, inside it, and alone in it.
POSITIONS = ("_B", "_E", "_I", "_S")
MAX_PHONES = 1000


class Gaussians(NamedTuple):
    """As in `AcousticModel`."""

    bounds: Array
    weights: Array
    means: Array
    variances: Array

    @classmethod
    def of(cls, model: AcousticModel) -> Gaussians:
        return cls(model.bounds, model.weights, model.means, model.variances)


@dataclass(frozen=True, eq=False)
class PhoneHmm:
    name: str
    pdfs: tuple[int, ...]  #: of its S emitting states
    matrix: Array  #: (S+2, S+2) transition probabilities. As in HTK, the first and last states do not emit.
    matrix_name: str = ""  #: under which several HMMs share it


class PhoneContext(NamedTuple):
    """A phone with its neighbours and its place in the word, each '' where the HMM does not depend on it."""

    phone: str
    left: str = ""
    right: str = ""
    position: str = ""


@dataclass(frozen=True, eq=False)
class HmmList:
    origin: str
    hmms: dict[PhoneContext, PhoneHmm]
    gaussians: Gaussians
    silence: frozenset[str]  #: the phones of pauses and noises

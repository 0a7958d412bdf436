"""All that is kept of the training speakers. It adds over speakers and jobs, in bounded memory."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.acoustics import Acoustics
from ...formats.bundle import Bundle
from ...formats.text import encode
from ..cells import Cells
from ..psm import generic_mapping
from ..solvers.expected import average_speaker, metric_of
from . import moments
from .learnt import SITUATIONS, SPACES, Prior
from .observe import Observation, Offsets
from .subspace import learn_transform_prior

EVIDENCE_KIND = "part of a prior"
EVIDENCE_VERSION = 1
#: Transforms are kept for so many speakers, and whole statistics, to choose epsilon on, for a few.
MAX_SAMPLES = 1000
_MAX_PROBES = 8


@dataclass(eq=False)
class Evidence:
    acoustics: Acoustics
    speakers: int = 0
    sums: dict[str, Array] = field(default_factory=dict)
    #: By a hash of the speaker's name. The lowest hashes are kept, whatever the order or the split into jobs.
    samples: dict[str, dict[str, Array]] = field(default_factory=dict)
    probes: dict[str, dict[str, Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        cells = Cells.of(self.acoustics)
        self.sums["mapping"] = generic_mapping(cells) * 1e-6
        for situation in SITUATIONS:
            empty = moments.empty_sums(cells, self.acoustics.model)
            self.sums |= {f"{situation}.{name}": zeros for name, zeros in empty.items()}

    def _sums_of(self, situation: str) -> dict[str, Array]:
        return {name.partition(".")[2]: value for name, value in self.sums.items() if name.startswith(situation)}

    def add(self, speaker: str, seen: Observation) -> None:
        key = hashlib.sha256(encode(speaker)).hexdigest()[:16]
        self.speakers += 1
        self.sums["mapping"] += seen.mapping * (seen.mapped / (seen.mapped + 100))[:, None, None]
        self.samples[key] = {"frames": seen.frames} | {
            space: seen.transforms[space].astype(np.float32) for space in SPACES
        }
        self.probes[key] = {}
        for situation, halves in seen.offsets.items():
            moments.add_speaker(self._sums_of(situation), halves, Cells.of(self.acoustics))
            for number, half in enumerate(halves):
                self.probes[key][f"{situation}{number}.index"] = half.index
                self.probes[key][f"{situation}{number}.rows"] = np.column_stack([half.means, half.count]).astype(
                    np.float32
                )
        self._trim()

    def _trim(self) -> None:
        for kept, most in ((self.samples, MAX_SAMPLES), (self.probes, _MAX_PROBES)):
            while len(kept) > most:
                del kept[max(kept)]

    def to_bundle(self, fields: dict[str, Any]) -> Bundle:
        arrays = {f"sums//{name}": value for name, value in self.sums.items()}
        for group, kept in (("samples", self.samples), ("probes", self.probes)):
            arrays |= {f"{group}/{key}/{name}": value for key, own in kept.items() for name, value in own.items()}
        return Bundle(EVIDENCE_KIND, EVIDENCE_VERSION, fields | {"speakers": self.speakers}, arrays)

    def merge(self, bundle: Bundle) -> None:
        """Add another job's evidence, which must be of the same run."""
        self.speakers += bundle.field("speakers", int)
        for name, value in self.sums.items():
            value += bundle.array(f"sums//{name}", *value.shape)
        for path, value in bundle.arrays.items():
            group, key, name = path.split("/")
            if group != "sums":
                (self.samples if group == "samples" else self.probes).setdefault(key, {})[name] = value
        self._trim()

    def learn(self, about: dict[str, Any]) -> Prior:
        acoustics = self.acoustics
        cells = Cells.of(self.acoustics)
        samples = [self.samples[key] for key in sorted(self.samples)]
        frames = np.array([sample["frames"] for sample in samples])
        transforms = {}
        gaussians = {}
        for space in SPACES:
            offsets = np.array([one[space] for one in samples])
            centre = average_speaker(acoustics, space)
            transforms[space] = learn_transform_prior(offsets, frames, centre, metric_of(acoustics, space))
        for situation in SITUATIONS:
            first = moments.learn_gaussian_prior(self._sums_of(situation), cells, acoustics.model)
            probes = [
                (_half(self.probes[key], f"{situation}0"), _half(self.probes[key], f"{situation}1"))
                for key in sorted(self.probes)
            ]
            gaussians[situation] = replace(first, epsilon=moments.choose_epsilon(probes, cells, first))
        mapping = self.sums["mapping"] / self.sums["mapping"].sum(2, keepdims=True)
        prior = Prior(
            acoustics.model.signature,
            self.speakers,
            transforms,
            gaussians,
            cells.codebook_of,
            cells.cell_of,
            mapping,
            about,
        )
        return Prior.from_bundle(prior.to_bundle())  # As it will be when it has been saved and loaded.


def _half(probe: dict[str, Array], name: str) -> Offsets:
    rows = probe[f"{name}.rows"].astype(np.float64)
    return Offsets(probe[f"{name}.index"], rows[:, -1], rows[:, :-1], rows[:, :0])

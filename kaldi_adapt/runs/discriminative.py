"""DLT of the model that all speakers share. The lattices wait in a temporary file, and are read a few at a time."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..acoustics import Acoustics
from ..adaptation import Adaptation
from ..arrays import Array
from ..estimators.corpus import classes_for
from ..estimators.dlt import DLT, train
from ..formats.bundle import Bundle, read_bundle
from ..formats.table import Entry, Table
from ..jobs.workers import Hire
from ..lattice.graph import Lattice
from ..progress import track
from ..search.supervisor import Supervisor
from ..stats.accumulate import Request
from ..stats.discriminative import DiscriminativeExample, DiscriminativeStats, accumulate_discriminative
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Utterance, checked
from ..system.system import System
from .stored_speaker import StoredSpeaker

log = logging.getLogger(__name__)

_UTTERANCES_TO_A_TASK = 50
#: It rounds the classes to the nearest power of two, not down.
_MORE_CLASSES = 2**0.5
_Batch = list[tuple[int, Entry]]


def train_shared_model(
    method: DLT,
    system: System,
    speakers: Iterable[StoredSpeaker],
    supervisor: Supervisor | None,
    frames: float,
    acwt: float,
    hire: Hire,
) -> tuple[System, dict[str, Any]]:
    """Each speaker has its transform as `init`. Returns the system with its means moved, and the summary's account."""
    if method.classes == 1 and method.regtree is None:
        method = replace(method, classes=classes_for(_MORE_CLASSES * frames, fewest=1))
    if supervisor is not None and supervisor.competitors is not None:
        acwt = supervisor.competitors.acwt
    examples, left_out = Table(), dict[str, str]()
    with hire((system, supervisor, method.criterion)) as workers:
        for found, failures in workers.map(_prepare, (part for one in speakers for part in _parts(one))):
            examples.add(found)
            left_out |= failures
    for key, cause in left_out.items():
        log.warning("dlt leaves out %s: %s.", key, cause)
    acoustics = system.acoustics.without_twin
    context = method.context(acoustics, None)
    training = train(method, _CorpusExamples(examples, acoustics, acwt, method.sharpness or 1.0, hire), context)
    classes = context.tree.num_leaves if context.tree else 1
    if training.note:
        log.warning("%s.", training.note)
    else:
        log.info("dlt took %d steps, with %d classes.", len(training.records), classes)
    steps = [asdict(record) | {"smoothing": used} for record, used in zip(training.records, training.smoothings)]
    account = {"settings": method.settings, "steps": steps, "note": training.note, "left_out": left_out}
    model = training.steps[-1].transform_model(system.model)
    return replace(system, acoustics=replace(system.acoustics, model=model)), account


def _parts(stored: StoredSpeaker) -> Iterator[StoredSpeaker]:
    entries = iter(stored.supervision.items())
    while part := dict(itertools.islice(entries, None if stored.max_frames else _UTTERANCES_TO_A_TASK)):
        yield replace(stored, supervision=part)


def _prepare(
    shared: tuple[System, Supervisor | None, str], stored: StoredSpeaker
) -> tuple[list[tuple[str, Entry]], dict[str, str]]:
    system, supervisor, criterion = shared
    passes, _ = stored.passes(system, supervisor)
    adaptation, found = passes.speaker.init, []
    assert adaptation is not None
    for utterance in passes.compete(adaptation).utterances:
        example = DiscriminativeExample.of(utterance, system.acoustics, criterion)
        found.append((utterance.key, _stored(example, adaptation.transform_features(utterance.features))))
    return found, {key: str(error) for key, error in passes.failures.items()}


def _stored(example: DiscriminativeExample, features: Array) -> Entry:
    lattice = {name: value for name, value in vars(example.lattice).items() if not name.startswith("_")}
    arrays = {name: value for name, value in lattice.items() if isinstance(value, np.ndarray)}
    sizes = {name: value for name, value in lattice.items() if name not in arrays}
    arrays |= {"features": features, "reference": example.reference}
    arrays |= {} if example.accuracy is None else {"accuracy": example.accuracy}
    numbers = {"sizes": sizes, "limit": example.utterance.limit, "scales": [example.reference_accuracy, example.scale]}
    return Entry(Bundle("example", 1, numbers, arrays).to_bytes(), example.utterance.key)


def _loaded(entry: Entry, acoustics: Acoustics) -> DiscriminativeExample:
    bundle = entry.parse(read_bundle)
    arrays, numbers = {name: array.copy() for name, array in bundle.arrays.items()}, bundle.fields
    features, reference, accuracy = arrays.pop("features"), arrays.pop("reference"), arrays.pop("accuracy", None)
    utterance = checked(Utterance(entry.origin, features, reference, None, numbers["limit"]), acoustics.model, True)
    lattice = Lattice(**numbers["sizes"] | arrays)
    return DiscriminativeExample(utterance, reference, lattice, accuracy, *numbers["scales"])


def _statistics(e_step: EStep, batch: _Batch) -> list[DiscriminativeStats]:
    examples = ((half, _loaded(entry, e_step.acoustics)) for half, entry in batch)
    return accumulate_discriminative(examples, e_step, Request("model", e_step.scorer))


def _objectives(e_steps: list[list[EStep]], batch: _Batch) -> list[list[float]]:
    examples = ((half, _loaded(entry, e_steps[0][0].acoustics)) for half, entry in batch)
    return [[example.objective(pair[half]) for pair in e_steps] for half, example in examples]


@dataclass(frozen=True, eq=False)
class _CorpusExamples:
    """Everyone's utterances, on their transformed features."""

    table: Table
    acoustics: Acoustics
    acwt: float
    sharpness: float
    hire: Hire

    def statistics(self, adaptation: Adaptation) -> list[DiscriminativeStats]:
        halves = _statistics(e_step := self._e_step(adaptation), [])
        for found in self._map(_statistics, e_step, "Numerators and denominators"):
            halves = [total + part for total, part in zip(halves, found)]
        return halves

    def objectives(self, candidates: Sequence[Sequence[Adaptation]]) -> Array:
        e_steps = [list(map(self._e_step, candidate)) for candidate in candidates]
        return np.concatenate(list(self._map(_objectives, e_steps, "Left-out utterances")))

    def _e_step(self, adaptation: Adaptation) -> EStep:
        return EStep(self.acoustics, Scorer.of(self.acoustics, adaptation), self.acwt, sharpness=self.sharpness)

    def _map(self, function: Any, shared: Any, description: str) -> Iterator[Any]:
        entries = ((number % 2, self.table.get(key)) for number, key in enumerate(self.table))
        batches = iter(lambda: list(itertools.islice(entries, _UTTERANCES_TO_A_TASK)), [])
        with self.hire(shared) as workers:
            yield from track(workers.map(function, batches), -(-len(self.table) // _UTTERANCES_TO_A_TASK), description)

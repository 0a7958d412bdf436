"""DLT of the model that all speakers share. The lattices wait in a temporary file, and are read a few at a time."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation
from ..core.model import AcousticModel
from ..estimators.corpus import classes_for
from ..estimators.dlt import DLT, train
from ..formats.bundle import Bundle, read_bundle
from ..formats.table import Entry, Table
from ..jobs.run import Jobs
from ..lattice.graph import Lattice
from ..outputs.summary import DltReport
from ..progress import track
from ..stats.accumulate import Request
from ..stats.discriminative import DiscriminativeExample, DiscriminativeStats, accumulate_discriminative
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Utterance, checked
from .passes import Plan
from .speaker import StoredSpeaker

log = logging.getLogger(__name__)

_UTTERANCES_TO_A_TASK = 50
#: It rounds the classes to the nearest power of two, not down.
_MORE_CLASSES = 2**0.5
_Batch = list[tuple[int, Entry]]


def train_shared_model(
    method: DLT, plan: Plan, speakers: Iterable[StoredSpeaker], frames: float, acwt: float, jobs: Jobs
) -> tuple[AcousticModel, DltReport]:
    """Each speaker has its transform as `init`. Returns the plan's model with its means moved."""
    if method.classes == 1 and method.regtree is None:
        method = replace(method, classes=classes_for(_MORE_CLASSES * frames, fewest=1))
    if plan.competitors is not None:
        acwt = plan.competitors.acwt
    table = Table()
    left_out: dict[str, str] = {}
    with jobs.workers((plan, method.criterion)) as workers:
        for found, failures in workers.map(_prepare, (part for one in speakers for part in _parts(one))):
            table.add(found)
            left_out |= failures
    for key, cause in left_out.items():
        log.warning("dlt leaves out %s: %s.", key, cause)
    acoustics = plan.system.acoustics.without_twin
    context = method.context(acoustics, None)
    training = train(method, _CorpusExamples(table, acoustics, acwt, method.sharpness or 1.0, jobs), context)
    if training.note:
        log.warning("%s.", training.note)
    else:
        classes = context.tree.num_leaves if context.tree else 1
        log.info("dlt took %d steps, with %d classes.", len(training.records), classes)
    steps = [asdict(record) | {"smoothing": used} for record, used in zip(training.records, training.smoothings)]
    report = DltReport(settings=method.settings, steps=steps, note=training.note, left_out=left_out)
    return training.steps[-1].transform_model(plan.system.model), report


def _parts(stored: StoredSpeaker) -> Iterator[StoredSpeaker]:
    entries = iter(stored.supervision.items())
    while part := dict(itertools.islice(entries, None if stored.max_frames else _UTTERANCES_TO_A_TASK)):
        yield replace(stored, supervision=part)


def _prepare(shared: tuple[Plan, str], stored: StoredSpeaker) -> tuple[list[tuple[str, Entry]], dict[str, str]]:
    """Each utterance's example, and for those that have none the cause."""
    plan, criterion = shared
    loaded = plan.load(stored)
    assert loaded.init is not None
    examples = []
    for utterance in loaded.with_denominators(plan.competitors, loaded.init).utterances:
        example = DiscriminativeExample.of(utterance, plan.system.acoustics, criterion)
        examples.append((utterance.key, _stored(example, loaded.init.transform_features(utterance.features))))
    return examples, {key: str(error) for key, error in loaded.failed_searches.items()}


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
    arrays = {name: array.copy() for name, array in bundle.arrays.items()}
    numbers = bundle.fields
    features = arrays.pop("features")
    reference = arrays.pop("reference")
    accuracy = arrays.pop("accuracy", None)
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
    jobs: Jobs

    def statistics(self, adaptation: Adaptation) -> list[DiscriminativeStats]:
        e_step = self._e_step(adaptation)
        halves = _statistics(e_step, [])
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
        with self.jobs.workers(shared) as workers:
            yield from track(workers.map(function, batches), -(-len(self.table) // _UTTERANCES_TO_A_TASK), description)

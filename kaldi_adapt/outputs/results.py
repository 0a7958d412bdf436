"""Adaptations in Kaldi's files: which file holds which part, and reading them back."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.adaptation import Adaptation, GaussianUpdate, RegressionTree, Transform, absorbing
from ..core.model import AcousticModel
from ..data.dataset import POOLED, Data
from ..data.means import OwnMeansFeatures
from ..errors import AdaptError
from ..formats.numbered import numbered_files
from ..formats.regtree import load_regtree
from ..formats.table import Entry, Table, input_paths, read_entries, split_specifier
from ..formats.transform import StoredTransform, read_transform, transform_bytes
from ..storage.directory import is_unfinished
from ..storage.files import FileName
from ..system.system import System
from .belonging import require_belonging, require_whole
from .learnt import LearntSpeech
from .model_directory import SHARED_MODELS, SharedFiles
from .model_part import gauss_entry, read_gauss_entry, with_gauss_entry
from .summary import read_summary

log = logging.getLogger(__name__)

#: The option "cmvn" of a summary since 0.4.0: its results are for Kaldi's cepstral means.
KALDIS_MEANS = "kaldi"
_RAW_FMLLR = (
    "it holds raw fMLLR transforms (steps/decode_raw_fmllr.sh), which act on the cepstra before splicing and are not "
    "supported. Use the transforms of steps/decode_fmllr.sh, or estimate them here."
)
STEMS = ("trans", "fmllr", "mllr", "gauss")


def encode_adaptation(adaptation: Adaptation, model: AcousticModel | None = None) -> dict[str, bytes]:
    """The archive entry of each part, by the stem of its files. With the `model` that it adapts, they are smaller."""
    entries = {}
    tree = tree_of(adaptation)
    for part, kind in ((adaptation.features, "fmllr"), (adaptation.means, "mllr")):
        if part is not None and kind == "fmllr" and part.tree is None:
            entries["trans"] = transform_bytes(StoredTransform("matrix", part.matrices, part.of_leaf))
        elif part is not None:
            of_leaf = np.broadcast_to(part.of_leaf, tree.num_leaves if tree else 1)
            entries[kind] = transform_bytes(StoredTransform(kind, part.matrices, of_leaf))  # type: ignore[arg-type]
    gaussians = gauss_entry(adaptation, model)
    if gaussians is not None:
        entries["gauss"] = gaussians
    return entries


def tree_of(adaptation: Adaptation) -> RegressionTree | None:
    """The one tree that serves all of an adaptation's transforms."""
    trees = [part.tree for part in (adaptation.features, adaptation.means) if part and part.tree]
    real = [tree for tree in trees if tree.num_leaves > 1]
    if len(real) == 2 and not np.array_equal(real[0].leaf_of, real[1].leaf_of):
        raise AdaptError("Feature and mean transforms with different classes cannot be written. Use one `regtree`.")
    return next(iter(real + trees), None)


@dataclass(frozen=True)
class StoredAdaptation:
    """One key's entries, not yet parsed. It can be sent to another process."""

    entries: tuple[tuple[str, Entry], ...]
    tree: RegressionTree | None
    neutral: bool = False  #: take only the kinds of parts from the entries, and change nothing
    shared: SharedFiles | None = None  #: the model that the entries build on, if that was adapted too
    #: The features that it is for, if those are not under Kaldi's cepstral means.
    old_features: OwnMeansFeatures | None = field(default=None, compare=False)

    def for_kaldis_means(self, system: System, keys: Iterable[str]) -> Adaptation:
        """As `load`, for the utterances `keys` under Kaldi's cepstral means, whichever it was stored for."""
        adaptation = self.load(system.model, system.chain.origin)
        if self.old_features is None:
            return adaptation
        return absorbing(adaptation, self.old_features.offset(keys, system.chain), system.model)

    def load(self, model: AcousticModel | None, origin: str = "the model") -> Adaptation:
        """Parse it, checking it against `model`, which is in the file `origin`. With no model, only its transforms."""
        adaptation = self.transforms(model, origin)
        if model is None:
            return adaptation
        adapted = model if self.shared is None else self.shared.load("final.mdl", model)
        entry = dict(self.entries).get("gauss")
        if entry is not None:
            adaptation = with_gauss_entry(adaptation, entry.parse(read_gauss_entry), adapted)
        if self.neutral:
            adaptation = adaptation.neutral()
        if self.shared is None:
            return adaptation
        whole = GaussianUpdate.whole(replace(adaptation, model_part=None).transform_model(adapted))
        return Adaptation(adaptation.features, gaussians=whole, model_part=adaptation.model_part)

    def transforms(self, model: AcousticModel | None, origin: str = "the model") -> Adaptation:
        """Those of the features and of the means."""
        parts: dict[str, Any] = {}
        for stem, entry in self.entries:
            if stem == "gauss":
                continue
            stored = entry.parse(read_transform)
            tree = None if stored.kind == "matrix" else self.tree
            if len(stored.of_leaf) != (tree.num_leaves if tree else 1):
                raise AdaptError(
                    f"{entry.origin}: it has {len(stored.of_leaf)} classes. "
                    "Put the regression tree that it was made with beside it, under the name 'regtree'."
                )
            if model is not None and (
                stored.matrices.shape[1] != model.dim or (tree and not np.array_equal(tree.bounds, model.bounds))
            ):
                is_smaller = stored.matrices.shape[1] < model.dim
                raw = " Raw fMLLR, which acts on the cepstra before splicing, is not supported." if is_smaller else ""
                raise AdaptError(
                    f"{entry.origin} (dimension {stored.matrices.shape[1]}) and {origin} ({model!r}) do not belong "
                    f"together. Use transforms that were estimated with this model.{raw}"
                )
            if stored.kind != "mllr" and not np.linalg.slogdet(stored.matrices[:, :, :-1])[0].all():
                raise AdaptError(f"{entry.origin}: the feature transform is singular. Estimate it again.")
            if stored.kind == "mllr" and tree is None and model is not None:
                tree = RegressionTree.single(model.bounds)
            parts["means" if stored.kind == "mllr" else "features"] = Transform(stored.matrices, stored.of_leaf, tree)
        return Adaptation(**parts)


def has_raw_fmllr(directory: Path) -> bool:
    """Any trans.N beside such transforms apply on top of them, and mean nothing alone."""
    return os.path.exists(directory / "raw_trans.1")


def _archives(directory: Path, stems: Collection[str]) -> dict[str, list[Path]]:
    if is_unfinished(directory):
        raise AdaptError(
            f"{directory}: it is unfinished: some of its jobs have not run. "
            "Run them, or run the same estimate without `job`."
        )
    archives = {stem: files for stem in stems if (files := numbered_files(directory, stem))}
    if not archives:
        raise AdaptError(f"{directory}: it holds no trans.N, fmllr.N, mllr.N or gauss.N. Give an OUT of estimate.")
    return archives


class Results:
    """Adaptations by key: one of our output directories, a Kaldi directory with trans.N, or a plain archive."""

    def __init__(self, name: FileName, wanted: Collection[str] | None = None, stems: Collection[str] = STEMS) -> None:
        self.name = str(name)
        self.path = Path(split_specifier(name)[1])
        if self.path.name.startswith("raw_trans.") or has_raw_fmllr(self.path):
            raise AdaptError(f"{name}: {_RAW_FMLLR}")
        self.summary = None
        self._latest: tuple[str, StoredAdaptation] | None = None
        sources: Mapping[str, Sequence[FileName]] = {"trans": [name]}
        self.files = input_paths(name)  #: all that it reads
        if self.path.is_dir():
            sources = _archives(self.path, stems)
            self.summary = read_summary(self.path) if stems is STEMS else None
            self.files = [Path(file) for files in sources.values() for file in files]
            self.files += [path for name in ("summary.json", "num_jobs") if (path := self.path / name).is_file()]
        require_whole(self.path)
        self._tables = {stem: Table() for stem in sources}
        for stem, files in sources.items():
            for file in files:
                self._tables[stem].add(
                    read_entries(file, read_gauss_entry if stem == "gauss" else read_transform), wanted
                )
        regtree = (self.path if self.path.is_dir() else self.path.parent) / "regtree"
        self.tree = load_regtree(regtree) if self._may_have_classes() and regtree.is_file() else None
        self.files += [regtree] if self.tree else []
        self.shared = SharedFiles.of(self.path, self.summary)
        self.files += [self.path / name for name in SHARED_MODELS] if self.shared else []

    def _may_have_classes(self) -> bool:
        if self.path.is_dir():
            return "fmllr" in self._tables or "mllr" in self._tables
        table = self._tables["trans"]
        first = table.get(next(iter(table), ""))
        return first is not None and len(first.parse(read_transform).of_leaf) > 1

    @property
    def stems(self) -> list[str]:
        return list(self._tables)

    @property
    def adapts_model(self) -> bool:
        return self.shared is not None or bool({"mllr", "gauss"} & set(self._tables))

    @property
    def is_in_both_spaces(self) -> bool:
        """Whether all that it changes in a speaker's model lies on top of feature transforms that serve alone too."""
        if "gauss" not in self._tables or "mllr" in self._tables:
            return False
        first = self._tables["gauss"].get(next(iter(self._tables["gauss"]), ""))
        if first is None:
            return False
        bundle = first.parse(read_gauss_entry)
        return bundle.fields.keys() == {"model_part"} and "index" not in bundle.arrays

    def folds(self, key: str) -> list[str]:
        """The utterances that are in the folds of its model part."""
        entry = self._tables["gauss"].get(key) if "gauss" in self._tables else None
        part = entry and entry.parse(read_gauss_entry).fields.get("model_part")
        return list(part["fold_of"]) if isinstance(part, dict) and isinstance(part.get("fold_of"), dict) else []

    def drop_model_parts(self) -> None:
        del self._tables["gauss"]
        self._latest = None

    def keep_what_serves(self, system: System) -> None:
        """Under another model on the same features, such as one of MMI, the matrices of both spaces serve alone."""
        adapted = self.summary["inputs"].get("model_signature") if self.summary else None
        if self.is_in_both_spaces and self.shared is None and adapted not in (None, system.model.signature):
            log.info("%s adapts another model than %s: only its matrices serve.", self.name, system.chain.origin)
            self.drop_model_parts()

    def shared_system(self, system: System) -> System | None:
        """`system` with the model that was adapted to the whole corpus; None if there is none, or it has that."""
        if self.shared is None or self.shared.is_of(system):
            return None
        model, twin = (self.shared.load(name, system.model) for name in SHARED_MODELS)
        return replace(system, acoustics=replace(system.acoustics, model=model, alignment_model=twin))

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(key for table in self._tables.values() for key in table))

    def has(self, *keys: str) -> bool:
        return any(key in table for key in (*keys, POOLED) for table in self._tables.values())

    def get(self, *keys: str) -> StoredAdaptation | None:
        """The adaptation of the first of `keys` that has one."""
        key = next((key for key in (*keys, POOLED) if any(key in table for table in self._tables.values())), None)
        if key is None:
            return None
        if self._latest is None or self._latest[0] != key:  # A speaker's is asked for once for each utterance.
            entries = tuple((stem, entry) for stem, table in self._tables.items() if (entry := table.get(key)))
            self._latest = (key, StoredAdaptation(entries, self.tree, shared=self.shared))
        return self._latest[1]

    @property
    def old_means(self) -> tuple[str, bool] | None:
        """Releases up to 0.3.0 stored results for the means that they had computed: over which frames, and if alone."""
        options = self.summary["options"] if self.summary else {}
        by_speech = options.get("cmvn") == "speech"
        alone = options.get("cmvn") != KALDIS_MEANS and options.get("mode") == "instantaneous"
        return ("speech" if by_speech else "all", alone) if by_speech or alone else None

    def old_features(self, data: Data, speaker: str) -> OwnMeansFeatures | None:
        """The speaker's features under `old_means`; None if Kaldi's serve."""
        keys = data.speakers[speaker]
        if self.summary is None or self.old_means is None or all(key in data.cmvn for key in keys):
            return None
        frames, alone = self.old_means
        features = OwnMeansFeatures.of(data.features(speaker), frames=frames, alone=alone, is_of_old_result=True)
        features.leave_out(key for key in keys if key in self.summary["skipped"])
        return features

    def learnt(self, *keys: str) -> LearntSpeech:
        """The speech behind the adaptations of `keys`."""
        reports = self.summary["speakers"] if self.summary else {}
        return LearntSpeech.of_reports(reports[key] for key in (*keys, POOLED) if key in reports)

    def check_system(self, system: System) -> None:
        is_own = self.shared is not None and self.shared.is_of(system)
        require_belonging(self.name, self.path, system, adapts_model=self.adapts_model and not is_own)

    @classmethod
    def for_data(cls, name: FileName, data: Data) -> Results:
        """Those of `data`'s speakers and utterances; an error if there are none."""
        results = cls(name, {*data.speakers, *data.speaker_of, POOLED})
        if next(iter(results), None) is None:
            other = next(iter(cls(name)), "none at all")
            if data.is_pooled:
                raise AdaptError(
                    f"{name}: it adapts to speakers or utterances (such as {other}), and `pool` to a whole corpus. "
                    "Start from a result of `pool`, or drop that option."
                )
            raise AdaptError(
                f"{name}: its keys (such as {other}) are neither speakers nor utterances of {data.path} "
                f"(such as {next(iter(data.speakers))}). Per-utterance transforms serve their own utterances only; "
                "estimate by speaker, with the same speaker names."
            )
        return results

"""Turning a source's speakers into the bytes of one target format."""

from __future__ import annotations

import contextlib
import logging
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..arrays import identity
from ..errors import AdaptError
from ..formats.text import printable
from . import htk, kaldi, rasr, sphinx
from .batch import Batch, survey
from .dimensions import move_c0
from .htk.classes import class_tokens
from .htk.grammar import Classes
from .htk.tokens import HtkToken, token_bytes
from .names import file_name
from .options import Options, Toolkit
from .source import InputFiles, Item
from .transform import NativeTransform, SpeakerError, SpeakerTransform

log = logging.getLogger(__name__)


def meaning_of(item: Item, options: Options) -> SpeakerTransform:
    with np.errstate(all="ignore"):  # An overflow is reported by the check.
        transform = item.load().meaning(options).checked()
    if options.space and transform.parts:
        acts_on = "feature" if transform.parts.keys() == {"features"} else "model"
        if acts_on != options.space:
            raise SpeakerError(f"it is in {acts_on} space, and `space` is {options.space}. Drop `space`.")
    return transform


class Converter:
    """Converts the speakers one by one, and keeps account of them."""

    def __init__(self, source: InputFiles, target: Toolkit, options: Options) -> None:
        self.source = source
        self.target = target
        self.options = options
        self.left_behind = list(source.notes)
        self.converted: list[str] = []
        self.skipped: dict[str, str] = {}
        self.notes: Counter[str] = Counter()
        self.classes: Classes = ()  #: for HTK, the input's as base classes, if they are known

    @cached_property
    def batch(self) -> Batch:
        def readable() -> Iterator[tuple[str, SpeakerTransform]]:
            for item in self.source.items:
                with contextlib.suppress(SpeakerError):  # It is reported when its turn comes.
                    yield item.origin, self._meaning(item)

        with np.errstate(all="ignore"):
            return survey(readable(), self.options)

    @contextlib.contextmanager
    def accounting(self, item: Item) -> Iterator[None]:
        """Around the work on one speaker: a fault of that speaker alone is recorded, not raised."""
        key = item.file_name or item.key
        try:
            yield
        except SpeakerError as error:
            self.skipped[key] = printable(f"{item.origin}: {error}")
        else:
            self.converted.append(key)

    def shared_files(self) -> dict[str, bytes]:
        """For a directory of speakers' files, which then refer to these.

        Their name depends on the classes, so that speakers who were converted into it earlier keep their own.
        """
        if not self.classes:
            return {}
        name = f"classes-{zlib.crc32(b''.join(self.classes)):08x}.base"
        self.options = replace(self.options, base_class=name)
        return {name: token_bytes([HtkToken("~b", string=name), *class_tokens(self.classes)], binary=False)}

    def files(self, item: Item) -> dict[str, Callable[[], bytes]]:
        """What makes each of a speaker's files in a directory, by its name."""
        name = item.file_name or file_name(item.key, self._extension(), nested=self.target == "rasr")
        return {name: partial(self.content, item, os.path.basename(name))}

    def _extension(self) -> str:
        if self.options.out_ext:
            return self.options.out_ext
        if self.target == "htk":
            return "mllr" if self.batch.parts - {"features"} else "cmllr"
        return "mllr_matrix" if self.target == "sphinx" else "matrix"

    def content(self, item: Item, name: str = "", kaldi_archive: str | None = None) -> bytes:
        """The speaker's file, to be called `name`, or its entry in Kaldi's trans, fmllr or mllr archive."""
        options = self.options
        with np.errstate(all="ignore"):
            stays = self.source.toolkit == self.target and kaldi_archive is None
            if stays and (same := (stored := item.load()).rewritten(name, options)) is not None:
                self.notes.update(self._rewriting_notes(stored))
                return same
            transform = self._meaning(item)
            batch = self.batch
            if not transform.parts:
                transform = self._identity()
            if self.target == "kaldi":
                content, transform = kaldi.write(transform, batch, options, kaldi_archive in ("fmllr", "mllr"))
            elif self.target == "htk":
                content, transform = htk.write(transform, batch, options, name, self.classes)
            else:
                content, transform = (sphinx if self.target == "sphinx" else rasr).write(transform, batch, options)
        self.notes.update(dict.fromkeys(transform.notes, 1))
        return content

    def _rewriting_notes(self, stored: NativeTransform) -> list[str]:
        """A Sphinx file may be for another program now. An HTK file still names its parents, wherever they are."""
        if isinstance(stored, sphinx.MllrMatrix) and self.options.sphinx_layout:
            return list(sphinx.unused_parts(stored.meaning(self.options), self.options.sphinx_layout))
        if not isinstance(stored, htk.HtkFile):
            return []
        lacking = stored.parents - {macro.name for macro in stored.macros.defined} - self._file_names
        return [
            f"the parent {printable(name)} is left behind: HTK needs it in a -J directory." for name in sorted(lacking)
        ]

    @cached_property
    def _file_names(self) -> set[str | None]:
        return {item.file_name for item in self.source.items}

    def require_any(self) -> None:
        if not self.converted:
            first, *others = self.skipped.values()
            raise AdaptError(first + (f" None of the {len(self.skipped)} speakers was converted." if others else ""))

    def report(self) -> None:
        for note in self.left_behind:
            log.warning("%s", note)
        for note, count in self.notes.items():
            share = f"{count} of {len(self.converted)} speakers: " if count < len(self.converted) else ""
            log.warning("%s", share + note if share else note[0].upper() + note[1:])
        for reason in self.skipped.values():
            log.warning("Skipped %s", reason)
        total = f"Converted {len(self.converted)} from {self.source.toolkit} to {self.target}"
        if self.skipped:
            log.warning("%s; skipped %d", total, len(self.skipped))
        else:
            log.info("%s", total)

    def _meaning(self, item: Item) -> SpeakerTransform:
        transform = meaning_of(item, self.options)
        options = self.options
        if options.c0 and transform.parts:
            return move_c0(transform, options.c0, options.statics, to_htk=self.target == "htk")
        return transform

    def _identity(self) -> SpeakerTransform:
        if not self.batch.dim:
            raise SpeakerError(
                "it holds no matrix, as for a speaker with too little data, and so no dimension. "
                "Give the dimension as `dim` to get the identity."
            )
        return SpeakerTransform(features=identity(self.batch.dim)[None]).noted(
            "the input holds no matrix, so the identity is written."
        )

"""The public functions: convert files, or read transforms as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import AdaptError, OptionError
from ..formats.files import FileName
from .converter import Converter, meaning_of
from .destination import write_all
from .options import Options, Toolkit, check_choice
from .source import open_source
from .transform import SpeakerError, SpeakerTransform


@dataclass(frozen=True)
class Conversion:
    """What a conversion did."""

    source: Toolkit
    target: Toolkit
    converted: tuple[str, ...]  #: the speakers' keys; from HTK to HTK, the files' names
    skipped: dict[str, str]  #: with the reason for each
    notes: tuple[str, ...]  #: the warnings that were logged


def convert(source: FileName, out: FileName, to: Toolkit, **options: Any) -> Conversion:
    """Convert a file, an archive or a directory of transforms. `options` are the fields of `Options`.

    Raises AdaptError, and writes nothing, if a file is unreadable or no speaker can be converted.
    """
    check_choice("--to", to, Toolkit)
    chosen = Options(**options)
    opened = open_source(source, chosen, whole_htk_files=to == "htk")
    chosen.check_direction(opened.toolkit, to)
    converter = Converter(opened, to, chosen)
    write_all(converter, out)
    converter.report()
    return Conversion(opened.toolkit, to, tuple(converter.converted), converter.skipped, tuple(converter.notes))


def read_transforms(source: FileName, **options: Any) -> dict[str, SpeakerTransform]:
    """Each speaker's transform in anything that `convert` reads, with its dimensions in the file's order."""
    chosen, transforms = Options(**options), {}
    if chosen.c0:
        raise OptionError("c0 needs a direction, which only a conversion has. Use convert().")
    for item in open_source(source, chosen).items:
        try:
            transforms[item.key] = meaning_of(item, chosen)
        except SpeakerError as error:
            raise AdaptError(f"{item.origin}: {error}") from None
    return transforms

"""The public functions: convert files, or read transforms as arrays."""

from __future__ import annotations

import logging
from dataclasses import dataclass, fields
from typing import Any

from ..errors import AdaptError, OptionError
from ..storage.files import FileName
from .converter import Converter, meaning_of
from .destination import write_all
from .options import Options, Toolkit, check_choice, check_direction, check_path
from .source import open_source
from .transform import SpeakerError, SpeakerTransform

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Conversion:
    """What `convert` did.

    Parameters
    ----------
    source, target : {"kaldi", "htk", "sphinx", "rasr"}
        The formats of the input and of the output.
    converted : tuple of str
        The keys of the speakers that were written; from HTK to HTK, the names of the files.
    skipped : dict of str to str
        Each speaker that could not be converted, with the reason.
    notes : tuple of str
        The warnings that were logged.
    """

    source: Toolkit
    target: Toolkit
    converted: tuple[str, ...]
    skipped: dict[str, str]
    notes: tuple[str, ...]


def convert(source: FileName, out: FileName, to: Toolkit, **options: Any) -> Conversion:
    """Convert speaker transforms between the formats of Kaldi, HTK, CMU Sphinx and RASR.

    Parameters
    ----------
    source : str or path
        One transform, a Kaldi archive or rspecifier, a directory of per-speaker files, or a directory of trans.N,
        fmllr.N or mllr.N.
    out : str or path
        Where to write. Several speakers become an archive for Kaldi (or, if `out` is a directory, what Kaldi's
        scripts take as a transform directory), and a directory of per-speaker files for the others.
    to : {"kaldi", "htk", "sphinx", "rasr"}
        The format of `out`.
    **options
        The parameters of `kaldi_adapt.toolkits.Options`.

    Returns
    -------
    Conversion
        The speakers that were converted, and those that were skipped.

    Raises
    ------
    AdaptError
        If a file is unreadable or no speaker can be converted. Nothing is written then.
    """
    chosen = checked_options(source, out, to, options)
    opened = open_source(source, chosen, whole_htk_files=to == "htk")
    check_direction(chosen, opened.toolkit, to)
    converter = Converter(opened, to, chosen)
    write_all(converter, out)
    return finished(converter)


def checked_options(source: FileName, out: FileName, to: Toolkit, options: dict[str, Any]) -> Options:
    check_path("source", source)
    check_path("out", out)
    check_choice("to", to, Toolkit)
    return _options(options)


def finished(converter: Converter) -> Conversion:
    converter.report()
    notes = (*converter.left_behind, *converter.notes)
    return Conversion(converter.source.toolkit, converter.target, tuple(converter.converted), converter.skipped, notes)


def read_transforms(source: FileName, **options: Any) -> dict[str, SpeakerTransform]:
    """Read speaker transforms of any toolkit as arrays.

    Parameters
    ----------
    source : str or path
        Anything that `convert` reads.
    **options
        The parameters of `Options` that concern the input: `toolkit`, `space`, `projection`, `search` and `in_ext`.

    Returns
    -------
    dict of str to SpeakerTransform
        Each speaker's `features`, `means` and `variances`, with the dimensions in the file's order.

    Raises
    ------
    AdaptError
        If any of the transforms is unreadable.
    """
    check_path("source", source)
    chosen = _options(options)
    transforms = {}
    if chosen.c0:
        raise OptionError("`c0` needs a direction, which only a conversion has. Use convert().")
    opened = open_source(source, chosen)
    for note in opened.notes:
        log.warning("%s", note)
    for item in opened.items:
        try:
            transforms[item.key] = meaning_of(item, chosen)
        except SpeakerError as error:
            raise AdaptError(f"{item.origin}: {error}") from None
    return transforms


def _options(given: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    if unknown := given.keys() - set(known):
        raise OptionError(f"There is no option {min(unknown)!r}. The options are {', '.join(known)}.")
    return Options(**given)

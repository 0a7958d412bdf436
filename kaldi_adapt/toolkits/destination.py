"""OUT: a file, a Kaldi table, a directory of per-speaker files, or a directory for Kaldi's scripts."""

from __future__ import annotations

import contextlib
import os
import re
from dataclasses import replace
from pathlib import Path

from ..errors import AdaptError, OptionError
from ..formats.kinds import holds_data, would_be_lost
from ..formats.regtree import load_regtree, regtree_bytes
from ..formats.table import output_paths, split_specifier, write_table
from ..formats.text import encode, fields
from ..storage.directory import refuse_overwriting, replacing_directory
from ..storage.files import FileName, is_pipe, write_bytes
from .converter import Converter
from .options import Options, Toolkit
from .source import Item, open_source
from .transform import SpeakerError

_TRANSFORM_FILES = re.compile(r"(trans|fmllr|mllr|gauss)\.[1-9][0-9]*(\.gz)?|num_jobs")
_OTHER_RESULTS = re.compile(r"(lat|ali)\.[0-9]+(\.gz)?|summary\.json")


def write_all(converter: Converter, out: FileName) -> None:
    """Write all that `converter` gives, or nothing. The kind of output follows from `out` and the source."""
    path = os.fspath(out)
    source = converter.source
    is_table = split_specifier(out)[1] is not out
    is_stream = isinstance(out, str) and (out == "-" or is_pipe(out))
    is_directory = not is_table and not is_stream and (path.endswith("/") or os.path.isdir(path))
    if converter.target == "kaldi" and is_directory:
        _kaldi_directory(converter, Path(out))
    elif converter.target == "kaldi" and (is_table or source.is_batch or path.endswith((".ark", ".ark.gz"))):
        _archive(converter, out, source.items)
        if source.regtree:
            converter.left_behind.append(f"{source.regtree} is left behind: Kaldi needs it with transforms by class.")
    elif is_table or (is_stream and source.is_batch):
        raise OptionError(f"{out}: {converter.target} keeps each speaker in a file. Make `out` a file or a directory.")
    elif source.is_batch or is_directory:
        _speaker_files(converter, Path(out))
    else:
        with converter.accounting(source.items[0]):
            content = converter.content(source.items[0], "" if is_stream else Path(out).name)
        converter.require_any()
        refuse_overwriting(output_paths(out), source.inputs)
        if holds_data(out) and not _is_one_transform(out, converter.target):
            raise would_be_lost(out, f"transform for {converter.target}")
        write_bytes(out, content)


def _is_one_transform(name: FileName, toolkit: Toolkit) -> bool:
    with contextlib.suppress(AdaptError):
        return not open_source(Path(name), Options(toolkit=toolkit)).is_batch
    return False


def _archive(converter: Converter, out: FileName, items: list[Item], kind: str | None = None) -> None:
    refuse_overwriting(output_paths(out), converter.source.inputs)
    with write_table(out) as table:
        if not table.binary:
            converter.options = replace(converter.options, binary=False)
        for item in items:
            with converter.accounting(item):
                if fields(item.key) != [item.key]:
                    raise SpeakerError(f"Kaldi allows no white space in a key such as {item.key!r}. Rename it.")
                table.write(item.key, converter.content(item, kaldi_archive=kind))
        converter.require_any()
        refuse_overwriting(output_paths(out), converter.source.inputs)


def _kaldi_directory(converter: Converter, out: Path) -> None:
    """One job's archive, as --transform-dir takes it."""
    source = converter.source
    batch = converter.batch
    if out.is_dir() and any(_OTHER_RESULTS.fullmatch(path.name) for path in out.glob("*")):
        raise AdaptError(f"{out}: it holds another run's results, which need its num_jobs. Choose a new directory.")
    kind = "mllr" if batch.space == "model" else "trans" if batch.is_global else "fmllr"

    def owned(name: str) -> bool:
        return _TRANSFORM_FILES.fullmatch(name) is not None

    refuse_overwriting([out, *(path for path in out.glob("*") if owned(path.name))], source.inputs)
    with replacing_directory(out, owned) as staging:
        _archive(converter, staging / f"{kind}.1", sorted(source.items, key=lambda item: encode(item.key)), kind)
        write_bytes(staging / "num_jobs", b"1\n")
        if source.regtree and kind != "trans":
            write_bytes(staging / "regtree", regtree_bytes(load_regtree(source.regtree)))


def _speaker_files(converter: Converter, out: Path) -> None:
    """Other speakers' files in `out` stay. What we wrote for a skipped speaker goes: it would pass for new."""
    names: set[str] = set()
    refuse_overwriting([out], converter.source.inputs)
    with replacing_directory(out, names.__contains__) as staging:
        for name, content in converter.shared_files().items():
            write_bytes(staging / name, content)
        for item in converter.source.items:
            with converter.accounting(item):
                files = converter.files(item)
                names.update(files)
                if any((staging / name).exists() for name in files):
                    raise SpeakerError("this file system takes its files for another speaker's. Rename one.")
                for name, content in {name: make() for name, make in files.items()}.items():
                    write_bytes(staging / name, content)
        converter.require_any()
        refuse_overwriting((out / name for name in names), converter.source.inputs)

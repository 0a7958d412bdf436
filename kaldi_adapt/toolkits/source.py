"""IN: a file, an archive, a directory of per-speaker files, or a directory of Kaldi's numbered archives."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ..errors import AdaptError
from ..formats.matrix import split_range
from ..formats.numbered import numbered_files
from ..formats.stream import Reader
from ..formats.table import Entry, Table, read_entries, split_specifier
from ..formats.text import encode, printable
from ..storage.files import FileName, files_in_command, is_pipe, split_offset
from . import htk, kaldi, rasr, sphinx
from .detect import detect, is_finished, is_kaldi_archive, other_kind, reading_as_saved
from .left_behind import TRANSFORM_STEMS, beside_archives, left_behind
from .names import key_of
from .options import Options, Space, Toolkit
from .transform import NativeTransform

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Item:
    """One speaker's transform. It is read each time that it is needed, so a batch takes little memory."""

    key: str
    origin: str
    load: Callable[[], NativeTransform]
    file_name: str | None = None  #: of a whole HTK file, which others may refer to by this name


@dataclass
class InputFiles:
    """The transforms that were found in IN."""

    toolkit: Toolkit
    items: list[Item] = field(default_factory=list)
    is_batch: bool = True
    inputs: set[str] = field(default_factory=set)  #: the files that must not be overwritten
    regtree: Path | None = None
    notes: list[str] = field(default_factory=list)  #: on what belongs to the transforms, and is left behind


def open_source(name: FileName, options: Options, whole_htk_files: bool = False) -> InputFiles:
    """With `whole_htk_files`, an item is an HTK file with all of its macros, not one speaker of it."""
    flags, path = split_specifier(name)
    if path is not name or "scp" in flags:
        source = _table(name, path, options)
    elif os.path.isdir(name):
        source = _jobs(Path(name), options) or _directory(Path(name), options, whole_htk_files)
    else:
        source = _file(name, options.toolkit, whole_htk_files, set())
    if source.toolkit == "kaldi" and not os.path.isdir(name):
        source.notes += beside_archives({*source.inputs, *(files_in_command(str(path)) if is_pipe(path) else ())})
    if not source.items:
        raise AdaptError(
            f"{name}: it holds no transform. Give a speaker's transform, or an archive or directory of them."
        )
    origins: dict[str, str] = {}
    for item in source.items:
        key = item.file_name or item.key
        if key in origins:
            raise AdaptError(
                f"{name}: the speaker {printable(key)} has two transforms, {origins[key]} and {item.origin}. "
                "Keep one, or choose by extension with `in_ext`."
            )
        origins[key] = item.origin
    return source


def _table(specifier: FileName, path: FileName, options: Options) -> InputFiles:
    if options.toolkit not in (None, "kaldi"):
        raise AdaptError(f"{specifier}: it names a Kaldi table, not a file of {options.toolkit}. Drop `toolkit`.")
    items = _spooled(read_entries(specifier, kaldi.read))
    archives = (
        {split_offset(split_range(item.origin)[0])[0] for item in items}
        if "scp" in split_specifier(specifier)[0]
        else set()
    )
    return InputFiles("kaldi", items, inputs={os.fspath(path), *archives})


def _spooled(entries: Iterable[tuple[str, Entry]], space: Space | None = None) -> list[Item]:
    table = Table()
    items = []

    def load(number: str) -> NativeTransform:
        entry = table.get(number)
        assert entry is not None
        return entry.parse(partial(kaldi.read, space=space))

    def numbered() -> Iterator[tuple[str, Entry]]:  # By number, so that a repeated key is noticed.
        for number, (key, entry) in enumerate(entries):
            items.append(Item(key, printable(entry.origin), partial(load, str(number))))
            yield str(number), entry

    table.add(numbered())
    return items


def _entries(reader: Reader) -> Iterator[tuple[str, Entry]]:
    """The entries of an archive that is open already, since a pipe cannot be opened again."""
    name = reader.name
    while not is_finished(reader):
        reader.release()
        key = reader.token()
        reader.name = f"{name} (entry {printable(key[:80])})"
        start = reader.position
        kaldi.read(reader)
        yield key, Entry(reader.buffer[start : reader.position], reader.name)


def _file(name: FileName, toolkit: Toolkit | None, whole: bool, inputs: set[str]) -> InputFiles:
    origin = os.fspath(name)
    path = split_offset(name)[0] if isinstance(name, str) else origin
    inputs.add(path)
    with reading_as_saved(name) as reader:
        detected = detect(reader)
        if not detected and (kind := other_kind(reader)):
            raise reader.error(f"it holds {kind}, not a speaker transform", "Give the file of transforms.")
        toolkit = toolkit or detected
        if toolkit is None:
            cause = (
                "it is empty" if reader.at_end() else "it does not begin like a transform of Kaldi, HTK, Sphinx or RASR"
            )
            raise reader.error(cause, "Check that it is the right file; write scp:FILE for a Kaldi script file.")
        try:
            if toolkit == "kaldi" and is_kaldi_archive(reader):
                return InputFiles(toolkit, _spooled(_entries(reader)), inputs=inputs)
            stored = _parse(reader, toolkit, inputs, whole_file=path == origin)
        except AdaptError:
            if detected in (None, toolkit):
                raise
            raise AdaptError(f"{origin}: it is a file of {detected}, not of {toolkit}. Drop `toolkit`.") from None
    base = os.path.basename(path)
    if not isinstance(stored, htk.HtkFile):
        return InputFiles(toolkit, [Item(key_of(base), origin, lambda: stored)], False, inputs)
    file = stored
    if whole:
        return InputFiles(toolkit, [Item(key_of(base), origin, lambda: file, base)], False, inputs)
    items = [
        Item(key_of(macro.name or base), origin, partial(replace, file, chosen=macro)) for macro in file.transforms
    ]
    if len(items) > 1:
        items = [replace(item, origin=f"{origin} ({macro})") for item, macro in zip(items, file.transforms)]
    return InputFiles(toolkit, _sorted(items), len(items) > 1, inputs)


def _parse(reader: Reader, toolkit: Toolkit, inputs: set[str], whole_file: bool) -> NativeTransform:
    if toolkit == "htk":
        return htk.read(reader.rest(), reader.name, inputs)
    if toolkit != "kaldi":
        return (sphinx.read if toolkit == "sphinx" else rasr.read)(reader.rest(), reader.name)
    stored = kaldi.read(reader)
    if whole_file and not is_finished(reader):
        raise reader.error("more data follow its transform", "Keep one transform in it, or make it an archive.")
    return stored


def _directory(directory: Path, options: Options, whole: bool) -> InputFiles:
    if not options.in_ext and any((directory / name).exists() for name in ("final.mdl", "num_jobs")):
        cure = "Give the directory that the transforms were estimated into."
        if (directory / "raw_trans.1").exists():
            cure = "Its raw_trans.N act on the raw cepstra, before splicing: to convert those, give such a file."
        raise AdaptError(f"{directory}: it is a Kaldi directory with no trans.N, fmllr.N or mllr.N. {cure}")
    toolkit, paths = _speaker_files(directory, options)
    source = InputFiles(toolkit, inputs={str(directory)})
    own_parents: set[str] = set()

    def load(path: Path) -> NativeTransform:
        return _file(path, toolkit, whole, source.inputs).items[0].load()

    for path in paths:
        file = _file(path, toolkit, whole, source.inputs)
        if file.is_batch or not file.items:
            source.items += file.items
            continue
        key = key_of(path.relative_to(directory).as_posix()) if path.suffix else file.items[0].key
        stored = file.items[0].load()
        source.items.append(replace(file.items[0], key=key, load=partial(load, path)))
        if isinstance(stored, htk.HtkFile) and not whole:
            own_parents |= {str(directory / n) for n in stored.parents - {path.name} if key_of(n) == key}
    source.items = _sorted(item for item in source.items if item.origin not in own_parents)
    return source


def _speaker_files(directory: Path, options: Options) -> tuple[Toolkit, list[Path]]:
    """A file that is no transform is passed over, unless its extension says that it should be one."""
    found: dict[Path, Toolkit | None] = {}
    files = _listing(directory)
    if options.toolkit in (None, "rasr"):  # RASR keeps the transform of the key a/b in a/b.matrix.
        nested = directory.glob(f"*/**/*.{(options.in_ext or 'matrix').lstrip('.')}")
        files += sorted(path for path in nested if path.is_file() and not _is_hidden(path.relative_to(directory)))
    for path in files:
        if options.in_ext is None or path.suffix == "." + options.in_ext.lstrip("."):
            with reading_as_saved(path) as reader:
                found[path] = detect(reader)
    on_top = {path: toolkit for path, toolkit in found.items() if path.parent == directory}
    if set(on_top.values()) - {"rasr", None} and not options.toolkit:
        found = on_top
    toolkits = sorted({toolkit for toolkit in found.values() if toolkit and options.toolkit in (None, toolkit)})
    if len(toolkits) != 1:
        held = f"transforms of {' and '.join(toolkits)}" if toolkits else "no transform to convert"
        inner = " Folders in it are read only for RASR." if not toolkits and _unread(directory, []) else ""
        raise AdaptError(f"{directory}: it holds {held}.{inner} Check the path, `toolkit` and `in_ext`.")
    suffixes = {path.suffix for path, toolkit in found.items() if toolkit == toolkits[0]} - {""}
    chosen = [p for p, toolkit in found.items() if toolkit == toolkits[0] or (not toolkit and p.suffix in suffixes)]
    if others := sorted(str(path.relative_to(directory)) for path in found.keys() - set(chosen)):
        log.warning(
            "%s: passed over %d file(s) with no %s transform: %s", directory, len(others), toolkits[0], _some(others)
        )
    if unread := _unread(directory, chosen):
        log.warning(
            "%s: passed over %d folder(s) or link(s) that lead nowhere: %s", directory, len(unread), _some(unread)
        )
    return toolkits[0], chosen


def _unread(directory: Path, read: list[Path]) -> list[str]:
    """The names of what is neither a file nor a folder with one of the files that are `read`."""
    entered = {path.relative_to(directory).parts[0] for path in read}
    names = (path.name for path in directory.iterdir() if not path.is_file())
    return sorted(name for name in names if not name.startswith(".") and name not in entered)


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def _some(names: list[str]) -> str:
    return printable(", ".join(names[:5])) + ", ..." * (len(names) > 5)


def _jobs(directory: Path, options: Options) -> InputFiles | None:
    """What `estimate` or one of Kaldi's scripts wrote; None if the directory is of another kind."""
    if options.toolkit not in (None, "kaldi") or options.in_ext:
        return None
    inputs = {str(directory), *map(str, _listing(directory))}
    archives = {kind: paths for kind in TRANSFORM_STEMS if (paths := numbered_files(directory, kind))}
    notes = left_behind(directory, set(archives))
    if not archives and numbered_files(directory, "gauss"):
        raise AdaptError(
            f"{directory}: gauss.N holds MAP updates of single Gaussians, which no transform expresses. "
            "Give `model` to get each speaker's model for HTK or Sphinx, or use 'kaldi-adapt apply --models'."
        )
    if not archives:
        return None
    if len(set(map(len, archives.values()))) > 1:
        counts = " but ".join(f"{len(paths)} of {kind}.N" for kind, paths in archives.items())
        raise AdaptError(f"{directory}: it has {counts}. Run the missing jobs again, or remove the leftovers.")
    items: dict[str, Item] = {}
    source = InputFiles("kaldi", inputs=inputs, notes=notes)
    for kind, paths in archives.items():
        part = _spooled(
            (entry for path in paths for entry in read_entries(path, kaldi.read)),
            "model" if kind == "mllr" else "feature",
        )
        earlier = dict(items)
        for item in part:
            if first := earlier.pop(item.key, None):
                items[item.key] = replace(item, load=partial(_pair, first, item))
            elif items.setdefault(item.key, item) is not item:
                source.items.append(item)  # `open_source` refuses the repeated key.
    source.items = _sorted([*items.values(), *source.items])
    source.regtree = directory / "regtree" if (directory / "regtree").is_file() else None
    return source


def _pair(first: Item, second: Item) -> NativeTransform:
    return kaldi.KaldiPair(first.load(), second.load())


def _listing(directory: Path) -> list[Path]:
    try:
        return sorted(path for path in directory.iterdir() if not path.name.startswith(".") and path.is_file())
    except OSError as error:
        raise AdaptError(f"{directory}: cannot be read: {error.strerror}. Check its permissions.") from None


def _sorted(items: Iterable[Item]) -> list[Item]:
    """In Kaldi's order."""
    return sorted(items, key=lambda item: encode(item.key))

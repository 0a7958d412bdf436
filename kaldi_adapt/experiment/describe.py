"""What a path holds. Nothing here compiles a kernel, so that `info` answers at once."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import Any

from ..errors import AdaptError
from ..formats import bundle, fst
from ..formats.files import FileName
from ..formats.matrix import read_matrix_entry, read_vector
from ..formats.model import load_model
from ..formats.posterior import read_alignment
from ..formats.regtree import load_regtree
from ..formats.stream import Reader, reading
from ..formats.table import read_table, split_specifier
from ..formats.text import read_keyed, read_symbols
from ..formats.transform import read_transform
from ..model import AcousticModel
from .data import Locator, load_data, read_speakers
from .features import Stored
from .results import STEMS, read_summary
from .supervision import KINDS, numbered_files, sniff
from .system import load_system

Facts = dict[str, Any]

_LATTICE_START = b" " + fst.MAGIC + b"\6\0\0\0vector"


def describe(name: FileName, feats_root: FileName | None = None) -> Facts:
    """Plain facts, of which the first is the "kind"."""
    flags, file = split_specifier(name)
    path = Path(file)
    if file != name or "scp" in flags:
        return _archive([name])
    if not path.exists():
        raise AdaptError(f"{path}: no such directory or file. Check the path.")
    if path.is_dir():
        return _directory(path, feats_root)
    if path.suffix == ".zip" or zipfile.is_zipfile(path):
        return {"kind": "MFA archive"} | _system(path)
    with reading(path) as reader:
        head = reader.peek(256)
    if head.startswith(bundle.MAGIC):
        return _bundle(bundle.load_bundle(path))
    body = head.removeprefix(b"\0B").lstrip()
    if body.startswith(b"<REGTREE>"):
        tree = load_regtree(path)
        return {"kind": "regression tree", "classes": tree.num_leaves, "gaussians": len(tree.leaf_of)}
    if body.startswith(fst.MAGIC):
        return {"kind": "FST", "bytes": path.stat().st_size}
    if body.startswith(b"<") and not body.startswith(b"<?xml"):
        return {"kind": "model"} | _model(load_model(path))
    if body.startswith(b"{"):
        data = load_data(path, feats_root=feats_root)
        return {"kind": "lhotse manifest", "speakers": list(data.speakers), "utterances": len(data.speaker_of)}
    if head.startswith((b"\0BDV ", b"\0BFV ")):
        with reading(path) as reader:
            size, alone = len(read_vector(reader.begin())), reader.at_end()
        return {"kind": "vector", "size": size} if alone else {"kind": "accumulators", "transition_ids": size - 1}
    if re.match(rb"\[|[FDC]M", body) and (head.startswith(b"\0B") or body.startswith(b"[")):
        return {"kind": "matrix", "shape": "{} x {}".format(*Stored(str(path)).load().shape)}
    return _archive([path])


def _directory(path: Path, feats_root: FileName | None) -> Facts:
    if summary := read_summary(path):
        return _output(path, summary)
    held = {stem: files for stem in (*KINDS, *STEMS) if (files := numbered_files(path, stem))}
    held = held or ({"ali": files} if (files := sorted(path.glob("*.ali"))) else {})
    archives = {files[0].name if len(files) == 1 else f"{stem}.N": _archive(files) for stem, files in held.items()}
    if (path / "final.mdl").exists():
        return {"kind": "model directory"} | _system(path) | archives
    if (path / "utt2spk").exists() or (path / "spk2utt").exists():
        return _data(path, feats_root)
    if (path / "words.txt").is_file() and not held:
        kind = "graph directory" if (path / "HCLG.fst").exists() else "lang directory"
        return {"kind": kind, "words": len(read_symbols(path / "words.txt"))}
    if not held:
        raise AdaptError(
            f"{path}: it holds no final.mdl, utt2spk, ali.N.gz, lat.N.gz, trans.N or summary.json. "
            "Give a model, data, supervision or output directory, or a file."
        )
    return {"kind": "directory of archives", "jobs": len(next(iter(held.values())))} | archives


def _model(model: AcousticModel) -> Facts:
    return {
        "dimension": model.dim,
        "pdfs": model.num_pdfs,
        "gaussians": model.num_gaussians,
        "phones": len(set(model.transitions.phone[1:].tolist())),
        "transition_ids": len(model.transitions),
    }


def _system(path: Path) -> Facts:
    system = load_system(path)
    acoustics = system.acoustics
    return _model(system.model) | {
        "sat": acoustics.alignment_model is not None,
        "occupancies": acoustics.occupancy is not None,
        "features": system.chain.steps(),
        "mfcc": system.mfcc,
        "silence_phones": list(acoustics.silence_phones),
        "silence_from": system.silence_origin,
    }


def _data(path: Path, feats_root: FileName | None) -> Facts:
    speakers = read_speakers(path)
    names = ("feats.scp", "cmvn.scp", "wav.scp", "segments", "text")
    facts = {"kind": "data directory", "num_speakers": len(speakers), "utterances": sum(map(len, speakers.values()))}
    facts |= {"speakers": list(speakers), "files": [name for name in names if (path / name).exists()]}
    if (scp := path / "feats.scp").exists() and (first := next(iter(read_keyed(scp).values()), "")):
        try:
            facts["dimension"] = Stored(Locator(feats_root).entry(first, scp)).load().shape[1]
        except AdaptError as error:
            facts["problem"] = str(error)
    return facts


def _output(path: Path, summary: Facts) -> Facts:
    options, accounts = summary["options"], summary["speakers"]
    return {
        "kind": "decoding" if "mode" in options else "adaptation",
        "version": summary["version"],
        "method": options.get("method"),
        "mode": options.get("mode"),
        "per_utt": bool(options.get("per_utt")),
        "files": [f"{stem}.N" for stem in (*STEMS, *KINDS) if numbered_files(path, stem)],
        "jobs": summary.get("num_jobs"),
        "inputs": {name: summary["inputs"].get(name) for name in ("model", "data", "supervision", "graph")},
        "totals": summary["totals"],
        "errors": summary.get("errors"),
        "keys": list(accounts),
        "fell_back": [key for key, account in accounts.items() if account.get("fallback")],
        "skipped": list(summary["skipped"]),
    }


def _bundle(found: bundle.Bundle) -> Facts:
    plain = {name: value for name, value in found.fields.items() if name not in ("about", "stages")}
    about = found.fields.get("about")
    return (
        {"kind": found.kind, "version": found.version}
        | plain
        | {"inputs": about.get("inputs") if isinstance(about, dict) else None}
    )


def _archive(names: list[Any]) -> Facts:
    flags, first = split_specifier(names[0])
    kind = sniff(first) if "scp" not in flags and Path(first).is_file() else None
    if kind == "lat":
        return {"kind": "lattices", "entries": sum(_count_lattices(split_specifier(name)[1]) for name in names)}
    if kind == "post":
        with reading(first) as reader:
            return {"kind": "posteriors", "first_key": reader.token()}
    entries = [entry for name in names for entry in read_table(name, _alignment if kind else _sketch)]
    kinds, widths = {sketch[0] for _, sketch in entries}, {sketch[2] for _, sketch in entries}
    return {
        "kind": " and ".join(sorted(kinds)) or "empty archive",
        "entries": len(entries),
        "frames" if kind else "rows": sum(sketch[1] for _, sketch in entries),
        "columns": sorted(filter(None, widths)),
        "keys": [key for key, _ in entries],
    }


def _count_lattices(name: FileName) -> int:
    with reading(name) as reader:
        content = reader.rest()
    return content.count(_LATTICE_START) or len(re.findall(rb"(?:\A|\n\r?\n)\s*\S+ *\r?\n", content))


def _alignment(reader: Reader) -> tuple[str, int, int]:
    return "alignments", len(read_alignment(reader)), 0


def _sketch(reader: Reader) -> tuple[str, int, int]:
    """An entry's kind, rows and columns."""
    head = reader.peek(len(bundle.MAGIC))
    if head == bundle.MAGIC:
        found = bundle.read_bundle(reader)
        return f"{found.kind}s", len(found.arrays.get("index", ())), 0
    if b"MLLRXFORM" in head:
        stored = read_transform(reader)
        count, rows, columns = stored.matrices.shape
        return f"regression-tree {stored.kind.upper().replace('F', 'f')} transforms", count * rows, columns
    rows, columns = read_matrix_entry(reader).shape
    return "matrices", rows, columns

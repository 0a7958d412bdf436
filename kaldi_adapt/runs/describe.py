"""What a path holds. Nothing here compiles a kernel, so that `info` answers at once."""

from __future__ import annotations

import contextlib
import json
import re
from collections import Counter
from pathlib import Path

from ..core.model import AcousticModel
from ..data.directory import DATA_FILES, read_speakers
from ..data.load import load_data
from ..data.locate import Locator
from ..data.places import walk
from ..data.recordings.folder import AUDIO, holds_recordings
from ..errors import AdaptError
from ..formats import bundle, fst
from ..formats.kinds import REPORT
from ..formats.matrix import is_matrix_entry, load_matrix, read_array
from ..formats.model import load_model
from ..formats.numbered import numbered_files
from ..formats.regtree import load_regtree
from ..formats.stream import BINARY, reading
from ..formats.table import split_specifier
from ..formats.text import fields, read_keyed, read_options, read_symbols, read_text
from ..formats.textgrid import parse_textgrid
from ..outputs.results import STEMS
from ..outputs.summary import Summary, read_summary
from ..stats.checks import KINDS
from ..storage.directory import SUMMARY, is_unfinished
from ..storage.files import FileName, is_pipe
from ..storage.manifest import Manifest
from ..system.mfa import read_members
from ..system.model_files import is_archive, model_folder
from ..system.pretrained import find_model
from ..system.system import load_system
from ..toolkits import read_transforms
from ..toolkits.detect import detect, other_kind, reading_as_saved
from .describe_table import Facts, describe_table

_HEAD_BYTES = 1 << 12
#: A key, and the start of one of Kaldi's objects.
_BINARY_ARCHIVE = re.compile(rb"\S+ (\0B([\4FDC]|<(F?MLLRXFORM|DIMENSION|KaldiAdapt)>)|PKL|\xd6\xfd\xb2~)")
_TEXT_ARCHIVE = re.compile(rb"\S+\s+(\[\s|<(F?MLLRXFORM|DIMENSION)>|([0-9]+[ \t]+){2}[0-9])")
#: Files of which the kind is all that is told, by how they begin.
_MARKS = {
    re.escape(fst.MAGIC): "FST",
    rb"ContextDependency": "decision tree",
    rb"<Topology>": "HMM topology",
    rb"RIFF....WAVE": "WAV audio",
    rb"(.*\n)?\\data\\\s+ngram": "ARPA language model",
    REPORT: "report of evaluate",
}


def describe(name: FileName, feats_root: FileName | None = None) -> Facts:
    """Plain facts, of which the first is the "kind"."""
    flags, file = split_specifier(name)
    path = Path(file)
    if "scp" in flags and path.name != "wav.scp":
        return describe_table([name], feats_root)
    if file != name or name == "-" or is_pipe(name):
        return describe_table([name])
    path = find_model(name)
    if not path.exists():
        raise AdaptError(f"{path}: no such directory or file. Check the path.")
    if path.is_dir():
        return _directory(path, feats_root)
    if is_archive(path) and read_members(path):
        return {"kind": "MFA archive"} | _system(path)
    return _file(path, feats_root) if path.is_file() else describe_table([path])


def _file(path: Path, feats_root: FileName | None) -> Facts:
    """Only a file with the mark of its kind can be called damaged. One that merely resembles a kind is not of it."""
    with reading_as_saved(path) as reader:
        head = reader.peek(_HEAD_BYTES)
        toolkit = detect(reader)
        other = other_kind(reader)
    body = head.removeprefix(BINARY).lstrip()
    if head.startswith(bundle.MAGIC):
        return _bundle(bundle.load_bundle(path))
    if kind := next((kind for mark, kind in _MARKS.items() if re.match(mark, body, re.DOTALL)), None):
        return {"kind": kind, "bytes": path.stat().st_size}
    if body.startswith(b"<REGTREE>"):
        tree = load_regtree(path)
        return {"kind": "regression tree", "classes": tree.num_leaves, "gaussians": len(tree.leaf_of)}
    if re.match(rb"<(TransitionModel|Nnet3?|SGMM2?|(Full|Diag)GMM)", body):
        return {"kind": "model"} | _model(load_model(path))
    if body.startswith(b'File type = "ooTextFile"') and b'"TextGrid"' in body:
        return {"kind": "TextGrid", "tiers": [tier.name for tier in parse_textgrid(read_text(path), path)]}
    if re.match(rb"\{|\[\s*\{", body) and (facts := _json(path, feats_root)):
        return facts
    if re.match(rb"\0B[FDC][MV]", head):
        return _array(path)
    if _BINARY_ARCHIVE.match(head):
        return describe_table([path])
    with contextlib.suppress(AdaptError):
        if toolkit not in (None, "kaldi"):
            keys = list(read_transforms(path))
            return {"kind": f"{toolkit} transform", "keys": keys, "for_kaldi": "kaldi-adapt convert IN OUT --to kaldi"}
    with contextlib.suppress(AdaptError):
        if body.startswith(b"["):
            return _array(path)
        if path.name not in DATA_FILES and _TEXT_ARCHIVE.match(head):
            return describe_table([path])
    if other or path.suffix.lower() in AUDIO:
        return {"kind": other or "a recording", "bytes": path.stat().st_size}
    with contextlib.suppress(AdaptError):
        return _text(path)
    return {"kind": "a file of no kind that kaldi-adapt reads", "bytes": path.stat().st_size}


def _json(path: Path, feats_root: FileName | None) -> Facts | None:
    """By the first value, which in a file of JSON lines is the first line."""
    text = read_text(path).lstrip()
    try:
        first = json.JSONDecoder().raw_decode(text)[0]
    except (ValueError, RecursionError) as error:
        if '"kaldi_adapt ' in text[:_HEAD_BYTES]:
            raise AdaptError(f"{path}: it is cut short or corrupt ({error}). Copy or create it again.") from None
        return None
    first = first[0] if isinstance(first, list) else first
    if str(first.get("type")).endswith("Cut"):
        data = load_data(path, feats_root=feats_root)
        return {"kind": "lhotse manifest", "speakers": list(data.speakers), "utterances": len(data.speaker_of)}
    owner, _, kind = str(first.get("format")).partition(" ")
    if owner != "kaldi_adapt":
        return {"kind": "JSON", "keys": list(first)}
    if path.name == SUMMARY and (summary := read_summary(path.parent)):
        return _output(path.parent, summary)
    facts = {"kind": kind, "version": first.get("version")}
    with contextlib.suppress(LookupError, TypeError):
        if kind == "evaluation":
            facts |= {"method": first["method"], "wer": {row["name"]: round(row["wer"], 2) for row in first["rows"]}}
        elif kind == "manifest":
            facts["files"] = list(first["files"])
        elif kind == "aligned":
            facts["textgrids"] = text.count("\n") - 1
    return facts


def _array(path: Path) -> Facts:
    with reading(path) as reader:
        array = read_array(reader.begin())
        alone = reader.at_end()
    if array.ndim == 2:
        return {"kind": "matrix", "shape": "{} x {}".format(*array.shape)}
    if alone:
        return {"kind": "vector", "size": len(array)}
    return {"kind": "accumulators", "transition_ids": len(array) - 1}


def _text(path: Path) -> Facts:
    lines = [words for line in read_text(path).split("\n") if (words := fields(line)) and words[0] != "#"]
    if lines and all(words[0].startswith(("--", "#")) for words in lines) and lines[-1][0].startswith("--"):
        return {"kind": "options", "options": read_options(path)}
    if lines[:1] == [["<eps>", "0"]]:
        return {"kind": "symbol table", "symbols": len(read_symbols(path))}
    return {"kind": "text", "lines": len(lines), "keys": [words[0] for words in lines]}


def _directory(path: Path, feats_root: FileName | None) -> Facts:
    if summary := read_summary(path):
        return _output(path, summary)
    if is_unfinished(path):
        return {"kind": "unfinished adaptation", "problem": "Some jobs have not run. Run the command without `job`."}
    if model_folder(path):
        facts = {"kind": "model directory"} | _system(path)
        try:
            return facts | _archive_facts(_archives(path))
        except AdaptError as error:  # The model serves without them.
            return facts | {"problem": str(error)}
    held = _archives(path)
    if any((path / name).exists() for name in ("utt2spk", "spk2utt", "wav.scp", "feats.scp")):
        return _data(path, feats_root)
    if (path / "words.txt").is_file() and not held:
        kind = "graph directory" if (path / "HCLG.fst").exists() else "lang directory"
        return {"kind": kind, "words": len(read_symbols(path / "words.txt"))}
    if not held and holds_recordings(path):
        endings = Counter(file.suffix.lower() for file in walk(path))
        return {"kind": "folder of recordings", "files": dict(endings.most_common(8))}
    if not held and (files := Manifest.read(path).files):
        return {"kind": "output directory", "files": list(files)}
    if not held:
        raise AdaptError(
            f"{path}: it holds no final.mdl, utt2spk, ali.N.gz, lat.N.gz, trans.N or summary.json. "
            "Give a model, data, supervision or output directory, or a file."
        )
    return {"kind": "directory of archives", "jobs": len(next(iter(held.values())))} | _archive_facts(held)


def _archives(path: Path) -> dict[str, list[Path]]:
    held = {stem: files for stem in (*KINDS, *STEMS) if (files := numbered_files(path, stem))}
    return held or ({"ali": files} if (files := sorted(path.glob("*.ali"))) else {})


def _archive_facts(held: dict[str, list[Path]]) -> Facts:
    return {files[0].name if len(files) == 1 else f"{stem}.N": describe_table(files) for stem, files in held.items()}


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
            facts |= _features(Locator(feats_root).entry(first, scp))
        except AdaptError as error:
            facts["problem"] = str(error)
    return facts


def _features(entry: str) -> Facts:
    if Path(entry).is_file():
        with reading(entry) as reader:
            if not is_matrix_entry(reader):
                return {"features": "not Kaldi's, so only a model from HTK or Sphinx can read them"}
    return {"dimension": load_matrix(entry).shape[1]}


def _output(path: Path, summary: Summary) -> Facts:
    options = summary["options"]
    accounts = summary["speakers"]
    return {
        "kind": "alignment" if "textgrids" in summary else "decoding" if "mode" in options else "adaptation",
        "version": summary["version"],
        "method": options.get("method"),
        "mode": options.get("mode"),
        "per_utt": bool(options.get("per_utt")),
        "files": [f"{stem}.N" for stem in (*STEMS, *KINDS) if numbered_files(path, stem)],
        "jobs": summary.get("num_jobs"),
        "inputs": {name: summary["inputs"].get(name) for name in ("model", "data", "supervision", "graph")},
        "totals": summary["totals"],
        "errors": summary.get("errors"),
        "corpus": summary.get("corpus"),
        "keys": list(accounts),
        "fell_back": [key for key, account in accounts.items() if account.get("fallback")],
        "skipped": list(summary["skipped"]),
    }


def _bundle(found: bundle.Bundle) -> Facts:
    plain = {name: value for name, value in found.fields.items() if name not in ("about", "stages")}
    if isinstance(stages := found.fields.get("stages"), list):
        plain["methods"] = [stage.get("name") for stage in stages if isinstance(stage, dict)]
    about = found.fields.get("about")
    return (
        {"kind": found.kind, "version": found.version}
        | plain
        | {"inputs": about.get("inputs") if isinstance(about, dict) else None}
    )

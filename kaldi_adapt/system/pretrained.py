"""Models and dictionaries of the Montreal Forced Aligner by name: from its own store, else from the Hugging Face Hub.

MFA 3.4 keeps the model NAME in the repository MontrealCorpusTools/NAME, with its dictionaries in dictionary/.
"""

from __future__ import annotations

import contextlib
import fnmatch
import json
import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ..errors import AdaptError, missing_extra
from ..formats.text import printable
from ..storage.cache import cache_directory
from ..storage.files import FileName, write_bytes
from .mfa import ACOUSTIC, DICTIONARIES
from .mfa_features import feature_options

log = logging.getLogger(__name__)

_OWNER = "MontrealCorpusTools"
_NAME = re.compile(r"\w[\w.-]*")
_VERSION = r"(?:@(?P<version>\w[\w.-]*))?"
_DIALECT = (
    "us|uk|india|nigeria|nonnative|brazil|portugal|spain|latin_america|"
    "china|erhua|taiwan|jamo|upper|hanoi|hue|ho_chi_minh_city"
)
_PHONE_SET = "mfa|cv|arpa|prosodylab|pinyin"
#: Only these are sent to the hub, so that a mistyped path is not: a name of the form of MFA's, or a repository.
_PUBLISHED = (
    re.compile(rf"(?P<name>[a-z]+(?:_(?:{_DIALECT}))?_(?:{_PHONE_SET})){_VERSION}"),
    re.compile(rf"(?P<owner>{_OWNER})/(?P<name>{_NAME.pattern}){_VERSION}"),
    re.compile(rf"hf:(?P<owner>{_NAME.pattern})/(?P<name>{_NAME.pattern}){_VERSION}"),
)
_WANTED = [f"{ACOUSTIC}/*", f"{DICTIONARIES}/*", "LICENSE", "README.md"]
_TIMEOUT_SECONDS = 15


class _NotPublished(AdaptError):
    pass


@dataclass(frozen=True)
class _Repository:
    id: str
    version: str | None

    @classmethod
    def named(cls, name: str) -> _Repository | None:
        for pattern in _PUBLISHED:
            if found := pattern.fullmatch(name):
                return cls(f"{found.groupdict().get('owner', _OWNER)}/{found['name']}", found["version"])
        return None

    @property
    def unfinished(self) -> Path:
        """A file that exists while a download is under way, and after one that broke off."""
        return cache_directory() / f"{self.id.replace('/', '--')}@{self.version or ''}.unfinished"


def find_model(model: FileName) -> Path:
    """`model` itself if it exists or is no name; else the model of that name, which is downloaded if need be."""
    name = os.fspath(model)
    if os.path.lexists(name):
        return Path(name)
    found = _stored("acoustic", name, (".zip",)) or _stored("mfa_alignment_model", name, ("",))
    if found is None and (repository := _Repository.named(name)):
        found = _cached(repository) or _download(repository, name, "acoustic")
    return _announce(name, found)


def find_dictionary(dictionary: FileName, model_directory: Path) -> Path:
    """As `find_model`. The result may be a model's directory, which stands for its default dictionary."""
    name = os.fspath(dictionary)
    if os.path.lexists(name):
        return Path(name)
    own = _listed(model_directory.parent, name) if model_directory.name == ACOUSTIC else None
    found = (
        own or _stored("dictionary", name, (".dict", ".txt", ".yaml")) or _stored("mfa_alignment_model", name, ("",))
    )
    return _announce(name, found or _published_dictionary(name))


def _announce(name: str, found: Path | None) -> Path:
    if found is not None:
        log.info("%s is %s", name, found)
    return found or Path(name)


def _store(kind: str) -> Path:
    return Path(os.path.expanduser(os.environ.get("MFA_ROOT_DIR", "~/Documents/MFA")), "pretrained_models", kind)


def _stored(kind: str, name: str, endings: tuple[str, ...]) -> Path | None:
    """Where `mfa model download` and `mfa model save` put it."""
    paths = [_store(kind) / f"{name}{ending}" for ending in endings] if _NAME.fullmatch(name) else []
    return next(filter(os.path.exists, paths), None)


def _listed(model: Path, name: str) -> Path | None:
    path = model / DICTIONARIES / f"{name}.dict"
    return path if _NAME.fullmatch(name) and os.path.exists(path) else None


def _published_dictionary(name: str) -> Path | None:
    """A dialect's dictionary, such as english_us_mfa, comes with its language's model, english_mfa."""
    if (repository := _Repository.named(name)) is None:
        return None
    language, *middle = name.split("_")
    parent = _Repository.named(f"{language}_{middle[-1]}") if len(middle) > 1 and "/" not in name else None
    stem = name.partition("@")[0]
    if (model := _cached(repository)) is not None:
        return _listed(model, stem) or model
    if parent and (model := _cached(parent)) and (found := _listed(model, stem)):
        return found
    try:
        model = _download(repository, name, "dictionary")
    except _NotPublished:
        with contextlib.suppress(_NotPublished):
            if parent and (found := _listed(_download(parent, name, "dictionary"), stem)):
                return found
        raise
    return _listed(model, stem) or model


def _hub() -> ModuleType | None:
    try:
        import huggingface_hub.errors
    except ImportError:
        return None
    return huggingface_hub


def _cached(repository: _Repository) -> Path | None:
    """An earlier download, ours or MFA's. The network is not asked."""
    if (hub := _hub()) is None or os.path.exists(repository.unfinished):
        return None
    try:
        folder = hub.snapshot_download(
            repository.id, revision=repository.version, allow_patterns=_WANTED, local_files_only=True
        )
    except (OSError, ValueError):
        return None
    if _seems_whole(Path(folder)):
        return Path(folder)
    log.warning("The earlier download in %s is not whole, and must be completed.", folder)
    return None


def _seems_whole(snapshot: Path) -> bool:
    """No file is half downloaded, and none is missing that the metadata call for."""
    try:
        meta = json.loads((snapshot / ACOUSTIC / "meta.json").read_bytes())
        features = feature_options(meta)
    except (OSError, ValueError):
        return False
    needed = ["final.mdl", "tree", "phones.txt"]
    if features.get("uses_speaker_adaptation"):
        needed.append("final.alimdl")
    if features.get("uses_splices") or features.get("lda"):
        needed.append("lda.mat")
    is_interrupted = any(snapshot.parents[1].glob("blobs/*.incomplete"))
    return not is_interrupted and all((snapshot / ACOUSTIC / name).is_file() for name in needed)


def _download(repository: _Repository, name: str, kind: str) -> Path:
    absent = f"{name}: no such file or directory, and MFA has none of that name in {_store(kind)}."
    if (hub := _hub()) is None:
        raise AdaptError(f"{absent} {missing_extra('hub', 'Downloading it')}")
    api = hub.HfApi()
    try:
        listing = api.model_info(repository.id, revision=repository.version or "main", timeout=_TIMEOUT_SECONDS)
        files = [file.rfilename for file in listing.siblings or ()]
        if files and f"{ACOUSTIC}/final.mdl" not in files:
            raise AdaptError(
                f"{name}: {api.endpoint}/{repository.id} has no {ACOUSTIC}/final.mdl. Name a model of MFA."
            )
        log.info("Downloading %s from %s. This is done once.", repository.id, api.endpoint)
        write_bytes(repository.unfinished, b"")
        folder = Path(hub.snapshot_download(repository.id, revision=repository.version, allow_patterns=_WANTED))
        for file in files:
            if any(fnmatch.fnmatch(file, pattern) for pattern in _WANTED) and not (folder / file).is_file():
                raise OSError(f"{file} did not arrive")
    except AdaptError:
        raise
    except (hub.errors.RepositoryNotFoundError, hub.errors.RevisionNotFoundError):
        version = f" in version {repository.version}" if repository.version else ""
        raise _NotPublished(
            f"{absent} Nor does {api.endpoint} publish {repository.id}{version}. Check the path or the name."
        ) from None
    except Exception as error:  # The library's releases raise the errors of different HTTP clients.
        cause = printable(" ".join(str(error).split())[:300]) or type(error).__name__
        raise AdaptError(
            f"{absent} It could not be downloaded from {api.endpoint} ({cause}). If you are offline, connect and "
            "run again, or copy it from another machine and give its path."
        ) from None
    repository.unfinished.unlink(missing_ok=True)
    return folder

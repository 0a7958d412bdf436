"""A model with its feature chain, from an experiment directory or a Montreal Forced Aligner archive."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.model import AcousticModel
from ..errors import AdaptError, OptionError
from ..formats.matrix import read_vector
from ..formats.model import read_model
from ..formats.stream import Reader, reading
from ..formats.tree import Tree, read_tree
from ..storage.directory import SUMMARY
from ..storage.files import FileName
from . import mfa, mfa_features
from .chain import FeatureChain
from .conventions import Conventions
from .front_end import front_end
from .infer_chain import infer_chain, option_files
from .model_files import CHAIN_FILES, MODEL_FILES, ModelFiles, is_archive
from .phones import LANG_FILES, find_silence, phone_names
from .pretrained import find_model
from .toolkit_chains import TOOLKIT_FILES
from .training_transforms import TrainingTransforms, transform_files
from .unsupported import warn_of_unused

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A recogniser's acoustic side: its model, phones and tree, and how its features are made.

    `load_system` makes one.

    Parameters
    ----------
    path : Path
        The directory, model file or archive, as it was given.
    acoustics : Acoustics
        The model, with its silence phones, its occupancies and a SAT model's twin.
    chain : FeatureChain
        Takes raw features, such as MFCCs, to those that the model describes.
    silence_origin : str or None
        Where the silence phones were found; None if nothing names them.
    mfcc : dict of str to str, or None
        MFCC options under Kaldi's names, where the model states them, as MFA's do.
    lang : Path or None
        The lang directory, if one was given.
    root : Path or None
        The folder that holds the model's files, if that is below `path`.
    loaded : ModelFiles or None
        What `load_system` read. Without it, `path` is read when the tree or the conventions are first needed.
    """

    path: Path
    acoustics: Acoustics
    chain: FeatureChain
    silence_origin: str | None = None
    mfcc: dict[str, str] | None = None
    lang: Path | None = None
    root: Path | None = None
    loaded: ModelFiles | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"System({str(self.path)!r}, {self.acoustics!r}, {self.chain!r})"

    @property
    def model(self) -> AcousticModel:
        """The GMM-HMM of final.mdl."""
        return self.acoustics.model

    @cached_property
    def _members(self) -> ModelFiles:
        return self.loaded or ModelFiles(self.path)

    @property
    def conventions(self) -> Conventions:
        """Whether it is a model of Kaldi or of MFA, and how that toolkit aligns with it."""
        return self._members.conventions if self.loaded or self.path.exists() else Conventions()

    @property
    def tree(self) -> Tree:
        """The phonetic decision tree, parsed at each use. An AdaptError if the model has none that fits it."""
        files = self._members
        if not files.has("tree"):
            raise AdaptError(
                f"{files.root}: it has no tree, which aligning needs. Copy it from where the model was trained."
            )
        tree = read_tree(files.reader("tree"))
        if tree.num_pdfs != self.model.num_pdfs:
            raise self.tree_mismatch()
        return tree

    def tree_mismatch(self) -> AdaptError:
        """Describe a tree that gives pdfs which the model lacks.

        Returns
        -------
        AdaptError
            It names both files.
        """
        return AdaptError(
            f"{self._members.name('tree')} and {self._members.origin} do not belong together: they have different "
            "pdfs. Use the tree that the model was trained with."
        )

    def kaldi_files(self) -> dict[str, bytes]:
        """Give the model as it was loaded, as the files of a directory that steps/decode.sh and `load_system` read.

        Returns
        -------
        dict of str to bytes
            The content of each file, by its name.
        """
        files = self._members
        if any(map(files.has, TOOLKIT_FILES)):
            options = {name: files.read(name) for name in (*TOOLKIT_FILES, *CHAIN_FILES) if files.has(name)}
        else:
            options = option_files(infer_chain(files, dim=0))
        return files.for_kaldi() | options

    @property
    def files(self) -> list[Path]:
        """The files that it was read from."""
        members = [self.directory / name for name in MODEL_FILES]
        numbered = (self.directory.glob(f"[0-9]*.{kind}") for kind in ("mdl", "alimdl", "mat", "occs"))
        members += sorted(path for paths in numbered for path in paths)
        members += sorted(self.directory.glob("graph*/phones/silence.csl"))
        members += [self.lang / name for name in LANG_FILES] if self.lang else []
        members += transform_files(self.directory) if self.acoustics.alignment_model else []
        return [self.path, *filter(Path.is_file, members)]

    @property
    def chain_signature(self) -> float:
        """Tells the feature spaces of different systems apart, and survives a matrix being rewritten as text."""
        return 0.0 if self.chain.matrix is None else float(f"{np.abs(self.chain.matrix).sum(dtype=np.float64):.7g}")

    @property
    def directory(self) -> Path:
        """The model's directory; for an archive, the archive."""
        return self.root or (self.path.parent if self.path.is_file() and not is_archive(self.path) else self.path)

    def report_silence(self) -> None:
        """Say which phones are weighted as silence."""
        if self.silence_origin is None:
            log.warning(
                "%s names no silence phones, so all frames weigh alike. Give `lang` or `silence_phones`.", self.path
            )
        else:
            phones = ":".join(map(str, self.acoustics.silence_phones))
            log.info("Silence phones %s, from %s", phones or "(none)", self.silence_origin)


def load_system(
    model: FileName,
    *,
    lang: FileName | None = None,
    silence_phones: Sequence[int] | str | None = None,
    silence_weight: float = 0.01,
    ready_made: bool = False,
) -> System:
    """Read a model with its feature chain.

    Parameters
    ----------
    model : str or path
        A Kaldi experiment directory, one model file in such a directory, or a model of the Montreal Forced
        Aligner: a zip, an unpacked zip, or a directory with ``acoustic/``. A name such as ``english_mfa`` is
        looked for among MFA's downloads, and else downloaded once, which needs the extra ``[hub]``.
    lang : str or path, optional
        A lang directory, for the phones' names and the silence phones.
    silence_phones : sequence of int or str, optional
        Phone numbers, or a list such as ``"1:2:3"``. By default from `lang`, else the model's graph, else
        the phones' names.
    silence_weight : float
        What a frame of silence counts, from 0 to 1.
    ready_made : bool
        Take features as they come: apply no CMVN, deltas or matrix.

    Returns
    -------
    System
        For the `system` of any other function.
    """
    if not 0 <= silence_weight <= 1:
        raise OptionError(f"`silence_weight` is {silence_weight}. Make it between 0 and 1.")
    path = find_model(model)
    files = ModelFiles(path)
    if not files.has(files.model_name):
        raise AdaptError(f"{path}: it has no final.mdl. MODEL is a directory such as exp/tri2, or a model of MFA.")
    main = read_model(files.reader(files.model_name))
    twin = _alignment_model(files, main, ready_made)
    names = phone_names(files, main, lang)
    files.readable("tree")
    is_mfa = files.conventions.is_mfa
    mfcc = mfa_features.mfcc(files.meta or {}) if is_mfa else None
    silence, origin = find_silence(silence_phones, lang, files, names)
    if origin is None and is_mfa:
        silence = mfa.silence_by_topology(main)
        origin = f"the HMM topology in {path}"
    if unknown := set(silence) - set(main.transitions.phone[1:].tolist()):
        raise AdaptError(
            f"{origin}: {files.origin} has no phone {min(unknown)}. "
            "Name the silence phones of the lang directory that it was trained with."
        )
    if ready_made:
        chain = FeatureChain(main.dim, files.origin, norm_means=False, delta_order=0)
        visible = _visible_chain(files, main)
    else:
        chain = visible = infer_chain(files, main.dim)
        warn_of_unused(files, chain, has_twin=twin is not None)
    # The trans.N beside a SAT model are its training speakers', unless they are a result of ours or VTLN's.
    has_training_transforms = twin is not None and not is_mfa and not any(map(files.has, (SUMMARY, "final.lvtln")))
    acoustics = Acoustics(
        model=main,
        alignment_model=twin,
        occupancy=_occupancy(files, main),
        silence_phones=silence,
        silence_weight=silence_weight,
        phone_names=names,
        training_transforms=TrainingTransforms(files.root, main.dim) if has_training_transforms else tuple,
        front_end=None if visible is None else front_end(visible, mfcc, files.root),
    )
    return System(path, acoustics, chain, origin, mfcc, Path(lang) if lang else None, files.root, loaded=files)


def as_system(model: FileName | System) -> System:
    """`model` itself, or the system that it names."""
    if isinstance(model, System):
        return model
    if not isinstance(model, str | os.PathLike):
        raise OptionError(f"`system` is a {type(model).__name__}. Give a System, or the path of a model.")
    return load_system(model)


def _visible_chain(files: ModelFiles, model: AcousticModel) -> FeatureChain | None:
    """The chain that made ready-made features, if the files beside the model tell it."""
    if not files.conventions.is_mfa and not any(map(files.has, CHAIN_FILES)):
        return None
    try:
        return infer_chain(files, model.dim)
    except AdaptError:
        return None


def load_piped_system(model: str, **silence: Any) -> System:
    """For a model named as to a Kaldi program, which may be a pipe. Its features come ready-made."""
    stale = None
    if Path(model).is_file():
        try:
            return load_system(model, ready_made=True, **silence)
        except AdaptError as error:  # In training, a directory holds the remains of other models.
            stale = error
    with reading(model) as reader, tempfile.TemporaryDirectory() as directory:
        content = reader.rest()
        read_model(Reader(content, model))  # So that an error names the pipe.
        Path(directory, "final.mdl").write_bytes(content)
        system = load_system(directory, ready_made=True, **silence)
    if stale is not None:
        log.warning("Using %s without the files beside it: %s", model, stale)
    return replace(system, chain=replace(system.chain, origin=model))


def _alignment_model(files: ModelFiles, main: AcousticModel, ready_made: bool) -> AcousticModel | None:
    if (name := files.twin_name) is None:
        return None
    twin = read_model(files.reader(name))
    if twin.dim == main.dim and np.array_equal(twin.bounds, main.bounds):
        return AcousticModel(main.transitions, main.bounds, twin.weights, twin.means, twin.variances)
    if Path(name).stem == Path(files.model_name).stem:
        raise AdaptError(
            f"{files.name(name)} ({twin!r}) is not the twin of {files.origin} ({main!r}). "
            "Use the two that one run of steps/train_sat.sh wrote."
        )
    if ready_made:  # In training, the final files are those of an earlier run, and the features are adapted already.
        return None
    log.warning(
        "%s seems to be a SAT model, and %s is not its twin, so it serves for unadapted features too, which it "
        "fits badly. Give the directory as the model.",
        files.origin,
        files.name(name),
    )
    return None


def _occupancy(files: ModelFiles, model: AcousticModel) -> Array | None:
    if (name := files.occupancy_name) is None:
        return None
    reader = files.reader(name)
    occupancy = read_vector(reader.begin())
    if len(occupancy) != model.num_pdfs or not (occupancy.min() >= 0 and 0 < occupancy.max() < 1e30):
        if name == "final.occs" and Path(files.model_name).stem.isdigit():  # Of an earlier run in this directory.
            return None
        raise reader.error(
            f"these are not the {model.num_pdfs} occupancies of {files.origin}",
            "Use the file of the same training run, or remove it.",
        )
    return occupancy.astype(np.float64)

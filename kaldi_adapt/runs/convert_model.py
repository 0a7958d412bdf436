"""A whole model, from HTK or Sphinx to Kaldi, or from Kaldi to HTK."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..errors import AdaptError, OptionError
from ..formats.stream import Reader
from ..formats.text import encode, read_text
from ..storage.directory import refuse_overwriting, replacing_directory
from ..storage.files import FileName, write_bytes
from ..system.model_files import MODEL_FILES, is_archive, model_folder
from ..system.system import System, as_system, load_system
from ..system.toolkit_chains import (
    HTK_CONFIG,
    HTK_LIST,
    HTK_MMF,
    SPHINX_PARAMETERS,
    SPHINX_PROJECTION,
    htk_chain,
    sphinx_chain,
)
from ..toolkits.detect import detect, reading_as_saved
from ..toolkits.htk.mmf import Mmf, list_bytes, mmf_bytes, read_mmf
from ..toolkits.models import sphinx
from ..toolkits.models.from_kaldi import TiedModel
from ..toolkits.models.hmms import Gaussians
from ..toolkits.models.to_kaldi import kaldi_files
from ..toolkits.options import check_choice, check_path

log = logging.getLogger(__name__)

Target = Literal["kaldi", "htk"]

_HMM_LISTS = ("tiedlist", "hmmlist")
_UNADAPTED = "hmmdefs.unadapted"
#: Kaldi's scripts cannot make another toolkit's features. With these, they take finished ones as they are.
_NO_CHAIN = {"cmvn_opts": b"--norm-means=false\n", "delta_opts": b"--delta-order=0\n"}


def convert_model(
    source: FileName,
    out: FileName,
    to: Target,
    *,
    hmm_list: FileName | None = None,
    htk_config: FileName | None = None,
    binary: bool = False,
) -> None:
    """Convert an acoustic model from HTK or CMU Sphinx to Kaldi, or from Kaldi to HTK.

    Parameters
    ----------
    source : str or path
        A model as `load_system` takes it, an MMF, a directory of hmmdefs and macros, or a Sphinx model's directory.
    out : str or path
        A directory. For Kaldi it becomes a model; for HTK it gets hmmdefs and tiedlist.
    to : {"kaldi", "htk"}
        The format of `out`.
    hmm_list : str or path, optional
        The list of an MMF's HMMs. By default tiedlist or hmmlist beside it, else all that it defines.
    htk_config : str or path, optional
        The configuration that an MMF's features are made with, if it is not HTK's default.
    binary : bool
        Write hmmdefs in HTK's binary form.
    """
    check_path("source", source)
    check_path("out", out)
    check_choice("to", to, Target)
    path = Path(source)
    mmf_files = _mmf_files(path, is_said_to_be=bool(hmm_list or htk_config))
    if not mmf_files and (hmm_list or htk_config):
        raise OptionError(f"`{'hmm_list' if hmm_list else 'htk_config'}` is for an MMF, and {path} is none. Drop it.")
    refuse_overwriting([out], [path])
    if mmf_files or (path / "mdef").exists():
        files = _from_htk(mmf_files, hmm_list, htk_config) if mmf_files else _from_sphinx(path)
        if to == "htk":
            with tempfile.TemporaryDirectory() as folder:
                _write(Path(folder), files)
                files = _for_htk(load_system(folder), binary)
    else:
        system = as_system(source)
        files = system.kaldi_files() if to == "kaldi" else _for_htk(system, binary)
    refuse_overwriting([Path(out, name) for name in files], [path, *mmf_files, hmm_list, htk_config])
    with replacing_directory(Path(out), {*(MODEL_FILES if to == "kaldi" else [_UNADAPTED])}.__contains__) as staging:
        _write(staging, files)
    log.info("Wrote %s to %s", ", ".join(files), out)


def htk_form(system: System) -> tuple[Mmf, Iterable[tuple[str, str]]]:
    """The MMF that the model came from, else the one that it becomes; and its list, as `list_bytes` takes it."""
    files = system.loaded
    if files is None or not files.has(HTK_MMF):
        tied = TiedModel(system.model, system.tree, system.acoustics.phone_names, system.chain.origin)
        return tied.mmf, tied.hmm_list()
    mmf = read_mmf({files.name(HTK_MMF): files.read(HTK_MMF)}, (files.name(HTK_LIST), files.read(HTK_LIST)))
    if not np.array_equal(mmf.gaussians.bounds, system.model.bounds):
        raise AdaptError(f"{mmf.origin} and {files.origin} have different Gaussians. Convert the MMF again.")
    return replace(mmf, gaussians=Gaussians.of(system.model)), _names(mmf)


def _names(mmf: Mmf) -> list[tuple[str, str]]:
    return [(name, hmm.name) for name, hmm in mmf.hmms.items()]


def _write(directory: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        write_bytes(directory / name, content)


def _as_saved(path: FileName) -> bytes:
    with reading_as_saved(path) as reader:
        return reader.rest()


def _mmf_files(path: Path, is_said_to_be: bool) -> list[Path]:
    """Empty if `path` is of another kind."""
    if path.is_dir():
        path = path / "hmmdefs" if model_folder(path) is None else path
    if not path.is_file() or is_archive(path):
        return []
    with reading_as_saved(path) as reader:
        if detect(reader) != "htk" and path.name != "hmmdefs" and not is_said_to_be:
            return []
    macros = path.with_name("macros")
    return [macros, path] if path.name == "hmmdefs" and macros.is_file() else [path]


def _from_htk(paths: list[Path], hmm_list: FileName | None, config: FileName | None) -> dict[str, bytes]:
    """The MMF stays in the model, so that what goes back to HTK can be in its terms."""
    contents = {str(path): _as_saved(path).removesuffix(b"\x1a") for path in paths}
    hmm_list = hmm_list or next(filter(Path.is_file, map(paths[-1].with_name, _HMM_LISTS)), None)
    mmf = read_mmf(contents, None if hmm_list is None else (str(hmm_list), _as_saved(hmm_list)))
    listed = mmf.listed()
    if hmm_list is None and any(context.left or context.right for context in listed.hmms):
        log.warning("%s has no tiedlist beside it, so tied triphones are not known. Give `hmm_list`.", mmf.origin)
    settings = f"{read_text(config) if config else ''}\nTARGETKIND = {mmf.kind}\n".lstrip()
    htk_chain(settings, str(config or mmf.origin), mmf.gaussians.means.shape[1], mmf.origin)
    kept = {HTK_CONFIG: encode(settings), HTK_MMF: b"\n".join(contents.values()), HTK_LIST: list_bytes(_names(mmf))}
    return kaldi_files(listed) | _NO_CHAIN | kept


def _from_sphinx(directory: Path) -> dict[str, bytes]:
    listed = sphinx.read_model(directory)
    parameters = directory / SPHINX_PARAMETERS
    settings = read_text(parameters) if parameters.exists() else "-feat 1s_c_d_dd\n"
    kept = {SPHINX_PARAMETERS: encode(settings)}
    projection = None
    if (path := directory / SPHINX_PROJECTION).exists():
        kept[SPHINX_PROJECTION] = _as_saved(path)
        projection = Reader(kept[SPHINX_PROJECTION], path)
    sphinx_chain(settings, str(parameters), projection, listed.gaussians.means.shape[1], listed.origin)
    return kaldi_files(listed) | _NO_CHAIN | kept


def _for_htk(system: System, binary: bool) -> dict[str, bytes]:
    mmf, names = htk_form(system)
    files = {"hmmdefs": mmf_bytes(mmf, binary), "tiedlist": list_bytes(names)}
    if (twin := system.acoustics.alignment_model) is not None:
        log.info("It is a SAT model: hmmdefs is for features under a speaker's transform, and %s is not.", _UNADAPTED)
        files[_UNADAPTED] = mmf_bytes(replace(mmf, gaussians=Gaussians.of(twin)), binary)
    return files

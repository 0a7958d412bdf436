"""What Kaldi's scripts leave in a model directory that changes how the model is used, and that is not obeyed.

Where the features would be wrong it is refused; where the model still serves, a warning names it.
"""

from __future__ import annotations

import contextlib
import logging
import os
import re
from pathlib import Path

from ..errors import AdaptError
from ..formats.text import parse_options
from .chain import FeatureChain
from .model_files import ModelFiles

log = logging.getLogger(__name__)

_READY_MADE = "or pipe the finished features into gmm-est-adapt"
_TANDEM = (
    "the model takes two streams of features (steps/tandem), which is not supported. "
    f"Use a model of one stream, {_READY_MADE}."
)
_FMMI = (
    "the model takes features under an fMMI transform (steps/train_mmi_fmmi.sh), which is not supported. "
    "Adapt with the model that it was trained from, and give the result to steps/decode_fmmi.sh --transform-dir."
)
_REFUSED = {
    "online_cmvn": "the model was trained on online CMVN, which is not supported. Normalise the features with "
    "apply-cmvn-online, and use a copy of the directory without that file and with --norm-means=false in cmvn_opts.",
    "final.fmpe": _FMMI,
    "tandem": _TANDEM,
    "normft2": _TANDEM,
}
_LOG_HEAD_BYTES = 1 << 13


def refuse_other_features(files: ModelFiles) -> None:
    """Raise if the model's features pass through more than CMVN and deltas, or CMVN, splicing and a matrix."""
    for member, cause in (_REFUSED | {f"{Path(files.model_name).stem}.fmpe": _FMMI}).items():
        if files.has(member) and not (files.root / member).is_dir():
            raise AdaptError(f"{files.name(member)}: {cause}")
    if files.text("frame_subsampling_factor").strip() not in ("", "1"):
        raise AdaptError(
            f"{files.name('frame_subsampling_factor')}: the model takes subsampled frames, as a chain system does, "
            "which is not supported. Adapt with the GMM system that it was built from, such as exp/tri3."
        )


def warn_of_unused(files: ModelFiles, chain: FeatureChain, has_twin: bool) -> None:
    """Name each file that Kaldi's own decoding script for this model would use, or that hints at a lost one."""
    notes = _other_adaptation(files, has_twin) | _online(files) | _left_behind(files, chain)
    if files.archive is None:
        notes |= _training_log(files) | _beside_link(files)
    for member, note in notes.items():
        log.warning("%s: %s", files.name(member), note)


def _other_adaptation(files: ModelFiles, has_twin: bool) -> dict[str, str]:
    notes = {}
    if has_twin and files.has("raw_trans.1"):
        notes["raw_trans.1"] = (
            "the model was trained with transforms of the raw cepstra (steps/train_raw_sat.sh). They are not used: "
            "it is adapted as any SAT model, after final.mat."
        )
    if has_twin and files.has("final.lvtln"):
        notes["final.lvtln"] = (
            "the model was trained with linear VTLN. Those warps are not used: it is adapted as any SAT model."
        )
    return notes


def _online(files: ModelFiles) -> dict[str, str]:
    notes = {}
    if "final.oalimdl" in (files.twin_name, files.model_name):
        notes["final.oalimdl"] = (
            "it serves for unadapted features. It was trained on online CMVN (conf/online_cmvn.conf, "
            "global_cmvn.stats), and here CMVN is over each speaker, as final.mdl was trained."
        )
    rescoring = "final.rescore_mdl"
    if files.has(rescoring) and files.read(rescoring) != files.read(files.model_name):
        notes[rescoring] = "online decoding ends with this model, and it is not used. To adapt it, give it as MODEL."
    conf = "conf/online_decoding.conf"
    options = parse_options(files.text(conf), files.name(conf))
    used = {"model": "final.mdl", "online-alignment-model": "final.oalimdl", "lda-matrix": "final.mat"}
    others = [f"--{name}" for name, member in used.items() if os.path.basename(options.get(name, member)) != member]
    if others := others + ["--delta-config"] * ("delta-config" in options):
        notes[conf] = f"{' and '.join(others)} of online decoding will not be obeyed: the final.* files here are used."
    return notes


def _left_behind(files: ModelFiles, chain: FeatureChain) -> dict[str, str]:
    notes: dict[str, str] = {}
    if chain.matrix is None and not files.conventions.is_mfa:
        signs = ["splice_opts"] if files.text("splice_opts").strip() else filter(files.has, ("full.mat", "lda.mat"))
        if sign := next(iter(signs), None):
            notes[sign] = "it belongs to an LDA model, but there is no final.mat, so deltas are used, as Kaldi would."
    if files.has("cmvn_opts") and files.text("norm_vars").strip() == "true" and not chain.norm_vars:
        notes["norm_vars"] = "it says true, and cmvn_opts does not. That file is obeyed, as by Kaldi."
    return notes


def _training_log(files: ModelFiles) -> dict[str, str]:
    """steps/train_mmi.sh, train_mpe.sh and train_map.sh keep a SAT model's transforms in nothing but their logs."""
    if files.twin_name or files.model_name.endswith("alimdl"):
        return {}
    for path in sorted(files.root.glob("log/acc.*1.log"))[:1]:
        with contextlib.suppress(OSError), open(path, "rb") as stream:
            command = stream.readline(_LOG_HEAD_BYTES).decode("utf-8", "replace")
            if found := re.search(r"transform-feats --utt2spk=\S+ ark[a-z,]*:(\S+)/(?:raw_)?trans\.\d", command):
                return {
                    f"log/{path.name}": f"the model was trained under the speakers' transforms in {found[1]}, and has "
                    "no final.alimdl, so it fits unadapted features badly. Copy the SAT model's final.alimdl beside it."
                }
    return {}


def _beside_link(files: ModelFiles) -> dict[str, str]:
    """A link to a model alone leaves the rest of the model behind."""
    real = Path(os.path.realpath(files.root / files.model_name)).parent
    needed = ("final.alimdl", "final.mat", "cmvn_opts", "delta_opts", "splice_opts")
    lacking = [name for name in needed if not files.has(name) and os.path.isfile(real / name)]
    if lacking := [name for name in lacking if os.path.getsize(real / name) > 1]:
        return {
            files.model_name: f"it is a link into {real}, whose {', '.join(lacking)} will not be used. Link those too."
        }
    return {}

"""kaldi-adapt apply"""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import Any

import click

from .help import COMMON, Command, OptionGroup
from .options import FEATURES, data_loader, option

log = logging.getLogger(__name__)


@FEATURES
@OptionGroup(
    "Montreal Forced Aligner",
    option(
        "--zip archive", str, "Write the adapted model for MFA: a zip, or a directory if it was one.", metavar="PATH"
    ),
)
@OptionGroup(
    COMMON,
    option("--feats", str, "Write the adapted features of --data.", metavar="WSPECIFIER"),
    option("--data", str, "A data directory, a folder of recordings or a manifest.", metavar="DATA"),
    option("--models", str, "Write each speaker's adapted model, for gmm-latgen-map.", metavar="WSPECIFIER"),
    option("--utt2spk", str, "Write which of the --models each utterance of --data takes.", metavar="FILE"),
    option("--other-speech", bool, "The --models by speaker are for speech that OUT has not learnt from.", False),
    option("--speaker", str, "One speaker, for --zip, or for --models as a whole final.mdl.", metavar="KEY"),
    option("--matrices", str, "Write plain matrices, for gmm-transform-means.", metavar="WSPECIFIER"),
    option("--model", str, "The model that was adapted.  [default: as OUT's summary says]", metavar="MODEL"),
)
@click.command(
    "apply",
    cls=Command,
    short_help="Write adapted models, matrices, features or an MFA zip.",
    examples={
        "Adapted features, as for a neural network": (
            "kaldi-adapt apply out/auto --data data/test --feats ark,scp:feats.ark,feats.scp"
        ),
        "One speaker's model, for any Kaldi program": "kaldi-adapt apply out/model --speaker te01 --models te01.mdl",
        "A model for each speaker, after estimate --space model": "kaldi-adapt apply out/model --models ark:models.ark",
    },
)
@click.argument("out")
def command(out: str, **values: Any) -> None:
    """Turn the adaptations in OUT, which estimate, decode or an Adapter wrote, into what other programs load."""
    from ..adapt.profile import is_state, state_results
    from ..formats.table import output_paths
    from ..outputs.results import Results
    from ..runs import apply
    from ..runs.apply_mfa import write_mfa_model
    from ..system.system import load_system

    if not any(values[name] for name in ("models", "utt2spk", "matrices", "feats", "archive")):
        raise click.UsageError("There is nothing to write. Give --models, --matrices, --feats or --zip.")
    if not values["data"] and (values["feats"] or values["utt2spk"]):
        raise click.UsageError("--feats and --utt2spk are for the utterances of --data. Give that too.")
    if values["data"] and not any(values[name] for name in ("feats", "models", "utt2spk")):
        raise click.UsageError("--data serves --feats, --models and --utt2spk. Give one of them, or drop it.")
    if values["speaker"] and (values["utt2spk"] or not (values["archive"] or values["models"])):
        raise click.UsageError("--speaker serves --zip and --models, without --utt2spk. Drop it, or give one of them.")
    targets = [path for name in ("models", "matrices", "feats") if values[name] for path in output_paths(values[name])]
    files = [
        os.path.realpath(path)
        for path in (*targets, values["archive"], values["utt2spk"])
        if path and not Path(path).is_char_device()
    ]
    if len(set(files)) < len(files):
        raise click.UsageError(f"{max(files, key=files.count)} is named as two outputs. Give each its own file.")
    if is_state(out) and not values["model"]:
        raise click.UsageError(f"{out} is a saved state of an Adapter, which names no model. Give --model.")
    results = state_results(out, load_system(values["model"])) if is_state(out) else Results(out)
    if values["matrices"]:
        log.info("Wrote %d matrices.", apply.write_matrices(results, values["matrices"]))
    if not any(values[name] for name in ("models", "utt2spk", "feats", "archive")):
        return
    system = load_system(values["model"]) if values["model"] else apply.system_of(results)
    data = data_loader(system, values)(values["data"]) if values["data"] else None
    if data is not None:
        # Both raise if OUT is for other speakers.
        results = state_results(out, system, data.speakers) if is_state(out) else Results.for_data(out, data)
    if not (values["models"] or values["archive"]):
        results.keep_what_serves(system)
    results.check_system(system)
    # Beside --feats alone, --data leaves the models keyed by speaker.
    keyed_for = data if values["utt2spk"] or not (values["feats"] or values["speaker"]) else None
    if values["models"] and keyed_for is None and not values["other_speech"]:
        apply.refuse_own_speech(results, values["speaker"])
    if data is not None and values["utt2spk"]:
        count = apply.write_model_keys(results, system, data, values["utt2spk"])
        log.info(f"Wrote the keys of {count} utterances." if count else "No utterance takes an adapted model.")
    if values["models"] and values["speaker"]:
        apply.write_speakers_model(results, system, values["speaker"], values["models"])
        log.info("Wrote %s", values["models"])
    elif values["models"]:
        log.info("Wrote %d models.", apply.write_models(results, system, values["models"], keyed_for))
    if data is not None and values["feats"]:
        log.info("Wrote the features of %d utterances.", apply.write_features(results, system, data, values["feats"]))
    if values["archive"]:
        write_mfa_model(results, system, Path(values["archive"]), values["speaker"])
        log.info("Wrote %s", values["archive"])

"""An entry of gauss.N: an adaptation's `gaussians` and its `model_part`. See docs/formats.md.

Version 1 holds new parameters of Gaussians outright. Version 2 may hold them as changes, each stored once, and may
hold a model part with its folds and its clusters. An entry has the lowest version that serves.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.adaptation import Adaptation, GaussianUpdate
from ..core.model import AcousticModel
from ..core.model_part import Clusters, Estimates, MeanTransform, ModelPart, Observed, Tied
from ..formats.bundle import Bundle, read_bundle
from ..formats.stream import Reader

KIND = "Gaussian update"
VERSION = 2
#: An update of more numbers than this is stored as changes.
_MOST_OUTRIGHT = 100_000
#: A Gaussian's byte is its class times this, plus its cell within its phone.
_CELL_CODES = 16


def gauss_entry(adaptation: Adaptation, model: AcousticModel | None) -> bytes | None:
    """None if it has neither part. `model` is the one that was adapted; without it `gaussians` is stored outright."""
    update = adaptation.gaussians
    part = adaptation.model_part
    if update is None and part is None:
        return None
    fields: dict[str, Any] = {}
    arrays: dict[str, Array] = {}
    if update is not None:
        if model is not None and sum(values.size for values in update.parameters.values()) > _MOST_OUTRIGHT:
            fields["changes"] = True
            arrays = _changes(update, _under(adaptation, model))
        else:
            arrays = {name: values.astype(np.float32) for name, values in update.parameters.items()}
            arrays["index"] = update.index.astype(np.int32)
    if part is not None:
        fields["model_part"] = _part_fields(part)
        arrays |= _part_arrays(part)
    return Bundle(KIND, VERSION if fields else 1, fields, arrays).to_bytes()


def read_gauss_entry(reader: Reader) -> Bundle:
    return read_bundle(reader, KIND, VERSION)


def with_gauss_entry(adaptation: Adaptation, bundle: Bundle, model: AcousticModel) -> Adaptation:
    """`adaptation`, which has the key's transforms, with the entry's parts. `model` is the one that was adapted."""
    if "changes" in bundle.fields:
        adaptation = replace(adaptation, gaussians=_changed(bundle, _under(adaptation, model)))
    elif "model_part" not in bundle.fields or "index" in bundle.arrays:
        adaptation = replace(adaptation, gaussians=_outright(bundle, model))
    if "model_part" in bundle.fields:
        try:
            adaptation = replace(adaptation, model_part=_part_from(bundle, model))
        except (KeyError, TypeError, ValueError):
            raise bundle.damaged("the model part") from None
    return adaptation


def _outright(bundle: Bundle, model: AcousticModel) -> GaussianUpdate:
    index = bundle.array("index", None, below=model.num_gaussians)
    shapes = {"means": (len(index), model.dim), "variances": (len(index), model.dim), "weights": (len(index),)}
    found = {name: bundle.array(name, *shape) for name, shape in shapes.items() if name in bundle.arrays}
    if np.any(found.get("variances", 1) <= 0) or np.any(found.get("weights", 1) < 0):
        raise bundle.damaged("a variance or a weight")
    return GaussianUpdate(index, **found)


def _under(adaptation: Adaptation, model: AcousticModel) -> AcousticModel:
    """The model that its `gaussians` change."""
    return Adaptation(means=adaptation.means).transform_model(model)


def _changes(update: GaussianUpdate, model: AcousticModel) -> dict[str, Array]:
    """For each kind of parameter, a table of the distinct changes, and each Gaussian's row in it."""
    new = update.apply(model)
    changes = {
        "means": (new.means - model.means) / np.sqrt(model.variances),
        "variances": np.log(new.variances / model.variances),
        "weights": np.log(np.maximum(new.weights, 1e-30) / np.maximum(model.weights, 1e-30))[:, None],
    }
    arrays = {}
    for name in update.parameters:
        rounded = np.ascontiguousarray(np.clip(changes[name], -6e4, 6e4), np.float16)
        as_bytes = rounded.view(f"V{rounded[0].nbytes}").ravel()
        _, first, row_of = np.unique(as_bytes, return_index=True, return_inverse=True)
        arrays[f"{name}.table"] = rounded[first]
        if len(first) > 1:
            arrays[f"{name}.row_of"] = row_of.astype(np.min_scalar_type(-len(first)))
    return arrays


def _changed(bundle: Bundle, model: AcousticModel) -> GaussianUpdate:
    def changes(name: str, width: int) -> Array:
        table = bundle.array(f"{name}.table", None, width)
        return table if len(table) == 1 else table[bundle.array(f"{name}.row_of", len(model.means), below=len(table))]

    found = {}
    with np.errstate(over="ignore"):
        if "means.table" in bundle.arrays:
            found["means"] = model.means + changes("means", model.dim) * np.sqrt(model.variances)
        if "variances.table" in bundle.arrays:
            found["variances"] = model.variances * np.exp(changes("variances", model.dim))
        if "weights.table" in bundle.arrays:
            weights = np.maximum(model.weights, 1e-30) * np.exp(changes("weights", 1)[:, 0])
            found["weights"] = weights / np.bincount(model.pdf_of, weights)[model.pdf_of]
    update = GaussianUpdate(np.arange(model.num_gaussians), **found)
    if not Adaptation(gaussians=update).is_finite or np.any(found.get("variances", 1) <= 0):
        raise bundle.damaged("a variance or a weight")
    return update


def _part_fields(part: ModelPart) -> dict[str, Any]:
    fields: dict[str, Any] = {"fold_of": dict(part.fold_of), "left_out": part.left_out, "later": len(part.later)}
    if part.estimates is not None:
        fields["cells_per_phone"] = part.estimates.clusters.cells_per_phone
    return fields


def _part_arrays(part: ModelPart) -> dict[str, Array]:
    arrays = {}
    for number, transform in enumerate(part.later):
        arrays[f"later{number}.matrices"] = transform.matrices
        arrays[f"later{number}.class_of"] = transform.class_of.astype(np.min_scalar_type(-len(transform.matrices)))
    if part.estimates is None:
        return arrays
    clusters = part.estimates.clusters
    tied = (part.estimates.of_all, *part.estimates.without_fold)
    observed = part.estimates.observed
    phone_of, cell_in_phone = np.divmod(clusters.cell_of, clusters.cells_per_phone)
    run_starts = np.flatnonzero(np.diff(phone_of, prepend=-1))
    return arrays | {
        "centre": clusters.centre,
        "scale": clusters.scale,
        "clusters": (clusters.class_of * _CELL_CODES + cell_in_phone).astype(np.int8),
        "phone_runs": np.column_stack([run_starts, phone_of[run_starts]]).astype(np.int32),
        "matrices": np.array([one.matrices for one in tied]),
        "shifts": np.array([one.shifts for one in tied]),
        "log_variances": np.array([one.log_variances for one in tied]),
        "taus": np.array([(one.mean_tau, one.weight_tau) for one in tied]),
        "observed.sizes": np.array([len(one.index) for one in observed], np.int32),
        "observed.index": np.concatenate([one.index for one in observed]).astype(np.int32),
        "observed.count": np.concatenate([one.count for one in observed]),
        "observed.offsets": np.concatenate([one.offsets for one in observed]),
    }


def _part_from(bundle: Bundle, model: AcousticModel) -> ModelPart:
    fields = bundle.field("model_part", dict)
    estimates = None
    if "cells_per_phone" in fields:
        estimates = _estimates_from(bundle, model, _clusters_from(bundle, model, int(fields["cells_per_phone"])))
    fold_of = dict(fields["fold_of"])
    named = [*fold_of.values(), *([] if fields["left_out"] is None else [fields["left_out"]])]
    if not all(type(fold) is int and estimates and 0 <= fold < len(estimates.without_fold) for fold in named):
        raise bundle.damaged("a fold")
    later = []
    for number in range(fields["later"]):
        matrices = bundle.array(f"later{number}.matrices", None, model.dim, model.dim + 1).astype(np.float32)
        size = 0 if len(matrices) == 1 else model.num_gaussians
        later.append(MeanTransform(matrices, bundle.array(f"later{number}.class_of", size, below=len(matrices))))
    return ModelPart(estimates, fold_of, fields["left_out"], tuple(later))


def _clusters_from(bundle: Bundle, model: AcousticModel, cells_per_phone: int) -> Clusters:
    count = model.num_gaussians
    class_of, cell_in_phone = np.divmod(bundle.array("clusters", count, below=128), _CELL_CODES)
    starts, phones = bundle.array("phone_runs", None, 2, below=count).T
    scale = bundle.array("scale", model.dim).astype(np.float32)
    if not 0 < cells_per_phone <= _CELL_CODES or np.any(scale <= 0):
        raise bundle.damaged("the clustering")
    cell_of = np.repeat(phones, np.diff(starts, append=count)) * cells_per_phone + cell_in_phone
    return Clusters(class_of, cell_of, cells_per_phone, bundle.array("centre", model.dim).astype(np.float32), scale)


def _estimates_from(bundle: Bundle, model: AcousticModel, clusters: Clusters) -> Estimates:
    dim = model.dim
    taus = bundle.array("taus", None, 2)
    by_cell = (len(taus), int(clusters.cell_of.max()) + 1, dim)
    matrices = bundle.array("matrices", len(taus), len(clusters.members), dim, dim + 1).astype(np.float16)
    shifts = bundle.array("shifts", *by_cell).astype(np.int8)
    log_variances = bundle.array("log_variances", *by_cell).astype(np.int8)
    of_all, *without_fold = map(Tied, matrices, shifts, log_variances, *taus.T.tolist())

    sizes = bundle.array("observed.sizes", len(taus), below=model.num_gaussians + 1)
    index = bundle.array("observed.index", sizes.sum(), below=model.num_gaussians)
    count = bundle.array("observed.count", len(index)).astype(np.float16)
    offsets = bundle.array("observed.offsets", len(index), dim).astype(np.int8)
    if np.any(taus <= 0) or np.any(count < 0):
        raise bundle.damaged("a count")
    by_fold = (np.split(values, np.cumsum(sizes)[:-1]) for values in (index, count, offsets))
    return Estimates(clusters, of_all, tuple(without_fold), tuple(map(Observed, *by_fold)))

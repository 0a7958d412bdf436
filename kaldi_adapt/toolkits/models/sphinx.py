"""The directory of a continuous Sphinx model."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...core.model import AcousticModel
from ...errors import AdaptError
from ...formats.sphinx import parameter_bytes, read_parameters
from ...formats.stream import Reader, reading
from ...formats.text import decode
from .hmms import Gaussians, HmmList, PhoneContext, PhoneHmm

# PocketSphinx's default floors, which are part of what a model means.
_VARIANCE_FLOOR = 1e-4
_WEIGHT_FLOOR = 1e-7
_TRANSITION_FLOOR = 1e-4
#: A line of mdef: the phone, its neighbours, its position, its attribute, its matrix and its senones.
_DEFINITION = re.compile(r"\s*(\S+)\s+(\S+)\s+(\S+)\s+([-ibes])\s+(\S+)((?:\s+[0-9]{1,9})+)\s+N\s*")
#: Each HMM's transition matrix and then its senones, and the fillers.
_Definitions = tuple[dict[PhoneContext, tuple[int, ...]], set[str]]


def read_model(directory: Path) -> HmmList:
    with reading(directory / "mdef") as reader:
        is_binary = reader.peek(4) in (b"BMDF", b"FDMB")
        definitions, fillers = _binary_definitions(reader) if is_binary else _text_definitions(reader)
    if (directory / "sendump").exists() and not (directory / "mixture_weights").exists():
        raise _tied_mixtures(directory)
    means, variances = (_parameters(directory / name, has_lengths=True)[:, 0] for name in ("means", "variances"))
    weights = _parameters(directory / "mixture_weights")[:, 0]
    matrices = _parameters(directory / "transition_matrices")
    if len(means) < len(weights):
        raise _tied_mixtures(directory)
    states = matrices.shape[1]
    fits = means.shape == variances.shape and means.shape[:2] == weights.shape and matrices.shape[2] == states + 1
    used = {senone for numbers in definitions.values() for senone in numbers[1:]}
    fits &= max(used, default=-1) == len(weights) - 1 and matrices.min() >= 0 and matrices.sum(2).min() > 0
    if not fits or any(len(own) != states + 1 or not 0 <= own[0] < len(matrices) for own in definitions.values()):
        raise AdaptError(f"{directory}: its mdef and its parameters do not fit together. Copy the whole model again.")
    whole = np.zeros((len(matrices), states + 2, states + 2))
    whole[:, 0, 1] = 1
    whole[:, 1:-1, 1:] = _floored(matrices, _TRANSITION_FLOOR * (matrices > 0))
    distinct = {own: PhoneHmm("", own[1:], whole[own[0]]) for own in definitions.values()}
    gaussians = Gaussians(
        bounds=np.arange(len(weights) + 1) * weights.shape[1],
        weights=_floored(weights, _WEIGHT_FLOOR).ravel(),
        means=np.concatenate(means),
        variances=np.maximum(np.concatenate(variances), _VARIANCE_FLOOR),
    )
    hmms = {context: distinct[own] for context, own in definitions.items()}
    return HmmList(str(directory), hmms, gaussians, frozenset(fillers))


def parameter_files(model: AcousticModel) -> dict[str, bytes]:
    """The Gaussians of a model that `read_model` gave, by their files' names."""
    shape = (model.num_pdfs, 1, model.largest_pdf)
    return {
        "means": parameter_bytes(model.means.reshape(*shape, -1)),
        "variances": parameter_bytes(model.variances.reshape(*shape, -1)),
        "mixture_weights": parameter_bytes(model.weights.reshape(shape)),
    }


def _tied_mixtures(directory: Path) -> AdaptError:
    return AdaptError(
        f"{directory}: it has tied mixtures, as semi-continuous and PTM models such as PocketSphinx's en-us do. "
        "Only a continuous model can be converted."
    )


def _parameters(path: Path, has_lengths: bool = False) -> Array:
    with reading(path) as reader:
        return read_parameters(reader, has_lengths)


def _floored(counts: Array, floor: Array | float) -> Array:
    """Probabilities along the last axis."""
    floored = np.maximum(counts / np.maximum(counts.sum(-1, keepdims=True), 1e-30), floor)
    return floored / floored.sum(-1, keepdims=True)


def _text_definitions(reader: Reader) -> _Definitions:
    definitions = {}
    fillers = set()
    counts = {}
    for number, line in enumerate(decode(reader.rest(), reader.name).split("\n"), 1):
        if line.lstrip().startswith("#") or line.strip() in ("", "0.3"):
            continue
        if found := re.fullmatch(r"\s*([0-9]{1,9})\s+(n_\w+)\s*", line):
            counts[found[2]] = int(found[1])
        elif found := _DEFINITION.fullmatch(line):
            phone, left, right, position, attribute, numbers = found.groups()
            context = (
                PhoneContext(phone) if position == "-" else PhoneContext(phone, left, right, f"_{position.upper()}")
            )
            definitions[context] = tuple(map(int, numbers.split()))
            if attribute == "filler":
                fillers.add(phone)
        else:
            raise reader.error(f"line {number} defines no HMM, as version 0.3 of the format does")
    if len(definitions) != counts.get("n_base", -1) + counts.get("n_tri", 0):
        raise reader.error("it is cut short, or defines another number of HMMs than its head says")
    return definitions, fillers


def _binary_definitions(reader: Reader) -> _Definitions:
    """As pocketsphinx_mdef_convert writes them. The file describes its own layout."""
    order = "<" if reader.take(4) == b"BMDF" else ">"

    def integers(count: int) -> list[int]:
        return np.frombuffer(reader.take(4 * count), order + "u4").tolist()

    _, description_bytes = integers(2)
    reader.take(description_bytes)
    phones, hmms, states, _, _, _, sequences, _, tree_nodes, _ = integers(10)
    start = reader.position
    names = [reader.until(b"\0").decode("utf-8", "surrogateescape") for _ in range(phones)]
    reader.take((start - reader.position) % 4 + 8 * tree_nodes)
    entries = np.frombuffer(reader.take(12 * hmms), f"{order}u4, {order}u4, 4u1")
    if integers(1) != [sequences * states] or not states or not 0 < phones <= hmms:
        raise reader.error("it is corrupt, or its HMMs differ in length")
    senones = np.frombuffer(reader.take(2 * sequences * states), order + "u2").reshape(-1, states).tolist()
    attributes = entries["f2"].tolist()
    try:
        contexts = [PhoneContext(name) for name in names]
        for position, *triphone in attributes[phones:]:
            contexts.append(PhoneContext._make([*(names[phone] for phone in triphone), "_" + "IBES"[position]]))
        numbers = [(matrix, *senones[sequence]) for sequence, matrix in entries[["f0", "f1"]].tolist()]
    except IndexError:
        raise reader.error("it is corrupt: an HMM names a phone or senones that it lacks") from None
    return dict(zip(contexts, numbers)), {name for name, own in zip(names, attributes) if own[0]}

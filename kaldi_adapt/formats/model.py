"""Kaldi's acoustic models (a transition model and diagonal GMMs) and their accumulators."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array, bounds_of, ranges
from ..core.model import AcousticModel, Hmm, HmmState, Transitions
from ..errors import MAX_DIM, MAX_GAUSSIANS, MAX_TRANSITIONS, AdaptError
from ..storage.files import FileName
from .matrix import read_matrix, read_vector, write_array
from .stream import Reader, Writer, reading

MAX_HMM_STATES = 256

_OTHER_MODELS = (
    (r"<Nnet3>", "an nnet3 neural network"),
    (r"<Nnet>|<AffineTransform>|<Splice>", "a neural network"),
    (r"<SGMM2?>", "a subspace GMM (SGMM)"),
    (r"<FullGMM(Begin)?>", "a full-covariance universal background model (UBM)"),
    (r"<DiagGMM(Begin)?>", "a universal background model (UBM)"),
)


def _refuse_other_kind(reader: Reader, chain: bool = False) -> None:
    reader.at_end()
    head = reader.peek(24).decode("latin-1")
    for pattern, kind in _OTHER_MODELS:
        if re.match(pattern, head):
            kind = "a chain model (an nnet3 neural network)" if chain and "nnet3" in kind else kind
            raise reader.error(
                f"it is {kind}, not a GMM-HMM",
                "Adapt with the GMM system that it was built from (such as exp/tri3), then write "
                "adapted features for it with `kaldi-adapt apply OUT --data DATA --feats WSPECIFIER`.",
            )


def load_model(name: FileName) -> AcousticModel:
    with reading(name) as reader:
        return read_model(reader)


def read_model(reader: Reader) -> AcousticModel:
    """A whole model, as in final.mdl."""
    _refuse_other_kind(reader.begin())
    transitions, chain = _read_transitions(reader)
    _refuse_other_kind(reader, chain)
    return read_gmms(reader, transitions)


def _read_topology(reader: Reader) -> dict[int, Hmm]:
    reader.expect("<Topology>")
    return _read_binary_topology(reader) if reader.binary else _read_text_topology(reader)


def _checked_hmm(states: list[HmmState], reader: Reader) -> Hmm:
    if len(states) > MAX_HMM_STATES:
        raise reader.error(f"one of its HMMs has over {MAX_HMM_STATES} states", "Use a smaller topology.")
    if not states or not all(0 <= target < len(states) for state in states for target in state.targets):
        raise reader.error("it is corrupt: a transition of its HMM topology leads to no state")
    return tuple(states)


def _read_binary_topology(reader: Reader) -> dict[int, Hmm]:
    reader.integer_list()
    entry_of_phone = reader.integer_list()
    count = reader.integer()
    two_pdfs = count == -1
    entries = []
    for _ in range(reader.integer() if two_pdfs else count):
        states = []
        for _ in range(reader.integer()):
            classes = reader.integers(1 + two_pdfs).tolist()
            arcs = [(reader.integer(), reader.real()) for _ in range(reader.integer())]
            states.append(HmmState(classes[0], classes[-1], tuple(target for target, _ in arcs)))
        entries.append(_checked_hmm(states, reader))
    reader.expect("</Topology>")
    return {phone: entries[at] for phone, at in enumerate(entry_of_phone.tolist()) if 0 <= at < len(entries)}


def _read_text_topology(reader: Reader) -> dict[int, Hmm]:
    topology: dict[int, Hmm] = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        phones = reader.numbers(reader.until(b"</ForPhones>"), np.int32).tolist()
        states = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            reader.integer()
            classes = []
            targets = []
            names = ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>")
            while (token := reader.expect(*names, "<Transition>", "</State>")) != "</State>":
                number = reader.integer()
                if token == "<Transition>":
                    targets.append(number)
                    reader.real()
                else:
                    classes.append(number)
            classes = classes or [-1]
            states.append(HmmState(classes[0], classes[-1], tuple(targets)))
        topology.update(dict.fromkeys(phones, _checked_hmm(states, reader)))
    return topology


def _read_transitions(reader: Reader) -> tuple[Transitions, bool]:
    """The transition model, and whether its self-loops have pdfs of their own, as a chain model's do."""
    reader.expect("<TransitionModel>")
    topology = _read_topology(reader)
    opening = reader.expect("<Triples>", "<Tuples>")
    width = 3 if opening == "<Triples>" else 4
    count = reader.count("the number of transition-states", MAX_TRANSITIONS, 1)
    tuples = reader.integers(count * width).reshape(count, width).astype(np.int64)
    reader.expect("</" + opening[1:])
    reader.expect("<LogProbs>")
    log_probability = read_vector(reader).astype(np.float64)
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")

    corrupt = reader.error("it is corrupt: its transitions do not agree with its HMM topology")
    if tuples.min() < 0 or tuples[:, 0].max() > 1_000_000:
        raise corrupt
    kinds, kind_of = np.unique(tuples[:, 0] << 32 | tuples[:, 1], return_inverse=True)
    arcs = []
    for kind in kinds.tolist():
        hmm = topology.get(kind >> 32, ())
        state = kind & 0xFFFFFFFF
        if state >= len(hmm):
            raise corrupt
        arcs.append([target if target < len(hmm) - 1 else -1 for target in hmm[state].targets])
    sizes = np.array([len(targets) for targets in arcs])
    if sizes[kind_of].sum() + 1 != len(log_probability) or len(log_probability) < 2:
        raise corrupt
    targets = np.array([target for some in arcs for target in some])
    target = targets[ranges(bounds_of(sizes)[kind_of], sizes[kind_of])]
    state_of = np.repeat(np.arange(count), sizes[kind_of])
    phone = tuples[state_of, 0]
    source = tuples[state_of, 1]
    pdf = np.where(source == target, tuples[state_of, -1], tuples[state_of, 2])
    columns = (np.concatenate([[0], column]).astype(np.int32) for column in (pdf, phone, state_of + 1, source, target))
    return Transitions(*columns, log_probability=log_probability, topology=topology), width == 4


def read_gmms(reader: Reader, transitions: Transitions) -> AcousticModel:
    """The GMMs alone, as they follow the transition model or stand in the output of gmm-adapt-map."""
    reader.expect("<DIMENSION>")
    dim = reader.count("the feature dimension", MAX_DIM, 1)
    reader.expect("<NUMPDFS>")
    weights = []
    scaled_means = []
    precisions = []
    total = 0
    for pdf in range(reader.count("the number of pdfs", MAX_GAUSSIANS, 1)):
        reader.expect("<DiagGMM>", "<DiagGMMBegin>")
        if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
            read_vector(reader)
            reader.expect("<WEIGHTS>")
        weights.append(read_vector(reader))
        reader.expect("<MEANS_INVVARS>")
        scaled_means.append(read_matrix(reader))
        reader.expect("<INV_VARS>")
        precisions.append(read_matrix(reader))
        reader.expect("</DiagGMM>", "<DiagGMMEnd>")
        size = len(weights[-1])
        if size == 0 or not scaled_means[-1].shape == precisions[-1].shape == (size, dim):
            raise reader.error(f"it is corrupt: the parameters of pdf {pdf} differ in shape")
        if (total := total + size) > MAX_GAUSSIANS:
            raise reader.error(f"it has over {MAX_GAUSSIANS} Gaussians", "Use a smaller model.")
    if transitions.pdf.max() >= len(weights):
        raise reader.error(f"it is corrupt: its transitions need more than its {len(weights)} pdfs")
    with np.errstate(all="ignore"):
        variances = np.concatenate(precisions, dtype=np.float64)
        np.reciprocal(variances, out=variances)
        means = np.concatenate(scaled_means, dtype=np.float64)
        means *= variances
        flat = np.concatenate(weights, dtype=np.float64)
        sound = variances.min() > 1e-30 and variances.max() < 1e30 and -1e15 < means.min() <= means.max() < 1e15
    if not (sound and flat.min() >= 0 and flat.max() < 2):
        raise reader.error("it has a NaN, an infinity, or a negative variance or weight", "Train it again.")
    return AcousticModel(transitions, bounds_of(np.array(list(map(len, weights)))), flat, means, variances)


def write_gmms(writer: Writer, model: AcousticModel) -> Writer:
    """The GMMs alone: what gmm-latgen-map reads for each speaker."""
    writer.token("<DIMENSION>").integer(model.dim).token("<NUMPDFS>").integer(model.num_pdfs)
    parameters = {
        "<GCONSTS>": model.constants,
        "<WEIGHTS>": model.weights,
        "<MEANS_INVVARS>": model.natural[:, : model.dim],
        "<INV_VARS>": -2 * model.natural[:, model.dim :],
    }
    for start, end in zip(model.bounds[:-1].tolist(), model.bounds[1:].tolist()):
        writer.token("<DiagGMM>")
        for token, values in parameters.items():
            write_array(writer.token(token), values[start:end])
        writer.token("</DiagGMM>")
    return writer


def model_bytes(hmms: Sequence[tuple[list[int], list[dict[int, Array]]]], *gaussians: Array) -> bytes:
    """A whole model, from its HMMs and the bounds, weights, means and variances of its Gaussians.

    An HMM has its phones, which count up from 1, and for each of its S states, by pdf, the probabilities (S+1,) of
    going to each state and to the end. A state's pdfs have their zeros in the same places.
    """
    entry_of_phone = np.repeat(np.arange(len(hmms)), [len(phones) for phones, _ in hmms])
    writer = Writer().token("<TransitionModel>").token("<Topology>")
    writer.integer_list(1 + np.arange(len(entry_of_phone))).integer_list(np.append(-1, entry_of_phone))
    writer.integer(len(hmms))
    for _, states in hmms:
        writer.integer(len(states) + 1)
        for pdf_class, by_pdf in enumerate(states):
            usual = np.mean(list(by_pdf.values()), axis=0)
            writer.integer(pdf_class).integer(int(np.count_nonzero(usual)))
            for target in np.flatnonzero(usual).tolist():
                writer.integer(target).raw(struct.pack("<bf", 4, usual[target]))
        writer.integer(-1).integer(0)
    rows = {
        (phone, state, pdf): by_pdf[pdf]
        for phones, states in hmms
        for phone in phones
        for state, by_pdf in enumerate(states)
        for pdf in sorted(by_pdf)
    }
    writer.token("</Topology>").token("<Triples>").integer(len(rows)).integers(np.ravel(list(rows))).token("</Triples>")
    probabilities = np.concatenate([[1.0], *rows.values()])
    write_array(writer.token("<LogProbs>"), np.log(np.minimum(probabilities[probabilities > 0], 1)))
    writer.token("</LogProbs>").token("</TransitionModel>")
    transitions, _ = _read_transitions(Reader(writer.finish(), "the model").begin())
    return write_gmms(writer, AcousticModel(transitions, *gaussians)).finish()


def replace_gmms(original: bytes, model: AcousticModel, name: str) -> bytes:
    """A model file with the transition model of `original` and the GMMs of `model`."""
    reader = Reader(original, name).begin()
    _read_transitions(reader)
    head = original[2 * reader.binary : reader.position]
    return write_gmms(Writer(reader.binary).raw(head), model).finish()


def load_accumulators(name: FileName, model: AcousticModel) -> tuple[Array, Array, Array]:
    """Counts (M,), sums (M, D) and sums of squares (M, D), from the output of gmm-sum-accs."""
    with reading(name) as reader:
        return read_accumulators(reader, model)


def read_accumulators(reader: Reader, model: AcousticModel) -> tuple[Array, Array, Array]:
    if not reader.begin().at_end() and reader.peek(1) != b"<":
        read_vector(reader)  # The transition counts.
    with np.errstate(invalid="ignore"):
        counts, sums, squares = (np.concatenate(part, dtype=np.float64) for part in zip(*_pdf_sums(reader, model)))
    if not all(np.isfinite(part).all() for part in (counts, sums, squares)) or counts.min() < 0:
        raise reader.error("it has a NaN, an infinity or a negative count", "Accumulate again.")
    if counts.sum() == 0:
        raise reader.error("it holds no frames", "Accumulate again, on the training data.")
    return counts, sums, squares


def _pdf_sums(reader: Reader, model: AcousticModel) -> Iterator[tuple[Array, Array, Array]]:
    mismatch: AdaptError = reader.error(
        f"these are not the mean and variance accumulators of {model!r}",
        "Make them with gmm-acc-stats-ali and this model.",
    )
    reader.expect("<NUMPDFS>")
    if reader.integer() != model.num_pdfs:
        raise mismatch
    for size in np.diff(model.bounds):
        reader.expect("<GMMACCS>")
        for token in ("<VECSIZE>", "<NUMCOMPONENTS>", "<FLAGS>"):
            reader.expect(token)
            reader.integer()
        reader.expect("<OCCUPANCY>")
        counts = read_vector(reader)
        reader.expect("<MEANACCS>")
        sums = read_matrix(reader)
        reader.expect("<DIAGVARACCS>")
        squares = read_matrix(reader)
        reader.expect("</GMMACCS>")
        if len(counts) != size or not sums.shape == squares.shape == (size, model.dim):
            raise mismatch
        yield counts, sums, squares

"""The smallest whole object of each kind, in which any change of a byte is likely to matter."""

import io
import struct

import numpy as np

from kaldi_adapt.core.adaptation import RegressionTree
from kaldi_adapt.formats import bundle, fst, lattice, matrix, model, posterior, regtree, transform, tree
from kaldi_adapt.formats.stream import Reader, Writer

TEXT_MODEL = b"""<TransitionModel>
<Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>
</TopologyEntry> </Topology>
<Triples> 2
1 0 0
2 0 1
</Triples> <LogProbs> [ 0 -0.7 -0.7 -0.7 -0.7 ] </LogProbs> </TransitionModel>
<DIMENSION> 2 <NUMPDFS> 2
<DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [
 1 2 ] <INV_VARS> [
 1 1 ] </DiagGMM>
<DiagGMM> <GCONSTS> [ 0 0 ] <WEIGHTS> [ 0.5 0.5 ] <MEANS_INVVARS> [
 0 1
 1 0 ] <INV_VARS> [
 1 2
 2 1 ] </DiagGMM>
"""
MODEL = model.read_model(Reader(TEXT_MODEL, "model"))
COMPACT_LATTICE = b"\n0 1 5 1.5,2,2_1\n0 1 6 1,3,4_3\n1 2 0 0,0,\n2 0,1,2\n\n"
STATE_LATTICE = b"\n0 1 2 5 1.5,2\n0 1 4 6 1,3\n1 2 0 0\n2\n\n"


def real(value):
    return struct.pack("<bf", 4, value)


def binary_model():
    writer = Writer().token("<TransitionModel>").token("<Topology>")
    writer.integer_list(np.array([1, 2])).integer_list(np.array([-1, 0, 0])).integers(np.array([1, 2, 0, 2]))
    writer.integer(0).raw(real(0.5)).integer(1).raw(real(0.5)).integer(-1).integer(0).token("</Topology>")
    writer.token("<Triples>").integers(np.array([2, 1, 0, 0, 2, 0, 1])).token("</Triples>").token("<LogProbs>")
    matrix.write_array(writer, np.zeros(5)).token("</LogProbs>").token("</TransitionModel>")
    return model.write_gmms(writer, MODEL).finish()


def accumulators(binary):
    writer = matrix.write_array(Writer(binary), np.ones(5), double=True).token("<NUMPDFS>").integer(2)
    for size in (1, 2):
        writer.token("<GMMACCS>").token("<VECSIZE>").integer(2).token("<NUMCOMPONENTS>").integer(size)
        writer.token("<FLAGS>").integer(15)
        for token, shape in (("<OCCUPANCY>", size), ("<MEANACCS>", (size, 2)), ("<DIAGVARACCS>", (size, 2))):
            matrix.write_array(writer.token(token), np.ones(shape))
        writer.token("</GMMACCS>")
    return writer.finish()


def compressed(method):
    import kaldiio

    kaldiio.save_mat(stream := io.BytesIO(), np.arange(20, dtype=np.float32).reshape(10, 2), compression_method=method)
    return stream.getvalue()


def compact_lattice():
    infinity, one = 0x7F800000, 0x3F800000
    states = [infinity, infinity, 0, 1, 0, 5, 5, one, one, 2, 2, 1, 1, 0, 0, 1, 2, 0, 0]
    return fst.header_bytes("compactlattice44", 0, 2) + np.array(states, "<i4").tobytes()


def graphs():
    arcs = np.array([(2, 5, 0.5, 1), (1, 0, 0.5, 1)], fst.ARC)
    vector = fst.Graph(0, np.array([np.inf, 0], np.float32), np.array([1, 1]), arcs).to_bytes()
    header = fst.MAGIC + b"\5\0\0\0const\10\0\0\0standard" + struct.pack("<iiQqqq", 2, 0, 3, 0, 2, 2)
    return vector, header + struct.pack("<f4If4I", np.inf, 0, 1, 0, 0, 0, 1, 1, 0, 0) + arcs.tobytes()


def phonetic_tree(binary):
    """A question about the phone on the left, and under its "yes" a table by pdf-class."""
    writer = Writer(binary).token("ContextDependency").integer(3).integer(1).token("ToPdf")
    writer.token("SE").integer(0).integer_list(np.array([1, 2])).token("{").token("TE").integer(-1).integer(2).token(
        "("
    )
    writer.token("CE").integer(0).token("NULL").token(")").token("CE").integer(1).token("}")
    return writer.token("EndContextDependency").finish()


def ask_tree(reader):
    found = tree.read_tree(reader)
    return [found.pdf((phone,) * found.width, pdf_class) for phone, pdf_class in ((1, 0), (2, 1), (1, 2), (3, 0))]


TREE = RegressionTree(np.array([2, 2, 2]), np.array([0, 1, 0]), MODEL.bounds)
SET = transform.StoredTransform("fmllr", np.stack([np.eye(2, 3), 2 * np.eye(2, 3)]), np.array([1, 0]))
BOTH = {"binary": True, "text": False}

#: By name: a parser, and what it reads.
SAMPLES = {
    "binary model": (model.read_model, binary_model()),
    "text model": (model.read_model, TEXT_MODEL),
    **{
        f"{form} accumulators": (lambda reader: model.read_accumulators(reader, MODEL), accumulators(binary))
        for form, binary in BOTH.items()
    },
    **{
        f"{form} matrix": (matrix.read_matrix_entry, matrix.matrix_bytes(np.eye(2, 3), binary))
        for form, binary in BOTH.items()
    },
    **{f"compression {method}": (matrix.read_matrix_entry, compressed(method)) for method in (2, 3, 5)},
    **{f"{form} regtree": (regtree.read_regtree, regtree.regtree_bytes(TREE, binary)) for form, binary in BOTH.items()},
    **{
        f"{form} transforms": (transform.read_transform, transform.transform_bytes(SET, binary))
        for form, binary in BOTH.items()
    },
    **{f"{form} tree": (ask_tree, phonetic_tree(binary)) for form, binary in BOTH.items()},
    "plain transform": (transform.read_transform, matrix.matrix_bytes(np.eye(2, 3))),
    "binary alignment": (posterior.read_alignment, posterior.alignment_bytes(np.array([2, 1, 4]))),
    "text alignment": (posterior.read_alignment, b"2 1 4\n"),
    "binary posterior": (posterior.read_posterior, Writer().integers(np.array([2, 0, 1, 3])).raw(real(1)).finish()),
    "text posterior": (posterior.read_posterior, b"[ ] [ 3 0.5 4 0.5 ]\n"),
    "binary Gaussian posterior": (
        posterior.read_posterior,
        matrix.write_array(Writer().integers(np.array([2, 0, 1, 1])), np.ones(2)).finish(),
    ),
    "text Gaussian posterior": (posterior.read_posterior, b"2 0 1 1  [ 0.5 0.5 ]\n\n"),
    "binary compact lattice": (lattice.read_lattice, compact_lattice()),
    "text compact lattice": (lattice.read_lattice, COMPACT_LATTICE),
    "binary lattice": (lattice.read_lattice, lattice.lattice_bytes(lattice.read_lattice(Reader(STATE_LATTICE, "")))),
    "text lattice": (lattice.read_lattice, STATE_LATTICE),
    "vector graph": (fst.read_graph, graphs()[0]),
    "const graph": (fst.read_graph, graphs()[1]),
    "bundle": (bundle.read_bundle, bundle.Bundle("prior", 1, {"a": 1}, {"b": np.ones((2, 1))}).to_bytes()),
}

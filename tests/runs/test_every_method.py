"""No method, in either space and with any kind of model, is far worse than no adaptation."""

import pytest

import kaldi_adapt as ka
from kaldi_adapt.estimators.registry import METHODS
from tests.builders import subset

TRANSFORMS = ("auto", "ml", "dllr", "maplr", "dlt")
CASES = [(name, space) for name in METHODS for space in ("feature", "model") if space == "model" or name in TRANSFORMS]


@pytest.mark.parametrize("model", ["tri1", "tri2", "tri3"])
def test_every_method(letters, model):
    system, graph = ka.load_system(f"exp/{model}"), f"exp/{model}/graph"
    enrolment = subset("data/enrol", 10)
    data = ka.load_data("data/test", system)
    scored = data.subset([key for keys in data.speakers.values() for key in keys[10:]])
    ka.align(system, "data/dict/lexicon.txt", enrolment, "aligned", mode="none")
    for name, space in CASES:
        ka.estimate(
            system, enrolment, "aligned", f"{name}.{space}", ka.method(name, space=space), graph=graph, passes=1
        )
    none, *rows = ka.evaluate(system, scored, None, [".".join(case) for case in CASES], graph=graph).rows
    assert {row.name: row.wer for row in rows if row.wer > none.wer + 3} == {}


@pytest.mark.parametrize("space", ["feature", "model"])
def test_dllr_takes_a_sat_model_far_enough(letters, space):
    """From a first pass. With the usual discount it made a third more errors than final.alimdl."""
    system, graph = ka.load_system("exp/tri3"), "exp/tri3/graph"
    method = ka.DLLR(space=space)
    ka.estimate(system, "data/test", "exp/tri3/decode_test.si", "estimated", method)
    ka.decode(system, graph, "data/test", "decoded", method)
    none, *rows = ka.evaluate(system, "data/test", None, ["estimated", "decoded"], graph=graph).rows
    assert max(row.wer for row in rows) <= none.wer

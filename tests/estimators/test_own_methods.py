"""A user's method: on top of ours, and by its name."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.estimators.smap import SMAP
from kaldi_adapt.runs.methods import load_method
from tests.estimators.synthetic import draw, make_acoustics, random_transform
from tests.helpers import run, summary

ACOUSTICS = make_acoustics()
MODEL = ACOUSTICS.model
SPEAKER = draw(ACOUSTICS, 1500, random_transform())


@dataclass(frozen=True, kw_only=True, repr=False)
class FirstMean(ka.Method):
    """It returns its own change alone."""

    name = "first-mean"
    by: float = 1.0

    def estimate(self, stats, context):
        return ka.Adaptation(gaussians=ka.GaussianUpdate(np.array([0]), means=context.model.means[:1] + self.by))


@dataclass(frozen=True, kw_only=True, repr=False)
class AllMeans(ka.Method):
    name = "all-means"

    def estimate(self, stats, context):
        return ka.Adaptation(means=ka.Transform.single(np.column_stack([np.eye(MODEL.dim), np.ones(MODEL.dim)])))


@pytest.mark.parametrize(("own", "count"), [(FirstMean(), 1), (AllMeans(), MODEL.num_gaussians)])
@pytest.mark.parametrize("before", [ka.MAPLR(), ka.MAPLR(space="model"), ka.method("maplr+map"), ka.Auto(space="both")])
def test_it_keeps_the_stage_before_it(before, own, count):
    alone = before.fit(SPEAKER)
    stacked = ka.Stack([before, own]).fit(SPEAKER)
    np.testing.assert_array_equal(*(one.transform_features(MODEL.means) for one in (alone, stacked)))
    moved = stacked.transform_model(MODEL).means - alone.transform_model(MODEL).means
    np.testing.assert_allclose(moved[:count], 1, atol=1e-4)
    np.testing.assert_allclose(moved[count:], 0, atol=1e-4)


def test_it_is_found_by_its_module_and_takes_options():
    assert ka.method(f"maplr+{__name__}:FirstMean", by=2.0).methods == (ka.MAPLR(), FirstMean(by=2.0))


@dataclass(frozen=True, kw_only=True, repr=False)
class Swept(FirstMean):
    steps: "int | None" = None
    is_on: bool = True
    label: str = ""
    taus: tuple[float, ...] = ()


def test_its_fields_are_read_as_their_types(system):
    given = ["by=1e-3", "steps=4", "is-on=false", "label=13", "taus=1,2.5"]
    found = load_method(f"{__name__}:Swept", system, assignments=given)
    assert found == Swept(by=0.001, steps=4, is_on=False, label="13", taus=(1, 2.5))


@pytest.mark.parametrize(
    ("given", "message"),
    [("by", "and its value"), ("steps=2.5", "type int"), ("is_on=maybe", "type bool"), ("bye=1", "does not apply")],
)
def test_a_wrong_field_is_refused(system, given, message):
    with pytest.raises(ka.OptionError, match=message):
        load_method(f"{__name__}:Swept", system, assignments=[given])


def test_its_fields_come_from_flags_and_from_a_config_file(few):
    Path("my.conf").write_text("--set=by=0.5\n--set=steps=3\n")
    run(f"estimate exp/tri2 {few} exp/tri2_ali_test out --method {__name__}:Swept --config my.conf --set steps=4")
    (stage,) = summary("out")["options"]["stages"]
    assert (stage["by"], stage["steps"]) == (0.5, 4)


class OneMatrix(ka.TransformMethod):
    name = "one-matrix"

    def solve(self, stats, context):
        return ka.Transform.single(np.eye(MODEL.dim, MODEL.dim + 1))


@pytest.mark.parametrize(
    ("own", "classes"), [(AllMeans(), 1), (OneMatrix(space="model"), 1), (OneMatrix(space="model", classes=3), 3)]
)
def test_its_mean_transform_gets_the_tree_that_kaldi_needs(own, classes, tmp_path):
    ka.write({"speaker": own.fit(SPEAKER)}, tmp_path / "out")
    assert ka.load_regtree(tmp_path / "out/regtree").num_leaves == classes


@pytest.mark.parametrize(
    ("name", "stages"),
    [
        ("fmllr", [("ml", "feature")]),
        ("mllr+mpe-dlt", [("ml", "model"), ("dlt", "model")]),
        ("fmllr+mllr", [("ml", "feature"), ("ml", "model")]),
        ("map+fmllr", [("map", "model"), ("ml", "feature")]),
    ],
)
def test_kaldis_and_the_papers_names(name, stages):
    assert [(stage.name, stage.space) for stage in ka.method(name).stages(ACOUSTICS)] == stages


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("fmllr", "space", "model"), ("mllr", "space", "feature"), ("mpe-dlt", "criterion", "mmi")],
)
def test_such_a_name_is_not_contradicted(name, option, value):
    with pytest.raises(ka.OptionError, match=f"`{option}` is {value}"):
        ka.method(name, **{option: value})


def test_its_module_may_lie_in_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])
    (tmp_path / "my_method.py").write_text("import kaldi_adapt as ka\nclass Mine(ka.MAP): name = 'mine'\n")
    (tmp_path / "my_fault.py").write_text("1 / 0\n")
    assert ka.method("my_method:Mine").name == "mine"
    with pytest.raises(ka.OptionError, match="importing my_fault failed: ZeroDivisionError"):
        ka.method("my_fault:Mine")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no_such_module:Class", "importing no_such_module failed"),
        ("json:JSONDecoder", "no subclass of Method called JSONDecoder"),
        ("kaldi_adapt:TransformMethod", "that has a name"),
        ("my/file.py:Class", "package.module:Class"),
    ],
)
def test_a_wrong_name_says_what_is_wrong(name, message):
    with pytest.raises(ka.OptionError, match=message):
        ka.method(name)


@pytest.mark.parametrize(
    ("name", "stages"),
    [
        ("auto", (ka.MAPLR(), SMAP())),
        ("ml", (ka.ML(), SMAP())),
        ("ml+map", (ka.ML(), ka.MAP())),
        ("dlt", (ka.MAPLR(), SMAP(), ka.DLT(space="model"))),
        ("auto+dlt", (ka.MAPLR(), SMAP(), ka.DLT(space="model"))),
    ],
)
def test_in_both_spaces_the_features_come_first_and_dlt_last(name, stages):
    assert ka.method(name, space="both").stages(ACOUSTICS) == stages


@pytest.mark.parametrize("name", ["map", "map-mllr", "psm+emap"])
def test_a_method_with_no_feature_transform_refuses_both_spaces(name):
    with pytest.raises(ka.OptionError, match="`space` is both"):
        ka.method(name, space="both")

"""Each file that Kaldi's scripts leave beside a model is obeyed, or named."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.system.system import load_piped_system
from tests.helpers import LETTERS, refused, run

pytestmark = pytest.mark.usefixtures("few")
TWIN = ka.load_system(LETTERS / "exp/tri3").acoustics.alignment_model


def has_the_twin(model):
    return np.array_equal(ka.load_system(model).acoustics.unadapted.means, TWIN.means)


def test_a_sat_model_by_number_has_its_twin():
    for ending in ("mdl", "alimdl"):
        os.rename(f"exp/tri3/final.{ending}", f"exp/tri3/35.{ending}")
    assert has_the_twin("exp/tri3/35.mdl")


def test_a_directory_for_online_decoding_has_its_twin(caplog):
    os.rename("exp/tri3/final.alimdl", "exp/tri3/final.oalimdl")
    assert has_the_twin("exp/tri3") and "final.oalimdl" in caplog.text


@pytest.mark.parametrize("name", ["online_cmvn", "final.fmpe", "tandem", "normft2", "frame_subsampling_factor"])
def test_a_model_of_other_features_is_refused_by_the_file_that_says_so(name):
    Path("exp/tri2", name).write_text("3\n")
    assert f"exp/tri2/{name}: the model" in refused("estimate exp/tri2 data/few exp/tri2_ali_test out")


@pytest.mark.parametrize(
    ("model", "name"),
    [("tri3", "raw_trans.1"), ("tri3", "final.lvtln"), ("tri3", "final.rescore_mdl"), ("tri1", "splice_opts")],
)
def test_a_file_that_is_not_used_is_named(model, name):
    Path("exp", model, name).write_text("--left-context=3\n")
    assert f"warning: exp/{model}/{name}: " in run(f"info exp/{model}").err


def test_what_an_earlier_training_run_left_draws_no_warning(caplog):
    shutil.copy("exp/tri1/final.mdl", "exp/tri3/2.mdl")
    Path("exp/tri3/final.occs").write_text("[ 1 2 ]")
    assert load_piped_system("exp/tri3/2.mdl").acoustics.alignment_model is None
    assert caplog.text == ""

"""A result is used only with the model, the chain and the speech that it belongs to, and only while it is whole."""

import shutil
from pathlib import Path

from kaldi_adapt.formats.model import replace_gmms
from tests.helpers import refused, run

ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test out"


def trained_further(system):
    shutil.copytree("exp/tri2", "exp/mmi", ignore=shutil.ignore_patterns("*/"))
    model = Path("exp/mmi/final.mdl")
    model.write_bytes(replace_gmms(model.read_bytes(), system.model.changed(means=system.model.means * 1.01), "mmi"))


def test_under_a_model_trained_further_only_the_matrices_serve(few, system):
    run(f"{ESTIMATE} --space both")
    trained_further(system)
    run("apply out --data data/few --utt2spk keys")
    assert Path("keys").read_text()
    run("apply out --model exp/mmi --data data/few --utt2spk keys")
    assert not Path("keys").read_text()
    assert "another model" in refused("apply out --model exp/mmi --models ark:models")
    assert "another model" in refused("evaluate exp/mmi data/test exp/tri2/decode_test out")

"""The stage scripts with a model on top of the features."""

import re
import shutil

import numpy as np
import pytest

from tests.helpers import matrices, summary


@pytest.fixture(scope="module", autouse=True)
def _pair(recipe):
    recipe.run("printf 'te03\\nte04\\n' >pair; utils/subset_data_dir.sh --spk-list pair data/test data/pair")
    recipe.run("utils/subset_data_dir.sh --per-spk data/pair 4 data/few")


def test_decode_adapt_decodes_in_folds_and_its_transforms_stand_alone(recipe):
    out = "exp/tri3/both"
    recipe.run(f"local/decode_adapt.sh --nj 2 --si-dir exp/tri3/decode_test.si exp/tri3/graph data/pair {out}")
    last_pass = (recipe / out / "log/decode.2.log").read_text()
    assert "gmm-latgen-map" in last_pass and "--acoustic-scale=0.083333 " in last_pass
    recipe.adapt(f"apply {out} --data data/pair --utt2spk utt2model")
    assert len(set((recipe / "utt2model").read_text().split()[1::2])) > 2

    recipe.run(f"local/decode_adapted.sh --nj 1 exp/tri3/graph data/pair {out} exp/tri3/again")
    assert recipe.hypotheses("exp/tri3/again") == recipe.hypotheses(out)

    recipe.run(f"steps/decode.sh --nj 2 --transform-dir {out} exp/tri3/graph data/pair exp/tri3/features")
    assert recipe.hypotheses("exp/tri3/features") != recipe.hypotheses(out)


def test_align_adapt_aligns_with_each_speakers_model_and_keeps_its_transforms(recipe):
    likelihoods = {}
    transforms = {}
    for space in ("feature", "both"):
        out = recipe / f"exp/ali_{space}"
        recipe.run(f"local/align_adapt.sh --nj 1 --space {space} data/pair data/lang exp/tri3 exp/ali_{space}")
        log = (out / "log/align_pass2.1.log").read_text()
        likelihoods[space] = np.mean([float(one) for one in re.findall(r"log-likelihood per frame is (\S+)", log)])
        transforms[space] = matrices(out / "trans.1")
    assert likelihoods["both"] > likelihoods["feature"] + 0.3
    assert not summary(out)["options"]["enrolment"]  # The transforms serve the very speech that they came from.
    assert np.allclose(transforms["both"]["te04"], transforms["feature"]["te04"], atol=1e-4)
    aligned = recipe.run("gunzip -c exp/ali_both/ali.1.gz | copy-int-vector ark:- ark,t:- | cut -d' ' -f1")
    assert aligned == recipe.run("cut -d' ' -f1 data/pair/utt2spk")


def test_another_final_model_gets_features_alone(recipe):
    recipe.run("gmm-copy exp/tri2/final.mdl exp/tri2/other.mdl")
    line = (
        "--nj 1 --final-model exp/tri2/other.mdl --si-dir exp/tri2/decode_test exp/tri2/graph data/few exp/tri2/other"
    )
    assert "use --space feature" in recipe.attempt(f"local/decode_adapt.sh --space both {line}").stderr
    recipe.run(f"local/decode_adapt.sh {line}")
    assert "exp/tri2/other.mdl" in (recipe / "exp/tri2/other/log/decode.1.log").read_text()


def test_decode_adapt_recognises_as_well_as_decode(recipe):
    recipe.run("echo te04 >worst; utils/subset_data_dir.sh --spk-list worst data/test data/worst")
    recipe.run("local/decode_adapt.sh --nj 1 exp/tri3/graph data/worst exp/tri3/worst")
    recipe.adapt("decode exp/tri3 exp/tri3/graph data/worst exp/own")
    own = recipe.run("compute-wer ark:data/worst/text ark:exp/own/text").split()[1]
    assert recipe.wer("exp/tri3/worst") < float(own) + 4


def test_speakers_who_take_turns_are_decoded_as_if_they_did_not(recipe):
    recipe.run(
        "mkdir data/talk; cp data/few/cmvn.scp data/talk; for name in feats.scp text utt2spk; do"
        r" sed -E 's/^te0(.)-(..)/talk-\2\1/' data/few/$name | sort >data/talk/$name; done;"
        "utils/utt2spk_to_spk2utt.pl data/talk/utt2spk >data/talk/spk2utt"
    )
    for name in ("few", "talk"):
        recipe.run(f"local/decode_adapt.sh --nj 1 exp/tri3/graph data/{name} exp/tri3/{name}")
    in_order, in_turns = (recipe.hypotheses(f"exp/tri3/{name}") for name in ("few", "talk"))
    assert sorted(line.split()[1:] for line in in_turns) == sorted(line.split()[1:] for line in in_order)
    assert in_turns == sorted(in_turns)


@pytest.mark.parametrize(
    ("options", "log"), [("--space both", "decode2.2"), ("--method dllr --classes 2", "decode2.2"), ("", "decode.2")]
)
def test_threads_share_the_last_pass_and_change_nothing(recipe, options, log):
    recipe.adapt(f"estimate exp/tri2 data/few exp/tri2/decode_test exp/threads --space feature {options}")
    for threads in (1, 3):
        shutil.rmtree(recipe / f"exp/tri2/t{threads}", ignore_errors=True)
        recipe.run(
            f"local/decode_adapted.sh --nj 2 --num-threads {threads} exp/tri2/graph data/few exp/threads "
            f"exp/tri2/t{threads}"
        )
    assert recipe.hypotheses("exp/tri2/t3") == recipe.hypotheses("exp/tri2/t1")
    assert re.search("split_scp.pl -j 3 2|--num-threads=3", (recipe / f"exp/tri2/t3/log/{log}.log").read_text())


@pytest.mark.parametrize("options", ["", "--iter 3", "--model exp/alone/other.mdl"])
def test_under_another_model_the_transforms_serve_alone(recipe, options):
    """The SAT model's twin stands in for the result of steps/train_mmi.sh."""
    recipe.adapt("estimate exp/tri3 data/few exp/tri3/decode_test.si exp/both --space both")
    recipe.run(
        "rm -rf exp/mmi; mkdir -p exp/mmi exp/alone; cp exp/tri3/{tree,phones.txt,final.*,*_opts} exp/mmi;"
        f"for name in alone/other mmi/{'3' if options else 'final'}; do cp exp/tri3/final.alimdl exp/$name.mdl; done"
    )
    recipe.run(f"local/decode_adapted.sh --nj 1 {options} exp/tri3/graph data/few exp/both exp/mmi/ours")
    recipe.run(f"steps/decode.sh --nj 1 {options} --transform-dir exp/both exp/tri3/graph data/few exp/mmi/kaldis")
    recipe.run("cmp <(gunzip -c exp/mmi/ours/lat.1.gz) <(gunzip -c exp/mmi/kaldis/lat.1.gz)")


def test_a_result_that_needs_its_own_model_is_refused_under_another(recipe):
    recipe.adapt("estimate exp/tri3 data/few exp/tri3/decode_test.si exp/means --method map")
    line = "local/decode_adapted.sh --nj 1 --model exp/tri3/final.alimdl exp/tri3/graph data/few exp/means exp/tri3/no"
    refusal = recipe.attempt(line)
    assert refusal.returncode == 1
    assert "do not belong together" in refusal.stderr


def test_chosen_models_serve_and_the_users_folders_stay(recipe):
    out = recipe / "exp/tri3/chosen"
    notes = [out / name / "notes" for name in ("model", "pass1", "pass2")]
    for file in notes:
        file.parent.mkdir(parents=True)
        file.write_text("mine")
    recipe.run("gmm-copy exp/tri3/final.alimdl exp/tri3/twin.mdl")
    models = " ".join(f"--{role}-model exp/tri3/twin.mdl" for role in ("alignment", "adapt", "final"))
    line = f"local/decode_adapt.sh --nj 1 {models} {{}} exp/tri3/graph data/few exp/tri3/chosen"
    recipe.run(line.format(""))
    assert re.search(r"gmm-latgen-map .* exp/tri3/twin.mdl", (out / "log/decode.1.log").read_text())
    assert recipe.attempt(line.format("--adapt-opts --mistyped")).returncode
    assert all(file.exists() for file in [*notes, out / "lat.1.gz", out / "trans.1"])


def test_adapt_opts_prevail(recipe):
    options = "--adapt-opts '--method dllr --silence-weight 0.5 --acwt 0.2'"
    recipe.run(f"local/align_adapt.sh --nj 1 {options} data/few data/lang exp/tri2 exp/ali_options")
    recipe.run(f"local/decode_adapt.sh --nj 1 {options} exp/tri2/graph data/few exp/tri2/options")
    for out in ("exp/ali_options", "exp/tri2/options"):
        used = summary(recipe / out)["options"]
        assert (used["stages"][0]["name"], used["silence_weight"], used["acwt"]) == ("dllr", 0.5, 0.2)

"""The scripts of local/, as install-scripts writes them, run with real Kaldi on the letters experiment."""

import json
import re
import shlex

import numpy as np
import pytest

from tests.helpers import matrices, relative_distance

# data/pair: the two test speakers with the most errors, 40 utterances in all.
SPEAKERS = ["te03", "te04"]


@pytest.fixture(scope="module", autouse=True)
def _pair(recipe):
    (recipe / "pair").write_text("\n".join([*SPEAKERS, ""]))
    recipe.run("utils/subset_data_dir.sh --spk-list pair data/test data/pair")
    recipe.run("utils/subset_data_dir.sh --per-spk data/pair 4 data/few")


@pytest.fixture(scope="module")
def unadapted_wer(recipe):
    recipe.run("steps/decode.sh --nj 1 exp/tri2/graph data/pair exp/tri2/decode_plain")
    return recipe.wer("exp/tri2/decode_plain")


@pytest.fixture(scope="module")
def prior(recipe):
    recipe.run(
        "local/train_prior.sh --nj 2 --model-dir exp/tri2 data/train data/lang exp/tri2_ali_train exp/tri2/prior"
    )
    return "exp/tri2/prior"


@pytest.fixture(scope="module")
def kaldis_second_pass(recipe):
    recipe.run("steps/decode_fmllr.sh --nj 1 exp/tri3/graph data/pair exp/tri3/decode_kaldi")
    return "exp/tri3/decode_kaldi"


def stages(recipe, directory):
    return json.loads((recipe / directory / "summary.json").read_text())["options"]["stages"]


def transforms(recipe, directory):
    return matrices(*(recipe / directory).glob("trans.[0-9]"))


def distances(recipe, ours, kaldis):
    ours, kaldis = transforms(recipe, ours), transforms(recipe, kaldis)
    assert sorted(ours) == sorted(kaldis) == SPEAKERS
    return [relative_distance(ours[speaker], kaldis[speaker]) for speaker in SPEAKERS]


def stand_in(recipe, script, options=""):
    """A copy of one of Kaldi's scripts, changed as docs/recipes.md says."""
    recipe.run(f"sed -E 's/gmm-est-fmllr(-gpost)?/gmm-est-adapt {options}/' steps/{script} >local/{script}")
    return f"bash local/{script}"


@pytest.mark.parametrize(
    ("ours", "kaldis"), [("decode_adapt.sh", "decode_fmllr.sh"), ("align_adapt.sh", "align_fmllr.sh")]
)
def test_every_option_of_kaldis_script_has_the_same_default(recipe, ours, kaldis):
    def defaults(script):
        head = re.split(r"^\. \S*parse_options.sh", (recipe / script).read_text(), flags=re.M)[0]
        lines = [line for line in head.splitlines() if re.match(r"(?!help_message)\w+=", line)]
        return dict(shlex.split(line, comments=True)[0].split("=", 1) for line in lines)

    expected = defaults(f"steps/{kaldis}")
    assert len(expected) >= 10
    expected.pop("acwt", None)  # Ours is each speaker's own in the passes that adapt, and Kaldi's in the last.
    assert expected.items() <= defaults(f"local/{ours}").items()


def test_decode_adapt_with_ml_replaces_decode_fmllr_and_its_files(recipe, kaldis_second_pass):
    out = "exp/tri3/decode_over"
    recipe.run(f"cp -r exp/tri3/decode_test {out}")
    recipe.run(f"local/decode_adapt.sh --nj 1 --method ml exp/tri3/graph data/pair {out}")
    assert recipe.wer(out) < recipe.wer(kaldis_second_pass) + 2
    assert recipe.keys(f"{out}/trans.*") == SPEAKERS
    assert [path.name for path in (recipe / out).glob("lat.*")] == ["lat.1.gz"]
    assert not list((recipe / out).glob("old.*"))


@pytest.mark.parametrize("mistake", ["--method mlr", "--adapt-opts '--per-utterance'"])
def test_a_run_that_fails_leaves_the_files_of_decode_fmllr(recipe, mistake):
    out = recipe / "exp/tri3/decode_kept"
    recipe.run(f"rm -rf {out}; cp -r exp/tri3/decode_test {out}")
    before = {path: path.is_file() and path.read_bytes() for path in out.iterdir()}
    assert {out / "trans.1", out / "lat.2.gz"} <= before.keys()
    done = recipe.attempt(f"local/decode_adapt.sh --nj 1 {mistake} exp/tri3/graph data/pair exp/tri3/decode_kept")
    assert done.returncode == 1
    assert "is unfinished: see exp/tri3/decode_kept/log/adapt.round1." in done.stderr
    assert {path: path.is_file() and path.read_bytes() for path in out.iterdir()} == {out / "log": False} | before


def test_decode_adapt_per_utterance_with_a_prior_and_a_config_file(recipe, prior, unadapted_wer):
    (recipe / "per_utt.config").write_text(f"nj=2\nprior={prior}\nadapt_opts=--per-utt\n")
    recipe.run(
        "local/decode_adapt.sh --config per_utt.config --si-dir exp/tri2/decode_plain "
        "exp/tri2/graph data/pair exp/tri2/decode_per_utt"
    )
    assert len(recipe.keys("exp/tri2/decode_per_utt/trans.*")) == 40
    assert stages(recipe, "exp/tri2/decode_per_utt")[0]["prior"]
    assert recipe.wer("exp/tri2/decode_per_utt") < unadapted_wer


def test_decode_adapt_decodes_again_in_model_space(recipe, unadapted_wer):
    out = "exp/tri2/decode_model_space"
    recipe.run(
        "local/decode_adapt.sh --nj 1 --method dllr --adapt-opts '--space model' --si-dir exp/tri2/decode_plain "
        f"exp/tri2/graph data/pair {out}"
    )
    assert (recipe / out / "mllr.1").exists()
    assert "gmm-latgen-map" in (recipe / out / "log/decode.1.log").read_text()
    assert recipe.wer(out) < unadapted_wer


def test_decode_adapt_without_an_update_is_plain_decoding(recipe, unadapted_wer):
    recipe.run(
        "local/decode_adapt.sh --nj 1 --fmllr-update-type none --si-dir exp/tri2/decode_plain "
        "exp/tri2/graph data/pair exp/tri2/decode_none"
    )
    assert recipe.hypotheses("exp/tri2/decode_none") == recipe.hypotheses("exp/tri2/decode_plain")


def test_align_adapt_feeds_train_sat(recipe):
    recipe.run("local/align_adapt.sh --nj 2 data/train data/lang exp/tri2 exp/tri2_ali_adapt")
    for job in (1, 2):
        speakers = recipe.run(f"cut -d' ' -f1 data/train/split2/{job}/spk2utt").split()
        assert recipe.keys(f"exp/tri2_ali_adapt/trans.{job}") == speakers
    log = recipe.run(
        "steps/train_sat.sh --num-iters 2 --fmllr-iters '' --realign-iters '' "
        "120 200 data/train data/lang exp/tri2_ali_adapt exp/sat"
    )
    assert "Using transforms from exp/tri2_ali_adapt" in log
    assert (recipe / "exp/sat/final.alimdl").exists()


def test_commas_pass_in_options_and_paths(recipe):
    recipe.run(
        "local/decode_adapt.sh --nj 1 --adapt-opts '--form block:13,13,13' --si-dir exp/tri1/decode_test "
        "exp/tri1/graph data/few exp/tri1/decode_a,b"
    )
    matrix = transforms(recipe, "exp/tri1/decode_a,b")["te04"]
    assert matrix[:13, :13].all()
    assert not matrix[:13, 13:39].any()


def test_align_adapt_passes_the_update_type_on(recipe):
    recipe.run("local/align_adapt.sh --nj 1 --fmllr-update-type diag data/few data/lang exp/tri3 exp/ali_diag")
    square = transforms(recipe, "exp/ali_diag")["te04"][:, :-1]
    assert np.array_equal(square != 0, np.eye(40))
    assert not np.allclose(square, np.eye(40), atol=0.01)


def test_adapt_dlt_makes_its_lattices_and_its_result_decodes(recipe, prior, unadapted_wer):
    recipe.run(f"local/adapt_dlt.sh --nj 1 --init-method map-mllr --prior {prior} data/pair data/lang exp/tri2 exp/dlt")
    assert [stage["name"] for stage in stages(recipe, "exp/dlt")][-1] == "dlt"
    recipe.run("local/decode_adapted.sh --nj 2 exp/tri2/graph data/pair exp/dlt exp/tri2/decode_dlt")
    assert recipe.wer("exp/tri2/decode_dlt") < unadapted_wer / 2


def test_adapt_dlt_gives_feature_transforms_from_existing_alignments_and_lattices(recipe):
    recipe.run(
        "local/adapt_dlt.sh --nj 1 --ali-dir exp/tri2_ali_test --den-lats exp/tri2_denlats_test "
        "data/few data/lang exp/tri2 exp/dlt_features"
    )
    assert recipe.keys("exp/dlt_features/trans.1") == SPEAKERS
    assert json.loads((recipe / "exp/dlt_features/summary.json").read_text())["options"]["enrolment"]
    assert sorted(path.name for path in (recipe / "exp/dlt_features").glob("[!.]*/") if path.is_dir()) == [
        "init",
        "log",
    ]


@pytest.mark.parametrize(
    ("name", "options", "archive"),
    [
        ("classes", "--method dllr --classes 3", "fmllr.1"),
        ("stack", "--method dllr+map", "gauss.1"),
    ],
)
def test_decode_adapted_takes_each_kind_of_result(recipe, unadapted_wer, name, options, archive):
    out = f"exp/adapt_{name}"
    recipe.adapt(f"estimate exp/tri2 data/pair exp/tri2_ali_test {out} --lang data/lang {options}")
    assert (recipe / out / archive).exists()
    recipe.run(f"local/decode_adapted.sh --nj 1 exp/tri2/graph data/pair {out} exp/tri2/decode_{name}")
    assert recipe.wer(f"exp/tri2/decode_{name}") < unadapted_wer - 5


def test_kaldis_decode_loads_our_transforms_and_decode_adapted_agrees(recipe, unadapted_wer):
    recipe.adapt("estimate exp/tri2 data/pair exp/tri2_ali_test exp/ours --lang data/lang --num-jobs 2")
    recipe.run("steps/decode.sh --nj 2 --transform-dir exp/ours exp/tri2/graph data/pair exp/tri2/a")
    recipe.run("local/decode_adapted.sh --nj 1 exp/tri2/graph data/pair exp/ours exp/tri2/b")
    assert recipe.wer("exp/tri2/a") < unadapted_wer - 5
    assert recipe.hypotheses("exp/tri2/b") == recipe.hypotheses("exp/tri2/a")


def test_decode_adapted_fails_rather_than_drop_speakers(recipe):
    recipe.run("mkdir exp/half; cp exp/tri3/decode_test/trans.1 exp/half; echo 1 >exp/half/num_jobs")
    result = recipe.attempt("local/decode_adapted.sh --nj 1 exp/tri3/graph data/test exp/half exp/tri3/c")
    assert result.returncode == 1
    assert "exp/half has no entry for te03-01" in result.stderr


def test_gmm_est_adapt_with_ml_gives_the_result_of_decode_fmllr(recipe, kaldis_second_pass):
    out = "exp/tri3/decode_stand_in"
    script = stand_in(recipe, "decode_fmllr.sh", "--method=ml")
    recipe.run(f"{script} --nj 1 --si-dir {kaldis_second_pass}.si exp/tri3/graph data/pair {out}")
    for log in ("fmllr_pass1.1.log", "fmllr_pass2.1.log"):
        assert "LOG (gmm-est-adapt" in (recipe / out / "log" / log).read_text()
    assert max(distances(recipe, out, kaldis_second_pass)) < 0.01
    assert recipe.wer(out) == pytest.approx(recipe.wer(kaldis_second_pass), abs=0.5)


def test_gmm_est_adapt_runs_in_the_training_scripts(recipe):
    recipe.run(f"{stand_in(recipe, 'align_fmllr_lats.sh')} --nj 1 data/few data/lang exp/tri3 exp/lats")
    assert recipe.keys("exp/lats/trans.1") == SPEAKERS
    recipe.run("steps/align_si.sh --nj 1 data/pair data/lang exp/tri2 exp/ali_pair")
    script = stand_in(recipe, "train_sat.sh")
    recipe.run(
        f"{script} --num-iters 2 --fmllr-iters 1 --realign-iters '' 60 100 data/pair data/lang exp/ali_pair exp/own"
    )
    for log in ("lats/log/fmllr.1.log", "own/log/fmllr.0.1.log", "own/log/fmllr.1.1.log"):
        assert "LOG (gmm-est-adapt" in (recipe / "exp" / log).read_text()
    assert (recipe / "exp/own/final.alimdl").exists()


def test_gmm_est_adapt_with_its_default_runs_in_decode_fmllr(recipe, kaldis_second_pass):
    out = "exp/tri3/decode_stand_in_auto"
    script = stand_in(recipe, "decode_fmllr.sh")
    recipe.run(f"{script} --nj 1 --si-dir {kaldis_second_pass}.si exp/tri3/graph data/pair {out}")
    assert min(distances(recipe, out, kaldis_second_pass)) > 0.01
    assert recipe.wer(out) < recipe.wer(kaldis_second_pass) + 5


@pytest.mark.parametrize("system", ["tri2", "tri3"])
def test_gmm_est_adapt_with_ml_gives_the_transforms_of_align_fmllr(recipe, system):
    ours, kaldis = f"exp/{system}_ali_stand_in", f"exp/{system}_ali_kaldi"
    recipe.run(f"steps/align_fmllr.sh --nj 1 data/pair data/lang exp/{system} {kaldis}")
    recipe.run(f"{stand_in(recipe, 'align_fmllr.sh', '--method=ml')} --nj 1 data/pair data/lang exp/{system} {ours}")
    assert "LOG (gmm-est-adapt" in (recipe / ours / "log/fmllr.1.log").read_text()
    assert max(distances(recipe, ours, kaldis)) < 0.001


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("exp/tri2/graph data/test 'exp/tri2/a b'", "cannot pass through Kaldi's job runners"),
        ("exp/tri2/graph data/test 'exp/tri2/a;b'", "cannot pass through Kaldi's job runners"),
        ("exp/tri2/graph data/test exp/tri2/JOBS", "cannot pass through Kaldi's job runners"),
        ("--prior 'a$HOME' exp/tri2/graph data/test exp/tri2/x", "would read an argument as shell code"),
        ("--prior nowhere exp/tri2/graph data/test exp/tri2/x", "no such file: nowhere"),
        ("--nj 5 exp/tri2/graph data/test exp/tri2/x", "has only 4 speakers"),
        ("--fmllr-update-type some exp/tri2/graph data/test exp/tri2/x", "must be full, block"),
        ("--adapt-opts --config=a exp/tri2/graph data/test exp/tri2/x", "--adapt-opts cannot hold --config"),
        ("--si-dir exp/tri2/decode_test exp/tri2/graph data/test exp/tri2/decode_test", "is an input"),
    ],
)
def test_bad_arguments_are_refused_before_any_output(recipe, arguments, message):
    before = sorted((recipe / "exp/tri2").rglob("*"))
    result = recipe.attempt(f"local/decode_adapt.sh {arguments}")
    assert result.returncode == 1
    assert message in result.stderr
    assert sorted((recipe / "exp/tri2").rglob("*")) == before


def test_a_corpus_result_is_a_model_directory_for_kaldis_decode(recipe, unadapted_wer):
    recipe.adapt("estimate exp/tri2 data/pair exp/tri2_ali_test exp/shared --corpus")
    recipe.run("steps/decode.sh --nj 2 --transform-dir exp/shared exp/tri2/graph data/pair exp/shared/decode")
    recipe.run("local/decode_adapted.sh --nj 1 exp/tri2/graph data/pair exp/shared exp/tri2/decode_shared")
    assert recipe.wer("exp/shared/decode") < unadapted_wer / 2
    assert recipe.hypotheses("exp/tri2/decode_shared") == recipe.hypotheses("exp/shared/decode")


def test_decode_adapt_at_two_levels_and_then_at_one_in_the_same_directory(recipe):
    line = "local/decode_adapt.sh {} --si-dir exp/tri2/decode_test exp/tri2/graph data/few exp/tri2/two"
    recipe.run(line.format("--nj 2 --corpus true"))
    assert (recipe / "exp/tri2/two/log/adapt.round2.2.log").exists()
    assert not (recipe / "exp/tri2/two/log/adapt.round5.2.log").exists()
    assert (recipe / "exp/tri2/two/final.mdl").exists()
    assert len(recipe.hypotheses("exp/tri2/two")) == 8
    recipe.run(line.format("--nj 1 --space feature"))
    assert not (recipe / "exp/tri2/two/final.mdl").exists()


def test_adapt_dlt_at_two_levels(recipe):
    recipe.run(
        "local/adapt_dlt.sh --nj 2 --corpus true --ali-dir exp/tri2_ali_test --unigram-text data/train/text "
        "--dlt-opts '--iters 1' data/few data/lang exp/tri2 exp/dlt_corpus"
    )
    assert json.loads((recipe / "exp/dlt_corpus/summary.json").read_text())["corpus"]["dlt"]["left_out"] == {}


@pytest.mark.parametrize("options", ["", "--method map"])
def test_decode_adapted_takes_a_pooled_result(recipe, unadapted_wer, options):
    recipe.adapt(f"estimate exp/tri2 data/pair exp/tri2_ali_test exp/pool --pool {options}")
    recipe.run("local/decode_adapted.sh --nj 2 exp/tri2/graph data/pair exp/pool exp/tri2/decode_pool")
    assert recipe.wer("exp/tri2/decode_pool") < unadapted_wer


def test_the_scripts_refuse_a_norm_vars_that_kaldis_own_would_ignore(recipe):
    recipe.run("mkdir exp/old; cp exp/tri2/{final.*,splice_opts,phones.txt,tree} exp/old; echo true >exp/old/norm_vars")
    for line in (
        "local/decode_adapt.sh --nj 1 exp/tri2/graph data/pair exp/old/decode",
        "local/align_adapt.sh --nj 1 data/pair data/lang exp/old exp/old_ali",
        "local/decode_adapted.sh --nj 1 exp/tri2/graph data/pair exp/tri3/decode_test exp/old/decode",
    ):
        refusal = recipe.attempt(line)
        assert refusal.returncode and "--norm-vars=true into exp/old/cmvn_opts" in refusal.stderr


def test_kaldis_decode_finds_every_speaker_after_an_uneven_enrolment(recipe):
    recipe.run(
        "awk '++n[$2] <= ($2 == \"te01\" ? 10 : 2) { print $1 }' data/test/utt2spk >uneven;"
        "utils/subset_data_dir.sh --utt-list uneven data/test data/enrol"
    )
    recipe.adapt("estimate exp/tri2 data/enrol exp/tri2_ali_test exp/enrolled")
    recipe.run("steps/decode.sh --nj 2 --transform-dir exp/enrolled exp/tri2/graph data/test exp/tri2/enrolled")
    assert recipe.wer("exp/tri2/enrolled") < 14.32

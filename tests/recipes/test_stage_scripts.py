"""The scripts of local/, run with real Kaldi on the letters experiment."""

import json
import re
import shlex

import pytest

SPEAKERS = ["te01", "te02", "te03", "te04"]
# What Kaldi gets on the experiment's own first passes, for tri2 and tri3 alike.
UNADAPTED_WER = 14.32


def summary(recipe, directory):
    return json.loads((recipe / directory / "summary.json").read_text())


@pytest.fixture(scope="module")
def prior(recipe):
    recipe.run(
        "local/train_prior.sh --nj 2 --model-dir exp/tri2 "
        "data/train data/lang exp/tri2_ali_train exp/tri2/prior"
    )
    return "exp/tri2/prior"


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
    assert expected.items() <= defaults(f"local/{ours}").items()


def test_decode_adapt_replaces_an_earlier_decode_fmllr(recipe):
    recipe.run("cp -r exp/tri3/decode_test exp/tri3/decode_over")
    recipe.run("local/decode_adapt.sh --nj 1 exp/tri3/graph data/test exp/tri3/decode_over")
    out = recipe / "exp/tri3/decode_over"
    assert recipe.wer(out) < recipe.wer("exp/tri3/decode_over.si")
    assert recipe.keys(f"{out}/trans.*") == SPEAKERS
    assert [path.name for path in out.glob("lat.*")] == ["lat.1.gz"]


def test_decode_adapt_per_utterance_with_a_prior_and_a_config_file(recipe, prior):
    (recipe / "per_utt.config").write_text(f"nj=2\nprior={prior}\nadapt_opts=--per-utt\n")
    recipe.run(
        "local/decode_adapt.sh --config per_utt.config --method maplr --si-dir exp/tri2/decode_test "
        "exp/tri2/graph data/test exp/tri2/decode_per_utt"
    )
    assert len(recipe.keys("exp/tri2/decode_per_utt/trans.*")) == 80
    assert recipe.wer("exp/tri2/decode_per_utt") < UNADAPTED_WER + 1


def test_decode_adapt_without_an_update_is_plain_decoding(recipe):
    recipe.run("steps/decode.sh --nj 1 exp/tri2/graph data/test exp/tri2/decode_plain")
    recipe.run(
        "local/decode_adapt.sh --nj 1 --fmllr-update-type none --si-dir exp/tri2/decode_plain "
        "exp/tri2/graph data/test exp/tri2/decode_none"
    )
    assert recipe.wer("exp/tri2/decode_none") == recipe.wer("exp/tri2/decode_plain")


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


def test_adapt_dlt_makes_its_lattices_and_its_result_decodes(recipe, prior):
    recipe.run(
        f"local/adapt_dlt.sh --nj 1 --init-method map-mllr --prior {prior} "
        "data/test data/lang exp/tri2 exp/tri2/dlt"
    )
    lattices = recipe.run("gunzip -c exp/tri2/dlt/denlats/lat.1.gz | lattice-best-path ark:- ark,t:-")
    assert len(lattices.splitlines()) == 80
    recipe.run("local/decode_adapted.sh --nj 2 exp/tri2/graph data/test exp/tri2/dlt exp/tri2/decode_dlt")
    assert recipe.wer("exp/tri2/decode_dlt") < UNADAPTED_WER / 2


@pytest.mark.parametrize(
    ("name", "options", "archive"),
    [
        ("classes", "--method dllr --classes 3", "fmllr.1"),
        ("means", "--method dllr --space model", "mllr.1"),
        ("stack", "--method dllr+map", "gauss.1"),
    ],
)
def test_decode_adapted_takes_each_kind_of_result(recipe, name, options, archive):
    out = f"exp/tri2/adapt_{name}"
    recipe.run(f"kaldi-adapt estimate exp/tri2 data/test exp/tri2_ali_test {out} --lang data/lang {options}")
    assert (recipe / out / archive).exists()
    recipe.run(f"local/decode_adapted.sh --nj 1 exp/tri2/graph data/test {out} exp/tri2/decode_{name}")
    assert recipe.wer(f"exp/tri2/decode_{name}") < UNADAPTED_WER - 3


def test_decode_adapted_agrees_with_kaldi_on_kaldis_transforms(recipe):
    transforms = "exp/tri3/decode_test"
    recipe.run(f"steps/decode.sh --nj 2 --transform-dir {transforms} exp/tri3/graph data/test exp/tri3/a")
    recipe.run(f"local/decode_adapted.sh --nj 3 exp/tri3/graph data/test {transforms} exp/tri3/b")
    ours, kaldis = (recipe / f"exp/tri3/{name}/scoring_kaldi/penalty_0.0/12.txt" for name in "ba")
    assert ours.read_text() == kaldis.read_text()


def test_decode_adapted_fails_rather_than_drop_speakers(recipe):
    recipe.run("mkdir exp/half && cp exp/tri3/decode_test/trans.1 exp/half && echo 1 >exp/half/num_jobs")
    result = recipe.attempt("local/decode_adapted.sh --nj 1 exp/tri3/graph data/test exp/half exp/tri3/c")
    assert result.returncode == 1
    assert "exp/half has no entry for some of the utterances" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("exp/tri2/graph data/test 'exp/tri2/a b'", "cannot pass through Kaldi's job runners"),
        ("exp/tri2/graph data/test 'exp/tri2/a;b'", "cannot pass through Kaldi's job runners"),
        ("exp/tri2/graph data/test exp/tri2/JOBS", "cannot pass through Kaldi's job runners"),
        ("--prior 'a$HOME' exp/tri2/graph data/test exp/tri2/x", "would read this argument as shell code"),
        ("--prior nowhere exp/tri2/graph data/test exp/tri2/x", "no such file: nowhere"),
        ("--nj 5 exp/tri2/graph data/test exp/tri2/x", "has only 4 speakers"),
        ("--fmllr-update-type some exp/tri2/graph data/test exp/tri2/x", "must be full, block"),
        ("--si-dir exp/tri2/decode_test exp/tri2/graph data/test exp/tri2/decode_test", "is an input"),
    ],
)
def test_bad_arguments_are_refused_before_any_output(recipe, arguments, message):
    before = sorted((recipe / "exp/tri2").rglob("*"))
    result = recipe.attempt(f"local/decode_adapt.sh {arguments}")
    assert result.returncode == 1
    assert message in result.stderr
    assert sorted((recipe / "exp/tri2").rglob("*")) == before

"""The stages of the recipes, on letters under the names of WSJ and Switchboard, with those recipes' own scorers."""

import re
import shlex
import shutil

import pytest

from tests.helpers import ROOT, matrices, summary
from tests.recipes.conftest import SCORE_SH

EGS = shlex.quote(str(ROOT / "egs"))


@pytest.fixture(scope="module", autouse=True)
def _few(recipe):
    """data/few: ten utterances of each of two speakers."""
    recipe.run(
        "echo 'export decode_cmd=run.pl' >cmd.sh; grep -E 'te0[34]-(0|10)' data/test/utt2spk >few;"
        "utils/subset_data_dir.sh --utt-list few data/test data/few;"
        "head -24 data/train/utt2spk >few; utils/subset_data_dir.sh --utt-list few data/train data/train_few"
    )


def rates(results):
    """The word error rates by label, of each table."""
    tables = re.split(r"^.*%WER.*$", results, flags=re.M)[1:]
    return [{label: float(rate) for label, rate in re.findall(r"^(.*?)  +(\d+\.\d\d) ", one, re.M)} for one in tables]


def as_calls(recipe, data):
    """Each speaker becomes one side of a call, with an utterance every ten seconds."""
    recipe.run(
        f"cd {data}; awk '{{ n[$2]++; print $1, $2, 10 * n[$2], 10 * n[$2] + 9 }}' utt2spk >segments;"
        "awk '{ print $1, $1 \".wav\" }' spk2utt >wav.scp; awk '{ print $1, $1, \"A\" }' spk2utt >reco2file_and_channel"
    )


def test_wsj_from_the_first_table_to_the_modes(recipe):
    recipe.run(
        "cp $KALDI_ROOT/egs/wsj/s5/local/{score.sh,wer_*_filter} local/; cp -r data/lang data/lang_nosp;"
        "for n in 2 3; do cp -r exp/tri$n exp/tri${n}b; mv exp/tri${n}b/graph{,_nosp_tgpr}; done;"
        "cp exp/tri2_ali_train/{ali.*,num_jobs} exp/tri2b; cp -r data/train_few data/train_si84;"
        "cp -r data/few data/test_dev93; sed -i 's/ / <NOISE> /' data/test_dev93/text;"
        "cp -r data/lang data/lang_nosp_test_tgpr; cut -d' ' -f2- data/train/text |"
        "utils/sym2int.pl data/lang/words.txt | utils/make_unigram_grammar.pl | fstcompile |"
        "fstarcsort >data/lang_nosp_test_tgpr/G.fst;"
        "cut -d' ' -f2- data/train/text | python3 utils/lang/make_kn_lm.py -ngram-order 2 | gzip >arpa.gz;"
        "utils/build_const_arpa_lm.sh arpa.gz data/lang data/lang_nosp_test_tg"
    )
    line = f"{EGS}/wsj/run.sh --nj 1 --lmwt 12 --enrol 8 --beam 10"
    recipe.run(f"{line} --stop-stage 4 --only '_2/kaldi_f|dllr_classes3|_8/(map-mllr.dlt|auto_b|mllr_d)'")
    recipe.run(rf"{line} --stage 5 --only '_2/kaldi|_8/map-mllr\+dlt$'")
    first, rescored, papers, modes = rates((recipe / "exp/adaptation_wsj/RESULTS").read_text())

    assert first["decode_fmllr.sh"] == recipe.wer("exp/tri3b/decode_test_dev93_fmllr")
    assert first["decode_adapt.sh"] == recipe.wer("exp/tri3b/decode_test_dev93_adapt")
    assert first["decode_adapt.sh --corpus true"] == recipe.wer("exp/tri3b/decode_test_dev93_corpus")
    assert rescored["decode_adapt.sh"] == recipe.wer("exp/tri3b/decode_test_dev93_adapt_rescored")
    assert list(papers) == ["no adaptation", "supervised_2/kaldi_fmllr", "supervised_8/map-mllr+dlt"]
    assert papers["supervised_8/map-mllr+dlt"] < papers["no adaptation"]
    assert modes["none (unadapted)"] == papers["no adaptation"]  # Neither counts <NOISE>.


def test_swbd_drops_noise_tokens_and_takes_a_sat_model(recipe):
    recipe.run(
        "cp $KALDI_ROOT/egs/swbd/s5c/local/score{,_basic}.sh local/; mkdir -p k/tools/sctk/bin conf;"
        "touch k/tools/sctk/bin/hubscr.pl; echo beam=10.5 >conf/decode.config;"
        "cp -r exp/tri3/graph{,_sw1_tg}; cp -r data/few data/train_dev; sed -i 's/ / [noise] /' data/train_dev/text;"
        "steps/align_fmllr.sh --nj 1 data/train_few data/lang exp/tri3 exp/tri3_ali_nodup"
    )
    as_calls(recipe, "data/train_dev")
    line = f"KALDI_ROOT=$PWD/k {EGS}/swbd/run.sh --nj 1 --lmwt 12 --enrol 15 --train data/train_few"
    line += " --only '_5s/(auto_|kaldi_b)' --prior-speakers 3"
    recipe.run(f"{line} --stage 1 --stop-stage 5; {line} --stage 7")
    results = (recipe / "exp/adaptation_swbd/RESULTS").read_text()
    (papers,) = rates(results)

    assert papers["no adaptation"] == recipe.wer("exp/tri3/decode_train_dev_after15s")
    words = (recipe / "data/train_dev_after15s/text").read_text().split()
    assert f"{len(words) - 2 * words.count('[noise]')} words" in results
    assert "beam 10.5" in results
    speakers = summary(recipe / "exp/adaptation_swbd/tri3_train_dev_after15s/rows/unsupervised_5s/auto_learnt_prior")[
        "speakers"
    ]
    assert [speaker["frames"] for speaker in speakers.values()] == [500, 500]
    assert list(papers)[1:] == ["unsupervised_5s/auto_learnt_prior", "unsupervised_5s/kaldi_basis_fmllr"]
    assert "unsupervised_5s: adapted on the first 5 seconds, untranscribed." in results
    assert "A learnt prior is from 3 speakers" in results
    for name in ("first5s", "after15s"):
        means = matrices(f"scp:{recipe / f'data/train_dev_{name}/cmvn.scp'}")
        lengths = recipe.run(f"feat-to-len scp:data/train_dev_{name}/feats.scp ark,t:-").split()[1::2]
        assert sum(one[0, -1] for one in means.values()) == sum(map(int, lengths))


def test_rows_that_learnt_from_the_scored_speech_are_left_out_and_the_users_folders_stay(recipe):
    (recipe / "local/score.sh").write_text(SCORE_SH)
    recipe.run("cp -r data/few data/cut; mkdir data/cut_first9; echo mine >data/cut_first9/notes")
    line = (
        f"{EGS}/wsj/run.sh --nj 1 --model exp/tri2 --graph exp/tri2/graph --lang data/lang --train data/train_few "
        "--train-ali exp/tri2_ali_train --test data/cut --work exp/cut --lmwt 12"
    )
    assert "data/cut_first9 was not made by" in recipe.attempt(f"{line} --enrol 9 --stage 1").stderr
    assert (recipe / "data/cut_first9/notes").exists()
    recipe.run(f"rm -r data/cut_first9; {line} --only /mllr_d --enrol 9 --stage 1 --stop-stage 4")
    assert "start from --stage 1" in recipe.attempt(f"{line} --enrol 8 --stage 5").stderr
    recipe.run(f"{line} --enrol 8 --stage 1 --stop-stage 1; {line} --enrol 8 --stage 5 --stop-stage 5")
    (papers,) = rates(recipe.run(f"{line} --enrol 8 --stage 7"))
    assert list(papers) == ["no adaptation"]


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")
def test_sclite_scores_only_the_subset_and_obeys_the_glm(recipe):
    recipe.run("cp -r data/few data/calls")
    as_calls(recipe, "data/calls")
    glm = (ROOT / "egs/librispeech/conf/glm").read_text() + "ATE => EIGHT / [ ] __ [ ]\n"
    (recipe / "data/calls/glm").write_text(glm)
    table = recipe.run(
        'join data/calls/{segments,text} | awk \'{ $1 = $2 " A"; gsub(/EIGHT/, "ATE"); print }\' >data/calls/stm;'
        f". {EGS}/common/recipe.sh; cut_speakers data/calls 3 utterances data/calls_first data/calls_rest;"
        "steps/decode.sh --nj 1 --skip-scoring true exp/tri2/graph data/calls_rest exp/tri2/sclite;"
        "cp -r exp/tri2/{sclite,plain}; steps/score_kaldi.sh --stats false --min-lmwt 12 --max-lmwt 12 "
        "--word-ins-penalty 0.0 data/calls_rest data/lang exp/tri2/plain;"
        f"{EGS}/librispeech/local/score.sh --min-lmwt 12 --max-lmwt 12 data/calls_rest data/lang exp/tri2/sclite;"
        f"our_python {EGS}/common/tabulate.py Title data/calls_rest sclite sclite=exp/tri2/sclite"
    )
    assert "ATE" in (recipe / "data/calls_rest/stm").read_text()
    assert rates(table) == [{"sclite": recipe.wer("exp/tri2/plain")}]


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")
def test_eval2000_has_its_switchboard_and_callhome_rows(recipe):
    recipe.run("cp -r data/few data/eval2000")
    as_calls(recipe, "data/eval2000")
    table = recipe.run(
        "cd data/eval2000; sed -i 's/ te03 A/ en_1 A/; s/ te04 A/ sw_1 A/' reco2file_and_channel;"
        'join segments text | awk \'{ $1 = ($2 == "te03" ? "en_1" : "sw_1") " A"; print }\' >stm;'
        f"cp {EGS}/librispeech/conf/glm .; cd ../..; mkdir -p hub5/tools/sctk; ln -s $(sctk path) hub5/tools/sctk/bin;"
        "cp $KALDI_ROOT/egs/swbd/s5c/local/score_sclite.sh local/;"
        "steps/decode.sh --nj 1 --skip-scoring true exp/tri2/graph data/eval2000 exp/tri2/hub5;"
        "KALDI_ROOT=$PWD/hub5 local/score_sclite.sh --min-lmwt 12 --max-lmwt 12 --word-ins-penalty 0.0 "
        "data/eval2000 data/lang exp/tri2/hub5 >&2;"
        f". {EGS}/common/recipe.sh; our_python {EGS}/common/tabulate.py Title data/eval2000 one one=exp/tri2/hub5"
    )
    whole, switchboard, callhome = (one["one"] for one in rates(table))
    assert re.findall(r"Title, (\w+) part \(1 speakers", table) == ["Switchboard", "CallHome"]
    assert callhome < whole < switchboard


def test_speechocean_passes_options_on_to_the_stages(recipe):
    shutil.copytree(ROOT / "egs/speechocean762", recipe / "so")
    result = recipe.attempt(f"cd so; {EGS}/speechocean762/run.sh --stage 10 --adaptation-opts '--enrol 1' corpus an4")
    assert "--enrol must be 8 or more" in result.stderr
    result = recipe.attempt(f"cd so; {EGS}/speechocean762/run.sh --stage 10 --only '(dlt$' corpus an4")
    assert "--only is not an extended regular expression: (dlt$" in result.stderr

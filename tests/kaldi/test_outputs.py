"""Each kind of output goes to the Kaldi program that reads it, which must find the errors that evaluate does."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.jobs.split import split_speakers
from tests.builders import SPEAKERS, subset, write_lines, write_speakers
from tests.helpers import KALDI_ROOT, matrices, needs_kaldi, needs_steps, run, shell
from tests.kaldi.pipes import GRAPH, LATTICES, MODEL, SEARCH, features, kaldis_errors, our_errors

pytestmark = [needs_kaldi, pytest.mark.usefixtures("letters")]
ESTIMATE = "estimate exp/tri2 data/test exp/tri2_ali_test out"
BEST_PATH = "lattice-best-path --lm-scale=12 ark:- ark,t:-"


@pytest.fixture
def data(letters):
    return subset("data/some", 8)


def assert_decodes_as_we_do(data):
    assert kaldis_errors("words", data) == pytest.approx(our_errors(data, "out", "--graph=exp/tri2/graph"), abs=1)


def link_recipe():
    for name in ("steps", "utils"):
        os.symlink(Path(KALDI_ROOT, "egs/wsj/s5", name), name)
    Path("path.sh").write_text("export PATH=$PWD/utils:$PATH LC_ALL=C\n")


@pytest.mark.parametrize("per_utt", [False, True])
def test_transform_feats_and_rescoring(data, per_utt):
    run(f"estimate exp/tri2 {data} exp/tri2/decode_test out --per-utt={per_utt}")
    keys = "" if per_utt else f"--utt2spk=ark:{data}/utt2spk"
    shell(f"{features(data)} | transform-feats {keys} 'ark:cat out/trans.* |' ark:- ark:adapted")
    shell(f"gmm-rescore-lattice {MODEL} {LATTICES} ark:adapted ark:- | {BEST_PATH} > words")
    assert kaldis_errors("words", data) == our_errors(data, "out")
    run(f"apply out --data {data} --feats ark:ours")
    shell("copy-feats ark:ours ark:copied")
    for key, adapted in matrices("adapted").items():
        np.testing.assert_allclose(matrices("copied")[key], adapted, atol=1e-3)


@needs_steps
@pytest.mark.parametrize("jobs", [3, 2])
def test_decode_sh_with_a_transform_dir(data, jobs):
    link_recipe()
    run(f"estimate exp/tri2 {data} exp/tri2_ali_test out --num-jobs 3")
    shell(f"steps/decode.sh --nj {jobs} --skip-scoring true --transform-dir out exp/tri2/graph {data} exp/tri2/again")
    shell(f"gunzip -c exp/tri2/again/lat.*.gz | {BEST_PATH} > words")
    assert_decodes_as_we_do(data)


def test_feature_transforms_with_classes(data):
    run(f"{ESTIMATE} --method dllr --classes 3")
    shell(
        f"{features(data)} | gmm-latgen-faster-regtree-fmllr {SEARCH} --allow-partial --utt2spk=ark:{data}/utt2spk "
        f"{MODEL} out/regtree {GRAPH} ark:- 'ark:cat out/fmllr.* |' ark:- | {BEST_PATH} > words"
    )
    assert_decodes_as_we_do(data)


@pytest.mark.parametrize("classes", [1, 3])
def test_mean_transforms(data, classes):
    run(f"{ESTIMATE} --method dllr --space model --classes {classes}")
    shell(
        f"fstconvert --fst_type=vector {GRAPH} vector.fst; {features(data)} | gmm-decode-faster-regtree-mllr {SEARCH} "
        f"--utt2spk=ark:{data}/utt2spk {MODEL} vector.fst out/regtree ark:- 'ark:cat out/mllr.* |' ark,t:words"
    )
    assert_decodes_as_we_do(data)


def test_plain_matrices_for_gmm_transform_means(data):
    run(f"{ESTIMATE} --method maplr --space model")
    run("apply out --matrices ark,scp:means.ark,means.scp")
    for speaker in SPEAKERS:
        own = subset(f"data/{speaker}", 8, [speaker])
        model = f"'gmm-transform-means {read_keyed('means.scp')[speaker]} {MODEL} - |'"
        shell(f"{features(own)} | gmm-rescore-lattice {model} {LATTICES} ark:- ark:- | {BEST_PATH} >> words")
    assert kaldis_errors("words", data) == our_errors(data, "out")


@pytest.mark.parametrize("options", ["--method map-mllr --update-flags mvw", "--method psm+emap --prior {}"])
def test_streamed_models_for_gmm_latgen_map(data, options, prior_file):
    run(f"{ESTIMATE} {options.format(prior_file)}")
    shell(
        f"{features(data)} | gmm-latgen-map {SEARCH} --utt2spk=ark:{data}/utt2spk {MODEL} "
        f"'ark,s,cs:kaldi-adapt apply out --models ark:- |' {GRAPH} ark:- ark:/dev/null ark,t:words"
    )
    assert_decodes_as_we_do(data)


def test_lattices_and_alignments_of_decode():
    data = subset("data/few", 3)
    printed = run(f"decode exp/tri2 exp/tri2/graph {data} lattices --lattices --num-jobs 2 --acwt 0.083333").out
    shell(f"gunzip -c lattices/lat.*.gz | {BEST_PATH} > words")
    assert kaldis_errors("words", data) == int(re.search(r"\[ (\d+) /", printed)[1])
    assert kaldis_errors("words", "lattices") == 0
    run(f"decode exp/tri2 exp/tri2/graph {data} paths --mode none")
    log = shell(f"{features(data)} | gmm-acc-stats-ali {MODEL} ark:- 'ark:gunzip -c paths/ali.1.gz |' /dev/null").err
    assert "Done 12 files, 0 with errors" in log


@needs_steps
def test_speakers_are_split_as_split_data_sh_does():
    link_recipe()
    random = np.random.default_rng(0)
    for trial in range(12):
        sizes = {f"s{number:02}": int(random.geometric(0.1)) for number in range(random.integers(2, 30))}
        jobs = int(random.integers(2, len(sizes) + 1))
        speaker_of = {f"{speaker}-{number:03}": speaker for speaker, size in sizes.items() for number in range(size)}
        for name in ("feats.scp", "text"):
            write_lines(f"data/{trial}/{name}", speaker_of)
        write_speakers(f"data/{trial}", speaker_of)
        shell(f"utils/split_data.sh data/{trial} {jobs}")
        kaldis = [list(read_keyed(f"data/{trial}/split{jobs}/{job + 1}/spk2utt")) for job in range(jobs)]
        assert split_speakers(sizes, jobs) == kaldis

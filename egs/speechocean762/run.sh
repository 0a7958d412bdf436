#!/usr/bin/env bash
# From the speechocean762 corpus to a table of word error rates: Kaldi's adaptations beside kaldi_adapt's,
# on ML-, MMI-, MPE- and SAT-trained models. It writes data/, exp/ and RESULTS into this directory.
# shellcheck disable=SC2034 # experiments.sh reads several of the variables

stage=0
stop_stage=100
nj=2
speakers=

help_message="Usage: KALDI_ROOT=<kaldi> $0 [options] <corpus-dir>
<corpus-dir> is the unpacked https://www.openslr.org/101, with WAVE/, train/, test/ and resource/.
  --speakers <file>   the test speakers to score, one to a line (default: the 1st, 3rd, 5th ... of test/spk2utt)
  --nj <n>            parallel jobs (default: 2)
  --stage <n>, --stop-stage <n>    the first and the last stage to run"

# shellcheck source=../common/experiments.sh
. "$(dirname "$(readlink -f "$0")")/../common/experiments.sh" || exit 1
if [ ! -f local/train_models.sh ]; then die "run this in its own directory"; fi
if [ ! -d "${KALDI_ROOT:-}/egs/wsj/s5/steps" ]; then die "set KALDI_ROOT to the top directory of a compiled Kaldi"; fi
ln -sfn "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
begin "$@"
# shellcheck source=cmd.sh
. ./cmd.sh
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 1 ] || usage
corpus=$1

cmd=$decode_cmd
lang=data/lang
work=exp/adaptation
systems=(tri2 tri2_mmi tri2_mpe tri3)
lmwt=18
# shellcheck source=/dev/null
. conf/decode.config
decoding=(--cmd "$cmd" --nj "$nj" --scoring-opts "--min-lmwt $lmwt --max-lmwt $lmwt")

# The discriminative systems have tri2's tree and features, so they share its graph, fMLLR basis and prior.
parent_of() {
  echo "exp/${1%%_*}"
}

if due 0; then
  need_files "$corpus"/{train/wav.scp,test/wav.scp,resource/lexicon.txt} ${speakers:+"$speakers"}
  mkdir -p data/local
  if [ -z "$speakers" ]; then
    speakers=data/local/speakers
    awk 'NR % 2 { print $1 }' "$corpus/test/spk2utt" >"$speakers"
  fi
  local/prepare_data.sh "$corpus" "$speakers"
  local/prepare_lang.sh "$corpus"
  for part in train dev; do
    steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" "data/$part"
    steps/compute_cmvn_stats.sh "data/$part"
  done
fi

if due 1; then
  local/train_models.sh --nj "$nj" --cmd "$train_cmd"
fi

if due 2; then
  # Each speaker read 20 prompts: adapt on the first 2 or 10, and score the last 10.
  cut_speakers data/dev 2 utterances data/dev_adapt2
  cut_speakers data/dev 10 utterances data/dev_adapt10 data/dev_eval
  utils/mkgraph.sh data/lang_bg exp/tri2 exp/tri2/graph
  utils/mkgraph.sh data/lang_bg exp/tri3 exp/tri3/graph
  for part in dev_adapt10 dev_eval; do
    steps/decode.sh "${decoding[@]}" --config conf/decode.config exp/tri2/graph "data/$part" "exp/tri2/decode_$part"
  done
fi

if due 3; then
  # steps/align_si.sh reads final.mdl, and unadapted features need the SAT system's final.alimdl.
  mkdir -p exp/tri3_si
  cp exp/tri3/{tree,final.mat,final.occs,splice_opts,cmvn_opts,phones.txt} exp/tri3_si/
  cp exp/tri3/final.alimdl exp/tri3_si/final.mdl
  for system in tri2 tri2_mmi tri2_mpe tri3_si; do
    steps/align_si.sh --nj "$nj" --cmd "$cmd" data/dev_adapt10 "$lang" "exp/$system" "exp/${system%_si}_ali_dev"
  done
  for part in dev_adapt10 dev_eval; do
    steps/decode.sh "${decoding[@]}" --config conf/decode.config --model exp/tri3/final.alimdl \
      exp/tri3/graph "data/$part" "exp/tri3/decode_$part"
    # The discriminative systems' first passes are tri2's lattices under their own models.
    for system in tri2_mmi tri2_mpe; do
      out=exp/$system/decode_$part
      set_features "exp/$system" "data/$part"
      run JOB=1:"$nj" "$out/log/rescore.JOB.log" "${strictly[@]}" gunzip -c "exp/tri2/decode_$part/lat.JOB.gz" '|' \
        gmm-rescore-lattice "exp/$system/final.mdl" ark:- "$feats" ark:- '|' gzip '>' "$out/lat.JOB.gz"
      echo "$nj" >"$out/num_jobs"
    done
  done
fi

if due 4; then
  for system in tri2 tri3; do
    # The script finds a SAT system's training transforms only through this variable.
    srcdir=exp/$system steps/get_fmllr_basis.sh --cmd "$train_cmd" data/train "$lang" "exp/$system"
    run "exp/$system/log/regtree.log" gmm-make-regtree --max-leaves=32 --state-occs="exp/$system/final.occs" \
      --sil-phones="$(<"$lang/phones/silence.csl")" "exp/$system/final.mdl" "exp/$system/regtree"
  done
  # Denominator lattices for DLT, which rescores them under the system and the adaptation that it starts from.
  for system in tri2 tri3_si; do
    steps/make_denlats.sh --cmd "$cmd" --nj "$nj" --config conf/denlats.config \
      data/dev_adapt10 "$lang" "exp/$system" "exp/${system%_si}_denlats_dev"
  done
fi

# each_condition <system> <function>: call the function in each condition, with the system's parent.
# It ends in the condition with the most data, for the rows that belong to that one alone.
each_condition() {
  local utterances
  for utterances in 2 10; do
    condition "exp/$1" "unsupervised_$utterances" "data/dev_adapt$utterances" "exp/$1/decode_dev_adapt10"
    "$2" "$(parent_of "$1")"
    condition "exp/$1" "supervised_$utterances" "data/dev_adapt$utterances" "exp/$1_ali_dev"
    "$2" "$(parent_of "$1")"
  done
}

kaldi_rows() {
  kaldi_row kaldi_fmllr gmm-est-fmllr-gpost
  kaldi_row kaldi_basis_fmllr gmm-est-basis-fmllr-gpost "$1/fmllr.basis"
}

our_rows() {
  our_row auto --prior "$1/prior"
  our_row auto_no_prior
  our_row auto_model_space --prior "$1/prior" --space model
}

second_pass=("${decoding[@]}" --config conf/decode.config --si-dir exp/tri3/decode_dev_eval)

if due 5; then
  for system in "${systems[@]}"; do
    each_condition "$system" kaldi_rows
    kaldi_mllr_row kaldi_regtree_mllr "$(parent_of "$system")/regtree"
  done
  steps/decode_fmllr.sh "${second_pass[@]}" exp/tri3/graph data/dev_eval exp/tri3/decode_dev_eval_fmllr
fi

if due 6; then
  "$scripts/train_prior.sh" --cmd "$train_cmd" data/train "$lang" exp/tri2_ali exp/tri2/prior
  "$scripts/train_prior.sh" --cmd "$train_cmd" data/train "$lang" exp/tri3 exp/tri3/prior
fi

if due 7; then
  for system in "${systems[@]}"; do
    parent=$(parent_of "$system")
    each_condition "$system" our_rows
    bayesian_rows "$parent/prior" --den-lats "${parent}_denlats_dev"
  done
fi

if due 8; then
  "$scripts/decode_adapt.sh" "${second_pass[@]}" --prior exp/tri3/prior \
    exp/tri3/graph data/dev_eval exp/tri3/decode_dev_eval_adapt
fi

if due 9; then
  for system in "${systems[@]}"; do
    score_rows "exp/$system" data/dev_eval "exp/$system/decode_dev_eval" "$(parent_of "$system")/graph"
  done
fi

# decoded <label> <decode-dir>: a line with Kaldi's own score.
decoded() {
  printf '%-24s%s\n' "$1" "$(grep WER "$2/wer_${lmwt}_0.0")"
}

if due 10; then
  {
    echo "Written by run.sh; ../README.md describes the systems and the rows."
    echo "%WER at LM weight $lmwt on the last 10 utterances of $(($(wc -l <data/dev_eval/spk2utt))) test speakers" \
      "($(awk '{ words += NF - 1 } END { print words }' data/dev_eval/text) words)."
    printf '\n1. Adapting on the first 2 or 10 utterances, and rescoring the first-pass lattices of the scored ones\n\n'
    tabulate "${systems[@]}"
    printf '\n2. Adapting tri3 on the scored utterances themselves, unsupervised, and decoding them again\n\n'
    decoded "no adaptation" exp/tri3/decode_dev_eval
    decoded steps/decode_fmllr.sh exp/tri3/decode_dev_eval_fmllr
    decoded decode_adapt.sh exp/tri3/decode_dev_eval_adapt
  } | tee RESULTS
fi

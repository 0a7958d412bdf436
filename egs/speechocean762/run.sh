#!/usr/bin/env bash
# From two public corpora to tables of word error rates: three conditions of the experiment that the benchmarks
# read, and then the stages of ../wsj. It writes data/, exp/ and RESULTS here.
# shellcheck disable=SC2034 # recipe.sh reads several of the variables

stage=0
stop_stage=100
nj=2
speakers=
only=
adaptation_opts=

help_message="Usage: KALDI_ROOT=<kaldi> $0 [options] <speechocean762-dir> <an4-dir>
<speechocean762-dir> is the unpacked https://www.openslr.org/101, with WAVE/, train/, test/ and resource/.
<an4-dir> is a clone of https://github.com/cmusphinx/an4.
Stages: 0 data; 1 training; 2 graphs; 3 the benchmark's conditions; 10 to 17 the stages 0 to 7 of ../wsj/run.sh.
  --speakers <file>   the test speakers to score, one to a line (default: the 1st, 3rd, 5th ... of test/spk2utt)
  --adaptation-opts <options>    more for the last stages, such as '--lmwt 15'
  --only <regex>      the rows of the papers' tables to make, as in ../wsj/run.sh
  --nj <n>            parallel jobs (default: 2)
  --stage <n>, --stop-stage <n>    the first and the last stage to run"

# shellcheck source=../common/recipe.sh
. "$(dirname "$(readlink -f "$0")")/../common/recipe.sh" || exit 1
link_kaldi
take_only "$@"
set -- ${arguments[@]+"${arguments[@]}"}
begin "$@"
# shellcheck source=cmd.sh
. ./cmd.sh
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage

corpus=$1
an4=$2
cmd=$decode_cmd

# by_age <part of the corpus> <awk condition on $2> <data-dir> <subset-dir>
by_age() {
  awk "$2 { print \$1 }" "$corpus/$1/spk2age" | sort >data/local/ages
  utils/subset_data_dir.sh --spk-list data/local/ages "$3" "$4"
}

if due 0; then
  need_files "$corpus"/{train/wav.scp,test/wav.scp,resource/lexicon.txt} "$an4/etc/an4.dic" ${speakers:+"$speakers"}
  mkdir -p data/local
  if [ -z "$speakers" ]; then
    speakers=data/local/speakers
    awk 'NR % 2 { print $1 }' "$corpus/test/spk2utt" >"$speakers"
  fi
  local/prepare_data.sh "$corpus" "$speakers"
  local/prepare_lang.sh "$corpus"
  local/prepare_an4.sh "$an4"
  for part in train dev dev_an4; do
    steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" "data/$part"
    steps/compute_cmvn_stats.sh "data/$part"
  done
  # shellcheck disable=SC2016 # these are awk's fields
  by_age train '$2 > 15' data/train data/train_adult && by_age test '$2 <= 15' data/dev data/dev_kids
fi

if due 1; then
  local/train_models.sh --nj "$nj" --cmd "$train_cmd"
fi

if due 2; then
  # What Kaldi's adaptations need to know beforehand.
  for pair in tri2:train adult:train_adult; do
    model=exp/${pair%:*}
    srcdir=$model steps/get_fmllr_basis.sh --cmd "$train_cmd" "data/${pair#*:}" data/lang "$model"
    local/train_lvtln.sh "data/${pair#*:}" "$model"
  done
  $cmd exp/tri2/log/regtree.log gmm-make-regtree --max-leaves=32 --state-occs=exp/tri2/final.occs \
    --sil-phones="$(<data/lang/phones/silence.csl)" exp/tri2/final.mdl exp/tri2/regtree
  for model in tri2 tri3 adult; do
    utils/mkgraph.sh data/lang_bg "exp/$model" "exp/$model/graph"
  done
  for model in tri2 tri3; do
    utils/mkgraph.sh data/lang_an4_ug "exp/$model" "exp/$model/graph_an4"
  done
fi

# prepare_condition <set> <utterances to adapt on> <model> <graph> <lang>: the rest of the utterances are scored.
prepare_condition() {
  local set=$1 most=$2 model=exp/$3 count part
  for count in 1 2 5; do
    cut_speakers "data/$set" "$count" utterances "data/${set}_adapt$count"
  done
  cut_speakers "data/$set" "$most" utterances "data/${set}_adapt$most" "data/${set}_eval"
  steps/align_si.sh --nj "$nj" --cmd "$cmd" "data/${set}_adapt$most" "data/$5" "$model" "${model}_ali_$set"
  for part in "${set}_adapt$most" "${set}_eval"; do
    steps/decode.sh --cmd "$cmd" --nj "$nj" --config conf/decode.config --skip-scoring true \
      "$model/$4" "data/$part" "$model/decode_$part"
  done
}

if due 3; then
  prepare_condition dev_an4 5 tri2 graph_an4 lang_an4
  prepare_condition dev_kids 10 adult graph lang
  prepare_condition dev 10 tri2 graph lang
fi

if [ "$stop_stage" -ge 10 ]; then
  read -ra options <<<"$adaptation_opts"
  stages_of wsj --config conf/decode.config --sat-model exp/tri3 --model exp/tri2 --graph exp/tri2/graph --lang data/lang \
    --train data/train --train-ali exp/tri2_ali --test data/dev --enrol 10 ${options[@]+"${options[@]}"}
fi

if due 10 || due 17; then
  cp exp/adaptation/RESULTS .
fi

#!/usr/bin/env bash
# Learn how the training speakers differ, for the --prior option of the other scripts and of kaldi-adapt.
# Stages: 0 go through the speakers in parallel; 1 make sure that the last job has written <prior-file>.

cmd=run.pl
nj=
stage=0
model_dir=
prior_opts=

help_message="Usage: $0 [options] <data-dir> <lang-dir> <align-dir> <prior-file>
 e.g.: $0 data/train data/lang exp/tri3_ali exp/tri3/prior
Logs go to log/ beside <prior-file>.
  --model-dir <dir>       the model to be adapted, if it is not the one in <align-dir>; it must have the same tree
  --nj <n>                default: that of <align-dir>
  --prior-opts <options>  more for kaldi-adapt train-prior
  --cmd, --stage, --config"

. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
begin "$@"
. utils/parse_options.sh
[ $# -eq 4 ] || usage

data=$1
lang=$2
ali_dir=$3
prior=$4
: "${model_dir:=$ali_dir}"

read -ra program <<<"kaldi-adapt train-prior $prior_opts"
program+=("$model_dir" "$data" "$ali_dir" "$prior" --lang "$lang")
need_plain "${program[@]}"
need_files "$model_dir/final.mdl" "$ali_dir"/{ali.1.gz,num_jobs} "$lang/phones/silence.csl"
: "${nj:=$(<"$ali_dir/num_jobs")}"
need_speakers "$data"
program+=(--num-jobs "$nj")
log=$(dirname "$prior")/log/train_$(basename "$prior")

if [ "$stage" -le 0 ]; then $cmd JOB=1:"$nj" "$log.JOB.log" "${program[@]}" --job JOB; fi
if [ "$stage" -le 1 ]; then $cmd "$log.merge.log" "${program[@]}"; fi

#!/usr/bin/env bash
# Train <exp-dir>/tri2 (LDA+MLLT) and <exp-dir>/tri3 (SAT) with Kaldi's own steps.
# The schedules are about half as long as Kaldi's defaults, to suit a small machine.
set -euo pipefail

stage=0
nj=2
cmd=run.pl
leaves=2500
gaussians=25000

# shellcheck source=/dev/null
. utils/parse_options.sh
if [ $# -ne 3 ]; then
  echo "Usage: $0 [--stage <n>] [--nj <n>] [--cmd <cmd>] [--leaves <n>] [--gaussians <n>] <data-dir> <lang-dir> <exp-dir>" >&2
  exit 2
fi
train=$1
lang=$2
exp=$3
utterances=$(wc -l <"$train/utt2spk")
schedule=(--cmd "$cmd" --num-iters 14 --max-iter-inc 11)

if [ "$stage" -le 0 ]; then
  utils/subset_data_dir.sh --shortest "$train" $((utterances < 700 ? utterances : 700)) "${train}_short"
  steps/train_mono.sh --nj "$nj" --cmd "$cmd" --boost-silence 1.25 --totgauss 600 \
    --num-iters 20 --max-iter-inc 15 --realign-iters "1 2 3 4 5 6 8 10 12 15 18" "${train}_short" "$lang" "$exp/mono"
fi

if [ "$stage" -le 1 ]; then
  utils/subset_data_dir.sh "$train" $((utterances < 800 ? utterances : 800)) "${train}_part"
  steps/align_si.sh --nj "$nj" --cmd "$cmd" --boost-silence 1.25 "${train}_part" "$lang" "$exp/mono" "$exp/mono_ali"
  steps/train_deltas.sh "${schedule[@]}" --realign-iters "5 10" $((leaves / 4)) $((gaussians / 5)) \
    "${train}_part" "$lang" "$exp/mono_ali" "$exp/tri1"
fi

if [ "$stage" -le 2 ]; then
  steps/align_si.sh --nj "$nj" --cmd "$cmd" "$train" "$lang" "$exp/tri1" "$exp/tri1_ali"
  steps/train_lda_mllt.sh "${schedule[@]}" --realign-iters 8 --mllt-iters "2 4 6" \
    --splice-opts "--left-context=3 --right-context=3" "$leaves" "$gaussians" "$train" "$lang" "$exp/tri1_ali" "$exp/tri2"
fi

if [ "$stage" -le 3 ]; then
  steps/train_sat.sh "${schedule[@]}" --realign-iters 8 --fmllr-iters "3 6" \
    "$leaves" "$gaussians" "$train" "$lang" "$exp/tri2" "$exp/tri3"
fi

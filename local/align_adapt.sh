#!/usr/bin/env bash
# Align with supervised speaker adaptation, in place of steps/align_fmllr.sh, and with its numbers for the stages:
# 0 compile the graphs; 1 and 2 kaldi-adapt aligns and adapts; 3 Kaldi makes the alignments.
# <align-dir> gets ali.N.gz, a transform for each speaker in trans.N, and the model, as the training scripts expect.

cmd=run.pl
nj=4
stage=0
method=auto
space=feature
prior=
adapt_opts=
fmllr_update_type=full
silence_weight=0.0
use_graphs=false
scale_opts="--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1"
beam=10
retry_beam=40
careful=false
boost_silence=1.0

help_message="Usage: $0 [options] <data-dir> <lang-dir> <src-dir> <align-dir>
 e.g.: $0 data/train data/lang exp/tri2 exp/tri2_ali
Every option of steps/align_fmllr.sh is taken, and:
  --method <method>       one that gives feature transforms (default: auto)
  --space feature|both    both aligns with each speaker's own model too; trans.N stay as they are (default: feature)
  --prior <file>          from train_prior.sh
  --silence-weight <w>    of silent frames in the estimate (default: 0.0)
  --adapt-opts <options>  more for kaldi-adapt estimate; they prevail over those above"

scripts=$(dirname "$(readlink -f "$0")")
. "$scripts/adapt_common.sh" || exit 1
begin "$@"
. utils/parse_options.sh
[ $# -eq 4 ] || usage

data=$1
lang=$2
srcdir=${3%/}
dir=${4%/}

need_plain "$data" "$lang" "$srcdir" "$dir"
need_files "$data/text" "$srcdir"/{final.mdl,tree} "$lang"/{L.fst,oov.int,phones/{optional_silence.csl,disambig.int}}
need_apart "$dir" "$srcdir" "$data" "$lang"
[[ $space =~ ^(feature|both)$ ]] || die "--space must be feature or both: Kaldi's training needs feature transforms"
refuse_options 'corpus|pool|per-utt|classes|regtree|space.model' "Kaldi's training takes one matrix for each speaker"
set_estimate_options --method "$method" --space "$space" --no-enrolment
set_features "$srcdir" "$data"

graphs=$dir
if $use_graphs; then
  graphs=$srcdir
  need_jobs "$srcdir"
elif [ "$stage" -le 0 ]; then
  $cmd JOB=1:"$nj" "$dir/log/compile_graphs.JOB.log" "${strictly[@]}" \
    utils/sym2int.pl --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" "$split/text" '|' \
    compile-train-graphs --read-disambig-syms="$lang/phones/disambig.int" \
    "$srcdir/tree" "$srcdir/final.mdl" "$lang/L.fst" ark:- ark:- '|' gzip '>' "$dir/fsts.JOB.gz"
fi

if [ "$stage" -le 2 ]; then
  estimate "$dir/log/adapt" "$dir" "$srcdir" "$data" --dictionary "$lang" --lang "$lang" --no-guess \
    "${estimate_options[@]}"
fi

if [ "$stage" -le 3 ]; then
  need_jobs "$dir"
  copy_model "$srcdir" "$dir"
  cp -f "$lang/phones.txt" "$dir/"
  model=$srcdir/final.mdl
  part=$split
  if has_models "$dir"; then
    make_scratch "$dir"
    part=$scratch/JOB
    model=$part/final.mdl
    by_speaker=("$scripts/each_speaker.sh" "$dir" "$split" "$part")
  fi
  chain+=" transform-feats --utt2spk=ark:$split/utt2spk ark:$dir/trans.JOB ark:- ark:- |"
  read -ra options <<<"--beam=$beam --retry-beam=$retry_beam --careful=$careful $scale_opts"
  $cmd JOB=1:"$nj" "$dir/log/align_pass2.JOB.log" "${strictly[@]}" \
    gunzip -c "$graphs/fsts.JOB.gz" '|' ${by_speaker[@]+"${by_speaker[@]}"} gmm-align-compiled "${options[@]}" \
    "gmm-boost-silence --boost=$boost_silence $(<"$lang/phones/optional_silence.csl") $model - |" ark:- \
    "ark,s,cs:cat $part/feats.scp | $chain" ark:- '|' gzip '>' "$dir/ali.JOB.gz"
fi

steps/diagnostic/analyze_alignments.sh --cmd "$cmd" "$lang" "$dir" || say "warning: no alignment diagnostics"
utils/summarize_warnings.pl "$dir/log"

#!/usr/bin/env bash
# Align with supervised speaker adaptation, in place of steps/align_fmllr.sh. <align-dir> gets ali.N.gz,
# one feature transform per speaker in trans.N, and the model, as train_sat.sh and the nnet scripts expect.
#
# Stages: 0 compile the graphs; 1 align without adaptation; 2 estimate; 3 align again.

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
  --adapt-opts <options>  more for kaldi-adapt estimate"

scripts=$(dirname "$(readlink -f "$0")")
# shellcheck source=adapt_common.sh
. "$scripts/adapt_common.sh" || exit 1
begin "$@"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 4 ] || usage

data=$1
lang=$2
srcdir=${3%/}
dir=${4%/}

need_plain "$data" "$lang" "$srcdir" "$dir" "$method"
need_files "$data/text" "$srcdir"/{final.mdl,tree} "$lang"/{phones.txt,phones/optional_silence.csl}
need_apart "$dir" "$srcdir" "$data" "$lang"
need_update_type
utils/lang/check_phones_compatible.sh "$lang/phones.txt" "$srcdir/phones.txt"
set_estimate_options
if has_option 'corpus|pool' "$adapt_opts"; then
  die "Kaldi's training scripts take one transform per speaker and the model as it is: drop --${BASH_REMATCH[1]}"
fi
case $space in
  feature) ;;
  both) estimate_options+=(--space both) ;;
  *) die "--space must be feature or both, not '$space': Kaldi's training scripts need feature transforms" ;;
esac
estimate_options+=(--method "$method" --lang "$lang")
set_features "$srcdir" "$data"

mkdir -p "$dir/log"
copy_chain "$srcdir" "$dir"
cp "$lang/phones.txt" "$dir/"
for name in final.mdl final.alimdl; do
  rm -f "$dir/$name"
  if [ -f "$srcdir/$name" ]; then cp "$srcdir/$name" "$dir/"; fi
done

graphs=$dir
if $use_graphs; then
  graphs=$srcdir
  need_jobs "$srcdir"
  need_files "$srcdir/fsts.1.gz"
elif [ "$stage" -le 0 ]; then
  need_files "$lang"/{L.fst,words.txt,oov.int,phones/disambig.int}
  say "compiling graphs"
  run JOB=1:"$nj" "$dir/log/compile_graphs.JOB.log" "${strictly[@]}" \
    utils/sym2int.pl --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" "$split/text" '|' \
    compile-train-graphs --read-disambig-syms="$lang/phones/disambig.int" \
    "$srcdir/tree" "$srcdir/final.mdl" "$lang/L.fst" ark:- ark:- '|' gzip '>' "$dir/fsts.JOB.gz"
fi

# align <log-name> <model> <features> <out-dir> [<command that runs the aligner>...]
align() {
  local options
  read -ra options <<<"--beam=$beam --retry-beam=$retry_beam --careful=$careful $scale_opts"
  mkdir -p "$4"
  remove_numbered "$4" ali .gz
  echo "$nj" >"$4/num_jobs"
  run JOB=1:"$nj" "$dir/log/$1.JOB.log" "${strictly[@]}" \
    gunzip -c "$graphs/fsts.JOB.gz" '|' "${@:5}" gmm-align-compiled "${options[@]}" \
    "gmm-boost-silence --boost=$boost_silence $(<"$lang/phones/optional_silence.csl") $2 - |" \
    ark:- "$3" ark:- '|' gzip '>' "$4/ali.JOB.gz"
}

first=$dir/pass1

if [ "$stage" -le 1 ]; then
  first_model=$(unadapted_model "$srcdir")
  say "aligning unadapted features with $first_model"
  align align_pass1 "$first_model" "$feats" "$first"
fi

if [ "$stage" -le 2 ]; then
  [ -f "$first/num_jobs" ] || die "stage $stage needs $first, which a finished run deletes: use --stage 1"
  say "estimating transforms"
  remove_numbered "$dir" ali .gz # An earlier run's belong to its transforms, and perhaps to another --nj.
  estimate_like_fmllr "$dir/log/adapt" "$srcdir" "$data" "$first" "$dir" "${estimate_options[@]}"
fi

if [ "$stage" -le 3 ]; then
  need_jobs "$dir"
  if is_per_utt "$dir" || ! { is_plain "$dir" || has_both_spaces "$dir"; }; then
    die "Kaldi's training scripts take one feature transform per speaker, which" \
      "'--method $method${adapt_opts:+ $adapt_opts}' does not give"
  fi
  if is_plain "$dir"; then
    say "aligning adapted features"
    align align_pass2 "$srcdir/final.mdl" "$(transformed "$dir")" "$dir"
  else
    say "aligning adapted features with each speaker's model"
    scratch=$first/speaker.JOB
    feats=${feats/scp:$split\/feats.scp/scp:$scratch/feats.scp}
    align align_pass2 "$scratch/final.mdl" "$(transformed "$dir")" "$dir" \
      "$scripts/each_speaker.sh" "$dir" "$split" "$scratch"
  fi
  rm -rf "$first"
fi

steps/diagnostic/analyze_alignments.sh --cmd "$cmd" "$lang" "$dir" || say "warning: no alignment diagnostics"
utils/summarize_warnings.pl "$dir/log"
say "done: alignments and transforms are in $dir"

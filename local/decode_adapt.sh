#!/usr/bin/env bash
# Decode with unsupervised speaker adaptation, in place of steps/decode_fmllr.sh, and with its numbers for the stages:
# 0 to 3 kaldi-adapt recognises and adapts, at the first-pass beams; 4 Kaldi makes the lattices; 5 diagnostics.

cmd=run.pl
nj=4
stage=0
method=auto
space=
corpus=false
prior=
profile=
adapt_opts=
fmllr_update_type=full
silence_weight=0.01
si_dir=
alignment_model=
adapt_model=
final_model=
acwt=
first_beam=10.0
first_max_active=2000
beam=13.0
max_active=7000
lattice_beam=6.0
num_threads=1
max_fmllr_jobs=25
skip_scoring=false
scoring_opts=
# shellcheck disable=SC2034 # steps/decode_fmllr.sh accepts and ignores it too
parallel_opts=

help_message="Usage: $0 [options] <graph-dir> <data-dir> <decode-dir>
 e.g.: $0 exp/tri3/graph data/test exp/tri3/decode_test
The model is in the parent of <decode-dir>. Every option of steps/decode_fmllr.sh is taken, and:
  --method <method>       as for kaldi-adapt estimate (default: auto)
  --space both|feature|model    default: both, with --method auto and one model and matrix for each speaker
  --corpus true|false     adapt the model too, once for all speakers; <decode-dir> then holds it (default: false)
  --acwt <scale>          default: each speaker's own while adapting, and 0.083333 for the lattices
  --profile <path>        what earlier sessions gave, such as the <decode-dir> of one
  --prior <file>          from train_prior.sh (default: the built-in one)
  --adapt-opts <options>  more for kaldi-adapt estimate, such as '--classes 4'; they prevail over those above"

scripts=$(dirname "$(readlink -f "$0")")
. "$scripts/adapt_common.sh" || exit 1
begin "$@"
. utils/parse_options.sh
[ $# -eq 3 ] || usage

graph=$1
data=$2
dir=${3%/}
srcdir=$(dirname "$dir")
: "${adapt_model:=$srcdir/final.mdl}" "${final_model:=$srcdir/final.mdl}"

need_plain "$graph" "$data" "$dir" "$profile" "$si_dir" "$adapt_model" "$final_model"
need_files "$graph"/{HCLG.fst,words.txt} "$adapt_model" "$final_model" ${alignment_model:+"$alignment_model"}
need_files ${si_dir:+"$si_dir/lat.1.gz"}
need_apart "$dir" "$profile" "$si_dir" "$data" "$graph"
need_scorer
if [ ! "$final_model" -ef "$adapt_model" ]; then
  if $corpus || [ "${space:=feature}" != feature ]; then
    die "this would adapt $adapt_model, and cannot serve $final_model: use --space feature, without --corpus"
  fi
elif [ "$method $fmllr_update_type" = "auto full" ] && ! has_option 'method|per-utt|pool|classes|regtree'; then
  : "${space:=both}"
fi
set_estimate_options --method "$method" --corpus="$corpus" --acwt "${acwt:-auto}" ${space:+--space "$space"} \
  ${profile:+--profile "$profile"}
set_features "$srcdir" "$data"

if [ "$stage" -le 3 ]; then
  model_dir=$srcdir
  if [ -n "$alignment_model" ] || [ ! "$adapt_model" -ef "$srcdir/final.mdl" ]; then
    model_dir=$dir/chosen_models
    copy_model "$srcdir" "$model_dir"
    cp -f "$adapt_model" "$model_dir/final.mdl"
    if [ -n "$alignment_model" ]; then cp -f "$alignment_model" "$model_dir/final.alimdl"; fi
  fi
  estimate "$dir/log/adapt" "$dir" "$model_dir" "$data" ${si_dir:+"$si_dir"} --graph "$graph" --lang "$graph" \
    --beam "$first_beam" --max-active "$first_max_active" "${estimate_options[@]}"
fi

if [ "$stage" -le 4 ]; then
  "$scripts/decode_adapted.sh" --cmd "$cmd" --nj "$nj" --num-threads "$num_threads" --model "$final_model" \
    --acwt "${acwt:-0.083333}" --beam "$beam" --max-active "$max_active" --lattice-beam "$lattice_beam" --skip-scoring true \
    "$graph" "$data" "$dir" "$dir"
fi

if [ "$stage" -le 5 ]; then
  steps/diagnostic/analyze_lats.sh --cmd "$cmd" "$graph" "$dir" || say "warning: no lattice diagnostics"
fi
score "$data" "$graph" "$dir"

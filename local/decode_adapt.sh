#!/usr/bin/env bash
# Decode with unsupervised speaker adaptation, in place of steps/decode_fmllr.sh.
#
# Stages: 0 decode without adaptation into <decode-dir>.si; 1 estimate from those lattices; 2 decode with
# that estimate; 3 estimate afresh from the new lattices; 4 make the final lattices; 5 diagnostics. Then score.
#
# By default the second estimate adapts the model on top of the features. Its trans.N are good on their own too.

cmd=run.pl
nj=4
stage=0
method=auto
space=
corpus=false
prior=
adapt_opts=
fmllr_update_type=full
silence_weight=0.01
si_dir=
alignment_model=
adapt_model=
final_model=
acwt=0.083333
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
 e.g.: $0 --prior exp/tri3/prior exp/tri3/graph data/test exp/tri3/decode_test
The model is in the parent of <decode-dir>. Every option of steps/decode_fmllr.sh is taken, and:
  --method <method>       as for kaldi-adapt estimate (default: auto)
  --space both|feature|model    default: both, with --method auto and one model and matrix for each speaker
  --corpus true|false     adapt the model too, once for all speakers; <decode-dir> then holds it (default: false)
  --prior <file>          from train_prior.sh (default: the built-in one)
  --adapt-opts <options>  more for kaldi-adapt estimate, such as '--classes 4' or '--per-utt'"

# shellcheck source=adapt_common.sh
. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
begin "$@"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 3 ] || usage

graph=$1
data=$2
dir=${3%/}
srcdir=$(dirname "$dir")

default_alignment_model=$(unadapted_model "$srcdir")
: "${alignment_model:=$default_alignment_model}" "${adapt_model:=$srcdir/final.mdl}"
: "${final_model:=$srcdir/final.mdl}"

need_plain "$graph" "$data" "$dir" "$si_dir" "$alignment_model" "$adapt_model" "$final_model" "$method"
need_files "$graph"/{HCLG.fst,words.txt,phones/silence.csl} "$alignment_model" "$adapt_model" "$final_model"
need_apart "$dir" "$si_dir" "$data" "$graph"
need_same_pdfs "$graph" "$alignment_model"
need_update_type
case $space in
  "" | feature | model | both) ;;
  *) die "--space must be both, feature or model, not '$space'" ;;
esac
if [ -n "$space" ] && has_option space "$adapt_opts"; then die "--space is in --adapt-opts as well: give it once"; fi
if [[ $space =~ both|model ]] && [ ! "$final_model" -ef "$adapt_model" ]; then
  die "--space $space adapts $adapt_model, and cannot serve $final_model: use --space feature"
fi
need_scorer
set_estimate_options
estimate_options+=(--method "$method" --acwt "$acwt" --silence-phones "$(<"$graph/phones/silence.csl")")
if $corpus; then estimate_options+=(--corpus); fi
if [ -z "$space" ] && [ "$method $fmllr_update_type" = "auto full" ] && [ "$final_model" -ef "$adapt_model" ] &&
  ! has_option 'space|per-utt|pool|classes|regtree|config' "$adapt_opts"; then
  space=both
fi
set_features "$srcdir" "$data"
mkdir -p "$dir/log"

# kaldi-adapt takes a model directory, so models chosen by option get one of their own.
model_dir=$srcdir
if [ ! "$adapt_model" -ef "$srcdir/final.mdl" ] || [ ! "$alignment_model" -ef "$default_alignment_model" ]; then
  model_dir=$dir/model
  rm -rf "$model_dir"
  mkdir "$model_dir"
  copy_chain "$srcdir" "$model_dir"
  cp "$adapt_model" "$model_dir/final.mdl"
  cmp -s "$alignment_model" "$adapt_model" || cp "$alignment_model" "$model_dir/final.alimdl"
fi

if [ -z "$si_dir" ]; then
  si_dir=$dir.si
  if [ "$stage" -le 0 ]; then
    steps/decode.sh --cmd "$cmd" --nj "$nj" --num-threads "$num_threads" --model "$alignment_model" \
      --acwt "$acwt" --beam "$first_beam" --max-active "$first_max_active" \
      --skip-scoring "$skip_scoring" --scoring-opts "$scoring_opts" "$graph" "$data" "$si_dir"
  fi
fi
need_files "$si_dir/lat.1.gz"

first=$dir/pass1   # the first estimate, and the lattices decoded with it
pruned=$dir/pass2  # those lattices as supervision for the second estimate

if [ "$stage" -le 1 ]; then
  say "estimating from $si_dir"
  estimate_like_fmllr "$dir/log/adapt_pass1" "$model_dir" "$data" "$si_dir" "$first" "${estimate_options[@]}" \
    ${space:+--space "${space/both/feature}"}
fi

if [ "$stage" -le 4 ]; then
  [ -f "$first/num_jobs" ] || die "stage $stage needs $first, which a finished run deletes: use --stage 1"
  need_jobs "$first"
  if ! is_plain "$first" && [ ! "$final_model" -ef "$adapt_model" ]; then
    die "this adaptation is tied to $adapt_model and cannot serve $final_model:" \
      "give --adapt-model and --final-model the same file"
  fi
fi

if [ "$stage" -le 2 ]; then
  say "decoding with the first estimate"
  # State-level lattices keep every alignment of a word sequence for the rescoring of stage 4.
  # Where that stage decodes again they are only supervision, for which the first pass's beams serve.
  if [ "$space" = both ]; then
    beam=$first_beam max_active=$first_max_active lattice_beam=4.0 \
      generate_lattices "$dir/log/decode" "$adapt_model" "$graph" "$first" "$first" --determinize-lattice=false
  else
    generate_lattices "$dir/log/decode" "$adapt_model" "$graph" "$first" "$first" --determinize-lattice=false
  fi
fi

read -ra determinize <<<"$(threaded lattice-determinize-pruned) --acoustic-scale=$acwt"

if [ "$stage" -le 3 ]; then
  say "estimating again from the adapted lattices"
  rm -rf "$pruned"
  mkdir "$pruned"
  echo "$nj" >"$pruned/num_jobs"
  run --num-threads "$num_threads" JOB=1:"$nj" "$dir/log/prune.JOB.log" "${strictly[@]}" \
    gunzip -c "$first/lat.JOB.gz" '|' "${determinize[@]}" --beam=4.0 ark:- ark:- '|' gzip '>' "$pruned/lat.JOB.gz"
  # With trans.N beside the lattices, Gaussian posteriors come from the adapted features.
  if is_plain "$first" || has_shared_model "$first"; then cp "$first"/trans.* "$pruned/"; fi
  remove_numbered "$dir" lat .gz # An earlier run's belong to its transforms, and perhaps to another --nj.
  estimate_like_fmllr "$dir/log/adapt_pass2" "$model_dir" "$data" "$pruned" "$dir" "${estimate_options[@]}" \
    ${space:+--space "$space"}
fi

if [ "$stage" -le 4 ]; then
  if is_plain "$dir"; then
    say "rescoring with the second estimate"
    remove_numbered "$dir" lat .gz
    run --num-threads "$num_threads" JOB=1:"$nj" "$dir/log/rescore.JOB.log" "${strictly[@]}" \
      gunzip -c "$first/lat.JOB.gz" '|' gmm-rescore-lattice "$final_model" ark:- "$(transformed "$dir")" ark:- '|' \
      "${determinize[@]}" --beam="$lattice_beam" ark:- ark:- '|' gzip '>' "$dir/lat.JOB.gz"
  else
    say "decoding with the second estimate, which is more than one feature matrix"
    generate_lattices "$dir/log/decode_final" "$final_model" "$graph" "$dir" "$dir"
  fi
  rm -rf "$first" "$pruned"
fi

if [ "$stage" -le 5 ]; then
  steps/diagnostic/analyze_lats.sh --cmd "$cmd" "$graph" "$dir" || say "warning: no lattice diagnostics"
fi

score "$data" "$graph" "$dir"
say "done: lattices and adaptation are in $dir"

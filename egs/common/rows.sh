# shellcheck shell=bash
# The rows of the papers' tables: each is one adaptation of $model, in $rows/<condition>/<name>. It is sourced.
# The functions read the options of stages.sh.
# shellcheck disable=SC2154

# condition <name> <data-dir> <supervision-dir> <the same in words>: say what the rows that follow adapt on.
condition() {
  condition=$1
  adaptation_data=$2
  supervision=$3
  protocol="$condition: adapted on $4. DLLR's lambda is $lambda."
}

# new_row <name>: set $row to its directory, and delete what an earlier run left of it. It fails if $only excludes it.
new_row() {
  grep -Eq -- "$only" <<<"$condition/$1" || return 1
  row=$rows/$condition/$1
  rm -rf "$row" "$decodes/${condition}_$1"
  mkdir -p "$row"
  echo "$protocol" >"$rows/$condition/protocol"
}

# our_row <name> <option of kaldi-adapt estimate>...
our_row() {
  new_row "$1" || return 0
  $cmd --num-threads "$nj" "$row/log/estimate.log" kaldi-adapt estimate "$model" "$adaptation_data" "$supervision" \
    "$row" --lang "$lang" --acwt "$acwt" --nj "$nj" "${@:2}"
}

# mllr_row <name> <option>...: the papers' MLLR, without Kaldi's minimum count, which would hide its overtraining.
mllr_row() {
  our_row "$1" --method ml --space model --min-count 0 "${@:2}"
}

# dlt_row <name> <option of adapt_dlt.sh>...
dlt_row() {
  new_row "$1" || return 0
  "$scripts/adapt_dlt.sh" --cmd "$cmd" --nj "$nj" --acwt "$acwt" --ali-dir "$supervision" "${@:2}" \
    "$adaptation_data" "$lang" "$model" "$row"
}

# bayesian_rows <prior> [<option of adapt_dlt.sh>...]: the four systems of Pirhosseinloo and Javadi's Table II.
bayesian_rows() {
  our_row map --method map
  mllr_row mllr --iters 1
  our_row map-mllr --method map-mllr --prior "$1"
  dlt_row map-mllr+dlt --init-method map-mllr --prior "$@"
}

# corpus_rows [<option of adapt_dlt.sh>...]: one model for all speakers, which gives DLT the minutes that it needs.
corpus_rows() {
  our_row corpus --corpus
  dlt_row corpus+dlt --corpus true "$@"
}

# dllr_rows <lambda> <classes> <iterations>...: Byrne and Gunawardana's fixed schedule, stopped at each count.
dllr_rows() {
  local iters classes=()
  if [ "$2" -gt 1 ]; then classes=(--classes "$2"); fi
  for iters in "${@:3}"; do
    our_row "dllr_classes$2_iters$iters" --method dllr --space model --lambda "$1" --iters "$iters" \
      ${classes[@]+"${classes[@]}"}
  done
}

# kaldi_rows: one pass of Kaldi's fMLLR, and of its basis fMLLR with the options of steps/decode_basis_fmllr.sh.
kaldi_rows() {
  if new_row kaldi_fmllr; then estimate_by_kaldi gmm-est-fmllr-gpost "$model/final.mdl"; fi
  new_row kaldi_basis_fmllr || return 0
  [ -f "$basis/fmllr.basis" ] || learn_basis
  estimate_by_kaldi gmm-est-basis-fmllr-gpost --fmllr-min-count=200 --num-iters=10 --size-scale=0.2 \
    --step-size-iters=3 "$model/final.mdl" "$basis/fmllr.basis"
}

learn_basis() {
  copy_model "$model" "$basis"
  ln -sf "$(readlink -f "$train_ali")"/{ali.*.gz,num_jobs} "$basis/"
  # Kaldi's script takes cmvn_opts and any transforms from $srcdir, which it never sets.
  srcdir=$train_ali steps/get_fmllr_basis.sh --cmd "$cmd" "$train" "$lang" "$basis"
}

# estimate_by_kaldi <program> <its arguments before the features>...: on the posteriors that Kaldi's scripts give it.
estimate_by_kaldi() {
  local first_model feats posteriors=(gunzip -c "$supervision/ali.*.gz" '|' ali-to-post)
  if [ -f "$supervision/lat.1.gz" ]; then
    posteriors=(gunzip -c "$supervision/lat.*.gz" '|' lattice-to-post --acoustic-scale="$acwt")
  fi
  first_model=$(unadapted_model "$model")
  set_features "$model" "$adaptation_data"
  feats="ark,s,cs:cat $split/feats.scp | $chain"
  $cmd JOB=1:"$nj" "$row/log/estimate.JOB.log" "${strictly[@]}" "${posteriors[@]}" ark:- ark:- '|' \
    weight-silence-post 0.01 "$(<"$lang/phones/silence.csl")" "$first_model" ark:- "ark:$row/post.JOB" '&&' \
    gmm-post-to-gpost "$first_model" "$feats" "ark:$row/post.JOB" ark:- '|' \
    "$1" --spk2utt="ark:$split/spk2utt" "${@:2}" "$feats" ark,s,cs:- "ark:$row/trans.JOB"
  rm "$row"/post.*
  echo "$nj" >"$row/num_jobs"
}

# shellcheck shell=bash
# The rows of the papers' tables: each is one adaptation of $model, in $rows/<condition>/<name>. It is sourced.
# The functions read the options of stages.sh.
# shellcheck disable=SC2154

# condition <name> <data-dir> <supervision-dir> [<option for every our_row>...]
# Say what the rows that follow adapt on.
condition() {
  condition=$1
  adaptation_data=$2
  supervision=$3
  condition_options=(--lang "$lang" --acwt "$acwt" --nj "$nj" "${@:4}")
}

# new_row <name>: set $row to its directory, and delete what an earlier run left of it. It fails if $only excludes it.
new_row() {
  [[ $condition/$1 =~ $only ]] || return 1
  row=$rows/$condition/$1
  rm -rf "$row" "$decodes/${condition}_$1"
}

# our_row <name> <option of kaldi-adapt estimate>...
our_row() {
  new_row "$1" || return 0
  $cmd --num-threads "$nj" "$row/log/estimate.log" \
    kaldi-adapt estimate "$model" "$adaptation_data" "$supervision" "$row" "${condition_options[@]}" "${@:2}"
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

# fmllr_row: one pass of gmm-est-fmllr-gpost, on the posteriors that steps/align_fmllr.sh would give it.
fmllr_row() {
  local first_model
  first_model=$(unadapted_model "$model")
  new_row kaldi_fmllr || return 0
  set_features "$model" "$adaptation_data"
  local feats="ark,s,cs:cat $split/feats.scp | $chain"
  $cmd JOB=1:"$nj" "$row/log/estimate.JOB.log" "${strictly[@]}" \
    gunzip -c "$supervision/ali.*.gz" '|' ali-to-post ark:- ark:- '|' \
    weight-silence-post 0.01 "$(<"$lang/phones/silence.csl")" "$first_model" ark:- "ark:$row/post.JOB" '&&' \
    gmm-post-to-gpost "$first_model" "$feats" "ark:$row/post.JOB" ark:- '|' \
    gmm-est-fmllr-gpost --spk2utt="ark:$split/spk2utt" "$model/final.mdl" "$feats" ark,s,cs:- "ark:$row/trans.JOB"
  rm "$row"/post.*
  echo "$nj" >"$row/num_jobs"
}

# shellcheck shell=bash
# What every run.sh needs: stages by number, and subsets of a data directory. It is sourced.
# shellcheck disable=SC2154

common=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
scripts=$common/../../local
# shellcheck source=../../local/adapt_common.sh
. "$scripts/adapt_common.sh"

# due <n>: whether stage n lies between $stage and $stop_stage.
due() {
  [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ]
}

# model_size <model> <what>: a line of gmm-info, such as "pdfs" or "gaussians".
model_size() {
  gmm-info --print-args=false "$1" | awk -v what="$2" '$(NF - 1) == what { print $NF }'
}

# unadapted_model <model-dir>: the model that fits features with no transform.
unadapted_model() {
  local name
  for name in final.alimdl final.oalimdl final.mdl; do
    if [ -f "$1/$name" ]; then break; fi
  done
  echo "$1/$name"
}

# take_only "$@": set $only to the value of --only, and $arguments to the others. Kaldi's option parser would read
# a regular expression as shell code.
take_only() {
  arguments=()
  while [ $# -gt 0 ]; do
    if [ "$1" = --only ] && [ $# -gt 1 ]; then
      only=$2
      shift
    else
      arguments+=("$1")
    fi
    shift
  done
  grep -Eq -- "$only" </dev/null || [ $? -eq 1 ] || die "--only is not an extended regular expression: $only"
}

# link_kaldi: give a recipe of ours the steps/ and utils/ of $KALDI_ROOT.
link_kaldi() {
  [ -f local/train_models.sh ] || die "run this in its own directory"
  [ -d "${KALDI_ROOT:-}/egs/wsj/s5/steps" ] || die "set KALDI_ROOT to a checkout of Kaldi"
  ln -sfn "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
}

# stages_of wsj|swbd <option>...: run that recipe's stages 0, 1 ... as this one's 10, 11 ..., in exp/adaptation.
stages_of() {
  "$common/../$1/run.sh" --stage $((stage > 10 ? stage - 10 : 0)) --stop-stage $((stop_stage - 10)) --nj "$nj" \
    --work exp/adaptation --only "$only" "${@:2}"
}

# our_python <argument>...: the Python that kaldi_adapt is installed in.
our_python() {
  local python
  python=$(dirname "$(readlink -f "$(command -v kaldi-adapt)")")/python
  [ -x "$python" ] || python=python3
  "$python" "$@"
}

# own_directory <dir>: make it, or see that a recipe of ours has made it. What is in it may then be deleted.
own_directory() {
  if [ ! -f "$1/.kaldi_adapt" ] && [ -n "$(ls -A "$1" 2>/dev/null)" ]; then
    die "$1 was not made by this release of the recipe, and its files would be lost: move it away"
  fi
  mkdir -p "$1"
  touch "$1/.kaldi_adapt"
}

# empty_directory <dir>: the same, and delete what an earlier run left in it.
empty_directory() {
  own_directory "$1"
  find "$1/" -mindepth 1 -delete
  touch "$1/.kaldi_adapt"
}

# subset <data-dir> <utterance-list> <subset-dir>
subset() {
  utils/subset_data_dir.sh --utt-list "$2" "$1" "$3"
  [ -f "$1/stm" ] || return 0
  # Kaldi's script keeps the stm of whole recordings, in which sclite would count the other utterances as deleted.
  awk '
    FILENAME == ARGV[1] { side[$1] = $2 " " $3; next }
    FILENAME == ARGV[2] { s = side[$2]; n = ++count[s]; start[s, n] = $3; end[s, n] = $4; next }
    /^;;/ { print; next }
    {
      s = $1 " " $2
      middle = ($4 + $5) / 2
      for (n = 1; n <= count[s]; n++) if (start[s, n] <= middle && middle <= end[s, n]) { print; next }
    }' "$1/reco2file_and_channel" "$3/segments" "$1/stm" >"$3/stm"
  if [ -f "$1/glm" ]; then cp "$1/glm" "$3/"; fi
}

# cut_speakers <data-dir> <amount> utterances|seconds <first-dir> [<rest-dir>]
# Put each speaker's first utterances, as many as reach the amount, in one directory and the others in another.
cut_speakers() {
  local data=$1 amount=$2 unit=$3 first=$4 rest=${5:-}
  utils/data/get_utt2num_frames.sh "$data" >/dev/null
  empty_directory "$first"
  awk -v amount="$amount" -v unit="$unit" '
    NR == FNR { size[$1] = unit == "seconds" ? $2 / 100 : 1; next }
    taken[$2] < amount { taken[$2] += size[$1]; print $1 }' \
    "$data/utt2num_frames" "$data/utt2spk" >"$first/chosen"
  subset "$data" "$first/chosen" "$first"
  if [ -n "$rest" ]; then
    utils/filter_scp.pl --exclude "$first/chosen" "$data/utt2spk" >"$first/others"
    [ -s "$first/others" ] || die "no speaker of $data has more than $amount $unit"
    empty_directory "$rest"
    subset "$data" "$first/others" "$rest"
  fi
  rm -f "$first"/{chosen,others}
}

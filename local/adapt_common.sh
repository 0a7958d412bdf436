# shellcheck shell=bash disable=SC2034,SC2086,SC2154
# Functions that kaldi_adapt's stage scripts share. They read the calling script's options, such as $cmd and $nj.

say() { echo "$0: $*"; }

die() {
  say "error: $*" >&2
  exit 1
}

usage() {
  echo "$help_message" >&2
  exit 2
}

# begin "$@": log the command line and load the recipe's environment. Call it before parse_options.sh.
begin() {
  echo "$0 $*"
  # parse_options.sh evaluates option values between double quotes.
  [[ $* != *[\$\`\"\\]* ]] || die "Kaldi's option parser would read an argument as shell code: avoid \$, \`, \" and \\"
  # Many a path.sh reads unset variables or ends in a failed test, so the strict modes come after it.
  if [ -f ./path.sh ]; then . ./path.sh; fi
  set -euo pipefail
  [[ -d steps && -d utils ]] || die "run this from the top directory of a Kaldi recipe, where steps/ and utils/ are"
  command -v kaldi-adapt >/dev/null || die "kaldi-adapt is not on the PATH: add its directory in path.sh"
}

# need_plain <text>...: refuse what would not survive the shells of run.pl and of Kaldi's pipes.
need_plain() {
  local text LC_ALL=C
  for text in "$@"; do
    if [[ $text == *[!A-Za-z0-9_.,/:=+@%$'\200'-$'\377'-]* || $text == *JOB* ]]; then
      die "'$text' cannot pass through Kaldi's job runners: avoid spaces, shell characters and the word JOB"
    fi
  done
}

need_files() {
  local file
  for file in "$@"; do
    [ -f "$file" ] || die "no such file: $file"
  done
}

# need_apart <output-dir> <input-dir>...: the output's old files are replaced, so it must not be an input.
need_apart() {
  local input
  for input in "${@:2}"; do
    [ ! "$1" -ef "$input" ] || die "$1 is an input as well: choose another output directory"
  done
}

# need_jobs <dir>: its archives are read job by job, so it must have been made with $nj jobs.
need_jobs() {
  grep -qx "$nj" "$1/num_jobs" || die "$1 was not made with $nj jobs: give --nj the number in $1/num_jobs"
}

# need_speakers <data-dir>: jobs never share a speaker, so there must be $nj of them at least.
need_speakers() {
  need_files "$1"/{feats.scp,cmvn.scp,utt2spk,spk2utt}
  [[ $nj =~ ^[1-9][0-9]*$ ]] || die "--nj must be a positive integer, not '$nj'"
  [ "$nj" -le "$(wc -l <"$1/spk2utt")" ] || die "--nj is $nj, but $1 has only $(wc -l <"$1/spk2utt") speakers"
}

need_scorer() { $skip_scoring || [ -x local/score.sh ] || die "cannot run local/score.sh: try --skip-scoring true"; }

# score <data-dir> <graph-dir> <decode-dir>: the recipe's own scoring with $scoring_opts, unless $skip_scoring.
score() {
  $skip_scoring || local/score.sh --cmd "$cmd" $scoring_opts "$@" || die "local/score.sh failed on $3"
}

# The first words of a job that is a pipe, which then fails if any of its programs does.
strictly=(set -o pipefail '&&')

options_in() { [ ! -f "$1" ] || tr '\n' ' ' <"$1"; }

# set_features <model-dir> <data-dir>: split the data in $nj. $split is then a job's part of it, and $chain the pipe
# from lines of its feats.scp to unadapted features.
set_features() {
  need_speakers "$2"
  if [ ! -f "$1/cmvn_opts" ] && grep -qs true "$1/norm_vars"; then
    die "Kaldi's scripts ignore $1/norm_vars. If it is true of the model, write --norm-vars=true into $1/cmvn_opts"
  fi
  utils/split_data.sh "$2" "$nj"
  split=$2/split$nj/JOB
  chain="apply-cmvn $(options_in "$1/cmvn_opts") --utt2spk=ark:$split/utt2spk scp:$split/cmvn.scp scp:- ark:- |"
  if [ -f "$1/final.mat" ]; then
    chain+=" splice-feats $(options_in "$1/splice_opts") ark:- ark:- | transform-feats $1/final.mat ark:- ark:- |"
  else
    chain+=" add-deltas $(options_in "$1/delta_opts") ark:- ark:- |"
  fi
}

# copy_model <model-dir> <dir>: the model, and the files beside it that say how to use it.
copy_model() {
  local name
  mkdir -p "$2"
  for name in final.{mdl,alimdl,oalimdl,occs,mat} full.mat tree phones.txt {splice,cmvn,delta}_opts norm_vars; do
    rm -f "$2/$name"
    if [ -f "$1/$name" ]; then cp "$1/$name" "$2/"; fi
  done
}

# remove_numbered <dir> <prefixes, with | between them> [<suffix> [<dir-to-move-them-to>]]: such files as lat.1.gz.
remove_numbered() {
  local file
  for file in "$1"/*; do
    [[ ${file##*/} =~ ^($2)\.[0-9]+"${3:-}"$ ]] || continue
    if [ -n "${4:-}" ]; then mv -- "$file" "$4/"; else rm -f -- "$file"; fi
  done
}

# make_scratch <dir>: set $scratch to a new folder in it, which goes when the script ends.
make_scratch() {
  mkdir -p "$1/log"
  scratch=$(mktemp -d "$1/scratch.XXXXXX")
  trap 'rm -rf "$scratch"' EXIT
}

# index <copying program> <dir> <name>: store the archive on stdin as <dir>/<name>.ark, with an scp file.
# The program runs in <dir>, because "ark,scp:" cannot take a path that has a comma.
index() {
  (cd "$2" && "$1" ark:- "ark,scp:$3.ark,-") | awk -v dir="$2" '{ print $1, dir "/" $2 }' >"$2/$3.scp"
}

has_models() { [[ -f $1/mllr.1 || -f $1/gauss.1 ]]; }

# has_option <names, with | between them>, and refuse_options <names> <reason>, look in $adapt_opts.
has_option() { [[ " ${adapt_opts//_/-} " =~ \ --($1)[\ =] ]]; }
refuse_options() { ! has_option "$1" || die "--adapt-opts cannot hold --${BASH_REMATCH[1]}: $2"; }

# set_estimate_options <option>...: those, the options that the scripts share, and last, to prevail, $adapt_opts.
set_estimate_options() {
  refuse_options 'config|job|num-jobs|round' "the script's own options would override it"
  need_files ${prior:+"$prior"}
  read -ra estimate_options <<<"--silence-weight $silence_weight $adapt_opts"
  estimate_options=("$@" ${prior:+--prior "$prior"} "${estimate_options[@]}")
  case ${fmllr_update_type:-full} in
    full) ;;
    block | diag | offset) estimate_options=(--form "$fmllr_update_type" "${estimate_options[@]}") ;;
    none) estimate_options=(--method ml --min-count 1e30) ;; # Nobody has that many frames, so all get the identity.
    *) die "--fmllr-update-type must be full, block, diag, offset or none, not '$fmllr_update_type'" ;;
  esac
  need_plain "${estimate_options[@]}"
}

# estimate <log-prefix> <out-dir> <model> <data-dir> [<supervision-dir>] <option>...
# Run `kaldi-adapt estimate` in $nj jobs. Old lattices and alignments in <out-dir> go with their transforms.
estimate() {
  local log=$1 out=$2 threads=${num_threads:-1} round old
  # kaldi-adapt replaces only what it wrote. What Kaldi's script has left waits aside until the jobs have succeeded.
  old=$(mkdir -p "$out" && mktemp -d "$out/old.XXXXXX")
  if [ "$out/trans.1" -nt "$out/summary.json" ]; then remove_numbered "$out" trans '' "$old"; fi
  grep -qsx "$nj" "$out/num_jobs" || remove_numbered "$out" 'lat|ali' .gz "$old"
  for round in {1..20}; do # Only --corpus takes more than one.
    $cmd --num-threads "$threads" --max-jobs-run "${max_fmllr_jobs:-$nj}" JOB=1:"$nj" "$log.round$round.JOB.log" \
      kaldi-adapt estimate "${@:3}" "$out" --nj "$threads" --num-jobs "$nj" --job JOB --round "$round" || break
    # An older summary.json stays while jobs are at work.
    if [ -f "$out/summary.json" ] && ! compgen -G "$out/.jobs/*/stage*" >/dev/null; then
      remove_numbered "$out" 'lat|ali' .gz && rm -r "$old"
      return
    fi
  done
  find "$old" -mindepth 1 -exec mv -n {} "$out/" \; && rmdir "$old"
  die "$out is unfinished: see $log.round$round.*.log"
}

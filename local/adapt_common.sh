# shellcheck shell=bash
# Functions that kaldi_adapt's stage scripts share. It is sourced, and must stay beside them.
#
# The functions read the calling script's options ($cmd, $nj, $beam and so on), as named in their comments.
# shellcheck disable=SC2154

say() {
  echo "$0: $*"
}

die() {
  echo "$0: error: $*" >&2
  exit 1
}

usage() {
  echo "$help_message" >&2
  exit 2
}

# begin "$@": log the command line and load the recipe's environment. Call it before parse_options.sh.
begin() {
  echo "$0 $*"
  local argument
  for argument in "$@"; do
    # parse_options.sh evaluates option values between double quotes.
    case $argument in
      *[\$\`\"\\]*) die "Kaldi's option parser would read this argument as shell code: $argument" ;;
    esac
  done
  # Many a path.sh reads unset variables or ends in a failed test, so the strict modes come after it.
  # shellcheck source=/dev/null
  if [ -f ./path.sh ]; then . ./path.sh; fi
  set -euo pipefail
  if [ ! -d steps ] || [ ! -d utils ]; then
    die "run this from the top directory of a Kaldi recipe, where steps/ and utils/ are"
  fi
  command -v kaldi-adapt >/dev/null || die "kaldi-adapt is not on the PATH: add its directory in path.sh"
}

# need_plain <text>...: refuse what would not survive run.pl, which hands its arguments to a second shell
# and replaces JOB in them, or Kaldi's pipes, which start a third.
need_plain() {
  local text odd
  for text in "$@"; do
    odd=$(printf %s "$text" | LC_ALL=C tr -d 'A-Za-z0-9_.,/:=+@%\200-\377-' | wc -c)
    if [ "$odd" -gt 0 ] || [[ $text == *JOB* ]]; then
      die "'$text' cannot pass through Kaldi's job runners: avoid spaces, shell characters and" \
        "the word JOB (a symbolic link with a plain name will do)"
    fi
  done
}

need_files() {
  local file
  for file in "$@"; do
    [ -f "$file" ] || die "no such file: $file"
  done
}

# need_apart <output-dir> <input-dir>...: the output's old files are deleted, so it must not be an input.
need_apart() {
  local out=$1 input
  for input in "${@:2}"; do
    if [ "$out" -ef "$input" ]; then die "$out is an input as well: choose another output directory"; fi
  done
}

# need_jobs <dir>: its archives are read job by job, so it must have been made with $nj jobs.
need_jobs() {
  need_files "$1/num_jobs"
  [ "$(<"$1/num_jobs")" -eq "$nj" ] || die "$1 was made with $(<"$1/num_jobs") jobs, but --nj is $nj"
}

# model_size <model> <what>: a line of gmm-info, such as "pdfs" or "dimension".
model_size() {
  gmm-info --print-args=false "$1" | awk -v what="$2" '$(NF - 1) == what { print $NF }'
}

# need_same_pdfs <graph-dir> <model>
need_same_pdfs() {
  if [ -f "$1/num_pdfs" ] && [ "$(<"$1/num_pdfs")" != "$(model_size "$2" pdfs)" ]; then
    die "$1 was not built for $2: their numbers of pdfs differ"
  fi
}

# run <arguments of run.pl>: run jobs through $cmd.
run() {
  local runner
  read -ra runner <<<"$cmd"
  "${runner[@]}" "$@"
}

# The first words of a job that is a pipe, which then fails if any of its programs does.
strictly=(set -o pipefail '&&')

# need_speakers <data-dir>: jobs never share a speaker, so there must be $nj of them at least.
need_speakers() {
  need_files "$1"/{feats.scp,cmvn.scp,utt2spk,spk2utt}
  [[ $nj =~ ^[1-9][0-9]*$ ]] || die "--nj must be a positive integer, not '$nj'"
  local speakers
  speakers=$(wc -l <"$1/spk2utt")
  [ "$nj" -le "$speakers" ] || die "--nj is $nj, but $1 has only $((speakers)) speakers"
}

# set_features <model-dir> <data-dir>: split the data in $nj, and set $split to a job's part of it and
# $feats to that part's unadapted features.
set_features() {
  local model_dir=$1 data=$2
  need_speakers "$data"
  # It refuses a model whose features pass through more than the pipe below.
  kaldi-adapt info "$model_dir" >/dev/null || die "$model_dir cannot be used"
  if [ ! -f "$model_dir/cmvn_opts" ] && grep -qs true "$model_dir/norm_vars"; then
    die "$model_dir/norm_vars asks for normalised variances, and Kaldi's scripts would ignore it. If the model was" \
      "trained so, write --norm-vars=true into $model_dir/cmvn_opts; if not, remove norm_vars"
  fi
  utils/split_data.sh "$data" "$nj"
  split=$data/split$nj/JOB
  feats="ark,s,cs:apply-cmvn $(options_in "$model_dir/cmvn_opts") --utt2spk=ark:$split/utt2spk"
  feats+=" scp:$split/cmvn.scp scp:$split/feats.scp ark:- |"
  if [ -f "$model_dir/final.mat" ]; then
    feats+=" splice-feats $(options_in "$model_dir/splice_opts") ark:- ark:- |"
    feats+=" transform-feats $model_dir/final.mat ark:- ark:- |"
  else
    feats+=" add-deltas $(options_in "$model_dir/delta_opts") ark:- ark:- |"
  fi
}

# unadapted_model <model-dir>: the model that fits features with no transform.
unadapted_model() {
  local name
  for name in final.alimdl final.oalimdl final.mdl; do
    if [ -f "$1/$name" ]; then break; fi
  done
  echo "$1/$name"
}

# copy_chain <model-dir> <dir>: the files beside a model that say how to use it.
copy_chain() {
  local name
  for name in tree phones.txt final.occs final.mat full.mat splice_opts cmvn_opts delta_opts norm_vars; do
    rm -f "$2/$name"
    if [ -f "$1/$name" ]; then cp "$1/$name" "$2/"; fi
  done
}

options_in() {
  if [ -f "$1" ]; then tr '\n' ' ' <"$1"; fi
}

# set_estimate_options: turn $adapt_opts, $prior and $silence_weight into the array $estimate_options.
set_estimate_options() {
  read -ra estimate_options <<<"$adapt_opts"
  estimate_options+=(--silence-weight "$silence_weight")
  if [ -n "$prior" ]; then
    need_files "$prior"
    estimate_options+=(--prior "$prior")
  fi
  need_plain "${estimate_options[@]}"
}

# remove_numbered <dir> <prefix> [<suffix>]: delete such files as lat.1.gz, for any number of jobs.
remove_numbered() {
  local file
  for file in "$1/$2".*"${3:-}"; do
    if [[ ${file#"$1/$2".} =~ ^[0-9]+"${3:-}"$ ]]; then rm -f -- "$file"; fi
  done
}

# remove_adaptation <dir>: delete an earlier result where kaldi-adapt will not run to replace it.
remove_adaptation() {
  local kind
  if has_shared_model "$1"; then rm -f -- "$1"/{final.{mdl,alimdl,occs,mat},tree,phones.txt,silence.csl,{splice,cmvn,delta}_opts}; fi
  rm -rf -- "$1/.jobs"
  for kind in trans fmllr mllr gauss; do
    remove_numbered "$1" "$kind"
  done
  remove_numbered "$1" summary .json
  rm -f -- "$1"/{summary.json,.manifest.json}
}

# has_option <name, or several with | between them> <argument>...
has_option() {
  [[ " ${*:2} " =~ \ --($1)[\ =] ]]
}

# is_finished <adapt-dir>: an older summary.json stays while the rounds of --corpus are at work.
is_finished() {
  local stages=("$1"/.jobs/*/stage*)
  [ -f "$1/summary.json" ] && [ ! -e "${stages[0]}" ]
}

# How many rounds of --corpus are spread over the jobs. A single job would do any that remain.
most_rounds=12

# estimate <log-prefix> <model-dir> <data-dir> <supervision-dir> <out-dir> [<option>...]
# Run `kaldi-adapt estimate` in $nj jobs, at most $max_fmllr_jobs at a time if that is set.
estimate() {
  local log=$1 out=$5 limit=() round
  local program=(kaldi-adapt estimate "${@:2}" --num-jobs "$nj")
  if [ -n "${max_fmllr_jobs:-}" ]; then limit=(--max-jobs-run "$max_fmllr_jobs"); fi
  # Kaldi's scripts replace trans.N, whoever wrote them. kaldi-adapt replaces the rest of its own result.
  remove_numbered "$out" trans
  if [ "$nj" -eq 1 ]; then
    run "$log.1.log" "${program[@]}"
    return
  elif has_option corpus "${@:6}"; then
    for round in $(seq "$most_rounds"); do
      run ${limit[@]+"${limit[@]}"} JOB=1:"$nj" "$log.round$round.JOB.log" "${program[@]}" --job JOB --round "$round"
      if is_finished "$out"; then break; fi
    done
  else
    run ${limit[@]+"${limit[@]}"} JOB=1:"$nj" "$log.JOB.log" "${program[@]}" --job JOB
  fi
  # The last job to finish completes the run, unless a network file system hid the others' files from it.
  is_finished "$out" || run "$log.merge.log" "${program[@]}"
}

# estimate_like_fmllr <the arguments of estimate>: the same, in the form that $fmllr_update_type names.
estimate_like_fmllr() {
  case $fmllr_update_type in
    full) estimate "$@" ;;
    none) write_identities "$1" "$2/final.mdl" "$5" ;;
    *) estimate "$@" --form "$fmllr_update_type" ;;
  esac
}

need_update_type() {
  case $fmllr_update_type in
    full | block | diag | offset | none) ;;
    *) die "--fmllr-update-type must be full, block, diag, offset or none, not '$fmllr_update_type'" ;;
  esac
}

# write_identities <log-prefix> <model> <out-dir>: trans.N that leave the speakers of $split as they are.
write_identities() {
  local dim job
  dim=$(model_size "$2" dimension)
  mkdir -p "$3"
  remove_adaptation "$3"
  for job in $(seq "$nj"); do
    awk -v dim="$dim" '{
      printf "%s [", $1
      for (i = 0; i < dim; i++) { printf "\n"; for (j = 0; j <= dim; j++) printf " %d", i == j }
      print " ]"
    }' "${split/JOB/$job}/spk2utt" | copy-matrix ark:- "ark:$3/trans.$job" 2>"$1.$job.log"
  done
  echo "$nj" >"$3/num_jobs"
}

has_models() {
  [ -f "$1/mllr.1" ] || [ -f "$1/gauss.1" ]
}

has_both_spaces() {
  grep -Eqs '"name": *"smap"' "$1/summary.json"
}

# has_shared_model <adapt-dir>: whether it is a result of --corpus, whose transforms need its own final.mdl.
has_shared_model() {
  grep -Eqs '"corpus": *\{' "$1/summary.json" && [ -f "$1/final.mdl" ]
}

# is_plain <adapt-dir>: whether the whole result is one feature matrix for each key.
is_plain() {
  [ -f "$1/trans.1" ] && [ ! -f "$1/fmllr.1" ] && ! has_models "$1" && ! has_shared_model "$1"
}

is_per_utt() {
  grep -Eqs '"per_utt": *true' "$1/summary.json"
}

# key_option <adapt-dir>: the option with which a Kaldi program finds an utterance's entry, if it needs one.
key_option() {
  if grep -Eqs '"pool": *true' "$1/summary.json"; then
    # Everybody's key is "<corpus>", which would be a redirection if it stood in a command.
    local job
    for job in $(seq "$nj"); do
      awk '{ print $1, "<corpus>" }' "${split/JOB/$job}/utt2spk" >"${split/JOB/$job}/utt2corpus"
    done
    echo "--utt2spk=ark:$split/utt2corpus"
  elif ! is_per_utt "$1"; then
    echo "--utt2spk=ark:$split/utt2spk"
  fi
}

# transformed <adapt-dir> [<rspecifier>]: $feats under the directory's trans.N, read job by job by default.
transformed() {
  echo "$feats transform-feats $(key_option "$1") ${2:-ark:$1/trans.JOB} ark:- ark:- |"
}

# gather <adapt-dir> <kind>: print its archives of one kind, in order.
gather() {
  local job
  for job in $(seq "$(<"$1/num_jobs")"); do
    cat "$1/$2.$job" || return
  done
}

# index <copying program> <dir> <name>: store the archive on stdin as <dir>/<name>.ark, with an scp file.
# The program runs in <dir>, because "ark,scp:" cannot take a path that has a comma.
index() {
  (cd "$2" && "$1" ark:- "ark,scp:$3.ark,-") | awk -v dir="$2" '{ print $1, dir "/" $2 }' >"$2/$3.scp"
}

# threaded <program>: the program, or its multi-threaded twin if $num_threads asks for it.
threaded() {
  if [ "$num_threads" -gt 1 ]; then echo "$1-parallel --num-threads=$num_threads"; else echo "$1"; fi
}

# generate_lattices <log-prefix> <model> <graph-dir> <adapt-dir> <lattice-dir> [<decoder-option>...]
# Decode $feats, which are those of $data, under any kind of adaptation, with $acwt, $beam, $lattice_beam and $max_active.
# The adaptation may come from other utterances, split in another way, so every job may look up any key.
generate_lattices() {
  local log=$1 model=$2 graph=$3 adapt=$4 out=$5
  local input=$feats threads=1 decoder key scratch=$out/gathered
  local options=(--acoustic-scale="$acwt" --beam="$beam" --lattice-beam="$lattice_beam"
    --max-active="$max_active" --allow-partial=true --word-symbol-table="$graph/words.txt" "${@:6}")
  need_files "$adapt/num_jobs"
  if has_shared_model "$adapt"; then model=$adapt/final.mdl; fi
  need_same_pdfs "$graph" "$model"
  key=$(key_option "$adapt")
  mkdir -p "$scratch" "$(dirname "$log")"

  if [ -f "$adapt/trans.1" ]; then
    gather "$adapt" trans | index copy-matrix "$scratch" trans 2>"$log.gather.log" ||
      die "cannot read $adapt/trans.*: see $log.gather.log"
    input=$(transformed "$adapt" "scp:$scratch/trans.scp")
  fi
  if [ -f "$adapt/fmllr.1" ]; then
    if has_models "$adapt"; then die "no Kaldi decoder takes both the class transforms and the models of $adapt"; fi
    need_files "$adapt/regtree"
    gather "$adapt" fmllr >"$scratch/fmllr.ark"
    decoder=(gmm-latgen-faster-regtree-fmllr "${options[@]}" ${key:+"$key"}
      "$model" "$adapt/regtree" "$graph/HCLG.fst" "$input" "ark:$scratch/fmllr.ark")
  elif has_models "$adapt"; then
    # A model serves a speaker, or one fold of the utterances that it was estimated beside.
    kaldi-adapt apply "$adapt" --data "$data" --utt2spk "$scratch/utt2model" 2>"$log.keys.log" ||
      die "cannot find the models of $data in $adapt: see $log.keys.log"
    # "s,cs" lets the decoder drop each model once it has passed it.
    decoder=(gmm-latgen-map "${options[@]}" --utt2spk="ark:$scratch/utt2model"
      "$model" "ark,s,cs:kaldi-adapt apply $adapt --data $split --models ark:- |" "$graph/HCLG.fst" "$input")
  elif [ -f "$adapt/trans.1" ]; then
    threads=$num_threads
    read -ra decoder <<<"$(threaded gmm-latgen-faster)"
    decoder+=("${options[@]}" "$model" "$graph/HCLG.fst" "$input")
  else
    die "$adapt holds no adaptation: expected trans.1, fmllr.1, mllr.1 or gauss.1"
  fi

  remove_numbered "$out" lat .gz
  remove_numbered "$(dirname "$log")" "$(basename "$log")" .log
  local status=0
  run --num-threads "$threads" JOB=1:"$nj" "$log.JOB.log" "${strictly[@]}" \
    "${decoder[@]}" ark:- '|' gzip '>' "$out/lat.JOB.gz" || status=$?
  rm -r "$scratch"
  # Kaldi only warns about these, and the utterances would be missing from the score.
  if grep -Eq 'No fMLLR transform available|no transform available|no corresponding MAP model' "$log".[0-9]*.log; then
    die "$adapt has no entry for some of the utterances: see $log.*.log"
  fi
  [ "$status" -eq 0 ] || exit 1
  echo "$nj" >"$out/num_jobs"
}

need_scorer() {
  if ! $skip_scoring && [ ! -x local/score.sh ]; then
    die "local/score.sh is missing or not executable: add it, or pass --skip-scoring true"
  fi
}

# score <data-dir> <graph-dir> <decode-dir>: the recipe's own scoring with $scoring_opts, unless $skip_scoring.
score() {
  if $skip_scoring; then return; fi
  local options
  read -ra options <<<"$scoring_opts"
  local/score.sh --cmd "$cmd" ${options[@]+"${options[@]}"} "$@" || die "local/score.sh failed on $3"
}

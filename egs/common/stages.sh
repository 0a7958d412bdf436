# shellcheck shell=bash
# The stages of every recipe. wsj/run.sh and swbd/run.sh set the defaults that name their directories, and source it.
# shellcheck disable=SC2034,SC2154

stage=0
stop_stage=100
nj=8
lambda=0.1
lmwt=
only=
prior_speakers=1000
scoring_opts=
acwt=0.083333
first_beam=10.0
beam=13.0
max_active=7000
lattice_beam=6.0
# shellcheck source=/dev/null
if [ -f "$decode_config" ]; then . "$decode_config"; fi

help_message="Usage, in Kaldi's $kaldi_recipe: $0 [options]
Stages: 0 the first table, decode_fmllr.sh against decode_adapt.sh. Then the papers' experiments: 1 subsets,
alignments and a prior; 2 seconds of speech; 3 MAP-MLLR and DLT; 4 stopping rules and EMAP; 5 decode with each of
those; 6 the unsupervised modes; 7 their table. All is scored by local/score.sh, and written to <work>/RESULTS.
  --sat-model, --sat-graph      the first table's system (default: ${sat_model:-that of --model})
  --test <data-dir>             for all stages (default: $test)
  --more-tests <data-dirs>      for the first table alone (default: ${more_tests:-none})
  --graph-lang, --rescore-lang  the graph's LM, and the one to rescore with (default: $graph_lang, ${rescore_lang:-none})
  --model, --graph, --lang      the papers' system (default: $model, $graph, $lang)
  --train, --train-ali          the data that it was trained on and their alignments, for the prior
  --prior-speakers <n>          the most that the prior learns from (default: $prior_speakers, as many as it keeps)
  --enrol <n>                   $unit of each speaker kept for adaptation, $least_enrol or more (default: $enrol)
  --lambda <x>                  DLLR's interpolation weight, which its paper does not give (default: $lambda)
  --only <regex>                make, decode and show only the rows that match, as in 'supervised_2/|dlt'
  --lmwt <n>                    score at this LM weight, with no insertion penalty (default: each row's best)
  --work <dir>                  for all but the subsets, the first table and the first passes (default: $work)
  --first-beam, --beam, --max-active, --lattice-beam    default: $first_beam, $beam, $max_active, $lattice_beam
  --nj, --acwt, --scoring-opts, --stage, --stop-stage"

# shellcheck source=recipe.sh
. "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/recipe.sh" || exit 1
# shellcheck source=rows.sh
. "$common/rows.sh"
take_only "$@"
set -- ${arguments[@]+"${arguments[@]}"}
begin "$@"
# shellcheck source=/dev/null
. ./cmd.sh
cmd=${decode_cmd:-run.pl}
sat_graph=
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 0 ] || usage

if [ -z "$sat_model" ]; then
  sat_model=$model
  : "${sat_graph:=$graph}"
fi
: "${sat_graph:=$sat_model/$(basename "$graph")}"
read -ra first_tests <<<"$test"
for data in $more_tests; do
  [ "$data" -ef "$test" ] || first_tests+=("$data")
done
need_plain "$sat_model" "$sat_graph" "$graph_lang" "$rescore_lang" "${first_tests[@]}"
need_plain "$model" "$graph" "$lang" "$train" "$train_ali" "$work" "$lambda"
[ -x local/score.sh ] || die "local/score.sh is missing or not executable"
[ "$enrol" -ge "$least_enrol" ] ||
  die "--enrol must be $least_enrol or more, or the scored utterances would include adaptation data"
if due 0; then
  need_files "$sat_model/final.mdl" "$sat_graph/HCLG.fst" "${first_tests[@]/%//feats.scp}"
  need_files ${rescore_lang:+"$graph_lang/G.fst" "$rescore_lang/words.txt"}
fi
if [ "$stop_stage" -ge 1 ]; then
  need_files "$model/final.mdl" "$graph/HCLG.fst" "$lang/L.fst" "$train/feats.scp" "$train_ali/ali.1.gz" "$test/text"
fi

skip_scoring=false
if [ -n "$lmwt" ]; then scoring_opts+=" --min-lmwt $lmwt --max-lmwt $lmwt --word-ins-penalty 0.0"; fi
search=(--cmd "$cmd" --nj "$nj" --acwt "$acwt" --beam "$beam" --max-active "$max_active" --lattice-beam "$lattice_beam"
  --skip-scoring true)
first_search=(--first-beam "$first_beam" --first-max-active $((max_active < 2000 ? max_active : 2000)))
amount=$enrol
if [ "$unit" = seconds ]; then amount+=s; fi
enrolment=${test}_first$amount
held_out=${test}_after$amount
# A row may be scored only on what its enrolment left over, so each cut of the data has its own.
experiment=$work/$(basename "$model")_$(basename "$held_out")
ali=$experiment/ali
prior=$experiment/prior
basis=$experiment/basis
rows=$experiment/rows
decodes=$experiment/decodes
mkdir -p "$work"

# score_afresh <data-dir> <graph-dir> <decode-dir>: an earlier run's scores, at other LM weights, must not be the best.
score_afresh() {
  rm -rf "$3"/wer_[0-9]* "$3"/score_[0-9]*
  score "$@"
}

# first_pass <data-dir>: the directory of its lattices without adaptation.
first_pass() {
  echo "$model/decode_$(basename "$1")"
}

decode_unadapted() {
  remove_numbered "$(first_pass "$1")" lat .gz
  steps/decode.sh "${search[@]}" --model "$(unadapted_model "$model")" "$graph" "$1" "$(first_pass "$1")"
}

# own_means <data-dir>...: cepstral means from these utterances alone. A subset would else know the rest of the speech.
own_means() {
  local data
  for data in "$@"; do
    steps/compute_cmvn_stats.sh "$data"
  done
}

# keep_frames <data-dir> <n>: cut each speaker's features off after so many frames.
keep_frames() {
  join "$1"/utt2{spk,num_frames} | join - "$1/feats.scp" | awk -v most="$2" '{
    frames = most - taken[$2] < $3 ? most - taken[$2] : $3
    taken[$2] += frames
    print $1, $4 "[0:" frames - 1 "]"
  }' | utils/data/normalize_data_range.pl >"$1/feats.cut"
  mv "$1/feats.cut" "$1/feats.scp"
  rm -f "$1"/utt2{num_frames,dur}
}

# tabulate <title> <data-dir> <label of the row to compare with> <label>=<decode-dir>...
tabulate() {
  our_python "$common/tabulate.py" "$@"
}

# first_table <data-dir>: decode it in each way, and add its table to $work/first_table.new.
first_table() {
  local data=$1 stem name rescorer=steps/lmrescore.sh table=() rescored=()
  stem=$sat_model/decode_$(basename "$data")
  for name in fmllr fmllr.si; do
    remove_numbered "${stem}_$name" lat .gz
  done
  steps/decode_fmllr.sh "${search[@]}" "${first_search[@]}" "$sat_graph" "$data" "${stem}_fmllr"
  local ours=("$scripts/decode_adapt.sh" "${search[@]}" "${first_search[@]}")
  "${ours[@]}" "$sat_graph" "$data" "${stem}_adapt"
  "${ours[@]}" --corpus true "$sat_graph" "$data" "${stem}_corpus"
  table=("decode_fmllr.sh=${stem}_fmllr" "decode_adapt.sh=${stem}_adapt" "decode_adapt.sh --corpus true=${stem}_corpus")
  for name in fmllr.si fmllr adapt corpus; do
    score_afresh "$data" "$sat_graph" "${stem}_$name"
  done
  tabulate "$sat_model on $data" "$data" decode_fmllr.sh "first pass=${stem}_fmllr.si" "${table[@]}" \
    >>"$work/first_table.new"

  [ -n "$rescore_lang" ] || return 0
  if [ -f "$rescore_lang/G.carpa" ]; then rescorer=steps/lmrescore_const_arpa.sh; fi
  if [[ $(fstproject --help 2>&1) == *--project_type* ]]; then
    # OpenFst 1.8, which conda-forge's Kaldi brings, has renamed an option that Kaldi's scripts use.
    sed 's/--project_output=true/--project_type=output/g' "$rescorer" >"$work/lmrescore.sh"
    rescorer=$work/lmrescore.sh
  fi
  for name in "${table[@]}"; do
    local from=${name#*=}
    remove_numbered "${from}_rescored" lat .gz
    bash "$rescorer" --cmd "$cmd" --skip-scoring true "$graph_lang" "$rescore_lang" "$data" "$from" "${from}_rescored"
    score_afresh "$data" "$sat_graph" "${from}_rescored"
    rescored+=("${name}_rescored")
  done
  tabulate "The same, rescored with $rescore_lang" "$data" decode_fmllr.sh "${rescored[@]}" >>"$work/first_table.new"
}

# settings: how the decoders ran, for the head of a table.
settings() {
  echo "Decoded at acoustic scale $acwt, beam $beam, lattice beam $lattice_beam and $max_active active states."
  if [ -z "$lmwt" ]; then echo "Each row stands at its best LM weight on the scored speech itself."; fi
  if [ -n "$scoring_opts" ]; then echo "Scored with ${scoring_opts# }."; fi
}

# write_results: the tables that there are so far.
write_results() {
  local part
  {
    echo "Every row is scored by local/score.sh. A change is given with its 95 % paired bootstrap interval."
    for part in first_table papers_table; do
      if [ -f "$work/$part" ]; then cat "$work/$part"; fi
    done
  } | tee "$work/RESULTS"
}

# each_row: print <condition>/<name> of every row that has been estimated.
each_row() {
  local file
  for file in "$rows"/*/*/num_jobs; do
    if [ -f "$file" ]; then dirname "${file#"$rows/"}"; fi
  done | { grep -E -- "$only" || true; } | sort -V
}

if due 0; then
  [ -f "$sat_model/final.alimdl" ] || say "warning: the first table is on $sat_model, which is not a SAT model"
  {
    printf '\nUNSUPERVISED ADAPTATION\n'
    echo "Each speaker is adapted on all of the speech that is scored, without its transcripts, at beam $first_beam."
    settings
  } >"$work/first_table.new"
  for data in "${first_tests[@]}"; do
    first_table "$data"
  done
  mv "$work/first_table.new" "$work/first_table"
  write_results
fi

if due 1; then
  cut_speakers "$test" "$enrol" "$unit" "$enrolment" "$held_out"
  cmp -s "$held_out/utt2spk" "$experiment/scored" || empty_directory "$experiment"
  cp "$held_out/utt2spk" "$experiment/scored"
  if [ "$unit" = seconds ]; then
    cut_speakers "$test" 5 seconds "${test}_first5s"
    keep_frames "${test}_first5s" 500
    own_means "${test}_first5s"
    decode_unadapted "${test}_first5s"
  else
    cut_speakers "$test" 2 utterances "${test}_first2"
    cut_speakers "$test" 8 utterances "${test}_first8"
    own_means "${test}_first2" "${test}_first8"
  fi
  own_means "$enrolment" "$held_out"
  aligner=steps/align_si.sh
  if [ -f "$model/final.alimdl" ]; then aligner=steps/align_fmllr.sh; fi
  rm -rf "$ali"
  "$aligner" --cmd "$cmd" --nj "$nj" "$enrolment" "$lang" "$model" "$ali"
  # Those transforms have seen all of the enrolment, which some rows must not.
  remove_numbered "$ali" trans
  rm -rf "$basis" "$experiment/train"
  awk -v most="$prior_speakers" -v all="$(wc -l <"$train/spk2utt")" \
    'int(NR * most / all) > int((NR - 1) * most / all) { print $1 }' "$train/spk2utt" >"$experiment/prior_speakers"
  utils/subset_data_dir.sh --spk-list "$experiment/prior_speakers" "$train" "$experiment/train"
  "$scripts/train_prior.sh" --cmd "$cmd" --nj "$nj" --model-dir "$model" \
    "$experiment/train" "$lang" "$train_ali" "$prior"
fi

if [ "$stop_stage" -ge 2 ] && ! cmp -s "$held_out/utt2spk" "$experiment/scored"; then
  die "$held_out has not been cut for $model, or has changed since: start from --stage 1"
fi

if due 2 && [ "$unit" = seconds ]; then
  # Byrne and Gunawardana, Table 3: unsupervised, on exactly the first five seconds of each side.
  condition unsupervised_5s "${test}_first5s" "$(first_pass "${test}_first5s")" "the first 5 seconds, untranscribed"
  kaldi_rows
  mllr_row mllr_classes1 --iters 1
  dllr_rows "$lambda" 1 1 2 3 4 5
  dllr_rows "$lambda" 3 1 2 3
  dllr_rows "$lambda" 10 1 2 3
  our_row auto
  our_row auto_learnt_prior --prior "$prior"
elif due 2; then
  # Their Table 1: one mean transform from two utterances, iteration by iteration.
  condition supervised_2 "${test}_first2" "$ali" "the first 2 utterances, transcribed"
  kaldi_rows
  mllr_row mllr_classes1 --iters 1
  dllr_rows "$lambda" 1 1 2 3 4
  our_row auto
  our_row auto_learnt_prior --prior "$prior"

  # Their Table 2: 1, 3 and 10 transforms from eight utterances.
  condition supervised_8 "${test}_first8" "$ali" "the first 8 utterances, transcribed"
  kaldi_rows
  mllr_row mllr_classes1 --iters 1
  dllr_rows "$lambda" 1 4
  for classes in 3 10; do
    mllr_row "mllr_classes$classes" --iters 1 --classes "$classes"
    dllr_rows "$lambda" "$classes" 4
  done
  our_row auto
fi

condition "supervised_$amount" "$enrolment" "$ali" "the first $enrol $unit, transcribed"

if due 3; then
  # Pirhosseinloo and Javadi, Table II, beside Kaldi's usual method and ours.
  bayesian_rows "$prior" --unigram-text "$train/text"
  corpus_rows --unigram-text "$train/text"
  kaldi_rows
  our_row auto_both --space both
fi

if due 4; then
  # Lujan-Mares et al.: MLLR iterated a fixed number of times, and under their stopping rule.
  mllr_row mllr_iters10 --iters 10
  mllr_row mllr_distance_rule --stop identity-distance
  # Zavaliagkos, Schwartz and Makhoul, Table 1: batch EMAP, beside the MAP of stage 3.
  our_row emap --method emap --prior "$prior"
fi

if due 5 || due 6; then
  # A scorer that needs word times looks for the model above the lattices.
  mkdir -p "$decodes"
  ln -sf "$(readlink -f "$model/final.mdl")" "$decodes/final.mdl"
fi

if due 5; then
  settings >"$decodes/settings"
  decode_unadapted "$held_out"
  score_afresh "$held_out" "$graph" "$(first_pass "$held_out")"
  for name in $(each_row); do
    out=$decodes/${name/\//_}
    "$scripts/decode_adapted.sh" "${search[@]}" --model-dir "$model" "$graph" "$held_out" "$rows/$name" "$out"
    score_afresh "$held_out" "$graph" "$out"
  done
fi

if due 6; then
  # The unsupervised modes of Zavaliagkos et al. They need our own decoder, so "none" is that without adaptation.
  for mode in none incremental instantaneous; do
    case $mode in
      none) options=() ;;
      incremental) options=(--method emap --prior "$prior") ;;
      instantaneous) options=(--method psm+emap --prior "$prior") ;;
    esac
    out=$decodes/mode_$mode
    rm -rf "$out"
    $cmd --num-threads "$nj" "$out/log/decode.log" kaldi-adapt decode "$model" "$graph" "$held_out" "$out" --nj "$nj" \
      --mode "$mode" --lattices --acwt "$acwt" --beam "$beam" --max-active "$max_active" --lattice-beam "$lattice_beam" \
      ${options[@]+"${options[@]}"}
    score_afresh "$held_out" "$graph" "$out"
  done
fi

if due 7; then
  [ -f "$decodes/settings" ] || die "nothing has been decoded: start from --stage 5"
  table=("no adaptation=$(first_pass "$held_out")")
  for name in $(each_row); do
    table+=("$name=$decodes/${name/\//_}")
  done
  {
    printf "\nTHE PAPERS' EXPERIMENTS\n"
    echo "What follows each speaker's first $enrol $unit is decoded again under each adaptation, and scored."
    echo "That speech, and the speech that a row adapts on, each have cepstral means of their own."
    each_row | cut -d/ -f1 | uniq | while read -r name; do cat "$rows/$name/protocol"; done
    echo "A learnt prior is from $(wc -l <"$experiment/prior_speakers") speakers of $train, and Kaldi's basis from all."
    cat "$decodes/settings"
    tabulate "$model on $held_out" "$held_out" "no adaptation" "${table[@]}"
    if [ -d "$decodes/mode_none" ]; then
      printf '\nThe modes use no enrolment and no transcripts: they adapt on the scored speech as it is decoded.\n'
      tabulate "The unsupervised modes, by kaldi-adapt decode" "$held_out" "none (unadapted)" \
        "none (unadapted)=$decodes/mode_none" "incremental emap=$decodes/mode_incremental" \
        "instantaneous psm+emap=$decodes/mode_instantaneous"
    fi
  } >"$work/papers_table.new"
  mv "$work/papers_table.new" "$work/papers_table"
  write_results
fi

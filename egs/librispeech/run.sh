#!/usr/bin/env bash
# From LibriSpeech to tables of word error rates: train a system as Kaldi's recipes do, and run the stages of
# ../wsj on it. It writes data/, exp/ and RESULTS here.
# With --telephone true it simulates calls from the same speech, and runs the stages of ../swbd, all in telephone/.
# shellcheck disable=SC2034 # recipe.sh reads several of the variables

stage=0
stop_stage=100
nj=2
telephone=false
corpus=corpus
url=https://www.openslr.org/resources
prose=
speakers=
test_parts="test-clean test-other"
test_utterances=0
train_utterances=0
leaves=2500
gaussians=25000
only=
adaptation_opts=

help_message="Usage: KALDI_ROOT=<kaldi> $0 [options]
Stages: 0 download; 1 data and features; 2 dictionary and language models; 3 training; 4 graphs;
10 to 17 the stages 0 to 7 of ../wsj/run.sh or ../swbd/run.sh.
  --telephone true|false    simulated telephone calls (default: false)
  --corpus <dir>            it holds train-clean-5/, dev-clean/ and the test parts, or gets them (default: $corpus)
  --url <url>               OpenSLR or a mirror of it (default: $url)
  --prose <file>            English text for the language models (default: Jane Austen's novels, from Debian)
  --test-parts <parts>      the papers' experiments are on the first (default: '$test_parts')
  --speakers <file>         test only these readers, one to a line (default: all)
  --test-utterances <n>, --train-utterances <n>    keep only the first n of each reader (default: all)
  --leaves <n>, --gaussians <n>    the size of the models (default: $leaves, $gaussians)
  --adaptation-opts <options>      more for the last stages, such as '--beam 11 --max-active 2000 --enrol 10'
  --only <regex>            the rows of the papers' tables to make, as in ../wsj/run.sh
  --nj <n>, --stage <n>, --stop-stage <n>"

# shellcheck source=../common/recipe.sh
. "$(dirname "$(readlink -f "$0")")/../common/recipe.sh" || exit 1
link_kaldi
take_only "$@"
set -- ${arguments[@]+"${arguments[@]}"}
begin "$@"
# shellcheck source=cmd.sh
. ./cmd.sh
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 0 ] || usage

need_files ${speakers:+"$speakers"} ${prose:+"$prose"}
corpus=$(realpath -m "$corpus")
speakers=${speakers:+$(realpath "$speakers")}
prose=${prose:+$(realpath "$prose")}
need_plain "$corpus" "$PWD"
read -ra parts <<<"$test_parts"
sets=("${parts[@]//-/_}")
tests=("${sets[@]/#/data/}")
programs=(flac)
counterpart=wsj

if $telephone; then
  # A recipe directory of its own, because its conf/mfcc.conf differs.
  ln -sfn ../{local,steps,utils,cmd.sh,path.sh} telephone/
  cd telephone
  programs=(sox)
  [ -f "$KALDI_ROOT/tools/sctk/bin/hubscr.pl" ] || programs+=(sctk)
  counterpart=swbd
fi
for program in "${programs[@]}"; do
  command -v "$program" >/dev/null || die "$program is not on the PATH: install the package of that name"
done

# prepare <data-dir> <argument of prepare_data.sh>...: the data directory, and its features.
prepare() {
  local data=$1
  local/prepare_data.sh "${@:2}"
  if $telephone; then
    rm -rf "${data}_read"
    mv "$data" "${data}_read"
    our_python local/simulate_telephone.py "${data}_read" "$data"
    utils/utt2spk_to_spk2utt.pl "$data/utt2spk" >"$data/spk2utt"
    cp ../conf/glm "$data/"
  fi
  steps/make_mfcc.sh --nj "$nj" --cmd "$train_cmd" "$data"
  steps/compute_cmvn_stats.sh "$data"
}

if due 0; then
  wanted=(train-clean-5 dev-clean "${parts[@]}" cmudict.dict)
  [ -n "$prose" ] || wanted+=(austen.txt)
  local/download.sh "$url" "$corpus" "${wanted[@]}"
fi

if due 1; then
  prepare data/train --utterances "$train_utterances" data/train "$corpus"/{train-clean-5,dev-clean}
  for part in "${parts[@]}"; do
    data=data/${part//-/_}
    prepare "$data" --speakers "$speakers" --utterances "$test_utterances" "$data" "$corpus/$part"
  done
fi

if due 2; then
  local/prepare_lang.sh "$corpus/cmudict.dict" data/lang data/train/text "${tests[@]/%//text}"
  local/prepare_lm.sh data/lang "${prose:-$corpus/austen.txt}" data/train/text "${tests[@]/%//text}"
fi

if due 3; then
  local/train_models.sh --nj "$nj" --cmd "$train_cmd" --leaves "$leaves" --gaussians "$gaussians" data/train data/lang exp
fi

if due 4; then
  for model in exp/tri2 exp/tri3; do
    utils/mkgraph.sh data/lang_bg "$model" "$model/graph"
  done
fi

if [ "$stop_stage" -ge 10 ]; then
  read -ra options <<<"$adaptation_opts"
  stages_of "$counterpart" --sat-model exp/tri3 --model exp/tri2 --graph exp/tri2/graph --lang data/lang \
    --graph-lang data/lang_bg --rescore-lang data/lang_tg --train data/train --train-ali exp/tri2 \
    --test "${tests[0]}" --more-tests "${tests[*]:1}" ${options[@]+"${options[@]}"}
fi

if due 10 || due 17; then
  {
    if $telephone; then echo "SIMULATED telephone calls, made from LibriSpeech's read speech."; fi
    for data in data/train "${tests[@]}"; do
      awk -v data="$data" -v speakers="$(wc -l <"$data/spk2utt")" '{ frames += $2 }
        END { printf "%s: %d speakers, %d utterances, %.1f hours.\n", data, speakers, NR, frames / 360000 }' \
        "$data/utt2num_frames"
    done
    echo "exp/tri3 has $(model_size exp/tri3/final.mdl pdfs) pdfs and $(model_size exp/tri3/final.mdl gaussians) Gaussians."
    echo "A speaker is one chapter of one reader, as in Kaldi's recipe."
    echo "The vocabulary is closed, and the language models have seen no test sentence."
    cat exp/adaptation/RESULTS
  } >RESULTS.new
  mv RESULTS.new RESULTS
fi

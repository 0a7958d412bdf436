#!/usr/bin/env bash
# Score with sclite where the data directory has an stm and a glm, as Switchboard is scored, and else with compute-wer.

cmd=run.pl
min_lmwt=10
max_lmwt=20
word_ins_penalty=0.0

# shellcheck source=/dev/null
. ./path.sh
set -euo pipefail
# shellcheck source=/dev/null
. utils/parse_options.sh
if [ $# -ne 3 ]; then
  echo "Usage: $0 [--cmd <cmd>] [--min-lmwt <n>] [--max-lmwt <n>] [--word-ins-penalty <x,y>] <data-dir> <graph-dir> <decode-dir>" >&2
  exit 2
fi
data=$1
graph=$2
dir=$3

if [ ! -f "$data/stm" ]; then
  exec steps/score_kaldi.sh --cmd "$cmd" --stats false --min-lmwt "$min_lmwt" --max-lmwt "$max_lmwt" \
    --word-ins-penalty "$word_ins_penalty" "$@"
fi

if command -v sctk >/dev/null; then sctk=$(sctk path); else sctk=$KALDI_ROOT/tools/sctk/bin; fi
read -ra runner <<<"$cmd"
for penalty in ${word_ins_penalty//,/ }; do
  out=$dir/score_LMWT_$penalty
  ctm=$out/$(basename "$data").ctm
  "${runner[@]}" LMWT="$min_lmwt:$max_lmwt" "$dir/scoring/log/score.LMWT.$penalty.log" set -o pipefail '&&' \
    mkdir -p "$out" '&&' cp "$data/stm" "$out/" '&&' \
    lattice-scale --inv-acoustic-scale=LMWT "ark:gunzip -c $dir/lat.*.gz |" ark:- '|' \
    lattice-add-penalty --word-ins-penalty="$penalty" ark:- ark:- '|' lattice-1best ark:- ark:- '|' \
    lattice-align-words "$graph/phones/word_boundary.int" "$dir/../final.mdl" ark:- ark:- '|' nbest-to-ctm ark:- - '|' \
    utils/int2sym.pl -f 5 "$graph/words.txt" '|' grep -vFw -e "'[noise]'" -e "'<UNK>'" '|' \
    utils/convert_ctm.pl "$data/segments" "$data/reco2file_and_channel" '>' "$ctm" '&&' \
    "$sctk/hubscr.pl" -p "$sctk" -V -l english -h hub5 -g "$data/glm" -r "$out/stm" "$ctm"
done

#!/usr/bin/env bash
# Decode with an adaptation that has been estimated already, on these or other utterances of the speakers.
# It picks the Kaldi decoder that suits what <adapt-dir> holds.
#
# Stages: 0 decode; 1 score.

cmd=run.pl
nj=4
stage=0
model_dir=
acwt=0.083333
beam=13.0
max_active=7000
lattice_beam=6.0
num_threads=1
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <graph-dir> <data-dir> <adapt-dir> <decode-dir>
 e.g.: $0 exp/tri2/graph data/test exp/tri2/dlt_enrol exp/tri2/decode_test_dlt
<adapt-dir> is any output of kaldi-adapt estimate, or a directory with Kaldi's trans.N.
  --model-dir <dir>       the model that was adapted (default: the parent of <decode-dir>)
  --nj <n>                need not be that of <adapt-dir>
  --cmd, --stage, --config, --acwt, --beam, --max-active, --lattice-beam, --num-threads,
  --skip-scoring, --scoring-opts    as for steps/decode.sh"

# shellcheck source=adapt_common.sh
. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
begin "$@"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 4 ] || usage

graph=$1
data=$2
adapt=${3%/}
dir=${4%/}
: "${model_dir:=$(dirname "$dir")}"

need_plain "$graph" "$data" "$adapt" "$dir" "$model_dir"
need_files "$graph"/{HCLG.fst,words.txt} "$model_dir/final.mdl" "$adapt/num_jobs"
need_apart "$dir" "$adapt" "$model_dir" "$data" "$graph"
need_scorer
set_features "$model_dir" "$data"

if [ "$stage" -le 0 ]; then
  generate_lattices "$dir/log/decode" "$model_dir/final.mdl" "$graph" "$adapt" "$dir"
fi

if [ "$stage" -le 1 ]; then
  score "$data" "$graph" "$dir"
fi
say "done: lattices are in $dir"

#!/usr/bin/env bash
# Decode under an adaptation of these speakers, with the Kaldi decoder that suits it. Stages: 0 decode; 1 score.

cmd=run.pl
nj=4
stage=0
model_dir=
model=
iter=
acwt=0.083333
beam=13.0
max_active=7000
lattice_beam=6.0
num_threads=1
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <graph-dir> <data-dir> <adapt-dir> <decode-dir>
 e.g.: $0 exp/tri2/graph data/test exp/tri2/dlt_enrol exp/tri2/decode_test_dlt
<adapt-dir> is any output of kaldi-adapt estimate, or a directory with Kaldi's trans.N, of any number of jobs.
Under another model than the one that was adapted, such as one of MMI, its feature transforms serve alone.
  --model-dir <dir>    the model and its feature chain (default: the parent of <decode-dir>)
  --iter, --model, --cmd, --nj, --stage, --config, --acwt, --beam, --max-active, --lattice-beam, --num-threads,
  --skip-scoring, --scoring-opts    as for steps/decode.sh"

. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
begin "$@"
. utils/parse_options.sh
[ $# -eq 4 ] || usage

graph=$1
data=$2
adapt=${3%/}
dir=${4%/}
: "${model_dir:=$(dirname "$dir")}" "${model:=$model_dir/${iter:-final}.mdl}"

need_plain "$graph" "$data" "$adapt" "$dir" "$model_dir" "$model"
need_files "$graph"/{HCLG.fst,words.txt} "$model" "$adapt/num_jobs"
need_apart "$dir" "$model_dir" "$data" "$graph"
if [ "$dir" -ef "$adapt" ]; then need_jobs "$adapt"; fi
need_scorer
set_features "$model_dir" "$data"
pdfs=$(gmm-info --print-args=false "$model" | awk '/pdfs/ { print $NF }')
[ ! -f "$graph/num_pdfs" ] || [ "$(<"$graph/num_pdfs")" -eq "$pdfs" ] || die "$graph was not built for $model"

gather() { seq -f "$1.%g" "$(<"$adapt/num_jobs")" | (cd "$adapt" && xargs cat); }

# find_keys <kind> <keys: give each utterance its own entry, else its speaker's, else the pooled one.
find_keys() {
  awk 'FILENAME == "-" { has[$1]; next }
    { key = $1 in has ? $1 : $2 in has ? $2 : "<corpus>"; print $1, key; if (!(key in has)) exit 1 }' \
    - "$data/utt2spk" >"$scratch/utt2$1" || die "$adapt has no entry for $(tail -1 "$scratch/utt2$1" | cut -d' ' -f1)"
}

if [ "$stage" -le 0 ]; then
  make_scratch "$dir"
  if [ ! "$(dirname "$model")" -ef "$model_dir" ]; then # kaldi-adapt looks for the feature chain beside the model.
    copy_model "$model_dir" "$scratch"
    cp -f "$model" "$scratch/final.mdl"
    model=$scratch/final.mdl
  fi
  # This refuses what does not belong together. It lists no utterance if only feature transforms serve the model.
  kaldi-adapt apply "$adapt" --model "$model" --data "$data" --utt2spk "$scratch/utt2model"
  if [ -f "$adapt/trans.1" ]; then
    gather trans | index copy-matrix "$scratch" trans 2>"$dir/log/gather.log" || die "see $dir/log/gather.log"
    find_keys trans <"$scratch/trans.scp"
    chain+=" transform-feats --utt2spk=ark:$scratch/utt2trans scp:$scratch/trans.scp ark:- ark:- |"
  fi
  # A decoder that has no threads runs in several processes, each on a part of a job's utterances.
  parts=$(wc -l "$data/split$nj"/*/feats.scp | awk -v n="$num_threads" '$1 < n { n = $1 } END { print n }')
  inputs=("$graph/HCLG.fst" "ark,s,cs:utils/split_scp.pl -j $parts <part> $split/feats.scp | $chain")
  if [ -s "$scratch/utt2model" ] && ! has_models "$adapt"; then model=$adapt/final.mdl; fi # That of --corpus.
  if [ -s "$scratch/utt2model" ] && has_models "$adapt"; then
    [ ! -f "$adapt/fmllr.1" ] || die "no Kaldi decoder takes both the class transforms and the models of $adapt"
    # With "s,cs" the decoder drops each model that it has passed. Where speakers take turns it must keep them.
    if LC_ALL=C sort -C "$scratch/utt2model"; then order=,s,cs; fi
    decoder=(gmm-latgen-map --utt2spk="ark:$scratch/utt2model")
    inputs=("ark${order:-}:kaldi-adapt apply $adapt --model $model --data $split --models ark:- |" "${inputs[@]}")
  elif [ -f "$adapt/fmllr.1" ]; then
    gather fmllr | tee "$scratch/fmllr" | tr -d '\0' | LC_ALL=C grep -aoE '[^ ]+ B?<FMLLRXFORM>' | find_keys fmllr
    decoder=(gmm-latgen-faster-regtree-fmllr --utt2spk="ark:$scratch/utt2fmllr")
    inputs=("$adapt/regtree" "${inputs[@]}" "ark:$scratch/fmllr")
  else
    decoder=(gmm-latgen-faster)
    if [ "$num_threads" -gt 1 ]; then decoder=(gmm-latgen-faster-parallel --num-threads="$num_threads"); fi
    parts=1
    inputs=("$graph/HCLG.fst" "ark,s,cs:cat $split/feats.scp | $chain")
  fi

  remove_numbered "$dir" lat .gz
  for part in $(seq 0 $((parts - 1))); do
    $cmd --num-threads $((num_threads / parts)) JOB=1:"$nj" "$dir/log/decode${part#0}.JOB.log" "${strictly[@]}" \
      "${decoder[@]}" --acoustic-scale="$acwt" --beam="$beam" --lattice-beam="$lattice_beam" --allow-partial=true \
      --max-active="$max_active" --word-symbol-table="$graph/words.txt" "$model" "${inputs[@]/<part>/$part}" ark:- \
      '|' gzip '>' "$scratch/lat.JOB.$(printf %04d "$part").gz" || touch "$scratch/failed" &
  done
  wait
  [ ! -f "$scratch/failed" ] || die "decoding failed: see $dir/log"
  for job in $(seq "$nj"); do cat "$scratch/lat.$job".*.gz >"$dir/lat.$job.gz"; done
  echo "$nj" >"$dir/num_jobs"
fi

if [ "$stage" -le 1 ]; then score "$data" "$graph" "$dir"; fi

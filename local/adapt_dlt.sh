#!/usr/bin/env bash
# Supervised discriminative adaptation (MPE-DLT), after Pirhosseinloo and Javadi. Decode with decode_adapted.sh.
# Stages: 0 and 1 the starting adaptation; 2 and 3 the graph of --unigram-text; 4 the discriminative steps.

cmd=run.pl
nj=4
stage=0
corpus=false
init_method=maplr
space=
criterion=mpe
prior=
adapt_opts=
dlt_opts=
silence_weight=0.01
ali_dir=
den_lats=
unigram_text=
acwt=0.083333
beam=13.0
max_active=5000
lattice_beam=7.0 # It has no effect: kaldi-adapt bounds its lattices itself.
num_threads=1

help_message="Usage: $0 [options] <data-dir> <lang-dir> <src-dir> <adapt-dir>
 e.g.: $0 --corpus true data/enrol data/lang exp/tri2 exp/tri2/dlt_enrol
  --corpus true|false     move one model for all speakers, on top of a matrix for each (default: false)
  --init-method <method>  by speaker: the starting adaptation, kept in <adapt-dir>/init (default: maplr)
  --space feature|model   by speaker; default: feature, if the starting method has that form
  --criterion <name>      mpe (default), mpfe, smbr or mmi
  --prior <file>          from train_prior.sh
  --adapt-opts <options>  more for kaldi-adapt estimate, in both estimates
  --dlt-opts <options>    more for the discriminative estimate alone, such as '--iters 2'
  --ali-dir <dir>         alignments of the data to start from
  --den-lats <dir>        ready-made denominator lattices
  --unigram-text <file>   transcripts to count the unigram on (default: <data-dir>/text)
  --cmd, --nj, --stage, --config, --acwt, --beam, --max-active, --num-threads, --silence-weight"

. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
begin "$@"
. utils/parse_options.sh
[ $# -eq 4 ] || usage

data=$1
lang=$2
srcdir=${3%/}
dir=${4%/}
method=dlt
if $corpus && [ "$init_method" != maplr ]; then method=$init_method+dlt; fi
dlt_opts="--criterion $criterion --beam $beam --max-active $max_active $adapt_opts $dlt_opts"
read -ra dlt_options <<<"--method $method --corpus=$corpus $dlt_opts"

need_plain "$data" "$lang" "$srcdir" "$dir" "$ali_dir" "$den_lats" "$init_method" "${dlt_options[@]}"
need_files ${unigram_text:+"$unigram_text" "$lang/L_disambig.fst" "$lang/oov.int"}
need_apart "$dir" "$srcdir" "$data" "$lang" "$ali_dir" "$den_lats"
need_speakers "$data"
refuse_options 'method|corpus' "give the script --init-method or --corpus"
if [ "$lattice_beam" != 7.0 ]; then say "warning: --lattice-beam has no effect"; fi
set_estimate_options --enrolment --lang "$lang" --acwt "$acwt" ${space:+--space "$space"}
supervision=("$ali_dir")
if [ -z "$ali_dir" ]; then supervision=(--dictionary "$lang"); fi

if ! $corpus; then
  if [ "$stage" -le 1 ]; then
    estimate "$dir/log/init" "$dir/init" "$srcdir" "$data" "${supervision[@]}" --method "$init_method" \
      "${estimate_options[@]}"
  fi
  dlt_options+=(--init "$dir/init")
  if has_models "$dir/init"; then estimate_options=(--space model "${estimate_options[@]}"); fi
fi

if [ -n "$den_lats" ]; then
  dlt_options+=(--den-lats "$den_lats")
else
  dlt_options+=(${ali_dir:+--dictionary "$lang"} ${unigram_text:+--graph "$dir/graph_ug"})
fi

if [ -z "$den_lats" ] && [ -n "$unigram_text" ] && [ "$stage" -le 3 ]; then
  make_scratch "$dir"
  cp -RL "$lang"/{phones,phones.txt,words.txt,L.fst,L_disambig.fst} "$scratch/"
  utils/sym2int.pl --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" <"$unigram_text" | awk '{ $1 = ""; print }' |
    utils/make_unigram_grammar.pl | fstcompile | fstarcsort --sort_type=ilabel >"$scratch/G.fst"
  $cmd "$dir/log/mkgraph.log" utils/mkgraph.sh "$scratch" "$srcdir" "$dir/graph_ug"
fi

if [ "$stage" -le 4 ]; then
  estimate "$dir/log/dlt" "$dir" "$srcdir" "$data" "${supervision[@]}" "${estimate_options[@]}" "${dlt_options[@]}"
fi

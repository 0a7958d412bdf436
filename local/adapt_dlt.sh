#!/usr/bin/env bash
# Supervised discriminative adaptation (MPE-DLT), after Pirhosseinloo and Javadi: adapt by likelihood, decode
# the transcribed data with that adaptation and a unigram, and estimate a transform that lowers the expected
# phone error in those lattices. Decode with the result through decode_adapted.sh.
#
# Stages: 0 align; 1 estimate the starting adaptation; 2 build the unigram graph; 3 make the denominator
# lattices; 4 estimate the discriminative transforms.

cmd=run.pl
nj=4
stage=0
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
lattice_beam=7.0
num_threads=1

help_message="Usage: $0 [options] <data-dir> <lang-dir> <src-dir> <adapt-dir>
 e.g.: $0 --init-method map-mllr --prior exp/tri2/prior data/enrol data/lang exp/tri2 exp/tri2/dlt_enrol
  --init-method <method>  the starting adaptation, kept in <adapt-dir>/init (default: maplr)
  --space feature|model   default: feature, if the starting method has that form
  --criterion <name>      mpe (default), mpfe, smbr or mmi
  --prior <file>          from train_prior.sh
  --adapt-opts <options>  more for kaldi-adapt estimate, in both estimates
  --dlt-opts <options>    more for the discriminative estimate alone, such as '--iters 2'
  --ali-dir <dir>         alignments of the data, in place of stage 0
  --den-lats <dir>        its denominator lattices, in place of stages 2 and 3
  --unigram-text <file>   transcripts to count the unigram on (default: <data-dir>/text)
  --cmd, --nj, --stage, --config, --acwt, --beam, --max-active, --lattice-beam, --num-threads, --silence-weight"

scripts=$(dirname "$(readlink -f "$0")")
# shellcheck source=adapt_common.sh
. "$scripts/adapt_common.sh" || exit 1
begin "$@"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 4 ] || usage

data=$1
lang=$2
srcdir=${3%/}
dir=${4%/}
: "${unigram_text:=$data/text}"

read -ra dlt_options <<<"--method dlt --criterion $criterion $dlt_opts"
need_plain "$data" "$lang" "$srcdir" "$dir" "$ali_dir" "$den_lats" "$init_method" "$space" "${dlt_options[@]}"
need_files "$srcdir/final.mdl" "$lang/phones/silence.csl" ${ali_dir:+"$ali_dir/ali.1.gz"}
if [ -n "$den_lats" ]; then
  need_files "$den_lats/lat.1.gz"
else
  need_files "$unigram_text" "$srcdir/tree" "$lang"/{L_disambig.fst,words.txt,oov.int}
fi
need_apart "$dir" "$srcdir" "$data" "$lang" "$ali_dir" "$den_lats"
set_estimate_options
estimate_options+=(--lang "$lang" --acwt "$acwt" ${space:+--space "$space"})
set_features "$srcdir" "$data"
mkdir -p "$dir/log"

if [ -z "$ali_dir" ]; then
  ali_dir=$dir/ali
  if [ "$stage" -le 0 ]; then
    "$scripts/align_adapt.sh" --cmd "$cmd" --nj "$nj" --prior "$prior" "$data" "$lang" "$srcdir" "$ali_dir"
  fi
fi

if [ "$stage" -le 1 ]; then
  say "estimating the starting adaptation ($init_method)"
  estimate "$dir/log/init" "$srcdir" "$data" "$ali_dir" "$dir/init" --method "$init_method" "${estimate_options[@]}"
fi

if [ -z "$den_lats" ]; then
  den_lats=$dir/denlats
  if [ "$stage" -le 2 ]; then
    say "building a unigram graph from $unigram_text"
    rm -rf "$dir/lang_ug" "$dir/graph_ug"
    cp -RL "$lang" "$dir/lang_ug"
    rm -rf "$dir/lang_ug/tmp" "$dir/lang_ug/G.fst"
    utils/sym2int.pl --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" <"$unigram_text" |
      awk '{ $1 = ""; print }' | utils/make_unigram_grammar.pl |
      fstcompile | fstarcsort --sort_type=ilabel >"$dir/lang_ug/G.fst"
    run "$dir/log/mkgraph.log" utils/mkgraph.sh "$dir/lang_ug" "$srcdir" "$dir/graph_ug"
  fi
  if [ "$stage" -le 3 ]; then
    say "making denominator lattices"
    generate_lattices "$dir/log/denlats" "$srcdir/final.mdl" "$dir/graph_ug" "$dir/init" "$den_lats"
  fi
fi

if [ "$stage" -le 4 ]; then
  say "estimating discriminative transforms ($criterion)"
  if [ -z "$space" ] && has_models "$dir/init"; then estimate_options+=(--space model); fi
  estimate "$dir/log/dlt" "$srcdir" "$data" "$ali_dir" "$dir" --init "$dir/init" --den-lats "$den_lats" \
    "${estimate_options[@]}" "${dlt_options[@]}"
fi
say "done: the adaptation is in $dir"

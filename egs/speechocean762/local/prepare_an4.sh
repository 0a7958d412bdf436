#!/usr/bin/env bash
# Make data/dev_an4 from every other speaker of AN4 who has all 13 utterances, data/lang_an4 from its dictionary
# in the phones of data/lang, and data/lang_an4_ug with a unigram of those speakers' transcripts.
set -euo pipefail

if [ $# -ne 1 ]; then
  echo "Usage: $0 <an4-dir>" >&2
  exit 2
fi
corpus=$(cd "$1" && pwd)
data=data/dev_an4
dict=data/dict_an4
rm -rf "$data" "$dict" data/lang_an4 data/lang_an4_ug
mkdir -p "$data"

# A file such as an4_clstk/fbbh/an86-fbbh-b is the utterance fbbh-an86.
cat "$corpus"/etc/an4_{train,test}.fileids >"$data/files"
cut -d/ -f2 "$data/files" | sort | uniq -c | awk '$1 == 13 && ++n % 2 { print $2 }' >"$data/speakers"
corpus=$corpus awk -F/ 'NR == FNR { chosen[$1]; next }
  $2 in chosen { split($3, name, "-"); print $2 "-" name[1], ENVIRON["corpus"] "/wav/" $0 ".wav" }' \
  "$data/speakers" "$data/files" | sort >"$data/wav.scp"
awk '{ print $1, substr($1, 1, 4) }' "$data/wav.scp" >"$data/utt2spk"
utils/utt2spk_to_spk2utt.pl "$data/utt2spk" >"$data/spk2utt"
sed -E 's#</?s> ##g; s/(.*) \((\w+)-(\w+)-b\)$/\3-\2 \1/' "$corpus"/etc/an4_{train,test}.transcription |
  utils/filter_scp.pl "$data/utt2spk" | sort >"$data/text"
rm "$data"/{files,speakers}
utils/validate_data_dir.sh --no-feats "$data"

cp -R data/dict "$dict"
rm -f "$dict"/lexicon*.txt
{ echo '<UNK> SPN' && sed -E 's/\([0-9]+\)//; s/ +/ /g' "$corpus/etc/an4.dic"; } | sort -u >"$dict/lexicon.txt"
utils/prepare_lang.sh --phone-symbol-table data/lang/phones.txt "$dict" '<UNK>' data/local/lang_an4 data/lang_an4

cp -R data/lang_an4 data/lang_an4_ug
cut -d' ' -f2- "$data/text" | utils/sym2int.pl data/lang_an4/words.txt | utils/make_unigram_grammar.pl |
  fstcompile | fstarcsort --sort_type=ilabel >data/lang_an4_ug/G.fst

#!/usr/bin/env bash
# Make <lang-dir>_bg with a bigram for decoding, and <lang-dir>_tg with a trigram for rescoring.
# Neither sees a test sentence. The vocabulary is that of <lang-dir>: n-grams with other words are dropped.
set -euo pipefail

if [ $# -lt 4 ]; then
  echo "Usage: $0 <lang-dir> <prose> <training-text> <test-text>..." >&2
  exit 2
fi
lang=$1
lm=${lang}_lm
rm -rf "$lm" "${lang}_bg" "${lang}_tg"
mkdir -p "$lm"

python3 local/lm_text.py "$lang/words.txt" "${@:2}" >"$lm/text"
for order in 2 3; do
  python3 utils/lang/make_kn_lm.py -ngram-order "$order" -text "$lm/text" -lm "$lm/$order.arpa"
  gzip "$lm/$order.arpa"
done
utils/format_lm.sh "$lang" "$lm/2.arpa.gz" "${lang}_dict/lexicon.txt" "${lang}_bg" 2>"$lm/bg.log"
utils/build_const_arpa_lm.sh "$lm/3.arpa.gz" "$lang" "${lang}_tg" 2>"$lm/tg.log"

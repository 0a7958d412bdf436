#!/usr/bin/env bash
# Make a lang directory for the words of some transcripts, from the CMU dictionary without its stress marks.
set -euo pipefail

if [ $# -lt 3 ]; then
  echo "Usage: $0 <cmudict> <lang-dir> <text>..." >&2
  exit 2
fi
cmudict=$1
lang=$2
dict=${lang}_dict
rm -rf "$dict" "$lang"
mkdir -p "$dict"

cut -d' ' -f2- "${@:3}" | tr ' ' '\n' | sort -u >"$dict/words"
sed -E 's/ *#.*//; s/\([0-9]+\)//; s/([A-Z])[0-2]/\1/g' "$cmudict" | tr '[:lower:]' '[:upper:]' |
  utils/filter_scp.pl "$dict/words" | sort -u >"$dict/lexicon.txt"
cut -d' ' -f2- "$dict/lexicon.txt" | tr ' ' '\n' | sort -u >"$dict/nonsilence_phones.txt"
echo '<UNK> SPN' >>"$dict/lexicon.txt"
printf '%s\n' SIL SPN >"$dict/silence_phones.txt"
if grep -qxF '[noise]' "$dict/words"; then
  echo '[noise] NSN' >>"$dict/lexicon.txt"
  echo NSN >>"$dict/silence_phones.txt"
fi
echo SIL >"$dict/optional_silence.txt"
utils/prepare_lang.sh "$dict" '<UNK>' "$dict/work" "$lang"

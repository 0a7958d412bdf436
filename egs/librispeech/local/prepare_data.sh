#!/usr/bin/env bash
# Make a data directory from parts of LibriSpeech. As in Kaldi's recipe a speaker is one chapter of one reader, so
# that each session has its own cepstral means. The reader's number is padded to four digits.
set -euo pipefail

speakers=
utterances=0

help_message="Usage: $0 [options] <data-dir> <part-dir>...
 e.g.: $0 data/train LibriSpeech/train-clean-5 LibriSpeech/dev-clean
  --speakers <file>   keep only these readers, one to a line (default: all)
  --utterances <n>    keep only the first n of each reader (default: all)"

# shellcheck source=/dev/null
. utils/parse_options.sh
if [ $# -lt 2 ]; then
  echo "$help_message" >&2
  exit 2
fi
data=$1
rm -rf "$data"
mkdir -p "$data"

# Each line of $data/all holds an utterance, its speaker, its recording and its words, with tabs between them.
find -L "${@:2}" -name '*.trans.txt' -exec awk -v OFS='\t' '{
  split($1, id, "-")
  folder = FILENAME
  sub(/[^\/]*$/, "", folder)
  speaker = sprintf("%04d-%s", id[1], id[2])
  print speaker "-" id[3], speaker, folder $1 ".flac", substr($0, length($1) + 2)
}' {} + | sort | awk -F'\t' -v list="$speakers" -v most="$utterances" '
  BEGIN { while (list != "" && (getline reader <list) > 0) listed[reader + 0] }
  (list == "" || ($2 + 0) in listed) && (most == 0 || ++taken[$2 + 0] <= most)' >"$data/all"
if [ ! -s "$data/all" ]; then
  echo "$0: ${*:2} holds no transcript${speakers:+ of the readers in $speakers}" >&2
  exit 1
fi

awk -F'\t' '{ print $1, $2 }' "$data/all" >"$data/utt2spk"
awk -F'\t' '{ print $1, "flac -c -d -s", $3, "|" }' "$data/all" >"$data/wav.scp"
awk -F'\t' '{ print $1, $4 }' "$data/all" >"$data/text"
rm "$data/all"
utils/utt2spk_to_spk2utt.pl "$data/utt2spk" >"$data/spk2utt"
utils/validate_data_dir.sh --no-feats "$data"

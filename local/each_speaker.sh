#!/usr/bin/env bash
# A part of align_adapt.sh: Kaldi's aligner takes one model, so this runs it once for each speaker.
# Usage: each_speaker.sh <adapt-dir> <data-dir> <scratch-dir> <command>... <graphs.ark
# The command finds the speaker's graphs on its standard input, and final.mdl and feats.scp in <scratch-dir>.

. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
set -euo pipefail
[ $# -ge 4 ] || die "this is a part of align_adapt.sh: run that"
data=$2
scratch=$3

mkdir -p "$scratch"
index fstcopy "$scratch" graphs
while read -r speaker utterances; do
  tr ' ' '\n' <<<"$utterances" | utils/filter_scp.pl - "$data/feats.scp" >"$scratch/feats.scp"
  rm -f "$scratch/final.mdl"
  kaldi-adapt apply "$1" --speaker="$speaker" --models "$scratch/final.mdl" </dev/null
  # The aligner's status is 1 if it could align no utterance, which must not stop the other speakers.
  "${@:4}" < <(utils/filter_scp.pl "$scratch/feats.scp" "$scratch/graphs.scp" | fstcopy scp:- ark:-) || [ $? -eq 1 ]
done <"$data/spk2utt" | tee "$scratch/alignments"
[ -s "$scratch/alignments" ] || die "no utterance of $data could be aligned"

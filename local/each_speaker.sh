#!/usr/bin/env bash
# A part of align_adapt.sh: Kaldi's aligner takes one model, so this runs it once for each speaker.
#
# Usage: each_speaker.sh <adapt-dir> <data-dir> <scratch-dir> <command>... <graphs.ark
# The command finds the speaker's graphs on its standard input, and final.mdl and feats.scp in <scratch-dir>.

# shellcheck source=adapt_common.sh
. "$(dirname "$(readlink -f "$0")")/adapt_common.sh" || exit 1
set -euo pipefail
[ $# -ge 4 ] || die "this is a part of align_adapt.sh: run that"
adapt=$1
data=$2
scratch=$3

mkdir -p "$scratch"
index fstcopy "$scratch" graphs
aligned=false
while read -r speaker utterances; do
  tr ' ' '\n' <<<"$utterances" >"$scratch/utterances"
  utils/filter_scp.pl "$scratch/utterances" "$data/feats.scp" >"$scratch/feats.scp"
  utils/filter_scp.pl "$scratch/utterances" "$scratch/graphs.scp" >"$scratch/own_graphs.scp"
  rm -f "$scratch/final.mdl"
  kaldi-adapt apply "$adapt" --speaker="$speaker" --models "$scratch/final.mdl" </dev/null
  # The aligner's status is 1 if it could align no utterance, which must not stop the other speakers.
  status=0
  "${@:4}" < <(fstcopy "scp:$scratch/own_graphs.scp" ark:-) || status=$?
  case $status in
    0) aligned=true ;;
    1) echo "WARNING ($0) No utterance of $speaker could be aligned." >&2 ;;
    *) exit "$status" ;;
  esac
done <"$data/spk2utt"
$aligned || die "no utterance of $data could be aligned"

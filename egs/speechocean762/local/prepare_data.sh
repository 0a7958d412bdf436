#!/usr/bin/env bash
# Make data/train from the corpus's training speakers, and data/dev from the listed test speakers.
# Nothing of any other test speaker is copied.
set -euo pipefail

if [ $# -ne 2 ]; then
  echo "Usage: $0 <corpus-dir> <speaker-list>" >&2
  exit 2
fi
corpus=$(cd "$1" && pwd)
speakers=$2

# prepare <corpus-part> <speaker-list> <data-dir>
prepare() {
  local part=$corpus/$1 list=$2 data=$3
  mkdir -p "$data"
  utils/filter_scp.pl -f 2 "$list" "$part/utt2spk" | tr '\t' ' ' | sort >"$data/utt2spk"
  utils/utt2spk_to_spk2utt.pl "$data/utt2spk" >"$data/spk2utt"
  utils/filter_scp.pl "$data/utt2spk" "$part/text" | tr '\t' ' ' | sort >"$data/text"
  utils/filter_scp.pl "$data/utt2spk" "$part/wav.scp" | sort |
    corpus=$corpus awk '{ print $1, ENVIRON["corpus"] "/" $2 }' >"$data/wav.scp"
  utils/validate_data_dir.sh --no-feats "$data"
}

unknown=$(utils/filter_scp.pl --exclude "$corpus/test/spk2utt" "$speakers")
if [ -n "$unknown" ]; then
  echo "$0: $speakers names speakers that $corpus/test/spk2utt lacks: ${unknown//$'\n'/ }" >&2
  exit 1
fi
prepare train "$corpus/train/spk2utt" data/train
prepare test "$speakers" data/dev

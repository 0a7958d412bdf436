# shellcheck shell=bash
: "${KALDI_ROOT:?set KALDI_ROOT to the top directory of a compiled Kaldi}"
export PATH=$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
# shellcheck source=/dev/null
. "$KALDI_ROOT/tools/config/common_path.sh"
export LC_ALL=C

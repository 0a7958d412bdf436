# shellcheck shell=bash
# KALDI_ROOT gives steps/ and utils/. The programs are those on the PATH, such as conda-forge's, else its own.
: "${KALDI_ROOT:?set KALDI_ROOT to a checkout of Kaldi}"
export PATH=$PWD/utils:$PATH LC_ALL=C
if ! command -v gmm-info >/dev/null; then
  PATH=$KALDI_ROOT/tools/openfst/bin:$PATH
  # shellcheck source=/dev/null
  . "$KALDI_ROOT/tools/config/common_path.sh"
fi

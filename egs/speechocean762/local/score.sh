#!/usr/bin/env bash
# Kaldi's scoring, with no search over insertion penalties. run.sh fixes the LM weight as well.
exec steps/score_kaldi.sh --stats false --word-ins-penalty 0.0 "$@"

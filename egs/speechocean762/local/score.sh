#!/usr/bin/env bash
# Score with compute-wer, around the LM weight that suits these models.
exec steps/score_kaldi.sh --min-lmwt 12 --max-lmwt 24 --word-ins-penalty 0.0 "$@"

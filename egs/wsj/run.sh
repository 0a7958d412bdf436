#!/usr/bin/env bash
# Adaptation on read speech, continuing from stage 4 of Kaldi's egs/wsj/s5/run.sh. Run it from that directory.
# We do not have that corpus: see ../README.md.
# shellcheck disable=SC2034 # stages.sh reads the variables

kaldi_recipe=egs/wsj/s5
model=exp/tri2b
graph=exp/tri2b/graph_nosp_tgpr
lang=data/lang_nosp
graph_lang=data/lang_nosp_test_tgpr
train=data/train_si84
train_ali=exp/tri2b
test=data/test_dev93
work=exp/adaptation_wsj
unit=utterances
enrol=20
least_enrol=8

# These are used where Kaldi's recipe has made them.
sat_model=$(ls -d exp/tri3b 2>/dev/null)
rescore_lang=$(ls -d data/lang_nosp_test_tg 2>/dev/null)
more_tests=$(ls -d data/test_eval92 2>/dev/null)
decode_config=

# shellcheck source=../common/stages.sh
. "$(dirname "$(readlink -f "$0")")/../common/stages.sh"

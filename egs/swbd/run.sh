#!/usr/bin/env bash
# Adaptation on conversations, continuing from stage 14 of Kaldi's egs/swbd/s5c/run.sh. Run it from that directory.
# We do not have that corpus: see ../README.md.
#
# The papers' experiments are on train_dev, which s5c keeps out of training: eval2000's text cannot be aligned.
# shellcheck disable=SC2034 # stages.sh reads the variables

kaldi_recipe=egs/swbd/s5c
model=exp/tri3
graph=exp/tri3/graph_sw1_tg
lang=data/lang
graph_lang=data/lang_sw1_tg
train=data/train_nodup
train_ali=exp/tri3_ali_nodup
test=data/train_dev
work=exp/adaptation_swbd
unit=seconds
enrol=60
least_enrol=5

# These are used where Kaldi's recipe has made them.
sat_model=$(ls -d exp/tri4 2>/dev/null)
rescore_lang=$(ls -d data/lang_sw1_fsh_fg 2>/dev/null)
more_tests=$(ls -d data/eval2000 2>/dev/null)
decode_config=conf/decode.config

# shellcheck source=../common/stages.sh
. "$(dirname "$(readlink -f "$0")")/../common/stages.sh"

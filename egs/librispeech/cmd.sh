# shellcheck shell=bash
# How jobs are run. On a cluster, use queue.pl or slurm.pl.
export train_cmd=${train_cmd:-run.pl}
export decode_cmd=${decode_cmd:-run.pl}

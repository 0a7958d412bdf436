"""Pieces of Kaldi's own pipelines for the letters experiment's tri2."""

import json
import re

from kaldi_adapt.formats.text import read_keyed
from tests.builders import write_lines
from tests.helpers import run, shell

MODEL = "exp/tri2/final.mdl"
GRAPH = "exp/tri2/graph/HCLG.fst"
LATTICES = "'ark:gunzip -c exp/tri2/decode_test/lat.*.gz |'"
SEARCH = "--acoustic-scale=0.083333 --beam=13"
SILENCE = "$(cat data/lang/phones/silence.csl)"


def features(data):
    return (
        f"apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:- | "
        "splice-feats $(cat exp/tri2/splice_opts) ark:- ark:- | transform-feats exp/tri2/final.mat ark:- ark:-"
    )


def kaldis_errors(words, data):
    """compute-wer's count, for a text archive of word numbers that must cover all of `data`."""
    word_of = {number: word for word, number in read_keyed("data/lang/words.txt").items()}
    write_lines("spelled", {key: " ".join(map(word_of.get, line.split())) for key, line in read_keyed(words).items()})
    return int(re.search(r"\[ (\d+) /", shell(f"compute-wer --mode=strict ark:{data}/text ark:spelled").out)[1])


def our_errors(data, out, *options):
    ran = run(
        "evaluate",
        "exp/tri2",
        data,
        "exp/tri2/decode_test",
        out,
        "--json",
        "--include-learnt",
        *(options or ["--rescore"]),
    )
    return json.loads(ran.out)["rows"][1]["errors"]

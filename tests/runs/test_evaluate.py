"""evaluate against Kaldi's best paths and error rates."""

import json
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.posterior import read_alignment
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import read_keyed, read_symbols
from kaldi_adapt.scoring.words import bootstrap
from tests.builders import SPEAKERS, change_lines, subset, write_lines, write_matrices, write_speakers
from tests.helpers import SHARED, matrices, needs_shared, refused, run

EVALUATE = "evaluate --rescore exp/tri2 data/few exp/tri2/decode_test"


def rates(line):
    return [
        round(row["wer"], 2)
        for row in json.loads(run(f"evaluate {line} --json --rescore={'--graph' not in line}").out)["rows"]
    ]


@pytest.mark.parametrize(("name", "row"), [("best_path.txt", 0), ("best_path.fmllr.txt", 1)])
def test_kaldis_best_paths_as_transcripts_give_no_errors(letters, name, row):
    words = read_symbols("data/lang/words.txt")
    paths = read_table(f"golden/{name}", read_alignment)
    write_lines("data/test/text", {key: " ".join(map(words.get, ids)) for key, ids in paths})
    found = rates("exp/tri2 data/test exp/tri2/decode_test golden/fmllr.full.ark")
    assert found[row] == 0 < found[1 - row]


@pytest.mark.parametrize(
    ("line", "kaldis"),
    [
        ("exp/tri1 data/test exp/tri1/decode_test", 17.68),
        ("exp/tri2 data/test exp/tri2/decode_test", 14.32),
        ("exp/tri2 data/test exp/tri2/decode_test golden/fmllr.full.ark", 12.84),
        ("exp/tri3 data/test exp/tri3/decode_test.si", 14.32),
        ("exp/tri3 data/test exp/tri3/decode_test exp/tri3/decode_test", 13.05),
        ("exp/tri2 data/test exp/tri2/decode_test golden/fmllr.full.ark --graph exp/tri2/graph", 5.68),
    ],
)
def test_kaldis_error_rates(letters, line, kaldis):
    assert rates(line)[-1] == pytest.approx(kaldis, abs=0.25 if "--graph" in line else 0)


@needs_shared
def test_kaldis_error_rates_on_real_speech(monkeypatch):
    monkeypatch.chdir(SHARED / "speechocean762")
    line = "exp/tri2 data/dev_eval exp/tri2/decode_dev_eval peers/dev/fmllr.unsup.2.ark peers/dev/basis.sup.10.ark"
    assert rates(f"{line} --lang data/lang --lmwt 18") == pytest.approx([40.81, 47.06, 39.57], abs=0.1)


def test_table_and_json_agree(letters):
    line = "evaluate exp/tri2 data/test exp/tri2/decode_test golden/fmllr.full.ark --rescore"
    head, baseline, adapted, note, _, foot = run(line).out.splitlines()
    assert "understates a gain, most of all in model space" in note
    assert head.split() == ["WER", "ins", "del", "sub", "change", "95%", "interval"]
    assert baseline.split() == ["no", "adaptation", "14.32", "3", "1", "64"]
    assert foot == "475 words, 4 speakers, lattices rescored at LM weight 12"
    row = json.loads(run(f"{line} --json").out)["rows"][1]
    assert adapted.endswith("{:+.2f}  [{:+.2f}, {:+.2f}]".format(row["change"], *row["interval"]))
    assert row["interval"][0] < row["change"] < row["interval"][1]
    assert sum(speaker["substitutions"] for speaker in row["speakers"].values()) == row["substitutions"]


def test_what_is_lacking_is_said(few):
    write_matrices("some.ark", {"te01": matrices("golden/fmllr.full.ark")["te01"]})
    change_lines("data/few/text", {"te01-01": None, "te01-02": ""})
    ran = run(f"{EVALUATE} some.ark")
    assert "Leaving out te01-01: it has no transcript" in ran.err
    assert "some.ark has nothing for 9 utterances" in ran.err
    assert ran.out.endswith("1 utterances left out\n")
    Path("data/few/text").unlink()
    assert "data/few: it has no transcripts" in refused(EVALUATE)


def test_finding_the_words(few):
    run("decode exp/tri2 exp/tri2/graph data/few decoded --mode none --lattices --beam 8")
    expected = run(EVALUATE).out
    shutil.copytree("exp/tri2/graph", "exp/tri2/graph_other")
    change_lines("exp/tri2/graph_other/words.txt", {"ZERO": None})
    assert "several that differ" in refused(EVALUATE)
    assert run(f"{EVALUATE} --lang data/lang").out == expected
    assert "has no name" in refused(f"{EVALUATE} --lang exp/tri2/graph_other")
    assert "lattices rescored" in run("evaluate exp/tri2 data/few decoded --rescore").out


def test_it_decodes_again_with_the_graph_that_can_be_told(letters):
    subset("data/one", 1, ["te01"])
    line = "evaluate exp/tri2 data/one exp/tri2/decode_test"
    assert "Decoding again with exp/tri2/graph." in run(line).err
    shutil.copytree("exp/tri2/graph", "exp/tri2/graph_other")
    unsure = run(line)
    assert "Give --graph" in unsure.err and "lattices rescored" in unsure.out
    write_lines("exp/tri2/decode_test/log/decode.1.log", {"#": "gmm-latgen-faster /gone/graph_other/HCLG.fst ark:-"})
    assert "Decoding again with exp/tri2/graph_other." in run(line).err
    run("decode exp/tri2 exp/tri2/graph_other data/one decoded --mode none")
    assert "Decoding again with exp/tri2/graph_other." in run("evaluate exp/tri2 data/one decoded").err
    assert "Drop one" in refused(f"{line} --rescore --graph exp/tri2/graph", status=2)


@pytest.mark.parametrize("options", ["--cmvn all", "--cmvn speech", "--mode instantaneous"])
def test_a_result_is_scored_and_applied_with_kaldis_cepstral_means(letters, system, options):
    (subset("data/two", 2, ["te01"]) / "cmvn.scp").unlink()
    run(f"decode exp/tri2 exp/tri2/graph data/two out --space feature {options}")
    run("apply out --data data/two --feats ark:feats")
    features = ka.load_data("data/two", system).features("te01").load("te01-02", system.chain)
    adaptation = list(ka.read("out").values())[-1]
    np.testing.assert_allclose(matrices("feats")["te01-02"], adaptation.transform_features(features), atol=1e-3)
    Path("data/two/text").write_bytes(Path("out/text").read_bytes())
    assert ka.evaluate(system, "data/two", "out", "out").rows[1].wer == 0


def test_raw_fmllr_is_refused_by_name(few):
    write_matrices("small.ark", {"te01": np.eye(13, 14)})
    assert "Raw fMLLR" in refused(f"{EVALUATE} small.ark")
    shutil.copy("small.ark", "exp/tri3/decode_test/raw_trans.1")
    for given in ("exp/tri3/decode_test", "exp/tri3/decode_test/raw_trans.1"):
        assert "raw fMLLR transforms" in refused(f"evaluate exp/tri3 data/few exp/tri3/decode_test.si {given}")
    assert "made under raw fMLLR" in run("estimate exp/tri3 data/few exp/tri3/decode_test out --max-seconds 1").err


def test_an_adaptation_in_the_place_of_the_decoding(few):
    run("estimate exp/tri2 data/few exp/tri2_ali_test out --max-seconds 1")
    assert "out: it holds no lat.N.gz" in refused("evaluate exp/tri2 data/few out")
    assert (
        "warning: out stands where DECODE_DIR does" in run("evaluate exp/tri2 data/few out --graph exp/tri2/graph").err
    )


def respell(name, word, encoding="utf-8", old="FOUR"):
    Path(name).write_bytes(Path(name).read_bytes().replace(old.encode(), word.encode(encoding)))


@pytest.mark.parametrize("encoding", ["utf-8", "gbk"])
def test_one_encoding_throughout(few, encoding):
    expected = run(EVALUATE).out
    respell("data/few/text", "四", encoding)
    respell("exp/tri2/graph/words.txt", "四", encoding)
    assert run(EVALUATE).out == expected


def test_legacy_word_that_no_encoding_would_find_in_the_graph(few):
    respell("data/few/text", "VIÉR")
    expected = run(EVALUATE).out
    respell("data/few/text", "VIÉR", "cp1252", "VIÉR")
    assert run(EVALUATE).out == expected


@pytest.mark.parametrize(
    ("word", "encoding", "cause"),
    [
        ("VIÉR", "cp1252", "differ in encoding"),
        (unicodedata.normalize("NFD", "VIÉR"), "utf-8", "compose the letters"),
        ("VIÉR\u00a0A", "utf-8", "no-break space"),
    ],
)
def test_words_that_only_look_like_the_graphs(few, word, encoding, cause):
    respell("exp/tri2/graph/words.txt", "VIÉR")
    respell("data/few/text", word, encoding)
    message = refused(EVALUATE)
    assert "data/few/text" in message
    assert cause in message


def test_transcripts_in_another_case(few):
    (text := Path("data/few/text")).write_text(text.read_text().lower())
    assert "warning: Most words of data/few/text, such as four, are not in" in run(EVALUATE).err


def test_library_names_its_rows(few, system):
    comparison = ka.evaluate(system, "data/few", "exp/tri2/decode_test", {"Kaldi": "golden/fmllr.full.ark"})
    assert [row.name for row in comparison.rows] == ["no adaptation", "Kaldi"]
    with pytest.raises(ka.OptionError, match="nothing to score"):
        ka.evaluate(system, "data/few", None)


def test_library_takes_paths(few):
    for given in ("golden/fmllr.full.ark", Path("golden/fmllr.full.ark"), Path("golden").glob("fmllr.full.ark")):
        rows = ka.evaluate("exp/tri2", "data/few", "exp/tri2/decode_test", given).rows
        assert [row.name for row in rows] == ["no adaptation", "golden/fmllr.full.ark"]
    with pytest.raises(ka.OptionError, match="`adaptations` holds a Adaptation"):
        ka.evaluate("exp/tri2", "data/few", "exp/tri2/decode_test", {"te01": ka.Adaptation()})


@pytest.mark.parametrize(
    ("utterances", "own_speakers", "resampled", "note"),
    [(4, False, None, "No intervals"), (10, False, "utterances", "resample utterances"), (10, True, "speakers", "")],
)
def test_few_speakers_give_no_interval_over_speakers(letters, utterances, own_speakers, resampled, note):
    keys = read_keyed(subset("data/few", utterances, SPEAKERS[2:]) / "utt2spk")
    kaldis = matrices("golden/fmllr.full.ark")
    write_matrices("own.ark", {key: kaldis[speaker] for key, speaker in keys.items()})
    if own_speakers:
        write_speakers("data/few", dict(zip(keys, keys)))
        Path("data/few/cmvn.scp").unlink()
    comparison = ka.evaluate("exp/tri2", "data/few", "exp/tri2/decode_test", "own.ark")
    printed = comparison.to_json()
    assert (printed["version"], printed["resampled"]) == (1, resampled)
    assert (printed["rows"][1]["interval"] is None) == (resampled is None)
    assert note in str(comparison) and len(comparison.notes) == bool(note)
    if resampled == "utterances":
        before, after = (
            np.array([(one.total, one.words) for one in row.utterances.values()]) for row in comparison.rows
        )
        assert len(before) == 20
        assert comparison.rows[1].interval == bootstrap(after[:, 0] - before[:, 0], before[:, 1])

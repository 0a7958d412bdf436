"""Data directories as people keep them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.formats.matrix import matrix_bytes
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.system.chain import cmvn_statistics
from tests.builders import change_lines, raw_features, subset, transforms, write_features, write_lines
from tests.helpers import contents, refused, run, summary

pytestmark = pytest.mark.usefixtures("few")
ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test out --method=ml --form=diag --min-count=50"
SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padded": lambda text: ("\n" + text.replace(" ", "  ").replace("\n", " \n\n ")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "unsorted": lambda text: "\n".join(text.splitlines()[::-1]).encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
}


def outcome(*options):
    """The archives, and the error rates that they give."""
    run(*ESTIMATE.split(), *options)
    archives = {name: content for name, content in contents("out").items() if name != "summary.json"}
    return archives, run(
        "evaluate", "exp/tri2", "data/few", "exp/tri2/decode_test", "out", "--include-learnt", *options
    ).out


@pytest.mark.parametrize("way", SAVED_AS)
def test_text_files_as_people_save_them(way):
    expected = outcome()
    for pattern in ("data/few/*", "exp/tri2/*_opts", "exp/tri2/**/*.txt", "exp/tri2/**/*.csl", "exp/**/num_jobs"):
        for path in Path().glob(pattern):
            path.write_bytes(SAVED_AS[way](path.read_text()))
    assert outcome() == expected


@pytest.mark.parametrize("absent", ["utt2spk", "spk2utt"])
def test_one_of_the_two_speaker_tables_suffices(absent):
    expected = outcome()
    Path("data/few", absent).unlink()
    assert outcome() == expected


def test_paths_with_spaces_and_colons():
    expected = outcome()[0]["trans.1"]
    shutil.move("mfcc", "my mfcc: 2")
    for name in ("feats.scp", "cmvn.scp"):
        (scp := Path("data/few", name)).write_text(scp.read_text().replace("mfcc/", "my mfcc: 2/"))
    shutil.move("data/few", "data/a few")
    shutil.move("exp", "my [exp]")
    run("estimate", "my [exp]/tri2", "data/a few", "my [exp]/tri2_ali_test", "new out", *ESTIMATE.split()[5:])
    assert Path("new out/trans.1").read_bytes() == expected


@pytest.mark.parametrize("old_home", ["/old/machine/s5/mfcc/", "C:\\kaldi\\mfcc\\", "../elsewhere/"])
def test_moved_experiment(old_home):
    expected = outcome()
    for name in ("feats.scp", "cmvn.scp"):
        (scp := Path("data/few", name)).write_text(scp.read_text().replace("mfcc/", old_home))
    message = refused(ESTIMATE)
    assert f"data/few/feats.scp: it names {old_home}raw_test.ark" in message
    assert "--feats-root" in message
    assert "conf has no raw_test.ark either" in refused(f"{ESTIMATE} --feats-root conf")
    assert outcome("--feats-root", "mfcc") == expected


def test_features_from_pipes_unless_forbidden():
    expected = outcome()
    for key, raw in raw_features("data/few").items():
        Path(f"{key}.mat").write_bytes(matrix_bytes(raw))
        change_lines("data/few/feats.scp", {key: f"cat {key}.mat |"})
    assert outcome() == expected
    for nj in (1, 2):
        assert "'cat te01-01.mat' is a command, and --no-pipes" in refused(f"{ESTIMATE} --no-pipes --nj {nj}")
    Path("te04-03.mat").unlink()
    assert "The pipe 'cat te04-03.mat' failed" in refused(ESTIMATE)


def normalised(key="te02-01"):
    system = ka.load_system("exp/tri1")
    data = replace(ka.load_data("data/few", system), cmvn_frames="all")
    return data.features(key[:4]).load(key, system.chain)[:, :13]


def test_missing_cmvn_is_computed_for_each_speaker(caplog):
    raw = raw_features("data/few")
    expected = raw["te02-01"] - np.concatenate([raw[key] for key in raw if key.startswith("te02")]).mean(0)
    change_lines("data/few/cmvn.scp", {"te02": None})
    np.testing.assert_allclose(normalised(), expected, atol=1e-4)
    assert "lacks 1 speakers, such as te02" in caplog.text
    Path("data/few/cmvn.scp").unlink()
    np.testing.assert_allclose(normalised(), expected, atol=1e-4)


def test_cmvn_keyed_by_utterance():
    raw = raw_features("data/few")
    write_features("data/few", {key: cmvn_statistics(matrix) for key, matrix in raw.items()}, "cmvn")
    np.testing.assert_allclose(normalised(), raw["te02-01"] - raw["te02-01"].mean(0), atol=1e-4)


@pytest.mark.parametrize("form", ["all.mat\n", "global all.mat\n", "all of it.mat\n", "binary", "text"])
def test_one_global_cmvn_matrix(form):
    statistics = cmvn_statistics(np.full((5, 13), 2.0))
    for name in ("all.mat", "all of it.mat"):
        Path(name).write_bytes(matrix_bytes(statistics))
    Path("data/few/cmvn.scp").write_bytes(form.encode() if "mat" in form else matrix_bytes(statistics, form != "text"))
    np.testing.assert_allclose(normalised(), raw_features("data/few")["te02-01"] - 2, atol=1e-5)


def test_cmvn_of_other_features():
    write_features("data/few", {"te01": cmvn_statistics(np.ones((5, 20)))}, "cmvn")
    assert "data/few/cmvn.ark:5: CMVN statistics of 2 x 21 do not fit" in refused(ESTIMATE)


def test_frame_shift_sets_what_a_second_is():
    Path("data/few/frame_shift").write_text("0.025\n")
    run(f"{ESTIMATE} --max-seconds 5")
    assert {account["frames"] for account in summary("out")["speakers"].values()} == {200}


def test_only_the_utterances_of_data_are_used():
    subset("data/few", 2, ["te03"])
    run(ESTIMATE)
    assert list(transforms("out")) == ["te03"]
    assert summary("out")["totals"]["utterances"] == 2
    assert Path("out/num_jobs").read_text() == "1\n"


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("utt2spk", {"te01-01": "te02"}, "utt2spk and data/few/spk2utt disagree on the utterance te01-01"),
        ("utt2spk", {"te01-01": "Jane Doe"}, "utt2spk: the line of te01-01 is not 'utterance speaker'"),
        ("spk2utt", {"te05": "te01-01"}, "spk2utt: it gives te01-01 to both te01 and te05"),
        ("feats.scp", {"te01-01": ""}, "feats.scp: the line of te01-01 names no file"),
        ("feats.scp", {"te01-01": "mfcc/raw_test.ark:11"}, "mfcc/raw_test.ark:11: "),
        ("feats.scp", {"te01-01": "mfcc/raw_test.ark:99999999"}, "mfcc/raw_test.ark:99999999: it is cut short"),
        ("feats.scp", {"te01-01": "mfcc"}, "mfcc: cannot be read"),
    ],
)
def test_lines_that_are_wrong(name, changes, cause):
    change_lines(f"data/few/{name}", changes)
    assert cause in refused(ESTIMATE)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("spk2utt", "", "spk2utt: it names no utterances"),
        ("frame_shift", "0,01", "Write seconds with a decimal point"),
        ("frame_shift", "-0.01", "is not a time"),
        ("feats.scp", "", "for 12 of 12: it has no features"),
    ],
)
def test_files_that_are_wrong(name, content, cause):
    Path("data/few", name).write_text(content)
    assert cause in refused(ESTIMATE)


def test_files_that_are_missing():
    write_lines("data/bare/text", read_keyed("data/few/text"))
    assert "data/bare: it has no recordings, and neither feats.scp" in refused(ESTIMATE.replace("few", "bare"))
    Path("data/few/feats.scp").unlink()
    assert "data/few: it has neither feats.scp nor wav.scp" in refused(ESTIMATE)
    Path("data/few/feats.scp").symlink_to("moved")
    assert "data/few/feats.scp: cannot be read" in refused(ESTIMATE)


def test_a_no_break_space_after_a_key_is_named(few):
    (few / "text").write_text((few / "text").read_text().replace(" ", "\xa0", 1), encoding="utf-8")
    assert "no-break space, joins te01-01" in refused("evaluate exp/tri2 data/few exp/tri2/decode_test")

"""A System carries its phones, tree and conventions, and is cheap to send to a worker."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import kaldi_adapt as ka
from kaldi_adapt.system.phone_set import PhoneSet
from tests.helpers import LETTERS, run
from tests.system.test_mfa import members_of, pack


def test_a_model_is_described_without_its_training_transforms(letters):
    Path("exp/tri2/trans.1").symlink_to("gone")
    assert "link to gone" in run("info exp/tri2").out


def test_it_needs_its_files_no_more(tmp_path):
    system = ka.load_system(shutil.copytree(LETTERS / "exp/tri2", tmp_path / "tri2"))
    shutil.rmtree(tmp_path / "tri2")
    assert system.kaldi_files()["final.mdl"] == (LETTERS / "exp/tri2/final.mdl").read_bytes()
    sent = pickle.loads(pickle.dumps(system))
    assert sent.tree.num_pdfs == system.model.num_pdfs
    assert PhoneSet.of(sent).names[PhoneSet.of(sent).optional_silence] == "SIL"
    assert not sent.conventions.is_mfa


def test_the_models_bytes_are_not_sent_and_must_not_change(tmp_path):
    path = pack(tmp_path / "model.zip", members_of("tri3"))
    system = ka.load_system(path)
    content = pickle.dumps(system)
    assert system.kaldi_files()["final.mdl"][-2000:] not in content
    assert pickle.loads(content).kaldi_files() == system.kaldi_files()
    pack(path, members_of("tri2"))
    with pytest.raises(ka.AdaptError, match=r"model\.zip.final\.mdl: it has changed"):
        pickle.loads(content).kaldi_files()


def test_an_archive_without_metadata_has_mfas_conventions(tmp_path):
    system = ka.load_system(pack(tmp_path / "model.zip", members_of("tri2", {})))
    assert system.conventions.is_mfa
    assert replace(system, mfcc=None).conventions.is_mfa


def test_one_that_was_built_by_hand(system):
    built = ka.System(system.path, system.acoustics, system.chain)
    assert built.tree.num_pdfs == system.model.num_pdfs
    assert not ka.System(Path("nowhere"), system.acoustics, system.chain).conventions.is_mfa


@pytest.mark.parametrize("content", [None, b"no tree"])
def test_a_tree_is_missed_only_by_what_needs_it(letters, content):
    Path("exp/tri2/tree").unlink()
    if content:
        Path("exp/tri2/tree").write_bytes(content)
    system = ka.load_system("exp/tri2")
    with pytest.raises(ka.AdaptError, match="tree"):
        system.tree  # noqa: B018


@pytest.mark.parametrize("name", ["final.occs", "phones.txt"])
def test_an_optional_file_whose_link_leads_nowhere(letters, name):
    Path("exp/tri3", name).unlink(missing_ok=True)
    Path("exp/tri3", name).symlink_to("gone")
    assert run("info exp/tri3").err.count(f"warning: Going on without {name}") == 1
    assert ka.load_system("exp/tri3").kaldi_files().keys() >= {"final.mdl", "tree"}

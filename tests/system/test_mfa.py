import contextlib
import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kaldi_adapt as ka
from kaldi_adapt.audio import Mfcc
from kaldi_adapt.formats.text import read_symbols
from kaldi_adapt.scoring.words import count_errors
from kaldi_adapt.system import mfa, mfa_features
from tests.helpers import LETTERS, SHARED, needs_kaldi, needs_shared, run, shell

# As MFA's own archives do, it says that there is no splicing although there is an lda.mat.
FEATURES = {"type": "mfcc", "high_frequency": 8000, "snip_edges": True, "uses_deltas": True, "uses_splices": False}
YAML = "features:\n  deltas: true\n  lda: false\n  splice_left_context: null\n  frame_shift: 10\nphones: [a]\n"


def members_of(experiment, meta=None):
    names = {"final.mat": "lda.mat"} | {name: name for name in ("final.mdl", "final.alimdl", "tree", "phones.txt")}
    files = {name: LETTERS / "exp" / experiment / file for file, name in names.items()}
    members = {name: path.read_bytes() for name, path in files.items() if path.exists()}
    return members | ({"meta.json": json.dumps({"features": FEATURES})} if meta is None else meta)


def zip_bytes(members, folder="model/", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(folder + name), data, method)
    return content.getvalue()


def pack(path, members, **options):
    Path(path).write_bytes(zip_bytes(members, **options))
    return Path(path)


def first_features(system, data):
    return data.features("te01").load("te01-01", system.chain)


@pytest.mark.parametrize(
    ("experiment", "meta", "folder"),
    [
        ("tri3", None, "model/"),
        ("tri2", None, ""),
        ("tri2", {}, "a\\b\\"),
        ("tri1", {"meta.yaml": YAML}, "model/"),
        ("tri1", {"meta.yaml": "features: mfcc+deltas".encode("utf-16")}, "model/"),
    ],
)
def test_an_archive_is_the_system_that_it_was_made_from(tmp_path, data, experiment, meta, folder):
    packed = ka.load_system(pack(tmp_path / "model.zip", members_of(experiment, meta), folder=folder))
    plain = ka.load_system(LETTERS / "exp" / experiment)
    np.testing.assert_array_equal(first_features(packed, data), first_features(plain, data))
    np.testing.assert_array_equal(packed.acoustics.unadapted.means, plain.acoustics.unadapted.means)
    assert packed.acoustics.silence_phones == plain.acoustics.silence_phones


def test_without_phone_names_silence_is_found_by_its_longer_hmm(tmp_path, system):
    members = members_of("tri2")
    del members["phones.txt"]
    packed = ka.load_system(pack(tmp_path / "model.zip", members))
    assert packed.acoustics.silence_phones == system.acoustics.silence_phones


def test_features_come_from_audio_under_the_archives_options(letters, data):
    Path("conf/mfcc.conf").write_text("--num-ceps=5")
    Path("audio").mkdir()
    Path("audio/wav.scp").write_text("te01-01 wav/te01-01.wav")
    Path("audio/utt2spk").write_text("te01-01 te01")
    computed = ka.load_data("audio", ka.load_system(pack("model.zip", members_of("tri2")))).sources["te01-01"]
    np.testing.assert_allclose(computed.load(), data.sources["te01-01"].load(), atol=1)
    pack("other.zip", members_of("tri2", {"meta.json": json.dumps({"features": {"feature_type": "plp"}})}))
    with pytest.raises(ka.AdaptError, match=r"other.zip: features with 'plp.*feats.scp"):
        ka.load_data("audio", ka.load_system("other.zip"))


def test_a_feature_transform_is_folded_into_the_archive_and_can_be_again(letters, data):
    source = pack("model.zip", members_of("tri3") | {"extra/rules.yaml": b"rules: []"})
    for name in ("once", "twice"):
        run(f"estimate {source} data/test exp/tri3/decode_test.si {name} --method ml")
        run(f"apply {name} --zip {name}.zip --speaker te01")
        expected = ka.read(name)["te01"].transform_features(first_features(ka.load_system(source), data))
        np.testing.assert_allclose(first_features(ka.load_system(source := f"{name}.zip"), data), expected, atol=1e-3)
    before, after = mfa.read_members(Path("model.zip")), mfa.read_members(Path("twice.zip"))
    assert zipfile.ZipFile("twice.zip").namelist() == [f"twice/{name}" for name in before]
    assert after["final.alimdl"] == after["final.mdl"]
    assert all(after[name] == before[name] for name in ("tree", "meta.json", "extra/rules.yaml"))


@pytest.mark.parametrize("experiment", ["tri1", "tri2"])
def test_a_whole_corpus_gives_one_adapted_model(letters, experiment):
    original = ka.load_system(pack("model.zip", members_of(experiment)))
    run(f"estimate model.zip data/test exp/{experiment}_ali_test out --method map-mllr --pool")
    run("apply out --zip adapted.zip")
    (adaptation,) = ka.read("out", original).values()
    means = ka.load_system("adapted.zip").model.means
    np.testing.assert_allclose(means, adaptation.transform_model(original.model).means, atol=1e-4)
    assert np.abs(means - original.model.means).max() > 0.1


@needs_kaldi
@pytest.mark.parametrize("method", ["ml", "map-mllr"])
def test_kaldi_makes_fewer_errors_with_the_adapted_archive(letters, method):
    pack("before.zip", members_of("tri2"), folder="before/")
    run(f"estimate before.zip data/test exp/tri2_ali_test out --method {method}")
    run("apply out --zip after.zip --speaker te04")
    errors = {}
    for name in ("before", "after"):
        zipfile.ZipFile(f"{name}.zip").extractall()
        scored = shell(
            f"""grep ^te04 data/test/feats.scp |
            apply-cmvn --utt2spk=ark:data/test/utt2spk scp:data/test/cmvn.scp scp:- ark:- |
            splice-feats --left-context=3 --right-context=3 ark:- ark:- |
            transform-feats {name}/lda.mat ark:- ark:- |
            gmm-latgen-faster --acoustic-scale=0.083333 --allow-partial=true {name}/final.mdl \\
                exp/tri2/graph/HCLG.fst ark:- ark:/dev/null ark,t:-"""
        )
        words = read_symbols("exp/tri2/graph/words.txt")
        lines = [line.split() for line in scored.out.splitlines()]
        text = ka.load_data("data/test").text
        assert len(lines) == 20
        errors[name] = sum(count_errors(text[key], [words[int(n)] for n in ids]).total for key, *ids in lines)
    assert errors["after"] < errors["before"] / 2


def test_what_no_archive_can_hold_is_refused(letters):
    original = pack("model.zip", members_of("tri1")).read_bytes()
    run("estimate model.zip data/test exp/tri1_ali_test out --method dllr")
    assert "--pool" in run("apply out --zip new.zip", status=2).err
    assert "no speaker nobody" in run("apply out --zip new.zip --speaker nobody", status=1).err
    assert "--space model" in run("apply out --zip new.zip --speaker te01", status=1).err
    assert "input as well" in run("apply out --zip model.zip --speaker te01", status=1).err
    assert "not an MFA model" in run("apply out --zip new.zip --model exp/tri1", status=1).err
    assert not Path("new.zip").exists() and Path("model.zip").read_bytes() == original


@needs_shared
@pytest.mark.parametrize(
    ("name", "dim", "sat", "silence"),
    [
        ("mono_model", 39, False, 15),
        ("acoustic_g2p_output_model.2022-05", 40, True, 10),
        ("acoustic_g2p_output_model", 40, True, 2),
    ],
)
def test_three_generations_of_mfas_own_archives(data, name, dim, sat, silence):
    system = ka.load_system(SHARED / f"wild/mfa-zips/{name}.zip")
    assert first_features(system, data).shape[1] == dim
    assert (system.acoustics.alignment_model is not None) == sat
    assert system.acoustics.silence_phones == tuple(range(1, silence + 1))
    options = Mfcc.parse(system.mfcc, name).options
    assert (options["high-freq"], options["use-energy"]) == (7800, False)


def with_declared_size(content, size):
    """The archive with a false unpacked size for its first member."""
    at = content.index(b"PK\1\2") + 24
    return content[:at] + struct.pack("<I", size) + content[at + 4 :]


SMALL = {"final.mdl": bytes(100_000), "meta.json": b"{}"}
BAD = {
    "parent": (zip_bytes(SMALL | {"../../escaped": b""}), "points outside"),
    "backslash": (zip_bytes(SMALL | {"..\\..\\escaped": b""}), "points outside"),
    "absolute": (zip_bytes(SMALL, folder="/model/"), "points outside"),
    "huge": (with_declared_size(zip_bytes(SMALL), 0xF0000000), "unpacks to over 2 GiB"),
    "larger than declared": (with_declared_size(zip_bytes(SMALL), 10), "not a readable zip"),
    "many": (zip_bytes({str(n): b"" for n in range(mfa.MAX_MEMBERS + 1)}, method=0), "10000 files"),
    "bzip2": (zip_bytes(SMALL, method=zipfile.ZIP_BZIP2), "not packed with deflate"),
    "two models": (zip_bytes(SMALL | {"old/final.mdl": b""}), "several models"),
    "no model": (zip_bytes({"model.fst": b""}), "no final.mdl"),
    "cut short": (zip_bytes(SMALL)[:-30], "not a readable zip"),
    "a web page": (b"<html>Not found</html>", "not a readable zip"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_archive_is_named_with_its_fault_and_nothing_is_unpacked(tmp_path, fault):
    (tmp_path / "bad.zip").write_bytes(BAD[fault][0])
    with pytest.raises(ka.AdaptError, match=f"bad.zip: .*{BAD[fault][1]}"):
        ka.load_system(tmp_path / "bad.zip")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.zip"]


def test_the_name_of_an_output_cannot_put_members_outside_it(tmp_path):
    mfa.write_archive(tmp_path / "...zip", SMALL)
    assert mfa.read_members(tmp_path / "...zip") == SMALL


def meta_of(name, text):
    return mfa.read_meta(lambda wanted: text * (wanted == name), Path("model.zip")).features


def test_yaml_builds_no_objects(tmp_path):
    text = f"x: !!python/object/apply:os.mkdir ['{tmp_path}/made']\nfeatures: !!python/object:a.B {{dither: 0}}"
    assert meta_of("meta.yaml", text) == {"dither": 0}
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("meta.json", '{"features": {'),
        ("meta.json", "[1]"),
        ("meta.json", "[" * 100_000),
        ("meta.yaml", "features: [1"),
        ("meta.yaml", "features: {dither: 0x" + "f" * 5000 + "}"),
        ("meta.yaml", "#" * 2_000_000),
    ],
    ids=range(6),
)
def test_bad_metadata_is_named(name, text):
    with pytest.raises(ka.AdaptError, match=f"model.zip/{name}: it is not MFA's metadata"):
        meta_of(name, text)


FUZZ = settings(max_examples=300, derandomize=True, database=None, deadline=None)


def edits(pieces):
    return st.lists(st.tuples(st.integers(0, 500), st.integers(0, 4), pieces), min_size=1, max_size=3)


def damaged(content, changes):
    for place, length, piece in changes:
        place %= len(content)
        content = content[:place] + piece + content[place + length :]
    return content


@FUZZ
@given(st.lists(st.tuples(st.integers(0, 500), st.binary(min_size=1, max_size=4)), min_size=1, max_size=3))
def test_a_damaged_archive_gives_its_files_or_our_error(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "fuzzed.zip"
    members = {"final.mdl": b"model" * 20, "meta.json": b"{}"}
    path.write_bytes(damaged(zip_bytes(members), [(place, len(piece), piece) for place, piece in changes]))
    with contextlib.suppress(ka.AdaptError):
        assert set(mfa.read_members(path).values()) <= {*members.values(), b""}


PIECES = [
    "[",
    "{",
    ": ",
    "- ",
    "&a ",
    "*a",
    "<<: ",
    "!!int ",
    "!!timestamp ",
    "!!bool ",
    "!x ",
    ".nan",
    "1e999",
    '"',
    "\n",
]


@FUZZ
@given(st.sampled_from(["meta.json", "meta.yaml"]), edits(st.sampled_from(PIECES) | st.text(max_size=3)))
def test_damaged_metadata_give_options_or_our_error(name, changes):
    text = damaged(YAML if name == "meta.yaml" else json.dumps({"features": FEATURES}), changes)
    with contextlib.suppress(ka.AdaptError):
        meta = meta_of(name, text)
        assert mfa_features.chain_settings(meta)["delta_order"] in (0, 2)
        assert Mfcc.parse(mfa_features.mfcc(meta), name).frame_shift > 0


def test_where_the_metadata_are_silent_the_features_are_those_of_mfa_3():
    options = mfa_features.mfcc(mfa_features.feature_options({"version": "3.0.0", "features": {"use_pitch": True}}))
    computed = Mfcc.parse(options, "model.zip")
    assert (computed.options["snip-edges"], computed.options["dither"], computed.dim) == (False, 0, 15)
    assert mfa_features.chain_settings({"version": "3.0.0", "use_pitch": True})["skip_dims"] == (13, 14)


@pytest.mark.parametrize(
    ("version", "columns", "skipped"),
    [("2.0.0rc4.dev19+ged818cb", 3, ()), ("2.0.6", 3, ()), ("2.0.7.dev22", 2, (13, 14)), ("2.1.0", 2, (13, 14))],
)
def test_before_2_1_mfa_normalised_its_pitch_columns(version, columns, skipped):
    meta = {"version": version, "use_pitch": True}
    assert mfa_features.pitch_columns(mfa_features.mfcc(meta)) == columns
    assert mfa_features.chain_settings(meta)["skip_dims"] == skipped

"""Models, features and classes between HTK and Kaldi. HTK's own numbers are in tests/data/htk."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import kaldi_adapt as ka
from kaldi_adapt.aligning.loudness import loudness
from kaldi_adapt.formats.htk import plain_dictionary
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.system.phone_set import PhoneSet
from kaldi_adapt.system.toolkit_chains import htk_chain
from kaldi_adapt.toolkits import read_transforms
from kaldi_adapt.toolkits.htk.mmf import read_mmf
from tests.helpers import LETTERS, contents, needs_kaldi, refused, relative_distance, run, shell, summary
from tests.recipes.conftest import recipe  # noqa: F401
from tests.toolkits.samples import HEREST, PHONES, TOY
from tests.toolkits.small_models import cepstra, entries, htk_features, htk_file, write_data, write_htk_model

SMALL = TOY.parent / "small"
MMF = (SMALL / "hmmdefs").read_text()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def converted(content=MMF, hmms=SMALL / "tiedlist"):
    Path("mmf").write_bytes(content.encode() if isinstance(content, str) else content)
    ka.convert_model("mmf", "model", "kaldi", hmm_list=hmms)
    return ka.load_system("model")


def pdfs(system, *window):
    numbers = tuple(PhoneSet.of(system).numbers.get(name, 0) for name in window)
    states = len(system.model.transitions.topology[numbers[1]]) - 1
    return [system.tree.pdf(numbers, state) for state in range(states)]


def mmf_in(path, hmms=None):
    return read_mmf({str(path): Path(path).read_bytes()}, hmms and (str(hmms), Path(hmms).read_bytes()))


def test_shared_parts_and_a_missing_mixture():
    model = converted().model
    assert np.diff(model.bounds).tolist() == [1, 2, 2, 1, 1, 1, 1]
    np.testing.assert_allclose(model.weights[:5], [1, 0.25, 0.75, 0.5, 0.5])
    np.testing.assert_allclose(model.means[[1, 4, 3]], [[1, 2, 3], [1, 2, 3], [0.5, 0, -0.5]], atol=1e-6)
    np.testing.assert_allclose(model.variances[[1, 3]], [[4, 5, 6]] * 2, rtol=1e-6)


def test_silence_keeps_its_skip_and_its_way_back():
    system = converted()
    moves = system.model.transitions
    own = moves.phone == PhoneSet.of(system).optional_silence
    found = dict(zip(zip(moves.source[own].tolist(), moves.target[own].tolist()), np.exp(moves.log_probability[own])))
    expected = {(0, 0): 0.5, (0, 1): 0.3, (0, 2): 0.2, (1, 1): 0.8, (1, 2): 0.2, (2, 0): 0.1, (2, 2): 0.6, (2, -1): 0.3}
    assert found == pytest.approx(expected)


def test_word_internal_contexts_stop_at_the_edges_of_words():
    system = converted()
    assert pdfs(system, "b_E", "a_B", "b_E") == [1, 3]
    assert pdfs(system, "b_E", "a_S", "b_B") == [1, 2]
    assert pdfs(system, "a_B", "b_E", "b_B") == pdfs(system, "a_B", "b_I", "a_E") == [6, 5]
    assert pdfs(system, "b_B", "a_I", "b_E") == [1, 3]  # It is not listed: b-a gives its start, and a+b its end.


def test_cross_word_contexts_take_any_pause_for_sil():
    Path("list").write_text("sil-a+b a+b\nb-a+b a\nb-a+sil a\na-b+a\nsil-b+sil b\nsil\nsp\n")
    system = converted(hmms="list")
    assert {tuple(pdfs(system, left, "a_S", "b_B")) for left in ("sil", "sp", "")} == {(1, 3)}
    assert pdfs(system, "b_E", "a_S", "b_B") == [1, 2]


@pytest.mark.parametrize(
    "content",
    [(SMALL / "binary.mmf").read_bytes(), MMF.replace("\n", "\r\n").encode("utf-16")],
    ids=["binary", "saved"],
)
def test_other_forms_give_the_same_hmms(content):
    def states(system):
        bounds = system.model.bounds
        chosen = pdfs(system, "", "a_B", "b_I") + pdfs(system, "a_B", "b_I", "a_E") + pdfs(system, "", "a_S", "")
        return np.concatenate([system.model.natural[bounds[pdf] : bounds[pdf + 1]] for pdf in chosen])

    np.testing.assert_allclose(states(converted()), states(converted(content)), rtol=1e-6)


@pytest.mark.parametrize("binary", [False, True])
def test_a_round_trip_keeps_the_names_and_the_tying(binary):
    first = converted().kaldi_files()
    ka.convert_model("model", "back", "htk", binary=binary)
    assert Path("back/tiedlist").read_text() == (SMALL / "tiedlist").read_text()
    assert mmf_in("back/hmmdefs").mixture_numbers.tolist() == [1, 1, 3, 1, 2, 1, 1, 1, 1]
    ka.convert_model("back", "again", "kaldi")
    assert all(Path("again", name).read_bytes() == first[name] for name in ("tree", "phones.txt", "htk.conf"))
    np.testing.assert_allclose(ka.load_system("again").model.natural, ka.load_system("model").model.natural, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<STREAMINFO> 1 3", "<STREAMINFO> 2 1 2", "2 streams"),
        ("<DIAGC>", "<FULLC>", "full covariances"),
        ("<VARIANCE> 3 1 2 3", "<INVCOVAR> 3 1 0 0 1 0 1", "full covariances"),
        ('<MIXTURE> 1 0.25 ~m "both"', '<TMIX> "m" 0.5 0.5', "tied mixtures"),
        ("<DIAGC>", '<DIAGC> <INPUTXFORM> ~j "hlda"', "input transform"),
        ("<TRANSP> 4 0 1 0 0", "<TRANSP> 4 0 0.5 0.5 0", "entered at another state"),
        ("<TRANSP> 4 0 1 0 0", "<TRANSP> 4 0 0.5 0 0.5", "tee model"),
        ("0 0.6 0.4 0", "0 0.6 0.6 0", "do not add up to 1"),
        ('~v "wide" <VARIANCE> 3 4 5 6', "", '~v "wide" is not defined'),
        ("<VARIANCE> 3 1 2 3", "<VARIANCE> 3 1 0 3", "variance of zero"),
        ("<MEAN> 3 2 0 0", "<MEAN> 2 2 0", "differ in length"),
        ("<MEAN> 3 2 0 0", "<MEAN> 3000 2 0", "from 1 to 1024"),
        ('~h "b"', '~h "c"', "defines no such HMM"),
    ],
)
def test_what_cannot_be_carried_is_refused_by_name(old, new, cause):
    with pytest.raises(ka.AdaptError, match=cause):
        converted(MMF.replace(old, new))
    assert not Path("model").exists()


@pytest.mark.parametrize("name", ["hmmdefs", "binary.mmf", "compressed.mfc"])
def test_a_damaged_file_is_read_or_gives_our_own_error(name):
    whole = (SMALL / name).read_bytes()
    chain = htk_chain("TARGETKIND = MFCC_E_D", "config", 4, "model")

    @settings(derandomize=True, max_examples=80, deadline=None, database=None)
    @given(st.integers(0, len(whole)), st.binary(max_size=3), st.integers(0, 3))
    def damage(start, inserted, removed):
        Path("file").write_bytes(content := whole[:start] + inserted + whole[start + removed :])
        try:
            chain.apply(chain.load("file")) if name.endswith("mfc") else converted(content)
        except ka.AdaptError as error:
            assert re.match("file|mmf|.*tiedlist", str(error))

    damage()


@pytest.mark.parametrize(
    ("source", "expected", "config"),
    [
        *(("plain", kind, f"TARGETKIND = {kind}") for kind in ("MFCC_0_D_N_Z", "MFCC_0_D_A_T_Z", "MFCC_D")),
        *((source, "MFCC_E_D_A_Z", "HPARM: TARGETKIND = MFCC_E_D_A_Z # A") for source in ("plain", "compressed")),
        ("plain", "simple", "TARGETKIND = MFCC_E_D_A\nDELTAWINDOW = 3\naccwindow=1\nSIMPLEDIFFS = T"),
    ],
)
def test_the_features_are_those_of_hlist(source, expected, config):
    theirs = np.loadtxt(SMALL / f"{expected}.txt")
    chain = htk_chain(config, "config", theirs.shape[1], "model")
    np.testing.assert_allclose(chain.apply(chain.load(f"{SMALL}/{source}.mfc")), theirs, atol=2e-4)
    np.testing.assert_allclose(chain.apply(theirs), theirs, atol=1e-5)  # Finished features pass.


def test_other_features_and_a_wrong_checksum_are_named():
    with pytest.raises(ka.AdaptError, match="holds MFCC_E_D_C_K, from which the MFCC_0 of model cannot be made"):
        htk_chain("TARGETKIND = MFCC_0", "config", 2, "model").load(f"{SMALL}/compressed.mfc")
    content = bytearray((SMALL / "compressed.mfc").read_bytes())
    content[-5] ^= 1
    Path("file").write_bytes(content)
    with pytest.raises(ka.AdaptError, match="checksum"):
        htk_chain("TARGETKIND = MFCC_E", "config", 2, "model").load("file")
    with pytest.raises(ka.AdaptError, match="CMEANDIR"):
        htk_chain("TARGETKIND = MFCC_E_Z\nCMEANDIR = means", "config", 2, "model")


@pytest.fixture
def htk():
    """MODEL, DATA and a dictionary, as an HTK user has them."""
    run("convert-model", write_htk_model("htk"), "model", "--to", "kaldi")
    write_data("data", 3, htk_file)
    Path("dict").write_text("".join(f"{word} [{word}] {phones.lower()} sp\n" for word, phones in entries()))
    return ka.load_system("model")


def test_the_prior_knows_htks_cepstra(htk):
    raw = cepstra("data/test")["te01-01"]
    raw = raw - raw.mean(0)
    made = np.einsum("inc,nc->i", htk.acoustics.front_end.projection, raw[8:13])
    np.testing.assert_allclose(made, htk_features(raw * np.r_[np.sqrt(2), np.ones(12)] / 2)[10], atol=1e-4)
    assert loudness(htk.acoustics, htk_features(raw)) is None


def test_words_end_without_their_pause_and_audio_is_refused(htk):
    run("align model dict data aligned --mode none")
    assert '"f ao r"' in Path("aligned/words.csv").read_text()
    assert "not computed from audio" in refused("align", "model", "dict", LETTERS / "wav", "out")


@pytest.mark.parametrize("space", ["feature", "model"])
def test_classes_go_to_htk_and_back(htk, space):
    run(f"estimate model data out --dictionary dict --method dllr --classes 3 --space {space}")
    assert not summary("out")["skipped"]
    assert "needs" not in run("convert out xforms --to htk --model model").err
    (classes,) = Path("xforms").glob("*.base")
    assert all(f'~b "{classes.name}"' in path.read_text() for path in Path("xforms").glob("te*"))
    run("convert xforms back --to kaldi --model model")
    ours, back = (ka.read(name)["te02"].parts.popitem()[1] for name in ("out", "back"))
    assert len(ours.matrices) == 3
    np.testing.assert_array_equal(back.tree.leaf_of, ours.tree.leaf_of)
    np.testing.assert_allclose(back.by_leaf, ours.by_leaf, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "endings"),
    [("--method map-mllr", ["mmf"]), ("--space both", ["cmllr", "mmf"]), ("--corpus", ["cmllr", "mmf"])],
)
def test_what_no_transform_expresses_becomes_a_speakers_mmf(htk, options, endings):
    run(f"estimate model data out --dictionary dict {options}")
    run("convert out speakers --to htk --model model")
    assert sorted(path.suffix[1:] for path in Path("speakers").glob("te01.*")) == endings
    adaptation = ka.read("out", htk)["te01"]
    mmf = mmf_in("speakers/te01.mmf")
    assert mmf.hmms.keys() == set(re.findall('~h "(.*?)"', Path("htk/hmmdefs").read_text()))
    assert relative_distance(mmf.gaussians.means, adaptation.transform_model(htk.model).means) < 1e-6
    assert relative_distance(mmf.gaussians.means, htk.model.means) > 1e-3
    if adaptation.features:
        (transform,) = read_transforms("speakers/te01.cmllr").values()
        np.testing.assert_allclose(transform.features, adaptation.features.matrices, atol=1e-6)


@pytest.mark.parametrize("name", ["spk.none", "spk.cmllr3", "spk.mean", "spk.meanvar", "spk.cov", "spk.child"])
def test_herests_transforms_give_its_likelihood_in_kaldis_files(name):
    system = converted((TOY / "model/MMF").read_bytes(), None)
    ka.convert(TOY / "text" / name, "out", "kaldi", model=system, search=TOY / "classes")
    adaptation = ka.read("out", system)["spk"]
    model = adaptation.transform_model(system.model)
    transform = adaptation.features or ka.Transform.identity(6)
    matrices = transform.matrices[transform.of_gaussian(24)]
    total = 0
    for pdf, phone in enumerate(PHONES):
        frames = system.chain.apply(system.chain.load(f"{TOY}/model/spk_{phone}.mfc"))
        seen = np.einsum("mij,tj->tmi", matrices[:, :, :-1], frames) + matrices[:, :, -1]
        scores = -0.5 * ((seen - model.means) ** 2 / model.variances + np.log(2 * np.pi * model.variances)).sum(2)
        scores += np.log(model.weights) + np.linalg.slogdet(matrices[:, :, :-1])[1]
        total += logsumexp(scores[:, model.pdf_of == pdf], axis=1).sum() + (len(frames) - 1) * np.log(0.9) + np.log(0.1)
    assert total / 620 == pytest.approx(HEREST[name][0], abs=1e-4)


def test_the_classes_of_another_model_are_refused():
    system = converted((TOY / "model/MMF").read_text().replace('"bb"', '"dd"'), None)
    with pytest.raises(ka.AdaptError, match="do not belong together"):
        ka.convert(TOY / "text/spk.cmllr3", "out", "kaldi", model=system, search=TOY / "classes")


def test_each_triphone_of_a_kaldi_model_has_its_pdfs_and_transitions(system):
    ka.convert_model(system.path, "htk", "htk")
    listed = read_keyed("htk/tiedlist")
    mmf = mmf_in("htk/hmmdefs")
    assert str(mmf.kind) == "USER"
    assert relative_distance(mmf.gaussians.means, system.model.means) < 1e-6
    assert {"SIL", "SIL-F_B+AO_I", "R_E-EY_S", "AO_I"} <= listed.keys()
    moves = system.model.transitions
    tree = system.tree
    for name in list(listed)[::499]:
        left, phone, right = re.fullmatch(r"(?:(.*)-)?([^+]*)(?:\+(.*))?", name).groups()
        window = tuple(PhoneSet.of(system).numbers.get(one, 0) for one in (left, phone, right))
        hmm = mmf.hmms[listed[name] or name]
        assert list(hmm.pdfs) == [tree.pdf(window, state) for state in range(len(hmm.pdfs))]
        (loop,) = moves.log_probability[(moves.phone == window[1]) & (moves.pdf == hmm.pdfs[0]) & (moves.target == 0)]
        assert hmm.matrix[1, 1] == pytest.approx(np.exp(loop))


def test_the_frame_shift_is_that_of_the_configuration(htk):
    Path("config").write_text("TARGETRATE = 50000.0\n")
    run("convert-model htk model --to kaldi --htk-config config")
    assert ka.load_data("data", "model").frame_shift == 0.005
    assert "problem" not in run("info data").out


def test_a_dictionary_loses_its_escapes_and_keeps_its_silence():
    lines = ["\\'EM [] ax m sp", '"\\303\\251" 0.5 ey sil', "PAUSE [] sil", "</s> 1.0 sil"]
    assert plain_dictionary("\n".join(lines)).split("\n") == ["'EM [] ax m", "\xe9 0.5 ey", *lines[2:]]


def test_no_file_of_the_user_is_replaced():
    shutil.copytree(SMALL, "mine")
    before = contents("mine")
    converted()
    assert "did not write it" in refused("convert-model model mine --to htk")
    assert "input as well" in refused("convert-model mine mine --to kaldi")
    assert contents("mine") == before


@needs_kaldi
def test_kaldi_aligns_with_the_model_and_its_tree():
    numbers = PhoneSet.of(converted()).numbers
    Path("lexicon").write_text(f"0 1 {numbers['a_B']} 1\n1 2 {numbers['b_E']} 0\n2\n")
    aligned = shell(
        "fstcompile lexicon L.fst; echo 'u 1' | compile-train-graphs model/tree model/final.mdl L.fst ark:- ark:g; "
        r"printf 'u [\n0 0 0\n0 0 0\n0 0 0\n0 0 0 ]\n' | gmm-align-compiled model/final.mdl ark:g ark:- ark:- | "
        "ali-to-pdf model/final.mdl ark:- ark,t:-"
    )
    assert aligned.out.split() == ["u", "1", "3", "6", "5"]


def test_prepare_lang_takes_the_phones(recipe):  # noqa: F811
    recipe.run(
        f"kaldi-adapt convert-model {SMALL} small --to kaldi; mkdir small/dict; cd small/dict; "
        r"printf 'a\nb\n' >nonsilence_phones.txt; printf 'sil\nsp\n' >silence_phones.txt; "
        r"echo sil >optional_silence.txt; printf 'AB a b\nPAUSE sil\n' >lexicon.txt; cd ../..; "
        "utils/prepare_lang.sh --phone-symbol-table small/phones.txt small/dict PAUSE small/tmp small/lang"
    )
    assert (recipe / "small/lang/phones.txt").read_text().startswith((recipe / "small/phones.txt").read_text())


@pytest.mark.parametrize("space", ["feature", "model"])
def test_classes_from_htk_work_in_the_stage_script(recipe, space):  # noqa: F811
    recipe.run(
        f"kaldi-adapt estimate exp/tri2 data/test exp/tri2_ali_test {space} --method dllr --classes 3 --space {space}; "
        f"kaldi-adapt convert {space} {space}_htk --to htk --model exp/tri2; "
        f"kaldi-adapt convert {space}_htk {space}_back --to kaldi --model exp/tri2; "
        f"local/decode_adapted.sh --nj 1 exp/tri2/graph data/test {space}_back exp/tri2/decode_{space}_back"
    )
    assert recipe.wer(f"exp/tri2/decode_{space}_back") < 10  # 14.32 without adaptation.

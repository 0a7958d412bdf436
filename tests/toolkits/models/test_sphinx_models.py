"""A continuous Sphinx model is adapted here, and PocketSphinx is the judge."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import kaldi_adapt as ka
from kaldi_adapt.formats.stream import reading
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.scoring.words import count_errors
from kaldi_adapt.system.phone_set import PhoneSet
from kaldi_adapt.toolkits.models.sphinx import _binary_definitions
from tests.helpers import LETTERS, refused, run
from tests.toolkits.small_models import cepstra, entries, s3, sphinx_file, write_data, write_sphinx_model

pocketsphinx = pytest.importorskip("pocketsphinx")
#: Nats. PocketSphinx's scores are whole multiples of this.
STEP = 1024 * np.log(1.0001)
EN_US = Path(pocketsphinx.get_model_path("en-us/en-us"))


@pytest.fixture(autouse=True)
def sphinx(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data("data", 6, sphinx_file)
    Path("dict").write_text("".join(f"{word} {phones}\n" for word, phones in dict(entries()).items()))
    Path("loop.jsgf").write_text(f"#JSGF V1.0; grammar all; public <all> = ({' | '.join(dict(entries()))})+;")
    run("convert-model", write_sphinx_model("sphinx"), "model", "--to", "kaldi")


def recognised(utterances, hmm="sphinx", **settings):
    decoder = pocketsphinx.Decoder(hmm=hmm, dict="dict", jsgf="loop.jsgf", loglevel="FATAL", bestpath=False, **settings)
    found = []
    for raw in utterances:
        decoder.start_utt()
        decoder.process_cep(raw.tobytes(), full_utt=True)
        decoder.end_utt()
        found.append(decoder.hyp().hypstr.split() if decoder.hyp() else [])
    return found


def assert_same_scores(system, model, **settings):
    """PocketSphinx logs each senone's distance from the frame's best."""
    raw = cepstra("data/test")["te01-01"]
    with tempfile.TemporaryDirectory() as folder:
        recognised([raw], senlogdir=folder, compallsen=True, **settings)
        logged = next(Path(folder).iterdir()).read_bytes().partition(b"endhdr\n")[2][4:]
    theirs = -STEP * np.frombuffer(logged, "i2").reshape(len(raw), -1)[:, 1:]
    errors = (system.chain.apply(raw)[:, None] - model.means) ** 2 / model.variances
    by_gaussian = np.log(model.weights) - 0.5 * (errors + np.log(model.variances)).sum(2)
    ours = logsumexp(by_gaussian.reshape(len(raw), -1, 2), axis=2)
    ours -= ours.max(1, keepdims=True)
    # It also rounds each precision down to a whole number of its finest steps, which costs in proportion.
    allowed = 3 * STEP + 2e-4 * (errors * model.variances).sum(2).reshape(len(raw), -1, 2).max(2) / 2
    best = allowed[np.arange(len(raw)), ours.argmax(1)][:, None]
    assert np.all(np.abs(ours - theirs) < allowed + best)
    assert np.median(np.abs(ours - theirs)[ours > -20]) < 2 * STEP


def test_the_likelihoods_are_those_of_pocketsphinx():
    system = ka.load_system("model")
    assert_same_scores(system, system.model)


def test_also_with_a_feature_transform_and_unit_variances():
    write_sphinx_model("lda", np.random.default_rng(0).normal(0, 0.01, (20, 39)))
    with open("lda/feat.params", "a") as stream:
        stream.write("-varnorm yes\n")
    run("convert-model lda projected --to kaldi")
    system = ka.load_system("projected")
    assert_same_scores(system, system.model, hmm="lda")


@pytest.mark.parametrize("method", ["dllr", "map-mllr", "dlt"])
def test_its_matrix_lowers_the_errors_on_other_utterances(method):
    run(f"estimate model data out --dictionary dict --method {method} --space model")
    run("convert out matrices --to sphinx --model model")
    raw = cepstra("data/test")
    text = read_keyed(LETTERS / "data/test/text")

    def errors(speaker, **settings):
        keys = [key for key in raw if key.startswith(speaker)][6:]
        counts = map(count_errors, (text[key].split() for key in keys), recognised(map(raw.get, keys), **settings))
        return sum(one.insertions + one.deletions + one.substitutions for one in counts)

    speakers = list(read_keyed("data/spk2utt"))
    adapted = sum(errors(speaker, mllr=f"matrices/{speaker}.mllr_matrix") for speaker in speakers)
    assert adapted < 0.9 * sum(map(errors, speakers))


def test_a_matrix_and_a_speakers_model_mean_what_they_mean_here():
    run("estimate model data out --dictionary dict --method map-mllr --space model --form block")
    run("convert out converted --to sphinx --model model")
    system = ka.load_system("model")
    adaptation = ka.read("out")["te01"]
    files = {"mean": "means", "var": "variances", "mixw": "mixture_weights"}
    own = {flag: f"converted/te01.model/{name}" for flag, name in files.items()}
    assert_same_scores(system, adaptation.transform_model(system.model), **own)
    moved = ka.Adaptation(means=adaptation.means).transform_model(system.model)
    assert_same_scores(system, moved, mllr="converted/te01.mllr_matrix")


@pytest.mark.parametrize("space", ["feature", "both"])
def test_a_transform_of_the_features_is_refused_with_the_cure(space):
    run(f"estimate model data out --dictionary dict --space {space}")
    assert "--space" in refused("convert out converted --to sphinx --model model")


def test_triphones_depend_on_their_place_in_the_word():
    mdef = Path("sphinx/mdef")
    mdef.write_text(
        mdef.read_text().replace("0 n_tri", "2 n_tri") + "B SIL IY b n/a 0 1 2 3 N\nB SIL IY s n/a 0 4 5 6 N\n"
    )
    run("convert-model sphinx model --to kaldi")
    system = ka.load_system("model")
    number = PhoneSet.of(system).numbers | {"": 0}
    windows = [("SIL", "B_B", "IY_E"), ("", "B_B", "IY_I"), ("SIL", "B_S", "IY_B")]
    assert [system.tree.pdf(tuple(map(number.get, window)), 1) for window in windows] == [2, 2, 5]


def test_a_binary_mdef():
    with reading(EN_US / "mdef") as reader:
        definitions, fillers = _binary_definitions(reader)
    assert fillers == {"SIL", "+NSN+", "+SPN+"}
    assert len(definitions) == 137_095
    assert definitions["AA", "", "", ""] == (2, 6, 7, 8)
    assert ("AA", "SIL", "R", "_B") in definitions
    assert not any(left == "SIL" for _, left, _, position in definitions if position in ("_I", "_E"))


def test_what_cannot_be_carried_is_refused_by_name():
    assert "tied mixtures" in refused("convert-model", EN_US, "out", "--to", "kaldi")
    for setting in ("-feat s2_4x", "-agc max"):
        Path("sphinx/feat.params").write_text(setting)
        assert f"'{setting.split()[1]}' are not supported" in refused("convert-model sphinx out --to kaldi")
    Path("sphinx/means").write_bytes(s3(np.ones((4, 3, 2, 13))))
    assert "3 streams" in refused("convert-model sphinx out --to kaldi")
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["mdef", "means", "mixture_weights", "transition_matrices", "feat.params"])
def test_a_damaged_file_gives_a_model_or_our_own_error(name):
    whole = Path("sphinx", name).read_bytes()

    @settings(derandomize=True, max_examples=20, deadline=None, database=None)
    @given(st.integers(0, min(len(whole), 200)), st.binary(max_size=4), st.integers(0, 4))
    def damage(start, inserted, removed):
        Path("sphinx", name).write_bytes(whole[:start] + inserted + whole[start + removed :])
        shutil.rmtree("out", ignore_errors=True)
        try:
            ka.convert_model("sphinx", "out", "kaldi")
        except ka.AdaptError as error:
            assert "sphinx" in str(error)
        else:
            ka.load_system("out")

    damage()

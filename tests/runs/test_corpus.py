"""Adapting at two levels, in passes, and by DLT on lattices of our own."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.adapt import rounds
from kaldi_adapt.core.adaptation import Adaptation
from kaldi_adapt.estimators.corpus import CorpusStats, Levels, shared_model
from tests.builders import subset, transforms
from tests.estimators.synthetic import draw, make_acoustics, random_transform
from tests.helpers import contents, refused, results, run, summary

pytestmark = pytest.mark.usefixtures("few")
ESTIMATE = "estimate exp/tri2 data/few exp/tri2_ali_test"
GRAPH = "exp/tri2/graph"


def error_rates(*outs, model="exp/tri2", data="data/test"):
    """With no adaptation, and then with each."""
    return [row.wer for row in ka.evaluate(model, data, None, outs, graph=f"{model}/graph", include_learnt=True).rows]


def means(out):
    return ka.load_system(out).model.means


def test_two_levels_fit_better_than_one_and_out_is_a_model_directory():
    subset("data/ten", 10)
    for out, flag in (("one", ""), ("two", "--corpus")):
        run(f"estimate exp/tri2 data/ten exp/tri2_ali_test {out} {flag}")
    none, one, two = error_rates("one", "two")
    assert max(one, two) < 0.6 * none
    fits = [
        np.mean([one["iterations"][-1]["log_likelihood"] for one in summary(out)["speakers"].values()])
        for out in ("one", "two")
    ]
    assert fits[1] > fits[0] + 0.2
    plain = ka.evaluate(
        "two", "data/test", None, [f"ark:cat {' '.join(map(str, Path('two').glob('trans.*')))} |"], graph=GRAPH
    )
    assert plain.rows[1].wer == two
    assert plain.rows[0].wer < none  # Its final.alimdl serves a speaker who has no matrix yet.


@pytest.mark.parametrize(("size", "least", "most"), [(0, 0, 0.4), (0.1, 0.9, 1)])
def test_left_out_speakers_say_how_far_the_model_goes(size, least, most):
    acoustics = make_acoustics()
    levels = Levels.of(ka.Stack([ka.Auto(), ka.ML(space="model", min_count=0)]), acoustics)
    speakers = [draw(acoustics, 100, random_transform(size=size), "model", seed) for seed in range(6)]
    first, *others = (CorpusStats.of(one, Adaptation(), number % 2, levels) for number, one in enumerate(speakers))
    assert least <= shared_model(levels.shared, acoustics, sum(others, first), True, None).step <= most


def test_processes_executors_and_jobs_give_the_same_model():
    run(f"{ESTIMATE} whole --corpus --num-jobs 2")
    run(f"{ESTIMATE} processes --corpus --num-jobs 2 --nj 2")
    with ThreadPoolExecutor(2) as pool:
        ka.estimate("exp/tri2", "data/few", "exp/tri2_ali_test", "threads", corpus=True, num_jobs=2, executor=pool)
    run(f"{ESTIMATE} jobs --corpus --num-jobs 2 --job 2")
    assert not Path("jobs/final.mdl").exists()
    run(f"{ESTIMATE} jobs --corpus --num-jobs 2 --job 1")
    assert np.abs(means("whole") - means("exp/tri2")).max() > 0.1
    for out in ("processes", "threads", "jobs"):
        assert all(
            Path(out, name).read_bytes() == Path("whole", name).read_bytes() for name in ("final.mdl", "trans.2")
        )


@pytest.mark.parametrize("command", [ESTIMATE, f"decode exp/tri2 {GRAPH} data/few"])
def test_each_round_can_be_spread_over_jobs(monkeypatch, command):
    run(f"{command} whole --corpus --num-jobs 2")
    visited = []
    visit = rounds._adapt_and_accumulate
    monkeypatch.setattr(rounds, "_adapt_and_accumulate", lambda *given: visited.append(1) or visit(*given))
    line = f"{command} out --corpus --num-jobs 2"
    assert "job 1 of round 1 has not finished" in refused(f"{line} --job 1 --round 2")
    for number, job in itertools.product((1, 2, 3, 4), (2, 1)):
        visited.clear()
        run(f"{line} --job {job} --round {number}")
        assert len(visited) == (2 if number <= summary("whole")["corpus"]["rounds"] else 0)
    assert results("out") == contents("whole")


def test_jobs_that_end_together_complete_the_run_once(monkeypatch):
    together = threading.Barrier(2, timeout=60)
    estimates = []
    save, estimate = rounds.save_statistics, rounds.shared_model

    def save_together(folder, statistics):
        save(folder, statistics)
        if not estimates:
            together.wait()

    def job(number):
        return ka.estimate("exp/tri2", "data/few", "exp/tri2_ali_test", "out", corpus=True, num_jobs=2, job=number)

    monkeypatch.setattr(rounds, "save_statistics", save_together)
    monkeypatch.setattr(rounds, "shared_model", lambda *given: estimates.append(1) or estimate(*given))
    with ThreadPoolExecutor(2) as pool:
        assert sorted(one is None for one in pool.map(job, (1, 2))) == [False, True]
    assert len(estimates) == summary("out")["corpus"]["rounds"]
    assert summary("out")["corpus"]["files"]["trans.2"] == Path("out/trans.2").stat().st_size


def test_init_builds_on_the_shared_model_and_a_run_by_speaker_removes_it():
    run(f"{ESTIMATE} shared --corpus")
    run("estimate exp/tri2 data/few exp/tri2/decode_test more --init shared")
    np.testing.assert_array_equal(means("more"), means("shared"))
    adapted = ka.read("more")["te01"].transform_model(ka.load_system("exp/tri2").model)
    np.testing.assert_allclose(adapted.means, means("shared"), atol=1e-4)
    assert "shared/final.mdl" in run("apply shared --data data/few --feats ark:feats").err
    run(f"{ESTIMATE} shared")
    assert not Path("shared/final.mdl").exists()


def test_a_model_that_is_not_that_of_the_transforms_is_noticed():
    run(f"{ESTIMATE} out --corpus")
    Path("out/final.mdl").write_bytes(Path("exp/tri2/final.mdl").read_bytes())
    assert "out/final.mdl: it has changed" in refused("evaluate exp/tri2 data/few exp/tri2/decode_test out")
    Path("out/.manifest.json").unlink()
    assert "out/final.mdl: it is not the model" in refused("apply out --models ark:models")


def test_one_speaker_is_checked_on_left_out_utterances():
    subset("data/one", 6, ["te03"])
    assert "utterances" in run("estimate exp/tri2 data/one exp/tri2_ali_test out --corpus").err.split("The model")[1]
    subset("data/one", 1, ["te03"])
    run("estimate exp/tri2 data/one exp/tri2_ali_test out --corpus")
    assert summary("out")["corpus"]["step"] <= 1 and list(transforms("out")) == ["te03"]


@pytest.mark.parametrize("model", ["tri1", "tri3"])
def test_decode_at_two_levels(model):
    given = (f"exp/{model}", f"exp/{model}/graph", subset("data/ten", 10))
    none = ka.decode(*given, "none", mode="none")["errors"]
    shared = ka.decode(*given, "out", corpus=True, supervised=True)["errors"]
    assert shared["substitutions"] < 0.5 * none["substitutions"] and summary("out")["corpus"]["step"] > 0


def test_with_a_graph_the_speech_is_recognised_again_between_passes():
    for out, options in (("fixed", "--passes 1"), ("three", "--passes 3"), ("settled", "")):
        run(f"estimate exp/tri2 data/few exp/tri2/decode_test {out} --graph {GRAPH} {options}")
    run("estimate exp/tri2 data/few exp/tri2/decode_test plain")
    counts = {out: {one["passes"] for one in summary(out)["speakers"].values()} for out in ("three", "settled")}
    assert counts["three"] == {3} and counts["settled"] == {1, 2}
    fixed, three, plain = (transforms(out)["te03"] for out in ("fixed", "three", "plain"))
    assert np.array_equal(fixed, plain) and np.abs(three - plain).max() > 0.01
    assert "--graph" in refused(f"{ESTIMATE} out --passes 2", status=2)


@pytest.mark.parametrize("competitors", [f"--graph {GRAPH}", "--dictionary data/dict/lexicon.txt"])
def test_dlt_makes_its_lattices_and_moves_the_shared_model(competitors):
    line = f"estimate exp/tri2 {subset('data/eight', 8)} exp/tri2_ali_test out --corpus {competitors}"
    run(f"{line} --method dlt --no-validate --iters 2 --smoothing 0.3")
    first, second = summary("out")["corpus"]["dlt"]["steps"]
    assert first["expected_accuracy"] < second["expected_accuracy"] <= 1
    moved = means("out")
    run(line)
    assert np.abs(moved - means("out")).max() > 0.01


def test_dlt_on_too_little_speech_leaves_the_shared_model_and_says_so():
    subset("data/one", 1)
    line = f"estimate exp/tri2 data/one exp/tri2_ali_test {{}} --corpus --graph {GRAPH}"
    assert "dlt took no step" in run(line.format("dlt --method dlt")).err
    run(line.format("auto --no-enrolment"))
    np.testing.assert_allclose(means("dlt"), means("auto"), atol=1e-4)
    assert "--dictionary" in refused(f"{ESTIMATE} out --method dlt", status=2)

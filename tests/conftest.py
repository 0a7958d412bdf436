import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["HF_HUB_OFFLINE"] = "1"  # A mistyped path must never be looked up on a model hub.

import pytest

import kaldi_adapt as ka
from kaldi_adapt.cli.process import tune_memory
from kaldi_adapt.formats.text import printable
from kaldi_adapt.storage.cache import cache_directory
from tests.builders import subset
from tests.helpers import LETTERS

os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_directory()))  # Kernels compile once, whatever cache a test sets.
tune_memory()  # Most tests run a command in this process.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A logged key may hold bytes that are no UTF-8, which the workers of xdist cannot send."""
    report = yield
    report.sections = [(title, printable(text)) for title, text in report.sections]
    return report


@pytest.fixture(scope="session", autouse=True)
def _empty_stores(tmp_path_factory):
    """No test sees the user's own models or caches."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("MFA_ROOT_DIR", "HF_HOME", "KALDI_ADAPT_CACHE"):
            patch.setenv(name, str(tmp_path_factory.mktemp(name.lower())))
        yield


@pytest.fixture
def letters(tmp_path, monkeypatch):
    """The working directory is a fresh copy of the letters experiment."""
    monkeypatch.chdir(root := shutil.copytree(LETTERS, tmp_path / "letters"))
    return root


@pytest.fixture
def few(letters):
    """As `letters`, with data/few: the first three utterances of each test speaker."""
    return subset("data/few", 3)


@pytest.fixture(scope="session")
def system():
    """The letters experiment's LDA+MLLT system."""
    return ka.load_system(LETTERS / "exp/tri2")


@pytest.fixture(scope="session")
def data(system):
    """Its four test speakers, readable from any working directory."""
    return ka.load_data(LETTERS / "data/test", system, feats_root=LETTERS)


@pytest.fixture(scope="session")
def prior_file(system, tmp_path_factory):
    train = ka.load_data(LETTERS / "data/train", system, feats_root=LETTERS)
    ka.train_prior(system, train, LETTERS / "exp/tri2_ali_train", path := tmp_path_factory.mktemp("prior") / "prior")
    return path

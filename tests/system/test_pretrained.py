"""Models and dictionaries by name. The hub is a server of these tests, and no other address can be reached."""

import hashlib
import json
import shutil
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

import kaldi_adapt as ka
from kaldi_adapt.lexicon.load_lexicon import load_lexicon
from kaldi_adapt.system import pretrained
from tests.helpers import run
from tests.system.test_mfa import FEATURES, members_of, pack

COMMIT = "a" * 40
REPOSITORY = "MontrealCorpusTools/letters_mfa"
META = {"features": FEATURES, "language": "letters", "dictionaries": {"default": "us"}}
FILES = {f"acoustic/{name}": content for name, content in members_of("tri3", {}).items()} | {
    "acoustic/meta.json": json.dumps(META).encode(),
    "dictionary/letters_uk_mfa.dict": b"zed Z EH D\n",
    "dictionary/letters_us_mfa.dict": b"zee Z IY\n",
    "g2p/letters_us_mfa/model.fst": b"large",
}


class Hub(BaseHTTPRequestHandler):
    def do_GET(self):
        path = urlsplit(self.path).path
        self.server.asked.append(path)
        name = path.partition("/resolve/")[2].partition("/")[2]
        if self.server.offline:
            return None
        if REPOSITORY not in path:
            return self.answer(b"", 404, {"X-Error-Code": "RepoNotFound"})
        if "/tree/" in path:
            listed = [{"type": "file", "path": n, "size": len(c), "oid": digest(c)} for n, c in FILES.items()]
            return self.answer(json.dumps(listed).encode())
        if path.startswith("/api/"):
            listed = [{"rfilename": name} for name in FILES]
            return self.answer(json.dumps({"id": REPOSITORY, "sha": COMMIT, "siblings": listed}).encode())
        if name in self.server.refused:
            return self.answer(b"", 403)
        return self.answer(FILES[name], 200, {"ETag": f'"{digest(FILES[name])}"', "X-Repo-Commit": COMMIT})

    do_HEAD = do_GET

    def answer(self, content, status=200, headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(content)

    def log_message(self, *arguments):
        pass


def digest(content):
    return hashlib.sha1(content).hexdigest()


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MFA_ROOT_DIR", str(tmp_path / "MFA"))
    monkeypatch.setenv("KALDI_ADAPT_CACHE", str(tmp_path / "cache"))
    for kind in ("acoustic", "dictionary"):
        (tmp_path / "MFA/pretrained_models" / kind).mkdir(parents=True)
    return tmp_path / "MFA/pretrained_models"


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """The library reads its settings when it is imported, so it is imported anew, and forgotten afterwards."""

    def forget():
        for name in [name for name in sys.modules if name.startswith("huggingface_hub")]:
            del sys.modules[name]

    server = ThreadingHTTPServer(("127.0.0.1", 0), Hub)
    server.asked = []
    server.refused = []
    server.offline = False
    look_up = socket.getaddrinfo

    def only_the_server(host, port, *arguments, **options):
        assert (host, port) == server.server_address
        return look_up(host, port, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_the_server)
    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("HF_HOME", str(tmp_path / "hf"))
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "hf/hub"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "*")
    for name in ("TELEMETRY", "XET", "IMPLICIT_TOKEN"):
        monkeypatch.setenv(f"HF_HUB_DISABLE_{name}", "1")
    forget()
    with server:
        pytest.importorskip("huggingface_hub", reason="needs the extra [hub]")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
    forget()


def test_names_are_found_in_mfas_store(store, monkeypatch):
    monkeypatch.delattr(pretrained, "_hub")
    pack(store / "acoustic/letters_mfa.zip", members_of("tri2"))
    (store / "dictionary/mine.dict").write_text("zee Z IY\n")
    system = ka.load_system("letters_mfa")
    assert system.path == store / "acoustic/letters_mfa.zip"
    assert "MFA archive" in run("info letters_mfa").out
    assert load_lexicon("mine", system).files == [store / "dictionary/mine.dict"]
    assert ka.load_system(pack("letters_mfa", members_of("tri3"))).acoustics.alignment_model  # A file comes first.


@pytest.mark.parametrize(
    "path",
    ["tri2", "exp/tri_2", "english_mfa.zip", "./english_mfa", "C:\\my_model", "patient_smith", "patient_smith_mfa"],
)
def test_a_mistyped_path_is_not_taken_to_the_hub(system, monkeypatch, path):
    monkeypatch.delattr(pretrained, "_hub")
    with pytest.raises(ka.AdaptError, match="no such directory or file"):
        ka.load_system(path)
    with pytest.raises(ka.AdaptError, match="no such file or directory"):
        load_lexicon(path, system)


def test_without_the_extra(monkeypatch):
    monkeypatch.setattr(pretrained, "_hub", lambda: None)
    with pytest.raises(ka.AdaptError, match=r"letters_mfa: no such file.*needs the extra \[hub\]"):
        ka.load_system("letters_mfa")


def test_a_model_is_downloaded_once_with_its_dictionaries(hub, system, caplog):
    assert list(load_lexicon("letters_uk_mfa", system).words) == ["zed"]
    assert not any("g2p" in path for path in hub.asked)
    hub.asked.clear()
    downloaded = ka.load_system("letters_mfa")
    assert downloaded.conventions.language == "letters"
    assert ka.load_system(f"hf:{REPOSITORY}").path == downloaded.path
    assert list(load_lexicon("letters_uk_mfa", downloaded).words) == ["zed"]
    assert list(load_lexicon("letters_mfa", downloaded).words) == ["zee"]
    assert "letters_us_mfa.dict, the model's default. Beside it: letters_uk_mfa.dict" in caplog.text
    assert hub.asked == []


def test_a_download_that_fails_is_explained_and_never_taken_for_whole(hub):
    with pytest.raises(ka.AdaptError, match="publish MontrealCorpusTools/leters_mfa"):
        ka.load_system("leters_mfa")
    hub.refused = ["acoustic/final.alimdl"]
    with pytest.raises(ka.AdaptError, match="could not be downloaded"):
        ka.load_system("letters_mfa")
    hub.refused = []
    hub.offline = True
    with pytest.raises(ka.AdaptError, match="If you are offline"):
        ka.load_system("letters_mfa")
    hub.offline = False
    assert ka.load_system("letters_mfa").acoustics.alignment_model is not None


@pytest.mark.parametrize("lost", ["acoustic/final.alimdl", "acoustic/phones.txt", "dictionary/letters_us_mfa.dict"])
def test_a_download_of_mfas_that_broke_off_is_completed(hub, lost):
    """MFA leaves no mark of ours, and older releases of the hub's library keep no list of the files."""
    snapshot = ka.load_system("letters_mfa").path
    blob = (snapshot / lost).resolve()
    (snapshot / lost).unlink()
    if "dictionary" in lost:
        blob.rename(blob.with_suffix(".incomplete"))
    shutil.rmtree(snapshot.parents[1] / "trees", ignore_errors=True)
    hub.offline = True
    with pytest.raises(ka.AdaptError, match="If you are offline"):
        ka.load_system("letters_mfa")
    hub.offline = False
    assert (ka.load_system("letters_mfa").path / lost).read_bytes() == FILES[lost]

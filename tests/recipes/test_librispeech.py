"""The preparation of egs/librispeech, on a corpus of LibriSpeech's layout that is made of two recordings."""

import functools
import http.server
import shutil
import subprocess
import sys
import tarfile
import threading

import numpy as np
import pytest
import soundfile

from tests.helpers import LETTERS, ROOT, needs_steps, shell

RECIPE = ROOT / "egs/librispeech"
READERS = {"train-clean-5": (19, 26), "dev-clean": (84,), "test-clean": (61, 121, 237)}


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {' and '.join(programs)}")


@pytest.fixture
def corpus(tmp_path):
    for part, readers in READERS.items():
        for reader in readers:
            chapter = tmp_path / f"LibriSpeech/{part}/{reader}/7"
            chapter.mkdir(parents=True)
            lines = []
            for number in (1, 2):
                recording = LETTERS / f"wav/te01-0{number}.wav"
                soundfile.write(chapter / f"{reader}-7-000{number}.flac", *soundfile.read(recording))
                lines.append(f"{reader}-7-000{number} {recording.with_suffix('.lab').read_text().strip()}\n")
            (chapter / f"{reader}-7.trans.txt").write_text("".join(lines))
    return tmp_path / "LibriSpeech"


@pytest.fixture
def mirror(corpus, tmp_path):
    """The address of a server on this machine, which has train-clean-5 whole and dev-clean cut short."""
    for resource, part in ((31, "train-clean-5"), (12, "dev-clean")):
        file = tmp_path / f"resources/{resource}/{part}.tar.gz"
        file.parent.mkdir(parents=True)
        with tarfile.open(file, "w:gz") as archive:
            archive.add(corpus / part, f"LibriSpeech/{part}")
    file.write_bytes(file.read_bytes()[:-20000])
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "resources")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@needs("bash", "wget")
def test_a_download_keeps_only_whole_parts(mirror, tmp_path):
    line = f"no_proxy=127.0.0.1 '{RECIPE}/local/download.sh' {mirror} '{tmp_path}/copy' train-clean-5 dev-clean"
    assert "name a mirror with --url" in shell(line, status=1).err
    assert [path.name for path in (tmp_path / "copy").iterdir()] == ["train-clean-5"]
    assert len(list(tmp_path.glob("copy/train-clean-5/*/7/*.flac"))) == 4


def test_the_language_model_sees_no_test_sentence(tmp_path):
    files = {
        "words": "<eps> 0\nYES 1\nZEBRA 2\n#0 3\n",
        "prose": "Mr. Knightley came. He said one two\nthree four five six again! Yes, sir.",
        "train": "a [noise] HE WENT\nb OH YES\n",
        "test": "c [noise] ZERO ONE TWO THREE FOUR FIVE SIX\nd YES\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, RECIPE / "local/lm_text.py", *files]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout.splitlines() == ["MISTER KNIGHTLEY CAME", "[noise] HE WENT", "YES ZEBRA"]


@needs_steps
@needs("sox", "sctk")
def test_simulated_calls_have_the_shape_of_switchboard(corpus, tmp_path):
    made = shutil.ignore_patterns("data", "exp", "corpus", "steps", "utils")
    shutil.copytree(RECIPE, tmp_path / "recipe", symlinks=True, ignore=made)
    shell(
        f"cd '{tmp_path}/recipe'; '{RECIPE}/run.sh' --telephone true --corpus '{corpus}' --test-parts test-clean "
        "--nj 1 --stage 1 --stop-stage 1"
    )
    data = tmp_path / "recipe/telephone/data/test_clean"
    assert (data / "reco2file_and_channel").read_text().splitlines() == [
        "call0061-7_0121-7-A call0061-7_0121-7 A",
        "call0061-7_0121-7-B call0061-7_0121-7 B",
        "call0237-7-A call0237-7 A",
    ]
    for name in ("segments", "stm", "feats.scp"):
        assert len((data / name).read_text().splitlines()) == 6

    with soundfile.SoundFile(data / "calls/call0061-7_0121-7.sph") as call:
        assert (call.samplerate, call.channels, call.subtype) == (8000, 2, "ULAW")
        samples = call.read()
    start, end = (int(8000 * float(time)) for time in (data / "segments").read_text().split()[2:4])
    assert samples[start:end, 0].any()
    assert not samples[start:end, 1].any()
    power = np.abs(np.fft.rfft(samples[start:end, 0])) ** 2
    assert power[: len(power) // 20].sum() < 0.02 * power.sum()  # Below 200 Hz.

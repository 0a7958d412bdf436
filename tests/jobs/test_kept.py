import os
import pickle
import zlib

import pytest

from kaldi_adapt.jobs.kept import resumed


class Call:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def kept(result):
    return zlib.compress(pickle.dumps(result), 0)


@pytest.mark.parametrize("content", [kept(Call()), kept("whole")[:-4], kept("whole").replace(b"whole", b"holes"), b""])
def test_a_file_that_is_damaged_or_would_run_code_is_done_again(tmp_path, monkeypatch, content):
    monkeypatch.chdir(tmp_path)
    paths = [tmp_path / "0", tmp_path / "1"]
    paths[0].write_bytes(content)
    paths[1].write_bytes(kept("kept"))
    assert list(resumed(lambda tasks: map(str.upper, tasks), "ab", paths, [ValueError])) == ["A", "kept"]
    assert not os.path.exists("ran")

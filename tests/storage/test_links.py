"""A link that became a file is named as one, and never read as data or passed over."""

from pathlib import Path

import pytest

from tests.helpers import refused

pytestmark = pytest.mark.usefixtures("letters")


@pytest.mark.parametrize("name", ["final.mdl", "final.alimdl", "cmvn_opts"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"35.mdl", "turned into a plain file"),
        (b"../tri2/cmvn_opts", "turned into a plain file"),
        (b"XSym\n0006\n" + 32 * b"0" + b"\n35.mdl\n", "turned into a plain file"),
        (b"!<symlink>" + "35.mdl\0".encode("utf-16"), "turned into a plain file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"/annex/objects/SHA256E-s1--00.mdl\n", "git annex get"),
    ],
)
def test_a_stand_in_is_refused_with_its_cause(name, content, cause):
    Path("exp/tri3", name).write_bytes(content)
    message = refused("info exp/tri3")
    assert f"exp/tri3/{name}: it is a link" in message and cause in message

"""What our own formats share: a version, and JSON as bytes."""

from __future__ import annotations

import json
from typing import Any

from ..errors import AdaptError
from .files import FileName


def check_version(name: FileName, kind: str, version: int, newest: int) -> None:
    if not 1 <= version <= newest:
        raise AdaptError(
            f"{name}: this {kind} has format version {version}, and this release reads up to {newest}. "
            "Upgrade kaldi_adapt."
        )


def json_bytes(content: Any) -> bytes:
    """UTF-8. Bytes of keys that are not UTF-8 become \\udcXX escapes, which read back as they were."""
    try:
        text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
    except ValueError:  # JSON has no infinity, which an option may be: it is written as a string.
        text = json.dumps(json.loads(json.dumps(content), parse_constant=str), indent=1, ensure_ascii=False)
    return (text + "\n").encode("utf-8", "backslashreplace")

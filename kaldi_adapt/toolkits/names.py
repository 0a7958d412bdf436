"""Speaker keys as file names, and back. A key is only ever text: it cannot name a place outside the output."""

from __future__ import annotations

import os
import re
from urllib.parse import unquote

from ..formats.text import encode
from .transform import SpeakerError

_MAX_NAME_BYTES = 255
_UNSAFE = re.compile(r"^\.|[/\\\x00-\x1f\x7f]|%(?=[0-9A-Fa-f]{2})")


def file_name(key: str, extension: str, nested: bool = False) -> str:
    """'a/b' to 'a%2Fb.EXTENSION'. Everything that is safe in a name stays as it is.

    With `nested`, as RASR has it, to 'a/b.EXTENSION', provided that each part is a plain name.
    """
    parts = key.split("/")
    if not (nested and all(part and not _UNSAFE.search(part) and ":" not in part for part in parts)):
        parts = [_UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", key)]
    name = encode("/".join(parts) + "." + extension.lstrip("."))
    if max(map(len, name.split(b"/"))) > _MAX_NAME_BYTES:
        raise SpeakerError(f"its key makes a file name of over {_MAX_NAME_BYTES} bytes. Shorten the key.")
    return os.fsdecode(name)


def key_of(name: str) -> str:
    """The key that a file or macro is named after."""
    return unquote(os.path.splitext(name.removesuffix(".gz"))[0], errors="surrogateescape")

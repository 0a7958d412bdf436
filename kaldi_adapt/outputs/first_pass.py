"""What a decoding directory tells of how it was made: by its summary, or by the command in Kaldi's log."""

from __future__ import annotations

import re
import statistics
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..formats.text import encode
from ..storage.files import FileName
from .summary import is_decoding, read_summary

DEFAULT_ACWT = 0.083333
_GRAPH_IN_LOG = re.compile(rb"([^\s\"']+)/HCLG\.fst")
_SCALE_IN_LOG = re.compile(rb"--acoustic-scale=([0-9]*\.?[0-9]+(?:e-?[0-9]+)?)")
_LOG_BYTES = 1 << 14


@dataclass(frozen=True)
class FirstPass:
    graph: Path | None = None
    words: object = None  #: the `words_signature` of its graph
    acwt: float = DEFAULT_ACWT
    acwt_of: dict[str, float] = field(default_factory=dict)  #: by speaker or utterance, where each has its own

    @classmethod
    def of(cls, decoding: Path) -> FirstPass:
        directory = decoding if decoding.is_dir() else decoding.parent
        summary = read_summary(directory)
        if summary is not None and is_decoding(directory):
            stated = {key: report.get("acwt") for key, report in summary["speakers"].items()}
            own = {key: scale for key, value in stated.items() if (scale := _scale(value))}
            acwt = statistics.median(own.values()) if own else _scale(summary["options"].get("acwt"))
            inputs = summary["inputs"]
            return cls(Path(str(inputs["graph"])), inputs.get("words_signature"), acwt or DEFAULT_ACWT, own)
        log = directory / "log" / "decode.1.log"
        if not log.is_file():
            return cls()
        with open(log, "rb") as stream:
            head = stream.read(_LOG_BYTES)
        graph = _GRAPH_IN_LOG.search(head)
        found = _SCALE_IN_LOG.search(head)
        return cls(
            graph=Path(graph[1].decode(errors="surrogateescape")) if graph else None,
            acwt=(found and _scale(float(found[1]))) or DEFAULT_ACWT,
        )

    @classmethod
    def for_scale(cls, decoding: FileName | None, acwt: float | None) -> FirstPass:
        """With its own acoustic scales, unless one is given."""
        if acwt is not None:
            return cls(acwt=acwt)
        return cls() if decoding is None else cls.of(Path(decoding))


def _scale(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 < value < 1e6 else None


def words_signature(words: Mapping[int, str]) -> int:
    return zlib.crc32(encode("".join(f"{word} {number}\n" for number, word in sorted(words.items()))))

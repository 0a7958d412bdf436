"""The programs through which a Kaldi recipe passes transcripts and hypotheses before it compares them.

They are found as steps/scoring/score_kaldi_wer.sh finds them: in local/ of the working directory.
"""

from __future__ import annotations

import logging
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import AdaptError
from ..formats.text import decode, fields, keyed_bytes
from ..storage.files import FileName, pass_through
from ..storage.origin import pipes_forbidden_by
from .words import Errors, count_errors

log = logging.getLogger(__name__)

Text = Mapping[str, Sequence[str]]

_BOTH, _REFERENCE, _HYPOTHESIS = _NAMES = ("wer_output_filter", "wer_ref_filter", "wer_hyp_filter")
_NOISE = re.compile(r"[<\[](?:spoken.|vocalized.)?(?:noise|laughter)[>\]]|%hesitation", re.IGNORECASE)


@dataclass(frozen=True)
class WerFilters:
    """A shell command for each side, or None. Each reads and writes lines of 'key words'."""

    reference: str | None = None
    hypothesis: str | None = None

    @classmethod
    def find(cls, given: FileName | None = None) -> WerFilters:
        """The recipe's filters. A `given` command serves both sides in their place, and "none" asks for none."""
        if given is not None:
            command = given if isinstance(given, str) else shlex.quote(os.path.abspath(given))
            return cls() if command in ("none", "") else cls(command, command)
        usable = {}
        for path in filter(os.path.lexists, (f"local/{name}" for name in _NAMES)):
            if os.access(path, os.X_OK):
                usable[os.path.basename(path)] = path
            else:
                log.warning("%s is not executable, so it is not used, as in Kaldi.", path)
        return cls(*(usable.get(side) or usable.get(_BOTH) for side in (_REFERENCE, _HYPOTHESIS)))

    @property
    def commands(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.reference, self.hypothesis))))

    @property
    def are_forbidden(self) -> bool:
        return bool(self.commands and pipes_forbidden_by())

    def references(self, text: Text) -> dict[str, list[str]]:
        if self.are_forbidden:
            raise AdaptError(
                f"{self.commands[0]}: it is a program that filters words for scoring, and {pipes_forbidden_by()} "
                "forbids running it. Drop that setting if you trust it, or make `wer_filter` none."
            )
        return _filtered(self.reference, text)

    def hypotheses(self, text: Text) -> dict[str, list[str]]:
        return _filtered(self.hypothesis, text)

    def warn_of_other_scoring(self, data: Path, references: Text) -> None:
        """Say where the recipe's own score is likely to differ."""
        if (data / "stm").is_file():
            log.warning("%s is not used: words are compared as by compute-wer, not by sclite.", data / "stm")
        if self.commands:
            return
        recipe = Path(os.path.normpath(data / ".." / ".."))
        found = [path for name in _NAMES if os.access(path := recipe / "local" / name, os.X_OK)]
        if found:
            log.warning("%s is not used: run this in %s, or give it as `wer_filter`.", found[0], recipe)
        elif noise := next((word for words in references.values() for word in words if _NOISE.fullmatch(word)), None):
            log.warning("Tokens such as %s count as words. To drop them, write local/%s.", noise, _BOTH)


def _filtered(command: str | None, text: Text) -> dict[str, list[str]]:
    """A filter may drop or sort lines. It may also respell keys along with words, if it keeps every line."""
    if command is None:
        return {key: list(words) for key, words in text.items()}
    output = pass_through(command, keyed_bytes((key, " ".join(words)) for key, words in text.items()))
    lines = [words for line in decode(output, command).split("\n") if (words := fields(line))]
    if len({key for key, *_ in lines} & text.keys()) == len(lines) and (lines or not text):
        return {key: words for key, *words in lines}
    if len(lines) != len(text):
        raise AdaptError(
            f"{command}: of {len(text)} lines it made {len(lines)}, which do not have their keys. "
            "A filter must read and write lines of 'key words'."
        )
    return {key: words[1:] for key, words in zip(text, lines)}


def errors_by_utterance(references: Text, hypotheses: Text) -> dict[str, Errors]:
    """Under the recipe's filters, for the keys that both have. Empty, with a warning, if those cannot be run."""
    filters = WerFilters.find()
    if not (references := {key: references[key] for key in hypotheses if key in references}):
        return {}
    if filters.are_forbidden:
        setting = pipes_forbidden_by()
        log.warning("No error rate is given: it needs %s, and %s forbids running it.", filters.commands[0], setting)
        return {}
    try:
        said = filters.references(references)
        heard = filters.hypotheses(hypotheses)
    except AdaptError as error:
        log.warning("No error rate is given. %s", error)
        return {}
    return {key: count_errors(said[key], words) for key, words in heard.items() if key in said}

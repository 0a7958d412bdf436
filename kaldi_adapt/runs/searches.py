"""What a run's `graph`, `dictionary` and transcripts allow it to search."""

from __future__ import annotations

import logging
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..data.dataset import Data
from ..data.marks import MarkedFolder, Marks, holds_textgrids
from ..data.recordings import Recordings, spelled_as
from ..data.supervision import SupervisionFiles
from ..errors import OptionError
from ..formats.files import FileName
from ..outputs.results import is_decoding
from ..scoring.words import check_encodings
from ..search.aligner import Aligner
from ..search.competitors import Competitors
from ..search.decoder import Decoder, Search, searchable
from ..search.supervisor import Said, Supervisor
from ..stats.checks import KINDS
from ..system.system import System

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Searches:
    supervisor: Supervisor
    text: dict[str, list[str]] | None  #: None, with no `marks`, if the speech is to be recognised
    marks: MarkedFolder | None = None

    @property
    def recognises(self) -> bool:
        return self.text is None and self.marks is None

    @property
    def files(self) -> list[Path]:
        decoder, aligner = self.supervisor.decoder, self.supervisor.aligner
        files = [decoder.directory / name for name in ("HCLG.fst", "words.txt")] if decoder else []
        return [*files, *(aligner.lexicon.files if aligner else ()), *(self.marks.files if self.marks else ())]

    @property
    def inputs(self) -> dict[str, str]:
        """For the summary."""
        decoder, aligner = self.supervisor.decoder, self.supervisor.aligner
        paths = {"graph": decoder and decoder.directory, "dictionary": aligner and aligner.path}
        return {name: str(path) for name, path in paths.items() if path}

    def transcripts(self, keys: list[str]) -> dict[str, Said] | None:
        if self.recognises:
            return None
        said: dict[str, Said] = {key: self.text[key] for key in keys if key in self.text} if self.text else {}
        for key in keys if self.marks else ():
            if isinstance(marks := self.marks and self.marks.get(key), Marks) or key not in said:
                said[key] = marks  # type: ignore[assignment]
        return said

    def unknown_words(self, data: Data) -> dict[str, int]:
        """Those that the dictionary lacks, with their counts, the commonest first. A warning tells of them."""
        if (aligner := self.supervisor.aligner) is None or aligner.path is None or self.text is None:
            return {}
        lexicon = aligner.lexicon
        spelled = Counter(word for key in data.speaker_of for word in self.text.get(key, ()))
        counts = Counter[str]()
        for given, count in spelled.items():
            for word in lexicon.vocabulary.normalise([given]):
                counts[word] += count
        unknown = {word: count for word, count in counts.most_common() if not lexicon.knows(word)}
        if unknown:
            shown = ", ".join(f"{word} ({count})" for word, count in list(unknown.items())[:5])
            message = "%s lacks %d words, said %d times in %d, such as %s. They are aligned as noise."
            log.warning(message, aligner.path, len(unknown), sum(unknown.values()), counts.total(), shown)
        return unknown


def find_supervision(
    system: System,
    data: Data,
    supervision: FileName | None,
    *,
    graph: FileName | None = None,
    dictionary: FileName | None = None,
    search: Search | None = None,
    competitors: bool = False,
) -> tuple[SupervisionFiles | None, Searches | None]:
    """The files of `supervision`, and the searches that make or renew it. One of the two is always there."""
    path = None if supervision is None else Path(supervision)
    files, marks = None, None
    own = path is not None and any(_same(path, one) for one in (data.path, data.path / "text"))
    if path is not None and not _holds_archives(path) and holds_textgrids(path):
        marks = MarkedFolder(path, data)
    elif path is not None and (not own or _holds_archives(path)):
        files = SupervisionFiles.find(path)
    if graph is None and dictionary is None and marks is None:
        if files is None:
            raise OptionError(
                "There are no alignments or lattices. Give them as `supervision`; or `dictionary`, to align the "
                "transcripts; or `graph`, to recognise the speech."
            )
        return files, None
    recognised = files is not None and (files.kind == "lat" or is_decoding(files.path))
    if recognised and dictionary is not None:
        raise OptionError(
            f"{path} is a first pass, and `dictionary` would align the transcripts in its place. Drop one of them."
        )
    decoder = None if graph is None else Decoder(graph, system, search)
    aligner = Aligner(dictionary, system, isinstance(data, Recordings)) if dictionary or marks else None
    text = None
    if not recognised and (path is not None or dictionary is not None) and (marks is None or own):
        spelled = data if decoder is None or aligner else spelled_as(data, decoder.words.values())
        text = spelled.require_text("aligning with `dictionary`" if dictionary else "aligning through `graph`")
        if decoder is not None and aligner is None:
            check_encodings(text, decoder.words.values(), str(data.path / "text"), f"{graph}/words.txt")
    rivals = _competitors(system, data, decoder, aligner, search or Search()) if competitors else None
    return files, Searches(Supervisor(decoder, aligner, rivals), text, marks)


def _competitors(
    system: System, data: Data, decoder: Decoder | None, aligner: Aligner | None, search: Search
) -> Competitors | None:
    if decoder is not None:
        return Competitors(searchable(decoder), search)
    if aligner is None or aligner.path is None:
        return None
    text = data.require_text("a unigram graph")
    return Competitors.of_unigram(aligner, system.model, (text[key] for key in data.speaker_of if key in text), search)


def _same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and os.path.samefile(one, other)


def _holds_archives(path: Path) -> bool:
    return any(any(path.glob(pattern)) for pattern in (*(f"{kind}.[0-9]*" for kind in KINDS), "*.ali"))

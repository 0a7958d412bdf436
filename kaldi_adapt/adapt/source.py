"""Where supervision comes from: files, the aligner or the decoder."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..aligning.aligner import FrameAligner
from ..data.dataset import Data
from ..data.recordings.folder import Recordings, as_written, spelled_as
from ..data.recordings.marks import MarkedFolder, Marks, edited_textgrids, holds_textgrids, marked_in
from ..data.supervision import SupervisionFiles
from ..decoding.competitors import Competitors
from ..decoding.decoder import Decoder, Search, searchable
from ..errors import AdaptError, OptionError
from ..outputs.summary import InputPaths, is_decoding
from ..scoring.words import check_encodings
from ..stats.checks import KINDS
from ..storage.files import FileName
from ..system.system import System
from .supervisor import TranscriptOrError

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """The first supervision is in `archives`, if there are any. A search makes all other supervision.

    It aligns `marks`, else `own_marks`, else `text`. With none it recognises the speech, or if it has nothing to
    search, is independent of any text.
    """

    archives: SupervisionFiles | None = None
    decoder: Decoder | None = None
    aligner: FrameAligner | None = None
    competitors: Competitors | None = None  #: they make the denominator lattices of dlt
    text: dict[str, list[str]] | None = None
    marks: MarkedFolder | None = None
    own_marks: Mapping[str, Marks] = field(default_factory=dict)  #: those in the TextGrids of DATA

    @property
    def can_search(self) -> bool:
        return self.decoder is not None or self.aligner is not None

    @property
    def has_transcripts(self) -> bool:
        return self.text is not None or self.marks is not None

    @property
    def is_supervised(self) -> bool:
        return self.has_transcripts if self.archives is None else not _is_first_pass(self.archives)

    @property
    def files(self) -> list[Path]:
        files = []
        if self.archives is not None:
            files += [*self.archives.files, self.archives.path / "num_jobs"]
        if self.decoder is not None:
            files += [self.decoder.directory / name for name in ("HCLG.fst", "words.txt")]
        if self.aligner is not None:
            files += self.aligner.lexicon.files
        if self.marks is not None:
            files += self.marks.files
        return files

    @property
    def paths(self) -> InputPaths:
        if self.archives is not None:
            paths = InputPaths(supervision=str(self.archives.path), supervision_kind=self.archives.kind)
        elif self.marks is not None:
            paths = InputPaths(supervision=str(self.marks.path), supervision_kind="marks")
        elif self.can_search:
            paths = InputPaths(supervision=None, supervision_kind="text" if self.has_transcripts else "recognised")
        else:
            paths = InputPaths(supervision=None, supervision_kind="none")
        if self.decoder is not None:
            paths["graph"] = str(self.decoder.directory)
        if self.aligner is not None and self.aligner.path is not None:
            paths["dictionary"] = str(self.aligner.path)
        return paths

    def transcripts(self, keys: list[str]) -> dict[str, TranscriptOrError] | None:
        """None if the speech is to be recognised."""
        if not self.has_transcripts:
            return None
        text = self.text or {}
        found: dict[str, TranscriptOrError] = {key: text[key] for key in keys if key in text}
        found |= {key: self.own_marks[key] for key in keys if key in self.own_marks}
        if self.marks is not None:
            for key in keys:
                marks = self.marks.get(key)
                if isinstance(marks, Marks) or key not in found:
                    found[key] = marks
        return found

    def unknown_words(self, data: Data) -> dict[str, int]:
        """Those that the dictionary lacks, with their counts, the commonest first. Warnings say what they became."""
        if self.aligner is None or self.aligner.path is None or self.text is None:
            return {}
        lexicon = self.aligner.lexicon
        counts = Counter[str]()
        for key in data.speaker_of:
            counts.update(lexicon.vocabulary.normalise(self.text.get(key, ())))
        unknown = {word: count for word, count in counts.most_common() if not lexicon.knows(word)}
        guessed = {word: count for word, count in unknown.items() if lexicon.guesses(word)}
        noises = {word: count for word, count in unknown.items() if word not in guessed}
        cure = ". Write numbers out" if any(map(str.isdigit, "".join(noises))) else ""
        for some, fate in ((guessed, "Their pronunciations are guessed"), (noises, f"They are aligned as noise{cure}")):
            if some:
                shown = ", ".join(f"{word} ({count})" for word, count in list(some.items())[:5])
                message = "%s lacks %d words, said %d times in %d, such as %s. %s."
                log.warning(message, self.aligner.path, len(some), sum(some.values()), counts.total(), shown, fate)
        return unknown

    def with_competitors(self, system: System, data: Data, search: Search) -> Source:
        """They come from the decoding graph, else from a unigram graph of the transcripts' words."""
        if self.decoder is not None:
            return replace(self, competitors=Competitors(searchable(self.decoder), search))
        if self.aligner is None or self.aligner.path is None:
            return self
        text = as_written(data).require_text("a unigram graph")
        transcripts = (text[key] for key in data.speaker_of if key in text)
        aligner = self.aligner
        unigram = Competitors.of_unigram(aligner.lexicon, aligner.hmms, system.model, transcripts, search)
        return replace(self, competitors=unigram)


def find_source(
    system: System,
    data: Data,
    supervision: FileName | None,
    *,
    graph: FileName | None = None,
    dictionary: FileName | Sequence[FileName] | None = None,
    guess: bool = True,
    search: Search | None = None,
) -> Source:
    """`supervision` holds archives or TextGrids, or it is `data` again, which stands for its transcripts."""
    path = None if supervision is None else Path(supervision)
    is_data = path is not None and any(_is_same(path, one) for one in (data.path, data.path / "text"))
    archives = None
    marks = None
    if path is not None and not (is_data and isinstance(data, Recordings)):
        marks = _marks_in(path, data, as_written(data).text if dictionary else None)
    if path is not None and marks is None and (not is_data or _holds_archives(path)):
        archives = SupervisionFiles.find(path)
    aligns_marks = marks is not None or (is_data and graph is None and archives is None and bool(marked_in(data)))
    if graph is None and not dictionary and not aligns_marks:
        if archives is None:
            raise OptionError(
                "There are no alignments or lattices. Give them as `supervision`; or give `dictionary`, to align the "
                "transcripts; `graph`, to recognise the speech; or `text_independent`."
            )
        return Source(archives=archives)
    is_first_pass = archives is not None and _is_first_pass(archives)
    if is_first_pass and dictionary:
        raise OptionError(
            f"{path} is a first pass, and `dictionary` would align the transcripts in its place. Drop one of them."
        )
    decoder = None if graph is None else Decoder(graph, system, search)
    aligner = None
    if dictionary or aligns_marks:
        aligner = FrameAligner(dictionary or None, system, guess)
    source = Source(archives=archives, decoder=decoder, aligner=aligner, marks=marks)
    if is_first_pass or (path is None and not dictionary) or (marks is not None and not is_data):
        return source
    if aligner is None:
        assert decoder is not None
        warn_of_unused_marks(data)
        return replace(source, text=spelled_for(decoder, data).require_text("aligning through `graph`"))
    text = as_written(data).require_text("aligning with `dictionary`")
    vocabulary = aligner.lexicon.vocabulary
    aligner.lexicon.prepare(word for key in data.speaker_of for word in vocabulary.normalise(text.get(key, ())))
    return replace(source, text=text, own_marks=marked_in(data))


def _marks_in(path: Path, data: Data, text: Mapping[str, list[str]] | None) -> MarkedFolder | None:
    """The TextGrids of a folder. Beside archives, they count only if a person has edited or added one."""
    if not holds_textgrids(path):
        return None
    if not _holds_archives(path):
        return MarkedFolder(path, data, text=text)
    if not (edited := edited_textgrids(path)):
        return None
    try:
        marks = MarkedFolder(path, data, text=text)
    except AdaptError:
        log.warning("%s: its TextGrids are of no recording of %s, so its archives are used.", path, data.path)
        return None
    if not (own := sorted(edited.intersection(marks.files))):
        return None
    log.info(
        "%d TextGrids, such as %s, were edited or added: the TextGrids are used, not the archives.", len(own), own[0]
    )
    return marks


def warn_of_unused_marks(data: Data) -> None:
    """For a run that aligns through a decoding graph, which cannot keep to times."""
    if count := len(marked_in(data)):
        log.warning(
            "%s marks times in %d utterances, but a graph takes only their words. A dictionary keeps both.",
            data.path,
            count,
        )


def spelled_for(decoder: Decoder, data: Data) -> Data:
    """`data` with its transcripts in the spelling of the decoder's words."""
    words = decoder.words.values()
    data = spelled_as(data, words)
    check_encodings(data.text or {}, words, str(data.path / "text"), str(decoder.directory / "words.txt"))
    return data


def _is_first_pass(archives: SupervisionFiles) -> bool:
    return archives.kind == "lat" or is_decoding(archives.path)


def _is_same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and os.path.samefile(one, other)


def _holds_archives(path: Path) -> bool:
    return any(any(path.glob(pattern)) for pattern in (*(f"{kind}.[0-9]*" for kind in KINDS), "*.ali"))

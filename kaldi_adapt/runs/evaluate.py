"""Word error rates under several adaptations, side by side."""

from __future__ import annotations

import copy
import logging
import os
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..arrays import Array
from ..core.adaptation import Adaptation
from ..data.dataset import Data
from ..data.features import SpeakerFeatures
from ..data.load import load_data
from ..data.recordings.folder import spelled_as
from ..data.supervision import SupervisionFiles, parse_supervision
from ..decoding.decoder import Decoder, Search
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError, UtteranceError
from ..formats.table import Entry, Table
from ..formats.text import read_symbols
from ..jobs.workers import Workers
from ..lattice.graph import Lattice
from ..lattice.paths import best_path
from ..outputs.first_pass import FirstPass
from ..outputs.learnt import LearntSpeech, learnt_transcripts
from ..outputs.results import Results, StoredAdaptation
from ..outputs.summary import is_decoding, read_summary
from ..progress import track
from ..scoring.filters import WerFilters
from ..scoring.words import Errors, check_encodings, count_errors, warn_of_unknown_words
from ..stats.scorer import Scorer
from ..storage.files import FileName
from ..system.system import System, as_system
from .comparison import BASELINE, RESCORED, Comparison, Row
from .find_graph import find_graph, find_words

log = logging.getLogger(__name__)

_LEARNT = "its transcript was adapted on"
#: For one utterance, the words that were recognised in each row.
_Hypotheses = list[list[str]]


@dataclass(frozen=True)
class _Recogniser:
    """It decodes if it has a decoder, and else rescores lattices."""

    system: System
    words: dict[int, str]
    words_origin: Path
    decoder: Decoder | None
    acwt: float
    learnt: list[tuple[str, LearntSpeech]]  #: by the adaptation's name, the speech that is no test of it

    def at_scale(self, acwt: float) -> _Recogniser:
        decoder = copy.copy(self.decoder)
        if decoder is not None:
            decoder.search = replace(decoder.search, acwt=acwt)
        return replace(self, decoder=decoder, acwt=acwt)

    def require_unlearnt(self, key: str, sketch: str) -> None:
        for name, learnt in self.learnt:
            if learnt.has(key, sketch):
                raise UtteranceError(_LEARNT, f"in {name}")

    def recognise(self, scorers: list[Scorer], features: Array, entry: Entry | None) -> _Hypotheses:
        """One utterance, with the scorer of each row."""
        if self.decoder is not None:
            return [self.decoder.spell(self.decoder.decode(scorer, features).words) for scorer in scorers]
        lattice = parse_supervision(entry, "lat", self.system.model, len(features))
        assert isinstance(lattice, Lattice)
        paths = [best_path(scorer.rescore(lattice, features), self.acwt) for scorer in scorers]
        try:
            return [[self.words[word] for word in path.words.tolist()] for path in paths]
        except KeyError as error:
            raise AdaptError(
                f"{entry and entry.origin} and {self.words_origin} do not belong together: word {error} has no name. "
                "Give `lang` the directory that the graph was made with."
            ) from None


@dataclass(frozen=True)
class _SpeakerToScore:
    features: SpeakerFeatures
    lattices: dict[str, Entry | None]
    adaptations: dict[str, list[StoredAdaptation | None]]  #: by utterance, one for each row
    acwt: float | None  #: if the first pass had one for this speaker


class _RowScorer:
    """It parses an adaptation and builds a scorer only when they differ from those of the utterance before."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._stored: StoredAdaptation | None = None
        self._adaptation = Adaptation()
        self._latest: tuple[Adaptation, Scorer] | None = None

    def of(self, stored: StoredAdaptation | None, key: str) -> Scorer:
        if stored != self._stored:
            self._stored = stored
            self._adaptation = stored.load(self._system.model, self._system.chain.origin) if stored else Adaptation()
        own = self._adaptation.for_utterance(key)
        if self._latest is None or self._latest[0] is not own:
            self._latest = (own, Scorer.of(self._system.acoustics, own))
        return self._latest[1]


def _recognise_speaker(recogniser: _Recogniser, task: _SpeakerToScore) -> dict[str, _Hypotheses | UtteranceError]:
    if task.acwt is not None:
        recogniser = recogniser.at_scale(task.acwt)
    rows = [_RowScorer(recogniser.system) for _ in next(iter(task.adaptations.values()), ())]
    found: dict[str, _Hypotheses | UtteranceError] = {}
    for key, adaptations in task.adaptations.items():
        scorers = [row.of(stored, key) for row, stored in zip(rows, adaptations)]
        try:
            features = task.features.load(key, recogniser.system.chain)
            recogniser.require_unlearnt(key, task.features.sketches[key])
            found[key] = recogniser.recognise(scorers, features, task.lattices.get(key))
        except UtteranceError as error:
            found[key] = error
    return found


@shared_parameters
def evaluate(
    system: FileName | System,
    data: FileName | Data,
    decode_dir: FileName | None,
    adaptations: FileName | Iterable[FileName] | Mapping[str, FileName] = (),
    *,
    lang: FileName | None = None,
    lmwt: float | None = None,
    graph: FileName | None = None,
    beam: float = 13.0,
    max_active: int = 7000,
    nj: int = 1,
    wer_filter: FileName | None = None,
    rescore: bool = False,
    include_learnt: bool = False,
) -> Comparison:
    """Score no adaptation and each of `adaptations`.

    Parameters
    ----------
    data : Data, str or path
        The utterances to score, with their transcripts.
    decode_dir : str, path or None
        A first pass. The speech is decoded again with its graph, and if that cannot be found its lattices are
        rescored. With `graph` it is not read.
    adaptations : path, iterable of paths, or mapping of names to paths
        Output directories, Kaldi's directories with trans.N, or archives of transforms.
    lang : str or path, optional
        The directory with the lattices' words.txt. By default the model's graph.
    lmwt : float, optional
        The weight of the language model against the acoustic model. By default that of the first pass, if its summary
        or Kaldi's log tells it, else 12.
    graph : str or path, optional
        A directory with HCLG.fst, to decode again with.
    wer_filter : str or path, optional
        A command through which transcripts and hypotheses pass before they are compared, or ``"none"``.
        By default local/wer_ref_filter, wer_hyp_filter and wer_output_filter, as in Kaldi.
    rescore : bool
        Only rescore the lattices. That is quicker, and understates the gains.
    include_learnt : bool
        Also score utterances whose transcripts an adaptation has learnt from. They are no test of it.

    Returns
    -------
    Comparison
        A row for no adaptation, then one for each adaptation.
    """
    first_pass = FirstPass.for_scale(decode_dir, None) if lmwt is None else FirstPass()
    if lmwt is None:
        lmwt = round(1 / first_pass.acwt, 3)
    if not 0 < lmwt < 1e6:
        raise OptionError(f"`lmwt` is {lmwt}. Make it positive.")
    if rescore and graph is not None:
        raise OptionError("`rescore` takes the lattices, and `graph` decodes again. Drop one of them.")
    named = _named(adaptations)
    system = as_system(system)
    data = load_data(data, system)
    data.require_text("a word error rate")
    filters = WerFilters.find(wer_filter)
    results = [Results.for_data(source, data) for _, source in named]
    for stored in results:
        stored.check_system(system)
    _require_same_means(results, system, data)
    if graph is not None:
        _warn_if_misplaced(decode_dir)
    elif decode_dir is None:
        raise OptionError("There is nothing to score. Give a directory of lattices, or a graph.")
    elif not rescore:
        graph = _graph_of(system, Path(decode_dir), lang)
    lattices = None
    decoder = None
    if graph is not None:
        decoder = Decoder(graph, system, Search(1 / lmwt, beam, max_active))
        table = decoder.directory / "words.txt"
    else:
        assert decode_dir is not None
        files = SupervisionFiles.find(decode_dir, ["lat"])
        lattices = files.index(data.speaker_of, system.model, system.chain.origin)
        files.require_any(lattices, data.path, data.speaker_of)
        table = find_words(system, Path(decode_dir), lang)
    learnt = [] if include_learnt else [(stored.name, learnt_transcripts(stored.path)) for stored in results]
    recogniser = _Recogniser(system, read_symbols(table), table, decoder, 1 / lmwt, learnt)
    text = spelled_as(data, recogniser.words.values()).text or {}
    references = filters.references({key: text[key] for key in data.speaker_of if key in text})
    if wer_filter is None:
        filters.warn_of_other_scoring(data.path, references)
    spelled = filters.hypotheses({str(number): [word] for number, word in recogniser.words.items()})
    for check in (check_encodings, warn_of_unknown_words):
        check(references, [word for words in spelled.values() for word in words], str(data.path / "text"), str(table))

    with Workers(recogniser, nj) as workers:
        tasks = (_task(data, speaker, references, lattices, results, first_pass) for speaker in data.speakers)
        outcomes = zip(track(data.speakers, len(data.speakers), "Scoring"), workers.map(_recognise_speaker, tasks))
        recognised = {key: words for _, outcome in outcomes for key, words in outcome.items()}
    errors, skipped = _count(data, references, recognised, filters, len(results) + 1)
    if not errors[0]:
        cause, count = Counter(error.cause for error in skipped.values()).most_common(1)[0]
        cure = f"Check that {graph or decode_dir} is for these data."
        if cause == _LEARNT:
            cure = "A score on learnt transcripts is no test. Give other speech, or ask for it with `include_learnt`."
        raise AdaptError(f"{data.path}: no utterance could be scored; for {count} of {len(skipped)}, {cause}. {cure}")
    rows = [Row(BASELINE, _by_speaker(data, errors[0]), utterances=errors[0])]
    for (name, _), own, stored in zip(named, errors[1:], results):
        lacking = tuple(key for key, speaker in data.speaker_of.items() if not stored.has(key, speaker))
        if lacking:
            log.warning(
                "%s has nothing for %d utterances, such as %s: scored unadapted.", name, len(lacking), lacking[0]
            )
        rows.append(Row(name, _by_speaker(data, own), rows[0], lacking, stored, own))
    weight = "each speaker's LM weight" if first_pass.acwt_of else f"LM weight {lmwt:g}"
    method = f"{'decoded again' if decoder else RESCORED} at {weight}"
    return Comparison(rows, method, {key: str(error) for key, error in skipped.items()}, tuple(filters.commands))


def _named(adaptations: object) -> list[tuple[str, FileName]]:
    if isinstance(adaptations, Mapping):
        named = [(str(name), source) for name, source in adaptations.items()]
    else:
        several = isinstance(adaptations, Iterable) and not isinstance(adaptations, str)
        named = [(str(one), one) for one in (adaptations if several else [adaptations])]  # type: ignore[attr-defined]
    for _, source in named:
        if not isinstance(source, str | os.PathLike):
            raise OptionError(
                f"`adaptations` holds a {type(source).__name__}. Give paths: store adaptations with `write` first."
            )
    return named


def _require_same_means(results: list[Results], system: System, data: Data) -> None:
    """All rows have the same features, or the difference of the means would pass for adaptation."""
    names = {stored.old_means: stored.name for stored in results}
    if len(names) > 1 and system.chain.norm_means and not data.cmvn.keys() >= data.speaker_of.keys():
        old = next(name for means, name in names.items() if means)
        raise AdaptError(
            f"{' and '.join(names.values())} cannot be compared: {data.path} has no cmvn.scp, and an earlier release "
            f"made {old} for cepstral means of its own. Estimate that again, or evaluate it alone."
        )


def _graph_of(system: System, decoding: Path, lang: FileName | None) -> Path | None:
    if not is_decoding(decoding):
        SupervisionFiles.find(decoding, ["lat"])  # It raises for what is no first pass at all.
    graph = find_graph(system, decoding, lang)
    if graph is None:
        find_words(system, decoding, lang)  # It raises if nothing names the words either.
        log.warning("%s: its graph cannot be told, so its lattices are only rescored. Give `graph`.", decoding)
    else:
        log.info("Decoding again with %s. `rescore` is quicker, and understates the gains.", graph)
    return graph


def _warn_if_misplaced(decode_dir: FileName | None) -> None:
    if decode_dir is not None and read_summary(Path(decode_dir)) and not is_decoding(Path(decode_dir)):
        log.warning(
            "%s stands where DECODE_DIR does, which `graph` leaves unread. To score it, name it again.", decode_dir
        )


def _task(
    data: Data,
    speaker: str,
    scored: Container[str],
    lattices: Table | None,
    results: list[Results],
    first_pass: FirstPass,
) -> _SpeakerToScore:
    keys = [key for key in data.speakers[speaker] if key in scored]
    shared = [stored.get(speaker) for stored in results]
    old = results[0].old_features(data, speaker) if results else None
    return _SpeakerToScore(
        features=old or data.features(speaker),
        lattices={} if lattices is None else {key: lattices.get(key) for key in keys},
        adaptations={key: [None, *(one.get(key) or own for one, own in zip(results, shared))] for key in keys},
        acwt=first_pass.acwt_of.get(speaker),
    )


def _count(
    data: Data,
    references: dict[str, list[str]],
    recognised: dict[str, _Hypotheses | UtteranceError],
    filters: WerFilters,
    rows: int,
) -> tuple[list[dict[str, Errors]], dict[str, UtteranceError]]:
    """Each row's errors by utterance, and the utterances that are left out of all."""
    found = {key: words for key, words in recognised.items() if isinstance(words, list)}
    hypotheses = [filters.hypotheses({key: words[row] for key, words in found.items()}) for row in range(rows)]
    kept = []
    skipped = {}
    for key in (key for keys in data.speakers.values() for key in keys):
        if all(key in row for row in hypotheses):
            kept.append(key)
            continue
        cause = "a filter drops its line" if key in (data.text or {}) else "it has no transcript"
        skipped[key] = fault if isinstance(fault := recognised.get(key), UtteranceError) else UtteranceError(cause)
        if skipped[key].cause != _LEARNT:
            log.warning("Leaving out %s: %s.", key, skipped[key])
    if kept and (learnt := [key for key, error in skipped.items() if error.cause == _LEARNT]):
        log.warning("Leaving out %d utterances, such as %s: %s.", len(learnt), learnt[0], skipped[learnt[0]])
    return [{key: count_errors(references[key], row[key]) for key in kept} for row in hypotheses], skipped


def _by_speaker(data: Data, errors: dict[str, Errors]) -> dict[str, Errors]:
    totals: dict[str, Errors] = {}
    for key, own in errors.items():
        totals[data.speaker_of[key]] = totals.get(data.speaker_of[key], Errors()) + own
    return totals

"""`align --check`: what is wrong with a corpus, found without aligning it."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import TypedDict

from ...data.dataset import Data
from ...data.load import load_data
from ...data.means import OwnMeansFeatures
from ...data.places import find_places
from ...data.recordings.folder import Recordings, as_written
from ...docstrings import shared_parameters
from ...errors import UtteranceError
from ...formats.text import printable, shortlist
from ...lexicon.lexicon import Lexicon
from ...lexicon.load_lexicon import load_lexicon
from ...progress import track
from ...storage.files import FileName
from ...system.system import System, as_system

#: Faster than this many phones a second is taken for words that were not spoken.
_FASTEST = 28
#: Seconds that are added to an utterance for that, since one short word can be faster.
_SLACK = 0.05
#: The most files that the printed report names for a word.
_FILES_SHOWN = 5


class UnknownWord(TypedDict):
    count: int
    files: list[str]


class Fault(TypedDict):
    file: str
    cause: str


class CorpusCheck(TypedDict):
    speakers: dict[str, int]
    seconds: float
    unknown_words: dict[str, UnknownWord]
    faults: dict[str, Fault]
    unused_files: dict[str, str]


@shared_parameters
def check_corpus(
    system: System | FileName, dictionary: FileName | Sequence[FileName], data: FileName | Data
) -> CorpusCheck:
    """Find the unknown words and the faults of a corpus without aligning it, as ``kaldi-adapt align --check`` does.

    Doubts about tiers, channels and damaged audio are logged as warnings, as in `align`.

    Parameters
    ----------
    dictionary : str, path, or list of them
        As for `align`.

    Returns
    -------
    dict
        ``speakers`` has each one's number of utterances, and ``seconds`` the length of those with no fault.
        ``unknown_words`` has each word's ``count`` and ``files``. ``faults`` has, by utterance, the ``file`` and the
        ``cause`` for which it cannot be aligned. ``unused_files`` has a cause for each other file of a folder.
    """
    system = as_system(system)
    lexicon = load_lexicon(dictionary, system, guess=False)
    system.tree  # noqa: B018  Reading it raises if the model cannot align.
    data = as_written(load_data(data, system))
    text = data.require_text("aligning")
    found = CorpusCheck(
        speakers={speaker: len(keys) for speaker, keys in data.speakers.items()},
        seconds=0.0,
        unknown_words={},
        faults={},
        unused_files=data.unused if isinstance(data, Recordings) else {},
    )
    places = find_places(data)
    files: dict[str, list[str]] = defaultdict(list)
    for speaker, keys in track(data.speakers.items(), len(data.speakers), "Checking"):
        features = OwnMeansFeatures.of(data.features(speaker), frames=data.cmvn_frames)
        for key in keys:
            words = lexicon.vocabulary.normalise(text.get(key, ()))
            file = str(places[key].audio or places[key].recording)
            for word in itertools.filterfalse(lexicon.knows, words):
                files[word].append(file)
            try:
                seconds = len(features.load(key, system.chain)) * data.frame_shift
                features.require_speech(key)
                _check_words(words if key in text else None, seconds, lexicon)
            except UtteranceError as error:
                found["faults"][key] = Fault(file=file, cause=str(error))
            else:
                found["seconds"] += seconds
    for word in sorted(files, key=lambda word: -len(files[word])):
        found["unknown_words"][word] = UnknownWord(count=len(files[word]), files=list(dict.fromkeys(files[word])))
    return found


def _check_words(words: list[str] | None, seconds: float, lexicon: Lexicon) -> None:
    if not words:
        raise UtteranceError("it has no transcript" if words is None else "its transcript is empty")
    phones = 0
    for word in words:
        choices = lexicon.pronounce(word, guess=False)
        phones += min((len(one.phones) for one in choices), default=1)
        if phones > _FASTEST * (seconds + _SLACK):
            raise UtteranceError("it is too short for its transcript", f"{len(words)} words in {seconds:.2f} s")


def check_report(found: CorpusCheck) -> str:
    """For a terminal."""
    lines = []
    if unknown := found["unknown_words"]:
        lines.append(f"Words that the dictionary lacks ({len(unknown)}):")
    for word, about in unknown.items():
        lines.append(f"  {word} ({about['count']}): {shortlist(about['files'], _FILES_SHOWN)}")
    if faults := found["faults"]:
        lines.append(f"Utterances that cannot be aligned as they are ({len(faults)}):")
    lines += [f"  {key} in {fault['file']}: {fault['cause']}" for key, fault in faults.items()]
    if unused := found["unused_files"]:
        lines.append(f"Files that are not used ({len(unused)}):")
    lines += [f"  {name}: {cause}" for name, cause in unused.items()]
    speakers = found["speakers"]
    total = sum(speakers.values())
    lines.append(f"Speakers ({len(speakers)}), with their utterances:")
    lines.append("  " + ", ".join(f"{speaker} ({count})" for speaker, count in speakers.items()))
    lines.append(f"{total - len(faults)} of {total} utterances can be aligned: {found['seconds'] / 60:.1f} minutes.")
    return printable("\n".join(lines))

"""Who said what, and where the features are."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..errors import AdaptError, OptionError
from ..formats.text import encode
from .features import MatrixSource, SpeakerFeatures
from .means import CMVN_FRAMES

#: The key of an adaptation to a whole corpus. It serves every speaker.
POOLED = "<corpus>"


def _no_text() -> None:
    """Stands for a reader, where there are no transcripts."""


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Utterances by speaker, both in Kaldi's order: that of the keys, byte by byte. `load_data` makes one.

    Parameters
    ----------
    path : Path
        The directory or manifest.
    speakers : dict of str to list of str
        Each speaker's utterances.
    sources : dict
        By utterance, where its raw features come from.
    cmvn : dict
        By utterance, where its CMVN statistics are stored. Those that are missing are computed.
    frame_shift : float
        In seconds.
    files : tuple of Path
        All that it reads.
    read_text : callable
        Gives the words by utterance, or None. It is called when `text` is first used.
    cmvn_frames : {"auto", "speech", "all"}
        The `cmvn` of `load_data`. It does not change what `features` gives.
    audio : dict
        By utterance, where its samples come from, if its features are stored ones.
    cmvn_groups : dict of str to str
        By utterance, who shares its computed CMVN statistics, if that is not its speaker.
    """

    path: Path
    speakers: dict[str, list[str]]
    sources: dict[str, MatrixSource]
    cmvn: dict[str, MatrixSource] = field(default_factory=dict)
    frame_shift: float = 0.01
    files: tuple[Path, ...] = ()
    read_text: Callable[[], dict[str, list[str]] | None] = _no_text
    cmvn_frames: str = field(default="auto", kw_only=True)
    audio: dict[str, MatrixSource] = field(default_factory=dict, kw_only=True)
    cmvn_groups: dict[str, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if self.cmvn_frames not in CMVN_FRAMES:
            raise OptionError(f"`cmvn` is {self.cmvn_frames!r}. Make it one of {', '.join(CMVN_FRAMES)}.")

    def __repr__(self) -> str:
        return f"Data({str(self.path)!r}, {len(self.speakers)} speakers, {len(self.speaker_of)} utterances)"

    @cached_property
    def speaker_of(self) -> dict[str, str]:
        """Each utterance's speaker."""
        return {key: speaker for speaker, keys in self.speakers.items() for key in keys}

    @cached_property
    def text(self) -> dict[str, list[str]] | None:
        """The transcripts, where there are any."""
        return self.read_text()

    def require_text(self, purpose: str) -> dict[str, list[str]]:
        """Get the transcripts, or raise an AdaptError.

        Parameters
        ----------
        purpose : str
            What needs them, for the message.

        Returns
        -------
        dict of str to list of str
            The words by utterance.
        """
        if self.text is None:
            raise AdaptError(
                f"{self.path}: it has no transcripts, which {purpose} needs. Add the file 'text', or in a folder of "
                "recordings a .lab file beside each."
            )
        return self.text

    def features(self, speaker: str) -> SpeakerFeatures:
        """Get a reader of one speaker's features, under Kaldi's cepstral means, which all results are for.

        Parameters
        ----------
        speaker : str
            A key of `speakers`.

        Returns
        -------
        SpeakerFeatures
            Its ``load(key, system.chain)`` gives an utterance's (frames, dim) array.
        """
        keys = self.speakers[speaker]
        return SpeakerFeatures(
            sources={key: self.sources.get(key) for key in keys},
            cmvn={key: self.cmvn[key] for key in keys if key in self.cmvn},
            groups={key: self.cmvn_groups.get(key, speaker) for key in keys},
            audio={key: self.audio[key] for key in keys if key in self.audio},
        )

    def pooled(self) -> Data:
        """Make all utterances those of one speaker.

        Returns
        -------
        Data
            In which each utterance keeps the CMVN of its true speaker.
        """
        speakers = {POOLED: sorted(self.speaker_of, key=encode)}
        return replace(self, speakers=speakers, cmvn_groups=self.speaker_of | self.cmvn_groups)

    @property
    def is_pooled(self) -> bool:
        """Whether it is the result of `pooled`."""
        return list(self.speakers) == [POOLED]

    def subset(self, keys: Iterable[str]) -> Data:
        """Choose utterances.

        Parameters
        ----------
        keys : iterable of str
            The utterances to keep.

        Returns
        -------
        Data
            With only those, and their speakers.
        """
        return replace(self, speakers=group_speakers({key: self.speaker_of[key] for key in keys}))


def group_speakers(speaker_of: dict[str, str]) -> dict[str, list[str]]:
    speakers: dict[str, list[str]] = {}
    for key in sorted(speaker_of, key=encode):
        speakers.setdefault(speaker_of[key], []).append(key)
    return speakers

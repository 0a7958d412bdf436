"""A speaker as estimators see one: features and supervision, with no files behind them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, Transform, absorbing, check_adaptation
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..errors import OptionError, UtteranceError
from ..lattice.graph import Lattice
from .checks import Supervision, as_features, as_supervision, check_features, check_supervision


@shared_parameters
@dataclass(frozen=True, eq=False, repr=False)
class Utterance:
    """Features with what was said in them. They are checked against the model when they are first used.

    Parameters
    ----------
    key : str
        Its name.
    supervision : ndarray of shape (frames,), Lattice or Posteriors
        An alignment of transition-ids, a first pass's lattice, or ready-made posteriors.
    denominator : Lattice, optional
        The competing hypotheses, for `DLT`.
    limit : int, optional
        Only frames before this one are adapted on.
    recognised : bool
        Whether an alignment is a first pass's best path, and not a transcript's.
    """

    key: str
    features: Array
    supervision: Supervision
    denominator: Lattice | None = None
    limit: int | None = None
    recognised: bool = False

    def __post_init__(self) -> None:
        vars(self).update(features=as_features(self.features), supervision=as_supervision(self.supervision))
        if not isinstance(self.denominator, Lattice | None):
            raise UtteranceError("its denominator is no Lattice", self.key)

    def __repr__(self) -> str:
        return f"Utterance({self.key!r}, {len(self.features)} frames)"

    @property
    def is_supervised(self) -> bool:
        """Whether its supervision comes from a transcript."""
        return not (self.recognised or isinstance(self.supervision, Lattice))


def checked(utterance: Utterance, model: AcousticModel, known_to_fit: bool = False) -> Utterance:
    """`utterance`, if it fits the model; else an UtteranceError. It is checked once."""
    if not isinstance(utterance, Utterance):
        raise OptionError(f"`utterances` holds a {type(utterance).__name__}. Give Utterance objects.")
    if not known_to_fit and vars(utterance).get("_fits") is not model.transitions:
        try:
            check_features(utterance.features, model)
            for given in (utterance.supervision, utterance.denominator):
                if given is not None:
                    check_supervision(given, model, len(utterance.features), utterance.key)
        except UtteranceError as error:
            named = error.detail if utterance.key in error.detail else f"{utterance.key}: {error.detail}".rstrip(": ")
            raise UtteranceError(error.cause, named) from None
    vars(utterance)["_fits"] = model.transitions
    return utterance


@dataclass(frozen=True)
class Reread:
    """Utterances that are read anew in each pass, so that they take no memory in between."""

    read: Callable[[], Iterator[Utterance]]

    def __iter__(self) -> Iterator[Utterance]:
        return self.read()


@shared_parameters
@dataclass(frozen=True, eq=False, repr=False)
class Speaker:
    """One speaker's utterances, with the model to adapt to them.

    Parameters
    ----------
    name : str
        The speaker's key.
    utterances : iterable of Utterance
        Each pass goes through them, so an iterator is made a list.
    aligned_with : Transform, optional
        The feature transform under which the supervision was made. It gives the first Gaussian posteriors.
    init : Adaptation, optional
        The adaptation to start from.
    origin : mapping
        Where the speaker came from. It passes to the result unread, for the summary.
    session_offset : ndarray of shape (dim,), optional
        If it is an enrolment, what takes its features to cepstral means of their own. `Auto` adds it.
    profile : Adaptation, optional
        What earlier sessions gave. `MAPLR` expects a matrix near its own, and `SMAP` adds to its model part.
    """

    name: str
    acoustics: Acoustics
    utterances: Iterable[Utterance]
    acwt: float = 0.083333
    aligned_with: Transform | None = None
    init: Adaptation | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)
    session_offset: Array | None = field(default=None, kw_only=True)
    profile: Adaptation | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.utterances, Iterator):  # Every pass goes through them.
            vars(self)["utterances"] = list(self.utterances)
        kinds = {"acoustics": Acoustics, "utterances": Iterable, "aligned_with": Transform | None}
        for name, kind in (kinds | dict.fromkeys(("init", "profile"), Adaptation | None)).items():
            if not isinstance(value := getattr(self, name), kind):
                raise OptionError(f"`{name}` is a {type(value).__name__}. help(Speaker) says what it should be.")
        if not 0 < self.acwt < 1e9:
            raise OptionError(f"`acwt` is {self.acwt}. Make it positive.")
        for start in (self.init, self.profile, Adaptation(self.aligned_with)):
            check_adaptation(start or Adaptation(), self.acoustics.model)

    def __repr__(self) -> str:
        return f"Speaker({self.name!r})"


def in_own_session(speaker: Speaker) -> Speaker:
    """With its `session_offset` added to its features."""
    offset = speaker.session_offset
    if offset is None:
        return speaker

    def moved() -> Iterator[Utterance]:
        for one in speaker.utterances:
            yield replace(one, features=checked(one, speaker.acoustics.model).features + offset.astype("f4"))

    return replace(
        speaker,
        utterances=Reread(moved) if isinstance(speaker.utterances, Reread) else list(moved()),
        aligned_with=absorbing(Adaptation(speaker.aligned_with), -offset, speaker.acoustics.model).features,
        origin={**speaker.origin, "options": {**speaker.origin.get("options", {}), "enrolment": True}},
        session_offset=None,
    )

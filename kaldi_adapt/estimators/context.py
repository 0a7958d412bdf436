"""What a method knows of one speaker beside the statistics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, RegressionTree
from ..core.model import AcousticModel
from ..docstrings import shared_parameters

T = TypeVar("T")


@shared_parameters
@dataclass(eq=False)
class Context:
    """What a method may know beside the statistics.

    Parameters
    ----------
    base : Adaptation
        What the method builds on. Its result includes this.
    tree : RegressionTree or None
        The method's classes.
    current : Adaptation
        The estimate so far.
    supervised : bool
        Whether the supervision comes from transcripts.
    iteration : int
        The present one, from 0.
    iterations : int
        How many are planned.
    memory : dict
        The method's own notes, kept between iterations.
    is_one_utterance : bool
        Whether the speech is known to be a single utterance, to which no more will be added.
    is_refit : bool
        Whether the first posteriors are under a feature transform that may have been fitted to this very speech.
    profile : Adaptation
        What the speaker's earlier sessions gave. With none it is empty.
    """

    acoustics: Acoustics
    base: Adaptation
    tree: RegressionTree | None
    current: Adaptation
    supervised: bool = True
    iteration: int = 0
    iterations: int = 1
    memory: dict[Any, Any] = field(default_factory=dict)
    is_one_utterance: bool = False
    is_refit: bool = False
    profile: Adaptation = field(default_factory=Adaptation)

    def state(self, kind: Callable[[], T]) -> T:
        """Keep an object between iterations.

        Parameters
        ----------
        kind : class
            It takes no arguments.

        Returns
        -------
        object
            The one instance of `kind`, made on first use.
        """
        if kind not in self.memory:
            self.memory[kind] = kind()
        return self.memory[kind]

    @cached_property
    def model(self) -> AcousticModel:
        """The model under `base`."""
        return self.base.transform_model(self.acoustics.model)

"""One speaker's adaptation, kept current as utterances come."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

from ..arrays import Array
from ..core.adaptation import Adaptation
from ..decoding.decoder import Decoder
from ..docstrings import shared_parameters
from ..errors import OptionError
from ..estimators.base import Method, expectation_maximisation
from ..estimators.e_step import is_alive
from ..estimators.priors.learnt import Prior, load_prior
from ..estimators.registry import as_method
from ..estimators.stack import joined
from ..stats.accumulate import Statistics
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker, Utterance, checked
from ..storage.files import FileName
from ..system.system import System, as_system
from .mutex import Mutex
from .state import State, load_state


@shared_parameters
class Adapter:
    """Takes a speaker's utterances as they come. It keeps only sums, so its cost does not grow with them.

    An utterance's Gaussian posteriors are taken once, under the adaptation of that moment.
    """

    def __init__(self, system: System | FileName, method: Method | str | None = None, acwt: float = 0.083333) -> None:
        system = as_system(system)
        if not 0 < acwt < 1e9:
            raise OptionError(f"`acwt` is {acwt}. Make it positive.")
        self._system = system
        self._method = as_method(method)
        self._acwt = acwt
        self._mutex = Mutex()
        self._method.check(system.acoustics)
        self._stages = self._method.stages(system.acoustics)
        if any(stage.discriminative for stage in self._stages):
            raise OptionError(
                "dlt cannot adapt incrementally: each of its steps rescores all earlier utterances' lattices. "
                "Use it in batch mode."
            )
        self._statistics: list[Statistics | None] = [None] * len(self._stages)
        self._utterances = self._transcribed = 0
        self._init: Adaptation | None = None
        self._profile = Adaptation()
        self._scorer = Scorer.of(system.acoustics, None)
        self._update(())

    def __repr__(self) -> str:
        return f"Adapter({self._method!r}, {self._utterances} utterances, {self._adaptation!r})"

    @property
    def adaptation(self) -> Adaptation:
        """What the utterances so far give."""
        return self._adaptation

    @property
    def statistics(self) -> tuple[Statistics | None, ...]:
        """The running statistics of each of the method's stages."""
        return tuple(self._statistics)

    @property
    def scorer(self) -> Scorer:
        """The adapted system, as a Decoder takes it."""
        return self._scorer

    def add(self, *utterances: Utterance) -> Adaptation:
        """Learn from utterances. One that does not fit raises an UtteranceError, and nothing changes.

        Parameters
        ----------
        *utterances : Utterance
            The speaker's next ones.

        Returns
        -------
        Adaptation
            What all utterances so far give.
        """
        for utterance in utterances:
            checked(utterance, self._system.model)
        with self._mutex.lock:
            if alive := tuple(filter(is_alive, utterances)):
                self._update(alive)
            return self._adaptation

    @shared_parameters
    def recognise(self, decoder: Decoder, features: Array, transcript: list[str] | None = None) -> list[str]:
        """Recognise an utterance under the adaptation so far, and then learn from it.

        Parameters
        ----------
        decoder : Decoder
            For the same system.
        transcript : list of str, optional
            Learn from these words, in place of the recognised ones.

        Returns
        -------
        list of str
            The recognised words.
        """
        path = decoder.decode(self._scorer, features)
        alignment = path.alignment if transcript is None else decoder.align(self._scorer, features, transcript)
        self.add(Utterance("the utterance", features, alignment, recognised=transcript is None))
        return decoder.spell(path.words)

    def _update(self, utterances: tuple[Utterance, ...]) -> None:
        """Each stage adds the utterances, seen on top of what the stages before it now give."""
        acoustics = self._system.acoustics
        speaker = Speaker("the speaker", acoustics, utterances, self._acwt)
        count = self._utterances + len(utterances)
        transcribed = self._transcribed + sum(utterance.is_supervised for utterance in utterances)
        results: list[Adaptation] = []
        statistics = []
        for stage, earlier in zip(self._stages, self._statistics):
            context = stage.context(acoustics, results[-1] if results else self._init, 2 * transcribed >= count)
            context.profile = self._profile
            e_step = EStep(acoustics, self._scorer, self._acwt, rescore=bool(earlier))
            result, stats = expectation_maximisation(stage, speaker, context, e_step, earlier, self._utterances)
            results.append(result)
            statistics.append(stats if count else None)
        self._statistics = statistics
        self._utterances = count
        self._transcribed = transcribed
        self._adaptation = replace(joined(results), iterations=(), steps=(), origin={"method": repr(self._method)})
        is_unadapted = self._adaptation.fallback and self._init is None and not self._profile.parts
        self._scorer = Scorer.of(acoustics, None if is_unadapted else self._adaptation)

    def save(self, path: FileName) -> None:
        """Write the state, so that a returning speaker starts adapted.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        with self._mutex.lock:
            state = State(self._stages, self._statistics, self._utterances, self._transcribed, self._acwt)
        state.save(path, self._system.acoustics)

    @classmethod
    @shared_parameters
    def load(
        cls,
        path: FileName,
        system: System | FileName,
        prior: Prior | FileName | None = None,
        method: Method | str | None = None,
    ) -> Self:
        """Go on from a saved state.

        Parameters
        ----------
        path : str or path
            What `save` wrote.
        prior : Prior, str or path, optional
            The same as before, if there was one.
        method : Method or str, optional
            The state names its method. Give this only for one of your own, or one with accumulators.

        Returns
        -------
        Adapter
            As it was when it was saved.
        """
        system = as_system(system)
        learnt = prior if isinstance(prior, Prior | None) else load_prior(prior)
        state = load_state(path, system, learnt, None if method is None else as_method(method))
        adapter = cls(system, state.method, state.acwt)
        adapter._statistics = state.statistics
        adapter._utterances = state.utterances
        adapter._transcribed = state.transcribed
        adapter._update(())
        return adapter


def start_adapter(adapter: Adapter, init: Adaptation | None, profile: Adaptation | None) -> None:
    """Give a new one what a Speaker has under these names."""
    adapter._init = init
    adapter._profile = profile or Adaptation()
    adapter._update(())

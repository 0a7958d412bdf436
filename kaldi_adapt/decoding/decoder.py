"""Recognition and forced alignment, over Kaldi's HCLG.fst."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..arrays import Array
from ..core.adaptation import Adaptation
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError, UtteranceError
from ..formats.lattice import StoredLattice
from ..formats.text import read_symbols, read_text
from ..lattice.paths import Path as BestPath
from ..lexicon.context import too_large
from ..search.graph import SearchGraph, check_graph, from_fst, load_graph, to_fst, with_words
from ..search.tokens import too_short
from ..stats.checks import as_features, check_features
from ..stats.scorer import Scorer, as_scorer
from ..storage.files import FileName
from ..system.system import System, as_system
from .beam import Tokens, beam_search

#: An alignment graph is small, so its search can be all but exhaustive.
_ALIGNMENT_BEAM = 200.0
_ALIGNMENT_ACTIVE = 20_000
#: The graph of a transcript grows with its words. This is over two hours of speech.
_MAX_WORDS = 25_000


@shared_parameters
@dataclass(frozen=True)
class Search:
    """The options of gmm-latgen-faster, with the defaults of steps/decode.sh.

    Parameters
    ----------
    acwt : float or "auto"
        The scale of acoustic log-likelihoods against the graph's costs. With "auto", the commands that adapt choose one
        for each speaker, and all else takes 0.083333.
    lattice_beam : float
        A lattice keeps the paths within this of the best.
    """

    acwt: float | Literal["auto"] = "auto"
    beam: float = 13.0
    max_active: int = 7000
    lattice_beam: float = 6.0

    def __post_init__(self) -> None:
        for name, least in (("acwt", 0), ("beam", 0), ("max_active", 1), ("lattice_beam", 0)):
            value = self.scale if name == "acwt" else getattr(self, name)
            if not (isinstance(value, Real) and least < float(value) < 2**31):
                raise OptionError(f"`{name}` is {value}. Make it above {least}.")

    @property
    def scale(self) -> float:
        """`acwt` as a number."""
        return 0.083333 if self.acwt == "auto" else self.acwt


@shared_parameters
class Decoder:
    """Searches a decoding graph with a system's model.

    Parameters
    ----------
    graph : str or path
        A directory with HCLG.fst and words.txt.
    search : Search, optional
        The acoustic scale and the beams.
    """

    def __init__(self, graph: FileName, system: System | FileName, search: Search | None = None) -> None:
        system = as_system(system)
        if not isinstance(search, Search | None):
            raise OptionError(f"`search` is a {type(search).__name__}. Give a Search.")
        model = system.model
        origin = system.chain.origin
        self.directory = Path(graph)
        self.search = search or Search()
        self._acoustics = system.acoustics
        for name in ("HCLG.fst", "words.txt"):
            if not (self.directory / name).is_file():
                raise AdaptError(f"{self.directory}: it has no {name}. Give a directory that utils/mkgraph.sh made.")
        self.words = read_symbols(self.directory / "words.txt")
        self._graph = load_graph(path := self.directory / "HCLG.fst")
        noted = self.directory / "num_pdfs"
        check_graph(self._graph, model, path, origin, read_text(noted).strip() if noted.is_file() else None)
        if unknown := set(np.unique(self._graph.arcs["output"]).tolist()) - {0, *self.words}:
            raise AdaptError(
                f"{path} and {self.directory / 'words.txt'} do not belong together: word {min(unknown)} has no name. "
                "Copy words.txt from the lang directory that the graph was made with."
            )

    @property
    def _model(self) -> AcousticModel:
        return self._acoustics.model

    def __repr__(self) -> str:
        return f"Decoder({str(self.directory)!r}, {self.search})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_searchable"}

    @cached_property
    def _searchable(self) -> SearchGraph:
        return SearchGraph.of(self._graph, self._model)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        present = np.unique(self._graph.arcs["output"]).tolist()
        return {self.words[number]: number for number in present if number}

    def spell(self, words: Array) -> list[str]:
        """Look up words.

        Parameters
        ----------
        words : array of int
            Their numbers, as in a path.

        Returns
        -------
        list of str
            Their spellings in words.txt.
        """
        return [self.words[word] for word in np.asarray(words).tolist()]

    @shared_parameters
    def decode(self, scorer: Scorer | Adaptation | None, features: Array) -> BestPath:
        """Find the best path. As in Kaldi's recipes, one that reaches no final state is better than none.

        Returns
        -------
        BestPath
            With `words`, as numbers, and `alignment`, a transition-id for each frame.
        """
        return self._search(self._searchable, scorer, features, self.search).best_path()

    @shared_parameters
    def align(self, scorer: Scorer | Adaptation | None, features: Array, words: list[str] | str) -> Array:
        """Find the best path that says a transcript.

        Parameters
        ----------
        words : list of str, or str
            The transcript, which the graph must allow.

        Returns
        -------
        ndarray of shape (frames,)
            Transition-ids.
        """
        import kaldifst

        if not (words := words.split() if isinstance(words, str) else list(words)):
            raise UtteranceError("its transcript is empty")
        if unknown := [word for word in words if word not in self._numbers]:
            raise UtteranceError("its transcript has a word outside the graph", " ".join(dict.fromkeys(unknown)))
        if len(words) > len(features := as_features(features)):
            raise too_short(len(features), f"over {len(words) - 1}")
        if len(words) > _MAX_WORDS:
            raise too_large()
        numbers = [self._numbers[word] for word in words]
        allowed = to_fst(with_words(self._graph, np.array(numbers)))
        kaldifst.arcsort(allowed, "olabel")
        composed = from_fst(kaldifst.compose(allowed, kaldifst.make_linear_acceptor(numbers), match_side="left"))
        if composed.start < 0 or not composed.arcs["input"].any():
            raise UtteranceError("the graph does not allow its transcript")
        wide = replace(self.search, beam=_ALIGNMENT_BEAM, max_active=_ALIGNMENT_ACTIVE)
        tokens = self._search(SearchGraph.of(composed, self._model), scorer, features, wide)
        if not tokens.reached_final:
            raise UtteranceError("its alignment failed")
        return tokens.best_path().alignment

    @shared_parameters
    def lattice(self, scorer: Scorer | Adaptation | None, features: Array) -> StoredLattice:
        """Find all paths within the lattice beam.

        Returns
        -------
        StoredLattice
            A state-level lattice.
        """
        return self._search(self._searchable, scorer, features, self.search, True).lattice(self.search.lattice_beam)

    def _search(
        self,
        graph: SearchGraph,
        scorer: Scorer | Adaptation | None,
        features: Array,
        limits: Search,
        for_lattice: bool = False,
    ) -> Tokens:
        return search_graph(graph, as_scorer(scorer, self._acoustics), features, limits, for_lattice)


def search_graph(graph: SearchGraph, scorer: Scorer, features: Array, limits: Search, for_lattice: bool) -> Tokens:
    check_features(features := as_features(features), scorer.model)
    lattice_beam = limits.lattice_beam if for_lattice else None
    return beam_search(graph, scorer, features, limits.scale, limits.beam, limits.max_active, lattice_beam)


def searchable(decoder: Decoder) -> SearchGraph:
    return decoder._searchable

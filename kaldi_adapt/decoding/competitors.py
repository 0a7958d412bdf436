"""Denominator lattices: the word sequences that compete with a transcript."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..arrays import Array
from ..core.model import AcousticModel
from ..errors import UtteranceError
from ..formats.lattice import StoredLattice
from ..lexicon.context import Hmms
from ..lexicon.lexicon import Lexicon
from ..lexicon.unigram import unigram_graph
from ..search.graph import SearchGraph
from ..stats.scorer import Scorer
from .decoder import Search, search_graph

#: Whatever the vocabulary, the search keeps no more states in a frame, and a lattice no more arcs.
_MAX_ACTIVE = 2000
_MAX_ARCS = 100
#: Cutting a lattice into phones, and weighing those, takes up to 80 kB for a frame.
_MAX_FRAMES = 12_000
#: An adapted model makes few errors on its own data. A low acoustic scale brings out the near misses.
_MAX_ACWT = 0.05


@dataclass(frozen=True, eq=False)
class Competitors:
    graph: SearchGraph
    search: Search

    @classmethod
    def of_unigram(
        cls,
        lexicon: Lexicon,
        hmms: Hmms,
        model: AcousticModel,
        transcripts: Iterable[list[str]],
        search: Search,
    ) -> Competitors:
        counts = Counter[str]()
        utterances = 0
        for words in transcripts:
            counts.update(lexicon.vocabulary.normalise(words))
            utterances += 1
        return cls(SearchGraph.of(unigram_graph(lexicon, hmms, counts, utterances)[0], model), search)

    @property
    def acwt(self) -> float:
        """Kappa: the acoustic scale at which the lattices are made, and their posteriors are to be taken."""
        return min(self.search.scale, _MAX_ACWT)

    def lattice(self, scorer: Scorer, features: Array) -> StoredLattice:
        if len(features) > _MAX_FRAMES:
            detail = f"{len(features)} frames; cut it into utterances of {_MAX_FRAMES} at most"
            raise UtteranceError("it is too long for a lattice of dlt", detail)
        limits = replace(self.search, acwt=self.acwt, max_active=min(self.search.max_active, _MAX_ACTIVE))
        tokens = search_graph(self.graph, scorer, features, limits, for_lattice=True)
        return tokens.lattice(limits.lattice_beam, _MAX_ARCS * len(features))

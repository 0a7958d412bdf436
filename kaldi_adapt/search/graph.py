"""Decoding graphs: read, checked against a model, and arranged for the search."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, bounds_of, ranges
from ..core.model import AcousticModel, Transitions
from ..errors import AdaptError
from ..formats.fst import Graph, read_graph
from ..formats.stream import reading
from ..storage.files import writing_to

#: What the search reads of an arc lies together, on one line of the cache.
_ARC = np.dtype([("target", np.uint32), ("pdf", np.uint32), ("weight", np.float32)], align=True)


@contextlib.contextmanager
def scratch_file() -> Iterator[Path]:
    """kaldifst exchanges whole FSTs through files only."""
    with writing_to(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as directory:
        yield Path(directory, "fst")


def load_graph(path: Path) -> Graph:
    with reading(path) as reader:
        return read_graph(reader)


def with_words(graph: Graph, words: Array) -> Graph:
    """The paths that put out only those words. Composing with a transcript would follow all others to their words."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    end = len(graph.finals)  # A state that all final ones lead to.
    (kept,) = np.isin(graph.arcs["output"], np.append(words, 0), kind="table").nonzero()
    source = np.repeat(np.arange(end), graph.counts)[kept]
    target = graph.arcs["target"][kept]
    (finals,) = np.isfinite(graph.finals).nonzero()
    pairs = (np.append(source, finals), np.append(target, np.full(len(finals), end)))
    steps = csr_array((np.ones(len(pairs[0])), pairs), (end + 1, end + 1))
    onward = breadth_first_order(steps, graph.start, return_predecessors=False)
    is_live = np.zeros(end + 1, bool)
    is_live[breadth_first_order(steps.T, end, return_predecessors=False)] = True
    is_live &= np.bincount(onward, minlength=end + 1) > 0
    is_live[graph.start] = True
    number = np.cumsum(is_live) - 1
    is_used = is_live[source] & is_live[target]
    arcs = graph.arcs[kept[is_used]]
    arcs["target"] = number[arcs["target"]]
    states = is_live[:end]
    return Graph(
        int(number[graph.start]), graph.finals[states], np.bincount(source[is_used], minlength=end)[states], arcs
    )


def to_fst(graph: Graph) -> Any:
    import kaldifst

    with scratch_file() as path:
        path.write_bytes(graph.to_bytes())
        return kaldifst.StdVectorFst.read(str(path))


def from_fst(fst: Any) -> Graph:
    with scratch_file() as path:
        fst.write(str(path))
        return load_graph(path)


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """A graph's arcs as arrays. Of each state's arcs, those that consume a frame come first."""

    start: int
    finals: Array  #: (states,)
    first: Array  #: (2 states + 1,) state s has emitting arcs from first[2s], and epsilon arcs from first[2s+1]
    arcs: Array  #: of `_ARC`
    transition_id: Array
    word: Array

    @classmethod
    def of(cls, graph: Graph, model: AcousticModel) -> SearchGraph:
        group = 2 * np.repeat(np.arange(len(graph.counts)), graph.counts) + (graph.arcs["input"] == 0)
        arcs = graph.arcs[np.argsort(group, kind="stable")]
        packed = np.empty(len(arcs), _ARC)
        packed["target"] = arcs["target"]
        packed["pdf"] = model.transitions.pdf[arcs["input"]]
        packed["weight"] = arcs["weight"]
        return cls(
            start=graph.start,
            finals=graph.finals,
            first=bounds_of(np.bincount(group, minlength=2 * len(graph.counts))).astype(np.uint32),
            arcs=packed,
            transition_id=arcs["input"].copy(),
            word=arcs["output"].copy(),
        )

    @cached_property
    def most_arcs(self) -> int:
        """That leave one state and are of one kind."""
        return int(np.diff(self.first).max())


def check_graph(graph: Graph, model: AcousticModel, path: Path, origin: str, num_pdfs: str | None) -> None:
    """Raise unless the graph was compiled for the model's tree, and can be searched. `num_pdfs` is mkgraph.sh's."""
    if graph.start < 0 or not np.isfinite(graph.finals).any():
        raise AdaptError(f"{path}: the graph is empty. Make it again with utils/mkgraph.sh.")
    ids = graph.arcs["input"]
    fits = num_pdfs in (None, str(model.num_pdfs)) and ids.any() and model.transitions.covers(ids[ids > 0])
    if not fits or not _steps_are_allowed(graph, model.transitions):
        raise AdaptError(
            f"{path} and {origin} do not belong together: the graph was made for another tree. "
            "Make it with utils/mkgraph.sh and this model's directory."
        )
    if _gains_on_an_epsilon_cycle(graph):
        raise AdaptError(
            f"{path}: it has a cycle of epsilon arcs with a negative cost on it, which a search could follow for ever. "
            "Take the cycle out of the grammar, and make the graph again with utils/mkgraph.sh."
        )


def _gains_on_an_epsilon_cycle(graph: Graph) -> bool:
    """Even where the costs of such a cycle cancel, rounding can make a token its own ancestor."""
    from scipy.sparse import coo_array, csgraph

    states = len(graph.counts)
    epsilons = np.flatnonzero(graph.arcs["input"] == 0)
    source = np.searchsorted(np.cumsum(graph.counts), epsilons, side="right")
    target = graph.arcs["target"][epsilons]
    links = coo_array((np.ones(len(epsilons), bool), (source, target)), (states, states))
    _, component = csgraph.connected_components(links, connection="strong")
    return bool(np.any((component[source] == component[target]) & (graph.arcs["weight"][epsilons] < 0)))


def _steps_are_allowed(graph: Graph, transitions: Transitions) -> bool:
    """Whether forward transitions that follow one another in the graph do so in the HMMs. A sample suffices."""
    ids = graph.arcs["input"]
    forward = (ids > 0) & ~transitions.self_loop[ids]
    arcs = np.flatnonzero(forward)
    arcs = arcs[:: len(arcs) // 20_000 + 1]
    states = graph.arcs["target"][arcs]
    counts = np.minimum(graph.counts[states], 8)
    following = ranges(bounds_of(graph.counts)[states], counts)
    before = np.repeat(ids[arcs], counts)[forward[following]]
    after = ids[following][forward[following]]
    return bool(transitions.may_follow(before, after).all())

"""A decoding graph in which any word may follow any other, built from a dictionary."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..errors import AdaptError
from ..formats.fst import ARC, Graph
from .context import Hmms, PhoneGraph, StateGraph
from .lexicon import Lexicon, Pronunciation


def unigram_graph(
    lexicon: Lexicon, hmms: Hmms, counts: Mapping[str, float], utterances: float = 0
) -> tuple[Graph, dict[int, str]]:
    """A graph like the HCLG.fst of steps/make_denlats.sh (transition-ids in, words out), and its word table.

    `counts` are of words as `lexicon.vocabulary.normalise` gives them; one that the dictionary lacks is noise.
    `utterances` is the count of the sentence end. With 0, ending is free.
    """
    words = sorted(word for word, count in counts.items() if count > 0 and lexicon.pronounce(word))
    if not words:
        raise AdaptError("The transcripts have no words to make a unigram graph of. Give transcripts with words.")
    total = sum(counts[word] for word in words) + utterances
    choices = [
        (label, math.log(total / counts[word]), pronunciation)
        for label, word in enumerate(words, 1)
        for pronunciation in lexicon.pronounce(word)
    ]
    loop = _word_loop(choices, lexicon, math.log(total / utterances) if utterances else 0.0)
    return _as_fst(hmms.expand(loop), hmms), dict(enumerate(words, 1))


def _word_loop(choices: list[tuple[int, float, Pronunciation]], lexicon: Lexicon, end_cost: float) -> PhoneGraph:
    """A prefix tree, with each cost as early as it can be. A word is put out after its last phone.

    Corrections for silence before a word would need two trees, so a word has its cost after another word.
    """
    graph = PhoneGraph()
    root = graph.add_state()
    pause = graph.add_state()
    graph.finals[root] = end_cost
    graph.add_arc(0, 0, lexicon.start.direct, root)
    if lexicon.silence:
        graph.add_arc(0, lexicon.silence, lexicon.start.silence, root)
        graph.add_arc(pause, lexicon.silence, 0.0, root)
    children: dict[tuple[int, int], tuple[int, float]] = {}  # The state, and the cost of the best word below it.
    costed = sorted((cost + one.before.direct + min(one.after), label, one) for label, cost, one in choices)
    for cost, label, (phones, _, after) in costed:
        state = root
        paid = 0.0
        for phone in phones:
            if (state, phone) not in children:
                children[state, phone] = (graph.add_state(), cost)
                graph.add_arc(state, phone, cost - paid, children[state, phone][0])
            state, paid = children[state, phone]
        graph.add_arc(state, 0, cost - paid + after.direct - min(after), root, label)
        if lexicon.silence:
            graph.add_arc(state, 0, cost - paid + after.silence - min(after), pause, label)
    return graph


def _as_fst(graph: StateGraph, hmms: Hmms) -> Graph:
    looping = np.flatnonzero(hmms.loop_of[graph.ids])
    source = np.append(graph.source, looping)
    arcs = np.zeros(len(graph.source) + len(looping), ARC)
    arcs["input"] = np.append(graph.ids[graph.target], hmms.loop_of[graph.ids[looping]])
    arcs["weight"] = hmms.costs[arcs["input"]] * (arcs["input"] > 0)
    arcs["weight"][: len(graph.cost)] += graph.cost
    arcs["output"][: len(graph.word)] = graph.word
    arcs["target"] = np.append(graph.target, looping)
    finals = np.full(len(graph.ids), np.inf, np.float32)
    finals[: len(graph.finals)] = graph.finals
    return Graph(0, finals, np.bincount(source, minlength=len(finals)), arcs[np.argsort(source, kind="stable")])

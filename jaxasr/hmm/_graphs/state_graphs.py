"""Graphs that are read off alignments, for sequence training whose cost does not grow with the vocabulary."""

from collections.abc import Iterable

import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.hmm._graphs.builder import GraphBuilder
from jaxasr.hmm._graphs.graph import NO_WORD, Graph


def state_bigram(alignments: Iterable[np.ndarray], num_states: int) -> Graph:
    """Build an unsmoothed bigram model of tied states, as a denominator for MMI (after Xiong et al., 2017).

    A triphone's state tells much about its neighbours, so this is a phone n-gram model with one node for each state.
    A path may start and end in any state, so it also fits an excerpt of an utterance. It runs on the host.

    Args:
        alignments: Each utterance's state at each frame.
        num_states: The number of states of the acoustic model.

    Example:
        >>> graph = hmm.state_bigram([np.array([0, 0, 1, 0, 2, 2])], num_states=3)
        >>> round(float(jnp.exp(hmm.forward(graph, jnp.log(jnp.eye(3)[:2])))), 3)  # P(0) P(1 | 0)
        0.25
    """
    visits = [_visited(states, num_states) for states in alignments]
    if not sum(map(len, visits)):
        raise InputError("a bigram model of states needs alignments; give at least one frame")
    codes, counts = np.unique(np.concatenate([one[:-1] * num_states + one[1:] for one in visits]), return_counts=True)
    sources, targets = np.divmod(codes, num_states)
    weights = np.log(counts / np.bincount(sources, counts)[sources])
    builder, shares = GraphBuilder(num_states), np.bincount(np.concatenate(visits)) / sum(map(len, visits))
    nodes = {state: builder.node(state) for state in np.flatnonzero(shares).tolist()}
    entries = {state: builder.junction() for state in nodes}  # They keep the nodes' own lists of arcs short.
    for state, node in nodes.items():
        builder.arc(builder.start, node, np.log(shares[state]))
        builder.arc(entries[state], node)
        builder.arc(node, builder.end)
    for source, target, weight in zip(sources.tolist(), targets.tolist(), weights.tolist(), strict=True):
        builder.arc(nodes[source], entries[target], weight)
    return builder.build()


def state_sequence(states: np.ndarray, num_states: int) -> Graph:
    """Build the graph of one alignment's states in their order, with any durations. It runs on the host.

    Args:
        states: The state at each frame.
        num_states: The number of states of the acoustic model.
    """
    visits = _visited(states, num_states).astype(np.int32)
    places, free = np.arange(len(visits), dtype=np.int32), np.zeros(len(visits))
    first, last, later = (np.where(chosen, 0, -np.inf) for chosen in (places == 0, places == places[-1:], places > 0))
    nodes = visits, np.full_like(visits, NO_WORD), places < 0, first, last, free, free
    arcs = (places - 1).clip(0)[None], later[None], np.zeros((1, 0), np.int32), np.zeros((1, 0))
    return Graph(*nodes, *arcs, num_states)  # type: ignore[arg-type]


def _visited(states: np.ndarray, num_states: int) -> np.ndarray:
    require_range("an alignment's states", states, 0, num_states - 1)
    return np.asarray(states, int)[np.diff(states, prepend=-1) != 0]

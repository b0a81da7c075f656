"""The words and silences whose ends a search reached, read off its trace on the host."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxasr.decode.beam._tree import FIRST_OF_SILENCE

OnHost = Any
"""A `SearchGraph` or a `Trace` of NumPy arrays."""


class Segments(NamedTuple):
    """Each is the best path into one token that ended a word, or silence, at one frame.

    Attributes:
        starts: Its first frame.
        ends: The frame after its last.
        words: Its word's index in the grammar, or −1 for silence.
        phones: Its first phone.
        nodes: Its last node, which decides the phones that may follow.
        acoustic: Its score without the grammar's weights.
        language: The grammar's part of its score, look-ahead included, on the path that reached it.
        reached: The score of that whole path up to its start.
    """

    starts: np.ndarray
    ends: np.ndarray
    words: np.ndarray
    phones: np.ndarray
    nodes: np.ndarray
    acoustic: np.ndarray
    language: np.ndarray
    reached: np.ndarray

    def only(self, kept: np.ndarray) -> "Segments":
        return Segments(*(column[kept] for column in self))


def followers(graph: OnHost) -> Callable[[int], list[int]]:
    """The first phones of the segments that may follow a node."""

    @functools.cache
    def of(node: int) -> list[int]:
        first, count = graph.spans[node]
        return np.unique(graph.phones[graph.targets[first : first + count]]).tolist()

    return of


def segments(graph: OnHost, trace: OnHost, last: np.ndarray, width: float) -> Segments:
    """All are traced back together. `last` holds the scores of the last frame, at which no token leaves its HMM."""
    exits, totals = np.vstack([trace.exits, last]), np.cumsum([0, *trace.best], dtype=float)
    is_end = np.isfinite(graph.finals) | graph.starts[graph.spans.sum(1) - 1]
    ends, slots = np.nonzero(
        is_end[trace.nodes] & (exits[1:] > np.r_[np.full(len(trace.best) - 1, -width), -np.inf][:, None])
    )
    nodes, lasts = trace.nodes[ends, slots], np.maximum((graph.states < graph.num_states).sum(0) - 1, 0)
    ends += 1
    scores, count = exits[ends, slots] + totals[ends], len(ends)
    starts, words, phones, language, reached = (np.full(count, fill) for fill in (0, -1, 0, 0.0, 0.0))
    members, times, positions = np.arange(count), ends - 1, lasts[nodes]
    while members.size:
        moved = trace.moved[times, positions, slots]
        entered, positions = np.flatnonzero(moved & (positions == 0)), positions - moved
        time, slot, member = times[entered], slots[entered], members[entered]
        arcs, sources = trace.arcs[time, slot], trace.sources[time, slot]
        items, targets = graph.items[arcs], graph.targets[arcs]
        words[member] = np.where((items >= 0) & (items < len(graph.words)), items, words[member])
        language[member] += trace.language[time, slot]
        starts[member], phones[member], reached[member] = (
            time,
            graph.phones[targets],
            exits[time, sources] + totals[time],
        )
        slots[entered], positions[entered] = sources, lasts[trace.nodes[time - 1, sources]]
        going = np.ones(len(members), bool)
        going[entered] = ~(graph.starts[arcs] | (targets == FIRST_OF_SILENCE))
        members, times, slots, positions = members[going], times[going] - 1, slots[going], positions[going]
    return Segments(starts, ends, words, phones, nodes, scores - reached - language, language, reached)


def promising(graph: OnHost, found: Segments, length: int, least: float) -> Segments:
    """Those on a path that may score `least`. Its later segments keep the grammar weights that they had."""
    follow, onward = followers(graph), np.full((length + 1, int(graph.phones.max()) + 1), -np.inf)
    found, kept = found.only(np.argsort(-found.starts, kind="stable")), []
    endings = np.where(np.isfinite(graph.finals), -graph.language_weight * graph.grammar.best.min(), -np.inf)
    for place, (start, end, _, phone, node, acoustic, language, reached) in enumerate(
        zip(*(one.tolist() for one in found), strict=True)
    ):
        rest = acoustic + language + (endings[node] if end == length else onward[end, follow(node)].max())
        if reached + rest >= least:
            onward[start, phone] = max(onward[start, phone], rest)
            kept.append(place)
    return found.only(np.array(kept[::-1], int))

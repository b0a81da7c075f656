"""Word lattices, and what is read off them: the n best sentences, and each word's posterior probability."""

import collections
import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.decode.beam._backtrace import final_scores
from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._search import Tokens, Trace
from jaxasr.decode.beam._segments import Segments, followers, promising, segments

_START, _END = 0, 1


class Lattice(NamedTuple):
    """The alternatives that a search kept, as arcs in order of their starts. Its methods run on the host.

    Paths lead from node 0 to node 1. The grammar's weights are exact. A word's acoustic score is the one that it had
    after its best predecessor, whatever phone another predecessor ends in.

    Attributes:
        sources: The node that each arc leaves.
        targets: The node that each arc enters.
        words: Each arc's index in the topology's vocabulary, or −1 for silence.
        starts: Each arc's first frame.
        ends: The frame after each arc's last.
        scores: Each arc's log score, with the weighted grammar and the insertion penalty.
    """

    sources: np.ndarray
    targets: np.ndarray
    words: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    scores: np.ndarray

    def posteriors(self, scale: float) -> np.ndarray:
        """The share of all paths that passes through each arc, by the forward-backward algorithm.

        Args:
            scale: The factor on the scores. The inverse of the language weight is usual.
        """
        before, after = self._totals(np.logaddexp, scale), self._totals(np.logaddexp, scale, backwards=True)
        return np.exp(before[self.sources] + scale * self.scores + after[self.targets] - before[_END])

    def confidences(self, spans: np.ndarray, scale: float) -> np.ndarray:
        """Each word's posterior at the frame of its span where that is highest (Wessel et al., 2001, C_max).

        Args:
            spans: A row for each word: its index in the vocabulary, its first frame, and the frame after its last.
            scale: As for `posteriors`.
        """
        posteriors, found = self.posteriors(scale), []
        for word, start, end in np.reshape(spans, (-1, 3)):
            arcs, frames = np.flatnonzero(self.words == word), np.arange(start, end)[:, None]
            found.append((((self.starts[arcs] <= frames) & (frames < self.ends[arcs])) @ posteriors[arcs]).max())
        return np.minimum(found, 1.0)

    def sentences(self) -> Iterator[tuple[float, np.ndarray]]:
        """Each different sentence's best score and its `spans`, from the best down, by A* search."""
        after, leaving = self._totals(np.maximum, 1.0, backwards=True).tolist(), collections.defaultdict(list)
        for source, *arc in zip(*(column.tolist() for column in self), strict=True):
            leaving[source].append(arc)
        order, done = itertools.count(), set[tuple[int, tuple[int, ...]]]()
        queue: list[tuple[float, int, float, int, tuple[int, ...], tuple[int, ...]]] = [(0.0, 0, 0.0, _START, (), ())]
        while queue:
            _, _, score, node, words, times = heapq.heappop(queue)
            if (node, words) in done:
                continue
            done.add((node, words))
            if node == _END:
                yield score, np.column_stack([words, np.reshape(times, (-1, 2))]).astype(int)
            for target, word, start, end, more in leaving[node]:
                said = (words, times) if word < 0 else ((*words, word), (*times, start, end))
                heapq.heappush(queue, (-score - more - after[target], next(order), score + more, target, *said))

    def _totals(self, combine: np.ufunc, scale: float, *, backwards: bool = False) -> np.ndarray:
        """Arcs with one start do not follow each other, so they are taken together."""
        origins, goals = (self.targets, self.sources) if backwards else (self.sources, self.targets)
        totals = np.full(max(self.targets.max(initial=_END), self.sources.max(initial=_END)) + 1, -np.inf)
        totals[_END if backwards else _START] = 0
        for arcs in np.split(np.arange(len(self.starts)), np.flatnonzero(np.diff(self.starts)) + 1)[
            :: -1 if backwards else 1
        ]:
            combine.at(totals, goals[arcs], totals[origins[arcs]] + scale * self.scores[arcs])
        return totals


def lattice(graph: SearchGraph, tokens: Tokens, trace: Trace, width: float = 80.0) -> Lattice:
    """Build a search's word lattice, on the host. It is empty if no token ended a sentence.

    Args:
        graph: The graph that was searched.
        tokens: The tokens after the last frame.
        trace: Every frame's trace, with time as the leading axis. It may be padded.
        width: How far below the best path's score another path may be, in log-likelihood.

    Example:
        >>> topology = hmm.Triphones({"two": [["T", "UW"]], "too": [["T", "UW"]]}, states_per_phone=1)
        >>> graph = decode.beam.search_graph(topology).with_search(tokens=16)
        >>> found = decode.beam.lattice(graph, *decode.beam.search(graph, 20 * jax.nn.one_hot(jnp.array([3, 4]), 5)))
        >>> found.confidences(np.array([[0, 0, 2]]), scale=1.0).round(2).tolist()
        [0.5]
    """
    require_range("the lattice's width", width, 0, above=True)
    graph, tokens, trace = jax.device_get((graph, tokens, trace))
    trace, length = Trace(*(column[: tokens.time] for column in trace)), int(tokens.time)
    last, finals = final_scores(graph, tokens)
    if not length or finals.max() == -np.inf:
        return _of_rows([])
    least = float(finals.max()) + float(trace.best.sum(dtype=float)) - width
    found = promising(graph, segments(graph, trace, np.asarray(last), float(graph.beam)), length, least)
    whole = _expanded(graph, found, length)
    before, after = whole._totals(np.maximum, 1.0), whole._totals(np.maximum, 1.0, backwards=True)
    kept = before[whole.sources] + whole.scores + after[whole.targets] >= before[_END] - width
    return Lattice(*(column[kept] for column in whole))


def _expanded(graph: SearchGraph, found: Segments, length: int) -> Lattice:
    """Join the segments whose phones fit, with a node for each end, last node of the tree and state of the grammar."""
    follow, weight, grammar = followers(graph), float(graph.language_weight), graph.grammar
    arriving: dict[int, dict[tuple[int, int], int]] = collections.defaultdict(dict)
    arriving[0][0, 1], arcs, numbers = _START, [], itertools.count(_END + 1)
    for start, group in itertools.groupby(
        zip(*(column.tolist() for column in found[:6]), strict=True), lambda one: one[0]
    ):
        best_of: dict[tuple[Any, ...], float] = {}
        for _, *key, acoustic in group:
            best_of[tuple(key)] = max(best_of.get(tuple(key), -math.inf), acoustic)
        origins = arriving.pop(start, {})
        pairs: list[Any] = [
            (*key, acoustic, history, origin)
            for key, acoustic in best_of.items()
            for (node, history), origin in origins.items()
            if key[2] in follow(node)
        ]
        if not pairs:
            continue
        words, histories = (np.array([pair[column] for pair in pairs], np.int32) for column in (1, 5))
        following, back_off, entry = grammar.follow(histories, np.maximum(words, 0))
        language = np.where(words < 0, 0, weight * (back_off + entry - grammar.best[following])).tolist()
        for (end, word, _, node, acoustic, history, source), more, state in zip(
            pairs, language, following.tolist(), strict=True
        ):
            state, score = history if word < 0 else state, acoustic + more
            score += float(graph.finals[node] + weight * grammar.finals[state]) if end == length else 0
            if score > -math.inf:
                target = _END if end == length else arriving[end].setdefault((node, state), next(numbers))
                arcs.append((source, target, -1 if word < 0 else graph.words[word], start, end, score))
    return _of_rows(arcs)


def _of_rows(arcs: list[Any]) -> Lattice:
    *columns, scores = np.array(arcs).reshape(-1, 6).T
    return Lattice(*(column.astype(int) for column in columns), scores)  # type: ignore[call-arg]

"""Word lattices, and what is read off them: the n best sentences, words' posteriors, and other weights' results."""

import collections
import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.decode.beam._backtrace import final_scores
from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._search import Tokens, Trace
from jaxasr.decode.beam._segments import Endings, OnHost, Segments, segments

_START, _END = 0, 1
_OTHER_CONTEXT = 20.0  # With less, the lattice's best path is often one that the search rightly rejected.


class Lattice(NamedTuple):
    """The alternatives that a search kept, as arcs in order of their starts. Its methods run on the host.

    Paths lead from node 0 to node 1. The grammar's weights are exact. A word's acoustic score is the one that it had
    after its best predecessor. After one that gives its first phone other states, it is taken to be lower by 20.

    Attributes:
        sources: The node that each arc leaves.
        targets: The node that each arc enters.
        words: Each arc's index in the topology's vocabulary, or −1 for silence.
        starts: Each arc's first frame.
        ends: The frame after each arc's last.
        scores: Each arc's log score, with the weighted grammar and the insertion penalty.
        language: The grammar's log weight in that score, before the language weight.
    """

    sources: np.ndarray
    targets: np.ndarray
    words: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    scores: np.ndarray
    language: np.ndarray

    def posteriors(self, scale: float) -> np.ndarray:
        """The share of all paths that passes through each arc, by the forward-backward algorithm.

        Args:
            scale: The factor on the scores. The inverse of the language weight is usual.
        """
        scores = scale * self.scores
        before, after = self._totals(np.logaddexp, scores), self._totals(np.logaddexp, scores, backwards=True)
        return np.exp(before[self.sources] + scores + after[self.targets] - before[_END])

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
        after, leaving = self._totals(np.maximum, self.scores, backwards=True).tolist(), collections.defaultdict(list)
        for source, *arc in zip(*(column.tolist() for column in self[:6]), strict=True):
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

    def rescored(self, more_weight: Sequence[float], more_penalty: Sequence[float]) -> list[list[int]]:
        """The best sentence under each of several other settings, as indices in the vocabulary.

        Args:
            more_weight: What each setting adds to the language weight of the search.
            more_penalty: What it adds to the insertion penalty.
        """
        scores = self.scores[:, None] + np.outer(self.language, more_weight) - np.outer(self.words >= 0, more_penalty)
        totals = self._totals(np.maximum, scores)
        arcs, settings = np.nonzero(totals[self.sources] + scores == totals[self.targets])
        entering, sentences = np.full(totals.shape, -1), []
        entering[self.targets[arcs], settings] = arcs
        for arc_into in entering.T:
            node, words = _END, []
            while (arc := arc_into[node]) >= 0:
                node = self.sources[arc]
                words.append(int(self.words[arc]))
            sentences.append([word for word in reversed(words) if word >= 0])
        return sentences

    def _totals(self, combine: np.ufunc, scores: np.ndarray, *, backwards: bool = False) -> np.ndarray:
        origins, goals = (self.targets, self.sources) if backwards else (self.sources, self.targets)
        totals = np.full(
            (max(self.targets.max(initial=_END), self.sources.max(initial=_END)) + 1, *scores.shape[1:]), -np.inf
        )
        totals[_END if backwards else _START] = 0
        for arcs in _runs(self.starts, self.ends)[:: -1 if backwards else 1]:
            combine.at(totals, goals[arcs], totals[origins[arcs]] + scores[arcs])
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
    length = int(tokens.time)
    if not length or (best := float(final_scores(graph, tokens)[1].max())) == -np.inf:
        return Lattice(*np.zeros((5, 0), int), *np.zeros((2, 0)))
    least = best + float(trace.best[:length].sum(dtype=float)) - width
    whole = _expanded(graph, *segments(graph, tokens, trace, least), length, least)
    before, after = whole._totals(np.maximum, whole.scores), whole._totals(np.maximum, whole.scores, backwards=True)
    kept = before[whole.sources] + whole.scores + after[whole.targets] >= before[_END] - width
    nodes = np.unique([whole.sources[kept], whole.targets[kept]], return_inverse=True)[1].reshape(2, -1)
    return Lattice(*nodes, *(column[kept] for column in whole[2:]))


def _expanded(graph: OnHost, found: Segments, endings: Endings, length: int, least: float) -> Lattice:
    """Join the segments whose phones fit, with a node for each end, set of next phones and state of the grammar."""
    weight, grammar, arcs = float(graph.language_weight), graph.grammar, []
    kinds, states, first = len(endings.follows), len(grammar.best), 1
    waiting, reached = np.array([first]), np.zeros(1)  # Arcs' targets, and the best scores through them.
    for group in _runs(found.starts, found.ends):
        due = waiting < (found.starts[group.stop - 1] + 1) * kinds * states
        origins, places = np.unique(waiting[due], return_inverse=True)
        np.maximum.at(before := np.full(len(origins), -np.inf), places, reached[due])
        rows, pairs = _pairs(found.only(group), endings, *np.divmod(origins // states, kinds))
        histories = origins[rows] % states
        following, back_off, entry = grammar.follow(histories, np.maximum(pairs.words, 0))
        following = np.where(pairs.words < 0, histories, following)
        language = np.where(pairs.words < 0, 0, back_off + entry - grammar.best[following])
        language += np.where(is_last := pairs.ends == length, grammar.finals[following], 0)
        through = before[rows] + (scores := pairs.acoustic + weight * language)
        look_ahead = np.where(following == 1, 0, weight * grammar.best[following])  # The first state has paid none.
        kept = through + np.where(is_last, 0, look_ahead + pairs.onward) >= least
        targets = (pairs.ends * kinds + pairs.endings) * states + following
        words = np.where(pairs.words < 0, -1, graph.words[pairs.words])
        arc = origins[rows], np.where(is_last, -1, targets), words, pairs.starts, pairs.ends, scores, language
        arcs.append([column[kept] for column in arc])
        waiting = np.concatenate([waiting[~due], targets[kept]])
        reached = np.concatenate([reached[~due], through[kept]])
    sources, targets, *others = map(np.concatenate, zip(*arcs, strict=True))
    codes = np.where(sources == first, -2, sources), targets  # The start and the end then sort first.
    return Lattice(*np.unique(codes, return_inverse=True)[1].reshape(2, -1), *others)


def _pairs(found: Segments, endings: Endings, times: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, Segments]:
    """Each of these endings, at its time, with each segment that may follow it, in its best left context."""
    scores = found.acoustic + endings.enters[before[:, None], endings.columns[found.entries]].clip(-_OTHER_CONTEXT)
    firsts = np.flatnonzero(np.diff(np.stack(found[:5]), prepend=-1).any(0))
    columns, rows = np.nonzero(endings.follows[before].T[found.phones[firsts]] & (found.starts[firsts, None] == times))
    return rows, found.only(firsts[columns])._replace(acoustic=np.maximum.reduceat(scores, firsts, 1)[rows, columns])


def _runs(starts: np.ndarray, ends: np.ndarray) -> list[slice]:
    """Cut arcs that are in order of their starts into runs within which none can follow another."""
    soonest, edges = np.minimum.accumulate(ends[::-1])[::-1], [0]
    while edges[-1] < len(starts):
        edges.append(int(starts.searchsorted(soonest[edges[-1]])))
    return list(itertools.starmap(slice, itertools.pairwise(edges)))

"""Building graphs on the host."""

import graphlib
import math
from typing import Any

import numpy as np

from jaxasr._errors import InputError
from jaxasr.hmm._graph import NO_WORD, Graph

Arcs = list[tuple[int, float]]


class GraphBuilder:
    """Collects nodes, junctions and arcs, and compiles them to a `Graph`.

    Paths run from the junction `start` to the junction `end`. Every node has a self-loop of weight zero,
    unless an arc from the node to itself gives it another.
    """

    def __init__(self, num_states: int, num_words: int = 0) -> None:
        self._num_states, self._num_words = num_states, num_words
        self._incoming: list[Arcs] = []
        self._nodes: dict[int, tuple[int, int, bool]] = {}
        self.start, self.end = self.junction(), self.junction()

    def junction(self) -> int:
        """Add a point that paths pass through without emitting a frame."""
        self._incoming.append([])
        return len(self._incoming) - 1

    def node(self, state: int, word: int | None = None, *, starts_word: bool = False) -> int:
        """Add a node that emits from `state`. Entering one that `starts_word` outputs `word`."""
        _require_index("state", state, self._num_states)
        if word is not None or starts_word:
            _require_index("word", word, self._num_words)
        point = self.junction()
        self._nodes[point] = (state, NO_WORD if word is None else word, starts_word)
        return point

    def arc(self, source: int, target: int, log_weight: float = 0.0) -> None:
        _require_index("node or junction", source, len(self._incoming))
        _require_index("node or junction", target, len(self._incoming))
        if not log_weight < math.inf:
            raise InputError(f"an arc's log weight must be finite or −∞, not {log_weight}")
        self._incoming[target].append((source, log_weight))

    def build(self) -> Graph:
        if not self._nodes:
            raise InputError("the graph has no nodes; add some with node()")
        reach = self._junction_closures()
        index = {point: position for position, point in enumerate(self._nodes)}
        merges: list[Arcs] = []
        merge_index: dict[int, int] = {}
        initial, final = np.full((2, len(index)), -np.inf)
        stay, rows = np.zeros(len(index)), []
        for point, position in index.items():
            arcs: Arcs = []
            if loops := [weight for source, weight in self._incoming[point] if source == point]:
                stay[position] = np.logaddexp.reduce(loops)
            for source, weight in self._incoming[point]:
                if source in index:
                    arcs += [(index[source], weight)] * (source != point)
                    continue
                initial[position] = np.logaddexp(initial[position], reach[source].get(self.start, -np.inf) + weight)
                feeders = [(index[node], value) for node, value in reach[source].items() if node in index]
                if len(feeders) <= 2:  # Cheaper as direct arcs.
                    arcs += [(node, value + weight) for node, value in feeders]
                    continue
                if source not in merge_index:
                    merge_index[source] = len(index) + len(merges)
                    merges.append(feeders)
                arcs.append((merge_index[source], weight))
            rows.append(arcs)
            final[position] = reach[self.end].get(point, -np.inf)
        states, words, starts_word = np.array(list(self._nodes.values()), np.int32).T
        arrays: Any = (states, words, starts_word.astype(bool), initial, final, stay, np.zeros(len(index)))
        return Graph(*arrays, *_table(rows), *_table(merges), self._num_states)  # type: ignore[call-arg]

    def _junction_closures(self) -> dict[int, dict[int, float]]:
        """For each junction, the nodes (and `start`) that reach it without emitting, with their weights."""
        earlier = {
            point: [source for source, _ in arcs if source not in self._nodes]
            for point, arcs in enumerate(self._incoming)
            if point not in self._nodes
        }
        try:
            order = list(graphlib.TopologicalSorter(earlier).static_order())
        except graphlib.CycleError:
            raise InputError("junctions form a cycle that emits no frame; put a node on it") from None
        reach: dict[int, dict[int, float]] = {}
        for junction in order:
            found = reach[junction] = {self.start: 0.0} if junction == self.start else {}
            for source, weight in self._incoming[junction]:
                for origin, value in reach.get(source, {source: 0.0}).items():
                    found[origin] = np.logaddexp(found.get(origin, -np.inf), value + weight)
        return reach


def _table(lists: list[Arcs]) -> tuple[Any, Any]:
    shape = max([1, *map(len, lists)]), len(lists)
    sources, weights = np.zeros(shape, np.int32), np.full(shape, -np.inf)
    for column, arcs in enumerate(lists):
        for slot, (source, weight) in enumerate(arcs):
            sources[slot, column], weights[slot, column] = source, weight
    return sources, weights


def _require_index(kind: str, index: int | None, count: int) -> None:
    # JAX would clip such an index without a word.
    if index is None or not 0 <= index < count:
        raise InputError(f"{kind} {index} is out of range; this graph has {count} of them, numbered from 0")

"""Building decoding and training graphs, on the host."""

import graphlib
import itertools
import math
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm._graphs.graph import NO_WORD, Graph

Arcs = list[tuple[int, float]]

_CELLS_WORTH_A_LAYER = 500


class GraphBuilder:
    """Builds a `Graph` of any topology from emitting nodes, non-emitting junctions and weighted arcs.

    Paths run from the junction `start` to the junction `end`. Every node has a self-loop with a log weight of zero,
    unless an arc from the node to itself gives it another weight. The builder runs on the host.

    Args:
        num_states: The number of states of the acoustic model.
        num_words: The size of the vocabulary that nodes may be labelled from.

    Attributes:
        start: The junction where every path starts.
        end: The junction where every path ends.

    Example:
        Two states from left to right:

        >>> builder = hmm.GraphBuilder(num_states=2)
        >>> first, second = builder.node(0), builder.node(1)
        >>> for source, target in (builder.start, first), (first, second), (second, builder.end):
        ...     builder.arc(source, target)
        >>> table = jnp.log(jnp.array([[0.9, 0.1], [0.8, 0.2], [0.1, 0.9]]))
        >>> hmm.viterbi(builder.build(), table).states.tolist()
        [0, 0, 1]
    """

    def __init__(self, num_states: int, num_words: int = 0) -> None:
        self._num_states, self._num_words = num_states, num_words
        self._incoming: list[Arcs] = []
        self._nodes: dict[int, tuple[int, int, bool]] = {}
        self._kept: set[int] = set()
        self.start, self.end = self.junction(), self.junction()

    def junction(self, *, kept: bool = False) -> int:
        """Add a non-emitting node, which paths pass through without consuming a frame.

        Args:
            kept: By default, `build` copies this junction's incoming arcs into the junctions that follow it, as in
                epsilon removal. With `kept`, those junctions refer to this one instead, which makes the graph smaller
                if it has both many incoming arcs and many junctions after it.

        Returns:
            The junction's id, for `arc`.
        """
        if kept:
            self._kept.add(len(self._incoming))
        self._incoming.append([])
        return len(self._incoming) - 1

    def node(self, state: int, word: int | None = None, *, starts_word: bool = False) -> int:
        """Add an emitting node, which consumes one frame each time that a path enters it or takes its self-loop.

        Args:
            state: The state of the acoustic model that scores those frames.
            word: The index in the vocabulary of the word that the node is part of, or None, as for silence.
            starts_word: Whether entering this node outputs `word`. The insertion penalty is applied there.

        Returns:
            The node's id, for `arc`.
        """
        _require_index("state", state, self._num_states)
        if word is not None or starts_word:
            _require_index("word", word, self._num_words)
        point = self.junction()
        self._nodes[point] = (state, NO_WORD if word is None else word, starts_word)
        return point

    def arc(self, source: int, target: int, log_weight: float = 0.0) -> None:
        """Add a transition.

        Args:
            source: The id of the node or junction that the arc leaves.
            target: The id of the node or junction that the arc enters.
            log_weight: The natural logarithm of the arc's weight, which must be finite or −∞.
        """
        _require_index("node or junction", source, len(self._incoming))
        _require_index("node or junction", target, len(self._incoming))
        if not log_weight < math.inf:
            raise InputError(f"an arc's log weight must be finite or −∞, not {log_weight}")
        self._incoming[target].append((source, log_weight))

    def build(self) -> Graph:
        """Compile the nodes, junctions and arcs to a `Graph` of NumPy arrays.

        Raises:
            InputError: If there are no emitting nodes, or if junctions form a cycle with no emitting node on it.
        """
        if not self._nodes:
            raise InputError("the graph has no nodes; add some with node()")
        order = self._junctions_in_order()
        reach, from_start = self._closures(order)
        to_end = self._weights_to_end(order)
        initial, stay, rows = np.full(len(self._nodes), -np.inf), np.zeros(len(self._nodes)), []
        merged = {junction for junction in self._kept if reach[junction]}
        for position, point in enumerate(self._nodes):
            arcs: Arcs = []
            if loops := [weight for source, weight in self._incoming[point] if source == point]:
                stay[position] = np.logaddexp.reduce(loops)
            for source, weight in self._incoming[point]:
                if source in self._nodes:
                    arcs += [(source, weight)] * (source != point)
                    continue
                initial[position] = _add(initial[position], from_start[source] + weight)
                if source in merged or len(reach[source]) > 2:
                    merged.add(source)
                    arcs.append((source, weight))
                else:  # Cheaper as direct arcs.
                    arcs += [(origin, value + weight) for origin, value in reach[source].items()]
            rows.append(arcs)
        layers = _layers({junction: reach[junction] for junction in order if junction in merged})
        index = {point: position for position, point in enumerate(itertools.chain(self._nodes, *layers))}
        first, *later = (_table([list(reach[junction].items()) for junction in layer], index) for layer in layers)
        states, words, starts_word = np.array(list(self._nodes.values()), np.int32).T
        final = np.array([to_end.get(point, -np.inf) for point in self._nodes])
        arrays: Any = (states, words, starts_word.astype(bool), initial, final, stay, np.zeros(len(stay)))
        return Graph(*arrays, *_table(rows, index), *first, self._num_states, tuple(later))  # type: ignore[call-arg]

    def _junctions_in_order(self) -> list[int]:
        earlier = {
            point: [source for source, _ in arcs if source not in self._nodes]
            for point, arcs in enumerate(self._incoming)
            if point not in self._nodes
        }
        try:
            return list(graphlib.TopologicalSorter(earlier).static_order())
        except graphlib.CycleError:
            raise InputError("junctions form a cycle that emits no frame; put a node on it") from None

    def _closures(self, order: list[int]) -> tuple[dict[int, dict[int, float]], dict[int, float]]:
        """Compute the epsilon closure of each junction, backwards.

        Returns the nodes and kept junctions that reach it without emitting, with their log weights, and the log weight
        with which `start` does.
        """
        reach: dict[int, dict[int, float]] = {}
        from_start: dict[int, float] = {}
        for junction in order:
            found, start = dict[int, float](), 0.0 if junction == self.start else -math.inf
            for source, weight in self._incoming[junction]:
                start = _add(start, from_start.get(source, -math.inf) + weight)
                is_origin = source in self._nodes or (source in self._kept and reach[source])
                for origin, value in ({source: 0.0} if is_origin else reach[source]).items():
                    found[origin] = _add(found.get(origin, -math.inf), value + weight)
            reach[junction], from_start[junction] = found, start
        return reach, from_start

    def _weights_to_end(self, order: list[int]) -> dict[int, float]:
        to_end = {self.end: 0.0}
        for junction in reversed(order):
            for source, weight in self._incoming[junction] if junction in to_end else ():
                to_end[source] = _add(to_end.get(source, -math.inf), to_end[junction] + weight)
        return to_end


def _layers(feeders: dict[int, dict[int, float]]) -> list[list[int]]:
    """Sort junctions into layers, so that each comes after the junctions that feed it.

    A layer is padded to its widest junction, so many junctions with few arcs are given a separate layer.
    """
    depths: dict[int, int] = {}
    for junction, origins in feeders.items():
        depths[junction] = 1 + max(depths.get(origin, 0) for origin in origins)

    def cut(level: list[int]) -> list[list[int]]:
        widths = np.array([len(feeders[junction]) for junction in level])
        saved = np.arange(1, len(level) + 1) * (widths[-1] - widths)
        boundary = int(saved.argmax()) + 1
        return [*cut(level[:boundary]), *cut(level[boundary:])] if saved.max() > _CELLS_WORTH_A_LAYER else [level]

    ordered = sorted(feeders, key=lambda junction: (depths[junction], len(feeders[junction])))
    return [layer for _, level in itertools.groupby(ordered, depths.get) for layer in cut(list(level))] or [[]]


def _add(a: float, b: float) -> float:
    return b if a == -math.inf else a if b == -math.inf else float(np.logaddexp(a, b))


def _table(lists: list[Arcs], index: dict[int, int]) -> tuple[Any, Any]:
    """Pad lists of incoming arcs to arrays of sources and log weights, each of shape (slots, len(lists))."""
    shape = max([1, *map(len, lists)]), len(lists)
    sources, weights = np.zeros(shape, np.int32), np.full(shape, -np.inf)
    for column, arcs in enumerate(lists):
        for slot, (source, weight) in enumerate(arcs):
            sources[slot, column], weights[slot, column] = index[source], weight
    return sources, weights


def _require_index(kind: str, index: int | None, count: int) -> None:
    # JAX would silently clip an index that is out of range.
    if index is None or not 0 <= index < count:
        raise InputError(f"{kind} {index} is out of range; this graph has {count} of them, numbered from 0")

"""Expanding a word grammar into a graph of tied triphone states, with cross-word context."""

import collections
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

from jaxasr.hmm._graphs.builder import GraphBuilder
from jaxasr.hmm._graphs.grammars import Grammar, State
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._topologies.topology import HALF, RARELY, SILENCE_STATES, USUALLY

SILENCE = 0
Arc = tuple[int, float]
States = tuple[int, ...]


class TriphoneExpander:
    """Expands a grammar's words into their pronunciations, and those into cross-word triphone states.

    Each pronunciation has one copy for each grammar state that it leads to. Its first and last phones fan out by
    context.

    Between words, paths meet at one boundary point for each grammar state, left phone and right phone. Contexts that
    the decision tree does not distinguish share their nodes, and points that merge the same arcs are shared too.
    """

    def __init__(
        self,
        builder: GraphBuilder,
        grammar: Grammar,
        pronunciations: Sequence[Sequence[States]],
        states_of: Callable[[int, int, int], States],
        *,
        large: bool,
    ) -> None:
        self._builder, self._grammar, self._states_of, self._large = builder, grammar, states_of, large
        self._arriving: dict[tuple[State, int, int], list[Arc]] = collections.defaultdict(list)
        self._to_silence: dict[State, list[Arc]] = collections.defaultdict(list)
        self._merges: dict[tuple[Arc, ...], int] = {}
        self._boundaries: dict[tuple[State, int, int], Arc] = {}
        self._copies: dict[tuple[int, States, State], list[tuple[State, float]]] = collections.defaultdict(list)
        for (state, first), arcs in grammar.arcs.items():
            for word, weight, following in arcs:
                for phones in (variant for variant in pronunciations[word] if variant[0] == first):
                    self._copies[word, phones, following].append((state, weight - math.log(len(pronunciations[word]))))
        self._right_contexts: dict[State, set[int]] = collections.defaultdict(set)
        for state, phone in itertools.chain(grammar.arcs, grammar.back_offs):
            self._right_contexts[state].add(phone)
        self._higher: dict[tuple[State, int], list[tuple[State, float]]] = collections.defaultdict(list)
        for (state, phone), (lower, weight) in grammar.back_offs.items():
            self._higher[lower, phone].append((state, weight))

    def graph(self, *, pauses: bool = True) -> Graph:
        """Build the graph. Silence is optional at both ends and, with `pauses`, between words."""
        builder, grammar = self._builder, self._grammar
        lefts = self._left_contexts()
        entries = []
        for (word, phones, following), origins in self._copies.items():
            before = sorted(set().union(*(lefts[state, phones[0]] for state, _ in origins)))
            entries += [(*entry, origins, phones[0]) for entry in self._word(word, phones, following, before, pauses)]
        for phone in self._right_contexts[grammar.start]:
            self._arriving[grammar.start, SILENCE, phone].append((builder.start, HALF))
        self._to_silence[grammar.start].append((builder.start, HALF))
        for state, arcs in self._to_silence.items():
            self._silence(state, arcs)
        for node, before, origins, first in entries:
            boundaries = [
                (self._boundary(state, left, first), weight)
                for state, weight in origins
                for left in before
                if left in lefts[state, first]
            ]
            self._enter(node, [(point, base + weight) for (point, base), weight in boundaries])
        return builder.build()

    def _left_contexts(self) -> dict[tuple[State, int], set[int]]:
        """Find the phones that may be the left context of each grammar state and word-initial phone."""
        lasts: dict[State, set[int]] = collections.defaultdict(lambda: {SILENCE})
        for _, phones, following in self._copies:
            lasts[following].add(phones[-1])

        def before(state: State, phone: int) -> set[int]:
            return lasts[state].union(*(before(higher, phone) for higher, _ in self._higher[state, phone]))

        return {(state, phone): before(state, phone) for state, phone in self._grammar.arcs}

    def _word(
        self, word: int, phones: States, following: State, before: list[int], pauses: bool
    ) -> Iterable[tuple[int, list[int]]]:
        """Add one copy of a pronunciation. Returns its entry nodes, each with the left contexts that lead to it."""
        after = [SILENCE, *sorted(self._right_contexts[following])]
        if len(phones) == 1:
            rows = _grouped(before, lambda left: tuple(self._states_of(left, phones[0], right) for right in after))
            return [
                (node, lefts)
                for row, lefts in rows.items()
                for node in self._fan_out(word, phones[0], following, zip(after, row, strict=True), pauses, True)
            ]
        groups = _grouped(before, lambda left: self._states_of(left, *phones[:2]))
        tails = dict.fromkeys(states[start:] for states in groups for start in range(len(states)))
        size = len(next(iter(groups)))
        nodes = {tail: self._builder.node(tail[0], word, starts_word=len(tail) == size) for tail in tails}
        for tail, node in nodes.items():
            self._enter(node, [(nodes[longer], 0.0) for longer in nodes if longer[1:] == tail])
        lasts = [(node, 0.0) for tail, node in nodes.items() if len(tail) == 1]
        for triphone in zip(phones, phones[1:], phones[2:], strict=False):
            for state in self._states_of(*triphone):
                self._enter(node := self._builder.node(state, word), lasts)
                lasts = [(node, 0.0)]
        endings = [(right, self._states_of(phones[-2], phones[-1], right)) for right in after]
        for node in self._fan_out(word, phones[-1], following, endings, pauses, False):
            self._enter(node, lasts)
        return [(nodes[states], lefts) for states, lefts in groups.items()]

    def _fan_out(
        self, word: int, phone: int, following: State, endings: Iterable[tuple[int, States]], pauses: bool, alone: bool
    ) -> list[int]:
        """Add a word's last phone, as a prefix tree with a leaf for each right context. Returns the tree's roots."""
        nodes: dict[States, int] = {}
        final = self._grammar.finals.get(following)
        for right, states in endings:
            for size in range(1, len(states) + 1):
                if (head := states[:size]) not in nodes:
                    nodes[head] = self._builder.node(head[-1], word, starts_word=alone and size == 1)
                    self._enter(nodes[head], [(nodes[head[:-1]], 0.0)] if size > 1 else [])
            if right != SILENCE:
                self._arriving[following, phone, right].append((nodes[states], HALF if pauses else 0.0))
            elif pauses or final is not None:
                self._to_silence[following].append((nodes[states], HALF))
                if final is not None:
                    self._builder.arc(nodes[states], self._builder.end, HALF + final)
        return [node for head, node in nodes.items() if len(head) == 1]

    def _silence(self, state: State, arcs: list[Arc]) -> None:
        first, middle, last = (self._builder.node(index) for index in range(SILENCE_STATES))
        self._enter(first, [*arcs, (last, RARELY)])
        self._enter(middle, [(first, USUALLY)])
        self._enter(last, [(first, RARELY), (middle, 0.0)])
        for phone in self._right_contexts[state]:
            self._arriving[state, SILENCE, phone].append((last, USUALLY))
        if state in self._grammar.finals:
            self._builder.arc(last, self._builder.end, USUALLY + self._grammar.finals[state])

    def _boundary(self, state: State, left: int, right: int) -> Arc:
        """Return the point, with a log weight, where paths meet between two words in this state and phone context."""
        if (key := (state, left, right)) not in self._boundaries:
            backed_off = [(self._boundary(other, left, right), weight) for other, weight in self._higher[state, right]]
            arcs = self._arriving[key] + [(point, base + weight) for (point, base), weight in backed_off]
            self._boundaries[key] = self._merge(arcs)
        return self._boundaries[key]

    def _enter(self, node: int, arcs: list[Arc]) -> None:
        # In a large graph each node gets one incoming arc, since all nodes are padded to the largest number of arcs.
        for point, weight in [self._merge(arcs)] if self._large else arcs:
            if weight > -math.inf:
                self._builder.arc(point, node, weight)

    def _merge(self, arcs: list[Arc]) -> Arc:
        """Replace several arcs by one from a junction, reusing a junction whose arcs differ only by a constant."""
        arcs = sorted(arc for arc in arcs if arc[1] > -math.inf)
        if len(arcs) < 2:
            return arcs[0] if arcs else (self._builder.start, -math.inf)
        shared = arcs[0][1]
        if (key := tuple((point, round(weight - shared, 10)) for point, weight in arcs)) not in self._merges:
            self._merges[key] = self._builder.junction(kept=self._large)
            for point, weight in key:
                self._builder.arc(point, self._merges[key], weight)
        return self._merges[key], shared


def _grouped(phones: Sequence[int], key: Callable[[int], tuple]) -> dict[tuple, list[int]]:
    groups: dict[tuple, list[int]] = {}
    for phone in phones:
        groups.setdefault(key(phone), []).append(phone)
    return groups

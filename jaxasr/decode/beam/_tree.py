"""The lexicon as a prefix tree of phone HMMs with cross-word context. It is built on the host."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.hmm import SILENCE_STATES, SILENCE_WEIGHTS

SILENCE, NO_ITEM, SAME_WORD = 0, -1, -2
START, FIRST_OF_SILENCE = 0, 1

Phones = tuple[int, ...]
States = tuple[int, ...]
Words = tuple[int, ...]
Choices = tuple[tuple[States, Phones], ...]
"""The states of one phone, each with the next phones that call for them."""
StatesOf = Callable[[int, int, int], States]
Arc = tuple[int, int, float, bool]
"""The node that it enters, its item, its log weight, and whether it starts a word."""

_HALF, _RARELY, _USUALLY = SILENCE_WEIGHTS


class Tree(NamedTuple):
    """A node is a left-to-right HMM. An arc's item says which words remain possible: one word, or a set of several.

    Attributes:
        states: Each node's states, padded with −1, of shape (nodes, width). Node 0 is the start, and has none.
        phones: Each node's phone.
        spans: Each node's first arc and number of arcs, of shape (nodes, 2).
        finals: The log weight of ending the utterance after each node.
        arcs: An `Arc` in each row.
        members: Pairs of a word and an item that holds it. Items below the size of the vocabulary are those words.
    """

    states: np.ndarray
    phones: np.ndarray
    spans: np.ndarray
    finals: np.ndarray
    arcs: np.ndarray
    members: np.ndarray


def prefix_tree(pronunciations: Sequence[Sequence[Phones]], states_of: StatesOf, *, contextual: bool) -> Tree:
    """Its paths and weights are those of `Triphones.loop`, without a language model."""
    return _Builder(pronunciations, states_of, contextual).tree()


class _Builder:
    """Words share nodes for as long as their states agree. A last phone's nodes are shared by all the words."""

    def __init__(self, pronunciations: Sequence[Sequence[Phones]], states_of: StatesOf, contextual: bool) -> None:
        self.contextual, self.continuations = contextual, dict[tuple[int, Phones], Callable[[], Iterator[Arc]]]()
        self.states_of, self.counts = states_of, [len(variants) for variants in pronunciations]
        self.ending: dict[Phones, list[int]] = {}
        self.below: dict[Phones, dict[int, list[int]]] = {(): {}}
        for word, variants in enumerate(pronunciations):
            for phones in variants:
                self.ending.setdefault(phones, []).append(word)
                for size, phone in enumerate(phones):
                    self.below.setdefault(phones[:size], {}).setdefault(phone, []).append(word)
        self.nodes: dict[Hashable, int] = {}
        self.waiting: list[tuple[States, int, float, Callable[[], Iterator[Arc]]]] = []
        self.sets: dict[tuple[int, ...], int] = {}
        self.fans: dict[tuple[int, int], list[int]] = {}
        self.openings: dict[tuple[int, int], list[Arc]] = {}

    def tree(self) -> Tree:
        firsts = (SILENCE, *self.below[()])
        self._node("start", SILENCE, (), lambda: self._after(SILENCE, firsts, _HALF))
        first, middle, last = range(FIRST_OF_SILENCE, FIRST_OF_SILENCE + SILENCE_STATES)
        self._node(
            "first", SILENCE, (0,), lambda: iter([(middle, NO_ITEM, _USUALLY, False), (last, NO_ITEM, _RARELY, False)])
        )
        self._node("middle", SILENCE, (1,), lambda: iter([(last, NO_ITEM, 0.0, False)]))
        again: Arc = first, NO_ITEM, _RARELY, False
        self._node(
            "last",
            SILENCE,
            (2,),
            lambda: itertools.chain([again], self._after(SILENCE, firsts[1:], _USUALLY)),
            _USUALLY,
        )
        spans, arcs, count = dict[object, tuple[int, int]](), [], 0
        for *_, leaving in self.waiting:  # The list grows on the way.
            if leaving not in spans:
                arcs.append(np.array(list(leaving()), float))
                spans[leaving], count = (count, len(arcs[-1])), count + len(arcs[-1])
        width = max(len(states) for states, *_ in self.waiting)
        members = [(word, word) for word in range(len(self.counts))]
        members += [(word, item) for words, item in self.sets.items() for word in words]
        return Tree(
            np.array([states + (-1,) * (width - len(states)) for states, *_ in self.waiting], np.int32),
            np.array([phone for _, phone, *_ in self.waiting], np.int32),
            np.array([spans[leaving] for *_, leaving in self.waiting], np.int32),
            np.array([final for *_, final, _ in self.waiting]),
            np.concatenate(arcs),
            np.array(members, np.int32).reshape(-1, 2),
        )

    def _node(
        self, key: Hashable, phone: int, states: States, leaving: Callable[[], Iterator[Arc]], final: float = -math.inf
    ) -> int:
        if self.nodes.setdefault(key, len(self.nodes)) == len(self.waiting):
            self.waiting.append((states, phone, final, leaving))
        return self.nodes[key]

    def _after(self, left: int, rights: Sequence[int], weight: float) -> Iterator[Arc]:
        """The arcs from a word's end, or from silence, into whatever begins with one of these phones."""
        for right in rights:
            if (left, right) not in self.openings:
                self.openings[left, right] = (
                    [(FIRST_OF_SILENCE, NO_ITEM, 0.0, False)] if right == SILENCE else self._into(left, (right,), ())
                )
            yield from ((node, item, more + weight, starts) for node, item, more, starts in self.openings[left, right])

    def _into(self, left: int, prefix: Phones, before: Words) -> list[Arc]:
        """The arcs into the HMMs of a prefix's last phone. `before` holds the words that were possible until then."""
        phone, starts, ending = prefix[-1], len(prefix) == 1, self.ending.get(prefix, ())
        if ending and (left, phone) not in self.fans:
            self.fans[left, phone] = self._last_phone(phone, self._by_states(left, phone, [SILENCE, *self.below[()]]))
        arcs = [
            (node, word, -math.log(self.counts[word]), starts) for word in ending for node in self.fans[left, phone]
        ]
        inner = self._inner_phone(prefix, self._by_states(left, phone, list(self.below.get(prefix, ()))), before)
        return arcs + [(node, item, 0.0, starts) for node, item, *_ in inner]

    def _inner_phone(self, prefix: Phones, choices: Choices, before: Words) -> Iterator[Arc]:
        for run, rest in _runs(choices):
            rights = [right for _, group in rest for right in group]
            words = tuple(sorted({word for right in rights for word in self.below[prefix][right]}))
            item = NO_ITEM if words == before else self.sets.setdefault(words, len(self.counts) + len(self.sets))
            onward = functools.partial(self._inner_phone if rest[0][0] else self._next_phones, prefix, rest, words)
            yield self._node((run, prefix, rest), prefix[-1], run, onward), item, 0.0, False

    def _next_phones(self, prefix: Phones, choices: Choices, before: Words) -> Iterator[Arc]:
        return (arc for right in choices[0][1] for arc in self._into(prefix[-1], (*prefix, right), before))

    def _last_phone(self, phone: int, choices: Choices) -> list[int]:
        """It fans out, to a node for each class of right contexts."""

        def onward(rest: Choices) -> Iterator[Arc]:
            return ((node, SAME_WORD, 0.0, False) for node in self._last_phone(phone, rest))

        nodes = []
        for run, rest in _runs(choices):
            (more, rights), key = rest[0], (run, phone, rest)
            leaving = functools.partial(onward, rest) if more else self._continuation(phone * self.contextual, rights)
            nodes.append(self._node(key, phone, run, leaving, _HALF if SILENCE in rights and not more else -math.inf))
        return nodes

    def _continuation(self, left: int, rights: Phones) -> Callable[[], Iterator[Arc]]:
        """Nodes that are given the same one share their arcs."""
        return self.continuations.setdefault((left, rights), functools.partial(self._after, left, rights, _HALF))

    def _by_states(self, left: int, phone: int, rights: Sequence[int]) -> Choices:
        if not self.contextual:
            return ((self.states_of(left, phone, SILENCE), tuple(rights)),) if rights else ()
        groups: dict[States, list[int]] = {}
        for right in rights:
            groups.setdefault(self.states_of(left, phone, right), []).append(right)
        return tuple((states, tuple(group)) for states, group in groups.items())


def _runs(choices: Choices) -> Iterator[tuple[States, Choices]]:
    """Each run of states that some choices begin with, and what remains of those choices after it."""
    groups: dict[int, list[tuple[States, Phones]]] = {}
    for choice in choices:
        groups.setdefault(choice[0][0], []).append(choice)
    for group in groups.values():
        columns = zip(*(states for states, _ in group), strict=True)
        size = sum(1 for _ in itertools.takewhile(lambda column: len(set(column)) == 1, columns))
        yield group[0][0][:size], tuple((states[size:], rights) for states, rights in group)

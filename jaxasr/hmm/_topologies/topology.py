"""The silence model, and the transcript and word-loop graphs that all topologies share."""

import abc
import math
from collections.abc import Callable, Sequence

import equinox as eqx
import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._module import Module
from jaxasr.hmm._graphs.builder import GraphBuilder
from jaxasr.hmm._graphs.graph import Graph

SILENCE_STATES = 3
HALF = math.log(0.5)
RARELY, USUALLY = math.log(0.2), math.log(0.8)
SILENCE_WEIGHTS = HALF, RARELY, USUALLY
"""The log weights of taking or skipping silence, of its skip and its loop, and of its other transitions."""

InContext = tuple[Sequence[Sequence[tuple[int, ...]]], Callable[[int, int, int], tuple[int, ...]]]


class Topology(Module):
    """The base class of HMM topologies, which map words to HMM states and build graphs from them.

    States 0 to 2 are silence, as in AURORA-2 (Hirsch and Pearce, 2000). The silence model has a skip from its first
    state to its last, and a transition back. The short pause between words is its middle state alone.

    A subclass provides `vocabulary`, `num_states` and `spellings`. Graphs are built on the host.

    Attributes:
        vocabulary: The words, each listed once. Graphs and paths refer to a word by its index here.
    """

    vocabulary: eqx.AbstractVar[tuple[str, ...]]

    def __check_init__(self) -> None:
        if not self.vocabulary or len(set(self.vocabulary)) < len(self.vocabulary):
            raise InputError("the vocabulary must list at least one word, and each word once")

    @property
    @abc.abstractmethod
    def num_states(self) -> int:
        """The number of HMM states, including those of silence, that the acoustic model must score."""

    @abc.abstractmethod
    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        """Return a word's pronunciations, each as a sequence of HMM states.

        Args:
            word: The word's index in `vocabulary`.
        """

    @property
    def units(self) -> np.ndarray:
        """The phone or whole word that each state is part of, of shape (states,). Silence is unit 0."""
        units = np.zeros(self.num_states, np.int32)
        for word in range(len(self.vocabulary)):
            for states in self.spellings(word):
                units[list(states)] = 1 + word
        return units

    def in_context(self) -> InContext:
        """Each word's pronunciations as numbered units, and a function from three units to the middle one's states.

        Silence is unit 0. By default each pronunciation is one unit, whose states do not depend on its neighbours.
        """
        spelled = [list(map(tuple, self.spellings(word))) for word in range(len(self.vocabulary))]
        units = [(), *dict.fromkeys(states for variants in spelled for states in variants)]
        numbers = {states: number for number, states in enumerate(units)}
        return [[(numbers[states],) for states in variants] for variants in spelled], lambda left, unit, right: units[
            unit
        ]

    def transcript(self, words: Sequence[str], *, pauses: bool = True) -> Graph:
        """Build the graph of one transcript, for training or forced alignment. Silence is optional at both ends.

        Args:
            words: The transcript as a list of words, all from the vocabulary.
            pauses: Allow an optional short pause between words.
        """
        if isinstance(words, str):
            raise InputError("a transcript is a list of words; split the string")
        builder = GraphBuilder(self.num_states, len(self.vocabulary))
        point = optional_silence(builder, builder.start)
        for position, word in enumerate(words):
            require_known("word", word, self.vocabulary)
            if position and pauses:
                point = optional_pause(builder, point)
            point = self._word(builder, point, self.vocabulary.index(word))
        builder.arc(optional_silence(builder, point) if words else point, builder.end)
        return builder.build()

    def loop(self, *, silent: bool = False) -> Graph:
        """Build the decoding graph, a word loop that accepts one or more words in any order.

        Silence is optional at both ends, and a short pause is optional between words. If the topology has a language
        model, it weights the word sequences.

        Args:
            silent: Also accept an utterance with no words at all, and allow the whole silence model between words.
        """
        builder = GraphBuilder(self.num_states, len(self.vocabulary))
        before, after = builder.junction(), builder.junction()
        builder.arc(optional_silence(builder, builder.start), before)
        for word in range(len(self.vocabulary)):
            builder.arc(self._word(builder, before, word), after)
        builder.arc(optional_pause(builder, after), before)
        builder.arc(last := optional_silence(builder, after), builder.end)
        if silent:
            builder.arc(before, builder.end)
            builder.arc(last, before)
        return builder.build()

    def _word(self, builder: GraphBuilder, before: int, word: int) -> int:
        """Add a word's pronunciations in parallel after the point `before`, and return the point where they end."""
        lasts, pronunciations = [], self.spellings(word)
        for states in pronunciations:
            point = before
            for offset, state in enumerate(states):
                node = builder.node(state, word, starts_word=offset == 0)
                builder.arc(point, node, 0 if offset else -math.log(len(pronunciations)))
                point = node
            lasts.append(point)
        if len(lasts) == 1:
            return lasts[0]
        after = builder.junction()
        for last in lasts:
            builder.arc(last, after)
        return after


def optional_silence(builder: GraphBuilder, point: int) -> int:
    """Add a silence model that paths may skip after `point`, and return the junction that follows it."""
    first, middle, last = (builder.node(state) for state in range(SILENCE_STATES))
    after = builder.junction()
    builder.arc(point, after, HALF)
    builder.arc(point, first, HALF)
    builder.arc(first, middle, USUALLY)
    builder.arc(first, last, RARELY)
    builder.arc(middle, last)
    builder.arc(last, first, RARELY)
    builder.arc(last, after, USUALLY)
    return after


def optional_pause(builder: GraphBuilder, point: int) -> int:
    """Add a one-state short pause that paths may skip after `point`, and return the junction that follows it."""
    pause, after = builder.node(SILENCE_STATES // 2), builder.junction()
    builder.arc(point, after, HALF)
    builder.arc(point, pause, HALF)
    builder.arc(pause, after)
    return after

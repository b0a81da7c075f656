"""Silence, and the transcript and loop graphs that any models of words share."""

import abc
import math
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.hmm._builder import GraphBuilder
from jaxasr.hmm._graph import Graph

SILENCE_STATES = 3
HALF = math.log(0.5)
RARELY, USUALLY = math.log(0.2), math.log(0.8)


class Topology(eqx.Module):
    """How words map to states. States 0 to 2 are silence, as in AURORA-2 (Hirsch and Pearce, 2000).

    Silence has a skip from its first state to its last, and one back. A short pause is its middle state alone.
    """

    vocabulary: eqx.AbstractVar[tuple[str, ...]]

    def __check_init__(self) -> None:
        if not self.vocabulary or len(set(self.vocabulary)) < len(self.vocabulary):
            raise InputError("the vocabulary must list at least one word, and each word once")

    @property
    @abc.abstractmethod
    def num_states(self) -> int: ...

    @abc.abstractmethod
    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        """The strings of states that the word with this index may be spoken as."""

    @property
    def units(self) -> np.ndarray:
        """For each state, the phone or whole word that it is part of. Silence is unit 0."""
        units = np.zeros(self.num_states, np.int32)
        for word in range(len(self.vocabulary)):
            for states in self.spellings(word):
                units[list(states)] = 1 + word
        return units

    def transcript(self, words: Sequence[str], *, pauses: bool = True) -> Graph:
        """The words in order, between optional silences and, with `pauses`, with optional short pauses."""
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
        """One or more words in any order, with optional short pauses, between optional silences.

        With `silent` there may be no word at all, and a pause may be a whole silence.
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
        lasts, spellings = [], self.spellings(word)
        for states in spellings:
            point = before
            for offset, state in enumerate(states):
                node = builder.node(state, word, starts_word=offset == 0)
                builder.arc(point, node, 0 if offset else -math.log(len(spellings)))
                point = node
            lasts.append(point)
        if len(lasts) == 1:
            return lasts[0]
        after = builder.junction()
        for last in lasts:
            builder.arc(last, after)
        return after


def optional_silence(builder: GraphBuilder, point: int) -> int:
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
    pause, after = builder.node(SILENCE_STATES // 2), builder.junction()
    builder.arc(point, after, HALF)
    builder.arc(point, pause, HALF)
    builder.arc(pause, after)
    return after

"""Whole-word models, and their transcript and loop graphs."""

import math
from collections.abc import Sequence

import equinox as eqx

from jaxasr._checks import require_range
from jaxasr._errors import InputError, require_known
from jaxasr.hmm._builder import GraphBuilder
from jaxasr.hmm._graph import Graph

_SILENCE_STATES = 3
_HALF = math.log(0.5)
_RARELY, _USUALLY = math.log(0.2), math.log(0.8)


class WholeWords(eqx.Module):
    """The AURORA-2 topology (Hirsch and Pearce, 2000): a left-to-right model without skips for each word.

    Silence has three states, with a skip from the first to the last and one back. A short pause is its
    middle state alone. States 0 to 2 are silence, and the words' states follow in order.
    """

    vocabulary: tuple[str, ...] = eqx.field(static=True, converter=tuple)
    states_per_word: int = eqx.field(static=True, default=16)

    def __check_init__(self) -> None:
        require_range("states_per_word", self.states_per_word, 1)
        if not self.vocabulary or len(set(self.vocabulary)) < len(self.vocabulary):
            raise InputError("the vocabulary must list at least one word, and each word once")

    @property
    def num_states(self) -> int:
        return _SILENCE_STATES + len(self.vocabulary) * self.states_per_word

    def transcript(self, words: Sequence[str], *, pauses: bool = True) -> Graph:
        """The words in order, between optional silences and, with `pauses`, with optional short pauses."""
        if isinstance(words, str):
            raise InputError("a transcript is a list of words; split the string")
        builder = GraphBuilder(self.num_states, len(self.vocabulary))
        point = _optional_silence(builder, builder.start)
        for position, word in enumerate(words):
            require_known("word", word, self.vocabulary)
            if position and pauses:
                point = _optional_pause(builder, point)
            point = self._word(builder, point, self.vocabulary.index(word))
        builder.arc(_optional_silence(builder, point) if words else point, builder.end)
        return builder.build()

    def loop(self) -> Graph:
        """One or more words in any order, with optional short pauses, between optional silences."""
        builder = GraphBuilder(self.num_states, len(self.vocabulary))
        before, after = builder.junction(), builder.junction()
        builder.arc(_optional_silence(builder, builder.start), before)
        for word in range(len(self.vocabulary)):
            builder.arc(self._word(builder, before, word), after)
        builder.arc(_optional_pause(builder, after), before)
        builder.arc(_optional_silence(builder, after), builder.end)
        return builder.build()

    def _word(self, builder: GraphBuilder, point: int, word: int) -> int:
        for offset in range(self.states_per_word):
            state = _SILENCE_STATES + word * self.states_per_word + offset
            node = builder.node(state, word, starts_word=offset == 0)
            builder.arc(point, node)
            point = node
        return point


def _optional_silence(builder: GraphBuilder, point: int) -> int:
    first, middle, last = (builder.node(state) for state in range(_SILENCE_STATES))
    after = builder.junction()
    builder.arc(point, after, _HALF)
    builder.arc(point, first, _HALF)
    builder.arc(first, middle, _USUALLY)
    builder.arc(first, last, _RARELY)
    builder.arc(middle, last)
    builder.arc(last, first, _RARELY)
    builder.arc(last, after, _USUALLY)
    return after


def _optional_pause(builder: GraphBuilder, point: int) -> int:
    pause, after = builder.node(_SILENCE_STATES // 2), builder.junction()
    builder.arc(point, after, _HALF)
    builder.arc(point, pause, _HALF)
    builder.arc(pause, after)
    return after

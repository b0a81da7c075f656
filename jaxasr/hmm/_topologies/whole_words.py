"""Whole-word models."""

import collections
import dataclasses
from collections.abc import Sequence

import equinox as eqx

from jaxasr.core._checks import require_range
from jaxasr.hmm._graphs import grammars
from jaxasr.hmm._graphs.builder import GraphBuilder
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._language.ngram_model import LanguageModel
from jaxasr.hmm._topologies.topology import SILENCE_STATES, Topology, optional_pause, optional_silence


class WholeWords(Topology):
    """Whole-word models: a left-to-right HMM without skips for each word.

    The states of the words follow the three of silence, in the order of the vocabulary.

    Attributes:
        vocabulary: The words, each listed once.
        states_per_word: The number of emitting states in each word's HMM, and so the fewest frames that a word lasts.
        language_model: An n-gram model by whose probability every graph weights each sentence, or None.

    Example:
        >>> topology = hmm.WholeWords(["yes", "no"], states_per_word=4)
        >>> topology.num_states, list(topology.spellings(1)[0])
        (11, [7, 8, 9, 10])
    """

    vocabulary: tuple[str, ...] = eqx.field(static=True, converter=tuple)
    states_per_word: int = eqx.field(static=True, default=16)
    language_model: LanguageModel | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        require_range("states_per_word", self.states_per_word, 1)

    @property
    def num_states(self) -> int:
        """The number of HMM states, including those of silence."""
        return SILENCE_STATES + len(self.vocabulary) * self.states_per_word

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        first = SILENCE_STATES + word * self.states_per_word
        return [range(first, first + self.states_per_word)]

    def transcript(self, words: Sequence[str], *, pauses: bool = True) -> Graph:
        graph = super().transcript(words, pauses=pauses)
        if self.language_model is None:
            return graph
        return dataclasses.replace(graph, final=graph.final + self.language_model.sentence_log_probability(words))

    def loop(self, *, silent: bool = False) -> Graph:
        if self.language_model is None:
            return super().loop(silent=silent)
        # Each word is treated as a distinct first phone, so it has exactly one arc from each state of the grammar.
        words = range(len(self.vocabulary))
        grammar = grammars.ngrams(self.language_model, self.vocabulary, [{word} for word in words], 1.0)
        builder = GraphBuilder(self.num_states, len(words))
        ends = {state: builder.junction() for state in grammar.finals if state != grammar.start}
        entries: dict[tuple[int, grammars.State], int] = collections.defaultdict(builder.junction)
        for state, final in grammar.finals.items():
            if state == grammar.start:
                before = optional_silence(builder, builder.start)
            else:
                last, before = optional_silence(builder, ends[state]), builder.junction()
                builder.arc(optional_pause(builder, ends[state]), before)
                builder.arc(last, builder.end, final)
                if silent:
                    builder.arc(last, before)
            if silent:
                builder.arc(before, builder.end, final)
            for word in words:
                for weight, following in grammar.following(state, word):
                    builder.arc(before, entries[word, following], weight)
        for (word, following), entry in entries.items():
            builder.arc(self._word(builder, entry, word), ends[following])
        return builder.build()

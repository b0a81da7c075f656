"""The sentences that a search may find, as a deterministic automaton over words."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm._language.ngram_automaton import ngram_automaton
from jaxasr.hmm._language.ngram_model import LanguageModel, Words

Arc = tuple[int, int, float, int]


class WordAutomaton(NamedTuple):
    """A deterministic weighted automaton over words, with back-off. It is built on the host.

    A state backs off only for a word that it has no arc for, so each sentence has one path, with its exact score. All
    backing off ends in state 0, and sentences start in state 1. Weights are natural logarithms.

    Attributes:
        vocabulary: The words that the arcs refer to by their indices.
        sources: The state that each arc leaves, of shape (arcs,).
        words: Each arc's word, of shape (arcs,).
        weights: Each arc's weight, of shape (arcs,).
        targets: The state that each arc enters, of shape (arcs,).
        lower: The state that each state backs off to, of shape (states,).
        back_offs: The weight of doing so, of shape (states,).
        finals: The weight of ending the sentence in each state, of shape (states,).
    """

    vocabulary: Words
    sources: np.ndarray
    words: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    lower: np.ndarray
    back_offs: np.ndarray
    finals: np.ndarray

    @classmethod
    def from_arcs(cls, vocabulary: Sequence[str], arcs: Sequence[Arc], finals: Sequence[float]) -> Self:
        """An automaton in which every state backs off to state 0 at no cost.

        Args:
            vocabulary: The words.
            arcs: Each as its source, its word's index, its weight and its target. Every state shares those of state 0.
            finals: The weight of ending in each state, or −∞ where a sentence cannot end.
        """
        sources, words, weights, targets = np.array(arcs, float).reshape(-1, 4).T
        arrays = sources.astype(np.int32), words.astype(np.int32), weights, targets.astype(np.int32)
        return cls(
            tuple(vocabulary), *arrays, np.zeros(len(finals), np.int32), np.zeros(len(finals)), np.array(finals, float)
        )

    @classmethod
    def loop(cls, vocabulary: Sequence[str]) -> Self:
        """Any words in any order, with no weights.

        Args:
            vocabulary: The words.
        """
        return cls.from_arcs(vocabulary, [(0, word, 0.0, 0) for word in range(len(vocabulary))], [0.0, 0.0])

    @classmethod
    def sentence(cls, words: Sequence[str]) -> Self:
        """One sentence, for forced alignment.

        Args:
            words: Its words, in order.
        """
        if isinstance(words, str):
            raise InputError("a sentence is a list of words; split the string")
        numbers = {word: number for number, word in enumerate(dict.fromkeys(words))}
        arcs = [(place, numbers[word], 0.0, place + 1) for place, word in enumerate(words, 1)]
        return cls.from_arcs(tuple(numbers), arcs, [*[-math.inf] * (len(words) + 1), 0.0])

    @classmethod
    def from_ngrams(cls, model: LanguageModel, vocabulary: Sequence[str]) -> Self:
        """An n-gram model, with a state for each history that some n-gram continues.

        Args:
            model: The language model. Its words that are not in the vocabulary are left out.
            vocabulary: The words. One that the model lacks is scored as `<unk>`.
        """
        return cls(tuple(vocabulary), *ngram_automaton(model, vocabulary))

"""Phones in context, whose states a decision tree ties."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, some
from jaxasr.hmm import _grammars
from jaxasr.hmm._builder import GraphBuilder
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._language import LanguageModel
from jaxasr.hmm._phones import Phones
from jaxasr.hmm._spelling import SILENCE, Speller
from jaxasr.hmm._topology import SILENCE_STATES, Topology

Tree = Any
"""A state, or (0 for the left or 1 for the right neighbour, the phones asked about, the tree if yes, the one if no)."""


class Triphones(Topology):
    """Phones whose states depend on both neighbours, across words too. Silence is optional between words.

    It starts with no ties to context, as monophones; `tie_states` grows its trees. With a `language_model`, graphs
    weigh each sentence by `language_weight` times its log probability, and leave out the model's words that the lexicon
    lacks. Phones count from 1, and silence is 0.
    """

    monophones: Phones
    language_model: LanguageModel | None = eqx.field(static=True)
    language_weight: float = eqx.field(static=True)
    trees: tuple[tuple[Tree, ...], ...] = eqx.field(static=True)
    """For each phone, one for each of its states."""

    def __init__(
        self,
        lexicon: Mapping[str, Sequence[Sequence[str]]],
        language_model: LanguageModel | None = None,
        *,
        language_weight: float = 1.0,
        states_per_phone: int = 3,
    ) -> None:
        require_range("language_weight", language_weight, 0, above=True)
        self.monophones = Phones(lexicon, states_per_phone)
        self.language_model, self.language_weight = language_model, float(language_weight)
        states = np.arange(SILENCE_STATES, self.monophones.num_states).reshape(-1, states_per_phone)
        self.trees = tuple(map(tuple, states.tolist()))

    @property  # type: ignore[misc]
    def vocabulary(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.monophones.vocabulary

    @property
    def num_states(self) -> int:
        return len(_owners(self.trees))

    @property
    def units(self) -> np.ndarray:
        return _owners(self.trees)[:, 0]

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        """As spoken between silences."""
        table, padded = _table(self.trees), [(SILENCE, *phones, SILENCE) for phones in _spelled(self.monophones)[word]]
        return [table[own[:-2], own[1:-1], own[2:]].ravel().tolist() for own in padded]

    def transcript(self, words: Sequence[str], *, pauses: bool = True) -> Graph:
        """The paths of `loop` that say these words, with the same weights."""
        if isinstance(words, str):
            raise InputError("a transcript is a list of words; split the string")
        if missing := [word for word in words if word not in self.vocabulary]:
            raise InputError(f"the lexicon lacks {some(missing)}; add their pronunciations")
        model = self.language_model
        weight = 0.0 if model is None else self.language_weight * model.sentence_log_probability(words)
        grammar = _grammars.sentence([self.vocabulary.index(word) for word in words], _firsts(self), weight)
        return _speller(self, grammar, large=False).graph(pauses=pauses)

    def loop(self, *, silent: bool = False) -> Graph:
        """Any sentence of one or more words or, with `silent`, of none."""
        return _loop(self, silent)

    def contexts(self, states: np.ndarray) -> np.ndarray:
        """For each frame of an alignment: the phone before, the phone, the phone after, and the place in the phone."""
        require_range("an alignment's states", states, 0, self.num_states - 1)
        phones, places = _owners(self.trees)[states].T
        new = np.r_[True, (phones[1:] != phones[:-1]) | ((places[1:] < places[:-1]) & (phones[1:] != SILENCE))]
        spoken, index = np.r_[SILENCE, phones[new], SILENCE], np.cumsum(new)
        return np.column_stack([spoken[index - 1], phones, spoken[index + 1], places])

    def states(self, contexts: np.ndarray) -> np.ndarray:
        """The inverse of `contexts`, which may come from other trees for the same lexicon."""
        left, phones, right, places = contexts.T
        tied = _table(self.trees)[left, phones, right, np.where(phones == SILENCE, 0, places)]
        return np.where(phones == SILENCE, places, tied).astype(np.int32)

    def _with_trees(self, trees: tuple[tuple[Tree, ...], ...]) -> Self:
        tied = copy.copy(self)
        object.__setattr__(tied, "trees", trees)
        return tied


@functools.lru_cache(maxsize=8)
def _loop(topology: Triphones, silent: bool) -> Graph:
    if (model := topology.language_model) is None:
        grammar = _grammars.any_words(_firsts(topology))
    else:
        grammar = _grammars.ngrams(model, topology.vocabulary, _firsts(topology), topology.language_weight)
    if not silent:
        del grammar.finals[grammar.start]
    return _speller(topology, grammar, large=True).graph()


def _speller(topology: Triphones, grammar: _grammars.Grammar, *, large: bool) -> Speller:
    builder, table = GraphBuilder(topology.num_states, len(topology.vocabulary)), _table(topology.trees)
    spelled = _spelled(topology.monophones)
    return Speller(builder, grammar, spelled, lambda *triphone: tuple(table[triphone].tolist()), large=large)


def _firsts(topology: Triphones) -> list[set[int]]:
    return [{phones[0] for phones in variants} for variants in _spelled(topology.monophones)]


@functools.lru_cache(maxsize=8)
def _spelled(monophones: Phones) -> list[list[tuple[int, ...]]]:
    numbers = {phone: number for number, phone in enumerate(monophones.phones, 1)}
    return [[tuple(numbers[phone] for phone in own) for own in variants] for variants in monophones.pronunciations]


@functools.lru_cache(maxsize=8)
def _table(trees: tuple[tuple[Tree, ...], ...]) -> np.ndarray:
    """The state for each phone before, phone, phone after and place."""
    count = 1 + len(trees)
    neighbours, table = np.indices((count, count)), np.zeros((count, count, count, len(trees[0])), np.int32)

    def leaves(tree: Tree) -> Any:
        if isinstance(tree, int):
            return tree
        side, phones, yes, no = tree
        return np.where(np.isin(neighbours[side], phones), leaves(yes), leaves(no))

    for phone, own in enumerate(trees, 1):
        for place, tree in enumerate(own):
            table[:, phone, :, place] = leaves(tree)
    return table


@functools.lru_cache(maxsize=8)
def _owners(trees: tuple[tuple[Tree, ...], ...]) -> np.ndarray:
    """Each state's phone, and its place in it."""
    table = _table(trees)
    owners = np.zeros((table.max() + 1, 2), np.int32)
    owners[table] = np.moveaxis(np.indices(table.shape)[1::2], 0, -1)
    owners[:SILENCE_STATES] = [(SILENCE, place) for place in range(SILENCE_STATES)]
    return owners

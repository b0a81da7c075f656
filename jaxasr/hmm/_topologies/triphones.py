"""Cross-word triphones, whose states are tied by decision trees."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, some
from jaxasr.hmm._graphs import grammars
from jaxasr.hmm._graphs.builder import GraphBuilder
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._graphs.spelling import SILENCE, TriphoneExpander
from jaxasr.hmm._language.ngram_model import LanguageModel
from jaxasr.hmm._topologies.phones import Phones
from jaxasr.hmm._topologies.state_tables import FIRST, LAST, Trees, places_in, remembered, state_origins, state_table
from jaxasr.hmm._topologies.topology import SILENCE_STATES, InContext, Topology

GARBAGE = "<garbage>"
"""A lexicon's word for all the words that it lacks. Training and alignment use it, and decoding never finds it."""


class Triphones(Topology):
    """Cross-word triphones with tied states: each phone's states depend on its left and right neighbours.

    A new instance ties all contexts together, so it has the states of monophones; `tie_states` grows its decision
    trees, which may also ask about a phone's place in its word. Silence is optional between words.
    Phones are numbered from 1 in sorted order, and silence is phone 0.

    Args:
        lexicon: Maps each word to a list of its pronunciations, each of which is a list of phones.
        language_model: An n-gram model that weights the sentences in every graph. Its words that are not in the lexicon
            are left out. With None, the decoding graph is an unweighted word loop.
        language_weight: The language model scale, a positive factor on its log probabilities.
        states_per_phone: The number of emitting states in each phone's HMM.

    Attributes:
        monophones: The context-independent topology of the same lexicon.
        trees: For each phone, one decision tree for each of its state positions.

    Example:
        >>> topology = hmm.Triphones({"no": [["N", "OW"]]}, states_per_phone=1)
        >>> topology.contexts(np.array([3, 3, 4])).tolist()  # Two frames of N (phone 1), and one of OW (phone 2).
        [[0, 1, 2, 0], [0, 1, 2, 0], [1, 2, 0, 0]]
    """

    monophones: Phones
    language_model: LanguageModel | None = eqx.field(static=True)
    language_weight: float = eqx.field(static=True)
    trees: Trees = eqx.field(static=True)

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
        """The words, in the order of the lexicon."""
        return self.monophones.vocabulary

    @property
    def num_states(self) -> int:
        """The number of tied states, including those of silence."""
        return len(state_origins(self.trees))

    @property
    def units(self) -> np.ndarray:
        """The central phone of each tied state, of shape (states,). Silence is 0."""
        return state_origins(self.trees)[:, 0]

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        """Return a word's pronunciations as sequences of tied states, with silence as the context on both sides.

        Args:
            word: The word's index in `vocabulary`.
        """
        pronunciations, states_of = self.in_context()
        padded = [(SILENCE, *units, SILENCE) for units in pronunciations[word]]
        return [[state for states in map(states_of, ids, ids[1:], ids[2:]) for state in states] for ids in padded]

    def in_context(self) -> InContext:
        return _in_context(self.monophones, self.trees)

    def transcript(self, words: Sequence[str], *, pauses: bool = True) -> Graph:
        """Build the graph of one transcript, for training or forced alignment.

        It holds the paths of `loop` that have these words, with the same weights, including the language model's.

        Args:
            words: The transcript as a list of words. If the lexicon has `GARBAGE`, it stands for any that it lacks.
            pauses: Allow optional silence between words. It is always optional at both ends.
        """
        if isinstance(words, str):
            raise InputError("a transcript is a list of words; split the string")
        model, numbers = self.language_model, _numbers(self.monophones)
        if (missing := [word for word in words if word not in numbers]) and GARBAGE not in numbers:
            raise InputError(f"the lexicon lacks {some(missing)}; add their pronunciations")
        scored = [word for word in words if model is not None and (GARBAGE not in numbers or model.can_score(word))]
        weight = 0.0 if model is None else self.language_weight * model.sentence_log_probability(scored)
        spoken = [numbers.get(word, numbers.get(GARBAGE, 0)) for word in words]
        grammar = grammars.sentence(spoken, _first_units(self.monophones, self.trees), weight)
        return _expander(self, self.in_context(), grammar, large=False).graph(pauses=pauses)

    def loop(self, *, silent: bool = False) -> Graph:
        """Build the decoding graph, which accepts any sentence of one or more words, weighted by the language model.

        Args:
            silent: Also accept an utterance with no words at all.
        """
        return _loop(self, silent)

    def phone_loop(self, language_model: LanguageModel | None = None) -> Graph:
        """Build a graph of any phones in any order, each at any place in a word, with optional silence between them.

        Args:
            language_model: An n-gram model whose words are the phones.
        """
        spelled = {phone: [[phone]] for phone in self.monophones.phones}
        phones, table = self.with_words(spelled, language_model, language_weight=1), state_table(self.trees)
        places = (np.unique(table[:, phone], axis=2, return_index=True)[1].tolist() for phone in range(1, len(table)))
        units = [[(phone + len(table) * place,) for place in own] for phone, own in enumerate(places, 1)]
        return _loop_of(phones, (units, self.in_context()[1]), silent=False)

    def contexts(self, states: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
        """Convert a state alignment to the triphone context of each frame. Runs on the host.

        Args:
            states: One utterance's state at each frame, of shape (time,), without padding.
            starts: Whether a word starts at each frame, as in `Path.starts`.

        Returns:
            An array of shape (time, 4), whose columns are the left phone, the central phone, the right phone, and the
                state's position within the central phone. With `starts`, a fifth is the phone's place in its word: 0
                inside it, 1 first, 2 last, and 3 alone.
        """
        require_range("an alignment's states", states, 0, self.num_states - 1)
        phones, positions = state_origins(self.trees)[states].T
        again = (np.diff(states) != 0) & (np.diff(positions) <= 0) & (phones[1:] != SILENCE)
        new = np.r_[True, (np.diff(phones) != 0) | again]
        new = new if starts is None else new | starts
        spoken, index = np.r_[SILENCE, phones[new], SILENCE], np.cumsum(new)
        columns = [spoken[index - 1], phones, spoken[index + 1], positions]
        if starts is not None:
            opens = np.r_[starts[new], True] | (spoken[:-1] == SILENCE) | (spoken[1:] == SILENCE)
            columns.append(FIRST * opens[index - 1] + LAST * opens[index])
        return np.column_stack(columns)

    def states(self, contexts: np.ndarray) -> np.ndarray:
        """Look up the tied state of each triphone context, as the inverse of `contexts`. Runs on the host.

        Args:
            contexts: An array from `contexts`. It may come from a topology with other trees for the
                same lexicon, which converts an alignment from those trees to these.

        Returns:
            The tied state of each frame, of shape (time,).
        """
        (left, phones, right, positions, *places), table = contexts.T, state_table(self.trees)
        if table.shape[3] > 1 and not places:
            raise InputError("these states depend on a phone's place in its word; give `contexts` the words' starts")
        place = places[0] if table.shape[3] > 1 else 0
        tied = table[left, phones, right, place, np.where(phones == SILENCE, 0, positions)]
        return np.where(phones == SILENCE, positions, tied).astype(np.int32)

    def with_words(
        self,
        lexicon: Mapping[str, Sequence[Sequence[str]]],
        language_model: LanguageModel | None = None,
        *,
        language_weight: float | None = None,
    ) -> Self:
        """The same phones and states with another lexicon and language model, so that no training is needed.

        Args:
            lexicon: Each word's pronunciations, in this topology's phones.
            language_model: The n-gram model. With None, any word may follow any other.
            language_weight: The factor on its log probabilities. By default it stays as it is.
        """
        words, known = Phones(lexicon, self.monophones.states_per_phone), self.monophones.phones
        if unknown := sorted(set(words.phones) - set(known)):
            example = next(word for word, variants in lexicon.items() if any(unknown[0] in one for one in variants))
            raise InputError(
                f"the model lacks the phones {some(unknown)}, as in {example}; spell the words with its own: "
                + " ".join(phone for phone in known if phone != GARBAGE)
            )
        object.__setattr__(words, "phones", known)
        changed = self._with(monophones=words, language_model=language_model)
        return changed if language_weight is None else changed.with_language_weight(language_weight)

    def with_language_weight(self, language_weight: float) -> Self:
        """The same topology with another factor on its language model's log probabilities.

        Args:
            language_weight: The factor, above 0.
        """
        require_range("language_weight", language_weight, 0, above=True)
        return self._with(language_weight=float(language_weight))

    def _with_trees(self, trees: Trees) -> Self:
        return self._with(trees=trees)

    def _with(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed


@functools.lru_cache(maxsize=8)
def _loop(topology: Triphones, silent: bool) -> Graph:
    return _loop_of(topology, topology.in_context(), silent=silent)


def _loop_of(topology: Triphones, spelling: InContext, *, silent: bool) -> Graph:
    pairs = zip(topology.vocabulary, _firsts(spelling), strict=True)
    model, lenient = topology.language_model, GARBAGE in topology.vocabulary
    unspoken = {GARBAGE, *(word for word in topology.vocabulary if lenient and model and not model.can_score(word))}
    firsts = [set() if word in unspoken else phones for word, phones in pairs]
    if model is None:
        grammar = grammars.any_words(firsts)
    else:
        grammar = grammars.ngrams(model, topology.vocabulary, firsts, topology.language_weight)
    if not silent:
        del grammar.finals[grammar.start]
    return _expander(topology, spelling, grammar, large=True).graph()


def _expander(topology: Triphones, spelling: InContext, grammar: grammars.Grammar, *, large: bool) -> TriphoneExpander:
    builder = GraphBuilder(topology.num_states, len(topology.vocabulary))
    return TriphoneExpander(builder, grammar, *spelling, large=large)


def _firsts(spelling: InContext) -> list[set[int]]:
    return [{units[0] for units in variants} for variants in spelling[0]]


@remembered
def _first_units(monophones: Phones, trees: Trees) -> list[set[int]]:
    return _firsts(_in_context(monophones, trees))


@remembered
def _numbers(monophones: Phones) -> dict[str, int]:
    return {word: number for number, word in enumerate(monophones.vocabulary)}


@remembered
def _in_context(monophones: Phones, trees: Trees) -> InContext:
    """A unit is a phone's number from 1 and, if the trees ask about it, its place in the word."""
    table, numbers = state_table(trees), {phone: number for number, phone in enumerate(monophones.phones, 1)}
    count, places = len(table), table.shape[3]

    def units(names: Sequence[str]) -> tuple[int, ...]:
        pairs = zip(names, places_in(len(names)), strict=True)
        return tuple(numbers[name] + count * (place % places) for name, place in pairs)

    @functools.cache
    def states_of(left: int, unit: int, right: int) -> tuple[int, ...]:
        return tuple(table[left % count, unit % count, right % count, unit // count].tolist())

    return [list(map(units, variants)) for variants in monophones.pronunciations], states_of

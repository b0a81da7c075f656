"""Grammars as weighted automata over words, which `Triphones` and `WholeWords` expand into graphs of HMM states."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from jaxasr.hmm._language.ngram_model import END, START, LanguageModel

State = Hashable


class Grammar(NamedTuple):
    """A weighted automaton over words, with back-off.

    Arcs are indexed by their source state and by the word's first phone, which cross-word contexts need anyway.

    Attributes:
        start: The initial state.
        arcs: For a state and a first phone, each arc's word, log weight and next state.
        back_offs: If a state has no arcs for a phone, the state that it backs off to and the log back-off weight.
        finals: The log weight of ending the sentence, for each state where it may end.
    """

    start: State
    arcs: dict[tuple[State, int], list[tuple[int, float, State]]]
    back_offs: dict[tuple[State, int], tuple[State, float]]
    finals: dict[State, float]

    def following(self, state: State, phone: int) -> list[tuple[float, State]]:
        """Return the log weight and the next state of each arc for this first phone, backing off if necessary."""
        if (state, phone) in self.arcs:
            return [(weight, following) for _, weight, following in self.arcs[state, phone]]
        lower_order, cost = self.back_offs[state, phone]
        return [(cost + weight, following) for weight, following in self.following(lower_order, phone)]


def sentence(words: Sequence[int], firsts: Sequence[set[int]], log_weight: float = 0.0) -> Grammar:
    """The grammar of one word sequence. `firsts` holds the phones that each word of the vocabulary may begin with."""
    arcs = {(index, phone): [(word, 0.0, index + 1)] for index, word in enumerate(words) for phone in firsts[word]}
    return Grammar(0, arcs, {}, {len(words): log_weight})  # type: ignore[arg-type]


def any_words(firsts: Sequence[set[int]]) -> Grammar:
    """An unweighted word loop, which accepts any words in any order."""
    by_phone = _by_phone(firsts)
    arcs = {("after", phone): [(word, 0.0, "after") for word in words] for phone, words in by_phone.items()}
    return Grammar("before", arcs, {("before", phone): ("after", 0.0) for phone in by_phone}, {"before": 0, "after": 0})  # type: ignore[arg-type]


def ngrams(model: LanguageModel, vocabulary: Sequence[str], firsts: Sequence[set[int]], weight: float) -> Grammar:
    """The grammar of an n-gram language model, whose log probabilities are scaled by `weight`.

    A state backs off only for phones that begin no word with an explicit n-gram in that state. Each sentence therefore
    has one path, with its exact score, whereas the usual epsilon back-off arc would add a second path.
    """
    names, by_phone = (
        [model._known(word) if phones else word for word, phones in zip(vocabulary, firsts, strict=True)],
        _by_phone(firsts),
    )
    opening, cost = model._state((START,))
    grammar = Grammar(START, {}, {(START, phone): (opening, weight * cost) for phone in by_phone}, {})
    grammar.finals[START] = weight * model.log_probability(END, [START])
    waiting = [opening]
    while waiting:
        if (history := waiting.pop()) in grammar.finals:
            continue
        grammar.finals[history] = weight * model.log_probability(END, history)
        for phone, words in by_phone.items():
            if history and model._followers[history].isdisjoint(names[word] for word in words):
                shorter, cost = model._state(history[1:])
                grammar.back_offs[history, phone] = shorter, weight * (model._back_off(history) + cost)
                waiting.append(shorter)
                continue
            word_arcs = grammar.arcs[history, phone] = []
            for word in words:
                following, cost = model._state((*history, names[word]))
                if (score := model.log_probability(names[word], history) + cost) > -math.inf:
                    word_arcs.append((word, weight * score, following))
                    waiting.append(following)
    return grammar


def _by_phone(firsts: Sequence[set[int]]) -> Mapping[int, list[int]]:
    by_phone: dict[int, list[int]] = {}
    for word, phones in enumerate(firsts):
        for phone in phones:
            by_phone.setdefault(phone, []).append(word)
    return by_phone

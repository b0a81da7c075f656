"""Which words may follow which: automata over words, from which `Triphones` spells its graphs."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from jaxasr.hmm._language import END, START, LanguageModel

State = Hashable


class Grammar(NamedTuple):
    """Arcs are kept by state and by the word's first phone, which cross-word contexts need anyway."""

    start: State
    arcs: dict[tuple[State, int], list[tuple[int, float, State]]]
    """The word, its log weight, and the next state."""
    back_offs: dict[tuple[State, int], tuple[State, float]]
    """Where a state has no arcs for a phone, the state whose arcs it borrows, and at what log weight."""
    finals: dict[State, float]

    def following(self, state: State, phone: int) -> list[tuple[float, State]]:
        """The log weight and the next state of each arc for this phone, after any backing off."""
        if (state, phone) in self.arcs:
            return [(weight, following) for _, weight, following in self.arcs[state, phone]]
        lender, cost = self.back_offs[state, phone]
        return [(cost + weight, following) for weight, following in self.following(lender, phone)]


def sentence(words: Sequence[int], firsts: Sequence[set[int]], log_weight: float = 0.0) -> Grammar:
    """These words in order. `firsts` has the phones that each word of the vocabulary may begin with."""
    arcs = {(place, phone): [(word, 0.0, place + 1)] for place, word in enumerate(words) for phone in firsts[word]}
    return Grammar(0, arcs, {}, {len(words): log_weight})  # type: ignore[arg-type]


def any_words(firsts: Sequence[set[int]]) -> Grammar:
    """Any words in any order, at no cost."""
    by_phone = _by_phone(firsts)
    arcs = {("after", phone): [(word, 0.0, "after") for word in words] for phone, words in by_phone.items()}
    return Grammar("before", arcs, {("before", phone): ("after", 0.0) for phone in by_phone}, {"before": 0, "after": 0})  # type: ignore[arg-type]


def ngrams(model: LanguageModel, vocabulary: Sequence[str], firsts: Sequence[set[int]], weight: float) -> Grammar:
    """The model's sentences, at `weight` times their log probabilities.

    A state backs off only for phones that begin none of its own n-grams' words. So each sentence has one path with its
    exact score, where the usual empty back-off arc would add a second.
    """
    names, by_phone = [model._known(word) for word in vocabulary], _by_phone(firsts)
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
            own = grammar.arcs[history, phone] = []
            for word in words:
                following, cost = model._state((*history, names[word]))
                if (score := model.log_probability(names[word], history) + cost) > -math.inf:
                    own.append((word, weight * score, following))
                    waiting.append(following)
    return grammar


def _by_phone(firsts: Sequence[set[int]]) -> Mapping[int, list[int]]:
    by_phone: dict[int, list[int]] = {}
    for word, phones in enumerate(firsts):
        for phone in phones:
            by_phone.setdefault(phone, []).append(word)
    return by_phone

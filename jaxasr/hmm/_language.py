"""Back-off n-gram language models (Katz, 1987), as ARPA files hold them."""

import dataclasses
import functools
import math
from collections.abc import Sequence

from jaxasr.core._errors import InputError

START, END = "<s>", "</s>"
_UNKNOWN = ("<unk>", "<UNK>")

Words = tuple[str, ...]


@dataclasses.dataclass(frozen=True, repr=False)
class LanguageModel:
    """Read one with `io.read_arpa`. Scores are natural logarithms. A word that it lacks counts as `<unk>`."""

    ngrams: tuple[tuple[Words, float, float], ...]
    """Each n-gram's words, the last word's log probability after the others, and its log back-off weight."""

    def __post_init__(self) -> None:
        if (END,) not in self._scores:
            raise InputError(f"the language model has no 1-gram {END}, so no sentence can end; add one")

    @functools.cached_property
    def order(self) -> int:
        return max(len(words) for words, _, _ in self.ngrams)

    @functools.cached_property
    def vocabulary(self) -> Words:
        """Its words, without the marks for a sentence's ends and for unknown words."""
        marks = (START, END, *_UNKNOWN)
        return tuple(words[0] for words, _, _ in self.ngrams if len(words) == 1 and words[0] not in marks)

    def log_probability(self, word: str, history: Sequence[str] = ()) -> float:
        """log p(word | history)."""
        history, total = tuple(map(self._known, history))[max(len(history) + 1 - self.order, 0) :], 0.0
        while (found := self._scores.get((*history, self._known(word)))) is None:
            total, history = total + self._back_off(history), history[1:]
        return total + found[0]

    def sentence_log_probability(self, words: Sequence[str]) -> float:
        """log p(words), with the sentence's start and end."""
        if isinstance(words, str):
            raise InputError("a sentence is a list of words; split the string")
        marked = (START, *words, END)
        return sum(self.log_probability(marked[place], marked[:place]) for place in range(1, len(marked)))

    def __repr__(self) -> str:
        return f"LanguageModel(order {self.order}, {len(self.vocabulary)} words, {len(self.ngrams)} n-grams)"

    @functools.cached_property
    def _scores(self) -> dict[Words, tuple[float, float]]:
        return {words: (score, back_off) for words, score, back_off in self.ngrams}

    @functools.cached_property
    def _followers(self) -> dict[Words, set[str]]:
        """The histories that matter, with the words that do not simply back off after them."""
        followers: dict[Words, set[str]] = {(): set()}
        for words in self._scores:
            for size in range(len(words)):
                followers.setdefault(words[:size], set()).add(words[size])
        return followers

    def _state(self, history: Words) -> tuple[Words, float]:
        """The part of the history that matters, and what backing off to it weighs."""
        history, total = history[max(len(history) + 1 - self.order, 0) :], 0.0
        while history not in self._followers:
            total, history = total + self._back_off(history), history[1:]
        return history, total

    def _back_off(self, history: Words) -> float:
        return self._scores.get(history, (-math.inf, 0.0))[1]

    def _known(self, word: str) -> str:
        for name in word, *_UNKNOWN:
            if name == START or (name,) in self._scores:
                return name
        raise InputError(f"the language model has neither {word} nor <unk>; add it, or drop it from the lexicon")

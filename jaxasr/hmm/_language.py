"""Back-off n-gram language models (Katz, 1987), as stored in ARPA files."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.core._trees import packed_json, unpacked_json

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
_UNKNOWN = UNKNOWN, "<UNK>"
_FEW = 1000  # More n-grams than this are saved as arrays.

Words = tuple[str, ...]


@dataclasses.dataclass(frozen=True, repr=False)
class LanguageModel:
    """A back-off n-gram language model (Katz, 1987). Read one from an ARPA file with `io.read_arpa`.

    All scores are natural logarithms. An out-of-vocabulary word is scored as `<unk>`, and is an error if the model has
    no `<unk>`. The model runs on the host; a `Topology` compiles it into a decoding graph.

    Attributes:
        ngrams: For each n-gram, a tuple of its words, the log probability of its last word given the others, and its
            log back-off weight. The unigram `</s>` must be among them.

    Example:
        There is no bigram "yes yes", so its probability is the back-off weight times the unigram's:

        >>> unigrams = (("yes",), np.log(0.5), np.log(0.4)), (("</s>",), np.log(0.5), 0.0)
        >>> model = hmm.LanguageModel((*unigrams, (("yes", "</s>"), np.log(0.8), 0.0)))
        >>> [round(float(np.exp(model.log_probability(word, ["yes"]))), 3) for word in ("</s>", "yes")]
        [0.8, 0.2]
    """

    ngrams: tuple[tuple[Words, float, float], ...]

    def __post_init__(self) -> None:
        if (END,) not in self._scores:
            raise InputError(f"the language model has no 1-gram {END}, so no sentence can end; add one")

    @functools.cached_property
    def order(self) -> int:
        """The length of the longest n-gram, such as 3 for a trigram model."""
        return max(len(words) for words, _, _ in self.ngrams)

    @functools.cached_property
    def vocabulary(self) -> Words:
        """The model's words, without the sentence boundaries `<s>` and `</s>` and without `<unk>`."""
        marks = (START, END, *_UNKNOWN)
        return tuple(words[0] for words, _, _ in self.ngrams if len(words) == 1 and words[0] not in marks)

    def log_probability(self, word: str, history: Sequence[str] = ()) -> float:
        """Return log p(word | history), backing off to shorter histories as necessary.

        Args:
            word: The word to predict, or `</s>` for the end of the sentence.
            history: The preceding words, oldest first, which may begin with `<s>`. Only the last `order - 1` matter.
        """
        history, total = tuple(map(self._known, history))[max(len(history) + 1 - self.order, 0) :], 0.0
        while (found := self._scores.get((*history, self._known(word)))) is None:
            total, history = total + self._back_off(history), history[1:]
        return total + found[0]

    def sentence_log_probability(self, words: Sequence[str]) -> float:
        """Return the log probability of a whole sentence, including that of its end.

        Args:
            words: The sentence as a list of words. `<s>` and `</s>` are added here.
        """
        if isinstance(words, str):
            raise InputError("a sentence is a list of words; split the string")
        marked = (START, *words, END)
        return sum(self.log_probability(marked[index], marked[:index]) for index in range(1, len(marked)))

    def perplexity(self, sentences: Iterable[Sequence[str]]) -> float:
        """The perplexity of a text, with each sentence's end as a word. Words outside `vocabulary` are not counted.

        Args:
            sentences: The text, each sentence as a list of words.
        """
        known, scores = {*self.vocabulary, END}, list[float]()
        for sentence in sentences:
            if isinstance(sentence, str):
                raise InputError("a sentence is a list of words; split the string")
            history = [START]
            for word in *sentence, END:
                scores += [self.log_probability(word, history[-self.order :])] if word in known else []
                history = [*history[-self.order :], word] if self.can_score(word) else []
        return math.exp(-math.fsum(scores) / len(scores)) if scores else math.inf

    @property
    def _has_unknown(self) -> bool:
        return any((name,) in self._scores for name in _UNKNOWN)

    def can_score(self, word: str) -> bool:
        """Whether it has the word, or else `<unk>` to score it as.

        Args:
            word: Any word.
        """
        return (word,) in self._scores or self._has_unknown

    def shared_words(self, in_lexicon: Callable[[str], bool], in_any_case: Callable[[str], bool]) -> list[str]:
        """Its words that a lexicon has too. It is an error if there are none, or if most differ only in letter case.

        Args:
            in_lexicon: Whether the lexicon has a word.
            in_any_case: Whether it has the word in any letter case.
        """
        shared = list(filter(in_lexicon, self.vocabulary))
        if len(others := [word for word in self.vocabulary if not in_lexicon(word) and in_any_case(word)]) > len(
            shared
        ):
            raise InputError(
                f"the language model and the lexicon differ in letter case, as in {some(others, 3)}; convert one to "
                "the other's case, or make the model with jaxasr lm --vocabulary"
            )
        if not shared:
            raise InputError(
                f"the lexicon has none of the language model's words, such as {some(list(self.vocabulary), 5)}; "
                "give a lexicon and a model of the same language and spelling"
            )
        return shared

    @functools.cached_property
    def _packed(self) -> dict[str, Any] | None:
        if len(self.ngrams) < _FEW:
            return None
        numbers: dict[str, int] = {}
        words = [numbers.setdefault(word, len(numbers)) for words, _, _ in self.ngrams for word in words]
        sizes, scores = [len(words) for words, _, _ in self.ngrams], [entry[1:] for entry in self.ngrams]
        return {
            "names": packed_json(list(numbers)),
            "words": np.array(words, np.int32),
            "sizes": np.array(sizes, np.uint8),
            "scores": np.array(scores),
        }

    @staticmethod
    def _unpacked(names: np.ndarray, words: np.ndarray, sizes: np.ndarray, scores: np.ndarray) -> dict[str, Any]:
        spoken = map(unpacked_json(names).__getitem__, words.tolist())
        ngrams = (tuple(itertools.islice(spoken, size)) for size in sizes.tolist())
        return {"ngrams": tuple(zip(ngrams, *scores.T.tolist(), strict=True))}

    def __hash__(self) -> int:
        return hash(
            (len(self.ngrams), self.ngrams[:: len(self.ngrams) // 64 + 1])
        )  # A topology is hashed at each call.

    def __repr__(self) -> str:
        return f"LanguageModel(order {self.order}, {len(self.vocabulary)} words, {len(self.ngrams)} n-grams)"

    @functools.cached_property
    def _scores(self) -> dict[Words, tuple[float, float]]:
        return {words: (score, back_off) for words, score, back_off in self.ngrams}

    @functools.cached_property
    def _followers(self) -> dict[Words, set[str]]:
        """Map each history that begins some n-gram to the words that follow it in an n-gram."""
        followers: dict[Words, set[str]] = {(): set()}
        for words in self._scores:
            for size in range(len(words)):
                followers.setdefault(words[:size], set()).add(words[size])
        return followers

    def _state(self, history: Words) -> tuple[Words, float]:
        """Return the longest suffix of the history that begins some n-gram, and the log weight of backing off to it."""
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

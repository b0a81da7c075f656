"""Back-off n-gram language models (Katz, 1987), as stored in ARPA files."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm._language.ngram_table import Ngram, NgramTable, Words

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
_UNKNOWN = UNKNOWN, "<UNK>"
_FEW = 1000  # More n-grams than this are saved as arrays.
_MOST_ENTRIES = 100_000


class _HeldAsTable:
    """The field `ngrams`. Its tuples are made only when they are read, since a large model's fill a gigabyte."""

    def __get__(self, model: "LanguageModel | None", _: type) -> tuple[Ngram, ...]:
        if model is None:
            raise AttributeError  # The field has no default.
        return model._tuples

    def __set__(self, model: "LanguageModel", ngrams: Iterable[Ngram]) -> None:
        vars(model)["_table"] = ngrams if isinstance(ngrams, NgramTable) else NgramTable._from_ngrams(ngrams)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LanguageModel:
    """A back-off n-gram language model (Katz, 1987). Read one from an ARPA file with `io.read_arpa`.

    All scores are natural logarithms. An out-of-vocabulary word is scored as `<unk>`, and is an error if the model has
    no `<unk>`. The model runs on the host; a `Topology` compiles it into a decoding graph.

    Attributes:
        ngrams: For each n-gram, a tuple of its words, the log probability of its last word given the others, and its
            log back-off weight. The unigram `</s>` must be among them. They may be given as an `NgramTable`.

    Example:
        There is no bigram "yes yes", so its probability is the back-off weight times the unigram's:

        >>> unigrams = (("yes",), np.log(0.5), np.log(0.4)), (("</s>",), np.log(0.5), 0.0)
        >>> model = hmm.LanguageModel((*unigrams, (("yes", "</s>"), np.log(0.8), 0.0)))
        >>> [round(float(np.exp(model.log_probability(word, ["yes"]))), 3) for word in ("</s>", "yes")]
        [0.8, 0.2]
    """

    ngrams: _HeldAsTable = _HeldAsTable()

    def __post_init__(self) -> None:
        if END not in self._unigrams:
            raise InputError(f"the language model has no 1-gram {END}, so no sentence can end; add one")

    @property
    def table(self) -> NgramTable:
        """The n-grams as arrays."""
        return vars(self)["_table"]

    @property
    def order(self) -> int:
        """The length of the longest n-gram, such as 3 for a trigram model."""
        return self.table.words.shape[1]

    @functools.cached_property
    def vocabulary(self) -> Words:
        """The model's words, without the sentence boundaries `<s>` and `</s>` and without `<unk>`."""
        marks = (START, END, *_UNKNOWN)
        return tuple(word for word in self._unigrams if word not in marks)

    def log_probability(self, word: str, history: Sequence[str] = ()) -> float:
        """Return log p(word | history), backing off to shorter histories as necessary.

        Args:
            word: The word to predict, or `</s>` for the end of the sentence.
            history: The preceding words, oldest first, which may begin with `<s>`. Only the last `order - 1` matter.
        """
        history, total = tuple(map(self._known, history))[max(len(history) + 1 - self.order, 0) :], 0.0
        while math.isnan(score := self._entry((*history, self._known(word)))[0]):
            if not history:
                return -math.inf  # Only <s> may lack a unigram.
            total, history = total + self._back_off(history), history[1:]
        return total + score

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
        text, opens = list[str](), list[bool]()
        for sentence in sentences:
            if isinstance(sentence, str):
                raise InputError("a sentence is a list of words; split the string")
            text += START, *sentence, END
            opens += [True] + [False] * (len(text) - len(opens) - 1)
        known, trie = {*self.vocabulary, END}, self.table._trie
        numbers = {word: self._number(word) for word in set(text)}
        words, counted = np.array([numbers[word] for word in text], int), np.array([word in known for word in text])
        contexts = [np.zeros(len(words), int)]  # The nodes of the last 0, 1, … words before each.
        for _ in range(1, self.order):
            contexts.append(np.where(opens, -1, np.roll(trie.children(contexts[-1], words), 1)))
        scores = trie.log_probabilities(contexts[::-1], words)[np.flatnonzero(counted)]
        return math.exp(-math.fsum(scores) / len(scores)) if len(scores) else math.inf

    @property
    def _has_unknown(self) -> bool:
        return any(name in self._unigrams for name in _UNKNOWN)

    def can_score(self, word: str) -> bool:
        """Whether it has the word, or else `<unk>` to score it as.

        Args:
            word: Any word.
        """
        return word in self._unigrams or self._has_unknown

    def lists(self, ngram: Sequence[str]) -> bool:
        """Whether an n-gram has a probability of its own, without backing off.

        Args:
            ngram: Its words, oldest first.
        """
        return not math.isnan(self._entry(tuple(ngram))[0])

    @property
    def _packed(self) -> dict[str, Any] | None:
        from jaxasr.core._trees import packed_json  # Late, so that `jaxasr lm` does not import JAX.

        if len(table := self.table) < _FEW:
            return None
        return {
            "names": packed_json(table.names),
            "words": table.words[table.words >= 0].astype(np.int32),
            "sizes": table.sizes,
            "scores": np.column_stack([table.scores, table.back_offs]),
        }

    @staticmethod
    def _unpacked(names: np.ndarray, words: np.ndarray, sizes: np.ndarray, scores: np.ndarray) -> dict[str, Any]:
        from jaxasr.core._trees import unpacked_json

        return {"ngrams": NgramTable._from_flat(unpacked_json(names), words, sizes, scores)}

    def __eq__(self, other: object) -> bool:
        return self.table == other.table if isinstance(other, LanguageModel) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.table)

    def __repr__(self) -> str:
        return f"LanguageModel(order {self.order}, {len(self.vocabulary)} words, {len(self.table)} n-grams)"

    @functools.cached_property
    def _tuples(self) -> tuple[Ngram, ...]:
        return tuple(self.table)

    @functools.cached_property
    def _unigrams(self) -> dict[str, None]:
        return dict.fromkeys(self.table.names[word] for word in self.table.words[self.table.sizes == 1, 0].tolist())

    @functools.cached_property
    def _entries(self) -> dict[Words, tuple[float, float]]:
        """Those that were looked up, because a graph asks for the same ones many times."""
        return {}

    def _entry(self, words: Words) -> tuple[float, float]:
        """The score and the back-off weight, which are NaN and 0 if it has no such n-gram."""
        if (found := self._entries.get(words)) is None:
            if len(self._entries) >= _MOST_ENTRIES:
                self._entries.clear()
            trie = self.table._trie
            node = trie.find(self.table._numbers.get(word, -1) for word in words)
            found = self._entries[words] = trie.scores.item(node), trie.back_offs.item(node)
        return found

    @functools.cached_property
    def _followers(self) -> dict[Words, set[str]]:
        """Map each history that begins some n-gram to the words that follow it in an n-gram."""
        followers: dict[Words, set[str]] = {(): set()}
        for words, _, _ in self.ngrams:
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
        return self._entry(history)[1]

    def _number(self, word: str) -> int:
        """The index of the name that it is scored as, or −1."""
        return self.table._numbers.get(self._known(word), -1) if word == START or self.can_score(word) else -1

    def _known(self, word: str) -> str:
        for name in word, *_UNKNOWN:
            if name == START or name in self._unigrams:
                return name
        raise InputError(f"the language model has neither {word} nor <unk>; add it, or drop it from the lexicon")

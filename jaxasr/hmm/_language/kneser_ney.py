"""Estimating an n-gram model by interpolated Kneser-Ney smoothing (Chen and Goodman, 1998, section 3)."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxasr.core._errors import InputError
from jaxasr.hmm._language.ngram_model import END, START, UNKNOWN, LanguageModel
from jaxasr.hmm._language.ngram_table import NgramTable, Words

_FALLBACK = 0.5, 1.0, 1.5  # KenLM's discounts for a text that is too small to estimate them from.
_NEVER = -99 * math.log(10)  # What ARPA files give <s>.


class _Level(NamedTuple):
    """The text's distinct n-grams of one length, in order. Histories and suffixes index those of one word less."""

    histories: np.ndarray
    words: np.ndarray
    suffixes: np.ndarray
    counts: np.ndarray


def kneser_ney(
    sentences: Iterable[Sequence[str]],
    order: int = 3,
    *,
    vocabulary: Iterable[str] | None = None,
    discount: float | None = None,
) -> LanguageModel:
    """Estimate an interpolated Kneser-Ney model (Chen and Goodman, 1998, section 3), on the host.

    The unigrams are interpolated with a uniform distribution over the vocabulary, `</s>` and `<unk>`.

    Args:
        sentences: The text, each sentence as a list of words.
        order: The length of the longest n-gram.
        vocabulary: The words to predict, even those that the text lacks. The text's other words count as `<unk>`. By
            default it is the text's words.
        discount: One discount for every count, above 0 and at most 1. By default each order has three, for counts of
            one, two and more, which are estimated from the text. That is modified Kneser-Ney, as in KenLM.

    Example:
        >>> model = hmm.kneser_ney([["go", "left"], ["go", "right"]], order=2, discount=0.5)
        >>> round(float(np.exp(model.log_probability("left", ["go"]))), 3)
        0.34
    """
    if not 1 <= order <= 9:  # `require_range` would import JAX, which takes a third as long as a large model.
        raise InputError(f"the order must be at least 1 and at most 9, but got {order:g}")
    if discount is not None and not 0 < discount <= 1:
        raise InputError(f"the discount must be above 0 and at most 1, but got {discount:g}")
    names, text = _numbered(list(sentences), vocabulary)
    levels, start = list(_levels(text, names, order)), names.index(START)
    total = sum(len(level.words) for level in levels)
    table = NgramTable(names, np.full((total, order), -1, np.int32), np.zeros(total), np.zeros(total))
    probabilities, shorter = np.array([1 / (len(names) - 1)]), slice(0, 0)
    for size, (level, longer) in enumerate(itertools.zip_longest(levels, levels[1:]), 1):
        rows = slice(shorter.stop, shorter.stop + len(level.words))
        table.words[rows, size - 1] = level.words
        if size > 1:
            table.words[rows, : size - 1] = table.words[shorter, : size - 1][level.histories]
        counts = level.counts
        if longer is not None:  # An n-gram counts its left contexts, unless it opens a sentence and so has none.
            counts = np.where(table.words[rows, 0] == start, counts, np.bincount(longer.suffixes, None, len(counts)))
        probabilities, back_offs = _interpolated(level, counts, probabilities, discount)
        table.scores[rows] = _logs(probabilities)
        table.back_offs[shorter] = _logs(back_offs)
        shorter = rows
    table.scores[start] = _NEVER
    return LanguageModel(NgramTable(names, table.words[:, : table.sizes[-1]], table.scores, table.back_offs))


def _numbered(sentences: Sequence[Sequence[str]], vocabulary: Iterable[str] | None) -> tuple[Words, np.ndarray]:
    """The model's words in order, and the text as indices of them, with each sentence between `<s>` and `</s>`."""
    if any(isinstance(sentence, str) for sentence in sentences):
        raise InputError("a sentence is a list of words; split the string")
    numbers = collections.defaultdict[str, int](itertools.count().__next__)
    text = np.fromiter(map(numbers.__getitem__, itertools.chain.from_iterable(sentences)), np.int32)
    names = tuple(sorted({START, END, UNKNOWN, *(numbers if vocabulary is None else vocabulary)}))
    places = {name: place for place, name in enumerate(names)}
    renumbered = [-1 if word in (START, END) else places.get(word, places[UNKNOWN]) for word in numbers]
    if not set(renumbered) - {-1, places[UNKNOWN]}:
        cause = "no words" if vocabulary is None else "no word of the vocabulary; check that their letter cases agree"
        raise InputError(f"the text has {cause}")
    bounds = np.cumsum([0, *map(len, sentences)]).repeat(2)[1:-1]
    text = np.insert(
        np.array(renumbered, np.int32)[text], bounds, np.tile([places[START], places[END]], len(sentences))
    )
    return names, text[text >= 0]  # The text's own boundary marks are dropped.


def _levels(text: np.ndarray, names: Words, order: int) -> Iterator[_Level]:
    """Count the n-grams of each length, by sorting the text's positions by their word and then by its history."""
    root, ends = np.zeros(len(names), np.int32), _stable_order(text)
    ends = ends[text[ends] != names.index(START)]
    yield _Level(root, np.arange(len(names)), root, np.bincount(text[ends], None, len(names)))
    ending = text  # The index of the n-gram that ends at each word, or −1 if its sentence has too few words before it.
    for _ in range(1, order):
        histories = ending[ends - 1]
        ends, histories = ends[histories >= 0], histories[histories >= 0]
        ordered, histories = ends[_stable_order(histories)], np.sort(histories)
        words = text[ordered]
        is_new = (np.diff(histories, prepend=-1) | np.diff(words, prepend=-1)) != 0
        firsts = np.flatnonzero(is_new)
        counts = np.diff(firsts, append=len(words)).astype(np.int32)
        yield _Level(histories[firsts], words[firsts], ending[ordered[firsts]], counts)
        ending = np.full(len(text), -1, np.int32)
        ending[ordered] = is_new.cumsum(dtype=np.int32) - 1


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of 32-bit keys. Sorting them with their places in the low bits is several times faster."""
    joined = keys.astype(np.int64) << 32 | np.arange(len(keys))
    joined.sort()
    return joined.astype(np.int32)


def _interpolated(
    level: _Level, counts: np.ndarray, shorter: np.ndarray, discount: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each n-gram's probability, given those of the shorter ones, and the back-off weight γ of each of those."""
    discounts = np.array([0.0, *(_discounts(counts) if discount is None else [discount] * 3)])[np.minimum(counts, 3)]
    totals, spared = (np.bincount(level.histories, weights, len(shorter)) for weights in (counts, discounts))
    back_offs = np.divide(spared, totals, out=np.ones(len(totals)), where=totals > 0)
    seen = (counts - discounts) / totals[level.histories]
    return seen + back_offs[level.histories] * shorter[level.suffixes], back_offs


def _discounts(counts: np.ndarray) -> Sequence[float]:
    """Eq. 26, from the numbers of n-grams that have each count from one to four."""
    having = np.bincount(counts, minlength=5)[:5].tolist()
    if not all(having[1:]):
        return _FALLBACK
    ratio = having[1] / (having[1] + 2 * having[2])
    found = [count - (count + 1) * ratio * having[count + 1] / having[count] for count in (1, 2, 3)]
    return found if min(found) > 0 else _FALLBACK


def _logs(values: np.ndarray) -> np.ndarray:
    """The C library's logarithm. NumPy's last bit depends on the processor, and a task's fingerprint covers these."""
    return scipy.special.xlogy(1, values)

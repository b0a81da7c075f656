"""Estimating an n-gram model by interpolated Kneser-Ney smoothing (Chen and Goodman, 1998, section 3)."""

import collections
import math
from collections.abc import Iterable, Mapping, Sequence

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.hmm._language import END, START, UNKNOWN, LanguageModel, Words

_FALLBACK = 0.5, 1.0, 1.5  # KenLM's discounts for a text that is too small to estimate them from.
_NEVER = -99 * math.log(10)  # What ARPA files give <s>.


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
    require_range("the order", order, 1, 9)
    require_range("the discount", 1 if discount is None else discount, 0, 1, above=True)
    known = None if vocabulary is None else dict.fromkeys(vocabulary)
    counts = _adjusted_counts(sentences, order, known)
    words = {(word,): 0 for word in (*(known or ()), END, UNKNOWN) if word != START} | dict(counts[0])
    probabilities: dict[Words, float] = {(): 1 / len(words)}
    back_offs: dict[Words, float] = {}
    for level in words, *counts[1:]:
        discounts = 0.0, *(_discounts(level) if discount is None else [discount] * 3)
        totals, spared = collections.defaultdict[Words, int](int), collections.defaultdict[Words, float](float)
        for ngram, count in level.items():
            totals[ngram[:-1]] += count
            spared[ngram[:-1]] += discounts[min(count, 3)]
        back_offs |= {history: spared[history] / total for history, total in totals.items()}
        for ngram, count in level.items():
            seen = (count - discounts[min(count, 3)]) / totals[ngram[:-1]]
            probabilities[ngram] = seen + back_offs[ngram[:-1]] * probabilities[ngram[1:]]
    scores = {(START,): _NEVER} | {ngram: math.log(value) for ngram, value in probabilities.items() if ngram}
    ordered = sorted(scores, key=lambda ngram: (len(ngram), ngram))
    return LanguageModel(tuple((ngram, scores[ngram], math.log(back_offs.get(ngram, 1))) for ngram in ordered))


def _adjusted_counts(
    sentences: Iterable[Sequence[str]], order: int, known: Mapping[str, None] | None
) -> list[collections.Counter[Words]]:
    """The longest n-grams, and those that open a sentence, count their tokens. The others count their left contexts."""
    counts = [collections.Counter[Words]() for _ in range(order)]
    for sentence in sentences:
        if isinstance(sentence, str):
            raise InputError("a sentence is a list of words; split the string")
        said = [word if known is None or word in known else UNKNOWN for word in sentence if word not in (START, END)]
        words = START, *said, END
        for end in range(2, len(words) + 1):
            counts[min(end, order) - 1][words[max(end - order, 0) : end]] += 1
    for size in range(order - 1, 0, -1):
        counts[size - 1].update(ngram[1:] for ngram in counts[size])
    if not counts[0].keys() - {(END,), (UNKNOWN,)}:
        cause = "no words" if known is None else "no word of the vocabulary; check that their letter cases agree"
        raise InputError(f"the text has {cause}")
    return counts


def _discounts(counts: Mapping[Words, int]) -> Sequence[float]:
    """Eq. 26, from the numbers of n-grams that have each count from one to four."""
    having = collections.Counter(counts.values())
    if not all(having[count] for count in (1, 2, 3, 4)):
        return _FALLBACK
    ratio = having[1] / (having[1] + 2 * having[2])
    found = [count - (count + 1) * ratio * having[count + 1] / having[count] for count in (1, 2, 3)]
    return found if min(found) > 0 else _FALLBACK

"""Counting word errors."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.core._errors import InputError

Pair = tuple[str | None, str | None]

_MOST_WORDS = 20_000


class Errors(NamedTuple):
    """The counts behind a word error rate.

    Attributes:
        words: N, the number of words in the reference.
        substitutions: S, the reference words that were recognised as another word.
        deletions: D, the reference words that the hypothesis lacks.
        insertions: I, the hypothesis words that match no reference word.
    """

    words: int
    substitutions: int
    deletions: int
    insertions: int

    @property
    def total(self) -> int:
        """S + D + I."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def accuracy(self) -> float:
        """Word accuracy, (N − S − D − I) / N, in percent. It is 100 minus the WER."""
        if not self.words:
            raise InputError("accuracy is not defined for a reference of no words; use total")
        return 100 * (self.words - self.total) / self.words


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
    """The fewest edits that turn the reference into the hypothesis. Ties are split as jiwer splits them.

    Args:
        reference: The words that were spoken.
        hypothesis: The words that were recognised.

    Example:
        >>> scoring.count_errors(["ONE", "TWO", "SIX"], ["TWO", "SIX", "OH"])
        Errors(words=3, substitutions=0, deletions=1, insertions=1)
    """
    pairs = align_words(reference, hypothesis)
    deletions, insertions = (sum(pair[side] is None for pair in pairs) for side in (1, 0))
    wrong = sum(word != guess for word, guess in pairs)
    return Errors(len(reference), wrong - deletions - insertions, deletions, insertions)


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[Pair, ...]:
    """Pair each reference word with a hypothesis word. None stands opposite a deletion or an insertion.

    Args:
        reference: The words that were spoken.
        hypothesis: The words that were recognised.

    Example:
        >>> scoring.align_words(["ONE", "TWO", "SIX"], ["TWO", "SIX", "OH"])
        (('ONE', None), ('TWO', 'TWO'), ('SIX', 'SIX'), (None, 'OH'))
    """
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise InputError("scoring takes lists of words; split the strings")
    if max(len(reference), len(hypothesis)) > _MOST_WORDS:
        raise InputError(f"an utterance to score has over {_MOST_WORDS} words, which is the limit; split it")
    return _aligned(tuple(reference), tuple(hypothesis))


@functools.lru_cache(maxsize=1 << 16)
def _aligned(reference: tuple[str, ...], hypothesis: tuple[str, ...]) -> tuple[Pair, ...]:
    head = _shared(reference, hypothesis)
    tail = _shared(reference[head:][::-1], hypothesis[head:][::-1])
    words, guesses = reference[head : len(reference) - tail], hypothesis[head : len(hypothesis) - tail]
    cost, i, j = _costs(words, guesses), len(words), len(guesses)
    backwards: list[Pair] = [(word, word) for word in reference[::-1][:tail]]
    while i or j:
        deleted = not j or (i > 0 and bool(cost[i, j] > cost[i - 1, j]))
        inserted = not deleted and (not i or bool(cost[i, j - 1] < cost[i - 1, j - 1]))
        i, j = i - (not inserted), j - (not deleted)
        backwards.append((None if inserted else words[i], None if deleted else guesses[j]))
    return (*((word, word) for word in reference[:head]), *reversed(backwards))


def _shared(one: Sequence[str], other: Sequence[str]) -> int:
    """The length of their common prefix."""
    return next((i for i, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))


def _costs(words: Sequence[str], guesses: Sequence[str]) -> np.ndarray:
    """Edit distances between all their prefixes. A running minimum does a row's insertions at once."""
    steps, columns = np.arange(len(guesses) + 1), np.array(guesses, object)
    cost = np.empty((len(words) + 1, len(steps)), np.int16)
    cost[0], cost[:, 0] = steps, np.arange(len(cost))
    for above, row, word in zip(cost, cost[1:], words, strict=False):
        row[1:] = np.minimum(above[:-1] + (columns != word), above[1:] + 1)
        row[:] = np.minimum.accumulate(row - steps) + steps
    return cost

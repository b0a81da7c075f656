"""Counting word errors."""

from collections.abc import Sequence
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from jaxasr.core._errors import InputError

Pair = tuple[str | None, str | None]
Edit = tuple[str, int, int]
"""One of `KINDS`, and its places in the reference and in the hypothesis."""

KINDS = "replace", "delete", "insert"  # rapidfuzz's names, in the order of `Errors`.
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
    kinds = [kind for kind, _, _ in edits(reference, hypothesis)]
    return Errors(len(reference), *map(kinds.count, KINDS))


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[Pair, ...]:
    """Pair each reference word with a hypothesis word. None stands opposite a deletion or an insertion.

    Args:
        reference: The words that were spoken.
        hypothesis: The words that were recognised.

    Example:
        >>> scoring.align_words(["ONE", "TWO", "SIX"], ["TWO", "SIX", "OH"])
        (('ONE', None), ('TWO', 'TWO'), ('SIX', 'SIX'), (None, 'OH'))
    """
    pairs, done = list[Pair](), 0
    for kind, place, other in edits(reference, hypothesis):
        pairs += ((word, word) for word in reference[done:place])
        pairs.append(confusion(reference, hypothesis, (kind, place, other)))
        done = place + (kind != "insert")
    return (*pairs, *((word, word) for word in reference[done:]))


def edits(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Edit]:
    """The fewest substitutions, deletions and insertions (Levenshtein, 1966), from the first word to the last."""
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise InputError("scoring takes lists of words; split the strings")
    if len(reference) > _MOST_WORDS or len(hypothesis) > _MOST_WORDS:
        raise InputError(f"an utterance to score has over {_MOST_WORDS} words, which is the limit; split it")
    return Levenshtein.editops(tuple(reference), tuple(hypothesis)).as_list()  # type: ignore[return-value]


def confusion(reference: Sequence[str], hypothesis: Sequence[str], edit: Edit) -> Pair:
    kind, place, other = edit
    return None if kind == "insert" else reference[place], None if kind == "delete" else hypothesis[other]

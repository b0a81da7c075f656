"""Counting word errors."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from jaxasr._errors import InputError


class Errors(NamedTuple):
    words: int
    substitutions: int
    deletions: int
    insertions: int

    @property
    def total(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def accuracy(self) -> float:
        """(N − S − D − I) / N, in percent."""
        if not self.words:
            raise InputError("accuracy is not defined for a reference of no words; use total")
        return 100 * (self.words - self.total) / self.words


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
    """The fewest edits that turn the reference into the hypothesis. Ties are split as jiwer splits them."""
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise InputError("count_errors takes lists of words; split the strings")
    return Errors(len(reference), *_edits(tuple(reference), tuple(hypothesis)))


@functools.lru_cache(maxsize=1 << 16)
def _edits(reference: tuple[str, ...], hypothesis: tuple[str, ...]) -> tuple[int, int, int]:
    while reference and reference[0:1] == hypothesis[0:1]:
        reference, hypothesis = reference[1:], hypothesis[1:]
    while reference and reference[-1:] == hypothesis[-1:]:
        reference, hypothesis = reference[:-1], hypothesis[:-1]
    cost = [list(range(len(hypothesis) + 1))]
    for word in reference:
        above, row = cost[-1], [len(cost)]
        for column, guess in enumerate(hypothesis):
            row.append(min(above[column] + (word != guess), above[column + 1] + 1, row[column] + 1))
        cost.append(row)
    i, j, deletions, insertions = len(reference), len(hypothesis), 0, 0
    while i and j:
        if cost[i][j] > cost[i - 1][j]:
            i, deletions = i - 1, deletions + 1
        elif cost[i][j - 1] < cost[i - 1][j - 1]:
            j, insertions = j - 1, insertions + 1
        else:
            i, j = i - 1, j - 1
    deletions, insertions = deletions + i, insertions + j
    return cost[-1][-1] - deletions - insertions, deletions, insertions

"""Written text as it is scored."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Sequence

from jaxasr.core._writing import could_be, lower, without_punctuation

Units = Callable[[str], Sequence[str]]
"""From a written word to the words or characters that are compared."""


def normalize(text: str) -> str:
    """Fold the letter case and the widths of characters, and drop punctuation.

    An apostrophe or a middle dot stays within a word, and a minus, a point or a colon with its number. Hyphens split
    words. No letter becomes another, and numerals are not written out.

    Args:
        text: A transcript.

    Example:
        >>> scoring.normalize("“Twenty-one,” she didn’t say: 1,003.5!")
        "twenty one she didn't say 1003.5"
    """
    return lower(" ".join(without_punctuation(text)))


class Folding:
    """What makes two transcripts' words comparable, for a corpus with this vocabulary."""

    def __init__(self, vocabulary: Collection[str], cut: Units, *, ignore_case: bool, characters: bool) -> None:
        letters = "".join(vocabulary) * ignore_case
        self._is_turkish = "ı" in letters or "İ" in letters
        self._has_two_readings = self._is_turkish or "ß" in letters or "ẞ" in letters
        self._cut, self.compares_words = functools.cache(cut), not characters
        self._plain = functools.cache(lambda word: self._units(word, lower if ignore_case else str))

    def facing(self, other: Iterable[str]) -> Units:
        """A capital I or SS has two readings. It takes the one that the other transcript has."""
        if not self._has_two_readings:
            return self._plain
        small = {self._usual(part) for part in itertools.chain.from_iterable(map(self._cut, other))}

        def read(word: str) -> str:
            if (usual := self._usual(word)) in small or not ("I" in word or "SS" in word):
                return usual
            return min((one for one in small if could_be(word, one)), default=usual)

        return lambda word: self._units(word, read)

    def _usual(self, word: str) -> str:
        return lower(word.replace("I", "ı") if self._is_turkish else word)

    def _units(self, word: str, read: Callable[[str], str]) -> Sequence[str]:
        parts = list(map(read, self._cut(word)))
        return parts if self.compares_words else "".join(parts)

"""Transcripts that allow several readings: sclite's alternations and optional words (SCTK, infmts.htm)."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.scoring._text import Units

Parts = tuple["str | tuple[Parts, ...]", ...]
"""Words, and alternations, which are tuples of parts again."""

_MARKUP = re.compile(r"(?:^| )(?:[{}@](?: |$)|\(\S+\)(?: |$)|\{[^{}]*/)")
_OPTIONAL = re.compile(r"\((.+)\)")
_DEEPEST = 50
# sclite's costs, in the high bits of a number whose low bits lead back through the choices.
_SUBSTITUTION, _INSERTION, _DELETION, _OMISSION = (cost << 40 for cost in (4, 3, 3, 2))
_HISTORY = (1 << 40) - 1


class Choices(tuple[str, ...]):
    """A transcript with sclite's markup. As a tuple it is the words of its first reading, and `score` takes its best.

    `{ um / uh / @ }` is either word or none. `(word)` counts as right if it is left out, as in `sclite -D`.
    Make one with `parsed`.

    Args:
        words: The words of the first reading.

    Example:
        >>> reference = scoring.Choices.parsed("we { um / uh / @ } left (early)".split())
        >>> reference
        ('we', 'um', 'left', 'early')
        >>> scoring.score({"a": reference}, {"a": ["we", "left"]}).errors
        Errors(words=3, substitutions=0, deletions=0, insertions=0)
    """

    def __init__(self, words: Iterable[str]) -> None:
        self._parts: Parts = tuple(self)

    @classmethod
    def parsed(cls, words: Sequence[str]) -> Self | tuple[str, ...]:
        """Read the markup in a transcript. One that has none stays a plain tuple.

        Args:
            words: The transcript, split at its spaces.
        """
        if not _MARKUP.search(text := " ".join(words)):
            return tuple(words)
        parts = _parse(text)
        choices = cls(_OPTIONAL.sub(r"\1", word) for word in _reading(parts, None))
        choices._parts = parts
        return choices


def all_words(transcript: Sequence[str]) -> Sequence[str]:
    """Those of every reading."""

    def within(parts: Parts) -> Iterator[str]:
        for part in parts:
            if isinstance(part, str):
                yield _OPTIONAL.sub(r"\1", part)
            else:
                yield from (word for alternative in part for word in within(alternative))

    return list(within(transcript._parts)) if isinstance(transcript, Choices) else transcript


def best_reading(choices: Choices, units: Units, other: Sequence[str]) -> tuple[tuple[str, ...], int]:
    """The reading that is nearest to the other transcript's units, and the number of optional units that it omits."""
    numbers = {unit: number for number, unit in enumerate(other)}
    theirs, places = np.array([numbers[unit] for unit in other], int), np.arange(len(other) + 1)
    taken = list[tuple[int, np.ndarray]]()  # Each alternative's number, and the histories that led to it.

    def entered(number: int, row: np.ndarray) -> np.ndarray:
        taken.append((number, row & _HISTORY))
        return (row & ~_HISTORY) + len(taken) * len(places) + places

    def after_word(word: str, row: np.ndarray) -> np.ndarray:
        for unit in units(word):
            diagonal = row[:-1] + _SUBSTITUTION * (theirs != numbers.get(unit, -1))
            row = np.minimum(row + _DELETION, np.r_[row[0] + _DELETION, diagonal])
            row = np.minimum.accumulate(row - _INSERTION * places) + _INSERTION * places
        return row

    def after(parts: Parts, row: np.ndarray) -> np.ndarray:
        for part in parts:
            if not isinstance(part, str):
                row = np.min([after(one, entered(number, row)) for number, one in enumerate(part)], 0)
            elif found := _OPTIONAL.fullmatch(part):
                spoken = after_word(found[1], entered(0, row))
                row = np.minimum(spoken, entered(1, row) + _OMISSION * len(units(found[1])))
            else:
                row = after_word(part, row)
        return row

    decisions, history = list[int](), int(after(choices._parts, _INSERTION * places)[-1]) & _HISTORY
    while history:
        number, before = taken[history // len(places) - 1]
        decisions.append(number)
        history = int(before[history % len(places)])
    reading, omitted, chosen = list[str](), 0, reversed(decisions)
    for word in _reading(choices._parts, chosen):
        if (found := _OPTIONAL.fullmatch(word)) and next(chosen):
            omitted += len(units(found[1]))
        else:
            reading += units(found[1] if found else word)
    return tuple(reading), omitted


def _reading(parts: Parts, chosen: Iterator[int] | None) -> Iterator[str]:
    """By default each alternation gives its first alternative that has a word."""
    for part in parts:
        if isinstance(part, str):
            yield part
        else:
            yield from _reading(next(filter(None, part), ()) if chosen is None else part[next(chosen)], chosen)


def _parse(text: str) -> Parts:
    nested: list[list[list[str | tuple[Parts, ...]]]] = [[[]]]
    for word in re.findall(r"[{}]|[^\s{}]+", text):
        for token in filter(None, re.split("(/)", word)) if nested[1:] else [word]:
            if token == "{" and len(nested) < _DEEPEST:
                nested.append([[]])
            elif token == "/" and nested[1:]:
                nested[-1].append([])
            elif token == "}" and nested[1:]:
                alternatives = tuple(map(tuple, nested.pop()))
                nested[-1][-1].append(alternatives)
            elif token in ("{", "}"):
                raise InputError("its braces do not pair up; write an alternation as { a / b / @ }")
            elif token != "@":
                nested[-1][-1].append(token)
    if nested[1:]:
        raise InputError("a brace is not closed; write an alternation as { a / b / @ }")
    return tuple(nested[0][0])

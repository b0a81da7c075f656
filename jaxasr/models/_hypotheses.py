"""The n best sentences of a recording, with each word's confidence."""

import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.core._frames import Frames
from jaxasr.decode import Alternatives, beam, lattices
from jaxasr.hmm import HMM, WordSpan, word_spans

_WIDTH = 5.0  # Of the lattice, in units of the temperature.


class Hypothesis(NamedTuple):
    """One sentence that a recording may hold.

    Attributes:
        words: Its words, with their times.
        confidences: Each word's posterior probability in the lattice.
        score: Its log score, relative to the best sentence's.
        complete: Whether it is a whole sentence of the grammar. If none was found, it is the best beginning of one.
    """

    words: list[WordSpan]
    confidences: list[float]
    score: float = 0.0
    complete: bool = True


def ranked(
    hmm: HMM,
    graph: beam.SearchGraph,
    pieces: Sequence[Frames],
    vocabulary: Sequence[str],
    count: int,
    temperature: float,
) -> list[list[Hypothesis]]:
    found = lattices(hmm, graph, pieces, _WIDTH * temperature)
    return [_of_piece(one, pieces[0].rate, vocabulary, count, temperature) for one in found]


def _of_piece(
    found: Alternatives, rate: float, vocabulary: Sequence[str], count: int, temperature: float
) -> list[Hypothesis]:
    """The search's own best path comes first, because the lattice's acoustic scores are approximate."""
    path, complete, lattice = found
    spans, numbers = word_spans(path, vocabulary, rate), path.words[path.starts].tolist()
    if not complete:
        return [Hypothesis(spans, [0.0] * len(spans), complete=False)]
    first = [
        (word, round(start * rate), round(end * rate)) for word, (_, start, end) in zip(numbers, spans, strict=True)
    ]

    def hypothesis(score: float, rows: np.ndarray) -> Hypothesis:
        words = [WordSpan(vocabulary[word], start / rate, end / rate) for word, start, end in rows.tolist()]
        return Hypothesis(
            words, lattice.confidences(rows, 1 / temperature).tolist(), min(score - float(path.score), 0.0)
        )

    others = (one for one in lattice.sentences() if one[1][:, 0].tolist() != numbers)
    scored = [(float(path.score), np.array(first, int).reshape(-1, 3)), *itertools.islice(others, count - 1)]
    return list(itertools.starmap(hypothesis, scored))


def joined(pieces: Sequence[Sequence[Hypothesis]], count: int) -> list[Hypothesis]:
    """The best ways to take one hypothesis from each piece of a recording."""
    best = [Hypothesis([], [])]
    for piece in pieces:
        pairs = heapq.nlargest(count, itertools.product(best, piece), lambda pair: pair[0].score + pair[1].score)
        best = [
            Hypothesis(a.words + b.words, a.confidences + b.confidences, a.score + b.score, a.complete and b.complete)
            for a, b in pairs
        ]
    return best

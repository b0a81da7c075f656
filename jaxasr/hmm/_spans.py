"""Reading words and their times off a path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm._inference import Path


class WordSpan(NamedTuple):
    """A word, from the start of its first frame to the start of the frame after its last, in seconds."""

    word: str
    start: float
    end: float


def word_spans(path: Path, vocabulary: Sequence[str], frame_rate: float = 100) -> list[WordSpan]:
    """The words on one path, on the host."""
    if np.isnan(path.score):
        raise InputError("the path's score is NaN; check the audio, the front end and the model for NaN")
    if path.score == -np.inf:
        raise InputError("no path fits: the utterance has fewer frames than its words have states; use a longer clip")
    words, starts = np.asarray(path.words), np.asarray(path.starts)
    boundaries = np.append(np.flatnonzero(starts | (words < 0)), len(words))
    firsts = np.flatnonzero(starts)
    ends = boundaries[np.searchsorted(boundaries, firsts, side="right")]
    return [
        WordSpan(vocabulary[words[first]], first / frame_rate, end / frame_rate)
        for first, end in zip(firsts.tolist(), ends.tolist(), strict=True)
    ]

"""Reading the words and their times from a Viterbi path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm._search.inference import Path


class WordSpan(NamedTuple):
    """A recognised or aligned word with its times.

    Attributes:
        word: The word.
        start: The start of its first frame, in seconds.
        end: The start of the frame after its last, in seconds.
    """

    word: str
    start: float
    end: float


def word_spans(path: Path, vocabulary: Sequence[str], frame_rate: float = 100) -> list[WordSpan]:
    """List the words on a Viterbi path, with their start and end times. Runs on the host.

    Args:
        path: One utterance's path, from `viterbi` or `HMM.best_path`.
        vocabulary: The words that the path's word indices refer to.
        frame_rate: Frames per second.

    Raises:
        InputError: If no path fitted the utterance, or if the score is NaN.

    Example:
        >>> words, starts = np.array([-1, 0, 0, -1]), np.array([False, True, False, False])
        >>> hmm.word_spans(hmm.Path(0.0, np.array([0, 3, 3, 0]), words, starts), ["yes"])
        [WordSpan(word='yes', start=0.01, end=0.03)]
    """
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

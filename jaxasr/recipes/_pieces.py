"""Cutting sentences in the pauses of an earlier alignment. To align a piece costs the square of its length."""

import itertools

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm import SILENCE_STATES
from jaxasr.recipes._speech import Alignments, Speech

_LEAST_PAUSE, _SHORT_PIECE = 10, 200  # Frames. A shorter pause may be the closure of a stop.


def between_pauses(speech: Speech, earlier: Alignments) -> Speech:
    """The same frames as more and shorter utterances. One that `earlier` could not align stays whole."""
    if speech.origins.max() >= len(earlier.lengths) or (speech.lengths != earlier.lengths[speech.origins]).any():
        raise InputError("the alignments are of other frames; align this speech, and keep its number of frames")
    if earlier.starts is None:
        return speech
    ends = np.cumsum(earlier.lengths)
    lengths, transcripts, owners = [], [], []
    for index, (words, origin) in enumerate(zip(speech.transcripts, speech.origins, strict=True)):
        own = slice(ends[origin] - earlier.lengths[origin], ends[origin])
        said = np.cumsum([0, *earlier.starts[own]])
        cuts = _cuts(earlier.states[own]) if said[-1] == len(words) else []
        frames, counts = [0, *cuts, speech.lengths[index]], [0, *said[cuts], len(words)]
        lengths += np.diff(frames).tolist()
        transcripts += [words[first:last] for first, last in itertools.pairwise(counts)]
        owners += [index] * (len(cuts) + 1)
    return Speech(speech.rows, np.array(lengths), transcripts, speech.speakers[owners], speech.origins[owners])


def _cuts(states: np.ndarray) -> list[int]:
    """The middles of the pauses between words, apart from those that a short piece can span."""
    edges = np.flatnonzero(np.diff(np.r_[False, states < SILENCE_STATES, False])).reshape(-1, 2).tolist()
    inner = [(first + last) // 2 for first, last in edges if 0 < first <= last - _LEAST_PAUSE and last < len(states)]
    cuts = [0]
    for cut, following in itertools.pairwise([*inner, len(states)]):
        if following - cuts[-1] > _SHORT_PIECE:
            cuts.append(cut)
    return cuts[1:]

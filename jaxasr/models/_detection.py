"""Where a recording has speech."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.enhance import SpeechDetector
from jaxasr.models._blocks import blocks_of
from jaxasr.models._packaged import speech_detector

THRESHOLD = 0.6
_HOLDING, _SHORTEST_FRAMES = 1 / 3, 5  # Speech lasts while its probability is above that share of the threshold.


class Segment(NamedTuple):
    """A stretch of speech.

    Attributes:
        start: Its start in seconds.
        end: Its end in seconds.
    """

    start: float
    end: float


def find_speech(
    audio: Frames, *, threshold: float = THRESHOLD, pause: float = 0.3, detector: SpeechDetector | None = None
) -> list[Segment]:
    """The stretches of a recording that hold speech, in order. Noise alone has none. It runs on the host.

    Args:
        audio: One waveform of any length, rate and level.
        threshold: The probability that a stretch must reach for 80 ms. It lasts while that is above a third of this.
        pause: Stretches that are less than this many seconds apart are joined.
        detector: By default it is the packaged one, `speech_detector()`.

    Example:
        >>> speech = data.synthetic_digits().utterances("test")[0].clean
        >>> (found,) = models.find_speech(jaxasr.waveform(np.pad(speech, 5 * 8000), 8000))
        >>> round(found.start)
        5
    """
    require_range("the threshold", threshold, 0, 1, above=True)
    require_range("the shortest pause", pause, 0)
    segments: list[Segment] = []
    for one in speech_in([audio], threshold, detector)[0]:
        start = segments.pop().start if segments and one.start - segments[-1].end < pause else one.start
        segments.append(Segment(start, one.end))
    return segments


def speech_in(
    recordings: Sequence[Frames], threshold: float = THRESHOLD, detector: SpeechDetector | None = None
) -> list[list[Segment]]:
    """The recordings must have one sample rate."""
    detector = detector or speech_detector()
    cut = [list(blocks_of(audio, detector)) for audio in recordings]
    outputs, found = iter(map_frames(detector, [block.audio for blocks in cut for block in blocks])), []
    for audio, blocks in zip(recordings, cut, strict=True):
        chances = np.concatenate([next(outputs).unpadded()[block.own, 0] for block in blocks])
        sure, step = np.cumsum(np.r_[0, chances >= threshold]), detector.hop_samples(audio.rate) / audio.rate
        runs = runs_of(chances >= _HOLDING * threshold)
        runs = runs[sure[runs[:, 1]] - sure[runs[:, 0]] >= _SHORTEST_FRAMES]
        seconds = ((runs - 0.5) * step).clip(0, int(audio.length) / audio.rate).round(6)
        found.append([Segment(*pair) for pair in seconds.tolist()])
    return found


def runs_of(flags: np.ndarray) -> np.ndarray:
    """Each run of true values as its first index and its end, in shape (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)

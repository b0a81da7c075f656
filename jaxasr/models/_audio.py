"""A user's audio as a model's front end takes it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import chain
from jaxasr.data import conditioned
from jaxasr.features import Framing
from jaxasr.io import resample

SHORT_PIECES, LONG_PIECES = 11.9, 31.9  # With a window's overlap, these still fit batches of 12 and 32 s.
_PAUSE_HOPS = 40


class Piece(NamedTuple):
    start: float
    """In seconds."""
    audio: Frames
    silent: bool


def framing_of(front_end: Any) -> Framing:
    for stage in chain(front_end).stages:
        if isinstance(stage, Framing):
            return stage
    raise InputError("a model's front end must have a Framing stage; an oracle's cannot be used on recordings")


def pieces_of(audio: Frames, framing: Framing, seconds: float = SHORT_PIECES) -> list[Piece]:
    require_long_enough(audio, framing)
    samples, rate, hop = resample(audio, framing.rate).unpadded(), framing.rate, framing.hop_samples
    require_finite("the audio", samples)
    samples = np.pad(samples, (0, short)) if (short := len(framing.taper) - len(samples)) > 0 else samples
    return [
        Piece(start * hop / rate, waveform(conditioned(own, rate), rate), not np.ptp(own))
        for start, own in pieces(samples, rate, len(framing.taper), hop, seconds)
    ]


def require_long_enough(audio: Frames, framing: Framing, name: str = "the audio") -> None:
    if not isinstance(audio, Frames) or audio.domain != "waveform" or audio.length.ndim:
        raise InputError("a model takes one waveform; use jaxasr.io.read_audio, or jaxasr.waveform(samples, rate)")
    if (seconds := int(audio.length) / audio.rate) < (window := len(framing.taper) / framing.rate):
        raise InputError(f"{name} lasts {seconds:g} s, less than one window of {window:g} s; use a longer clip")


def pieces(
    samples: np.ndarray, rate: int, window: int, hop: int, seconds: float = SHORT_PIECES
) -> Iterator[tuple[int, np.ndarray]]:
    """Each piece's first frame, and its samples. They are cut in the quietest places, and hold every frame once."""
    start, most = 0, int(seconds * rate) // hop
    while (left := len(samples) // hop - start) > most:
        first, last = start + most // 2, start + min(most, left - most // 4)
        power = samples[first * hop : last * hop].reshape(-1, hop).var(1)
        cut = first + _PAUSE_HOPS // 2 + int(np.convolve(power, np.hanning(_PAUSE_HOPS), "valid").argmin())
        yield start, samples[start * hop : (cut - 1) * hop + window]
        start = cut
    yield start, samples[start * hop :]

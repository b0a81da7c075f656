"""Bringing any recording into the form that models expect: short pieces, at one level, never digitally silent."""

from collections.abc import Iterator

import numpy as np

from jaxasr.data._levels import SPEECH_LEVEL

_LONGEST = 11.9  # With a window's overlap, this still fits the batch of 12 s.
_PAUSE_HOPS = 40
_BLOCK, _ACTIVE = 0.25, 0.02  # Blocks within 17 dB of the loudest are speech. Unlike P.56, this never fails.
_FLOOR = 50  # White noise this many dB under the speech stands in for digital silence.


def conditioned(samples: np.ndarray, rate: int) -> np.ndarray:
    """Without its DC offset, near the tasks' active level, over a fixed floor of noise. It may exceed ±1."""
    samples = samples.astype(np.float64) - samples.mean(dtype=np.float64)
    size = max(min(round(_BLOCK * rate), len(samples)), 1)
    power = np.square(samples[: len(samples) // size * size]).reshape(-1, size).mean(1)
    if power.max() > 1e-30:
        samples *= 10 ** (SPEECH_LEVEL / 20) / np.sqrt(power[power > _ACTIVE * power.max()].mean())
    floor = np.random.default_rng(0).normal(0, 10 ** ((SPEECH_LEVEL - _FLOOR) / 20), len(samples))
    return (samples + floor).astype(np.float32)


def pieces(samples: np.ndarray, rate: int, window: int, hop: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each piece's first frame, and its samples. They are cut in the quietest places, and hold every frame once."""
    start, most = 0, int(_LONGEST * rate) // hop
    while (left := len(samples) // hop - start) > most:
        first, last = start + most // 2, start + min(most, left - most // 4)
        power = samples[first * hop : last * hop].reshape(-1, hop).var(1)
        cut = first + _PAUSE_HOPS // 2 + int(np.convolve(power, np.hanning(_PAUSE_HOPS), "valid").argmin())
        yield start, samples[start * hop : (cut - 1) * hop + window]
        start = cut
    yield start, samples[start * hop :]

"""Bringing any recording into the form that models expect: at one level, and never digitally silent."""

import numpy as np

from jaxasr.data._levels import SPEECH_LEVEL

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

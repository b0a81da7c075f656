"""Level normalisation and dither, which bring any recording into the form that the models were trained on."""

import numpy as np

from jaxasr.data._augment.levels import SPEECH_LEVEL

_BLOCK, _ACTIVE = 0.25, 0.02  # Blocks within 17 dB of the loudest are speech. Unlike P.56, this never fails.
_FLOOR = 50  # White noise this many dB under the speech stands in for digital silence.


def conditioned(samples: np.ndarray, rate: int) -> np.ndarray:
    """Remove the DC offset, scale the speech to about the tasks' active level of −30 dB, and add a fixed dither.

    Args:
        samples: A waveform of shape (samples,), at any level.
        rate: The sample rate in Hz.

    Returns:
        float32 samples of the same shape, which are never digitally silent. They may exceed ±1.
    """
    samples = samples.astype(np.float64) - samples.mean(dtype=np.float64)
    size = max(min(round(_BLOCK * rate), len(samples)), 1)
    power = np.square(samples[: len(samples) // size * size]).reshape(-1, size).mean(1)
    if power.max() > 1e-30:
        samples *= 10 ** (SPEECH_LEVEL / 20) / np.sqrt(power[power > _ACTIVE * power.max()].mean())
    floor = np.random.default_rng(0).normal(0, 10 ** ((SPEECH_LEVEL - _FLOOR) / 20), len(samples))
    return (samples + floor).astype(np.float32)

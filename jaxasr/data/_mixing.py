"""A noisy utterance as a few numbers, from which the host or a device mixes the same samples."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.data._levels import gains_for, on_pcm_grid
from jaxasr.data._noise import NoiseSource


class Levels(NamedTuple):
    """The noise's mean and gain, and the gain of speech and noise together.

    They are sums over the samples, and so are found once, on the host. All that follows is rounded alike everywhere.
    """

    offset: Any = 0.0
    noise_gain: Any = 0.0
    gain: Any = 1.0

    def applied(self, speech: Any, noise: Any) -> tuple[Any, Any]:
        """The speech and the noise that add up to the mixture, from NumPy's arrays or from JAX's."""
        return on_pcm_grid(speech * self.gain), on_pcm_grid((noise - self.offset) * self.noise_gain * self.gain)


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture:
    """Speech, with the segments of noise that were drawn for it."""

    speech: np.ndarray
    source: NoiseSource
    segments: Sequence[tuple[int, int]]
    levels: Levels

    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.levels.applied(self.speech, self.source.summed(self.segments, len(self.speech)))


def mixture_of(speech: np.ndarray, source: NoiseSource, random: np.random.Generator, noise_level: float) -> Mixture:
    noise = source.summed(segments := source.segments(random, len(speech)), len(speech))
    offset = noise.mean()
    return Mixture(speech, source, segments, Levels(offset, *gains_for(speech, noise - offset, noise_level)))

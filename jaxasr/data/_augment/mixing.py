"""A noisy utterance as a few numbers, from which the host or a device mixes the same samples."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxasr.data._augment.levels import gains_for, on_pcm_grid
from jaxasr.data._augment.noise import NoiseSource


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
    """Speech and the noise for it. That is drawn when it is first needed, by which time the device is busy."""

    speech: np.ndarray
    source: NoiseSource
    random: Callable[[], np.random.Generator]
    noise_level: float

    @functools.cached_property
    def segments(self) -> list[tuple[int, int]]:
        return self.source.segments(self.random(), len(self.speech))

    @functools.cached_property
    def levels(self) -> Levels:
        noise = self._noise()
        offset = noise.mean()
        return Levels(offset, *gains_for(self.speech, noise - offset, self.noise_level))

    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.levels.applied(self.speech, self._noise())

    def _noise(self) -> np.ndarray:
        return self.source.summed(self.segments, len(self.speech))

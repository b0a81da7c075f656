"""A binary mask from the phase difference between two microphones (Tachioka, Watanabe and Hershey, 2013)."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import FRACTION, NON_NEGATIVE
from jaxasr.core._transform import Transform

_OVERLAP = 4


class BinaryMask(Transform):
    """A time-frequency mask that keeps the bins whose phase difference between two channels fits the target speaker.

    It follows Tachioka, Watanabe and Hershey (2013). The input is `binaural` audio of shape (samples, 2), and the
    output is the masked mean of the two channels, as a waveform.

    Attributes:
        counts: The sum of `phase_histogram` over the speaker's noise-free speech, of shape (bins, angles).
        threshold: A time-frequency bin is kept if the count of its phase difference is at least this fraction of the
            largest count at its frequency.
        floor: The gain on the amplitude of the other bins, from 0 to 1.
    """

    accepts: ClassVar = ("binaural",)
    produces: ClassVar = "waveform"

    counts: Annotated[Float[Array, "bins angles"], NON_NEGATIVE] = eqx.field(converter=as_float)
    threshold: Annotated[Setting, FRACTION] = eqx.field(converter=as_float, default=0.1)
    floor: Annotated[Setting, FRACTION] = eqx.field(converter=as_float, default=0.3)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        bins, angles = self.counts.shape
        left, right = (_spectra(channel, 2 * (bins - 1)) for channel in frames.values.T)
        likely = self.counts >= self.threshold * self.counts.max(1, keepdims=True)
        kept = likely[jnp.arange(bins), _angle(left, right, angles)]
        return frames.replace(values=_samples(jnp.where(kept, 1, self.floor) * (left + right) / 2)[: frames.capacity])


def phase_histogram(frames: Frames, window: int = 512, angles: int = 36) -> Float[Array, "bins angles"]:
    """Count the phase differences between two channels at each frequency, for `BinaryMask`.

    Each time-frequency bin is weighted by the magnitude of the two channels' sum.

    Args:
        frames: Two-channel audio, with values of shape (samples, 2).
        window: The length of the short-time Fourier transform, in samples. The hop is a quarter of it.
        angles: The number of equal intervals into which the circle of phase differences is divided.

    Returns:
        The histogram, of shape (window / 2 + 1, angles). The histograms of several utterances add.
    """
    left, right = (_spectra(channel, window) for channel in frames.masked().values.T)
    counts = jnp.zeros((left.shape[1], angles))
    return counts.at[jnp.arange(left.shape[1]), _angle(left, right, angles)].add(jnp.abs(left + right))


def _angle(left: Array, right: Array, angles: int) -> Array:
    return jnp.round(jnp.angle(left * right.conj()) * angles / (2 * np.pi)).astype(int) % angles


def _taper(window: int) -> np.ndarray:
    """A Hann window, scaled so that its overlapped squares sum to one."""
    return np.hanning(window + 1)[:-1] / np.sqrt(3 * _OVERLAP / 8)


def _spectra(samples: Array, window: int) -> Array:
    hop = window // _OVERLAP
    blocks = jnp.pad(samples, (window - hop, window - hop + -len(samples) % hop)).reshape(-1, hop)
    windows = jnp.hstack([blocks[shift : len(blocks) - _OVERLAP + 1 + shift] for shift in range(_OVERLAP)])
    return jnp.fft.rfft(windows * _taper(window))


def _samples(spectra: Array) -> Array:
    windows = jnp.fft.irfft(spectra)
    blocks = jnp.split(windows * _taper(windows.shape[1]), _OVERLAP, axis=1)
    shifted = [block[_OVERLAP - 1 - shift : len(block) - shift] for shift, block in enumerate(blocks)]
    return sum(shifted[1:], shifted[0]).ravel()

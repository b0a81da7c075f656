"""The conversion between mel frames and the windows of stacked frames that NMF decomposes."""

from collections.abc import Sequence
from typing import Annotated, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float, safe_log
from jaxasr.core._ranges import POSITIVE
from jaxasr.enhance.nmf._dictionaries import require_spectra
from jaxasr.enhance.nmf._updates import TINY


class Windows(Module):
    """Stack mel frames into the overlapping windows that NMF decomposes, and convert the results back.

    A frame's channels are its mel powers and its energy, raised to `exponent`. Each channel is divided by its entry of
    `scales`, and then the whole utterance by its mean, so the recording's gain does not matter. Beyond its ends, an
    utterance repeats its first and last frame.

    Attributes:
        scales: The positive divisor of each channel, of shape (bands + 1,). `equalizing` estimates them.
        context: The number of frames on each side of a window's centre.
        exponent: The exponent on the powers, above 0 and at most 1. At 0.5 the channels are magnitudes.

    Example:
        >>> mel = jaxasr.Frames(jnp.ones((100, 23)), domain="mel", energy=jnp.zeros(100))
        >>> windows = enhance.nmf.Windows.equalizing([mel])
        >>> windows(mel, hop=4).values.shape  # A window has 19 frames of 23 bands and the energy.
        (25, 456)
    """

    scales: Annotated[Float[Array, " bands+1"], POSITIVE] = eqx.field(converter=as_float)
    context: int = eqx.field(static=True, default=9)
    exponent: float = eqx.field(static=True, default=0.5)

    def __check_init__(self) -> None:
        require_range("context", self.context, 0)
        require_range("exponent", self.exponent, 0, 1, above=True)

    @classmethod
    def equalizing(cls, utterances: Sequence[Frames], context: int = 9, exponent: float = 0.5) -> Self:
        """Make windows whose scales give every channel the same mean over some training utterances, on the host.

        Args:
            utterances: Mel utterances, with their energy.
            context: The number of frames on each side of a window's centre.
            exponent: The exponent on the powers.
        """
        if not len(utterances):
            raise InputError("there are no utterances to equalise; give at least one")
        rows = (np.column_stack([mel.values, np.exp(_energy(mel))])[: mel.length] for mel in utterances)
        totals = np.sum([(powers**exponent).sum(0, dtype=float) for powers in rows], 0)
        return cls(as_float(np.maximum(totals / (totals.mean() + TINY), 1e-6)), context, exponent)

    @property
    def rows(self) -> int:
        """The length of a window: (2 × context + 1) × (bands + 1), which is the number of rows of the paper's Y."""
        return (2 * self.context + 1) * len(self.scales)

    def __call__(self, frames: Frames, hop: int = 1) -> Frames:
        """Cut an utterance into windows.

        Args:
            frames: A mel utterance, with its energy.
            hop: The number of frames from one window's centre to the next.

        Returns:
            The windows, as `features` frames with values of shape (windows, rows).
        """
        require_range("hop", hop, 1)
        values = self.around(self.channels(frames)[0], frames.length, jnp.arange(0, frames.capacity, hop))
        return Frames(values, -(-frames.length // hop), "features", frames.rate / hop).masked()

    def channels(self, frames: Frames) -> tuple[Float[Array, "time bands+1"], Float[Array, " bands+1"]]:
        """Compress and normalise an utterance's frames, without stacking them.

        Args:
            frames: A mel utterance, with its energy.

        Returns:
            The normalised channels, of shape (time, bands + 1), and what each channel was divided by, of shape
                (bands + 1,), which `restore` needs.
        """
        frames = frames.masked()
        powers = jnp.column_stack([frames.values, frames.mask * jnp.exp(_energy(frames))])
        if powers.shape[1] != len(self.scales):
            raise InputError(
                f"these windows are for {len(self.scales) - 1} bands, not {powers.shape[1] - 1}; refit them"
            )
        values = jnp.exp(self.exponent * safe_log(powers)) / self.scales
        level = jnp.maximum(values.mean(1).sum() / jnp.maximum(frames.length, 1), TINY)
        return values / level, level * self.scales

    def around(self, channels: Array, length: Array, centres: Int[Array, " windows"]) -> Float[Array, "windows rows"]:
        """Stack the frames around given centres into windows.

        Args:
            channels: The normalised frames from `channels`, of shape (time, bands + 1).
            length: The number of frames that are not padding.
            centres: The index of each window's central frame, of shape (windows,).

        Returns:
            The windows, of shape (windows, rows).
        """
        return channels[jnp.clip(self._places(centres), 0, jnp.maximum(length - 1, 0))].reshape(len(centres), -1)

    def overlap(self, windows: Array, centres: Array, weights: Array, capacity: int) -> Float[Array, "time bands+2"]:
        """Overlap-add windows back into frames, under a Hann taper.

        Args:
            windows: The windows, of shape (windows, rows).
            centres: The index of each window's central frame, of shape (windows,).
            weights: The weight of each window, of shape (windows,).
            capacity: The number of frames to return, padding included.

        Returns:
            An array of shape (capacity, bands + 2). It holds the weighted sum of each frame's estimates, and in its
                last column the sum of their weights, by which to divide for the mean.
        """
        places, taper = self._places(centres), as_float(np.hanning(2 * self.context + 3)[1:-1])
        terms = jnp.concatenate([windows.reshape(*places.shape, -1), jnp.ones((*places.shape, 1))], 2)
        terms *= (weights[:, None] * taper)[..., None]
        return jnp.zeros((capacity, terms.shape[2])).at[places].add(terms, mode="drop", wrap_negative_indices=False)

    def restore(self, frames: Frames, channels: Array, units: Array) -> Frames:
        """Turn normalised channels back into mel frames, which is the inverse of `channels`.

        Args:
            frames: The original utterance, which gives the length, domain and rate.
            channels: The normalised channels, of shape (time, bands + 1).
            units: The divisors that the method `channels` returned, of shape (bands + 1,).

        Returns:
            The mel frames, with their log energy.
        """
        logs = safe_log(channels * units) / self.exponent
        return frames.replace(values=jnp.exp(logs[:, :-1]), energy=jnp.maximum(logs[:, -1], np.log(TINY)))

    def _places(self, centres: Array) -> Array:
        return centres[:, None] + jnp.arange(-self.context, self.context + 1)


def _energy(frames: Frames) -> Array:
    if frames.domain != "mel" or frames.energy is None:
        raise InputError(f"NMF takes mel frames with their energy, not {frames.domain} frames; use log_mel(...)[:3]")
    require_spectra("the mel frames", frames.values)
    return frames.energy

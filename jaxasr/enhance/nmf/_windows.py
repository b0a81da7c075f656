"""Between mel frames and the windows that NMF decomposes."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float, safe_log
from jaxasr.enhance.nmf._dictionaries import require_spectra
from jaxasr.enhance.nmf._updates import TINY


class Windows(eqx.Module):
    """Mel power and energy, raised to `exponent`, in windows of a frame and `context` more on each side.

    Each channel is divided by its entry of `scales`, and then the utterance by its mean, so its gain does not matter.
    Beyond its ends an utterance repeats its first and last frame.
    """

    scales: Float[Array, " bands+1"] = eqx.field(converter=as_float)
    context: int = eqx.field(static=True, default=9)
    exponent: float = eqx.field(static=True, default=0.5)

    def __check_init__(self) -> None:
        require_range("scales", self.scales, 0, above=True)
        require_range("context", self.context, 0)
        require_range("exponent", self.exponent, 0, 1, above=True)

    @classmethod
    def equalizing(cls, utterances: Sequence[Frames], context: int = 9, exponent: float = 0.5) -> Self:
        """With the scales that give every channel of these utterances the same mean."""
        if not len(utterances):
            raise InputError("there are no utterances to equalise; give at least one")
        rows = (np.column_stack([own.values, np.exp(_energy(own))])[: own.length] for own in utterances)
        totals = np.sum([(powers**exponent).sum(0, dtype=float) for powers in rows], 0)
        return cls(as_float(np.maximum(totals / (totals.mean() + TINY), 1e-6)), context, exponent)

    @property
    def rows(self) -> int:
        return (2 * self.context + 1) * len(self.scales)

    def __call__(self, frames: Frames, hop: int = 1) -> Frames:
        """The windows around every `hop`th frame."""
        require_range("hop", hop, 1)
        values = self.around(self.channels(frames)[0], frames.length, jnp.arange(0, frames.capacity, hop))
        return Frames(values, -(-frames.length // hop), "features", frames.rate / hop).masked()

    def channels(self, frames: Frames) -> tuple[Float[Array, "time bands+1"], Float[Array, " bands+1"]]:
        """The frames as NMF sees them, and the unit of each channel."""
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
        return channels[jnp.clip(self._places(centres), 0, jnp.maximum(length - 1, 0))].reshape(len(centres), -1)

    def overlap(self, windows: Array, centres: Array, weights: Array, capacity: int) -> Float[Array, "time bands+2"]:
        """The tapered sum of each frame's estimates, and in a last column the sum of their weights."""
        places, taper = self._places(centres), as_float(np.hanning(2 * self.context + 3)[1:-1])
        terms = jnp.concatenate([windows.reshape(*places.shape, -1), jnp.ones((*places.shape, 1))], 2)
        terms *= (weights[:, None] * taper)[..., None]
        return jnp.zeros((capacity, terms.shape[2])).at[places].add(terms, mode="drop", wrap_negative_indices=False)

    def restore(self, frames: Frames, channels: Array, units: Array) -> Frames:
        """The inverse of `channels`."""
        logs = safe_log(channels * units) / self.exponent
        return frames.replace(values=jnp.exp(logs[:, :-1]), energy=jnp.maximum(logs[:, -1], np.log(TINY)))

    def _places(self, centres: Array) -> Array:
        return centres[:, None] + jnp.arange(-self.context, self.context + 1)


def _energy(frames: Frames) -> Array:
    if frames.domain != "mel" or frames.energy is None:
        raise InputError(f"NMF takes mel frames with their energy, not {frames.domain} frames; use log_mel(...)[:3]")
    require_spectra("the mel frames", frames.values)
    return frames.energy

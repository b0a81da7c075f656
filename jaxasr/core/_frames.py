"""An utterance: a padded array with its length and its domain."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError


class Frames(eqx.Module):
    """A sequence padded along time. Nothing beyond `length` changes any result.

    The built-in domains, in the order of a front end, are `waveform`, `windows`, `spectrum`, `mel`,
    `log-mel`, `cepstra` and `features`. `rate` counts rows per second. `energy` is each frame's log energy,
    which travels beside the values from `Framing` to the stage that appends it. `variance` is the uncertainty
    of each value, where an enhancer knows it.

    Methods are written for one utterance. A batch is the same pytree with a leading axis, for `vmap`.
    """

    values: Float[Array, "time ..."]
    length: Int[Array, ""]
    domain: str = eqx.field(static=True)
    rate: float = eqx.field(static=True)
    energy: Float[Array, " time"] | None
    variance: Float[Array, "time dim"] | None

    def __init__(
        self,
        values: Any,
        length: Any = None,
        domain: str = "features",
        rate: float = 100,
        energy: Any = None,
        variance: Any = None,
    ) -> None:
        self.values = values
        self.length = np.asarray(len(values), np.int32) if length is None else _as_array(length)  # type: ignore[assignment]
        self.domain = domain
        self.rate = float(rate)
        self.energy = energy
        self.variance = variance
        require_range("the length of frames", self.length, 0, self.capacity)

    @property
    def capacity(self) -> int:
        """The length with padding."""
        return self.values.shape[self.length.ndim]

    @property
    def mask(self) -> Bool[Array, " time"]:
        """True for real frames, false for padding."""
        return jnp.arange(self.capacity) < self.length[..., None]

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def masked(self) -> Self:
        """The same frames with zeros as padding."""
        mask = self.mask
        wide = mask.reshape(mask.shape + (1,) * (self.values.ndim - mask.ndim))
        energy = None if self.energy is None else jnp.where(mask, self.energy, 0)
        variance = None if self.variance is None else jnp.where(wide, self.variance, 0)
        return self.replace(values=jnp.where(wide, self.values, 0), energy=energy, variance=variance)

    def unpadded(self) -> np.ndarray:
        """The real frames, on the host."""
        return np.asarray(self.values)[: int(self.length)]


Data = Array | np.ndarray | Frames | Iterable[Array | np.ndarray | Frames]
"""What mixtures are fitted to: a (rows, dim) array, `Frames` (one utterance or a batch), or any number of either."""


def waveform(samples: Any, rate: int, length: Any = None) -> Frames:
    """One channel of audio at `rate` Hz, as floats with full scale at ±1."""
    samples = _as_array(samples)
    if not jnp.issubdtype(samples.dtype, jnp.floating):
        raise InputError(f"samples must be floats in ±1, not {samples.dtype}; divide 16-bit samples by 32768")
    if samples.ndim != 1:
        raise InputError(f"samples must have one axis, not shape {samples.shape}; pick or average channels")
    if length is None:
        require_finite("the audio", samples)
    return Frames(samples, length, "waveform", rate)


def _as_array(value: Any) -> Any:
    return value if hasattr(value, "dtype") else np.asarray(value)

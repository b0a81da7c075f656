"""The container for one utterance: a padded array with its true length and its domain."""

import dataclasses
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._module import Module
from jaxasr.core._ranges import FIXED


class Spans(NamedTuple):
    """Where utterances lie along time, in order. Spare slots come last, with a length of zero."""

    starts: Int[Array, " slots"]
    lengths: Int[Array, " slots"]

    def masks(self, capacity: int) -> Bool[Array, "slots time"]:
        """Which rows each utterance has."""
        positions = jnp.arange(capacity) - self.starts[..., None]
        return (positions >= 0) & (positions < self.lengths[..., None])

    def owners(self, capacity: int) -> Int[Array, " time"]:
        """The slot of each row. A row of padding belongs to the utterance before it."""
        return ((jnp.arange(capacity) >= self.starts[1:, None]) & (self.lengths[1:, None] > 0)).sum(0)

    def firsts(self, capacity: int) -> Bool[Array, " time"]:
        """Whether an utterance starts at each row."""
        return ((jnp.arange(capacity) == self.starts[:, None]) & (self.lengths[:, None] > 0)).any(0)

    @property
    def lasts(self) -> Int[Array, " slots"]:
        """The last row of each utterance."""
        return self.starts + jnp.maximum(self.lengths - 1, 0)


class Frames(Module):
    """One utterance as a sequence of samples or feature vectors, padded along time.

    Padding lets utterances of different lengths share one compiled function. Nothing beyond `length` changes any
    result.

    Methods are written for one utterance. A batch, as `jaxasr.stack` builds it, is the same pytree with a leading axis
    on every array, for use with `jax.vmap`.

    Args:
        values: The samples, of shape (time,), or the feature vectors, of shape (time, dim), including any padding.
        length: The number of rows before the padding starts. By default there is no padding.
        domain: What the values represent, which each `Transform` checks. The built-in domains, in the order of a front
            end, are `waveform`, `windows`, `spectrum`, `mel`, `log-mel`, `cepstra` and `features`.
        rate: Rows per second, which is the sample rate of a waveform and the frame rate of anything else.
        energy: Each frame's log energy, of shape (time,). It is carried beside the values from `features.Framing` to
            the stage that appends it.
        variance: The variance of each value's estimation error, of shape (time, dim), if an enhancement method provides
            it. Uncertainty decoding uses it.

    Example:
        >>> frames = jaxasr.Frames(jnp.ones((4, 2)), length=3)
        >>> frames.capacity, frames.mask.tolist()
        (4, [True, True, True, False])
        >>> frames.unpadded().shape
        (3, 2)
    """

    values: Annotated[Float[Array, "time ..."], FIXED]
    length: Int[Array, ""]
    domain: str = eqx.field(static=True)
    rate: float = eqx.field(static=True)
    energy: Annotated[Float[Array, " time"] | None, FIXED]
    variance: Annotated[Float[Array, "time dim"] | None, FIXED]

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
        """The number of rows along time, including padding."""
        return self.values.shape[self.length.ndim]

    @property
    def mask(self) -> Bool[Array, " time"]:
        """A boolean for each row along time, which is true for real frames and false for padding."""
        return jnp.arange(self.capacity) < self.length[..., None]

    @property
    def _spans(self) -> Spans:
        return Spans(np.zeros((*self.length.shape, 1), np.int32), self.length[..., None])  # type: ignore[arg-type]

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed.

        Args:
            **changes: New values for any of the constructor's arguments, such as `values` or `domain`.

        Example:
            >>> frames = jaxasr.Frames(jnp.ones((2, 1)), domain="log-mel")
            >>> doubled = frames.replace(values=2 * frames.values)
            >>> doubled.values.tolist(), doubled.domain
            ([[2.0], [2.0]], 'log-mel')
        """
        return dataclasses.replace(self, **changes)

    def masked(self) -> Self:
        """Return a copy in which the padding of the values, the energy and the variance is zero."""
        mask = self.mask
        value_mask = mask.reshape(mask.shape + (1,) * (self.values.ndim - mask.ndim))
        energy = None if self.energy is None else jnp.where(mask, self.energy, 0)
        variance = None if self.variance is None else jnp.where(value_mask, self.variance, 0)
        return self.replace(values=jnp.where(value_mask, self.values, 0), energy=energy, variance=variance)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """`np.asarray(frames)` is `frames.unpadded()`."""
        if self.length.ndim:
            raise InputError("a batch of frames has several lengths; take its values and its length")
        return np.array(self.unpadded(), dtype, copy=copy)

    def unpadded(self) -> np.ndarray:
        """Return one utterance's values without padding, as a NumPy array. Runs on the host, not under `jit`."""
        return np.asarray(self.values)[: int(self.length)]


Data = Array | np.ndarray | Frames | Iterable[Array | np.ndarray | Frames]
"""Training data for a mixture: a (rows, dim) array, `Frames` (one utterance or a batch), or an iterable of either."""


def waveform(samples: Any, rate: int, length: Any = None) -> Frames:
    """Wrap one channel of audio as `Frames`, the input of a front end.

    Args:
        samples: Floats of shape (samples,), (samples, 1) or (1, samples), with full scale at ±1. Divide 16-bit
            integers by 32768 first.
        rate: The sample rate in Hz.
        length: The number of real samples, if `samples` is padded.

    Returns:
        Frames in the domain `waveform`.

    Example:
        >>> audio = jaxasr.waveform(np.zeros(4000), 8000)
        >>> audio.domain, int(audio.length) / audio.rate
        ('waveform', 0.5)
    """
    samples = _as_array(samples)
    if not jnp.issubdtype(samples.dtype, jnp.floating):
        raise InputError(f"samples must be floats in ±1, not {samples.dtype}; divide 16-bit samples by 32768")
    if samples.ndim == 2 and 1 in samples.shape:
        samples = samples.reshape(-1)
    if samples.ndim != 1:
        raise InputError(
            f"samples must be one channel, not of shape {samples.shape}; pick one of the channels, or use io.downmix"
        )
    if length is None:
        require_finite("the audio", samples)
    return Frames(samples, length, "waveform", rate)


def _as_array(value: Any) -> Any:
    return value if hasattr(value, "dtype") else np.asarray(value)

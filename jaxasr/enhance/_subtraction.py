"""Spectral subtraction."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._batches.packing import by_row, from_beginnings, packable
from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import FRACTION, NON_NEGATIVE
from jaxasr.core._transform import Transform
from jaxasr.enhance._vts import leading_noise


@packable
class SpectralSubtraction(Transform):
    """Spectral subtraction, max(X − factor · N, floor · X), where X is the noisy spectrum and N that of the noise.

    It follows Boll (1979), with the over-subtraction and the spectral floor of Berouti, Schwartz and Makhoul (1979). It
    subtracts powers or magnitudes, whichever the `spectrum` or `mel` frames hold.

    Attributes:
        factor: The over-subtraction factor.
        floor: The spectral floor. It is a fraction of the noisy value, so audio without noise is left unchanged.
        noise_frames: N is the mean of this many frames at the start of the utterance, which should hold no speech.

    Example:
        >>> mel = jaxasr.Frames(jnp.array([[2.0], [2.0], [10.0]]), domain="mel")
        >>> enhance.SpectralSubtraction(floor=0.25, noise_frames=2)(mel).values.ravel().tolist()
        [0.5, 0.5, 8.0]
    """

    accepts: ClassVar = ("spectrum", "mel")

    factor: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=1.0)
    floor: Annotated[Setting, FRACTION] = eqx.field(converter=as_float, default=0.1)
    noise_frames: int = eqx.field(static=True, default=10)

    def __check_init__(self) -> None:
        require_range("noise_frames", self.noise_frames, 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noises = from_beginnings(frames, self.noise_frames, lambda first: leading_noise(first, self.noise_frames))
        noise = by_row(frames, noises.mean)
        return frames.replace(values=jnp.maximum(frames.values - self.factor * noise, self.floor * frames.values))
